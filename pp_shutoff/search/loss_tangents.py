"""From a grid and a plan to what `model/loss_flow.py` needs of them."""

import numpy as np

from pp_shutoff.model.loss_flow import LossData, LossTangents
from pp_shutoff.network import LEAD, Topology
from pp_shutoff.powerflow.radial import RadialFlow, Trees
from pp_shutoff.powerflow.sweep import LIGHT
from pp_shutoff.support import Array


class Tangents:
    def __init__(self, lossy: RadialFlow) -> None:
        """`lossy` has the limits of the AC flow."""
        self._linear, self._common = RadialFlow(lossy.scenario, lossy.limits), _loss_data(lossy)

    def at(self, plan: Topology, output: Array) -> LossTangents:
        network = self._linear.network
        trees, flows = (
            Trees.of_plan(self._linear.scenario, plan),
            np.zeros(len(network.branches.index) + 1, complex),
        )
        forward = network.branches.lead_to(trees.branch, trees.walk.node)
        flow = self._linear.dispatched(output).solve(trees).flow[LIGHT]
        flows[trees.branch] = np.where(forward, flow, -flow)
        return LossTangents(self._common, flows[:-1].real)


def _loss_data(lossy: RadialFlow) -> LossData:
    network, branches, highest_w = lossy.network, lossy.network.branches, _highest_w(lossy)
    squared, is_inner = _inner_flows(lossy)
    # Parallel paths need not share the flow or the losses as the model does, so they are left out.
    is_single = (network.branch_share == 1) & (branches.bank < 0)
    resistance = branches.impedance.real * is_single
    inner = network.block_sum(network.branch_block, resistance * squared / highest_w)
    # The linear model has the no-load demand at w = 1.
    no_load, (low, high) = network.nodes.no_load.real * (lossy.bounds.w - 1), lossy.bounds.w
    shunt = np.abs(lossy.scenario.shunt.real) @ (high - low)
    less, more = ((sign * no_load).max(axis=0).clip(0).sum() + shunt for sign in (-1, 1))
    capacity = lossy.bounds.running[1, LEAD, 0]
    return LossData(resistance * ~is_inner, inner, highest_w, capacity, less, more)


def _highest_w(lossy: RadialFlow) -> Array:
    """By branch, of the end that feeds it. A terminal has no limit, but is then joined to its bus."""
    network, high = lossy.network, lossy.bounds.w[1]
    at_bus, (first, second) = np.zeros(len(high)), network.branches.ends.T
    np.maximum.at(at_bus, network.switches.ends, high[network.switches.ends[:, ::-1]])
    is_terminal = (np.arange(len(high)) > network.bus_node.max(initial=-1)) & (at_bus > 0)
    is_terminal &= np.bincount(network.branches.ends.ravel(), minlength=len(high)) == 1
    feeding = np.where(is_terminal, np.minimum(at_bus, high), high)
    either, fed_from = (
        np.array([w[first] / network.branches.ratio**2, w[second]]) for w in (high, feeding)
    )
    return np.minimum(either.min(axis=0), fed_from.max(axis=0))


def _inner_flows(lossy: RadialFlow) -> tuple[Array, Array]:
    """By branch, the least |s|^2 in an inner lateral, and whether it lies in one."""
    (first, second), (tips, above) = lossy.network.branches.ends.T, lossy.scenario.inner_laterals.T
    least = lossy.node_demand[LIGHT]
    beyond = least.tolist()
    for tip, parent in zip(tips.tolist(), above.tolist(), strict=True):
        beyond[parent] += beyond[tip]
    rank = np.full(len(least), len(tips))
    rank[tips] = np.arange(len(tips))
    outer = np.where(rank[first] < rank[second], first, second)
    flow, is_inner = np.array(beyond)[outer], rank[outer] < len(tips)
    return is_inner * (flow.real.clip(0) ** 2 + flow.imag.clip(0) ** 2), is_inner
