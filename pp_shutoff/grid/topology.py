"""A switching state of the grid, and what follows from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.graphs import components, groups, loop_closers
from pp_shutoff.grid.tables import Array

# Changing a source weighs a little more than a switch, so that a breaker is opened rather than a
# substation taken out where both do the same.
ROOT_CHANGE_COST = 1.25
# For each block of customers on a local unit: more than any transfer back to the grid takes.
LOCAL_FEED_COST = 100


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

    def leads(self, grid: Grid) -> Array:
        """The root by which each island goes. Of tied roots, that is the first."""
        return np.flatnonzero(self.block_root(grid)[grid.unit_block] == np.arange(len(self.root)))

    def islands(self, grid: Grid) -> dict[int, Island]:
        feeding = np.where(self.closed, self.block_root(grid)[grid.switch_blocks[:, 0]], -1)
        switches = groups(feeding, len(self.root))
        return {
            root: Island(root, tuple(switches[root])) for root in np.flatnonzero(self.root).tolist()
        }

    def without(self, grid: Grid, roots: list[int]) -> Topology:
        """This state with some islands dead."""
        feeding = self.block_root(grid)[grid.unit_block]
        return Topology.fed(grid, self.closed, self.root & ~np.isin(feeding, feeding[roots]))

    def units_on(self, grid: Grid, stopped: Sequence[int] = ()) -> Array:
        """Besides `stopped`, a plan stops idle substations, and what could hold a dead area up."""
        follows = self.live[grid.unit_block] & (grid.units.table != "ext_grid")
        on = self.root | follows | ~grid.units.holds_up | grid.units.is_stuck
        on[list(stopped)] = False
        return on

    def fixes(self, grid: Grid) -> Array:
        """The switches whose position matters. The others lie inside a dead area."""
        return np.asarray((self.live | grid.block_is_held)[grid.switch_sides].any(axis=1))

    def positions(self, grid: Grid, before: Array | None = None) -> Array:
        """Where each switch really stands: those inside a dead area stay as they were."""
        before = grid.switches.closed if before is None else before
        return np.where(self.fixes(grid), self.closed, before)

    def on_local_units(self, grid: Grid) -> Array:
        """The blocks that a local unit feeds."""
        if not (self.root & grid.units.is_local).any():
            return np.zeros_like(self.live)
        return np.append(grid.units.is_local, False)[self.block_root(grid)]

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


def opens_meshes(grid: Grid) -> bool:
    """Whether the radial rule alone forbids the state as given."""
    homes = grid.unit_block[grid.units.is_root & ~grid.units.kept]
    return len(set(homes)) < len(homes) or bool(radial_faults(grid, Topology.given(grid)))


def radial_faults(grid: Grid, topology: Topology) -> list[int]:
    """The closed switches that close a loop or tie two roots, other than in a bank or a kept mesh."""
    spare = {loop[-1] for loop in grid.bank_loops if topology.closed[list(loop)].all()}
    source = np.arange(grid.block_count + 1)
    if (meshed := np.flatnonzero(topology.closed & grid.switch_in_mesh)).size:
        source[grid.unit_block[topology.root & grid.units.kept]] = grid.block_count
        ends = source[grid.switch_blocks[meshed]].tolist()
        spare.update(loop_closers(dict(zip(meshed.tolist(), ends, strict=True))))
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
