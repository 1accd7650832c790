"""LinDistFlow as the paper writes it: a balance for each node and a drop for each branch."""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.graphs import numbered, without_spurs
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.response import SIDES
from pp_shutoff.model.algebra import Block, Term, dot, row
from pp_shutoff.model.ports import (
    POWERS,
    add_bank_angles,
    add_injections,
    add_voltage_ties,
    add_voltages,
    bank_gates,
)
from pp_shutoff.model.spans import Spans


def add_lindistflow(model: Block, grid: Grid, limits: Limits) -> None:
    spans = Spans.of(grid, limits)
    add_voltages(model, grid, spans, list(range(len(grid.nodes.block))))
    add_voltage_ties(model, grid, spans, list(model.closed))
    model.flow = pyo.Var(range(len(grid.branches.index)), POWERS)
    _add_power_balance(model, grid, spans)
    _add_drops(model, grid)
    _add_ratings(model, grid, spans)


def _add_power_balance(model: Block, grid: Grid, spans: Spans) -> None:
    into, nodes = add_injections(model, grid, spans, list(model.closed)), grid.nodes
    for power in POWERS:
        for branch, (near, far) in enumerate(grid.branches.ends.tolist()):
            into[near, power] -= model.flow[branch, power]
            into[far, power] += model.flow[branch, power]

    @model.Constraint(list(model.w), POWERS)
    def power_balance(model: Block, node: int, power: str) -> Term:
        """What flows into a live node meets its demand."""
        draw = np.array([nodes.demand[node], nodes.shunt[node]])
        terms = model.live[int(nodes.block[node])], model.w[node]
        return row(into[node, power] == dot(draw.real if power == "p" else draw.imag, terms))


def _add_drops(model: Block, grid: Grid) -> None:
    branches = grid.branches
    ends, impedance, ratio = (
        branches.ends.tolist(),
        branches.impedance.tolist(),
        branches.ratio.tolist(),
    )

    @model.Constraint(range(len(ends)))
    def voltage_drop(model: Block, branch: int) -> Term:
        """The squared voltage falls by 2 (r p + x q). In a dead block both sides are zero."""
        (near, far), z = ends[branch], impedance[branch]
        drop = 2 * z.real * model.flow[branch, "p"] + 2 * z.imag * model.flow[branch, "q"]
        return model.w[far] == ratio[branch] ** -2 * model.w[near] - drop

    bank_ends = grid.gates.ends[bank_gates(grid)]
    looped = without_spurs(numbered(np.vstack([branches.ends, bank_ends])))
    nodes = {node for pair in looped.values() for node in pair}
    model.angle = pyo.Var(sorted(nodes.union(bank_ends.ravel().tolist())))

    @model.Constraint([branch for branch in looped if branch < len(ends)])
    def angle_drop(model: Block, branch: int) -> Term:
        """In a loop the angle falls by x p - r q, which settles how the paths share the load."""
        (near, far), z = ends[branch], impedance[branch]
        drop = z.imag * model.flow[branch, "p"] - z.real * model.flow[branch, "q"]
        return model.angle[far] == model.angle[near] - drop

    add_bank_angles(model, grid, model.angle)


def _add_ratings(model: Block, grid: Grid, spans: Spans) -> None:
    block, normals = grid.branch_block.tolist(), SIDES.tolist()
    whole = np.hypot(*np.maximum(spans.toward_child, spans.toward_parent))[block]
    # A placeholder such as 99999 kA can never bind, and would only spoil the matrix's scaling.
    rated = np.flatnonzero(
        (spans.rating < 2 * whole) | (grid.branches.bank >= 0) & (spans.rating < 1e4)
    )

    @model.Constraint(rated.tolist(), range(len(SIDES)))
    def branch_rating(model: Block, branch: int, side: int) -> Term:
        """Apparent power stays within a polygon around the rating."""
        normal = normals[side]
        flow = dot([normal.real, normal.imag], (model.flow[branch, power] for power in POWERS))
        return flow <= float(spans.rating[branch]) * model.live[block[branch]]
