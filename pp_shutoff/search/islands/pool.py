"""The islands that a plan can be made of. Each is screened by a power flow once it is wanted."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_shutoff import thresholds
from pp_shutoff.case.prepare import Case
from pp_shutoff.clock import Clock
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.rooted_lists import in_order, runs
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Island
from pp_shutoff.model.sections import section_blocks
from pp_shutoff.powerflow.radial import RadialFlow, Trees, is_radial_everywhere
from pp_shutoff.search.islands.growth import Growth
from pp_shutoff.search.islands.paths import Paths, list_paths
from pp_shutoff.search.islands.shapes import Shapes
from pp_shutoff.search.islands.support import Injectors

_PLACES_AT_ONCE = 20_000  # bounds the memory of one screening


class Pools:
    """Lists the islands of a case when they are first wanted, and again if the limits have moved."""

    def __init__(self, case: Case, clock: Clock) -> None:
        self._case, self._clock = case, clock
        self.latest: Pool | None = None
        self._too_few = 0  # islands a block: a listing within so many has failed

    def under(self, limits: Limits, most_a_block: int) -> Pool | None:
        grid, distflow = self._case.grid, self._case.distflow
        if self.latest and self.latest.limits is not limits:
            self.latest, most_a_block = None, thresholds.MANY_ISLANDS_A_BLOCK
        if not self.latest and most_a_block > self._too_few and self._suits_the_grid:
            flows = [RadialFlow(grid, limits), *([distflow.radial] if distflow else [])]
            self.latest = Pool.of(flows, most_a_block * grid.block_count, self._clock)
            self._too_few = self._too_few if self.latest else most_a_block
        return self.latest

    @cached_property
    def _suits_the_grid(self) -> bool:
        grid = self._case.grid
        is_plain = is_radial_everywhere(grid) and bool((grid.switches.other_end < 0).all())
        return (
            is_plain
            and not grid.supply
            and 1 - section_blocks(grid).mean() >= thresholds.JUNCTION_SHARE
        )


class Pool:
    """Every island that may hold, and some that do not. `failed` marks those that a flow has shown up."""

    def __init__(
        self, flows: Sequence[RadialFlow], shapes: Shapes, paths: Paths, found: list[Array]
    ) -> None:
        self._grid, self.limits = flows[0].grid, flows[0].limits
        grid = self._grid
        self._flows, self._shapes, self._paths = flows, shapes, paths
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
    def of(cls, flows: Sequence[RadialFlow], most: int, clock: Clock) -> Pool | None:
        """None if there are more than `most` to try. The first flow is the linear one."""
        grid, shapes = flows[0].grid, Shapes.of(flows[0])
        injectors, most = Injectors(grid, shapes), min(most, thresholds.MOST_ISLANDS)
        if not (
            paths := list_paths(flows[0], shapes, injectors, most // thresholds.ISLANDS_A_PATH)
        ):
            return None
        found = Growth(shapes, paths, injectors).islands(most, clock)
        return cls(flows, shapes, paths, found) if found and any(map(len, found)) else None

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
            for radial in self._flows:
                self.failed[part] |= radial.failing(trees)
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
