"""Outer-approximation cuts in the reduced model. `search/outer_approximation.py` derives them.

They add what LinDistFlow leaves out: losses, and the rise of current as the voltage falls.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.grid.bounds import VariableBounds
from pp_shutoff.grid.tables import Array
from pp_shutoff.model.algebra import Block, Term, constraint, dot
from pp_shutoff.model.boundaries import POWERS
from pp_shutoff.powerflow.gradients import Quantity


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
    exits: Array  # the other switches at the members
    credit: Array  # by exit: the most that what lies beyond can take off the error


def add_loss_cuts(
    model: Block,
    bounds: VariableBounds,
    cuts: Iterable[LossCut],
    read: Callable[[Quantity], LinearQuantity],
) -> None:
    """With fed(m) = 1 while member m is fed along the route that it had in the failed plan,

        linear quantity + sum error(m) fed(m) + by_output . output - sum credit(s) closed(s) <= limit.

    A big-M term lifts this where the quantity's own block is fed another way, or is dead.
    """
    model.on_route = pyo.VarList(bounds=(0, 1))
    model.route_is_closed, model.limit_with_losses = pyo.ConstraintList(), pyo.ConstraintList()
    known: dict[tuple[int, int], Term] = {}
    for cut in cuts:
        fed, blocks = [model.root[cut.root]], cut.block.tolist()
        for switch, above in zip(cut.switch[1:].tolist(), cut.above[1:].tolist(), strict=True):
            if (key := (id(fed[above]), switch)) not in known:
                known[key] = _extended(model, fed[above], model.live[blocks[above]], switch)
            fed.append(known[key])
        value, most, live = read(cut.quantity)
        error = dot(cut.error, fed) - dot(cut.credit, (model.closed[g] for g in cut.exits.tolist()))
        here, largest = fed[cut.member], float(np.maximum(cut.error, 0).sum())
        for unit, home, weight in zip(
            cut.followers.tolist(), cut.homes, cut.by_output, strict=True
        ):
            # A unit that is fed another way adds nothing.
            parts = np.array([weight.real, weight.imag])
            reach = float((bounds.output[..., unit] * parts).max(axis=0).sum(axis=1).max(initial=0))
            error += dot(parts, (model.output[unit, power] for power in POWERS))
            error -= reach * (model.live[blocks[home]] - fed[home])
            largest += reach
        model.limit_with_losses.add(
            constraint(
                value + error <= cut.limit * here + most * (live - here) + largest * (1 - here)
            )
        )


def _extended(model: Block, route: Term, live: Term, switch: int) -> Term:
    """The product route * closed(switch), linearized. `live` is that of the route's last block."""
    longer, closed = model.on_route.add(), model.closed[switch]
    for relation in (longer <= route, longer <= closed, longer >= route + closed - live):
        model.route_is_closed.add(relation)
    return longer
