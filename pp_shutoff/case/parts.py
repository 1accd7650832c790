"""A district split into parts that no switch joins. Each is a case of its own for the search."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.case.prepare import Case
from pp_shutoff.grid.data import LEAD, Grid, Supply
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.tables import Array, Net
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.objective import Budget, Objective
from pp_shutoff.powerflow.distflow import DistFlow
from pp_shutoff.powerflow.zbus import ZBus

Table = TypeVar("Table")


def part_of_block(grid: Grid) -> Array:
    """Small circuits are put together, until a part is worth a search of its own."""
    sizes, part, count, filled = np.bincount(grid.block_circuit).tolist(), [], 0, 0
    for size in sizes:
        part.append(count)
        filled += size
        if filled >= thresholds.BLOCKS_A_PART:
            count, filled = count + 1, 0
    return np.minimum(part, max(count - 1, 0))[grid.block_circuit]


@dataclass(frozen=True, eq=False)
class Part:
    """The numbers that its blocks and so on have in the whole grid."""

    blocks: Array
    nodes: Array
    branches: Array
    switches: Array
    units: Array

    @classmethod
    def of(cls, grid: Grid, is_in: Array) -> Part:
        homes = grid.nodes.block, grid.branch_block, grid.switch_blocks[:, 0], grid.unit_block
        return cls(np.flatnonzero(is_in), *(np.flatnonzero(is_in[home]) for home in homes))

    def case(self, whole: Case) -> Case:
        """It has no net, so the Z-bus method is its judge. It can be sent to another process."""
        grid, limits = self._grid(whole.grid), whole.limits
        own = {
            name: self._limits(getattr(limits, name))
            for name in ("ac", "target", "linear", "master")
        }
        return replace(
            whole,
            options=replace(
                whole.options,
                risk=None,
                progress=None,
                executor=None,
                switchable_lines=None,
                rules={},
                carried={},
            ),
            origin=None,  # type: ignore[arg-type]
            net=Net({}),
            line_risk=np.zeros(0),
            switchable=np.zeros(0),
            grid=grid,
            limits=replace(limits, **own, held=[], admitted=None),
            warnings=[],
            given_ac=None,
            distflow=whole.distflow and DistFlow(grid, self._limits(whole.distflow.radial.limits)),
            stand_in=ZBus(grid, own["ac"].output[:, LEAD, 1]),
        )

    def objective(self, whole: Objective) -> Objective:
        """Each budget keeps its whole limit."""
        budgets = tuple(Budget(own.weights[self.blocks], own.limit) for own in whole.budgets)
        cost, on, off = (values[self.blocks] for values in (whole.cost, whole.on, whole.off))
        grid_first = None if whole.grid_first is None else whole.grid_first[self.blocks]
        return replace(whole, cost=cost, on=on, off=off, budgets=budgets, grid_first=grid_first)

    def plan(self, whole: Topology) -> Topology:
        return Topology(
            whole.live[self.blocks], whole.closed[self.switches], whole.root[self.units]
        )

    def put(self, plan: Topology, whole: Topology) -> None:
        whole.live[self.blocks], whole.closed[self.switches] = plan.live, plan.closed
        whole.root[self.units] = plan.root

    def _grid(self, grid: Grid) -> Grid:
        def node(numbers: Array) -> Array:
            return _renumbered(numbers, self.nodes)

        buses, loads = (
            np.flatnonzero(np.isin(own, self.nodes)) for own in (grid.bus_node, grid.loads.node)
        )
        nodes, branches, switches, units = grid.nodes, grid.branches, grid.switches, grid.units
        loops = (_renumbered(np.array(loop), self.switches).tolist() for loop in grid.bank_loops)
        return Grid(
            grid.buses[buses],
            node(grid.bus_node[buses]),
            _rows(nodes, self.nodes, block=_renumbered(nodes.block[self.nodes], self.blocks)),
            _rows(branches, self.branches, ends=node(branches.ends[self.branches])),
            _rows(
                switches,
                self.switches,
                ends=node(switches.ends[self.switches]),
                devices=tuple(switches.devices[switch] for switch in self.switches.tolist()),
                other_end=_renumbered(switches.other_end[self.switches], self.switches),
            ),
            _rows(units, self.units, node=node(units.node[self.units])),
            _rows(grid.loads, loads, node=node(grid.loads.node[loads])),
            tuple(tuple(loop) for loop in loops if loop[0] >= 0),
            grid.supply
            and Supply(grid.supply.by_switch[self.switches], grid.supply.by_unit[self.units]),
        )

    def _limits(self, limits: Limits) -> Limits:
        by_unit = limits.output[..., self.units], limits.apparent[:, self.units]
        return Limits(limits.vm[:, self.nodes], limits.loading[self.branches], *by_unit)


def _rows(table: Table, rows: Array, **given: Any) -> Table:
    """Each field that is not given has the rows as its last axis."""
    own: Any = table
    taken = {f.name: getattr(own, f.name)[..., rows] for f in fields(own) if f.name not in given}
    return type(table)(**taken, **given)


def _renumbered(numbers: Array, kept: Array) -> Array:
    """Their places among the sorted `kept`, or -1."""
    return np.where(np.isin(numbers, kept), np.searchsorted(kept, numbers), -1)
