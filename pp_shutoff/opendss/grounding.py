"""Where nothing is grounded. There a voltage to ground is chance, and customers get that between phases."""

import math
from collections.abc import Iterable

import networkx as nx

from pp_shutoff.opendss.circuit import WINDINGS, Element, as_array, properties
from pp_shutoff.opendss.engine import Engine
from pp_shutoff.opendss.tracing import Tracing


def ungrounded(dss: Engine, elements: Iterable[Element], tracing: Tracing) -> dict[str, float]:
    """By bus, the rated kV of the single-phase winding that feeds it, or else NaN.

    A zone is what wires join in the normal state. A dead one goes with the zones that can feed it.
    """
    elements, zones = list(elements), nx.utils.UnionFind()
    wires = [e for e in elements if e.is_branch and e.kind != "transformer"]
    for wire in wires:
        if not (wire.is_open and all(bus in tracing.fed_buses for bus in wire.buses)):
            zones.union(*wire.buses)
    earthed = {
        (terminal.bus, node)
        for element in elements
        if element.kind in ("line", "reactor")
        for terminal in element.terminals
        for node in terminal.nodes
    }
    grounded = {zones[source.buses[0]] for source in tracing.sources}
    across: dict[str, float] = {}
    for element in (e for e in elements if e.kind in WINDINGS and e.enabled):
        connections, kvs = properties(dss, element.name, "Conns", "kVs")
        windings = zip(element.terminals, connections.split(","), as_array(kvs), strict=False)
        for at, (terminal, connection, kv) in enumerate(windings):
            zone = zones[terminal.bus]
            is_earthed = 0 in terminal.nodes or (terminal.bus, terminal.nodes[-1]) in earthed
            is_earthed = is_earthed or (terminal.nodes[-1] > 3 and _has_earthing(dss, element, at))
            if element.phases == 1 and len(terminal.hot) == 2:
                across[zone] = kv if at else across.get(zone, math.nan)
            elif (element.phases == 1 or "delta" not in connection) and is_earthed:
                grounded.add(zone)
    buses = dict.fromkeys(bus for bus, _ in tracing.bits)
    return {bus: across.get(zones[bus], math.nan) for bus in buses if zones[bus] not in grounded}


def _has_earthing(dss: Engine, transformer: Element, at: int) -> bool:
    """A negative RNeut leaves the neutral of a winding open."""
    if transformer.kind != "transformer":
        return False
    dss.Transformers.Name(transformer.own_name)
    dss.Transformers.Wdg(at + 1)
    return bool(dss.Transformers.Rneut() >= 0)


def between_phases(kv_to_ground: float, rated_kv: float) -> float:
    """The nominal voltage between two nodes over that to ground: 2 for the legs of one winding."""
    is_legs = abs(rated_kv / kv_to_ground - 2) < abs(rated_kv / kv_to_ground - math.sqrt(3))
    return 2.0 if is_legs else math.sqrt(3)
