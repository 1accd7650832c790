"""The reduced model: LinDistFlow with the inside of each block solved beforehand (Kron reduction).

A block's *boundary buses* are those with a switch or a unit. With x = (live, w at the first of them,
p and q that enter at the others), every voltage and flow in the block is a . x for a known a. So only
boundary buses need variables, and only the limits that may bind need constraints. A block in a series
section needs no variable of its own at all.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.grid.bounds import POLYGON_CORNER, VariableBounds
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.graphs import groups
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.rooted_lists import along
from pp_shutoff.grid.tables import Array
from pp_shutoff.model.algebra import Block, Term, constraint, dot
from pp_shutoff.model.boundaries import (
    POWERS,
    add_angles,
    add_injections,
    add_stops,
    add_unit_ratings,
    add_voltage_coupling,
    add_voltages,
    angle_nodes,
)
from pp_shutoff.model.lazy import LazyConstraints
from pp_shutoff.model.losses import LinearQuantity, add_loss_cuts
from pp_shutoff.model.section_constraints import SectionConstraints
from pp_shutoff.model.sections import (
    Feed,
    find_sections,
    likely_nodes,
    likely_ratings,
)
from pp_shutoff.powerflow.gradients import Current, Quantity, Undervoltage
from pp_shutoff.powerflow.linear import LimitSet
from pp_shutoff.powerflow.response import (
    CONSTANT,
    FIRST_INJECTION,
    REFERENCE,
    SIDES,
    Response,
    respond,
)


@dataclass(frozen=True, eq=False)
class Reduction:
    boundary: list[list[int]]  # by block; the first is its reference
    response: Response
    sections: list[list[Feed]]
    is_junction: Array  # by block: in no section

    @classmethod
    def of(cls, grid: Grid) -> Reduction:
        nodes = np.union1d(grid.switches.ends, grid.units.node)
        boundary = [
            nodes[rows].tolist() for rows in groups(grid.nodes.block[nodes], grid.block_count)
        ]
        first_nodes = np.unique(grid.nodes.block, return_index=True)[1].tolist()
        boundary = [mine or [first] for mine, first in zip(boundary, first_nodes, strict=True)]
        all_open = np.zeros(len(grid.switches.closed), dtype=bool)
        response = respond(grid, all_open, [p[0] for p in boundary], [p[1:] for p in boundary])
        sections, is_junction = find_sections(grid), np.ones(grid.block_count, dtype=bool)
        for feeds in sections:
            is_junction[feeds[0].blocks] = False
        return cls(boundary, response, sections, is_junction)

    def likely_limits(self, grid: Grid, limits: Limits) -> LimitSet:
        """The weakest branch on each route between boundary buses, and the lowest node that hangs on it."""
        flow, w, likely = self.response.flow, self.response.w, LimitSet()
        demand = grid.nodes.demand[grid.nodes.demand.real > 0].sum()
        first = int(np.angle(demand) // np.angle(SIDES[1]))
        rating = limits.mva(grid)
        route = np.round(flow[:, FIRST_INJECTION::2].real, 1)
        rating[rating >= 2 * np.abs(grid.nodes.demand).sum()] = np.inf
        can_bind = route.any(axis=1) & (rating < np.inf) & self.is_junction[grid.branch_block]
        branches, sides = np.flatnonzero(can_bind), (np.array([0, 1, 6, 7]) + first) % len(SIDES)
        for side in sides:
            room = rating - (flow[:, CONSTANT] * SIDES[side].conjugate()).real
            worst = _least(room[branches], grid.branch_block[branches], route[branches])
            likely.sides.update((branch, int(side)) for branch in branches[worst].tolist())
        room = w[:, CONSTANT] + w[:, REFERENCE] - limits.vm[0] ** 2
        lowest = _least(room, grid.nodes.block, np.zeros((len(room), 0)))
        likely.nodes.update(lowest[self.is_junction].tolist())
        bounds = VariableBounds.of(grid, limits)
        for feed in chain.from_iterable(self.sections):
            likely.sides.update(likely_ratings(feed, rating, sides))
            likely.nodes.update(likely_nodes(feed, bounds))
        return likely


def add_reduced_flow(
    model: Block, grid: Grid, limits: Limits, blocks: Reduction, lazy: LazyConstraints
) -> None:
    bounds, response, block_of = (
        VariableBounds.of(grid, limits),
        blocks.response,
        grid.nodes.block.tolist(),
    )
    # Until a voltage limit matters, blocks need not agree on their voltages.
    coupled = lazy.voltages or bool(grid.looped_switches or grid.tied_roots)
    boundary = {
        block: blocks.boundary[block] for block in np.flatnonzero(blocks.is_junction).tolist()
    }
    switches = np.flatnonzero(blocks.is_junction[grid.switch_blocks].all(axis=1)).tolist()
    limited = {node for node in lazy.limits.nodes if block_of[node] in boundary}
    nodes = (
        sorted(limited.union(*boundary.values())) if coupled else [p[0] for p in boundary.values()]
    )
    add_stops(model, grid)
    add_voltages(model, grid, bounds, nodes)
    into = add_injections(model, grid, bounds, switches)
    add_unit_ratings(model, limits, bounds, lazy.limits.tangents)
    sections = SectionConstraints(model, grid, bounds, blocks.sections)
    sections.draw_from(into)
    sections.add_ratings(lazy.limits.sides)
    if coupled:
        add_voltage_coupling(model, grid, bounds, switches)
        sections.add_voltages(lazy.limits.nodes)
    inputs = {
        block: [
            model.live[block],
            model.w[reference],
            *(into[n, s] for n in others for s in POWERS),
        ]
        for block, (reference, *others) in boundary.items()
    }

    @model.Constraint(list(inputs), POWERS)
    def power_balance(model: Block, block: int, power: str) -> Term:
        """What flows into a live block meets its demand."""
        intake = response.intake[block].real if power == "p" else response.intake[block].imag
        return constraint(into[blocks.boundary[block][0], power] == dot(intake, inputs[block]))

    @model.Constraint([node for node in nodes if node != blocks.boundary[block_of[node]][0]])
    def voltage_drop(model: Block, node: int) -> Term:
        """The voltage at a node follows from what enters its block."""
        return model.w[node] == dot(response.w[node], inputs[block_of[node]])

    @model.Constraint(sorted(s for s in lazy.limits.sides if grid.branch_block[s[0]] in inputs))
    def branch_rating(model: Block, branch: int, side: int) -> Term:
        """Apparent power stays in a polygon around the rating."""
        excess = (response.flow[branch] * SIDES[side].conjugate()).real.copy()
        excess[CONSTANT] -= bounds.rating[branch]
        return constraint(dot(excess, inputs[grid.branch_block[branch]]) <= 0)

    model.angle = pyo.Var(sorted({block_of[node] for node in angle_nodes(grid)}))
    angles = {
        node: model.angle[block_of[node]] + dot(response.angle[node], inputs[block_of[node]])
        for node in angle_nodes(grid)
    }
    add_angles(model, grid, angles)

    def read(quantity: Quantity) -> LinearQuantity:
        if isinstance(quantity, Current):
            branch, block = quantity.branch, int(grid.branch_block[quantity.branch])
            flow = (
                dot(along(quantity.direction, response.flow[branch]), inputs[block])
                if block in inputs
                else sections.flow(*quantity)
            )
            return LinearQuantity(
                flow,
                POLYGON_CORNER * float(bounds.rating[branch]) * abs(quantity.direction),
                model.live[block],
            )
        if isinstance(quantity, Undervoltage):
            node, block = quantity.node, block_of[quantity.node]
            if block not in inputs:
                return sections.undervoltage(*quantity)
            return LinearQuantity(-model.w[node], -float(bounds.w[0, node]), model.live[block])
        unit, normal = quantity.unit, np.array([quantity.direction.real, quantity.direction.imag])
        most = float(bounds.reach(unit, normal).max())
        output = dot(normal, (model.output[unit, power] for power in POWERS))
        return LinearQuantity(output, most, model.live[int(grid.unit_block[unit])])

    add_loss_cuts(model, bounds, chain(*lazy.loss_cuts.values()), read)


def _least(values: np.ndarray, blocks: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """The position of the least value among rows with the same block and pattern."""
    order = np.argsort(values, kind="stable")
    keys = np.column_stack([blocks, patterns + 0.0])[order]
    return order[np.unique(keys, axis=0, return_index=True)[1]]
