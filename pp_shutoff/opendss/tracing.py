"""Which phases of the source each node of a circuit is on.

A node's number does not tell. Both legs of a split-phase secondary are on the phase of their
transformer, and a line may roll its phases.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import reduce
from operator import or_
from typing import NamedTuple

import networkx as nx

from pp_shutoff.opendss.circuit import WINDINGS, Element, Node, is_hot


class Way(IntEnum):
    CLOSED = 0
    OPEN = 1  # as a whole, so that it may be closed
    BROKEN = 2  # one pole among closed ones, which no plan closes


class Link(NamedTuple):
    """Once all of `near` are fed, so are all of `far`."""

    near: list[Node]
    far: list[Node]
    way: Way


class Tracing:
    def __init__(self, elements: Iterable[Element]) -> None:
        self._links: defaultdict[Node, list[Link]] = defaultdict(list)
        self.bits: dict[Node, int] = {}  # as `net.phases` has them
        elements = list(elements)
        joining = (e for e in elements if e.is_branch or e.kind in ("line", *WINDINGS))
        for link in (link for element in joining for link in links(element)):
            for node in link.near:
                self._links[node].append(link)
        self.sources = [e for e in elements if e.kind == "vsource" and not e.is_open]
        self._spread([node for source in self.sources for node in _given(source)], Way.CLOSED)
        for unit in (e for e in elements if e.holds_voltage and not e.is_open):
            if self.bits.keys().isdisjoint(nodes := _given(unit)):
                self.sources.append(unit)  # of an island
                self._spread(nodes, Way.CLOSED)
        self.fed = frozenset(self.bits)  # as the feeder stands
        self.fed_buses = self._joined(elements, Way.CLOSED)
        self._spread(list(self.bits), Way.OPEN)
        self._feedable, self._feedable_buses = set(self.bits), self._joined(elements, Way.OPEN)
        self._spread(list(self.bits), Way.BROKEN)
        for node in (node for e in elements for t in e.terminals for node in t.hot):
            if node not in self.bits:
                self._spread([node], Way.BROKEN)

    def counts(self, node: Node) -> bool:
        """False for a phase that is dead when its area is live, such as behind an open pole."""
        if node[0] in self.fed_buses:
            return node in self.fed
        return node in self._feedable or node[0] not in self._feedable_buses

    def phases(self, nodes: Iterable[Node]) -> int:
        return reduce(or_, (self.bits[node] for node in nodes), 0)

    def _joined(self, elements: list[Element], most: Way) -> dict[str, int]:
        """The buses reached so far and those on their dead phases, ranked from the sources outward."""
        graph = nx.Graph()
        for element in (e for e in elements if e.is_branch and (e.enabled or most)):
            nx.add_path(graph, [t.bus for t in element.terminals if most or not t.is_open])
        fed = list(dict.fromkeys(bus for bus, _ in self.bits))
        graph.add_nodes_from(fed)
        beyond = [bus for layer in nx.bfs_layers(graph, fed) for bus in layer]
        return {bus: rank for rank, bus in enumerate(dict.fromkeys(fed + beyond))}

    def _spread(self, queue: list[Node], most: Way) -> None:
        for node in queue:
            self.bits.setdefault(node, 1 << node[1] - 1)
        for node in queue:
            for near, far, way in self._links[node]:
                if way <= most and all(n in self.bits for n in near):
                    new = [n for n in far if n not in self.bits]
                    self.bits |= dict.fromkeys(new, self.phases(near))
                    queue += new


def links(element: Element) -> Iterator[Link]:
    """Each way through a branch, in both directions."""
    first, *others = element.terminals
    for other in others:
        is_open = not element.enabled or first.is_open or other.is_open
        ways = [
            Way(is_open) if all(t.closed[k] or t.is_open for t in (first, other)) else Way.BROKEN
            for k in range(element.phases)
        ]
        if element.kind not in WINDINGS or element.phases > 1:
            pairs = [
                ([(first.bus, a)], [(other.bus, b)], way)
                for a, b, way in zip(first.nodes, other.nodes, ways, strict=False)
                if is_hot(a) and is_hot(b)
            ]
        elif len(others) == 1 and len(first.hot) == len(other.hot):
            pairs = [([a], [b], ways[0]) for a, b in zip(first.hot, other.hot, strict=True)]
        else:
            pairs = [(first.hot, other.hot, ways[0])]
        for near, far, way in pairs:
            yield Link(near, far, way)
            yield Link(far, near, way)


def _given(source: Element) -> list[Node]:
    """The nodes that a source holds. A single-phase one may stand between two."""
    terminal = source.terminals[0]
    closed = [*terminal.closed, *terminal.closed[-1:] * len(terminal.nodes)]
    poles = zip(terminal.nodes, closed, strict=False)
    return [(terminal.bus, node) for node, is_closed in poles if is_closed and is_hot(node)]
