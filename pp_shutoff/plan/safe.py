"""Plan, check in AC, tighten, and plan again, until a plan holds."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_shutoff.clock import Clock
from pp_shutoff.errors import SolverError
from pp_shutoff.grid.limits import HELD_ROOM, Limits, Readings
from pp_shutoff.grid.topology import Island, Topology, radial_faults
from pp_shutoff.model.problem import ROUNDING, Aim, Goal
from pp_shutoff.plan.ac_check import Checked, check
from pp_shutoff.plan.case import Case
from pp_shutoff.solve.conflicts import explain_infeasible, require_reachable_loads
from pp_shutoff.solve.dispatch import LinearFlow, linear_flow
from pp_shutoff.solve.search import FEW_GATES, Found, Search
from pp_shutoff.solve.statistics import Statistics
from pp_shutoff.solve.trees import prune

# Ruling out only the islands that failed keeps the true optimum, but can take many rounds.
_EXACT_ROUNDS = 15
_MOST_ROUNDS = 60
_GENTLE_TIGHTENINGS = 3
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
    grid, goal, limits = case.grid, aim.goal, case.model_limits
    require_reachable_loads(grid)
    clock.reserve_s = min(4 * case.ac_seconds + 0.1, clock.limit_s / 2)
    is_small = len(grid.gates.closed) <= FEW_GATES
    exact_rounds = _EXACT_ROUNDS * is_small
    excluded: list[Island] = []
    remains: list[Topology] = []
    checks: dict[LinearFlow, Checked] = {}

    def checked_once(flow: LinearFlow) -> Checked:
        return checks.get(flow) or checks.setdefault(flow, check(case, flow, clock))

    def holds(flow: LinearFlow) -> bool:
        # On a small net a tie-break is quicker than a power flow.
        return is_small or not checked_once(flow).failing

    def searched(known_bound: float) -> Found:
        with clock.share(_ROUND_TIME if case.options.ac_check else 1):
            return search.run(aim, limits, excluded, forests, known_bound, holds)

    first = found = searched(bound)
    best, rounds = None, 0
    while rounds < _MOST_ROUNDS:
        rounds += 1
        if found.flow is not None:
            checked, topology = checked_once(found.flow), found.flow.topology
            if not checked.failing:
                best = checked
                break
            log.info("AC round %d: %d islands break a limit", rounds, len(checked.failing))
            log.debug("%s", checked.breaches[:3])
            excluded += [topology.islands(grid)[root] for root in checked.failing]
            remains.append(topology.without(grid, checked.failing))
            forests = [topology, *(c.flow.topology for c in checks.values() if not c.failing)]
            if rounds > exact_rounds:
                limits = tightened(case, limits, checked, rounds - exact_rounds)
        elif found.bound < math.inf or limits is case.model_limits:
            break
        else:  # the margins, and perhaps nothing else, leave no plan
            limits, exact_rounds = case.model_limits, _MOST_ROUNDS
        if clock.left_s < 0:
            break
        found = searched(first.bound)

    def value(plan: Checked | None) -> float:
        return goal.value(grid, plan.flow.topology) if plan else math.inf

    # A plan may have passed before a tie-break led to one that did not.
    passed = [checked for checked in checks.values() if not checked.failing]
    if passed and value(min(passed, key=value)) < value(best) - 10 * ROUNDING * goal.scale:
        best = min(passed, key=value)
    if not best or goal.gap(value(best), first.bound) > case.options.mip_gap:
        best = _fallback(case, goal, remains, value(best), clock) or best
    timed_out = found.timed_out or first.timed_out or clock.left_s < 0
    if best is None and found.bound == math.inf:
        raise explain_infeasible(grid, case.options, search, case.model_limits, excluded)
    if best is None:
        cause = "time_limit_s ran out" if timed_out else f"{rounds} plans failed the AC check"
        raise SolverError(f"No safe plan meets the requirements yet, and {cause}.")
    bound = min(first.bound, value(best))
    gap = goal.gap(value(best), bound)
    return SafePlan(best, value(best), bound, gap, timed_out, rounds, first.statistics)


def tightened(case: Case, limits: Limits, checked: Checked, step: int) -> Limits:
    """Move every limit in the failed islands by what the linear model missed there."""
    grid, topology, linear = case.grid, checked.flow.topology, checked.flow.readings
    failed = np.isin(topology.block_root(grid), checked.failing)
    if checked.ac is None:
        # No convergence hints at voltage collapse, so ask for less drop than this plan had.
        error = Readings(-0.1 * np.abs(1 - linear.vm), 0.1 * linear.loading, 0 * linear.output)
    else:
        error = checked.ac - linear
    broke = {(breach.element, breach.position) for breach in checked.breaches}
    units = np.array(
        [name in broke for name in zip(grid.units.table, grid.units.index, strict=True)]
    )
    factor = 1 + 0.02 * (step - 1) ** 2
    margin = Readings(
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
    case: Case, goal: Goal, remains: list[Topology], to_beat: float, clock: Clock
) -> Checked | None:
    """The best of the plans that need no solver, if it is safe and beats what there is."""
    if case.options.customize:  # only the solver knows whether a plan keeps the user's rows
        return None
    grid, given = case.grid, Topology.given(case.grid)
    unchanged = prune(
        grid, Goal(-np.ones(grid.block_count), *np.zeros((2, grid.block_count), bool)), given
    )
    plans = [prune(grid, goal, given), unchanged, *remains, Topology.blackout(grid)]
    while plans:
        plan = min(plans, key=lambda plan: goal.value(grid, plan))
        plans = [other for other in plans if other.key() != plan.key()]
        if goal.value(grid, plan) >= to_beat - ROUNDING * goal.scale:
            return None
        if goal.admits(grid, plan):
            checked = check(case, linear_flow(grid, plan, case.model_limits), clock)
            if not checked.failing:
                return checked
            plans.append(plan.without(grid, checked.failing))
    return None
