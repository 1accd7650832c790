"""Keeping Python's garbage collector out of the way of a search, or of a large table."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_YOUNG_OBJECTS = 50_000  # about one Pyomo model of a medium net


@contextmanager
def collected_seldom(every: int = _YOUNG_OBJECTS) -> Iterator[None]:
    """Every few models would set off a pass over all loaded libraries, which takes 0.3 s."""
    young, *older = gc.get_threshold()
    if not 0 < young < every:  # the user, or another search, has seen to it
        yield
        return
    gc.set_threshold(every, *older)
    try:
        yield
    finally:
        gc.set_threshold(young, *older)
