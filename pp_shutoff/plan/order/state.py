"""A step, and the state of the field between two steps."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_shutoff.case.prepare import Case
from pp_shutoff.case.setting import Setting, disconnectors
from pp_shutoff.grid.graphs import components, neighbours, numbered
from pp_shutoff.grid.rooted_lists import Walk, spanning
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.plan.order.regions import Regions
from pp_shutoff.powerflow.interface import Dispatch, OperatingPoint

Lever = tuple[str, int]  # what a crew moves: a switch, a switchable line, or a fixed source
BRIEF_LOOP = "closes a brief loop"


class Step(NamedTuple):
    action: str  # open or close for a lever; start, stop or set for a unit
    lever: Lever | None = None
    unit: int = -1
    values: tuple[float, ...] = ()  # p, q and voltage. Generation is positive.
    note: str = ""
    under_load: bool = False
    transfer: str = ""  # where closed transfers are wanted: BRIEF_LOOP, or why this one is open


class Switchgear:
    """Which levers make each switch, and which switches lie around each block."""

    def __init__(self, case: Case) -> None:
        grid = self.grid = case.grid
        self.levers: list[list[Lever]] = [
            [("switch", device) for device in devices] or [("line", line)]
            for devices, line in zip(
                grid.switches.devices, grid.switches.line.tolist(), strict=True
            )
        ]
        self.switches: defaultdict[Lever, list[int]] = defaultdict(list)
        for switch, levers in enumerate(self.levers):
            for lever in levers:
                self.switches[lever].append(switch)
        self.disconnectors = {("switch", device) for device in disconnectors(case.net)}
        self.ends = numbered(grid.switch_blocks)
        self.around = neighbours(self.ends)
        self.region = Regions(grid.block_count, grid.switch_blocks)

    @cached_property
    def mva(self) -> Array:
        """By block, a measure of what it draws or gives besides the charging of its lines."""
        grid, nodes = self.grid, self.grid.nodes
        draws = grid.block_sum(nodes.block, abs(nodes.demand - nodes.no_load) + abs(nodes.shunt))
        return draws + grid.block_sum(grid.unit_block, np.hypot(*grid.units.output))

    @cached_property
    def loaded(self) -> Array:
        """The blocks in which load current can flow."""
        grid = self.grid
        units = grid.block_sum(grid.unit_block, np.ones(len(grid.unit_block)))
        return self.mva + grid.block_load + units > 1e-12

    @cached_property
    def unbreakable(self) -> Array:
        """The switches that have only disconnectors."""
        return np.array([not self.breakers(switch) for switch in self.ends], dtype=bool)

    def breakers(self, switch: int) -> list[Lever]:
        """The levers of a switch that can move under load."""
        return [lever for lever in self.levers[switch] if lever not in self.disconnectors]

    def blocks(self, step: Step) -> Array:
        """Where a step acts."""
        if step.lever:
            return self.grid.switch_blocks[self.switches[step.lever]].ravel()
        return self.grid.unit_block[[step.unit]]


@dataclass(frozen=True, eq=False)
class State:
    gear: Switchgear
    opened: frozenset[Lever]
    closed: Array  # by switch
    part: Array  # by block: one block that stands for all that closed switches join
    root: Array  # from here on by unit
    on: Array
    values: Array  # [p, q or voltage, unit]

    @classmethod
    def of(cls, gear: Switchgear, setting: Setting) -> State:
        grid, closed = gear.grid, setting.switches
        opened = [("line", n) for n in grid.switches.line[~closed].tolist() if n >= 0]
        opened += [("switch", device) for device in setting.open_devices]
        part = components(grid.block_count, grid.switch_blocks[closed])
        part = np.unique(part, return_index=True)[1][part]
        values = np.vstack(setting.dispatch)
        return cls(gear, frozenset(opened), closed, part, setting.topology.root, setting.on, values)

    @cached_property
    def live(self) -> Array:
        fed = np.zeros(len(self.part), dtype=bool)
        fed[self.part[self.gear.grid.unit_block[self.root]]] = True
        return fed[self.part]

    @cached_property
    def unit_live(self) -> Array:
        return self.live[self.gear.grid.unit_block]

    @cached_property
    def tree(self) -> Walk:
        """The live blocks, depth first from the roots."""
        grid = self.gear.grid
        roots = np.unique(grid.unit_block[self.root])
        return spanning(grid.block_count, grid.switch_blocks, np.flatnonzero(self.closed), roots)

    @cached_property
    def fed_by(self) -> Array:
        """For each block the switch toward its root; -1 at a root, and for a dead block."""
        switches = np.full(len(self.part), -1)
        switches[self.tree.node] = self.tree.edge
        return switches

    @property
    def loops(self) -> int:
        """Among the live blocks, with tied roots counted as a loop: edges less those of a forest."""
        return int(self.topology(self.live).closed.sum() + self.root.sum() - self.live.sum())

    def joined_to(self, blocks: Array | list[int]) -> Array:
        """Marks every block that closed switches join to one of `blocks`."""
        marked = np.zeros(len(self.part), dtype=bool)
        marked[self.part[blocks]] = True
        return marked[self.part]

    def topology(self, islands: Array) -> Topology:
        """The islands whose blocks are marked, with all else dead."""
        grid = self.gear.grid
        closed = self.closed & islands[grid.switch_blocks[:, 0]]
        return Topology(islands, closed, self.root & islands[grid.unit_block])

    def point(self, islands: Array | None = None) -> OperatingPoint:
        """Of the marked islands, or of all."""
        islands = self.live if islands is None else islands
        running = self.on & islands[self.gear.grid.unit_block]
        return OperatingPoint(
            self.topology(islands), Dispatch(self.values[:2], self.values[2]), running
        )

    def key(self) -> Hashable:
        values = self.values[:, self.on]
        return self.opened, self.root.tobytes(), self.on.tobytes(), values.tobytes()

    def after(self, *steps: Step) -> State:
        gear, opened, closed = self.gear, set(self.opened), self.closed.copy()
        root, on, values = self.root.copy(), self.on.copy(), self.values.copy()
        part = self.part
        for step in steps:
            if step.lever:
                (opened.add if step.action == "open" else opened.discard)(step.lever)
                for switch in gear.switches[step.lever]:
                    if closed[switch] != opened.isdisjoint(gear.levers[switch]):
                        closed[switch] ^= True
                        part = _parts_after(gear, part, closed, switch)
            elif step.action == "stop":
                root[step.unit] = on[step.unit] = False
            else:
                root[step.unit] |= step.action == "start"
                on[step.unit], values[:, step.unit] = True, step.values
        return State(gear, frozenset(opened), closed, part, root, on, values)


def _parts_after(gear: Switchgear, part: Array, closed: Array, switch: int) -> Array:
    """`State.part` once `switch` has moved to its position in `closed`."""
    ends = gear.ends[switch]
    if closed[switch]:
        return np.where(part == part[ends[1]], part[ends[0]], part)
    side = gear.region([ends[1]], closed)
    if ends[0] in side:
        return part
    part = np.where(part == part[ends[0]], ends[0], part)
    part[side] = ends[1]
    return part
