"""Every route from a root to a block that its own load does not already rule out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_shutoff.clock import Clock
from pp_shutoff.grid.data import LEAD, Grid
from pp_shutoff.grid.response import SIDES
from pp_shutoff.grid.rooted_lists import along, down_sums, up_sums
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.spans import Spans
from pp_shutoff.solve.paths.shapes import Shapes

_SLACK = 1e-5  # wider than any tolerance of the linear check
_RELIEF_ROUNDS = 400


@dataclass(frozen=True, eq=False)
class PathTree:
    """The paths in depth-first order. Each extends its parent by one gate."""

    parent: Array
    shape: Array
    gate: Array  # -1 for a root's own block
    place: Array  # where it leaves the parent's shape
    unit: Array  # the root
    depth: Array
    block: Array

    @cached_property
    def levels(self) -> list[Array]:
        order = np.argsort(self.depth, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.depth[order])) + 1)

    @cached_property
    def end(self) -> Array:
        """The path after the last one that extends each."""
        size = np.ones(len(self.parent), dtype=np.int64)
        for level in self.levels[:0:-1]:
            np.add.at(size, self.parent[level], size[level])
        return np.arange(len(size)) + size

    def children(self, path: int) -> list[int]:
        found, child = [], path + 1
        while child < self.end[path]:
            found.append(child)
            child = int(self.end[child])
        return found

    def with_ancestors(self, chosen: Array) -> Array:
        return up_sums(chosen.astype(np.int64), self.end) > 0

    def within(self, blocks: Array) -> Array:
        return down_sums(1.0 * ~blocks[self.block], self.end) < 0.5

    def used_by(self, topology: Topology) -> Array:
        """The paths of a plan."""
        usable = np.where(
            self.gate < 0, topology.root[self.unit], np.append(topology.closed, False)[self.gate]
        )
        return down_sums((~usable).astype(float), self.end) < 0.5


def enumerate_paths(
    grid: Grid, shapes: Shapes, spans: Spans, most: int, clock: Clock
) -> PathTree | None:
    """None if there are more than `most`."""
    entering, leaving = _best_cases(shapes)
    block_of, cos, sin = shapes.block.tolist(), SIDES[1].real.item(), SIDES[1].imag.item()
    paths: list[tuple[int, ...]] = []
    for unit, root_shape in shapes.roots.items():
        most_p, most_q = spans.output[1, LEAD, :, unit].tolist()
        w = min(
            float(grid.units.setpoint_range[1, unit]) ** 2, float(spans.w[1, grid.units.node[unit]])
        )
        stack = [(-1, root_shape, -1, -1, 0, w, 0.0, 0.0, most_p, cos * most_p + sin * most_q)]
        route: list[int] = []
        while stack:
            # w is at the entry, and falls by r p + x q with more load; room is toward two sides.
            parent, shape, gate, place, depth, w, r, x, room_p, room_s = stack.pop()
            p, q, needed_w = entering[shape]
            if (
                p > room_p + _SLACK
                or cos * p + sin * q > room_s + _SLACK
                or w - r * p - x * q < needed_w - _SLACK
            ):
                continue
            route[depth:] = [block_of[shape]]
            paths.append((parent, shape, gate, place, unit, depth))
            if len(paths) > most:
                return None
            if len(paths) % 4096 == 0:
                clock.require()
            for out, via, onward, p, q, drop, own_r, own_x, gain, free_p, free_s in leaving[shape]:
                if block_of[onward] not in route:
                    stack.append(
                        (
                            len(paths) - 1, onward, via, out, depth + 1,
                            gain * (w - r * p - x * q - drop), gain * (r + own_r), gain * (x + own_x),
                            min(room_p - p, free_p), min(room_s - cos * p - sin * q, free_s),
                        )
                    )  # fmt: skip
    if not paths:
        return None
    parents, kinds, gates, places, units, depths = np.array(paths, dtype=np.int64).T
    return PathTree(parents, kinds, gates, places, units, depths, shapes.block[kinds])


def _best_cases(shapes: Shapes) -> tuple[list[tuple[float, float, float]], list[list[tuple]]]:
    """What each shape needs at its entry, and what it leaves at each exit, with all possible help."""
    owner = np.array([s for s, exits in enumerate(shapes.exits) for _ in exits], dtype=np.int64)
    place, gate, onward = (
        np.array([e for exits in shapes.exits for e in exits], dtype=np.int64).reshape(-1, 3).T
    )
    own = up_sums(shapes.demand[0], shapes.end)[shapes.start]
    relief = _relief(own.real, shapes.block, owner, gate, onward) + 1j * _relief(
        own.imag, shapes.block, owner, gate, onward
    )
    # The gate that feeds a shape cannot also relieve it. With one gate at the entry, it is known.
    at_entry = (place == shapes.start[owner]) & ~np.isin(owner, list(shapes.roots.values()))
    relief[at_entry & _is_only_way_in(owner, gate, onward)] = 0
    demand = shapes.demand[0].copy()
    np.subtract.at(demand, place, relief)
    flow = up_sums(demand, shapes.end)
    drop, impedance = (
        down_sums(along(shapes.step, flow), shapes.end),
        down_sums(shapes.step, shapes.end),
    )
    room = shapes.rating - along(SIDES[:2, None], flow)
    overloaded = np.minimum.reduceat(room.min(axis=0), shapes.start) < -_SLACK
    needed = np.where(overloaded, np.nan, np.maximum.reduceat(shapes.band[0] + drop, shapes.start))
    total = flow[shapes.start]
    entering = [
        (math.inf, 0.0, 0.0) if math.isnan(w) else (s.real, s.imag, w)
        for s, w in zip(total.tolist(), needed.tolist(), strict=True)
    ]
    free, above = room[:, place], shapes.parent[place]
    while (inside := above >= 0).any():
        free = np.where(inside, np.minimum(free, room[:, above]), free)
        above = np.where(inside, shapes.parent[above], -1)
    passed = total[owner] + relief
    exit_drop = np.where(
        np.isinf(shapes.band[0, place]), -np.inf, drop[place] + along(impedance[place], relief)
    )
    columns = (
        place, gate, onward, passed.real, passed.imag, exit_drop, impedance[place].real,
        impedance[place].imag, shapes.gain[place], *(free - along(SIDES[:2, None], relief)),
    )  # fmt: skip
    leaving: list[list[tuple]] = [[] for _ in shapes.exits]
    for shape, *turn in zip(owner.tolist(), *(column.tolist() for column in columns), strict=True):
        leaving[shape].append(tuple(turn))
    return entering, leaving


def _is_only_way_in(owner: Array, gate: Array, onward: Array) -> Array:
    """For each exit, whether its gate is the one gate by which its shape can be entered."""
    ways = np.unique(np.column_stack([onward, gate]), axis=0)
    only = np.full(max(owner.max(initial=0), onward.max(initial=0)) + 1, -1)
    only[ways[:, 0]] = ways[:, 1]
    only[np.flatnonzero(np.bincount(ways[:, 0]) > 1)] = -1
    return only[owner] == gate


def _relief(own: Array, block: Array, owner: Array, gate: Array, onward: Array) -> Array:
    """For each exit, a bound on what the blocks beyond it can send back."""
    least = np.zeros(block.max() + 1)
    np.minimum.at(least, block, own)
    most = -least.sum()
    exit_of = {pair: n for n, pair in enumerate(zip(owner.tolist(), gate.tolist(), strict=True))}
    back = [exit_of.get(pair, -1) for pair in zip(onward.tolist(), gate.tolist(), strict=True)]
    back_exit, relief = np.array(back, dtype=np.int64), np.zeros(len(owner))
    for _ in range(_RELIEF_ROUNDS):
        beyond = np.bincount(owner, relief, len(own))[onward] - np.append(relief, 0)[back_exit]
        last, relief = relief, np.clip(beyond - own[onward], 0, most)
        if np.allclose(relief, last, rtol=0, atol=1e-12):
            return relief
    return np.full(len(owner), most)
