"""Where the way back ends: the normal state, or as much of it as the requirements allow."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.case.prepare import Case
from pp_shutoff.case.setting import Setting
from pp_shutoff.clock import Clock
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.objective import Lexicographic, Objective, shares
from pp_shutoff.options import OBJECTIVES
from pp_shutoff.search.monitor import Monitor
from pp_shutoff.search.planner import Found, find_plan
from pp_shutoff.search.verdict import Verdict
from pp_shutoff.search.workspace import FULL_EFFORT, Effort, Workspace

_LEAST_WEIGHT = 1e-3  # of the mean: customers come back even if they draw nothing now


def is_barred(case: Case) -> bool:
    """Whether a must_off line or a stuck device stands in the way of the normal state."""
    grid = case.grid
    is_damaged = (grid.block_must_off & Topology.given(grid).live).any()
    return bool(is_damaged or case.origin.locked or (grid.units.stiff & grid.units.is_local).any())


def home_objective(case: Case) -> Objective:
    """The most load, with must_serve before all other. Ties go to the plan nearest to normal.

    A must_serve load that cannot be reached must keep nobody else off, so it is no requirement here.
    """
    grid = case.grid
    # Behind a switch that is stuck open, the grid as given no longer shows who is normally fed.
    wanted = grid.block_has_load & (Topology.given(grid).live | bool(case.origin.locked))
    load = shares(grid.block_weighted_load * wanted)
    weight = (load + _LEAST_WEIGHT / max(wanted.sum(), 1) + 2 * grid.block_must_serve) * wanted
    return Objective(-weight, grid.block_stays_live, grid.block_must_off | grid.block_is_cut_off)


def find_home(
    case: Case, now: Setting, monitor: Monitor, effort: Effort = FULL_EFFORT
) -> tuple[Found, Workspace]:
    """Operations count from the normal state, so the search ends there if it can."""
    goal: dict[str, Any] = dict.fromkeys(OBJECTIVES)
    options = replace(case.options, **goal, max_operations=None, formulation="auto", customize=None)
    loads = replace(case.grid.loads, must_serve=np.zeros_like(case.grid.loads.must_serve))
    searched = replace(case, options=options, grid=replace(case.grid, loads=loads))
    workspace = Workspace(searched, monitor.clock)
    objectives = Lexicographic(home_objective(case), None, ("load",))
    return find_plan(
        workspace, searched, objectives, monitor, [now.topology], effort=effort
    ), workspace


def home_setting(case: Case, now: Setting, verdict: Verdict | None) -> Setting:
    """`verdict` is that of `find_home`, if the way is barred. A dead area then stays as it stands."""
    end = Setting.given(case)
    if verdict:
        end = now.moved_to(case, verdict.topology, verdict.dispatch, verdict.stopped)
    elif case.grid.block_must_off.any():
        end = now.moved_to(case, end.topology, end.dispatch)
    is_extra = np.isin(case.grid.units.labels, case.origin.extra_units) & ~case.grid.units.is_stuck
    return replace(end, on=end.on & (end.topology.root | ~is_extra))


def quick_home(case: Case, now: Setting, clock: Clock) -> Setting:
    """For the way back that comes with every plan. It is checked, but not proven to be the best."""
    if not is_barred(case):
        return home_setting(case, now, None)
    with clock.within(thresholds.WAY_BACK_S):
        found, _ = find_home(case, now, Monitor(None, clock), Effort(exact=False))
    return home_setting(case, now, found.verdict)
