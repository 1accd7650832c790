"""Plan, check in AC, tighten, and plan again, until a plan holds."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_shutoff.case.prepare import Case
from pp_shutoff.clock import Clock
from pp_shutoff.errors import SolverError
from pp_shutoff.grid.limits import HELD_ROOM, FlowResult, Limits
from pp_shutoff.grid.topology import Island, Topology, radial_faults
from pp_shutoff.model.objective import ROUNDING, Aim, Objective
from pp_shutoff.plan.ac_check import Checked, check
from pp_shutoff.powerflow.linear import LinearFlow, linear_flow
from pp_shutoff.search.conflicts import explain_infeasible, require_reachable_loads
from pp_shutoff.search.search import FEW_SWITCHES, Found, Search
from pp_shutoff.search.statistics import Statistics
from pp_shutoff.search.trees import prune

# Ruling out only the islands that failed keeps the true optimum, but can take many rounds.
_EXACT_ROUNDS = 15
_MOST_ROUNDS = 60
_GENTLE_TIGHTENINGS = 3
_MENDINGS = 3
_ROUND_TIME = 0.8  # of what is left, so that a plan that fails the check can still be mended

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class SafePlan:
    checked: Checked
    objective: float
    bound: float  # of the untightened model
    gap: float
    timed_out: bool
    ac_rounds: int
    statistics: Statistics


def find_safe_plan(
    case: Case,
    search: Search,
    aim: Aim,
    clock: Clock,
    forests: Sequence[Topology] = (),
    bound: float = -math.inf,
) -> SafePlan:
    grid, objective = case.grid, aim.objective
    require_reachable_loads(grid)
    clock.reserve_s = min(4 * case.ac_seconds + 0.1, clock.limit_s / 2)
    rounds = _Rounds(case, search, aim, clock)
    first = rounds.search(case.model_limits, forests, bound)
    last, best = rounds.until_one_holds(first)

    def value(plan: Checked | None) -> float:
        return objective.value(grid, plan.flow.topology) if plan else math.inf

    # A plan may have passed before a tie-break or a later round led to one that did not.
    if (
        value(earlier := min(rounds.passed, key=value, default=None))
        < value(best) - 10 * ROUNDING * objective.scale
    ):
        best = earlier
    if not best or objective.gap(value(best), first.bound) > case.options.mip_gap:
        best = _fallback(case, objective, rounds.remains, value(best), clock) or best
    timed_out = last.timed_out or first.timed_out or clock.left_s < 0
    if best is None and last.bound == math.inf:
        raise explain_infeasible(grid, case.options, search, case.model_limits, rounds.excluded)
    if best is None:
        cause = "time_limit_s ran out" if timed_out else f"{rounds.count} plans failed the AC check"
        raise SolverError(f"No safe plan meets the requirements yet, and {cause}.")
    bound = min(first.bound, value(best))
    gap = objective.gap(value(best), bound)
    return SafePlan(best, value(best), bound, gap, timed_out, rounds.count, first.statistics)


class _Rounds:
    def __init__(self, case: Case, search: Search, aim: Aim, clock: Clock) -> None:
        self._case, self._search, self._aim, self._clock = case, search, aim, clock
        self._is_small = len(case.grid.switches.closed) <= FEW_SWITCHES
        self._checks: dict[bytes, Checked] = {}
        self.excluded: list[Island] = []
        self.remains: list[Topology] = []  # the failed plans, without their failed islands
        self.count = 0

    @property
    def passed(self) -> list[Checked]:
        return [checked for checked in self._checks.values() if not checked.failing]

    def search(self, limits: Limits, forests: Sequence[Topology], bound: float) -> Found:
        with self._clock.share(_ROUND_TIME if self._case.options.ac_check else 1):
            return self._search.run(self._aim, limits, self.excluded, forests, bound, self._holds)

    def until_one_holds(self, first: Found) -> tuple[Found, Checked | None]:
        case, found, limits = self._case, first, self._case.model_limits
        exact_rounds, failed = _EXACT_ROUNDS * self._is_small, list[Topology]()
        while self.count < _MOST_ROUNDS:
            self.count += 1
            if found.flow is not None:
                checked = self._checked(found.flow)
                if not checked.failing:
                    return found, checked
                log.info("AC round %d: %d islands break a limit", self.count, len(checked.failing))
                log.debug("%s", checked.violations[:3])
                failed = [self._exclude(checked)]
                if self.count > exact_rounds:
                    limits = tightened(case, limits, checked, self.count - exact_rounds)
                    self._mend(checked, limits)
            elif found.bound < math.inf or limits is case.model_limits:
                break
            else:  # the margins, and perhaps nothing else, leave no plan
                limits, exact_rounds = case.model_limits, _MOST_ROUNDS
            if self._clock.left_s < 0:
                break
            sound = [checked.flow.topology for checked in self.passed]
            found = self.search(limits, [*sound, *failed], first.bound)
        return found, None

    def _mend(self, checked: Checked, limits: Limits) -> None:
        """Shed from a failed plan until it holds, so that time cannot run out with none in hand."""
        for step in range(2, 2 + _MENDINGS):
            flow = self._search.mended(
                self._aim.objective, limits, self.excluded, checked.flow.topology
            )
            if flow is None or not (checked := self._checked(flow)).failing:
                return
            self._exclude(checked)
            limits = tightened(self._case, limits, checked, step)

    def _exclude(self, checked: Checked) -> Topology:
        grid, topology = self._case.grid, checked.flow.topology
        self.excluded += [topology.islands(grid)[root] for root in checked.failing]
        self.remains.append(topology.without(grid, checked.failing))
        return topology

    def _checked(self, flow: LinearFlow) -> Checked:
        key = flow.topology.key() + b"".join(values.tobytes() for values in flow.dispatch)
        if key not in self._checks:
            self._checks[key] = check(self._case, flow, self._clock)
        return self._checks[key]

    def _holds(self, flow: LinearFlow) -> bool:
        # On a small net a tie-break is quicker than a power flow.
        return self._is_small or not self._checked(flow).failing


def tightened(case: Case, limits: Limits, checked: Checked, step: int) -> Limits:
    """Move every limit in the failed islands by what the linear model missed there."""
    grid, topology, linear = case.grid, checked.flow.topology, checked.flow.result
    failed = np.isin(topology.block_root(grid), checked.failing)
    if checked.ac is None:
        # No convergence hints at voltage collapse, so ask for less drop than this plan had.
        error = FlowResult(-0.1 * np.abs(1 - linear.vm), 0.1 * linear.loading, 0 * linear.output)
    else:
        error = checked.ac - linear
    broke = {(violation.element, violation.position) for violation in checked.violations}
    units = np.array(
        [name in broke for name in zip(grid.units.table, grid.units.index, strict=True)]
    )
    factor = 1 + 0.02 * (step - 1) ** 2
    margin = FlowResult(
        error.vm * factor * failed[grid.nodes.block],
        error.loading * factor * failed[grid.branch_block],
        error.output * factor * units,
    )
    limits &= case.target.shifted(margin, topology.root)
    # The net as given passes in AC, so at first the margins must leave it open, if it is radial.
    if (
        case.admitted
        and step <= _GENTLE_TIGHTENINGS
        and not radial_faults(grid, Topology.given(grid))
    ):
        return limits.widened(case.admitted, grid.units.is_root, HELD_ROOM)
    return limits


def _fallback(
    case: Case, objective: Objective, remains: list[Topology], to_beat: float, clock: Clock
) -> Checked | None:
    """The best of the plans that need no solver, if it is safe and beats what there is."""
    if case.options.customize:  # only the solver knows whether a plan keeps the user's rows
        return None
    grid, given = case.grid, Topology.given(case.grid)
    unchanged = prune(
        grid, Objective(-np.ones(grid.block_count), *np.zeros((2, grid.block_count), bool)), given
    )
    plans = [prune(grid, objective, given), unchanged, *remains, Topology.blackout(grid)]
    while plans:
        plan = min(plans, key=lambda plan: objective.value(grid, plan))
        plans = [other for other in plans if other.key() != plan.key()]
        if objective.value(grid, plan) >= to_beat - ROUNDING * objective.scale:
            return None
        if objective.admits(grid, plan):
            checked = check(case, linear_flow(grid, plan, case.model_limits), clock)
            if not checked.failing:
                return checked
            plans.append(plan.without(grid, checked.failing))
    return None
