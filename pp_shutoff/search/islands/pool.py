"""The islands that a plan can be made of, each checked by a power flow once it is wanted."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from pp_shutoff.clock import Clock
from pp_shutoff.grid.rooted_lists import in_order, runs
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Island
from pp_shutoff.powerflow.radial import RadialFlow, Trees
from pp_shutoff.search.islands.growth import Growth
from pp_shutoff.search.islands.paths import Paths, list_paths
from pp_shutoff.search.islands.shapes import Shapes
from pp_shutoff.search.islands.support import Injectors

_ISLANDS_A_PATH = 15  # with fewer allowed, listing them is hopeless
_MOST_ISLANDS = 3_000_000  # bounds the memory
_PLACES_AT_ONCE = 20_000


class Pool:
    def __init__(
        self, sweeps: Sequence[RadialFlow], shapes: Shapes, paths: Paths, found: list[Array]
    ) -> None:
        self._grid, self.limits = sweeps[0].grid, sweeps[0].limits
        grid = self._grid
        self._sweeps, self._shapes, self._paths = sweeps, shapes, paths
        sizes = np.concatenate([np.full(len(part), part.shape[1]) for part in found])
        self._first = np.append(0, np.cumsum(sizes))
        self._members = np.concatenate([part.ravel() for part in found])
        self._switch = np.append(shapes.exits.switch, -1)[paths.exit]
        self.root = paths.unit[self._members[self._first[:-1]]]
        held = np.ones(len(self._members)), shapes.block[paths.shape][self._members], self._first
        self.blocks = sparse.csr_array(held, (len(sizes), grid.block_count))
        self.failed = np.zeros(len(sizes), dtype=bool)
        self._checked = self.failed.copy()
        # Sums of random marks tell sets apart.
        random = np.random.default_rng(0)
        self._switch_mark, self._unit_mark, block_mark = (
            random.integers(2**63, size=count)
            for count in (len(grid.switches.closed), len(grid.units.node), grid.block_count)
        )
        self._mark = self.over_switches(self._switch_mark) + self._unit_mark[self.root]
        self.same_blocks = np.add.reduceat(block_mark[self.blocks.indices], self._first[:-1])

    @classmethod
    def of(cls, sweeps: Sequence[RadialFlow], most: int, clock: Clock) -> Pool | None:
        """None if there are more than `most` to try. The first sweep is the linear one."""
        grid, shapes = sweeps[0].grid, Shapes.of(sweeps[0])
        injectors, most = Injectors(grid, shapes), min(most, _MOST_ISLANDS)
        if not (paths := list_paths(sweeps[0], shapes, injectors, most // _ISLANDS_A_PATH)):
            return None
        found = Growth(shapes, paths, injectors).islands(most, clock)
        return cls(sweeps, shapes, paths, found) if found and any(map(len, found)) else None

    def __len__(self) -> int:
        return len(self.root)

    def over_switches(self, values: Array) -> Array:
        """For each island, the sum over its closed switches."""
        by_path = np.append(values, np.zeros(1, values.dtype))[self._switch]
        return np.add.reduceat(by_path[self._members], self._first[:-1])

    def island(self, number: int) -> Island:
        switches = self._switch[self._members[self._first[number] + 1 : self._first[number + 1]]]
        return Island(int(self.root[number]), tuple(sorted(switches.tolist())))

    def holding(self, islands: Iterable[Island]) -> Array:
        """Whether each of the pool's is among these."""
        marks = [
            np.append(self._switch_mark[list(switches)], self._unit_mark[root]).sum()
            for root, switches in islands
        ]
        return np.isin(self._mark, marks)

    def sound(self, numbers: Array, clock: Clock) -> Array:
        """Those of these islands that pass."""
        new = numbers[~self._checked[numbers]]
        size = self.blocks[new] @ np.bincount(self._grid.nodes.block)
        for part in np.split(new, np.flatnonzero(np.diff(size.cumsum() // _PLACES_AT_ONCE)) + 1):
            clock.require()
            trees = self._trees(part)
            for sweep in self._sweeps:
                self.failed[part] |= sweep.failing(trees)
            self._checked[part] = True
        return numbers[~self.failed[numbers]]

    def _trees(self, numbers: Array) -> Trees:
        paths, shapes, count = self._paths, self._shapes.walk, len(self._paths.parent)
        island, entry = runs(self._first[numbers], self._first[numbers + 1])
        path = self._members[entry]
        first = shapes.start[paths.shape[path]]
        member, place = runs(first, shapes.end[first])
        entries = np.flatnonzero(shapes.parent[place] < 0)
        parent = shapes.parent[place] + (entries - first)[member]
        above = np.searchsorted(island * count + path, island * count + paths.parent[path])
        way = np.append(self._shapes.exits.place, 0)[paths.exit[path]] + (entries - first)[above]
        parent[entries] = np.where(paths.parent[path] < 0, -1, way)
        walk = in_order(shapes.node[place], parent, shapes.edge[place])
        return Trees.of(self._grid, self.root[numbers], walk)
