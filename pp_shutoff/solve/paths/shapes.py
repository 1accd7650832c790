"""Each block as a tree that hangs from the node where it is fed.

Shunts and units make a block's demand uncertain, so it is a box: `low` and `high` bound its real and
imaginary part. Whatever is derived from the box takes the best case, and so cuts off no plan.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_shutoff.grid.data import FOLLOW, Grid
from pp_shutoff.grid.graphs import neighbours, numbered, without_spurs
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.rooted_lists import down_sums, referred, walk
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.ports import bank_gates
from pp_shutoff.model.spans import Spans


class Exit(NamedTuple):
    place: int
    gate: int
    shape: int  # of the block beyond


@dataclass(frozen=True, eq=False)
class Shapes:
    """The nodes of all shapes in one list of places, each shape in depth-first order.

    Voltages are squared and referred to the entry: w = gain * (entry's w - drop).
    """

    start: Array  # by shape: its first place, which is the entry
    block: Array  # by shape
    exits: list[list[Exit]]  # by shape
    roots: dict[int, int]  # the shape of each unit that can be a root
    parent: Array  # from here on by place
    end: Array  # the place after the last one below
    gain: Array
    step: Array  # twice the impedance of the branch above, referred to the entry
    rating: Array  # of the branch above
    band: Array  # [low or high]: w over gain; unbounded behind a loop, whose drop is unknown
    demand: Array  # [low or high]

    @classmethod
    def of(cls, grid: Grid, limits: Limits, spans: Spans, forest: Topology | None = None) -> Shapes:
        units, block_of = grid.units, grid.nodes.block.tolist()
        gates = numbered(grid.gates.ends).items()
        gates_at = neighbours({g: ends for g, ends in gates if not forest or forest.closed[g]})
        entries = [node for node in sorted(gates_at) if not grid.block_is_stiff[block_of[node]]]
        shape_of = {node: shape for shape, node in enumerate(entries)}
        can_lead = units.forms_grid & (units.stiff | ~grid.block_is_stiff[grid.unit_block])
        can_lead &= forest.root if forest else True
        roots = {unit: len(entries) + n for n, unit in enumerate(np.flatnonzero(can_lead).tolist())}
        entries += units.node[list(roots)].tolist()
        trees = walk(neighbours(numbered(grid.branches.ends)), entries)
        start, node, parent, end, branch = trees
        exits = [
            [
                Exit(place, gate, shape_of[far])
                for place, near in enumerate(node[first : end[first]].tolist(), first)
                for gate, far in gates_at.get(near, {}).items()
                if far in shape_of and block_of[far] != block_of[near]
            ]
            for first in start.tolist()
        ]
        gain, step = referred(grid.branches, trees, branch)
        looped = np.append(_looped(grid), False)[branch]
        odd = looped | (step.real < 0) | (step.imag < 0)
        unknown = down_sums(odd.astype(float), end) > 0.5
        demand, supply = _demand_box(grid, spans)
        demand = demand[:, node]
        demand[:, start[list(roots.values())]] += supply[::-1, list(roots)]
        return cls(
            start=start,
            block=grid.nodes.block[entries],
            exits=exits,
            roots=roots,
            parent=parent,
            end=end,
            gain=gain,
            step=np.where(odd, 0, step),
            rating=np.where(looped, np.inf, np.append(limits.mva(grid), np.inf)[branch]),
            band=np.where(unknown, [[-np.inf], [np.inf]], spans.w[:, node] / gain),
            demand=demand,
        )

    def meeting(self, place: int, other: int) -> int:
        """The lowest place above both."""
        while not place <= other < self.end[place]:
            place = self.parent[place]
        return place


def least_along(direction: Array | complex, box: Array) -> Array:
    p, q = np.real(direction), np.imag(direction)
    return np.minimum(p * box.real[0], p * box.real[1]) + np.minimum(
        q * box.imag[0], q * box.imag[1]
    )


def _looped(grid: Grid) -> Array:
    ends = np.vstack([grid.branches.ends, grid.gates.ends[bank_gates(grid)]])
    return np.isin(np.arange(len(grid.branches.ends)), list(without_spurs(numbered(ends))))


def _demand_box(grid: Grid, spans: Spans) -> tuple[Array, Array]:
    """By node with every unit as a follower, and what each unit then supplies."""
    shunt = grid.nodes.shunt * spans.w
    box = grid.nodes.demand + np.sort(shunt.real, axis=0) + 1j * np.sort(shunt.imag, axis=0)
    supply = spans.output[:, FOLLOW, 0] + 1j * spans.output[:, FOLLOW, 1]
    for side in (0, 1):
        np.subtract.at(box[side], grid.units.node, supply[1 - side])
    return box, supply
