"""The one loop of the search: a master proposes, the check judges, and a failure adds cuts.

It is a logic-based Benders decomposition. The masters know the switching and a linear flow, and the
subproblem is the AC power flow. It serves one period and a schedule alike: a `Search` says what a
plan is, how it is checked, and which masters there are.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from enum import Flag, auto
from functools import partial
from typing import Any, Generic, Self, TypeVar

from pp_shutoff.mip import Solver
from pp_shutoff.search.monitor import Monitor
from pp_shutoff.search.patience import while_gaining
from pp_shutoff.search.stage import SWITCHING, Stage, StageFigures
from pp_shutoff.support import thresholds
from pp_shutoff.support.clock import Clock, OutOfTime
from pp_shutoff.support.garbage import collected_seldom

Proposed = TypeVar("Proposed")
Judged = TypeVar("Judged")
AnySearch = TypeVar("AnySearch", bound="Search[Any, Any]")


class Feedback(Flag):
    """The cuts that a master's next model will hold."""

    NONE = 0  # a heuristic or a relaxation: what its plan teaches is for later masters
    LAZY = auto()  # lazy constraints and outer-approximation cuts
    NO_GOODS = auto()  # no-good cuts and back-offs
    ALL = LAZY | NO_GOODS


@dataclass(frozen=True)
class Proposal(Generic[Proposed]):
    plan: Proposed | None = None
    bound: float = -math.inf  # infinite if the master is infeasible
    feedback: Feedback = Feedback.NONE
    is_restricted: bool = False  # the master has left out plans that may hold
    has_more: bool = False  # it has another proposal, even if this one adds no cut
    timed_out: bool = False
    wants_repair: bool = True  # if the plan fails; else the master's next try is the quicker way


Master = Callable[[AnySearch], Iterator[Proposal[Any]]]


class Search(ABC, Generic[Proposed, Judged]):
    """The search for one objective."""

    best: Stage[Judged]
    clock: Clock
    solver: Solver

    @abstractmethod
    def masters(self) -> Iterable[Master[Self]]:
        """Cheap plans and bounds first, the exact model last."""

    @abstractmethod
    def offer(self, plan: Proposed) -> Judged | None:
        """Check a plan, and keep it if it passes. None if it could not be the best anyway."""

    @abstractmethod
    def add_cuts(self, verdict: Judged, feedback: Feedback) -> bool:
        """Learn from a verdict. False if that gives the master no reason to try again."""

    @abstractmethod
    def improve(self, plan: Proposed) -> None:
        """Offer good plans that are near this one, which may break any rule."""

    @property
    @abstractmethod
    def bound_is_valid(self) -> bool:
        """False once a cut may have removed a plan that holds."""

    @abstractmethod
    def withdraw_back_offs(self) -> bool:
        """Return to the true limits for good. False if none was moved."""

    def following(self) -> Self | None:
        """The search for the next objective, among the plans that are as good as the best."""
        return None

    @abstractmethod
    def value(self, verdict: Judged) -> float:
        """A plan's cost under this objective."""

    def shares(self, verdict: Judged) -> tuple[float, float]:
        """Of the load that a plan serves and of the risk that it leaves, for whoever watches."""
        return math.nan, math.nan


def name_of(master: Master[Any]) -> str:
    return master.__name__.replace("_", " ")


def minimize(search: Search[Proposed, Judged]) -> None:
    """Ask each master in turn, until the best plan is within the wanted gap of the bound."""
    best = search.best
    for master in search.masters():
        proposals, best.master = master(search), name_of(master)
        while not best.is_settled and (proposal := next(proposals, None)):
            best.raise_bound(proposal.bound, search.bound_is_valid and not proposal.is_restricted)
            is_cut_off = False
            if proposal.plan is not None and (verdict := search.offer(proposal.plan)):
                is_cut_off = search.add_cuts(verdict, proposal.feedback)
                if verdict is not best.plan and proposal.wants_repair:
                    search.improve(proposal.plan)
            if proposal.timed_out:
                raise OutOfTime
            if not (is_cut_off or proposal.has_more):
                break


@collected_seldom()
def minimize_in_order(
    first: AnySearch, monitor: Monitor | None = None, first_s: float = math.inf
) -> list[AnySearch]:
    """Lexicographic optimization: the search for each objective, in order. The last has the plan.

    A search inside another has no `monitor`, so that a stop passes through it to the outer one.
    `first_s` is a time limit for the first objective alone.
    """
    searches, clock = [first], first.clock
    started_s = clock.elapsed_s
    with clock.share(thresholds.NEARLY_ALL_TIME), clock.within(first_s):
        run_stage(first, first, monitor)
    least_s, share = thresholds.LATER_OBJECTIVE_S, thresholds.LATER_OBJECTIVE_TIME
    allowed_s = max(clock.elapsed_s - started_s, least_s, share * clock.left_s)
    with clock.task("tie-break", whole=True):
        while searches[-1].best.plan is not None and (search := searches[-1].following()):
            searches.append(search)
            is_last = search.best.name == SWITCHING
            with (
                clock.within(allowed_s),
                clock.share(1 if is_last else thresholds.MOST_TIME),
            ):
                run_stage(search, first, monitor)
    return searches


def stage_figures(searches: Sequence[Search[Any, Judged]], plan: Judged) -> list[StageFigures]:
    return [search.best.figures(search.value(plan)) for search in searches]


def run_stage(search: Search[Any, Any], first: Search[Any, Any], monitor: Monitor | None) -> None:
    """Minimize one objective, until it is settled, stopped or out of time."""
    best, has_ended = search.best, False
    if monitor:
        best.on_change = partial(_report, search, first, monitor)
    if not (monitor and monitor.stopped and best.plan):
        with monitor.stoppable() if monitor else nullcontext(), suppress(OutOfTime):
            with while_gaining(best, search.clock):
                minimize(search)
            # Nothing is called infeasible because of a safety margin.
            if best.plan is None and best.is_settled and search.withdraw_back_offs():
                best.master_bound = best.bound
                minimize(search)
            has_ended = True
    best.timed_out, best.on_change = not (has_ended or best.is_settled), None


def _report(search: Search[Any, Any], first: Search[Any, Any], monitor: Monitor) -> None:
    """The figures are those of the first objective, whichever is being minimized."""
    if (plan := search.best.plan) is not None:
        main = first.best.figures(first.value(plan))
        monitor.report(plan, main, search.shares(plan), search.best.name, search.best.master)
