"""The grid as frozen arrays, per unit on 1 MVA, so that powers read as MW and Mvar.

A node is a bus, a terminal behind a switch, or a point inside an element. Branches join nodes for
good. Switches join them without impedance and can be operated. A switch here stands for the operable
*devices*, or rows of `net.switch`, that lie in series at one place, or for an end of a switchable
line. The rating of a device is a branch of next to no impedance beside it. A block is what the
branches hold together.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.grid.graphs import (
    components,
    groups,
    lateral_order,
    numbered,
    reached,
    without_laterals,
)
from pp_shutoff.grid.tables import Array

FOLLOW, LEAD = 0, 1  # a unit's role: beside a root, or the root itself


class Link(NamedTuple):
    child: int  # a block
    parent: int
    switch: int


@dataclass(frozen=True, eq=False)
class Nodes:
    block: Array
    demand: Array  # complex constant power, net of fixed generation
    no_load: Array  # the part of it that is line charging and transformer no-load demand
    shunt: Array  # complex demand at 1 pu that grows with the squared voltage
    current: Array  # complex demand of constant current, half of which is in each of those two


@dataclass(frozen=True, eq=False)
class Branches:
    table: Array
    index: Array
    ends: Array
    impedance: Array
    ratio: Array  # the first end's voltage is divided by it
    shift: Array  # degrees by which the second end lags the first
    rating: Array  # MVA at 100 % loading; infinite where there is none
    current_rating: Array  # [end, branch], referred to the second end
    shunt: Array  # its own no-load demand at the second end
    risk: Array
    must_off: Array
    resting: Array  # a line that has not been off for `min_off_hours` yet
    bank: Array  # shared by branches in parallel as given; -1 for the others

    def lead_to(self, branch: Array, node: Array) -> Array:
        """Whether each node is the second end of its branch. Branch -1 stands for none."""
        return np.append(self.ends[:, 1], -1)[branch] == node


@dataclass(frozen=True, eq=False)
class Switches:
    ends: Array
    closed: Array  # as given
    devices: tuple[tuple[int, ...], ...]  # the rows of net.switch that make each
    closing_operations: Array  # how many of them are open as given
    line: Array  # the switchable line that the switch is an end of, or -1
    other_end: Array  # the switch at that line's other end, or -1
    kept: Array  # under `keep_meshes`: closed in the normal state, and so free to stay in a loop

    def closed_but(self, open_devices: frozenset[int], open_lines: Iterable[int]) -> Array:
        """Which are closed while just these devices and switchable lines are open."""
        closed = np.array([open_devices.isdisjoint(own) for own in self.devices], dtype=bool)
        return closed & ~np.isin(self.line, [line for line in open_lines if line >= 0])

    def lever(self, switch: int) -> tuple[str, int]:
        """The table and index of its first device, or of its line."""
        devices = self.devices[switch]
        return ("switch", devices[0]) if devices else ("line", int(self.line[switch]))


@dataclass(frozen=True, eq=False)
class Units:
    """Whatever can be a root, be dispatched or hold a line up. Generation is positive."""

    table: Array
    index: Array
    node: Array
    forms_grid: Array
    stiff: Array  # a substation without limits: the root of its block whenever that is live
    is_root: Array  # as given
    is_local: Array  # no source of the normal net
    holds_up: Array  # it could keep a line live that is cut off, so a step stops it
    is_stuck: Array  # it could, and no step can stop it
    regulates: Array  # holds its voltage also when it follows
    output: Array  # [p or q, unit] as given
    setpoint: Array
    setpoint_range: Array  # [low or high, unit]
    angle: Array  # of its voltage as a root, in degrees
    controllable: Array
    may_stop: Array  # on a live bus
    stop_helps: Array  # it may stop, and no dispatch does the same
    exhausted: Array  # [cannot take or cannot give, unit]: a full battery; an empty one, or tank
    kept: Array  # under `keep_meshes`: a root in the normal state, and so free to stay tied

    @cached_property
    def labels(self) -> list[str]:
        """Such as "storage 0"."""
        return [f"{table} {index}" for table, index in zip(self.table, self.index, strict=True)]

    @cached_property
    def by_label(self) -> dict[str, int]:
        return {label: unit for unit, label in enumerate(self.labels)}


@dataclass(frozen=True, eq=False)
class Loads:
    table: Array
    index: Array
    node: Array  # -1 at a bus that is out of service
    p_mw: Array
    priority: Array
    customers: Array
    group: Array
    must_serve: Array

    @cached_property
    def labels(self) -> list[str]:
        return [f"{table} {index}" for table, index in zip(self.table, self.index, strict=True)]


@dataclass(frozen=True, eq=False)
class Supply:
    """What may feed a block, where phases or regulators rule some of it out."""

    by_switch: Array  # [switch, end]: that end may feed the other
    by_unit: Array  # it may be a root


@dataclass(frozen=True, eq=False)
class Grid:
    buses: pd.Index
    bus_node: Array  # -1 for a bus that is out of service
    nodes: Nodes
    branches: Branches
    switches: Switches
    units: Units
    loads: Loads
    bank_loops: tuple[tuple[int, ...], ...]  # loops of switches that may stay closed, each sorted
    supply: Supply | None = None
    welded: tuple[str, ...] = ()  # switches and lines that cannot open without leaving a phase dead

    @cached_property
    def block_count(self) -> int:
        return int(self.nodes.block.max(initial=-1)) + 1

    @cached_property
    def switch_blocks(self) -> Array:
        return self.nodes.block[self.switches.ends]

    @cached_property
    def switch_sides(self) -> Array:
        """The blocks that make opening a switch an operation when either is live."""
        sides, other_end = self.switch_blocks.copy(), self.switches.other_end
        sides[other_end >= 0, 1] = self.switch_blocks[other_end[other_end >= 0], 0]
        return sides

    @cached_property
    def switch_counts(self) -> Array:
        """False for the second end of a switchable line, which is no operation of its own."""
        return (self.switches.other_end < 0) | (
            self.switches.other_end > np.arange(len(self.switches.other_end))
        )

    @cached_property
    def switch_in_mesh(self) -> Array:
        """The kept switches on or between loops. A path between two kept roots is a loop."""
        place, kept = np.arange(self.block_count), np.flatnonzero(self.switches.kept)
        place[self.unit_block[self.units.kept]] = -1
        edges = dict(zip(kept.tolist(), place[self.switch_blocks[kept]].tolist(), strict=True))
        return np.isin(np.arange(len(self.switches.kept)), list(without_laterals(edges)))

    @cached_property
    def looped_switches(self) -> list[int]:
        """Those that a plan may leave closed in a loop: of a bank, or of a mesh."""
        banked = {switch for loop in self.bank_loops for switch in loop}
        return sorted(banked.union(np.flatnonzero(self.switch_in_mesh).tolist()))

    @cached_property
    def tied_roots(self) -> list[int]:
        """The kept roots that kept switches join to another."""
        roots = np.flatnonzero(self.units.kept)
        part = components(self.block_count, self.switch_blocks[self.switches.kept])
        part = part[self.unit_block[roots]]
        return roots[np.bincount(part)[part] > 1].tolist()

    @cached_property
    def twin_roots(self) -> dict[int, int]:
        """Tied roots of one block act as one. For each but the first of them, that first."""
        roots = sorted(self.tied_roots, key=lambda unit: not self.units.stiff[unit])
        first = {self.unit_block[unit]: unit for unit in roots[::-1]}
        return {u: first[self.unit_block[u]] for u in roots if first[self.unit_block[u]] != u}

    @cached_property
    def has_meshes(self) -> bool:
        return bool(self.tied_roots or self.switch_in_mesh.any())

    @cached_property
    def branch_block(self) -> Array:
        return self.nodes.block[self.branches.ends[:, 0]]

    @cached_property
    def branch_share(self) -> Array:
        """Each branch's complex share of the current among those that join the same two nodes."""
        return self.side_by_side([])[2]

    def side_by_side(self, closed: Sequence[int] | Array) -> tuple[Array, Array, Array]:
        """With the nodes at these switches fused: each branch's ends, a label for them, and its share."""
        ends = components(len(self.nodes.block), self.switches.ends[closed])[self.branches.ends]
        pair = np.unique(np.sort(ends, axis=1) @ [len(self.nodes.block), 1], return_inverse=True)[1]
        admittance, total = 1 / self.branches.impedance, np.zeros(len(pair), dtype=complex)
        np.add.at(total, pair, admittance)
        return ends, pair, np.where(np.bincount(pair)[pair] > 1, admittance / total[pair], 1)

    @cached_property
    def unit_block(self) -> Array:
        return self.nodes.block[self.units.node]

    @cached_property
    def load_block(self) -> Array:
        return self.block_at(self.loads.node)

    @cached_property
    def bus_block(self) -> Array:
        return self.block_at(self.bus_node)

    @cached_property
    def block_risk(self) -> Array:
        return self.block_sum(self.branch_block, self.branches.risk)

    @cached_property
    def block_load(self) -> Array:
        """MW of consumers. A negative load is generation, which shedding must not count as gain."""
        return self.block_sum(self.load_block, np.maximum(self.loads.p_mw, 0))

    @cached_property
    def block_weighted_load(self) -> Array:
        return self.block_sum(self.load_block, np.maximum(self.loads.p_mw, 0) * self.loads.priority)

    @cached_property
    def block_customers(self) -> Array:
        return self.block_sum(self.load_block, self.loads.customers)

    @cached_property
    def block_roots(self) -> list[list[int]]:
        """The units of each block that can be a root, with one standing for its twins."""
        blocks = np.where(self.units.forms_grid, self.unit_block, -1)
        blocks[list(self.twin_roots)] = -1
        return groups(blocks, self.block_count)

    @cached_property
    def block_is_stiff(self) -> Array:
        return self.block_sum(self.unit_block, self.units.stiff) > 0

    @cached_property
    def block_is_held(self) -> Array:
        """By a unit that cannot be stopped. Every switch around it is open, or conducts."""
        return self.block_sum(self.unit_block, self.units.is_stuck) > 0

    @cached_property
    def block_stays_live(self) -> Array:
        """A held block cannot be called dead if it has a line, or if its unit is its root."""
        has_line = self.block_sum(self.branch_block, self.branches.table == "line") > 0
        return self.block_is_held & (has_line | self.block_is_stiff)

    @cached_property
    def block_must_off(self) -> Array:
        return self.block_sum(self.branch_block, self.branches.must_off) > 0

    @cached_property
    def block_stays_off(self) -> Array:
        return self.block_must_off | (self.block_sum(self.branch_block, self.branches.resting) > 0)

    @cached_property
    def block_must_serve(self) -> Array:
        return self.block_sum(self.load_block, self.loads.must_serve) > 0

    @cached_property
    def block_has_load(self) -> Array:
        return self.block_sum(self.load_block, np.ones(len(self.load_block))) > 0

    @cached_property
    def block_circuit(self) -> Array:
        """Equal for blocks that some switching can join."""
        return components(self.block_count, self.switch_blocks)

    @cached_property
    def block_is_cut_off(self) -> Array:
        """True where `supply` leaves no way to feed a block."""
        if self.supply is None:
            return np.zeros(self.block_count, dtype=bool)
        roots = self.unit_block[self.units.forms_grid & self.supply.by_unit]
        return ~reached(self.block_count, self.arcs(), roots)

    @cached_property
    def laterals(self) -> list[Link]:
        """The links of the radial branches that hold no possible root, tips first."""
        is_plain = (self.block_sum(self.unit_block, self.units.forms_grid) == 0).tolist()
        return list(
            map(Link._make, lateral_order(numbered(self.switch_blocks), is_plain.__getitem__))
        )

    @cached_property
    def node_is_passive(self) -> Array:
        """Whether it has no switch, unit or shunt."""
        passive = self.nodes.shunt == 0
        passive[self.switches.ends] = passive[self.units.node] = False
        return passive

    @cached_property
    def inner_laterals(self) -> Array:
        """The nodes beyond which all are passive, each with its parent; tips first."""
        passive = self.node_is_passive
        pairs = np.unique(np.sort(self.branches.ends, axis=1), axis=0)
        steps = lateral_order(
            numbered(pairs[passive[pairs].any(axis=1)]), passive.tolist().__getitem__
        )
        return np.array(steps, dtype=np.int64).reshape(-1, 3)[:, :2]

    def arcs(self, switches: Array | bool = True) -> Array:
        """For the marked switches, each pair of blocks of which the first may feed the second."""
        may_feed = np.ones(self.switch_blocks.shape, bool) & np.reshape(switches, (-1, 1))
        may_feed &= self.supply.by_switch if self.supply else True
        return np.stack([self.switch_blocks, self.switch_blocks[:, ::-1]], axis=1)[may_feed]

    def block_at(self, nodes: Array) -> Array:
        return np.append(self.nodes.block, -1)[nodes]

    def block_sum(self, blocks: Array, values: Array) -> Array:
        inside = blocks >= 0
        sums = np.bincount(blocks[inside], values[inside].astype(float), self.block_count)
        return sums.astype(float)


def of_live(live: Array, blocks: Array) -> Array:
    """Whether each of `blocks` is live. Block -1 never is."""
    return np.append(live, False)[blocks]
