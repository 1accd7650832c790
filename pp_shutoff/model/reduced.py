"""The reduced model: LinDistFlow with the inside of each block solved beforehand (Kron reduction).

A block's *boundary buses* are those with a switch or a unit. With x = (live, w at the first of them,
p and q that enter at the others), every voltage and flow in the block is a . x for a known a. So only
boundary buses need variables, and only the limits that may bind need constraints. A block in a series
section needs no variable of its own at all.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.mip import Block, Term, constraint, dot
from pp_shutoff.model.boundaries import (
    POWERS,
    add_angles,
    add_injections,
    add_stops,
    add_unit_ratings,
    add_voltage_coupling,
    add_voltages,
    angle_nodes,
    unit_tangents,
)
from pp_shutoff.model.lazy import LazyConstraints
from pp_shutoff.model.loss_flow import Junctions, LossFlow
from pp_shutoff.model.losses import LinearQuantity, loss_constraint
from pp_shutoff.model.reduction import Reduction
from pp_shutoff.model.section_constraints import SectionConstraints
from pp_shutoff.model.switching import no_good_cut
from pp_shutoff.network.bounds import POLYGON_CORNER, VariableBounds
from pp_shutoff.network.objective import Problem
from pp_shutoff.network.rooted_lists import along
from pp_shutoff.powerflow.gradients import Current, Quantity, Undervoltage
from pp_shutoff.powerflow.linear import LimitSet
from pp_shutoff.powerflow.response import (
    CONSTANT,
    SIDES,
)
from pp_shutoff.support import Array


class ReducedFlow:
    """Adds the power flow to a model. Its limits come as `lazy` learns them, also during a solve."""

    def __init__(
        self, model: Block, problem: Problem, blocks: Reduction, lazy: LazyConstraints
    ) -> None:
        network, limits = problem.scenario.network, problem.limits
        self._model, self._network, self._limits, self._lazy = model, network, limits, lazy
        self._bounds, self._response = VariableBounds.of(problem.scenario, limits), blocks.response
        # Until a voltage limit matters, blocks need not agree on their voltages.
        self._coupled = bool(lazy.voltages or network.looped_switches or network.tied_roots)
        self._known, self._known_plans = LimitSet(), set[bytes]()
        self._known_no_goods = 0
        self._add_flow(blocks)
        self._losses: LossFlow | None = None
        if lazy.has_full_root:
            junctions = Junctions(self._inputs, blocks.boundary, self._response)
            data = next(iter(lazy.tangents.values())).common
            self._losses = LossFlow(model, self._bounds, data, self._sections, junctions)
        model.lazy_limit = pyo.ConstraintList()

    def catch_up(self, tick: Callable[[], None] = lambda: None) -> list[Term] | None:
        """Add and return the constraints that have been learnt since. None if that takes a new model.

        `tick` is called between two, and may end the work with an exception.
        """
        lazy = self._lazy
        if (lazy.voltages and not self._coupled) or lazy.has_full_root != bool(self._losses):
            return None
        added = []
        for relation in self._new_relations():
            tick()
            added += (
                [] if relation is pyo.Constraint.Skip else [self._model.lazy_limit.add(relation)]
            )
        self._known |= self._lazy.limits
        self._known_no_goods = len(self._lazy.no_goods)
        self._known_plans.update(self._lazy.loss_cuts, self._lazy.tangents)
        return added

    def _add_flow(self, blocks: Reduction) -> None:
        model, network, bounds, response = self._model, self._network, self._bounds, self._response
        boundary = {b: blocks.boundary[b] for b in np.flatnonzero(blocks.is_junction).tolist()}
        switches = np.flatnonzero(blocks.is_junction[network.switch_blocks].all(axis=1)).tolist()
        others = [node for own in boundary.values() for node in own[1:]] * self._coupled
        add_stops(model, bounds.scenario)
        add_voltages(model, network, bounds, [own[0] for own in boundary.values()] + others)
        into = add_injections(model, network, bounds, switches)
        add_unit_ratings(model, self._limits, bounds)
        self._sections = SectionConstraints(model, network, bounds, blocks.sections)
        self._sections.draw_from(into)
        if self._coupled:
            add_voltage_coupling(model, network, bounds, switches)
            self._sections.add_voltage_coupling()
        self._inputs = {
            block: [
                model.live[block],
                model.w[own[0]],
                *(into[n, s] for n in own[1:] for s in POWERS),
            ]
            for block, own in boundary.items()
        }

        @model.Constraint(list(boundary), POWERS)
        def power_balance(model: Block, block: int, power: str) -> Term:
            """What flows into a live block meets its demand."""
            intake = response.intake[block].real if power == "p" else response.intake[block].imag
            return constraint(into[boundary[block][0], power] == dot(intake, self._inputs[block]))

        @model.Constraint(others)
        def voltage_drop(model: Block, node: int) -> Term:
            """The voltage at a node follows from what enters its block."""
            return model.w[node] == self._at_node(response.w, node)

        model.angle = pyo.Var(sorted(set(network.nodes.block[angle_nodes(network)].tolist())))
        angles = {
            node: model.angle[int(network.nodes.block[node])] + self._at_node(response.angle, node)
            for node in angle_nodes(network)
        }
        add_angles(model, network, angles)

    def _new_relations(self) -> Iterator[Term]:
        model, network, bounds, limits = self._model, self._network, self._bounds, self._lazy.limits
        yield from unit_tangents(
            model, self._limits, bounds, limits.tangents - self._known.tangents
        )
        yield from self._sections.ratings(sides := limits.sides - self._known.sides)
        for branch, side in sorted(sides):
            if inputs := self._inputs.get(network.branch_block[branch]):
                excess = along(SIDES[side], self._response.flow[branch])
                excess[CONSTANT] -= bounds.rating[branch]
                yield constraint(dot(excess, inputs) <= 0)
        nodes = limits.nodes - self._known.nodes if self._coupled else set()
        yield from self._sections.voltage_limits(nodes)
        for node in sorted(nodes - set(model.w)):
            if inputs := self._inputs.get(network.nodes.block[node]):
                w, (low, high) = self._at_node(self._response.w, node), bounds.w[:, node].tolist()
                yield from (w >= low * inputs[CONSTANT], w <= high * inputs[CONSTANT])
        for plan, cuts in self._lazy.loss_cuts.items():
            for cut in () if plan in self._known_plans else cuts:
                yield loss_constraint(model, network, bounds, cut, self._linear(cut.quantity))
        for island in islice(self._lazy.no_goods, self._known_no_goods, None):
            yield no_good_cut(model, network, island)
        for plan, tangents in self._lazy.tangents.items():
            if self._losses and plan not in self._known_plans:
                yield from self._losses.constraints(tangents)

    def _linear(self, quantity: Quantity) -> LinearQuantity:
        model, network, bounds = self._model, self._network, self._bounds
        if isinstance(quantity, Current):
            branch, block = quantity.branch, int(network.branch_block[quantity.branch])
            flow = (
                dot(along(quantity.direction, self._response.flow[branch]), self._inputs[block])
                if block in self._inputs
                else self._sections.flow(*quantity)
            )
            most = POLYGON_CORNER * float(bounds.rating[branch]) * abs(quantity.direction)
            return LinearQuantity(flow, most, model.live[block])
        if isinstance(quantity, Undervoltage):
            node, block = quantity.node, int(network.nodes.block[quantity.node])
            if block not in self._inputs:
                return self._sections.undervoltage(*quantity)
            w = self._at_node(self._response.w, node)
            return LinearQuantity(-w, -float(bounds.w[0, node]), model.live[block])
        unit, normal = quantity.unit, np.array([quantity.direction.real, quantity.direction.imag])
        most = float(bounds.reach(unit, normal).max())
        output = dot(normal, (model.output[unit, power] for power in POWERS))
        return LinearQuantity(output, most, model.live[int(network.unit_block[unit])])

    def _at_node(self, coefficients: Array, node: int) -> Term:
        return dot(coefficients[node], self._inputs[self._network.nodes.block[node]])
