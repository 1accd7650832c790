"""Warnings on what a limit or the radial rule costs.

Each rests on a better plan that was really tried. So the load that it names is what that one plan
would add, and a lifted limit may bring more.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pp_shutoff.case.power_flows import judge
from pp_shutoff.case.prepare import Case
from pp_shutoff.errors import listing
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.limits import APPARENT, Violation
from pp_shutoff.grid.read import with_meshes
from pp_shutoff.grid.tables import UNIT_TABLES, Array, flags, numbers
from pp_shutoff.grid.topology import Topology, opens_meshes, radial_faults
from pp_shutoff.model.objective import ROUNDING, Objective
from pp_shutoff.plan.reasons import safest_forest
from pp_shutoff.powerflow.control import has_controllers
from pp_shutoff.powerflow.interface import Dispatch, OperatingPoint
from pp_shutoff.search.check import Check
from pp_shutoff.search.trees import prune, without_blocks
from pp_shutoff.search.verdict import Candidate, Verdict

_MUCH_LOAD = 0.05  # of the net's
_WITHIN_REACH = 2.0  # times its limit: a local unit that needs more was never meant for the job
_MOST_WARNINGS = 3


def cost_warnings(check: Check, objective: Objective, plan: Topology) -> list[str]:
    case, grid = check.case, check.case.grid
    # Operations count from the start, which is not this grid's state; and they are no limit of the net.
    objective = replace(objective, max_operations=None, switching_price=0.0)
    if not _is_much(grid, grid.block_load[~plan.live].sum()):
        return []
    if opens_meshes(grid) and (text := _radial_cost(case, objective, plan)):
        return [text]
    forests = [without_blocks(grid, Topology.given(grid), objective.off)]
    for may_start in (grid.units.is_root, grid.units.forms_grid):
        forests.append(safest_forest(grid, plan, may_start))
    costs: dict[tuple[object, ...], tuple[float, str]] = {}
    for forest in {forest.key(): forest for forest in forests}.values():
        wish = prune(grid, objective, forest)
        if _gain(grid, objective, plan, wish) and not radial_faults(grid, wish):
            for limit, cost in _limit_costs(case, plan, check(Candidate(wish))):
                costs[limit] = max(cost, costs.get(limit, cost))
    return [text for _, text in sorted(costs.values(), reverse=True)[:_MOST_WARNINGS]]


def _radial_cost(case: Case, objective: Objective, plan: Topology) -> str:
    grid = with_meshes(case.grid)
    given = without_blocks(grid, Topology.given(grid), objective.off)
    for wish in (prune(grid, objective, given), given):
        if not (gain := _gain(grid, objective, plan, wish)):
            continue
        flow = judge(case)(OperatingPoint.of_plan(grid, wish, Dispatch.given(grid)))
        if flow and not case.limits.ac.violations(grid, flow, wish.root):
            switches, closers = grid.switches, radial_faults(case.grid, wish)
            names = [f"{name} {index}" for name, index in map(switches.lever, closers)]
            names += [grid.units.labels[unit] for unit in grid.twin_roots if wish.root[unit]]
            text = (
                f"The radial rule costs {_in_words(grid, gain)}, which the net carries with the loop "
                f"through {listing(names)} closed as given. keep_meshes=True allows that."
            )
            return text * bool(names)
    return ""


def _limit_costs(
    case: Case, plan: Topology, wish: Verdict
) -> Iterator[tuple[tuple[object, ...], tuple[float, str]]]:
    """For each failed island that would add much load: its limits, that load, and the warning."""
    grid, topology = case.grid, wish.topology
    feeding, flow = topology.block_root(grid), wish.result or wish.linear
    limits = case.limits.ac if case.options.ac_check else case.limits.master
    violations = limits.violations(grid, flow, topology.root)
    for root in wish.failing:
        island = feeding == root
        gain = grid.block_load[island & ~plan.live].sum()
        worst = _worst_of_each_kind([v for v in violations if island[v.block]])
        is_too_small = not grid.units.is_root[root] and any(
            v.element in UNIT_TABLES and abs(v.value) > _WITHIN_REACH * abs(v.limit) for v in worst
        )
        if worst and _is_much(grid, gain) and not is_too_small:
            lifts = dict.fromkeys(
                _lift(case, v, f"{v.element} {v.position}" == grid.units.labels[root])
                for v in worst
            )
            text = (
                f"{'A limit costs' if len(worst) == 1 else 'Limits cost'} {_in_words(grid, gain)}. "
                f"With that served, {'; '.join(map(str, worst))}. To lift "
                f"{'it' if len(worst) == 1 else 'them'}, see {' and '.join(lifts)}."
            )
            yield tuple(v[:3] for v in worst), (gain, text)


def _worst_of_each_kind(violations: list[Violation]) -> list[Violation]:
    by_excess = sorted(violations, key=lambda violation: abs(violation.value - violation.limit))
    return list({(v.element, v.quantity, v.value > v.limit): v for v in by_excess}.values())


def _lift(case: Case, violation: Violation, is_root: bool) -> str:
    """The argument or the column that sets a limit."""
    element, index, quantity, value, limit, _ = violation
    is_high = (value > limit) != (element == "storage")  # which counts charging as positive
    column = {"loading_percent": "max_loading_percent", APPARENT: "sn_mva"}.get(quantity)
    column = column or f"{'max' if is_high else 'min'}_{quantity}"
    lift = "switch.in_ka" if element == "switch" else f"{element}.{column}"
    if element == "bus":
        lift = lift if 0 < numbers(case.net.bus.loc[[index]], column)[0] < 2 else column
        lift += ", or run_control=True" * (has_controllers(case.net) and not case.run_control)
    elif element in ("gen", "sgen", "storage") and not is_root:
        lift += f", or {element}.may_stop" * (
            not flags(case.net[element].loc[[index]], "may_stop", True)[0]
        )
    return lift + ", or strict_limits=False" * _is_strictly_enforced(case, violation)


def _is_strictly_enforced(case: Case, violation: Violation) -> bool:
    if not (case.options.strict_limits and case.given_ac):
        return False
    as_given = case.limits.ac.violations(case.grid, case.given_ac, case.grid.units.is_root)
    return violation[:3] in {v[:3] for v in as_given}


def _gain(grid: Grid, objective: Objective, plan: Topology, wish: Topology) -> float:
    """The MW that `wish` adds, if that is much and it is the better plan. Else 0."""
    saving = objective.value(grid, plan) - objective.value(grid, wish)
    gain = _load(grid, wish.live) - _load(grid, plan.live)
    is_better = saving > ROUNDING * objective.scale and objective.admits(grid, wish)
    return gain if is_better and _is_much(grid, gain) else 0.0


def _load(grid: Grid, blocks: Array) -> float:
    return float(grid.block_load[blocks].sum())


def _is_much(grid: Grid, mw: float) -> bool:
    return bool(mw > 0 and mw >= _MUCH_LOAD * grid.block_load.sum())


def _in_words(grid: Grid, mw: float) -> str:
    return f"{mw:,.4g} MW ({mw / np.sum(grid.block_load):.0%} of the load)"
