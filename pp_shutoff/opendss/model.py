"""A feeder as OpenDSS has read and solved it, ready to be turned into tables."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import Any, NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from pp_shutoff.doubts import doubt
from pp_shutoff.errors import InputError, listing
from pp_shutoff.feeder.circuit import (
    POWER_KINDS,
    WINDINGS,
    Element,
    amounts,
    as_array,
    kind_of,
    properties,
    read_elements,
)
from pp_shutoff.feeder.commands import quoted
from pp_shutoff.feeder.engine import PROTECTION, Engine, solve, to_snapshot
from pp_shutoff.feeder.tracing import Tracing
from pp_shutoff.grid.checks import MAX_BUSES
from pp_shutoff.grid.naming import ALIASES
from pp_shutoff.grid.phases import spelt

Row: TypeAlias = dict[str, Any]

SQRT3 = math.sqrt(3)

_BASE_MISFIT = 0.2  # a voltage base that is further from the windings' rating is a stray one
# These act in OpenDSS, and need no place in the net.
_ACTING = (
    "regcontrol capcontrol invcontrol expcontrol storagecontroller gendispatcher espvlcontrol "
    "energymeter monitor sensor"
)


class Device(NamedTuple):
    """A recloser, relay, SwtControl or fuse."""

    name: str
    element: str  # the one that it switches, in lower case
    terminal: int  # from 0
    amps: float  # a fuse's rating

    @property
    def kind(self) -> str:
        return kind_of(self.name)


class Model:
    def __init__(self, dss: Engine, source: object) -> None:
        """`dss` has run the script. It is left with every line closed."""
        self.dss, self.source = dss, source
        if not dss.Basic.NumCircuits():
            raise InputError(f"{source} defines no circuit. Give the master file.")
        dss.Text.Command("makebuslist")
        if (count := dss.Circuit.NumBuses()) > MAX_BUSES:
            raise InputError(f"{source} has {count:,} buses, and the limit is {MAX_BUSES:,}.")
        names = dss.Circuit.AllElementNames()
        self._require_known(names)
        self.devices = [self._device(n) for n in names if kind_of(n) in PROTECTION]
        to_snapshot(dss)
        if problem := solve(dss):
            raise InputError(f"{source} has no solution in OpenDSS as it stands. {problem}")
        self.elements = self._in_use(read_elements(dss))
        self.tracing = Tracing(self.elements.values())
        self.volts = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True))
        self.kv = self._nominal_voltages()  # to ground, by bus
        for line in self.of_kind("line"):
            if line.is_open or not all(all(terminal.closed) for terminal in line.terminals):
                for command in ("enable {}", "close {} 1", "close {} 2"):
                    dss.Text.Command(command.format(quoted(line.name)))
        dss.Text.Command("buildy")

    def of_kind(self, *kinds: str) -> list[Element]:
        return [element for element in self.elements.values() if element.kind in kinds]

    def row(self, elements: list[Element], bits: int | None = None) -> Row:
        """The columns that every table has."""
        hot = [node for element in elements for node in element.terminals[0].hot]
        return {
            "name": elements[0].own_name,
            ALIASES: "\n".join(element.name for element in elements),
            "phases": spelt(self.tracing.phases(hot) if bits is None else bits),
        }

    def admittance(self, element: Element) -> np.ndarray:
        """Its primitive matrix, by conductor, one terminal after the other."""
        self.dss.Circuit.SetActiveElement(element.name)
        flat = np.array(self.dss.CktElement.YPrim()).view(complex)
        return flat.reshape(math.isqrt(len(flat)), -1)

    def rated_pu(self, element: Element, at: int, kv: float) -> float:
        """The `kv` of a winding or a shunt, over the nominal voltage across it."""
        terminal = element.terminals[at]
        to_ground = kv / self.kv[terminal.bus]
        if element.phases > 1:
            return to_ground / SQRT3
        factors = (SQRT3, 2) if len(terminal.hot) > 1 else (1,)  # two phases, or two legs
        return min((to_ground / factor for factor in factors), key=lambda pu: abs(pu - 1))

    def leave_out(self, names: list[str], why: str) -> None:
        if names:
            doubt(self.source, f"{listing(names)} is left out of the net, since {why}.")

    def _require_known(self, names: list[str]) -> None:
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(
                f"{self.source}: {listing(twice)} is defined more than once, so no command could "
                "name it. Give each element a name of its own."
            )
        known = (*POWER_KINDS, *PROTECTION, *_ACTING.split())
        enabled = []
        for name in (name for name in names if kind_of(name) not in known):
            self.dss.Circuit.SetActiveElement(name)
            enabled += [name] * self.dss.CktElement.Enabled()
        self.leave_out(
            [n for n in enabled if kind_of(n) == "fault"], "it is a fault; OpenDSS keeps it"
        )
        if others := [name for name in enabled if kind_of(name) != "fault"]:
            raise InputError(
                f"{self.source}: {listing(others)} is of a kind that is not modelled, and may keep "
                "a line live. Disable it, or replace it by lines, loads and generators."
            )

    def _device(self, name: str) -> Device:
        element, terminal, state = properties(
            self.dss, name, "SwitchedObj", "SwitchedTerm", "State"
        )
        is_enabled, at = self.dss.CktElement.Enabled(), int(terminal)
        amps = amounts(self.dss, name, "RatedCurrent")[0] if kind_of(name) == "fuse" else math.nan
        if kind_of(name) == "swtcontrol" and is_enabled and state.lower() == "open":
            self.dss.Text.Command(f"open {quoted(element)} {at}")  # it would at the next solve
        if kind_of(name) == "fuse" and "open" in state.lower():
            doubt(
                self.source, f"{name} is open. If it has blown in a solve, check its RatedCurrent."
            )
        return Device(name, element.lower(), at - 1, amps)

    def _in_use(self, elements: dict[str, Element]) -> dict[str, Element]:
        """A plan may close a line or a transformer, and a control a capacitor."""

        def is_off(element: Element) -> bool:
            may_close = element.enabled and element.kind in (*WINDINGS, "capacitor")
            return element.is_open and not (may_close or element.kind == "line")

        def is_on_neutral(element: Element) -> bool:
            return not any(terminal.hot for terminal in element.terminals)

        off = [e for e in elements.values() if is_off(e)]
        self.leave_out([e.name for e in off], "it is disabled or open")
        neutral = [e for e in elements.values() if is_on_neutral(e) and e not in off]
        self.leave_out([e.name for e in neutral], "it is on no phase; OpenDSS keeps it")
        gone = {*off, *neutral}
        return {key: element for key, element in elements.items() if element not in gone}

    def _nominal_voltages(self) -> dict[str, float]:
        """One for all buses that lines join: OpenDSS's own base if that fits, and else the rating."""
        dss, zones = self.dss, nx.utils.UnionFind()
        for element in self.elements.values():
            for bus in element.buses:
                zones.union(bus, bus if element.kind in WINDINGS else element.buses[0])
        ratings = sorted(self._ratings(), key=lambda rating: rating[0], reverse=True)
        if not any(element.kind == "vsource" for element in self.elements.values()):
            raise InputError(f"{self.source} has no source that is on.")
        rated = {zones[bus]: kv for _, bus, kv in ratings}
        bases: defaultdict[str, Counter[float]] = defaultdict(Counter)
        for bus in self.tracing.fed_buses:
            dss.Circuit.SetActiveBus(bus)
            if abs(dss.Bus.kVBase() / rated[zones[bus]] - 1) < _BASE_MISFIT:
                bases[zones[bus]][dss.Bus.kVBase()] += 1
        chosen = rated | {zone: counts.most_common(1)[0][0] for zone, counts in bases.items()}
        return {bus: chosen.get(zones[bus], ratings[-1][2]) for bus in zones}

    def _ratings(self) -> list[tuple[int, str, float]]:
        """A rank, a bus, and its kV to ground. Sources count most, and then secondary windings."""
        found = []
        for element in self.of_kind("vsource", *WINDINGS):
            is_source = element.kind == "vsource"
            stated = properties(self.dss, element.name, "BasekV" if is_source else "kVs")[0]
            for at, (terminal, kv) in enumerate(
                zip(element.terminals, as_array(stated), strict=False)
            ):
                is_across = element.phases > 1 or len(terminal.hot) > 1
                two_legs = (element.phases == 1 and kv < 1) or (is_source and element.phases == 2)
                kv /= (2 if two_legs else SQRT3) if is_across else 1
                found.append((0 if is_source else 1 if at else 2, terminal.bus, kv))
        return found
