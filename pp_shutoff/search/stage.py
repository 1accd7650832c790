"""One objective of the lexicographic order: its best plan, its bound, and whether time ran out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from pp_shutoff.model.build import ModelSize
from pp_shutoff.network.objective import ROUNDING

Best = TypeVar("Best")

SWITCHING = "switching"  # the name of the last objective, which only breaks ties


class Stage(Generic[Best]):
    """It holds two bounds, which differ once a cut may have removed a plan that holds.

    `bound` is true of every plan, and is what the user sees. `master_bound` is true of the plans
    that the masters still admit, so it tells when further search is pointless.
    """

    def __init__(self, name: str, scale: float, wanted_gap: float, bound: float) -> None:
        self.name, self.scale, self.wanted_gap = name, scale, wanted_gap
        self.slack = 0.0  # an absolute gap that will do as well
        self.enough = 0.0  # a relative one that will do once the search has stopped gaining
        self.plan: Best | None = None
        self.value = math.inf
        self.bound = self.master_bound = bound
        self.timed_out = False
        self.master = ""  # the name of the one at work
        self.on_change: Callable[[], None] | None = None
        self.solves, self.loops, self.model_size = 0, 0, ModelSize()

    @property
    def is_settled(self) -> bool:
        """Whether the masters have no plan left that is better by the wanted gap."""
        if self.plan is None:
            return self.master_bound == math.inf
        return (
            relative_gap(self.value - self.slack, self.master_bound, self.scale) <= self.wanted_gap
        )

    @property
    def is_good_enough(self) -> bool:
        """Ties need no proof."""
        if not self.enough or self.plan is None:
            return False
        return (
            self.name == SWITCHING
            or relative_gap(self.value, self.bound, self.scale) <= self.enough
        )

    @property
    def solver_gap(self) -> float:
        """A little less than the wanted one, which rounding a solution must not reopen."""
        return 0.99 * max(
            self.wanted_gap, self.slack / max(abs(self.value), abs(self.bound), self.slack, 1e-12)
        )

    def is_beaten_by(self, value: float) -> bool:
        return value < self.value - ROUNDING * self.scale

    def consider(self, plan: Best, value: float) -> None:
        """Keep a plan that has passed its check, if it is the best so far."""
        if self.is_beaten_by(value):
            self.plan, self.value = plan, value
            self._tell()

    def raise_bound(self, bound: float, is_valid: bool) -> None:
        self.master_bound = max(self.master_bound, bound)
        if is_valid and bound > self.bound:
            self.bound = bound
            self._tell()

    def _tell(self) -> None:
        if self.on_change:
            self.on_change()

    def figures(self, value: float) -> StageFigures:
        """For the plan that the later objectives have settled on, which has this `value`."""
        bound = min(self.bound, value)
        gap = relative_gap(value, bound, self.scale)
        return StageFigures(self.name, value, bound, gap, self.timed_out)


class StageFigures(NamedTuple):
    name: str
    objective: float
    bound: float
    gap: float
    timed_out: bool


@dataclass(frozen=True)
class Proof:
    """How far a search has proven its plan. The figures of the first stage are the main ones."""

    stages: list[StageFigures]
    mip_gap: float
    stopped: bool = False  # by the user

    @property
    def unproven(self) -> list[StageFigures]:
        """The last objective only breaks ties, and does not count."""
        return [own for own in self.stages if own.gap > self.mip_gap and own.name != SWITCHING]

    @property
    def status(self) -> str:
        if any(stage.timed_out for stage in self.unproven):
            return "stopped" if self.stopped else "time_limit"
        return "feasible" if self.unproven else "optimal"


def relative_gap(value: float, bound: float, scale: float) -> float:
    """(value - bound) / |value|, and 0 where they differ by rounding alone."""
    if value == math.inf:
        return math.inf
    if value - bound <= 10 * ROUNDING * scale:
        return 0.0
    return (value - bound) / abs(value) if abs(value) > ROUNDING * scale else math.inf
