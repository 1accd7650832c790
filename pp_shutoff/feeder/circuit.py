"""The elements of a solved circuit, as plain values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_shutoff.feeder.engine import Engine

WINDINGS = ("transformer", "autotrans")
_WIRES = ("line", "reactor", "capacitor")
_INJECTIONS = ("load", "generator", "pvsystem", "storage", "isource", "indmach012", "vccs")
POWER_KINDS = ("vsource", *WINDINGS, *_WIRES, *_INJECTIONS)

Node = tuple[str, int]  # a bus, and a number. 0 is the ground, and 4 or more a neutral.


class Terminal(NamedTuple):
    bus: str
    nodes: tuple[int, ...]  # by conductor
    closed: tuple[bool, ...]  # by phase

    @property
    def hot(self) -> list[Node]:
        return [(self.bus, node) for node in self.nodes if is_hot(node)]

    @property
    def is_open(self) -> bool:
        return not any(self.closed)


@dataclass(frozen=True, eq=False)
class Element:
    name: str  # with its class, such as "Line.sw1"
    terminals: tuple[Terminal, ...]
    enabled: bool
    kva: complex  # what a load is to draw; what a unit or a shunt does draw

    @property
    def kind(self) -> str:
        return kind_of(self.name)

    @property
    def own_name(self) -> str:
        return self.name.partition(".")[2]

    @property
    def phases(self) -> int:
        return len(self.terminals[0].closed)

    @property
    def buses(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(terminal.bus for terminal in self.terminals))

    @property
    def is_branch(self) -> bool:
        return self.kind in (*WINDINGS, *_WIRES) and len(self.buses) > 1

    @property
    def is_open(self) -> bool:
        return not self.enabled or any(terminal.is_open for terminal in self.terminals)


def kind_of(name: str) -> str:
    """Such as "line" for "Line.sw1"."""
    return name.partition(".")[0].lower()


def is_hot(node: int) -> bool:
    return 1 <= node <= 3


def read_elements(dss: Engine) -> dict[str, Element]:
    """Those that carry power, by their names in lower case. OpenDSS's iterators skip disabled ones."""
    names = (n for n in dss.Circuit.AllElementNames() if kind_of(n) in POWER_KINDS)
    return {name.lower(): _element(dss, name) for name in names}


def properties(dss: Engine, element: str, *names: str) -> list[str]:
    dss.Circuit.SetActiveElement(element)
    return [dss.Properties.Value(name) for name in names]


def amounts(dss: Engine, element: str, *names: str) -> list[float]:
    values = properties(dss, element, *names)
    return [float(value if value.strip("-") else "nan") for value in values]  # NaN reads "----"


def as_array(value: str) -> list[float]:
    """From a property such as "[4.16, 0.48, ]"."""
    return [float(word) for word in value.strip("[]").replace(",", " ").split()]


def _element(dss: Engine, name: str) -> Element:
    dss.Circuit.SetActiveElement(name)
    active, kind = dss.CktElement, kind_of(name)
    phases, conductors, enabled = active.NumPhases(), active.NumConductors(), active.Enabled()
    terminals = []
    for number, written in enumerate(active.BusNames(), 1):
        # `NodeOrder` fails on a disabled element.
        bus, *stated = written.lower().split(".")
        nodes = [*range(1, phases + 1), *[0] * conductors]
        nodes[: len(stated)] = [int(node) if node.isdigit() else 0 for node in stated]
        any_open = active.IsOpen(number, 0)
        closed = [not (any_open and active.IsOpen(number, k + 1)) for k in range(phases)]
        terminals.append(Terminal(bus, tuple(nodes[:conductors]), tuple(closed)))
    kva = 0j
    if kind == "load":
        kw, kvar = amounts(dss, name, "kW", "kvar")
        is_fixed = dss.Properties.Value("Status").lower() != "variable"
        kva = complex(kw, kvar) * (1 if is_fixed else dss.Solution.LoadMult())
    elif enabled and kind not in ("line", *WINDINGS):
        kva = complex(np.array(active.Powers()).view(complex)[:conductors].sum())
    return Element(name, tuple(terminals), enabled, kva)
