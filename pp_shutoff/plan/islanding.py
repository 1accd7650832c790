"""What a feeder's units would gain if they could form islands, which its files seldom say."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_shutoff.case.prepare import Case, prepare_from
from pp_shutoff.case.start import for_search
from pp_shutoff.clock import Clock
from pp_shutoff.errors import ShutoffError, listing
from pp_shutoff.grid.data import Grid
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
_FIX = "The files do not say that it can. If so, say yes under grid_forming in a sheet of units."


def island_gain(case: Case, plan: Topology, clock: Clock) -> str:
    """A short second search with those units let form islands. Its plan has passed the same check."""
    others = {name: _could_form(case, name) for name in ("sgen", "storage")}
    has_more = case.grid.block_load[~plan.live].any() or case.grid.block_risk[plan.live].any()
    if not (any(others.values()) and has_more) or clock.left_s <= 0:
        return ""
    normal = case.origin.normal
    for name, rows in others.items():
        normal = with_cells(normal, name, "grid_forming", dict.fromkeys(rows, True), False)
    with clock.task("other", whole=True), clock.within(max(_LEAST_S, _SHARE * clock.elapsed_s)):
        try:
            wider = prepare_from(replace(case.origin, normal=normal), case.options, clock)
            search = _searched(wider, _on_grid(case.grid, wider.grid, plan), clock)
        except ShutoffError:
            return ""
    grid, objective, best = wider.grid, search.objective, search.best
    found = best.plan.topology if best.plan else _on_grid(case.grid, grid, plan)
    saving = objective.value(grid, _on_grid(case.grid, grid, plan)) - objective.value(grid, found)
    names = {f"{name} {row}": title for name in others for row, title in others[name].items()}
    leads = [names[label] for label in np.array(grid.units.labels)[found.root] if label in names]
    if not (leads and saving > ROUNDING * objective.scale):
        unknown = f"There was no time to find what {listing(names.values())} would gain as islands."
        return f"{unknown} {_FIX}" * (not best.is_settled)
    mw, customers, risk = (
        values[found.live].sum() - values[plan.live].sum()
        for values in (grid.block_load, grid.block_customers, grid.block_risk)
    )
    gain = f"{mw:,.4g} MW and {customers:,.0f} customers more would stay on" if mw > 0 else ""
    gain = gain or f"the risk would be less by {-risk:,.4g}"
    at_least = ", at least" * (not best.is_settled)
    return f"If {listing(leads)} could form an island, {gain}{at_least}. {_FIX}"


def _could_form(case: Case, name: str) -> dict[int, str]:
    """The rated machines and batteries that are not let, by row."""
    table = case.net[name]
    rows = holds_up(name, table) & ~flags(table, "grid_forming", False)
    rows &= flags(table, "in_service", True) & (numbers(table, "max_p_mw") > 0)
    return dict(zip(table.index[rows].tolist(), texts(table, ALIASES)[rows], strict=True))


def _on_grid(grid: Grid, wider: Grid, plan: Topology) -> Topology:
    """`wider` may have more units."""
    roots = np.array(grid.units.labels)[plan.root]
    return Topology(plan.live, plan.closed, np.isin(wider.units.labels, roots))


def _searched(case: Case, start: Topology, clock: Clock) -> OnePeriod:
    workspace, objectives = Workspace(case, clock), read_objectives(case.grid, case.options)
    cuts = Cuts(for_search(case)[0], objectives.first, workspace.lazy)
    search = OnePeriod.first(workspace, cuts, objectives, max(case.options.mip_gap, _GAP), [start])
    run_stage(search, search, Monitor(None, clock))  # with a monitor, Ctrl-C ends only this
    return search
