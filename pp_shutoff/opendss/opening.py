"""The commands that open every `plan.dss`. They lead from the end of the script to the normal state.

The judge runs the same ones, and changes nothing else. So it solves what the user's own run solves.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from pp_shutoff.errors import InputError, listing
from pp_shutoff.opendss.changes import SET_POINTS
from pp_shutoff.opendss.circuit import (
    INJECTIONS,
    Element,
    as_set,
    is_enabled,
    is_grid_forming,
    is_hot,
    kind_of,
    properties,
    read_elements,
)
from pp_shutoff.opendss.commands import quoted
from pp_shutoff.opendss.devices import Field, holding
from pp_shutoff.opendss.engine import NO_VOLTS, Engine, iteration_limits, node_phasors, run, solve
from pp_shutoff.opendss.settling import activate_winding, reversed_regulators
from pp_shutoff.opendss.tracing import Tracing

# They would overrule the output that a plan gives a unit.
DISPATCHERS = ("gendispatcher", "storagecontroller", "espvlcontrol")

# In a snapshot, Event and MultiRate do what Static does, but a dead regulator never settles in them.
_CONTROL_MODES = {-1: "off", 2: "time"}
_SLIP = 0.007  # an induction machine starts from it. After an outage, its own finds no way back.
_CHARGE = ("kWhStored", "%Charge", "%Discharge", "State")


class Opening(NamedTuple):
    commands: list[str]
    as_controlled: list[str]  # those of them that put taps and capacitors back
    backward: frozenset[str]  # the regulators that face so
    elements: dict[str, Element]  # in the solution that follows
    tracing: Tracing
    forming: set[str]  # the units that the files let form the grid
    strays: list[str]  # the units that put a voltage on an area without a source
    phasors: dict[str, complex]  # by node
    problem: str  # why there is no such solution


def find_opening(dss: Engine, field: Field) -> Opening:
    """`dss` is as `read_field` has left it. It ends in the solution of the normal state."""
    settled, mode = (
        list(_as_controlled(dss)),
        _CONTROL_MODES.get(dss.Solution.ControlMode(), "static"),
    )
    commands = [f"set mode=snapshot controlmode={mode} {iteration_limits(dss)}"]
    run(dss, commands[0])
    commands += holding(dss, field)
    problem = _solved_after(dss, commands[1:] + settled)
    elements = read_elements(dss)
    forming = {e.name for e in elements.values() if is_grid_forming(dss, e.name)}
    # Until its power has been read, a grid-forming inverter computes with memory that is not set.
    if (rewiring := [*_off_spare_nodes(elements), *_following(elements)]) or forming:
        problem = _solved_after(dss, [*rewiring, commands[0], *settled])
        elements = read_elements(dss)
    tracing = Tracing(elements.values())
    # They may keep OpenDSS from a solution, and each plan begins by stopping them.
    if strays := _strays(elements, tracing, [field.phasors, node_phasors(dss)], bool(problem)):
        problem = _solved_after(dss, [*(f"disable {quoted(name)}" for name in strays), commands[0]])
        elements = read_elements(dss)
    phasors, backward = node_phasors(dss), reversed_regulators(dss)
    for name in strays:
        run(dss, f"enable {quoted(name)}")
        elements[name.lower()] = as_set(dss, elements[name.lower()])
    fixing, as_controlled = list(_as_dispatched(dss, elements)), list(_as_controlled(dss))
    for command in fixing:
        run(dss, command)
    commands += rewiring + fixing + as_controlled
    if backward and not strays:  # only a solution turns them; the mode makes the next start anew
        commands += ["solve", commands[0], *as_controlled]
    return Opening(
        commands, as_controlled, backward, elements, tracing, forming, strays, phasors, problem
    )


def _solved_after(dss: Engine, commands: list[str]) -> str:
    for command in commands:
        run(dss, command)
    return solve(dss)


def _strays(
    elements: dict[str, Element],
    tracing: Tracing,
    solutions: list[dict[str, complex]],
    has_failed: bool,
) -> list[str]:
    """Such a unit holds no island that anyone could count on. A voltage of NaN counts as one."""
    areas = nx.utils.UnionFind()
    dead = [(bus, node) for bus, node in tracing.bits if bus not in tracing.fed_buses]
    units = []
    for element in (e for e in elements.values() if dead and not e.is_open):
        if element.buses[0] not in tracing.fed_buses:
            areas.union(*element.buses)
            units += [element] * (element.kind in INJECTIONS and element.kind != "load")
    volts = {(bus, abs(own.get(f"{bus}.{node}", 0))) for bus, node in dead for own in solutions}
    held = {areas[unit.buses[0]] for unit in units}
    odd = sorted({bus for bus, own in volts if own > NO_VOLTS and areas[bus] not in held})
    if odd and not has_failed:
        raise InputError(
            f"OpenDSS has a voltage at bus {listing(odd)}, though no line or transformer leads "
            "there from a source on the nodes 1 to 3. Connect it so, or open what feeds it."
        )
    live = {areas[bus] for bus, own in volts if not own <= NO_VOLTS}
    return [unit.name for unit in units if has_failed or areas[unit.buses[0]] in live]


def _as_controlled(dss: Engine) -> Iterator[str]:
    """Each controlled tap and capacitor as it is now, since a control settles by where it starts."""
    for transformer in [control.Transformer() for control in dss.RegControls]:
        name = activate_winding(dss, transformer)
        yield f"edit {quoted(name)} taps={properties(dss, name, 'Taps')[0]}"
    for name in [f"capacitor.{control.Capacitor()}" for control in dss.CapControls]:
        yield f"edit {quoted(name)} states={properties(dss, name, 'States')[0]}"
        yield f"{'open' if dss.CktElement.IsOpen(1, 0) else 'close'} {quoted(name)} 1"
    for name in (name for name in dss.Circuit.AllElementNames() if kind_of(name) == "indmach012"):
        if properties(dss, name, "SlipOption")[0].lower().startswith("v"):
            yield f"edit {quoted(name)} Slip={_SLIP}"


def _as_dispatched(dss: Engine, elements: dict[str, Element]) -> Iterator[str]:
    """Each unit keeps its output until a step sets it. A run over time may have drained a battery."""
    names = dss.Circuit.AllElementNames()
    acting = [name for name in names if kind_of(name) in DISPATCHERS and is_enabled(dss, name)]
    yield from (f"disable {quoted(name)}" for name in acting)
    kept = {"storage": _CHARGE} | ({"generator": SET_POINTS["generator"]} if acting else {})
    for unit in (e for e in elements.values() if e.kind in kept and e.enabled):
        values = zip(kept[unit.kind], properties(dss, unit.name, *kept[unit.kind]), strict=True)
        yield " ".join([f"edit {quoted(unit.name)}", *map("=".join, values)])


def _following(elements: dict[str, Element]) -> Iterator[str]:
    """OpenDSS lets a grid-forming inverter fight any other source. A real one follows its dispatch then."""
    if units := [unit for unit in elements.values() if unit.holds_voltage]:
        roots = Tracing(elements.values()).sources
        yield from (f"edit {quoted(u.name)} ControlMode=GFL" for u in units if u not in roots)


def _off_spare_nodes(elements: dict[str, Element]) -> Iterator[str]:
    """Old models open a line by moving its end to nodes that nothing else uses, such as 11, 12 and 13.

    Put back on its phases and opened there, it is the same circuit, and a plan can close it.
    """
    terminals = [terminal for element in elements.values() for terminal in element.terminals]
    uses = Counter((t.bus, node) for t in terminals for node in t.nodes if node > 3)
    for line in (e for e in elements.values() if uses and e.kind == "line" and e.is_branch):
        for at, (own, other) in enumerate((line.terminals, line.terminals[::-1]), 1):
            pairs = list(zip(own.nodes, other.nodes, strict=True))
            spare = [uses[own.bus, node] == 1 and is_hot(across) for node, across in pairs]
            if any(spare):
                nodes = (str(pair[is_spare]) for pair, is_spare in zip(pairs, spare, strict=True))
                name = quoted(line.name)
                yield f"edit {name} bus{at}={quoted('.'.join([own.bus, *nodes]))}"
                yield from (f"open {name} {at} {k}" for k, moved in enumerate(spare, 1) if moved)
