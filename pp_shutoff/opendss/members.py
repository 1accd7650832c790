"""The OpenDSS elements that the rows of a net stand for."""

from collections.abc import Iterable, Iterator

import numpy as np

from pp_shutoff.errors import InputError
from pp_shutoff.net.naming import ALIASES
from pp_shutoff.net.tables import (
    LOCAL_TABLES,
    SWITCHED_TABLES,
    TERMINALS,
    Net,
    bus_rows,
    texts,
)
from pp_shutoff.network import Network
from pp_shutoff.opendss.circuit import Element
from pp_shutoff.opendss.stored import elements_of
from pp_shutoff.support import Array

Terminals = list[tuple[Element, int]]


class Members:
    def __init__(self, net: Net, elements: dict[str, Element]) -> None:
        self.of: dict[str, dict[int, list[Element]]] = {}  # by table and index
        for name in (*TERMINALS, "switch", *LOCAL_TABLES, "load", "shunt", "ext_grid"):
            rows = elements_of(net[name])
            if name != "switch" and (lost := {k for own in rows for k in own} - elements.keys()):
                raise InputError(f"{name}.opendss names {min(lost)!r}, which is not in the feeder.")
            found = ([elements[key] for key in own if key in elements] for own in rows)
            self.of[name] = dict(zip(net[name].index, found, strict=True))
        self.terminals = dict(self._terminals(net))  # that each switch opens

    def _terminals(self, net: Net) -> Iterator[tuple[int, Terminals]]:
        switch = net.switch
        buses = texts(net.bus, ALIASES)[bus_rows(net, switch)]
        rows = zip(switch.index, switch.et, switch.element, buses, strict=True)
        for index, kind, row, bus in rows:
            table, row = (SWITCHED_TABLES[kind], row) if kind != "b" else ("switch", index)
            found = [
                (element, at)
                for element in self.of[table][row]
                for at, terminal in enumerate(element.terminals)
                if terminal.bus == bus
            ]
            if not found:
                raise InputError(
                    f"switch {index} is at no terminal of the OpenDSS feeder. Drop it."
                )
            yield index, found


def bus_nodes(network: Network, buses: Iterable[int]) -> Array:
    """-1 for a bus that is out of service."""
    return np.append(network.bus_node, -1)[network.buses.get_indexer(buses)]
