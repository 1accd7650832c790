"""The paths as `enumeration` needs them: what can follow each, and what the injectors can still give."""

from typing import NamedTuple

import numpy as np

from pp_shutoff.network.rooted_lists import along, runs
from pp_shutoff.powerflow.radial import SLACK
from pp_shutoff.search.islands.enumeration import MOVE, PATH, cheapest_islands
from pp_shutoff.search.islands.paths import Paths, most_rise
from pp_shutoff.search.islands.shapes import FORWARD, Shapes
from pp_shutoff.search.islands.support import Injectors
from pp_shutoff.support import Array, thresholds
from pp_shutoff.support.clock import Clock
from pp_shutoff.support.compiled import records


class Cheapest(NamedTuple):
    members: list[Array]  # by root: [island, member], padded with -1
    others: Array  # by root: no other island costs less
    is_complete: bool  # the work has not run out


class Growth:
    def __init__(self, shapes: Shapes, paths: Paths, injectors: Injectors, marks: Array) -> None:
        self._paths, self._injectors = paths, injectors
        self._block, self._load = shapes.block[paths.shape], shapes.load[paths.shape]
        self._list_successors(shapes)
        own, beyond = self._most_injected()
        follows = np.zeros_like(own)
        np.add.at(follows, runs(self._first[:-1], self._first[1:])[0], own[self._next])
        support = injectors.as_power(np.minimum(follows, paths.support))
        # Inside a block the margin leaves out what passes through, so it must allow for support.
        inside = shapes.farthest[paths.shape] / paths.gain
        margin = paths.margin + most_rise(inside, np.minimum(beyond, paths.support), injectors)
        siblings = np.minimum(beyond[paths.parent] - own, paths.support[paths.parent])
        on_way = np.column_stack([shapes.exits.room, [np.inf] * len(FORWARD)])[:, paths.exit]
        on_way += along(FORWARD, injectors.as_power(siblings) - self._load)
        room = np.minimum(on_way, shapes.trunk_room[:, paths.shape])
        self._table = records(
            PATH, len(margin), end=paths.end, block=self._block, load=self._load, impedance=paths.impedance,
            margin=margin, support=support, mark=marks, first_move=self._first[:-1], end_move=self._first[1:],
        )  # fmt: skip
        self._table["room"].real, self._table["room"].imag = room
        self._moves = records(MOVE, len(self._next), path=self._next, fork=self._fork)
        self._knapsacks = self._list_knapsacks(room)

    def cheapest(
        self, cost: Array, skipped: Array, below: Array, count: int, work: int, clock: Clock
    ) -> Cheapest:
        """For each root, up to `count` islands that cost less than its `below`."""
        members, others, is_complete = [], [], True
        for knapsack, own in zip(self._knapsacks, below.tolist(), strict=True):
            clock.require()
            found, least, left = cheapest_islands(
                self._table, self._moves, cost, skipped, knapsack, own, count, work
            )
            members.append(found)
            others.append(least)
            is_complete &= left > 0
        return Cheapest(members, np.array(others), is_complete)

    def _list_knapsacks(self, room: Array) -> list[tuple[int, int, int, int]]:
        """Load counts toward the side that it mostly points to, in units that bound the table's size."""
        paths, found = self._paths, []
        side = int(along(FORWARD, self._load.sum()).argmax())
        load, beyond = along(FORWARD[side], self._load), np.zeros(len(self._load))
        for level in paths.levels[:0:-1]:
            taken = load[level] + np.minimum(beyond[level], room[side, level] + SLACK)
            np.add.at(beyond, paths.parent[level], np.maximum(taken, 0))
        for root in paths.levels[0].tolist():
            own = slice(root + 1, paths.end[root])
            blocks, place = np.unique(self._block[own], return_inverse=True)
            gives, takes = np.zeros((2, len(blocks)))
            np.maximum.at(gives, place, -load[own])
            np.maximum.at(takes, place, load[own])
            support = gives.sum()
            capacity = max(min(beyond[root], room[side, root] + SLACK, takes.sum()), 0)
            width = min(
                thresholds.KNAPSACK_WIDTH, thresholds.KNAPSACK_CELLS // (len(place) + 1) + 1
            )
            unit = (2 * support + capacity) / width + SLACK
            self._table["units"][own] = np.floor(load[own] / unit)
            found.append(
                (root, len(blocks) + 1, int(support / unit) + 1, int((capacity + SLACK) / unit))
            )
        return found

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
