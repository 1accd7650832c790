"""The settings at which orders start and end, and the search from one of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_shutoff.case.fixed_sources import fixed_sources
from pp_shutoff.case.prepare import Case
from pp_shutoff.case.setting import Setting
from pp_shutoff.case.standing import unit_states
from pp_shutoff.grid.graphs import components
from pp_shutoff.grid.tables import Array, Net
from pp_shutoff.grid.topology import Topology


def start_setting(case: Case) -> Setting:
    """The switches and units as they stand. What is live follows from them, not from the flags."""
    standing, grid = case.origin.standing, case.grid
    if standing is None:
        return Setting.given(case)
    lines = standing.open_lines(grid).tolist()
    setting = Setting.of(grid, standing.open_switches, lines, *unit_states(standing.units, grid))
    topology = _with_lone_units(case, setting)
    return replace(setting, topology=topology, fixed_on=standing.units.on.eq(1).to_dict())


def _with_lone_units(case: Case, setting: Setting) -> Topology:
    """A grid-forming unit that a sheet reports as running, with no other source, leads its island."""
    grid, units, topology = case.grid, case.grid.units, setting.topology
    stated = np.isin(units.labels, list(case.origin.is_stated("in_service")))
    for unit in np.flatnonzero(stated & setting.on & units.forms_grid & ~units.is_stuck):
        if not topology.live[grid.unit_block[unit]]:
            root = topology.root | (np.arange(len(stated)) == unit)
            topology = Topology.fed(grid, setting.switches, root)
    return topology


def still_live(case: Case, start: Setting) -> list[int]:
    """The lines that are live at the start, though the last plan has them dead or they are must_off.

    A unit that could hold a line up counts as its source.
    """
    grid, branches = case.grid, case.grid.branches
    if case.origin.standing is None:
        return []
    units, part = grid.units, components(grid.block_count, grid.switch_blocks[start.switches])
    sources = start.topology.root | start.on & units.holds_up & (units.table != "ext_grid")
    held = [
        *grid.unit_block[sources],
        *(own.block for own in fixed_sources(case) if own.is_on(start)),
    ]
    live = np.isin(part, part[held])[grid.branch_block]
    wrong = branches.must_off | np.isin(branches.index, case.origin.called_dead)
    return branches.index[(branches.table == "line") & live & wrong].tolist()


def needing_steps(case: Case, start: Setting, end: Setting) -> Setting:
    """The start with each unit that is in doubt taken to be otherwise than at the end.

    So it gets its step, which does no harm if it was needless.
    """
    if case.opendss and case.origin.standing is None:
        return _with_enabled_units(case, case.opendss.commands.strays, start, end)
    may_run, may_lead = _in_doubt(case, start)
    if not (may_run | may_lead).any():
        return start
    root = start.topology.root & ~(may_lead & end.topology.root)
    topology = Topology.fed(case.grid, start.switches, root)
    return replace(start, topology=topology, on=np.where(may_run, ~end.on, start.on))


def _with_enabled_units(case: Case, strays: list[str], start: Setting, end: Setting) -> Setting:
    """A master file may leave a unit on in a dead area. That matters if it gives the area a voltage,
    or if the area is to come on.
    """
    grid = case.grid
    woken = (end.topology.live & ~start.topology.live)[grid.unit_block] & grid.units.is_local
    on = start.on | woken | np.isin(grid.units.labels, strays)
    return replace(start, on=on, fixed_on=dict.fromkeys(strays, True))


def start_doubts(case: Case, start: Setting) -> list[str]:
    texts = (
        "was to stop with an area that is still live. It may run or not",
        "was to lead an island, but is joined to another source. It may have been started or not",
    )
    return [
        f"{case.grid.units.labels[unit]} {text}, so it has its steps either way."
        for text, marked in zip(texts, _in_doubt(case, start), strict=True)
        for unit in np.flatnonzero(marked)
    ]


def _in_doubt(case: Case, start: Setting) -> tuple[Array, Array]:
    """Units that stand as the last plan left them, where the switches say that it is not done."""
    grid, units, root = case.grid, case.grid.units, start.topology.root
    stated = case.origin.is_stated("in_service")
    was_dead = np.isin(units.node, grid.bus_node[grid.buses.isin(case.origin.dead_buses)])
    unsaid = np.array([label not in stated for label in units.labels], dtype=bool)
    is_live = start.topology.live[grid.unit_block] & (units.table != "ext_grid")
    island = components(grid.block_count, grid.switch_blocks[start.topology.closed])[
        grid.unit_block
    ]
    sources = np.bincount(island[root], minlength=grid.block_count)[island]
    return was_dead & unsaid & is_live & ~start.on, root & units.is_local & (sources > 1)


def starting_from(case: Case, setting: Setting) -> Case:
    """The case as if the net were given in this setting. Its limits stay as they are."""
    grid = case.grid
    switches = replace(
        grid.switches,
        closed=setting.switches,
        closing_operations=np.maximum(setting.to_close(grid), 1) * ~setting.switches,
    )
    table = case.net.switch.assign(closed=~case.net.switch.index.isin(setting.open_devices))
    units = replace(grid.units, is_root=setting.topology.root)
    same_roots = (units.is_root == grid.units.is_root).all()
    return replace(
        case,
        grid=replace(grid, switches=switches, units=units),
        net=Net({**case.net, "switch": table}),
        limits=case.limits if same_roots else replace(case.limits, admitted=None),
    )


def for_search(case: Case) -> tuple[Case, list[Topology]]:
    """The case with operations counted from the start, and the normal state as a plan to try."""
    if case.origin.standing is None:
        return case, []
    return starting_from(case, start_setting(case)), [Topology.given(case.grid)]
