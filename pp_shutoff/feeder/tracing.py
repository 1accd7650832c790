"""Which phases of the source each node of a circuit is on.

A node's number does not tell. Both legs of a split-phase secondary are on the phase of their
transformer, and a line may roll its phases.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import or_
from typing import NamedTuple

from pp_shutoff.feeder.circuit import WINDINGS, Element, Node, is_hot


class Link(NamedTuple):
    """Once all of `near` are fed, so are all of `far`."""

    near: list[Node]
    far: list[Node]
    conducts: bool


class Tracing:
    def __init__(self, elements: Iterable[Element]) -> None:
        self._links: defaultdict[Node, list[Link]] = defaultdict(list)
        self.bits: dict[Node, int] = {}  # as `grid.phases` has them
        elements = list(elements)
        joining = (e for e in elements if e.is_branch or e.kind in ("line", *WINDINGS))
        for link in (link for element in joining for link in links(element)):
            for node in link.near:
                self._links[node].append(link)
        sources = [e for e in elements if e.kind == "vsource" and not e.is_open]
        self._spread([node for source in sources for node in source.terminals[0].hot], False)
        self.fed = frozenset(self.bits)  # as the feeder stands
        self.fed_buses: dict[str, int] = {}  # each with its rank: the nearest to a source first
        for bus, _ in self.bits:
            self.fed_buses.setdefault(bus, len(self.fed_buses))
        self._spread(list(self.bits), True)
        for node in (node for e in elements for t in e.terminals for node in t.hot):
            if node not in self.bits:
                self._spread([node], True)

    def counts(self, node: Node) -> bool:
        """False for a phase that is dead on a live bus, such as behind a wider switch than its line."""
        return node in self.fed or node[0] not in self.fed_buses

    def phases(self, nodes: Iterable[Node]) -> int:
        return reduce(or_, (self.bits[node] for node in nodes), 0)

    def _spread(self, queue: list[Node], across_open: bool) -> None:
        for node in queue:
            self.bits.setdefault(node, 1 << node[1] - 1)
        for node in queue:
            for near, far, conducts in self._links[node]:
                if (conducts or across_open) and all(n in self.bits for n in near):
                    new = [n for n in far if n not in self.bits]
                    self.bits |= dict.fromkeys(new, self.phases(near))
                    queue += new


def links(element: Element) -> Iterator[Link]:
    """Each way through a branch, in both directions."""
    first, *others = element.terminals
    for other in others:
        closed = [
            element.enabled and a and b for a, b in zip(first.closed, other.closed, strict=True)
        ]
        if element.kind not in WINDINGS or element.phases > 1:
            pairs = [
                ([(first.bus, a)], [(other.bus, b)], conducts)
                for a, b, conducts in zip(first.nodes, other.nodes, closed, strict=False)
                if is_hot(a) and is_hot(b)
            ]
        elif len(others) == 1 and len(first.hot) == len(other.hot):
            pairs = [([a], [b], closed[0]) for a, b in zip(first.hot, other.hot, strict=True)]
        else:
            pairs = [(first.hot, other.hot, closed[0])]
        for near, far, conducts in pairs:
            yield Link(near, far, conducts)
            yield Link(far, near, conducts)
