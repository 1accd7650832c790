"""Outer-approximation cuts in the reduced model. `search/outer_approximation.py` derives them.

They add what LinDistFlow leaves out: losses, and the rise of current as the voltage falls.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.mip import Block, Term, constraint, dot
from pp_shutoff.model.boundaries import POWERS
from pp_shutoff.network import Network
from pp_shutoff.network.bounds import VariableBounds
from pp_shutoff.powerflow.gradients import Quantity
from pp_shutoff.support import Array


class LinearQuantity(NamedTuple):
    """A quantity in the linear model. In any plan, value <= most * live."""

    value: Term
    most: float
    live: Term


@dataclass(frozen=True, eq=False)
class LossCut:
    """The linear quantity, plus the error of each member that is fed as here, keeps the limit."""

    quantity: Quantity
    limit: float
    member: int  # where the quantity lies
    root: int
    switch: Array  # by member, parents first; -1 for the root's block
    above: Array
    block: Array
    error: Array
    followers: Array  # the units that are dispatched, with their members
    homes: Array
    by_output: Array  # how their output changes the error
    banked: dict[int, bool]  # the switches of banks at the members, and whether each was closed


def loss_constraint(
    model: Block, network: Network, bounds: VariableBounds, cut: LossCut, linear: LinearQuantity
) -> Term:
    """With fed(m) = 1 while member m is fed along the route that it had in the failed plan,

        linear quantity + sum error(m) fed(m) + by_output . output <= limit.

    A big-M term lifts this where the quantity's own block is fed another way, or is dead.
    """
    (rest, most, live), weights = linear, cut.error.copy()
    largest = float(np.maximum(cut.error, 0).sum())
    for unit, home, weight in zip(cut.followers.tolist(), cut.homes, cut.by_output, strict=True):
        # A unit that is fed another way adds nothing.
        parts = np.array([weight.real, weight.imag])
        reach = float((bounds.output[..., unit] * parts).max(axis=0).sum(axis=1).max(initial=0))
        rest = rest + dot(parts, (model.output[unit, power] for power in POWERS))
        rest = rest - reach * model.live[int(cut.block[home])]
        weights[home] += reach
        largest += reach
    weights[cut.member] += most - cut.limit + largest
    return constraint(rest + _on_routes(model, network, cut, weights) <= most * live + largest)


def _on_routes(model: Block, network: Network, cut: LossCut, weights: Array) -> Term:
    """At most  sum weight(m) fed(m),  and equal to it in the failed plan. It needs no new variable.

    fed(m) is at most arc(m), the last arc of m's route. It is less only if a member above m is live,
    but not by its own arc. With G(p) the positive weights below p, that costs at most

        G(p) (live(p) - arc(p))  -  sum over p's children c of  (G(c) + weight(c)) back(c),

    where back(c) is the arc from c to p: with that in use, arc(c) is 0 anyway.
    """
    feeds, total = model.radiality.feeds, list[Term]()
    gains, below = np.maximum(weights, 0).tolist(), [0.0] * len(weights)
    blocks, sides = cut.block.tolist(), network.switch_blocks[cut.switch].tolist()
    for member in range(len(blocks) - 1, -1, -1):
        switch, block, above = int(cut.switch[member]), blocks[member], int(cut.above[member])
        if above < 0:
            arcs = [model.root[cut.root]]
        else:
            ways = [(switch, 1 - sides[member].index(block))]
            if switch in cut.banked:  # any switch of a bank may be its spare one
                ways = [
                    (g, end)
                    for g in cut.banked
                    for end in (0, 1)
                    if network.switch_blocks[g, 1 - end] == block
                ]
            arcs = [feeds[way] for way in ways if way in feeds]
            below[above] += below[member] + gains[member]
            if (back := (switch, sides[member].index(block))) in feeds and switch not in cut.banked:
                total.append((below[member] + gains[member]) * feeds[back])
        total += [(float(weights[member]) + below[member]) * arc for arc in arcs]
        total.append(-below[member] * model.live[block])
    moved = (1 - model.closed[g] if closed else model.closed[g] for g, closed in cut.banked.items())
    return pyo.quicksum(total) - sum(gains) * sum(moved)
