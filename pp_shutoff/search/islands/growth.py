"""Lists every island that LinDistFlow under the lightest load does not rule out.

An island is a set of paths that holds the parent of each. It grows in depth-first order, so that it
is found once, and what may join it next depends on its last path alone. When a block with the load
s joins, each member that shares the impedance z with its route loses

    2 Re(conj(z) s)  of its voltage margin,

and each member that carries it loses s of its room to the rating. Growth stops where a margin or a
room is below zero by more than the injectors still to come could make up.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.clock import Clock
from pp_shutoff.grid.rooted_lists import along, runs
from pp_shutoff.grid.tables import Array
from pp_shutoff.powerflow.radial import SLACK
from pp_shutoff.search.islands.paths import Paths, most_rise
from pp_shutoff.search.islands.shapes import FORWARD, Shapes
from pp_shutoff.search.islands.support import Injectors

_AT_ONCE = 20_000  # islands; bounds the memory


class _Growing(NamedTuple):
    """Islands of one size. Each array ends in [member, island]."""

    path: Array
    shared: Array  # the impedance that each member's route has in common with the last one's
    margin: Array  # of voltage
    room: Array  # [side, ...] for load beyond each member

    def only(self, islands: Array | slice) -> _Growing:
        return _Growing(*(values[..., islands] for values in self))


class Growth:
    def __init__(self, shapes: Shapes, paths: Paths, injectors: Injectors) -> None:
        self._paths, self._injectors = paths, injectors
        self._block, self._load = shapes.block[paths.shape], shapes.load[paths.shape]
        self._list_successors(shapes)
        own, beyond = self._most_injected()
        follows = np.zeros_like(own)
        np.add.at(follows, runs(self._first[:-1], self._first[1:])[0], own[self._next])
        self._support = injectors.as_power(np.minimum(follows, paths.support))
        # Inside a block the margin leaves out what passes through, so it must allow for support.
        inside = shapes.farthest[paths.shape] / paths.gain
        self._margin = paths.margin + most_rise(
            inside, np.minimum(beyond, paths.support), injectors
        )
        siblings = np.minimum(beyond[paths.parent] - own, paths.support[paths.parent])
        on_way = np.column_stack([shapes.exits.room, [np.inf] * len(FORWARD)])[:, paths.exit]
        on_way += along(FORWARD, injectors.as_power(siblings) - self._load)
        self._room = np.minimum(on_way, shapes.trunk_room[:, paths.shape])

    def islands(self, most: int, clock: Clock) -> list[Array] | None:
        """Arrays of [island, member], or None if it seems to take more than `most` to find them."""
        roots = self._paths.levels[0][None]
        first = _Growing(roots, 0j * roots, self._margin[roots], self._room[:, roots])
        if most > thresholds.ISLANDS_WORTH_A_SAMPLE and self._is_past(
            first, thresholds.SAMPLE_ERROR * most
        ):
            return None
        waiting, found = [first], []
        while waiting:
            clock.require()
            growing = waiting.pop()
            if (most := most - growing.path.shape[1]) < 0:
                return None
            fits = np.minimum(growing.margin, growing.room.min(axis=0)).min(axis=0) >= -SLACK
            found.append(growing.path[:, fits].T)
            larger = self._extended(growing)
            starts = range(0, larger.path.shape[1], _AT_ONCE)
            waiting += [larger.only(slice(start, start + _AT_ONCE)) for start in starts]
        return found

    def _is_past(self, growing: _Growing, count: float) -> bool:
        """Whether so many would grow from these, judged by a sample of each size."""
        random, stands_for = np.random.default_rng(0), 1.0
        while size := growing.path.shape[1]:
            if (count := count - stands_for * size) < 0:
                return True
            if size > thresholds.SAMPLE_SIZE:
                growing = growing.only(random.choice(size, thresholds.SAMPLE_SIZE, replace=False))
                stands_for *= size / thresholds.SAMPLE_SIZE
            growing = self._extended(growing)
        return False

    def _extended(self, growing: _Growing) -> _Growing:
        paths, last = self._paths, growing.path[-1]
        island, move = runs(self._first[last], self._first[last + 1])
        new = self._next[move]
        # Most fail on the first two members, which carry everything.
        need = along(FORWARD, self._load[new] - self._support[new])
        for member in range(min(2, len(growing.path))):
            carries = new < paths.end[growing.path[member, island]]
            kept = ~carries | (growing.room[:, member, island] - need >= -SLACK).all(axis=0)
            island, move, new, need = island[kept], move[kept], new[kept], need[:, kept]
        kept = (self._block[growing.path][:, island] != self._block[new]).all(axis=0)
        (path, shared, margin, room), move, new = growing.only(island[kept]), move[kept], new[kept]

        fork, load, carries = self._fork[move], self._load[new], new < paths.end[path]
        shared = np.minimum(shared.real, fork.real) + 1j * np.minimum(shared.imag, fork.imag)
        own = self._margin[new] - (along(shared, self._load[path]) * ~carries).sum(axis=0)
        room = room - along(FORWARD, load)[:, None] * carries
        larger = _Growing(
            np.vstack([path, new]),
            np.vstack([shared, paths.impedance[new]]),
            np.vstack([margin - along(shared, load), own]),
            np.concatenate([room, self._room[:, None, new]], axis=1),
        )
        support = self._support[new]
        room = larger.room + along(FORWARD, support)[:, None] * (new < paths.end[larger.path])
        margin = larger.margin + along(larger.shared, support)
        return larger.only(np.minimum(margin, room.min(axis=0)).min(axis=0) >= -SLACK)

    def _list_successors(self, shapes: Shapes) -> None:
        """The paths that can follow each as the last, and the impedance up to where they fork."""
        paths, count = self._paths, len(self._paths.parent)
        parent, place = np.append(paths.parent, -1), np.append(shapes.exits.place, 0)[paths.exit]
        last, lines = np.arange(count), []
        new, above = last + 1, last
        while (goes_on := parent[new] >= 0).any():
            last, new, above = last[goes_on], new[goes_on], above[goes_on]
            child = parent[new] == last
            while (climbs := ~child & (parent[above] != parent[new])).any():
                above = np.where(climbs, parent[above], above)
            inside = shapes.shared_impedance(place[np.where(child, new, above)], place[new])
            fork = paths.impedance[parent[new]] + ~child * inside / paths.gain[parent[new]]
            lines.append((last, new, fork))
            new = paths.end[new]
        none = np.zeros(0, dtype=np.int64)
        last, new, fork = map(np.concatenate, zip((none, none, none), *lines, strict=True))
        order = np.argsort(last, kind="stable")
        self._next, self._fork = new[order], fork[order]
        self._first = np.searchsorted(last[order], np.arange(count + 1))

    def _most_injected(self) -> tuple[Array, Array]:
        """[path, axis]: the most that each gives with its extensions, and that these give alone."""
        paths = self._paths
        load = along(self._injectors.axes, self._load).T
        beyond = np.zeros_like(load)
        for level in paths.levels[:0:-1]:
            np.add.at(beyond, paths.parent[level], np.maximum(beyond[level] - load[level], 0))
        return np.maximum(beyond - load, 0), beyond
