"""Graph routines on edge arrays. Parallel edges and self-loops count as loops."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pp_shutoff.support import Array
from pp_shutoff.support.remembered import remembered_if_small

Edges = Mapping[Any, tuple[Any, Any]]


class Chain(NamedTuple):
    """A run of edges between two junctions."""

    start: Hashable
    end: Hashable
    edges: list[Any]


@remembered_if_small
def components(count: int, ends: Array) -> Array:
    """A label for each of `count` nodes, numbered in the order of their first nodes."""
    # Built as rows, since SciPy's conversion takes longer than its search. So it checks no index.
    assert ((ends >= 0) & (ends < count)).all()
    starts = np.append(0, np.bincount(ends[:, 0], minlength=count).cumsum()).astype(np.int32)
    others = ends[ends[:, 0].argsort(), 1].astype(np.int32)
    graph = csr_array((np.ones(len(ends)), others, starts), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def reached(count: int, arcs: Array, starts: Array) -> Array:
    """Marks the nodes to which some arcs lead from `starts`."""
    arcs = np.vstack([arcs, np.column_stack([np.full(len(starts), count), starts])])
    graph = csr_array((np.ones(len(arcs)), tuple(arcs.T.astype(np.int32))), (count + 1, count + 1))
    return np.isin(np.arange(count), breadth_first_order(graph, count, return_predecessors=False))


class Regions:
    """Breadth-first search on one graph, many times and with other edges open each time."""

    def __init__(self, count: int, ends: Array) -> None:
        order = np.argsort(ends.ravel(), kind="stable")
        self._edge, self._near, self._far = order // 2, ends.ravel()[order], ends.ravel()[order ^ 1]
        self._first = np.searchsorted(self._near, np.arange(count + 1))

    def __call__(self, starts: Array | list[int], crossed: Array) -> Array:
        """The nodes that the edges marked in `crossed` join to `starts`, the nearest first."""
        source = len(self._first) - 1
        heads = np.append(np.where(crossed[self._edge], self._far, self._near), starts)
        rows = heads.astype(np.int32), np.append(self._first, len(heads)).astype(np.int32)
        graph = csr_array((np.ones(len(heads)), *rows), shape=(source + 1, source + 1))
        return breadth_first_order(graph, source, return_predecessors=False)[1:].astype(np.int64)


def groups(labels: Array, count: int) -> list[list[int]]:
    """The positions that bear each label. Negative labels belong to no group."""
    members: list[list[int]] = [[] for _ in range(count)]
    for position, label in enumerate(labels.tolist()):
        if label >= 0:
            members[label].append(position)
    return members


def neighbours(edges: Edges) -> defaultdict[Any, dict[Any, Any]]:
    """For each node, the node at the far end of each of its edges."""
    around: defaultdict[Any, dict[Any, Any]] = defaultdict(dict)
    for edge, (a, b) in edges.items():
        around[a][edge], around[b][edge] = b, a
    return around


def lateral_order(edges: Edges, removable: Callable[[Any], bool]) -> list[tuple[Any, Any, Any]]:
    """Take off removable tips until none is left. Each step is (tip, its neighbour, the edge)."""
    around, order = neighbours(edges), []
    tips = list(around)
    while tips:
        node = tips.pop()
        if len(around[node]) == 1 and node not in around[node].values() and removable(node):
            edge, other = around[node].popitem()
            del around[other][edge]
            order.append((node, other, edge))
            tips.append(other)
    return order


def without_laterals(edges: Edges) -> dict[Any, tuple[Any, Any]]:
    """The edges that lie on loops or between them."""
    laterals = {edge for _, _, edge in lateral_order(edges, lambda node: True)}
    return {edge: ends for edge, ends in edges.items() if edge not in laterals}


def on_loops(edges: Edges) -> list[Any]:
    """The edges that lie on a loop."""
    looped = without_laterals(edges)
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(list(looped.values())))))
    return [edge for edge, ends in looped.items() if frozenset(ends) not in bridges]


def numbered(ends: Array) -> dict[int, tuple[int, int]]:
    return {edge: (a, b) for edge, (a, b) in enumerate(ends.tolist())}


def chains(edges: Edges) -> list[Chain]:
    """The looped part of a graph, with each run of two-edged nodes as one chain."""
    edges = without_laterals(edges)
    around, unused = neighbours(edges), set(edges)
    junctions = {n for n, near in around.items() if len(near) != 2 or n in near.values()}
    found = []
    for start in sorted(around, key=lambda node: node not in junctions):
        for edge, node in around[start].items():
            if edge not in unused:
                continue
            run = [edge]
            while node != start and node not in junctions:
                edge, node = next(step for step in around[node].items() if step[0] != run[-1])
                run.append(edge)
            unused.difference_update(run)
            found.append(Chain(start, node, run))
    return found


def short_loops(runs: list[Chain], longest: int, most_steps: int) -> list[list[Chain]] | None:
    """The simple cycles of at most `longest` chains, or None if finding them takes more steps.

    networkx's bounded search takes quadratic time on a large graph, and cannot be stopped.
    """
    around, loops = neighbours({n: run[:2] for n, run in enumerate(runs)}), []
    for start in list(around):
        stack = [([start], list[int]())]
        while stack:
            nodes, used = stack.pop()
            if (most_steps := most_steps - 1) < 0:
                return None
            for edge, other in around[nodes[-1]].items():
                if other == start and (not used or edge > used[0]):
                    loops.append([runs[number] for number in (*used, edge)])
                elif other in around and other not in nodes and len(nodes) < longest:
                    stack.append(([*nodes, other], [*used, edge]))
        del around[start]
    return loops


def _loops_of_chains(runs: list[Chain]) -> Iterator[list[Chain]]:
    # Numbered nodes keep the order the same from run to run, whatever the names hash to.
    number: defaultdict[Hashable, int] = defaultdict(lambda: -1 - len(number))
    graph = nx.Graph()
    for position, run in enumerate(runs):
        if run.start == run.end:
            yield [run]
        else:
            graph.add_edges_from([(number[run.start], position), (position, number[run.end])])
    for cycle in nx.simple_cycles(graph):
        yield [runs[node] for node in cycle if node >= 0]


def simple_loops(edges: Edges) -> Iterator[list[Any]]:
    """The edges of every simple cycle."""
    for loop in _loops_of_chains(chains(edges)):
        yield [edge for run in loop for edge in run.edges]


def loop_closers(edges: Edges) -> list[Any]:
    """The edges whose ends the edges before them have joined already."""
    joined, closers = nx.utils.UnionFind(), []
    for edge, (a, b) in edges.items():
        if joined[a] == joined[b]:
            closers.append(edge)
        joined.union(a, b)
    return closers
