"""Sums over trees that are stored as depth-first lists. `end` is the place after each subtree."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, depth_first_order

from pp_shutoff.network.network import Network
from pp_shutoff.support import Array
from pp_shutoff.support.remembered import remembered_if_small


class Walk(NamedTuple):
    start: Array  # by tree: its first place
    node: Array  # from here on by place
    parent: Array
    end: Array
    edge: Array  # the one above, or -1


def walk(around: Mapping[int, Mapping[int, int]], entries: Iterable[int]) -> Walk:
    """A spanning tree from each entry. `around` gives the node beyond each edge of a node."""
    start, places = [], list[list[int]]()
    for entry in entries:
        start.append(len(places))
        stack, seen = [(entry, -1, -1)], {entry}
        while stack:
            node, parent, above = stack.pop()
            for edge, other in around[node].items():
                if other not in seen:
                    seen.add(other)
                    stack.append((other, len(places), edge))
            places.append([node, parent, len(places) + 1, above])
    for _, parent, end, _ in reversed(places):
        if parent >= 0:
            places[parent][2] = max(places[parent][2], end)
    columns = np.array(places, dtype=np.int64).reshape(-1, 4).T
    return Walk(np.array(start, dtype=np.int64), *columns)


@remembered_if_small
def spanning(count: int, ends: Array, used: Array, entries: Array) -> Walk:
    """The trees that the `used` edges form among `count` nodes, from entries in rising order."""
    near, far = ends[used].T
    pairs = np.append(near, np.full(len(entries), count)), np.append(far, entries)
    graph = csr_array((np.ones(len(pairs[0])), pairs), (count + 1,) * 2)
    above = breadth_first_order(graph, count, directed=False)[1][:count]
    edge = np.full(count, -1)
    for tip, other in ((near, far), (far, near)):
        edge[tip[above[tip] == other]] = used[above[tip] == other]
    node = np.flatnonzero(above >= 0)
    position = np.append(np.cumsum(above >= 0) - 1, -1)
    return in_order(node, position[above[node]], edge[node])


def in_order(node: Array, parent: Array, edge: Array) -> Walk:
    """The same trees, with their places sorted depth first."""
    order, parent, end = depth_first(parent)
    return Walk(np.flatnonzero(parent < 0), node[order], parent, end, edge[order])


def depth_first(parent: Array) -> tuple[Array, Array, Array]:
    """The order in which siblings keep theirs, and `parent` and `end` in that order."""
    count, roots = len(parent), np.flatnonzero(parent < 0)
    if not count:
        return parent, parent, parent
    # Each root hangs on a link of one chain, since scipy's search is slow at a node of high degree.
    links, above = count + np.arange(len(roots)), parent.copy()
    above[roots] = links
    pairs = np.append(above, links[:-1]), np.arange(count + len(roots) - 1)
    pairs[1][count:] += 1
    graph = csr_array((np.ones(len(pairs[0])), pairs), (count + len(roots),) * 2)
    order = depth_first_order(graph, count, return_predecessors=False)
    order, position = order[order < count].astype(np.int64), np.full(count + 1, -1)
    position[order] = np.arange(count)
    parent, last = position[parent[order]], np.arange(count)
    np.maximum.at(last, parent[parent >= 0], np.flatnonzero(parent >= 0))
    while (last != (deeper := last[last])).any():
        last = deeper
    return order, parent, last + 1


def runs(starts: Array, ends: Array) -> tuple[Array, Array]:
    """The numbers from each start up to its end, in one list, and before it the run of each."""
    sizes = ends - starts
    run = np.repeat(np.arange(len(sizes)), sizes)
    return run, np.arange(len(run)) + (ends - np.cumsum(sizes))[run]


def referred(
    network: Network, trees: Walk, branch: Array, share: Array | None = None
) -> tuple[Array, Array]:
    """By place, the gain and twice the impedance above it, so that w = gain * (entry's w - drop).

    `branch` is the branch above each place, or -1. By its `share`, it stands for all beside it.
    """
    branches = network.branches
    ratio = np.append(branches.ratio, 1)
    impedance = np.append(
        branches.impedance * (network.branch_share if share is None else share), 0
    )
    forward = branches.lead_to(branch, trees.node)
    gain = np.exp(down_sums(np.log(ratio[branch]) * np.where(forward, -2, 2), trees.end))
    return gain, 2 * impedance[branch] / np.where(forward, gain, gain[trees.parent])


def up_sums(values: Array, end: Array) -> Array:
    """For each member of a depth-first list, the sum over it and all below it."""
    running = np.concatenate([np.zeros_like(values[..., :1]), np.cumsum(values, axis=-1)], axis=-1)
    return running[..., end] - running[..., :-1]


def down_sums(values: Array, end: Array) -> Array:
    """For each member of a depth-first list, the sum over it and all above it."""
    if np.iscomplexobj(values):
        return down_sums(values.real, end) + 1j * down_sums(values.imag, end)
    return np.cumsum(values - np.bincount(end, values, len(end) + 1)[:-1])


def along(direction: Array | complex, power: Array | complex) -> Array:
    """r p + x q for an impedance, and the reach toward a side for a polygon's normal."""
    return np.asarray(direction.real * power.real + direction.imag * power.imag)
