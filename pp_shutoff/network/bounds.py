"""Finite bounds for every continuous variable. They serve as the big-M constants."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_shutoff.network.elements import FOLLOW
from pp_shutoff.network.limits import Limits
from pp_shutoff.network.scenario import Scenario
from pp_shutoff.support import Array

# A generator without reactive limits gets this many times its circuit's whole demand.
_UNLIMITED = 10
POLYGON_CORNER = 1.04


@dataclass(frozen=True, eq=False)
class VariableBounds:
    scenario: Scenario
    w: Array  # [low or high, node]
    output: Array  # [low or high, role, p or q, unit], with the zero of a unit that is stopped
    running: Array  # the same without that
    toward_child: Array  # [p or q, block]: the most that any part of the circuit can draw
    toward_parent: Array  # and the most that it can send back
    rating: Array  # by branch, the largest flow that its limit admits

    @classmethod
    def of(cls, scenario: Scenario, limits: Limits) -> VariableBounds:
        network = scenario.network
        nodes, circuit = network.nodes, network.block_circuit

        def in_circuit(blocks: Array, values: Array) -> Array:
            return np.bincount(circuit[blocks], values, network.block_count)[circuit]

        w = np.maximum(limits.vm, 0) ** 2
        unlimited = np.isinf(w[1])
        # Terminals and star points have no limit of their own, but stay near the buses that do.
        w[0, unlimited] = 0.8 * w[0, ~unlimited].min(initial=1)
        w[1, unlimited] = 1.25 * w[1, ~unlimited].max(initial=1)
        shunt = scenario.shunt * w[1]
        size = in_circuit(nodes.block, np.abs(scenario.demand) + np.abs(shunt))
        size = size + in_circuit(network.unit_block, np.hypot(*scenario.output))
        reach = _UNLIMITED * size[network.unit_block] + 1
        running = np.where(np.isinf(limits.output), np.sign(limits.output) * reach, limits.output)
        rated = limits.apparent[:, None]
        running = np.array([np.maximum(running[0], -rated), np.minimum(running[1], rated)])
        output, stops = running.copy(), scenario.stop_helps
        for side, outer in enumerate((np.minimum, np.maximum)):
            output[side, FOLLOW][:, stops] = outer(running[side, FOLLOW][:, stops], 0)
        totals = np.zeros((2, 2, network.block_count))
        for side, sign in enumerate((1, -1)):
            for quantity, part in enumerate((np.real, np.imag)):
                fixed = sum(np.maximum(sign * part(draw), 0) for draw in (scenario.demand, shunt))
                units = np.maximum(-sign * output[side, FOLLOW, quantity], 0)
                totals[side, quantity] = in_circuit(nodes.block, np.asarray(fixed))
                totals[side, quantity] += in_circuit(network.unit_block, units)
        return cls(scenario, w, output, running, totals[0], totals[1], limits.mva(scenario.rating))

    def reach(self, unit: int, normal: Array) -> Array:
        """By role, the most of  normal . (p, q)  within a unit's ranges."""
        return (self.output[..., unit] * normal).max(axis=0).sum(axis=1)

    def through_switches(self) -> tuple[Array, Array]:
        """[p or q, switch] toward the child and toward the parent."""
        network = self.scenario.network
        block, ends = network.switch_blocks[:, 0], network.switches.ends
        count = len(network.nodes.block)
        # A terminal passes on no more than its branches carry and their charging draws.
        terminal = np.abs(self.scenario.demand)
        np.add.at(terminal, network.branches.ends, POLYGON_CORNER * self.rating[:, None])
        busy = np.bincount(ends.ravel(), minlength=count) > 1
        terminal[busy | (np.arange(count) <= network.bus_node.max(initial=-1))] = np.inf
        rated = terminal[ends].min(axis=1)
        down, up = self.toward_child[:, block], self.toward_parent[:, block]
        if looped := network.looped_switches:
            # Unequal taps or sources drive a current around a loop, whatever its load.
            banked = self.rating[(network.branches.bank >= 0) | network.has_meshes]
            most = (down + up)[:, looped].sum(axis=0) + np.minimum(banked, 1e3).max(initial=0)
            down[:, looped] = up[:, looped] = most
        return np.minimum(down, rated), np.minimum(up, rated)
