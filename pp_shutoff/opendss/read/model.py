"""A feeder as OpenDSS has read and solved it, ready to be turned into tables."""

import math
from collections import Counter, defaultdict
from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from pp_shutoff.errors import InputError, listing
from pp_shutoff.net.naming import ALIASES
from pp_shutoff.net.phases import spelt
from pp_shutoff.opendss.circuit import WINDINGS, Element, as_array, properties
from pp_shutoff.opendss.commands import quoted
from pp_shutoff.opendss.devices import rated_amps
from pp_shutoff.opendss.engine import NO_VOLTS, Engine, run
from pp_shutoff.opendss.read.line_types import LineTypes
from pp_shutoff.opendss.survey import Survey
from pp_shutoff.opendss.tracing import Tracing
from pp_shutoff.support.doubts import doubt

Row: TypeAlias = dict[str, Any]

SQRT3 = math.sqrt(3)

_WHOLE_MATRIX = 2
_BASE_MISFIT = 0.2  # a voltage base that is further from the windings' rating is a stray one


class Model:
    def __init__(self, dss: Engine, survey: Survey, line_types: LineTypes, source: object) -> None:
        """`dss` has run the survey's script. It is left with every line closed."""
        self.dss, self.source, self.field = dss, source, survey.field
        self.forming = survey.forming
        self.ungrounded, self.line_type = survey.ungrounded, line_types.of
        # The opening disables the devices.
        self.amps = {device: rated_amps(dss, device) for device in self.field.devices}
        for command in (*survey.recipe.opening, "makebuslist"):
            run(dss, command)
        self._phasors, self._bases = survey.phasors, survey.bases
        self.elements = self._in_use(survey.elements)
        self.tracing = Tracing(self.elements.values())
        self.kv = self._nominal_voltages()  # to ground, by bus
        for line in self.of_kind("line"):
            if line.is_open or not all(all(terminal.closed) for terminal in line.terminals):
                for command in ("enable {}", "close {} 1", "close {} 2"):
                    dss.Text.Command(command.format(quoted(line.name)))
        dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)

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

    def vm_pu(self, element: Element) -> float:
        """The mean voltage at its first terminal."""
        bus, hot = element.buses[0], element.terminals[0].hot
        volts = np.array([self._phasors.get(f"{bus}.{node}", 0) for _, node in hot] or [0])
        if bus in self.ungrounded and len(hot) > 1:
            volts = (volts - np.roll(volts, 1)) / SQRT3
        return float(np.abs(volts).mean()) / (1e3 * self.kv[bus])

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
            doubt(
                self.source, f"{listing(names)} is left out of the net, since {why}.", names=names
            )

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
        self._require_no_phase([e for e in neutral if e.is_branch])
        self.leave_out([e.name for e in neutral], "it is on no phase; OpenDSS keeps it")
        gone = {*off, *neutral}
        return {key: element for key, element in elements.items() if element not in gone}

    def _require_no_phase(self, neutrals: list[Element]) -> None:
        """Nodes above 3 count as neutrals. One with half the voltage of a phase is none."""
        phases = [abs(v) for node, v in self._phasors.items() if node.endswith((".1", ".2", ".3"))]
        least = min((volts for volts in phases if volts > NO_VOLTS), default=math.inf) / 2
        for wire in neutrals:
            bus, nodes, _ = wire.terminals[0]
            own = [abs(self._phasors.get(f"{bus}.{node}", 0)) for node in (1, 2, 3)]
            if max(abs(self._phasors.get(f"{bus}.{n}", 0)) for n in nodes) > max(
                least, max(own) / 2
            ):
                raise InputError(
                    f"{wire.name} carries a phase on a node above 3. Use the nodes 1 to 3."
                )

    def _nominal_voltages(self) -> dict[str, float]:
        """One for all buses that lines join: OpenDSS's own base if that fits, and else the rating."""
        zones = nx.utils.UnionFind()
        for element in self.elements.values():
            for bus in element.buses:
                zones.union(bus, bus if element.kind in WINDINGS else element.buses[0])
        ratings = sorted(self._ratings(), key=lambda rating: rating[0], reverse=True)
        rated = {zones[bus]: kv for _, bus, kv in ratings}
        bases: defaultdict[str, Counter[float]] = defaultdict(Counter)
        for bus in self.tracing.fed_buses:
            if abs((base := self._bases.get(bus, 0)) / rated[zones[bus]] - 1) < _BASE_MISFIT:
                bases[zones[bus]][base] += 1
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
