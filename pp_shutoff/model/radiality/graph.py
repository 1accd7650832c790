"""What a radiality formulation works on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from pp_shutoff.mip import Term
from pp_shutoff.network.graphs import Edges


@dataclass(frozen=True)
class SwitchGraph:
    """A graph and the binary terms that describe its state."""

    live: Mapping[Any, Term]  # by node
    switches: Edges
    closed: Mapping[Any, Term]  # by switch
    root: Mapping[Any, Term]  # for the nodes that can be a root
    lines: Edges = field(default_factory=dict)  # edges without a switch
    always_roots: frozenset[Hashable] = frozenset()  # known never to have a parent
    barred: frozenset[tuple[Hashable, int]] = frozenset()  # a switch, and an end that may not feed

    def abstracted(self) -> SwitchGraph:
        """The same graph with each load block as one node, named after its first."""
        if not self.lines:
            return self
        joined = nx.utils.UnionFind(self.live)
        for ends in self.lines.values():
            joined.union(*ends)
        first: dict[Hashable, Hashable] = {}
        block = {node: first.setdefault(joined[node], node) for node in self.live}
        root: defaultdict[Hashable, Term] = defaultdict(int)
        for node, term in self.root.items():
            root[block[node]] += term
        return SwitchGraph(
            live={node: self.live[node] for node in first.values()},
            switches={key: (block[a], block[b]) for key, (a, b) in self.switches.items()},
            closed=self.closed,
            root=dict(root),
        )
