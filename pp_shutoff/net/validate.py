"""Judging any switched net."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.net.checks import net_problems, tidy
from pp_shutoff.net.columns import column_problems
from pp_shutoff.net.elements.arguments import read_switchable
from pp_shutoff.net.elements.impedances import raise_jumpers
from pp_shutoff.net.elements.read import read_network, read_scenario, with_meshes
from pp_shutoff.net.energized import energized
from pp_shutoff.net.judge import NetJudge
from pp_shutoff.net.options import Lines, Options
from pp_shutoff.net.record.entries import (
    Entry,
    holds_plan,
    read_memory,
    read_record,
    stored_settings,
    undone,
)
from pp_shutoff.net.record.standing import read_unit_states, unit_states
from pp_shutoff.net.runpp.control import has_controllers
from pp_shutoff.net.runpp.stored_options import option_problems
from pp_shutoff.net.tables import BUS_ELEMENTS, HELPER, Net, bus_rows, by_row, flags, texts
from pp_shutoff.net.titles import Titles
from pp_shutoff.network import (
    FlowResult,
    Limits,
    Network,
    Scenario,
    State,
    Topology,
    Violation,
)
from pp_shutoff.network.limits import AC_TOLERANCE, HELD_OVERLOAD_ROOM, HELD_ROOM
from pp_shutoff.network.network import of_live
from pp_shutoff.network.topology import misfed, radial_faults
from pp_shutoff.powerflow.in_force import holding
from pp_shutoff.support import Array


class Finding(NamedTuple):
    check: str
    element: str
    row: int
    message: str
    value: float = np.nan
    limit: float = np.nan


def find_violations(
    net: Net, kind: type[NetJudge], switchable_lines: Lines | None, strict_limits: bool, **own: Any
) -> pd.DataFrame:
    """`own` are the settings that take the place of the plan's, unless they are None."""
    record = read_record(net)
    options = Options.from_settings(
        stored_settings(net) | {name: value for name, value in own.items() if value is not None}
    )
    if switchable_lines is None:
        switchable_lines = [
            e.row for e in record if e.kind == "switchable" and e.row in net.line.index
        ]
    switchable, problems = read_switchable(net, switchable_lines)
    problems += net_problems(net, needs_source=False) + option_problems(net) + column_problems(net)
    if problems := options.problems() + (problems or kind.problems(net)):
        raise InputError(problems)
    before, switchable = kind.prepared(undone(net), switchable)
    before, after = tidy(before), tidy(net)
    raise_jumpers(before)
    raise_jumpers(after)
    network = read_network(before, switchable)
    network = with_meshes(network) if options.keep_meshes else network
    judge = kind(before, network, options.run_control is not False and has_controllers(net))
    scenario = read_scenario(before, network, judge, (options.min_vm_pu, options.max_vm_pu))
    limits = scenario.limits.ac.without_ranges(scenario.limits.ac.is_fixed)
    if not any(entry.kind == "scheduled" for entry in record):
        limits = limits.barring(network, scenario.exhausted)
    state = _state(scenario, after)
    found = [
        *_flag_violations(after, energized(before, after, switchable), holds_plan(record)),
        *_radial_violations(network, state.topology),
        *(
            Finding(v.quantity, v.element, v.position, str(v))
            for v in misfed(network, state.topology)
        ),
        *_lost_loads(state, after),
    ]
    if state.root.any():
        held = [] if strict_limits else record
        # The record knows nothing of phases, so their limits are held anew. That must not cover an edit.
        is_held = not judge.is_balanced and holds_plan(held) and not options.strict_limits
        if is_held and (given := judge.as_given(scenario, before)[0]):
            beyond = _limit_violations(network, limits, scenario.normal.topology, given, held)
            if not (judge.records_held_limits and any(beyond)):
                limits, held = holding(scenario, limits, given), []
        flow = judge.of_switched(scenario, after, state)
        found += _limit_violations(network, limits, state.topology, flow, held)
    titles = Titles(net)
    found = [finding._replace(message=titles.in_text(finding.message)) for finding in found]
    table = pd.DataFrame(found, columns=list(Finding._fields)).rename(columns={"row": "index"})
    return table.astype({"index": "int64", "value": float, "limit": float})


def _state(scenario: Scenario, net: Net) -> State:
    network, lines_out = scenario.network, net.line.index[~net.line.in_service.to_numpy(dtype=bool)]
    opened = [("switch", row) for row in net.switch.index[~net.switch.closed.to_numpy(dtype=bool)]]
    opened += [("line", row) for row in lines_out.intersection(network.switches.line)]
    slacks = net.gen[net.gen.in_service & net.gen.slack]
    names = {f"ext_grid {index}" for index in net.ext_grid.index[net.ext_grid.in_service]}
    names |= {f"gen {index}" for index in slacks.index} | set(texts(slacks, HELPER))
    root = [label in names for label in network.units.labels]
    _, on, dispatch = unit_states(read_unit_states(net, read_memory(net).stuck, ()), scenario)
    return State.of(network, frozenset(opened), np.array(root, dtype=bool), on, dispatch)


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


def _radial_violations(network: Network, topology: Topology) -> Iterator[Finding]:
    for switch in radial_faults(network, topology):
        name, index = network.switches.levers[switch][0]
        yield from _each("radial", name, [index], "closes a loop or ties two sources")
    roots = np.setdiff1d(np.flatnonzero(topology.root), list(network.twin_roots)).astype(np.int64)
    firsts = np.unique(network.unit_block[roots], return_index=True)[1]
    for unit in np.delete(roots, firsts):
        yield from _each(
            "radial",
            network.units.table[unit],
            [network.units.index[unit]],
            "is a second slack in its island",
        )


def _lost_loads(state: State, net: Net) -> Iterator[Finding]:
    loads, fed = state.network.loads, of_live(state.live, state.network.load_block)
    for row in np.flatnonzero(by_row(net, loads, lambda _, own: flags(own, "must_serve", False))):
        name, index = loads.table[row], loads.index[row]
        if not (fed[row] and net[name].in_service[index]):
            yield from _each("must_serve", name, [index], "is must_serve, but is off")


def _limit_violations(
    network: Network,
    limits: Limits,
    topology: Topology,
    flow: FlowResult | None,
    record: list[Entry],
) -> Iterator[Finding]:
    if flow is None:
        yield Finding("power_flow", "net", -1, "the AC power flow does not converge")
        return
    held: dict[tuple[str, int, str], list[float]] = {}
    # What a unit did as a follower holds no limit for it as a root.
    recast = {
        network.units.labels[u] for u in np.flatnonzero(topology.root != network.units.is_root)
    }
    for entry in record:
        if entry.kind == "held" and f"{entry.table} {entry.row}" not in recast:
            held.setdefault((entry.table, entry.row, entry.column), []).append(entry.after)
    for violation in limits.violations(network, flow, topology.root):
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
