"""The settings at which orders start and end, and the search from one of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_shutoff.case.prepare import Case
from pp_shutoff.case.setting import Setting
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.demand import power
from pp_shutoff.grid.graphs import components
from pp_shutoff.grid.tables import HELPER, Array, Net, flags, numbers, texts
from pp_shutoff.grid.topology import Topology, radial_faults
from pp_shutoff.powerflow.interface import Dispatch


def start_setting(case: Case) -> Setting:
    """The switches and units as they stand. What is live follows from them, not from the flags."""
    net, grid = case.origin.present, case.grid
    if net is None:
        return Setting.given(case)
    lines = grid.switches.line[
        ~grid.switches.closed ^ np.isin(grid.switches.line, case.origin.moved_lines)
    ]
    opened = net.switch.index[~flags(net.switch, "closed", True)]
    return Setting.of(grid, opened.tolist(), lines.tolist(), *unit_states(net, grid))


def unit_states(net: Net, grid: Grid) -> tuple[Array, Dispatch, Array]:
    """In a net that may hold a plan: which units are roots, what each is set to, and which are on."""
    units = grid.units
    root, on = np.zeros((2, len(units.index)), dtype=bool)
    output, setpoint = units.output.copy(), units.setpoint.copy()
    slacks = net.gen[flags(net.gen, "slack", False) & flags(net.gen, "in_service", True)]
    helpers = dict(zip(texts(slacks, HELPER), numbers(slacks, "vm_pu"), strict=True))
    for name in set(units.table):
        mine = np.flatnonzero(units.table == name)
        rows = net[name].loc[units.index[mine]]
        # A unit that forms no grid is flagged out with its bus, and comes back with it.
        waits = ~units.forms_grid[mine] & ~flags(net.bus.loc[rows.bus], "in_service", True)
        on[mine] = flags(rows, "in_service", True) | waits | (name == "xward")
        root[mine] = on[mine] & (
            flags(rows, "slack", False) if name == "gen" else name == "ext_grid"
        )
        if name in ("gen", "sgen", "storage"):
            now = power(name, rows) * (-1 if name == "storage" else 1)
            output[:, mine], setpoint[mine] = (now.real, now.imag), numbers(rows, "vm_pu", 1)
    for unit, name in enumerate(units.labels):
        if name in helpers:
            root[unit], on[unit], setpoint[unit] = True, True, helpers[name]
    return root, Dispatch(output, setpoint), on


def start_doubts(case: Case, start: Setting) -> list[str]:
    """Units that stand as the last plan left them, where the switches say that it is not done."""
    if case.origin.present is None:
        return []
    grid, units = case.grid, case.grid.units
    root, local = start.topology.root, units.table != "ext_grid"
    island = components(grid.block_count, grid.switch_blocks[start.topology.closed])[
        grid.unit_block
    ]
    sources = np.bincount(island[root], minlength=grid.block_count)[island]
    doubts = {
        "counts as stopped, though its bus is live. If it runs, set its in_service, or no step will "
        "stop it.": local & ~start.on & (sources > 0) & ~_was_planned_live(case),
        "counts as the root of an island, though it is joined to another source. If it has not been "
        "started as one, set its slack in net.gen to false.": root & ~units.is_root & (sources > 1),
    }
    return [
        f"{units.labels[unit]} {text}"
        for text, marked in doubts.items()
        for unit in np.flatnonzero(marked)
    ]


def _was_planned_live(case: Case) -> Array:
    """By unit, whether the last plan had its bus live. If it is stopped, then by a step of its own."""
    net, grid = case.origin.present, case.grid
    planned = None if net is None else net.get("res_shutoff_bus")
    if planned is None:
        return np.zeros(len(grid.units.node), dtype=bool)
    return np.isin(
        grid.units.node, grid.bus_node[flags(planned.reindex(grid.buses), "live", False)]
    )


def normal_setting(case: Case, now: Setting) -> Setting:
    """Where the way back from `now` ends: normal, but for the loops that a locked switch would make."""
    given, grid = Setting.given(case), case.grid
    if given.open_devices.issuperset(case.origin.locked):
        return given
    kept_open = radial_faults(starting_from(case, now).grid, given.topology)
    devices = {device for switch in kept_open for device in grid.switches.devices[switch]}
    lines = [*grid.switches.line[~given.switches], *grid.switches.line[kept_open]]
    opened = given.open_devices | devices & now.open_devices
    return Setting.of(grid, opened, lines, given.topology.root, given.dispatch)


def starting_from(case: Case, setting: Setting) -> Case:
    """The case as if the net were given in this setting. Its limits stay as they are."""
    grid = case.grid
    still_open = [
        len(setting.open_devices.intersection(devices)) or 1 for devices in grid.switches.devices
    ]
    switches = replace(
        grid.switches,
        closed=setting.switches,
        closing_operations=np.array(still_open, dtype=np.int64) * ~setting.switches,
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
    if case.origin.present is None:
        return case, []
    return starting_from(case, start_setting(case)), [Topology.given(case.grid)]
