"""A switching state of the grid, and what follows from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.graphs import components, groups, loop_closers
from pp_shutoff.grid.tables import Array

# Changing a source weighs a little more than a switch, so that a breaker is opened rather than a
# substation taken out where both do the same.
ROOT_CHANGE_COST = 1.25


class Island(NamedTuple):
    root: int
    switches: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Topology:
    live: Array  # by block
    closed: Array  # by switch; a dead switch counts as open, wherever it stands
    root: Array  # by unit

    @classmethod
    def fed(cls, grid: Grid, closed: Array, root: Array) -> Topology:
        """What these roots reach through these switches."""
        part = components(grid.block_count, grid.switch_blocks[closed])
        live = np.isin(part, part[grid.unit_block[root]])
        return cls(live, closed & live[grid.switch_blocks[:, 0]], root)

    @classmethod
    def given(cls, grid: Grid) -> Topology:
        return cls.fed(grid, grid.switches.closed, grid.units.is_root)

    @classmethod
    def blackout(cls, grid: Grid) -> Topology:
        return cls.fed(grid, grid.switches.closed, np.zeros_like(grid.units.is_root))

    def key(self) -> bytes:
        return self.closed.tobytes() + self.root.tobytes()

    def block_root(self, grid: Grid) -> Array:
        """The unit that feeds each block, or -1."""
        part = components(grid.block_count, grid.switch_blocks[self.closed])
        root_of_part = np.full(grid.block_count, -1)
        roots = np.flatnonzero(self.root)[::-1]
        root_of_part[part[grid.unit_block[roots]]] = roots
        return root_of_part[part]

    def islands(self, grid: Grid) -> dict[int, Island]:
        feeding = np.where(self.closed, self.block_root(grid)[grid.switch_blocks[:, 0]], -1)
        switches = groups(feeding, len(self.root))
        return {
            root: Island(root, tuple(switches[root])) for root in np.flatnonzero(self.root).tolist()
        }

    def without(self, grid: Grid, roots: list[int]) -> Topology:
        """This state with some islands dead."""
        root = self.root.copy()
        root[roots] = False
        return Topology.fed(grid, self.closed, root)

    def units_on(self, grid: Grid) -> Array:
        """A plan stops the grid-forming units of its dead areas, and substations that are no root."""
        follows = self.live[grid.unit_block] & (grid.units.table != "ext_grid")
        return self.root | follows | ~grid.units.forms_grid

    def positions(self, grid: Grid, before: Array | None = None) -> Array:
        """Where each switch really stands: those inside a dead area stay as they were."""
        touched = self.live[grid.switch_sides].any(axis=1)
        return np.where(touched, self.closed, grid.switches.closed if before is None else before)

    def switch_operations(self, grid: Grid) -> int:
        moved = (self.positions(grid) != grid.switches.closed) & grid.switch_counts
        return int(np.maximum(grid.switches.closing_operations, 1)[moved].sum())

    def operations(self, grid: Grid) -> int:
        """Switches moved, and substations taken out or in."""
        substations = (grid.units.table == "ext_grid") & (self.root != grid.units.is_root)
        return self.switch_operations(grid) + int(substations.sum())

    def switching_cost(self, grid: Grid) -> float:
        """What decides between plans that are otherwise equal."""
        changed = int((self.root != grid.units.is_root).sum())
        return self.switch_operations(grid) + ROOT_CHANGE_COST * changed


def radial_faults(grid: Grid, topology: Topology) -> list[int]:
    """The closed switches that close a loop, other than a bank's, or tie two roots."""
    spare = {loop[-1] for loop in grid.bank_loops if topology.closed[list(loop)].all()}
    source = np.arange(grid.block_count + 1)
    source[grid.unit_block[topology.root]] = grid.block_count
    switches = [
        switch for switch in np.flatnonzero(topology.closed).tolist() if switch not in spare
    ]
    ends = source[grid.switch_blocks[switches]]
    if len(switches) == len(source) - components(len(source), ends).max() - 1:
        return []
    # Switches that were closed as given come first, so that the blame falls on one that was moved.
    order = sorted(range(len(switches)), key=lambda row: not grid.switches.closed[switches[row]])
    return loop_closers({switches[row]: tuple(ends[row].tolist()) for row in order})
