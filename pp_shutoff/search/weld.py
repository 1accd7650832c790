"""A smaller grid in which each lateral is settled for good. Its plans are plans of the whole grid."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pp_shutoff.grid.data import Grid, Nodes
from pp_shutoff.grid.graphs import components
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.objective import Budget, Objective, Problem
from pp_shutoff.search.trees import Folded


@dataclass(frozen=True, eq=False)
class Welded:
    problem: Problem
    switches: Array  # which of the whole grid's remain
    units: Array

    @classmethod
    def of(cls, problem: Problem, folded: Folded) -> Welded:
        """Close the switches that `folded` keeps, and drop the laterals that it does not."""
        grid, objective = problem.grid, folded.objective
        none_closed = np.zeros(len(grid.switches.closed), dtype=bool)
        whole = folded.unfold(Topology(folded.blocks, none_closed, grid.units.is_root))
        alive = whole.live[grid.nodes.block]
        node = _renumbered(components(len(alive), grid.switches.ends[whole.closed]), alive)
        block = _renumbered(
            components(grid.block_count, grid.switch_blocks[whole.closed]), whole.live
        )
        branches, units = whole.live[grid.branch_block], whole.live[grid.unit_block]
        switches = folded.blocks[grid.switch_blocks[:, 0]] & folded.blocks[grid.switch_blocks[:, 1]]
        switch = np.append(np.where(switches, np.cumsum(switches) - 1, -1), -1)

        def merged(values: Array, labels: Array, how: Any = np.add, start: float = 0) -> Array:
            total = np.full(labels.max() + 1, start, dtype=values.dtype)
            how.at(total, labels[labels >= 0], values[labels >= 0])
            return total

        def by_block(budget: Budget) -> Budget:
            return Budget(merged(budget.weights, block), budget.limit)

        nodes = grid.nodes
        draws = (
            merged(draw, node) for draw in (nodes.demand, nodes.no_load, nodes.shunt, nodes.current)
        )
        small = Grid(
            buses=grid.buses,
            bus_node=np.append(node, -1)[grid.bus_node],
            nodes=Nodes(merged(block[grid.nodes.block], node, np.maximum), *draws),
            branches=_rows(grid.branches, branches, ends=node[grid.branches.ends[branches]]),
            switches=_rows(
                grid.switches,
                switches,
                ends=node[grid.switches.ends[switches]],
                other_end=switch[grid.switches.other_end[switches]],
                devices=tuple(grid.switches.devices[kept] for kept in np.flatnonzero(switches)),
            ),
            units=_rows(grid.units, units, node=node[grid.units.node[units]]),
            loads=replace(grid.loads, node=np.append(node, -1)[grid.loads.node]),
            bank_loops=tuple(tuple(switch[list(loop)].tolist()) for loop in grid.bank_loops),
        )
        cost, on, off = (
            merged(v, np.where(folded.blocks, block, -1))
            for v in (objective.cost, objective.on, objective.off)
        )
        earlier = objective.earlier and by_block(objective.earlier)
        small_goal = Objective(
            cost,
            on,
            off,
            tuple(map(by_block, objective.budgets)),
            None,
            objective.switching_price,
            earlier,
        )

        def narrowed(limits: Limits) -> Limits:
            low, high = limits.vm
            band = merged(low, node, np.maximum), merged(high, node, np.minimum, np.inf)
            return Limits(np.array(band), limits.loading[branches], limits.output[..., units])

        ac_limits = problem.ac_limits and narrowed(problem.ac_limits)
        return cls(
            Problem(small, narrowed(problem.limits), small_goal, (), ac_limits), switches, units
        )

    def narrowed(self, topology: Topology) -> Topology:
        return Topology.fed(
            self.problem.grid, topology.closed[self.switches], topology.root[self.units]
        )

    def widened(self, grid: Grid, folded: Folded, topology: Topology) -> Topology:
        closed, root = np.zeros_like(self.switches), np.zeros_like(self.units)
        closed[self.switches], root[self.units] = topology.closed, topology.root
        return folded.unfold(Topology.fed(grid, closed, root))


def _renumbered(labels: Array, kept: Array) -> Array:
    new = np.full(len(labels), -1)
    new[kept] = np.unique(labels[kept], return_inverse=True)[1]
    return new


def _rows(table: Any, kept: Array, **changed: Any) -> Any:
    names = [field.name for field in fields(table) if field.name not in changed]
    return replace(table, **{name: getattr(table, name)[..., kept] for name in names}, **changed)
