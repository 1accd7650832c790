"""LinDistFlow as the paper writes it: a balance for each node and a drop for each branch."""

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
)
from pp_shutoff.network import Limits, Network, Scenario
from pp_shutoff.network.bounds import VariableBounds
from pp_shutoff.network.graphs import numbered, without_laterals
from pp_shutoff.powerflow.response import SIDES


def add_lindistflow(model: Block, scenario: Scenario, limits: Limits) -> None:
    network, bounds = scenario.network, VariableBounds.of(scenario, limits)
    add_stops(model, scenario)
    add_voltages(model, network, bounds, list(range(len(network.nodes.block))))
    add_voltage_coupling(model, network, bounds, list(model.closed))
    model.flow = pyo.Var(range(len(network.branches.index)), POWERS)
    _add_power_balance(model, network, bounds)
    _add_drops(model, network)
    _add_ratings(model, network, bounds)
    add_unit_ratings(model, limits, bounds)


def _add_power_balance(model: Block, network: Network, bounds: VariableBounds) -> None:
    into, nodes = add_injections(model, network, bounds, list(model.closed)), network.nodes
    for power in POWERS:
        for branch, (near, far) in enumerate(network.branches.ends.tolist()):
            into[near, power] -= model.flow[branch, power]
            into[far, power] += model.flow[branch, power]

    @model.Constraint(list(model.w), POWERS)
    def power_balance(model: Block, node: int, power: str) -> Term:
        """What flows into a node meets its demand:  inflow = demand * live + shunt * w."""
        draw = np.array([bounds.scenario.demand[node], bounds.scenario.shunt[node]])
        terms = model.live[int(nodes.block[node])], model.w[node]
        return constraint(into[node, power] == dot(draw.real if power == "p" else draw.imag, terms))


def _add_drops(model: Block, network: Network) -> None:
    branches = network.branches
    ends, impedance, ratio = (
        branches.ends.tolist(),
        branches.impedance.tolist(),
        branches.ratio.tolist(),
    )

    @model.Constraint(range(len(ends)))
    def voltage_drop(model: Block, branch: int) -> Term:
        """w_to = w_from / ratio^2 - 2 (r p + x q). In a dead block both sides are zero."""
        (near, far), z = ends[branch], impedance[branch]
        drop = 2 * z.real * model.flow[branch, "p"] + 2 * z.imag * model.flow[branch, "q"]
        return model.w[far] == ratio[branch] ** -2 * model.w[near] - drop

    to_source = np.column_stack([network.units.node, np.full(len(network.units.node), -1)])
    edges = (
        branches.ends,
        network.switches.ends[network.looped_switches],
        to_source[network.tied_roots],
    )
    looped = without_laterals(numbered(np.vstack(edges)))
    nodes = {node for pair in looped.values() for node in pair} - {-1}
    model.angle = pyo.Var(sorted(nodes.union(angle_nodes(network))))

    @model.Constraint([branch for branch in looped if branch < len(ends)])
    def angle_drop(model: Block, branch: int) -> Term:
        """In a loop the angle falls by x p - r q, which settles how the paths share the load."""
        (near, far), z = ends[branch], impedance[branch]
        drop = z.imag * model.flow[branch, "p"] - z.real * model.flow[branch, "q"]
        return model.angle[far] == model.angle[near] - drop

    add_angles(model, network, model.angle)


def _add_ratings(model: Block, network: Network, bounds: VariableBounds) -> None:
    block, normals = network.branch_block.tolist(), SIDES.tolist()
    whole = np.hypot(*np.maximum(bounds.toward_child, bounds.toward_parent))[block]
    # A placeholder such as 99999 kA can never bind, and would only spoil the matrix's scaling.
    looped = (network.branches.bank >= 0) | network.has_meshes
    rated = np.flatnonzero((bounds.rating < 2 * whole) | looped & (bounds.rating < 1e4))

    @model.Constraint(rated.tolist(), range(len(SIDES)))
    def branch_rating(model: Block, branch: int, side: int) -> Term:
        """p cos(a) + q sin(a) <= rating * live,  for the angle a of each side of a polygon."""
        normal = normals[side]
        flow = dot([normal.real, normal.imag], (model.flow[branch, power] for power in POWERS))
        return flow <= float(bounds.rating[branch]) * model.live[block[branch]]
