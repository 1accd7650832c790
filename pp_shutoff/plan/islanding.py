"""What a feeder's units would gain if they could form islands, which its files seldom say."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_shutoff.case.prepare import Case, prepare_from
from pp_shutoff.case.start import for_search
from pp_shutoff.clock import Clock
from pp_shutoff.errors import listing
from pp_shutoff.grid.naming import ALIASES
from pp_shutoff.grid.tables import flags, numbers, texts, with_cells
from pp_shutoff.grid.topology import Topology
from pp_shutoff.grid.units import holds_up
from pp_shutoff.model.objective import ROUNDING, read_objectives
from pp_shutoff.search.cuts import Cuts
from pp_shutoff.search.loop import run_stage
from pp_shutoff.search.monitor import Monitor
from pp_shutoff.search.one_period import OnePeriod
from pp_shutoff.search.workspace import Workspace

_LEAST_S, _SHARE = 3.0, 0.2  # of the time that the plan itself has taken
_GAP = 0.01
_FIX = "A unit forms one only where the files, or grid_forming in a sheet of units, say so."


def island_gain(case: Case, plan: Topology, clock: Clock) -> str:
    """By a short second search in which they may. Its plan has passed the same check."""
    grid, others = case.grid, _others(case)
    off_mw = grid.block_load[~plan.live].sum()
    if not others or case.options.customize or not (off_mw or grid.block_risk[plan.live].any()):
        return ""
    better, leads, is_settled = plan, list[str](), False
    if clock.left_s > 0:
        with clock.task("other", whole=True), clock.within(max(_LEAST_S, _SHARE * clock.elapsed_s)):
            better, leads, is_settled = _searched(case, list(others), plan, clock)
    if names := [others[label][0] for label in leads if label in others]:
        mw, customers, risk = (
            values[better.live].sum() - values[plan.live].sum()
            for values in (grid.block_load, grid.block_customers, grid.block_risk)
        )
        gain = f"{mw:,.4g} MW and {customers:,.0f} customers more would stay on"
        gain = gain if mw > 0 else f"the risk would be less by {-risk:,.4g}"
        return f"If {listing(names)} could form an island, {gain}{', or better' * (not is_settled)}. {_FIX}"
    titles, ratings = zip(*others.values(), strict=True)
    text = (
        f"If {listing(titles, 3)} could form islands, they could carry up to {sum(ratings):,.4g} MW, "
        f"and {off_mw:,.4g} MW is off. There was no time to plan with them. {_FIX}"
    )
    return "" if is_settled else text


def _others(case: Case) -> dict[str, tuple[str, float]]:
    """By label, the name and the MW of each machine or battery that has a rating and forms no island."""
    found: dict[str, tuple[str, float]] = {}
    for name in ("sgen", "storage"):
        table, most = case.net[name], numbers(case.net[name], "max_p_mw")
        rows = holds_up(name, table) & ~flags(table, "grid_forming", False)
        rows &= flags(table, "in_service", True) & (most > 0)
        own = zip(table.index[rows], texts(table, ALIASES)[rows], most[rows], strict=True)
        found |= {f"{name} {index}": (title, mw) for index, title, mw in own}
    return found


def _searched(
    case: Case, others: list[str], plan: Topology, clock: Clock
) -> tuple[Topology, list[str], bool]:
    """The best plan; the labels of its roots, if it is better than `plan`; and whether it is proven."""
    normal = case.origin.normal
    for name, index in map(str.split, others):
        normal = with_cells(normal, name, "grid_forming", {int(index): True}, False)
    wider = prepare_from(replace(case.origin, normal=normal), case.options, clock)
    grid, labels = wider.grid, np.array(wider.grid.units.labels)  # a battery has become a unit
    start = Topology(
        plan.live, plan.closed, np.isin(labels, np.array(case.grid.units.labels)[plan.root])
    )
    workspace, objectives = Workspace(wider, clock), read_objectives(grid, wider.options)
    cuts = Cuts(for_search(wider)[0], goal := objectives.first, workspace.lazy)
    search = OnePeriod.first(workspace, cuts, objectives, max(case.options.mip_gap, _GAP), [start])
    run_stage(search, search, Monitor(None, clock))  # with a monitor, Ctrl-C ends only this
    best = search.best.plan.topology if search.best.plan else start
    is_better = goal.value(grid, start) - goal.value(grid, best) > ROUNDING * goal.scale
    return best, labels[best.root].tolist() * int(is_better), search.best.is_settled
