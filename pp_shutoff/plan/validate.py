"""Judging any switched net."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.case.record import (
    Entry,
    holds_plan,
    read_memory,
    read_record,
    stored_settings,
    undone,
)
from pp_shutoff.case.standing import read_units, unit_states
from pp_shutoff.errors import InputError
from pp_shutoff.feeder.flow import OpenDSS
from pp_shutoff.feeder.format_1 import is_format_1, upgraded
from pp_shutoff.feeder.stored import feeder_problems, has_feeder, jumpers
from pp_shutoff.grid.checks import net_problems, require_net, tidy
from pp_shutoff.grid.columns import column_problems
from pp_shutoff.grid.data import Grid, of_live
from pp_shutoff.grid.inputs import read_switchable
from pp_shutoff.grid.jumpers import raise_jumpers
from pp_shutoff.grid.limits import (
    AC_TOLERANCE,
    HELD_OVERLOAD_ROOM,
    HELD_ROOM,
    FlowResult,
    Limits,
    Violation,
)
from pp_shutoff.grid.naming import with_names
from pp_shutoff.grid.read import read_grid, with_meshes
from pp_shutoff.grid.supply import misfed
from pp_shutoff.grid.tables import BUS_ELEMENTS, HELPER, Array, Net, bus_rows, flags, texts
from pp_shutoff.grid.topology import Topology, radial_faults
from pp_shutoff.options import Lines, Options
from pp_shutoff.plan.energized import energized
from pp_shutoff.powerflow.control import has_controllers
from pp_shutoff.powerflow.interface import Dispatch, OperatingPoint
from pp_shutoff.powerflow.runpp import run_ac
from pp_shutoff.powerflow.stored_options import option_problems


class Finding(NamedTuple):
    check: str
    element: str
    row: int
    message: str
    value: float = np.nan
    limit: float = np.nan


def validate_shutoff(
    net: Net,
    *,
    switchable_lines: Lines | None = None,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    strict_limits: bool = False,
    keep_meshes: bool | None = None,
    run_control: bool | None = None,
) -> pd.DataFrame:
    """Every violation in a net as it is switched; an empty table if there is none.

    The columns are check, element, index, message, value and limit. For a net that holds a plan,
    the arguments default to those of the plan, and limits that were broken before it stay held
    unless `strict_limits` is set. The net is not changed.
    """
    require_net(net)
    record = read_record(net)
    own = {
        "min_vm_pu": min_vm_pu,
        "max_vm_pu": max_vm_pu,
        "keep_meshes": keep_meshes,
        "run_control": run_control,
    }
    options = Options.from_settings(
        stored_settings(net) | {name: value for name, value in own.items() if value is not None}
    )
    if switchable_lines is None:
        switchable_lines = [
            e.row for e in record if e.kind == "switchable" and e.row in net.line.index
        ]
    switchable, problems = read_switchable(net, switchable_lines)
    problems += net_problems(net, needs_source=False) + option_problems(net) + column_problems(net)
    if problems := options.problems() + (problems or feeder_problems(net)):
        raise InputError(problems)
    before, after = tidy(upgraded(undone(net))), tidy(net)
    switchable &= ~jumpers(net)
    raise_jumpers(before)
    raise_jumpers(after)
    grid, limits = read_grid(
        before, np.zeros(len(net.line)), switchable, (options.min_vm_pu, options.max_vm_pu)
    )
    grid = with_meshes(grid) if options.keep_meshes else grid
    limits = limits.without_ranges(limits.is_fixed)
    if not any(entry.kind == "scheduled" for entry in record):
        limits = limits.within_charge(grid)
    topology, controlled = (
        _topology(grid, after),
        options.run_control is not False and has_controllers(net),
    )
    live = energized(before, after, switchable)
    found = [
        *_flag_violations(after, live, planned=holds_plan(record)),
        *_radial_violations(grid, topology),
        *(Finding(v.quantity, v.element, v.position, str(v)) for v in misfed(grid, topology)),
        *_lost_loads(grid, topology, after),
    ]
    if topology.root.any():
        flow = _flow(before, after, grid, topology, controlled)
        held = [] if strict_limits else record
        is_held = has_feeder(net) and holds_plan(held) and not options.strict_limits
        if is_held and (given := _as_planned(before, grid, limits, held)):
            limits, held = limits.holding(grid, given), []  # the record knows nothing of phases
        found += _limit_violations(grid, limits, topology, flow, held)
    found = [finding._replace(message=with_names(net, finding.message)) for finding in found]
    table = pd.DataFrame(found, columns=list(Finding._fields)).rename(columns={"row": "index"})
    return table.astype({"index": "int64", "value": float, "limit": float})


def _topology(grid: Grid, net: Net) -> Topology:
    opened = set(net.switch.index[~net.switch.closed.to_numpy(dtype=bool)])
    lines_out = set(net.line.index[~net.line.in_service.to_numpy(dtype=bool)])
    switches = zip(grid.switches.devices, grid.switches.line.tolist(), strict=True)
    closed = [opened.isdisjoint(devices) and line not in lines_out for devices, line in switches]
    slacks = net.gen[net.gen.in_service & net.gen.slack]
    names = {f"ext_grid {index}" for index in net.ext_grid.index[net.ext_grid.in_service]}
    names |= {f"gen {index}" for index in slacks.index} | set(texts(slacks, HELPER))
    root = [label in names for label in grid.units.labels]
    return Topology.fed(grid, np.array(closed, dtype=bool), np.array(root, dtype=bool))


def _each(check: str, name: str, index: Iterable[int], text: str) -> Iterator[Finding]:
    return (Finding(check, name, row, f"{name} {row} {text}") for row in index)


def _flag_violations(after: Net, live: dict[str, Array], planned: bool) -> Iterator[Finding]:
    for name, is_live in live.items():
        index, flagged = after[name].index, flags(after[name], "in_service", True)
        yield from _each(
            "flag",
            name,
            index[is_live & ~flagged],
            "is flagged out of service, but closed switches join it to a source",
        )
        yield from _each(
            "flag", name, index[~is_live & flagged & planned], "is flagged in service, but is dead"
        )
        yield from _each(
            "must_off",
            name,
            index[is_live & flags(after[name], "must_off", False)],
            "is must_off, but is live",
        )
    for name in BUS_ELEMENTS if planned else ():
        table = after[name]
        stranded = flags(table, "in_service", True) & ~live["bus"][bus_rows(after, table)]
        yield from _each("flag", name, table.index[stranded], "is in service on a dead bus")


def _radial_violations(grid: Grid, topology: Topology) -> Iterator[Finding]:
    for switch in radial_faults(grid, topology):
        name, index = grid.switches.lever(switch)
        yield from _each("radial", name, [index], "closes a loop or ties two sources")
    roots = np.setdiff1d(np.flatnonzero(topology.root), list(grid.twin_roots)).astype(np.int64)
    firsts = np.unique(grid.unit_block[roots], return_index=True)[1]
    for unit in np.delete(roots, firsts):
        yield from _each(
            "radial",
            grid.units.table[unit],
            [grid.units.index[unit]],
            "is a second slack in its island",
        )


def _lost_loads(grid: Grid, topology: Topology, net: Net) -> Iterator[Finding]:
    loads, fed = grid.loads, of_live(topology.live, grid.load_block)
    for row in np.flatnonzero(loads.must_serve):
        name, index = loads.table[row], loads.index[row]
        if not (fed[row] and net[name].in_service[index]):
            yield from _each("must_serve", name, [index], "is must_serve, but is off")


def _flow(
    before: Net, after: Net, grid: Grid, topology: Topology, run_control: bool
) -> FlowResult | None:
    if not has_feeder(before):
        point = OperatingPoint.of_plan(grid, topology, Dispatch.given(grid))
        return run_ac(after, grid, point, run_control)
    _, dispatch, on = unit_states(read_units(after, read_memory(after).stuck, ()), grid)
    running = on & topology.live[grid.unit_block]
    return OpenDSS(before, grid)(OperatingPoint(topology, dispatch, running))


def _as_planned(before: Net, grid: Grid, limits: Limits, record: list[Entry]) -> FlowResult | None:
    """A feeder's flow as given. None if it breaks more than the plan held, as after an edit.

    A plan of format 1 has no record of its services, so there it always counts.
    """
    given = OpenDSS(before, grid).quick()(OperatingPoint.given(grid))
    beyond = _limit_violations(grid, limits, Topology.given(grid), given, record)
    return given if is_format_1(before) or not any(beyond) else None


def _limit_violations(
    grid: Grid, limits: Limits, topology: Topology, flow: FlowResult | None, record: list[Entry]
) -> Iterator[Finding]:
    if flow is None:
        yield Finding("power_flow", "net", -1, "the AC power flow does not converge")
        return
    held: dict[tuple[str, int, str], list[float]] = {}
    # What a unit did as a follower holds no limit for it as a root.
    recast = {grid.units.labels[u] for u in np.flatnonzero(topology.root != grid.units.is_root)}
    for entry in record:
        if entry.kind == "held" and f"{entry.table} {entry.row}" not in recast:
            held.setdefault((entry.table, entry.row, entry.column), []).append(entry.after)
    for violation in limits.violations(grid, flow, topology.root):
        values = held.get(violation[:3], ())
        if not any(_no_worse(violation, value) for value in values):
            element, index, quantity, value, limit, _ = violation
            yield Finding(quantity, element, index, str(violation), value, limit)


def _no_worse(violation: Violation, held: float) -> bool:
    kind = violation.quantity if violation.quantity in HELD_ROOM._fields else "power"
    tolerance = getattr(HELD_ROOM, kind) + getattr(AC_TOLERANCE, kind)
    if kind == "loading_percent":
        held = max(HELD_OVERLOAD_ROOM * held - HELD_ROOM.loading_percent, held)
    return bool(np.sign(violation.value - violation.limit) * (violation.value - held) <= tolerance)
