"""A state of the net as OpenDSS commands. The judge runs the same ones that `plan.dss` holds."""

import cmath
import math
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from pp_shutoff.net.elements.demand import power
from pp_shutoff.net.elements.units import generation
from pp_shutoff.net.naming import ALIASES
from pp_shutoff.net.tables import (
    LOCAL_TABLES,
    TERMINALS,
    Net,
    bus_rows,
    flags,
    numbers,
    texts,
)
from pp_shutoff.network import Network, State
from pp_shutoff.network.network import of_live
from pp_shutoff.opendss.changes import (
    Change,
    Changes,
    as_source,
    disabling,
    setting,
    source_name,
    switching,
)
from pp_shutoff.opendss.circuit import Element
from pp_shutoff.opendss.members import Members, bus_nodes
from pp_shutoff.opendss.survey import Survey
from pp_shutoff.support import Array

_OPEN, _CLOSED = -1, -2  # in place of a switch, for what no plan moves


class _Unit(NamedTuple):
    """A row of `gen`, `sgen` or `storage`. Generation is positive."""

    element: Element
    label: str
    set_points: dict[str, str]  # as the master file leaves them
    unit: int  # of the grid, or -1
    block: int  # -1 if it is out of service
    mva: complex
    rating: float
    kv: float  # to ground


class Commands:
    """It keeps only the elements that a state can change, so that it is light to send."""

    def __init__(self, net: Net, network: Network, survey: Survey, members: Members) -> None:
        self._network = network
        # By element and terminal, the switches that must all be closed.
        self._gates: dict[Element, dict[int, list[int]]] = {}
        self._read_branches(net, members)
        self._at_bus = {name: members.of[name] for name in ("load", "shunt", *LOCAL_TABLES)}
        self._set_points = survey.set_points
        self._read_powers(net)
        tracing = survey.tracing
        # In a net of format 1, the island of an inverter is dead.
        roots = {own.element for own in self._units if own.label.startswith("gen ")}
        strays = {*survey.strays, *(e.name for e in tracing.sources if e not in roots)}
        self.strays = [own.label for own in self._units if own.element.name in strays]
        self._at_rest = {
            own.element
            for own in self._units
            if own.element.buses[0] not in tracing.fed_buses and own.label not in self.strays
        }
        self._substations = [
            (element, network.units.by_label.get(f"ext_grid {index}", -1))
            for index, own in members.of["ext_grid"].items()
            for element in own
        ]

    def with_powers_of(self, net: Net) -> Self:
        other = copy(self)
        other._read_powers(net)
        return other

    def _read_powers(self, net: Net) -> None:
        self._units = [unit for name in LOCAL_TABLES for unit in self._read_units(net, name)]
        self._fixed = dict(self._read_others(net))

    def __call__(self, state: State, positions: Array) -> Changes:
        """How a state differs from the master file's. `positions` has each switch, live or dead."""
        changes, closed = dict(self._fixed), [*positions.tolist(), True, False]
        for element, gates in self._gates.items():
            wanted = {at: all(closed[s] for s in switches) for at, switches in gates.items()}
            changes |= {(element.name, what): how for what, how in switching(element, wanted)}
        is_root = [*state.root.tolist(), False]
        for element, unit in self._substations:
            if not is_root[unit]:
                changes[element.name, "on"] = disabling(element)
        live = of_live(state.live, np.array([u.block for u in self._units], dtype=int))
        for own, is_live in zip(self._units, live.tolist(), strict=True):
            element, unit, mva, runs = own.element, own.unit, own.mva, is_live
            if unit >= 0:
                runs, mva = state.running[unit], complex(*state.dispatch.output[:, unit])
            if element in self._at_rest and not is_live:
                continue  # as the master file has it
            is_upset = element.holds_voltage or (own.set_points and own.label in self.strays)
            if is_root[unit]:
                vm_pu = state.dispatch.setpoint[unit]
                changes[element.name, "root"] = as_source(element, own.kv, vm_pu, own.rating)
            if is_root[unit] or not runs:
                changes[element.name, "on"] = disabling(element)
            elif is_upset or not _is_near(1e3 * mva, -element.kva):
                changes[element.name, "output"] = setting(element, own.set_points, 1e3 * mva)
        return changes

    def sources(self, unit: int) -> list[str]:
        """The Vsources that stand for a root."""
        local = [source_name(own.element) for own in self._units if own.unit == unit]
        return local or [element.name for element, own in self._substations if own == unit]

    def _read_branches(self, net: Net, members: Members) -> None:
        switches = self._network.switches
        of_device = {device: s for s, own in enumerate(switches.devices) for device in own}
        stands = np.where(flags(net.switch, "closed", True), _CLOSED, _OPEN).tolist()
        for (device, terminals), fixed in zip(members.terminals.items(), stands, strict=True):
            for element, at in terminals:
                self._gate(element, at).append(of_device.get(device, fixed))
        of_line = {line: s for s, line in enumerate(switches.line.tolist()) if line >= 0}
        out = set(texts(net.bus, ALIASES)[~flags(net.bus, "in_service", True)])
        for name in TERMINALS:
            rows = zip(members.of[name].items(), flags(net[name], "in_service", True), strict=True)
            for (index, own), in_service in rows:
                switch = of_line.get(index) if name == "line" else None
                whole = [_OPEN] * (not in_service) if switch is None else [switch]
                for element in own:
                    for at, terminal in enumerate(element.terminals):
                        gates = whole + [_OPEN] * (terminal.bus in out)
                        if gates or (element.is_open and element not in self._gates):
                            self._gate(element, at).extend(gates)

    def _gate(self, element: Element, at: int) -> list[int]:
        return self._gates.setdefault(element, {}).setdefault(at, [])

    def _read_units(self, net: Net, name: str) -> Iterator[_Unit]:
        table, network = net[name], self._network
        at, blocks = bus_rows(net, table), network.block_at(bus_nodes(network, table.bus))
        columns = (
            np.where(flags(table, "in_service", True), blocks, -1).tolist(),
            generation(name, table).tolist(),
            numbers(table, "sn_mva").tolist(),
            (numbers(net.bus, "vn_kv")[at] / math.sqrt(3)).tolist(),
        )
        for index, own, *values in zip(
            table.index, self._at_bus[name].values(), *columns, strict=True
        ):
            for element in own:
                set_points = self._set_points.get(element.name.lower(), {})
                label = f"{name} {index}"
                yield _Unit(
                    element, label, set_points, network.units.by_label.get(label, -1), *values
                )

    def _read_others(self, net: Net) -> Iterator[tuple[tuple[str, str], Change]]:
        for name in ("load", "shunt"):
            table = net[name]
            rows = zip(
                self._at_bus[name].values(),
                flags(table, "in_service", True),
                power(name, table),
                strict=True,
            )
            for own, in_service, mva in rows:
                for element in own:
                    if not in_service:
                        yield (element.name, "on"), disabling(element)
                    elif name == "load" and not _is_near(1e3 * mva, element.kva):
                        set_points = self._set_points[element.name.lower()]
                        yield (element.name, "output"), setting(element, set_points, 1e3 * mva)


def _is_near(kva: complex, other: complex) -> bool:
    return cmath.isclose(kva, other, rel_tol=1e-6, abs_tol=1e-6)
