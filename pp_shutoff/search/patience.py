"""Ending a search that is good enough, and has stopped gaining."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pp_shutoff.search.stage import Stage
from pp_shutoff.support import thresholds
from pp_shutoff.support.clock import Clock


class Stalled(BaseException):
    """Ends the search of the stage in its `args`. It must get past every `except Exception`."""


@contextmanager
def patiently(best: Stage[Any], clock: Clock) -> Iterator[None]:
    """For work that shows its gain only when it ends."""
    enough, best.enough = best.enough, 0.0
    try:
        clock.tick()
        yield
    finally:
        best.enough = enough


@contextmanager
def while_gaining(best: Stage[Any], clock: Clock) -> Iterator[None]:
    outer, gap, gained_at_s = clock.tick, math.inf, 0.0

    def tick() -> None:
        nonlocal gap, gained_at_s
        outer()
        if not best.is_good_enough:
            gap = math.inf
        elif (now := best.value - best.bound) < (1 - thresholds.GAIN) * gap:
            gap, gained_at_s = now, clock.elapsed_s
        elif clock.elapsed_s - gained_at_s > thresholds.PATIENCE_S:
            raise Stalled(best)

    clock.tick = tick
    try:
        yield
    except Stalled as stalled:
        if stalled.args[0] is not best:
            raise
    finally:
        clock.tick = outer
