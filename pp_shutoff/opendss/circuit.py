"""The elements of a solved circuit, as plain values."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pp_shutoff.opendss.commands import quoted
from pp_shutoff.opendss.engine import NO_VOLTS, Engine

WINDINGS = ("transformer", "autotrans")
_WIRES = ("line", "reactor", "capacitor")
INJECTIONS = ("load", "generator", "pvsystem", "storage", "isource", "indmach012", "vccs")
_SETTABLE = ("generator", "pvsystem", "storage")
POWER_KINDS = ("vsource", *WINDINGS, *_WIRES, *INJECTIONS)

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
    scale: complex = 1 + 1j  # of a load: what its own kW, and its own kvar, are multiplied by
    holds_voltage: bool = False  # an inverter that forms the grid now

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


def is_enabled(dss: Engine, element: str) -> bool:
    dss.Circuit.SetActiveElement(element)
    return bool(dss.CktElement.Enabled())


def is_grid_forming(dss: Engine, element: str) -> bool:
    """Whether the files say that a unit can form the grid."""
    is_inverter = kind_of(element) in ("storage", "pvsystem")
    return is_inverter and properties(dss, element, "ControlMode")[0].upper() == "GFM"


def curve(dss: Engine, name: str, column: str) -> list[float]:
    """An array of an object that is no element of the circuit, such as "TCC_Curve.tlink"."""
    dss.Text.Command(f"? {quoted(f'{name}.{column}')}")
    return as_array(dss.Text.Result())


def amounts(dss: Engine, element: str, *names: str) -> list[float]:
    values = properties(dss, element, *names)
    return [float(value if value.strip("-") else "nan") for value in values]  # NaN reads "----"


def as_array(value: str) -> list[float]:
    """From a property such as "[4.16, 0.48, ]"."""
    return [float(word) for word in value.strip("[]").replace(",", " ").split()]


def read_terminals(dss: Engine, name: str) -> tuple[Terminal, ...]:
    """It leaves the element active."""
    dss.Circuit.SetActiveElement(name)
    active = dss.CktElement
    phases, conductors = active.NumPhases(), active.NumConductors()
    terminals = []
    for number, written in enumerate(active.BusNames(), 1):
        # `NodeOrder` fails on a disabled element.
        bus, *stated = written.lower().split(".")
        nodes = [*range(1, phases + 1), *[0] * conductors]
        nodes[: len(stated)] = [int(node) if node.isdigit() else 0 for node in stated]
        any_open = active.IsOpen(number, 0)
        closed = [not (any_open and active.IsOpen(number, k + 1)) for k in range(phases)]
        terminals.append(Terminal(bus, tuple(nodes[:conductors]), tuple(closed)))
    return tuple(terminals)


def _element(dss: Engine, name: str) -> Element:
    """Only after a `solve`: before it, OpenDSS crashes when it is asked for a power."""
    terminals, active, kind = read_terminals(dss, name), dss.CktElement, kind_of(name)
    enabled = active.Enabled()
    if kind == "load":
        kw, kvar = amounts(dss, name, "kW", "kvar")
        scale = _load_scale(dss, name)
        kva = complex(kw * scale.real, kvar * scale.imag)
        return Element(name, terminals, enabled, kva, scale)
    if not enabled or kind in ("line", *WINDINGS):
        return Element(name, terminals, enabled, 0j)
    kva = complex(np.array(active.Powers()).view(complex)[: active.NumConductors()].sum())
    holds = is_grid_forming(dss, name) and (
        kind == "pvsystem" or properties(dss, name, "State")[0] == "Discharging"
    )
    element = Element(name, terminals, enabled, kva, holds_voltage=holds)
    has_voltage = kind not in _SETTABLE or max(active.VoltagesMagAng()[::2]) > NO_VOLTS
    return element if has_voltage else as_set(dss, element)


def as_set(dss: Engine, unit: Element) -> Element:
    """A unit without a voltage, with the output that it will give once it has one."""
    kva = 0j
    if unit.kind == "generator":
        is_fixed = properties(dss, unit.name, "Status")[0].lower() == "fixed"
        kva = complex(*amounts(dss, unit.name, "kW", "kvar"))
        kva *= 1 if is_fixed else dss.Solution.GenMult()
    elif unit.kind == "pvsystem":
        dss.PVsystems.Name(unit.own_name)
        kva = complex(dss.PVsystems.kW(), dss.PVsystems.kvar())
    elif unit.kind == "storage":
        kva = complex(*amounts(dss, unit.name, "kW", "kvar"))
    return replace(unit, enabled=True, kva=-kva)


def _load_scale(dss: Engine, load: str) -> complex:
    """LoadMult times the growth up to the year. The models 6 and 7 keep their kvar whatever those are."""
    status, model, shape = properties(dss, load, "Status", "Model", "Growth")
    factor = dss.Solution.LoadMult() if status.lower() == "variable" else 1.0
    if (year := dss.Solution.Year()) and shape:
        years, rates = (curve(dss, f"growthshape.{shape}", column) for column in ("Year", "Mult"))
        passed = np.arange(round(years[0]), year) if years else np.zeros(0)
        factor *= np.prod(np.take(rates, np.searchsorted(years, passed, "right") - 1))
    elif year:
        factor *= (1 + dss.Solution.PctGrowth() / 100) ** (year - 1)
    return complex(factor, 1 if model in ("6", "7") else factor)
