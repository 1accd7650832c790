"""The islands that a plan can be made of. They are found by their cost, and screened once wanted."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from pp_shutoff.network import Island, Limits, Scenario, Topology
from pp_shutoff.network.rooted_lists import Walk, depth_first, runs
from pp_shutoff.powerflow.distflow import DistFlow
from pp_shutoff.powerflow.radial import RadialFlow, Trees, is_radial_everywhere
from pp_shutoff.powerflow.sweep import LIGHT
from pp_shutoff.search.islands.growth import Growth
from pp_shutoff.search.islands.paths import Paths, list_paths
from pp_shutoff.search.islands.shapes import Shapes
from pp_shutoff.search.islands.support import Injectors
from pp_shutoff.support import Array, thresholds
from pp_shutoff.support.clock import Clock

_PLACES_AT_ONCE = 20_000  # bounds the memory of one screening

Islands: TypeAlias = sparse.csr_array  # [island, path]: 1 for its members


class Pools:
    """Lists the paths of a scenario when they are first wanted, and again if the limits have moved."""

    def __init__(self, scenario: Scenario, distflow: DistFlow | None) -> None:
        network, self._scenario, self._distflow = scenario.network, scenario, distflow
        self._latest: Pool | None = None
        self._is_barred = bool(
            network.supply or network.looped_switches or (network.switches.other_end >= 0).any()
        )

    def under(self, limits: Limits) -> Pool | None:
        network, distflow = self._scenario.network, self._distflow
        if not (self._is_barred or (self._latest and self._latest.limits is limits)):
            flows = [RadialFlow(self._scenario, limits), *([distflow.radial] if distflow else [])]
            self._latest = Pool.of(flows) if is_radial_everywhere(network) else None
            self._is_barred = self._latest is None
        return self._latest


class Pool:
    """Every island that may hold, as a set of paths. It remembers what a power flow has said of each."""

    def __init__(
        self, flows: Sequence[RadialFlow], shapes: Shapes, paths: Paths, injectors: Injectors
    ) -> None:
        network = self._network = flows[0].network
        self.limits, self.shapes, self.paths = flows[0].limits, shapes, paths
        self.flows, self._injectors, self._holds = flows, injectors, dict[int, bool]()
        self.block = shapes.block[paths.shape]  # from here on by path
        self.switch = np.append(shapes.exits.switch, -1)[paths.exit]
        self._root = np.cumsum(paths.parent < 0) - 1
        # Sums of random marks tell sets apart.
        random = np.random.default_rng(0)
        self._switch_mark, self._unit_mark, self._block_mark = (
            random.integers(2**63, size=count, dtype=np.uint64)
            for count in (network.switch_count, len(network.units.node), network.block_count)
        )
        self._mark = self.by_path(self._switch_mark, self._unit_mark)

    @classmethod
    def of(cls, flows: Sequence[RadialFlow]) -> Pool | None:
        """None if there are too many paths. The first flow is the linear one."""
        network, shapes = flows[0].network, Shapes.of(flows[0])
        injectors, most = Injectors(network, shapes), thresholds.PATHS_A_BLOCK * network.block_count
        paths = list_paths(flows[0], shapes, injectors, min(most, thresholds.MOST_PATHS))
        return cls(flows, shapes, paths, injectors) if paths else None

    def by_path(self, by_switch: Array, by_unit: Array) -> Array:
        """The value of each path's last switch, or of its root if it has none."""
        return np.concatenate([by_switch, by_unit])[
            np.where(self.switch < 0, len(by_switch) + self.paths.unit, self.switch)
        ]

    def cheapest(
        self,
        cost: Array,
        below: Array,
        count: int,
        work: int,
        barred: Iterable[Island],
        clock: Clock,
    ) -> tuple[Islands, Array, bool]:
        """As `Growth.cheapest`, in the order of their cost, and without those known to fail."""
        failed = np.array([mark for mark, holds in self._holds.items() if not holds], np.uint64)
        skipped = np.sort(np.append(failed, self._marks(barred)))
        members, others, is_complete = self._growth.cheapest(
            cost, skipped, below, count, work, clock
        )
        sizes = np.concatenate([(part >= 0).sum(axis=1) for part in members])
        paths = np.concatenate([part[part >= 0] for part in members])
        found = Islands(
            (np.ones(len(paths)), paths, np.append(0, sizes.cumsum())), (len(sizes), len(cost))
        )
        return found[np.argsort((found @ cost).round(9), kind="stable")], others, is_complete

    def seeds(self, held: Iterable[Island], off: Array, barred: Collection[Island]) -> Islands:
        """These islands, but for those that are barred or feed what is `off`."""
        islands = self.holding(own for own in held if own not in barred)
        return islands[np.flatnonzero(islands @ off[self.block] == 0)]

    def roots(self, islands: Islands) -> Array:
        """By their place among the paths without a parent."""
        return self._root[islands.indices[islands.indptr[:-1]]]

    def listed(self, islands: Islands) -> list[Island]:
        members = np.split(islands.indices, islands.indptr[1:-1])[: islands.shape[0]]
        return [
            Island(int(self.paths.unit[own[0]]), tuple(sorted(self.switch[own[1:]].tolist())))
            for own in members
        ]

    def plan(self, is_used: Array) -> Topology:
        """What the marked paths feed."""
        closed = np.isin(np.arange(len(self._switch_mark)), self.switch[is_used])
        root = np.isin(np.arange(len(self._unit_mark)), self.paths.unit[is_used])
        return Topology.fed(self._network, closed, root)

    def holding(self, islands: Iterable[Island]) -> Islands:
        """These islands as paths, as far as the pool has them."""
        rows = []
        (units, switches) = np.zeros(
            (2, len(self._unit_mark) + len(self._switch_mark) + 1), dtype=bool
        )
        for root, closed in islands:
            switches[list(closed)] = units[root] = True
            rows.append((root, len(closed) + 1))
        is_used = np.append(
            self.by_path(switches[: len(self._switch_mark)], units[: len(self._unit_mark)]), True
        )
        for level in self.paths.levels:
            is_used[level] &= is_used[self.paths.parent[level]]
        own = [(is_used[:-1] & (self.paths.unit == root), size) for root, size in rows]
        return Islands(
            np.reshape([row for row, size in own if row.sum() == size], (-1, len(self.block))) * 1.0
        )

    def sound(
        self, islands: Islands, count: int, groups: Array, by_blocks: bool, clock: Clock
    ) -> tuple[Array, Array]:
        """The first `count` of each group that hold, and those left over.

        `by_blocks` keeps one island for each set of blocks.
        """
        marks = _sums(islands, self._mark)
        same = _sums(islands, self._block_mark[self.block]) if by_blocks else marks
        order = np.arange(len(marks))
        while True:
            order = order[
                np.array(
                    [self._holds.get(mark, True) for mark in marks[order].tolist()], dtype=bool
                )
            ]
            distinct = order[_firsts(same[order])]
            distinct = distinct[np.argsort(groups[distinct], kind="stable")]
            is_early = (
                np.arange(len(distinct)) - np.searchsorted(groups[distinct], groups[distinct])
                < count
            )
            if not (
                new := [n for n in distinct[is_early].tolist() if int(marks[n]) not in self._holds]
            ):
                return distinct[is_early], distinct[~is_early]
            self._holds.update(
                zip(marks[new].tolist(), self._screened(islands[new], clock), strict=True)
            )

    def _marks(self, islands: Iterable[Island]) -> Array:
        own = [np.append(self._switch_mark[list(on)], self._unit_mark[r]) for r, on in islands]
        return np.array([marks.sum() for marks in own], dtype=np.uint64)

    @cached_property
    def _growth(self) -> Growth:
        return Growth(self.shapes, self.paths, self._injectors, self._mark)

    def _screened(self, islands: Islands, clock: Clock) -> list[bool]:
        size, holds = islands @ np.bincount(self._network.nodes.block)[self.block], list[bool]()
        for part in np.split(
            np.arange(len(size)), np.flatnonzero(np.diff(size.cumsum() // _PLACES_AT_ONCE)) + 1
        ):
            clock.require()
            trees = self.trees(islands[part])[0]
            holds += (~np.any([radial.failing(trees) for radial in self.flows], axis=0)).tolist()
        return holds

    @cached_property
    def least_load(self) -> Array:
        """Of each path's last block, in the last of the flows."""
        radial, (start, node, *_), roots = self.flows[-1], self.shapes.walk, self.shapes.roots
        demand = radial.demand(
            node, radial.bounds.w[:, node], start[len(start) - len(roots) :], roots
        )
        return np.add.reduceat(demand[LIGHT], start)[self.paths.shape]

    def trees(self, islands: Islands) -> tuple[Trees, Array, Array]:
        """The islands node by node. For each of their places, its path and its place among the shapes."""
        paths, shapes, count = self.paths, self.shapes.walk, len(self.paths.parent)
        island, path = runs(islands.indptr[:-1], islands.indptr[1:])[0], islands.indices
        first = shapes.start[paths.shape[path]]
        member, place = runs(first, shapes.end[first])
        entries = np.flatnonzero(shapes.parent[place] < 0)
        parent = shapes.parent[place] + (entries - first)[member]
        above = np.searchsorted(island * count + path, island * count + paths.parent[path])
        way = np.append(self.shapes.exits.place, 0)[paths.exit[path]] + (entries - first)[above]
        parent[entries] = np.where(paths.parent[path] < 0, -1, way)
        order, parent, end = depth_first(parent)
        place, roots = place[order], paths.unit[path[islands.indptr[:-1]]]
        walk = Walk(np.flatnonzero(parent < 0), shapes.node[place], parent, end, shapes.edge[place])
        return Trees.of(self._network, roots, walk), path[member[order]], place


def _firsts(marks: Array) -> Array:
    return np.sort(np.unique(marks, return_index=True)[1])


def _sums(islands: Islands, marks: Array) -> Array:
    return (
        np.add.reduceat(marks[islands.indices], islands.indptr[:-1]) if islands.nnz else marks[:0]
    )
