"""A state of the net as OpenDSS commands. The judge runs the same ones that `plan.dss` holds."""

from __future__ import annotations

import cmath
import math
import re
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pp_shutoff.errors import InputError
from pp_shutoff.feeder.circuit import Element
from pp_shutoff.feeder.commands import quoted
from pp_shutoff.feeder.session import Change, Changes, Session
from pp_shutoff.feeder.stored import elements_of
from pp_shutoff.grid.data import Grid, of_live
from pp_shutoff.grid.demand import power
from pp_shutoff.grid.naming import ALIASES
from pp_shutoff.grid.tables import (
    SWITCHED_TABLES,
    TERMINALS,
    Array,
    Net,
    bus_rows,
    flags,
    numbers,
    texts,
)
from pp_shutoff.powerflow.interface import OperatingPoint

ISLAND_SOURCE = "shutoff_"  # begins the name of the Vsource that stands for a root

_UNRATED_MVA = 1e4
_SOURCE_KV = {1: 1.0, 2: 2.0, 3: math.sqrt(3)}  # a Vsource's basekv, over its volts to ground
_OPEN, _CLOSED = -1, -2  # in place of a switch, for what no plan moves


class _Unit(NamedTuple):
    """A row of `sgen` or `storage`. Generation is positive."""

    element: Element
    set_points: dict[str, str]  # as the master file leaves them
    unit: int  # of the grid, or -1
    block: int  # -1 if it is out of service
    mva: complex
    rating: float
    kv: float  # to ground


class Commands:
    def __init__(self, net: Net, grid: Grid, session: Session) -> None:
        self._grid, self._elements = grid, session.elements
        # By element and terminal, the switches that must all be closed.
        self._gates: dict[Element, dict[int, list[int]]] = {}
        self._read_branches(net)
        self._units = [
            *self._read_units(net, "sgen", session),
            *self._read_units(net, "storage", session),
        ]
        self._fixed = dict(self._read_others(net, session))
        unit_of = {label: unit for unit, label in enumerate(grid.units.labels)}
        self._substations = [
            (element, unit_of.get(f"ext_grid {index}", -1))
            for index, own in zip(net.ext_grid.index, self.of_rows(net, "ext_grid"), strict=True)
            for element in own
        ]

    def __call__(self, point: OperatingPoint, positions: Array) -> Changes:
        """How a state differs from the master file's. `positions` has each switch, live or dead."""
        changes, closed = dict(self._fixed), [*positions.tolist(), True, False]
        for element, gates in self._gates.items():
            wanted = {at: all(closed[s] for s in switches) for at, switches in gates.items()}
            if change := _switching(element, wanted):
                changes[element.name, "position"] = change
        is_root = [*point.topology.root.tolist(), False]
        for element, unit in self._substations:
            if not is_root[unit]:
                changes[element.name, "on"] = _disabling(element)
        live = of_live(point.topology.live, np.array([u.block for u in self._units], dtype=int))
        for own, runs in zip(self._units, live.tolist(), strict=True):
            element, unit, mva = own.element, own.unit, own.mva
            if unit >= 0:
                runs, mva = point.running[unit], complex(*point.dispatch.output[:, unit])
            if is_root[unit]:
                changes[element.name, "root"] = _as_source(own, point.dispatch.setpoint[unit])
            if is_root[unit] or not runs:
                changes[element.name, "on"] = _disabling(element)
            elif not _is_near(1e3 * mva, -element.kva):
                changes[element.name, "output"] = _setting(element, own.set_points, 1e3 * mva)
        return changes

    def sources(self, unit: int) -> list[str]:
        """The Vsources that stand for a root."""
        local = [source_name(own.element) for own in self._units if own.unit == unit]
        return local or [element.name for element, own in self._substations if own == unit]

    def of_rows(self, net: Net, name: str) -> list[list[Element]]:
        rows = elements_of(net[name])
        if name != "switch" and (lost := {k for own in rows for k in own} - self._elements.keys()):
            raise InputError(f"{name}.opendss names {min(lost)!r}, which is not in the feeder.")
        return [[self._elements[key] for key in own if key in self._elements] for own in rows]

    def terminals(self, net: Net) -> dict[int, list[tuple[Element, int]]]:
        """For each row of `net.switch`, the terminals that it opens."""
        members = {
            kind: dict(zip(net[name].index, self.of_rows(net, name), strict=True))
            for kind, name in SWITCHED_TABLES.items()
        }
        switch, found = net.switch, {}
        buses = texts(net.bus, ALIASES)[bus_rows(net, switch)]
        rows = zip(
            switch.index, switch.et, switch.element, buses, self.of_rows(net, "switch"), strict=True
        )
        for index, kind, row, bus, own in rows:
            found[index] = [
                (element, at)
                for element in (members[kind][row] if kind in members else own)
                for at, terminal in enumerate(element.terminals)
                if terminal.bus == bus
            ]
            if not found[index]:
                raise InputError(
                    f"switch {index} is at no terminal of the OpenDSS feeder. Drop it."
                )
        return found

    def _read_branches(self, net: Net) -> None:
        switches = self._grid.switches
        of_device = {device: s for s, own in enumerate(switches.devices) for device in own}
        stands = np.where(flags(net.switch, "closed", True), _CLOSED, _OPEN).tolist()
        for (device, terminals), fixed in zip(self.terminals(net).items(), stands, strict=True):
            for element, at in terminals:
                self._gate(element, at).append(of_device.get(device, fixed))
        of_line = {line: s for s, line in enumerate(switches.line.tolist()) if line >= 0}
        out = set(texts(net.bus, ALIASES)[~flags(net.bus, "in_service", True)])
        for name in TERMINALS:
            table = net[name]
            rows = zip(
                table.index, flags(table, "in_service", True), self.of_rows(net, name), strict=True
            )
            for index, in_service, own in rows:
                switch = of_line.get(index) if name == "line" else None
                whole = [_OPEN] * (not in_service) if switch is None else [switch]
                for element in own:
                    for at, terminal in enumerate(element.terminals):
                        gates = whole + [_OPEN] * (terminal.bus in out)
                        if gates or (element.is_open and element not in self._gates):
                            self._gate(element, at).extend(gates)

    def _gate(self, element: Element, at: int) -> list[int]:
        return self._gates.setdefault(element, {}).setdefault(at, [])

    def _read_units(self, net: Net, name: str, session: Session) -> Iterator[_Unit]:
        table, grid = net[name], self._grid
        unit_of = {label: unit for unit, label in enumerate(grid.units.labels)}
        at = bus_rows(net, table)
        columns = (
            np.where(flags(table, "in_service", True), grid.bus_block[at], -1).tolist(),
            (power(name, table) * (-1 if name == "storage" else 1)).tolist(),
            numbers(table, "sn_mva").tolist(),
            (numbers(net.bus, "vn_kv")[at] / math.sqrt(3)).tolist(),
        )
        for index, own, *values in zip(table.index, self.of_rows(net, name), *columns, strict=True):
            for element in own:
                set_points = session.set_points.get(element.name.lower(), {})
                yield _Unit(element, set_points, unit_of.get(f"{name} {index}", -1), *values)

    def _read_others(self, net: Net, session: Session) -> Iterator[tuple[tuple[str, str], Change]]:
        for name in ("load", "shunt"):
            table = net[name]
            rows = zip(
                self.of_rows(net, name),
                flags(table, "in_service", True),
                power(name, table),
                strict=True,
            )
            for own, in_service, mva in rows:
                for element in own:
                    if not in_service:
                        yield (element.name, "on"), _disabling(element)
                    elif name == "load" and not _is_near(1e3 * mva, element.kva):
                        set_points = session.set_points[element.name.lower()]
                        yield (element.name, "output"), _setting(element, set_points, 1e3 * mva)


def source_name(element: Element) -> str:
    """Of plain letters, and yet its own."""
    plain = re.sub(r"[^a-z0-9_-]", "_", element.own_name)
    mark = f"_{zlib.crc32(element.own_name.encode()):x}" * (plain != element.own_name)
    return f"Vsource.{ISLAND_SOURCE}{element.kind}_{plain}{mark}"


def _switching(element: Element, wanted: dict[int, bool]) -> Change | None:
    """A branch is closed only once it is enabled, and closed at every terminal."""
    name, terminals = quoted(element.name), element.terminals
    closes_all = all(wanted.values())
    if closes_all and not element.is_open:
        return None
    if closes_all:
        wanted = dict.fromkeys(range(len(terminals)), True)
    elif not element.enabled:
        return None
    do, undo = ([], []) if element.enabled else ([f"enable {name}"], [f"disable {name}"])
    for at, closes in sorted(wanted.items()):
        terminal, place = terminals[at], f"{name} {at + 1}"
        poles = [f" {k}" for k, closed in enumerate(terminal.closed, 1) if closed]
        if closes and terminal.is_open:
            do, undo = [*do, f"close {place}"], [f"open {place}", *undo]
        elif closes_all and all(terminal.closed):  # whatever a later file may have opened
            do.append(f"close {place}")
        elif not closes and not terminal.is_open:
            do.append(f"open {place}")
            undo += [f"close {place}{pole}" for pole in ([""] if all(terminal.closed) else poles)]
    return Change(tuple(do), tuple(undo)) if do else None


def _disabling(element: Element) -> Change:
    name = quoted(element.name)
    return Change((f"disable {name}",), (f"enable {name}",))


def _as_source(own: _Unit, vm_pu: float) -> Change:
    """`baseMVA` carries the rating."""
    terminal, name = own.element.terminals[0], source_name(own.element)
    nodes = [str(node) for _, node in terminal.hot]
    rating = own.rating if own.rating > 0 else _UNRATED_MVA
    command = (
        f"new {name} bus1={quoted('.'.join([terminal.bus, *nodes]))} phases={len(nodes)} "
        f"basekv={own.kv * _SOURCE_KV[len(nodes)]:.6g} pu={vm_pu:.6g} baseMVA={rating:.6g} "
        "MVAsc3=1e4 MVAsc1=1e4"
    )
    return Change((command,), (f"disable {name}",))


def _setting(element: Element, was: dict[str, str], kva: complex) -> Change:
    """`kva` is drawn by a load, and given by a unit."""
    kw, kvar, name = kva.real + 0.0, kva.imag + 0.0, quoted(element.name)
    if not was:
        raise InputError(
            f"The output of {element.name} cannot be set in OpenDSS. Leave it as read."
        )
    if element.kind == "load":  # its own values are before LoadMult
        stated = abs(complex(float(was["kW"]), float(was["kvar"])))
        factor = stated / abs(element.kva) if element.kva else 1
        values = f"kW={kw * factor:.7g} kvar={kvar * factor:.7g}"
    elif element.kind == "pvsystem":
        values = f"{_sunshine(kw, -element.kva.real, was)} kvar={kvar:.7g}"
    elif element.kind == "storage" and not kw:
        values = f"State=Idling kvar={kvar:.7g}"
    else:
        values = f"kW={kw:.7g} kvar={kvar:.7g}"
    before = " ".join(f"{key}={value}" for key, value in was.items())
    return Change((f"edit {name} {values}",), (f"edit {name} {before}",))


def _sunshine(kw: float, kw_as_read: float, was: dict[str, str]) -> str:
    """Less output is a curtailment, since less sun might cut the inverter out. More takes more sun."""
    peak, sun = float(was["Pmpp"]), float(was["Irradiance"])
    if kw > kw_as_read:
        sun = max(sun, kw / peak) if kw_as_read < 1e-3 * peak else sun * kw / kw_as_read
    return f"Irradiance={sun:.7g} %Pmpp={100 * kw / peak:.7g}"


def _is_near(kva: complex, other: complex) -> bool:
    return cmath.isclose(kva, other, rel_tol=1e-6, abs_tol=1e-6)
