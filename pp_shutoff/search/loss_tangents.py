"""From a plan to the tangents of `model/loss_flow.py`."""

from __future__ import annotations

import numpy as np

from pp_shutoff.grid.data import LEAD
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.loss_flow import IslandLosses, LossTangents
from pp_shutoff.powerflow.radial import LIGHT, RadialFlow, Trees


class Tangents:
    def __init__(self, lossy: RadialFlow) -> None:
        """`lossy` has the limits of the AC flow."""
        self._linear = linear = RadialFlow(lossy.grid, lossy.limits)
        grid, (low, high) = linear.grid, linear.bounds.w
        nodes, branches, (first, second) = grid.nodes, grid.branches, grid.branches.ends.T
        self._highest_w = np.minimum(high[first] / branches.ratio**2, high[second])
        # Parallel paths need not share p or the losses as the model does, so they are left out.
        resistance = branches.impedance.real * ((grid.branch_share == 1) & (branches.bank < 0))
        shunts = np.abs(nodes.no_load.real) * np.maximum(1 - low, high - 1)
        shunts += np.abs(nodes.shunt.real) * (high - low)
        inner, is_inner = _inner_losses(lossy, self._highest_w)
        self._resistance = resistance * ~is_inner
        self._common = IslandLosses(
            grid.block_sum(grid.branch_block, resistance * inner),
            linear.bounds.running[1, LEAD, 0],
            float(shunts.sum()),
        )

    def at(self, plan: Topology, output: Array) -> LossTangents:
        grid = self._linear.grid
        trees, p = Trees.of_plan(grid, plan), np.zeros(len(self._resistance) + 1)
        forward = grid.branches.lead_to(trees.branch, trees.walk.node)
        flow = self._linear.dispatched(output).solve(trees).flow[LIGHT].real
        p[trees.branch] = np.where(forward, flow, -flow)
        half = self._resistance * p[:-1] / self._highest_w
        return LossTangents(self._common, 2 * half, half * p[:-1])


def _inner_losses(lossy: RadialFlow, highest_w: Array) -> tuple[Array, Array]:
    """By branch, the least |s|^2 / w in an inner lateral, and whether it lies in one."""
    (first, second), (tips, above) = lossy.grid.branches.ends.T, lossy.grid.inner_laterals.T
    least = lossy.node_demand[LIGHT]
    beyond = least.tolist()
    for tip, parent in zip(tips.tolist(), above.tolist(), strict=True):
        beyond[parent] += beyond[tip]
    rank = np.full(len(least), len(tips))
    rank[tips] = np.arange(len(tips))
    outer = np.where(rank[first] < rank[second], first, second)
    flow, is_inner = np.array(beyond)[outer], rank[outer] < len(tips)
    return is_inner * (flow.real.clip(0) ** 2 + flow.imag.clip(0) ** 2) / highest_w, is_inner
