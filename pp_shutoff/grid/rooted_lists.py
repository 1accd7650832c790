"""Sums over trees that are stored as depth-first lists. `end` is the place after each subtree."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from pp_shutoff.grid.data import Branches
from pp_shutoff.grid.tables import Array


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


def referred(branches: Branches, trees: Walk, branch: Array) -> tuple[Array, Array]:
    """By place, the gain and twice the impedance above it, so that w = gain * (entry's w - drop).

    `branch` is the branch above each place, or -1.
    """
    ratio, impedance = np.append(branches.ratio, 1), np.append(branches.impedance, 0)
    forward = np.append(branches.ends[:, 1], -1)[branch] == trees.node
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
    return np.real(np.conj(direction) * power)
