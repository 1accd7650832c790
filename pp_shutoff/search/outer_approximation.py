"""Outer-approximation cuts: from an island that fails by its losses to linear constraints.

Let y(d) be a current, a voltage drop or a root's output under the demands d, and let
e(d) = y(d) - linear(d) be what LinDistFlow misses. With the routes fixed, e is convex, so its tangent
at the demands d0 of the failed island lies below it:

    linear(d) + e(d0) + grad e(d0) . (d - d0) <= limit

holds for every plan on these routes that passes in AC, and not for d0. The gradient comes from the
adjoint of DistFlow. Summed by block, it gives each *member* of the island an error, which counts
while that block is fed along the same route. Power that leaves by another switch only adds error,
unless generation lies beyond, and the cut gives a *credit* for the most that this could take off.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from pp_shutoff.model.losses import LossCut
from pp_shutoff.network import Topology
from pp_shutoff.network.rooted_lists import along
from pp_shutoff.powerflow.distflow import DistFlow
from pp_shutoff.powerflow.gradients import adjoint, broken_limits
from pp_shutoff.powerflow.radial import RadialFlow, Trees, least_along
from pp_shutoff.powerflow.sweep import LIGHT
from pp_shutoff.support import Array

_CREDIT_ROUNDS = 200
_DIRECTIONS = np.exp(2j * np.pi * np.arange(24) / 24)


class _Member(NamedTuple):
    switch: int
    above: int
    block: int
    error: float


class _Way(NamedTuple):
    switch: int
    end: int  # the one at the member
    member: int
    weight: complex  # the error for each MVA that leaves here


class OuterApproximation:
    def __init__(self, distflow: DistFlow) -> None:
        self._distflow, lossy = distflow, distflow.radial
        network = lossy.network
        self._network, self._lossy, self._linear = (
            network,
            lossy,
            RadialFlow(lossy.scenario, lossy.limits),
        )
        self._draw = np.zeros((2, network.block_count), dtype=complex)  # light and heavy
        np.add.at(self._draw.T, network.nodes.block, self._linear.node_demand.T)
        self._backflow = cache(self._most_backflow)

    def cuts(self, plan: Topology, roots: list[int], output: Array) -> list[LossCut]:
        islands = (self._distflow.island(plan, root) for root in roots)
        return [cut for island in islands for cut in self._of_island(plan, island, output)]

    def _of_island(self, plan: Topology, island: Trees, output: Array) -> Iterator[LossCut]:
        """At this output of the units, and the root's highest voltage, where the error is least."""
        network, (_, node, parent, _, edge) = self._network, island.walk
        lossy, root = self._lossy.dispatched(output), int(island.root[0])
        true, linear = lossy.solve(island), self._linear.dispatched(output).solve(island)
        entries = np.flatnonzero(island.branch < 0)
        blocks = network.nodes.block[node[entries]]
        place_of, member_of = (
            np.full(len(network.nodes.block), -1),
            np.full(network.block_count, -1),
        )
        # A block with a branch of a bank may be entered twice. The first entry stands for it.
        place_of[node], member_of[blocks[::-1]] = np.arange(len(node)), np.arange(len(blocks))[::-1]
        member = member_of[network.nodes.block[node]]
        switches = np.maximum(edge[entries] - len(network.branches.index), -1)
        above = np.append(-1, member[parent[entries[1:]]])
        at_switch, at_unit = place_of[network.switches.ends], place_of[network.units.node]
        touches = np.isin(network.switch_blocks[network.looped_switches], blocks).any(axis=1)
        banked = {
            g: bool(plan.closed[g]) for g in compress(network.looped_switches, np.ravel(touches))
        }
        at_switch[[*switches[1:], *banked]], at_unit[root] = -1, -1
        outlets, followers = at_switch[at_switch >= 0], np.flatnonzero(at_unit >= 0)
        homes, given = member[at_unit[followers]], (output[0] + 1j * output[1])[followers]
        for broken in broken_limits(lossy, island, true):
            place, by_flow, by_w = broken.place, broken.by_flow, broken.by_w
            modelled = along(by_flow, linear.flow[LIGHT, place]) + by_w * linear.w[LIGHT, place]
            by_demand = adjoint(island, place, by_flow, by_w)[0]
            slope = along(broken.by_demand, true.demand[LIGHT])
            error = np.bincount(member, slope - along(by_demand, linear.demand[LIGHT]), len(blocks))
            error[0] += broken.limit + broken.excess - modelled - error.sum()
            weight = broken.by_demand - by_demand
            by_output = -weight[at_unit[followers]]
            np.subtract.at(error, homes, along(by_output, given))
            members = list(map(_Member, *(c.tolist() for c in (switches, above, blocks, error))))
            ways = (*np.nonzero(at_switch >= 0), member[outlets], weight[outlets])
            members += [*self._credits(members, map(_Way, *(c.tolist() for c in ways)))]
            switch, over, block, error = map(np.array, zip(*members, strict=True))
            yield LossCut(
                broken.quantity, float(broken.limit), int(member[place]), root,
                switch, over, block, error, followers, homes, by_output, banked,
            )  # fmt: skip

    def _credits(self, members: list[_Member], ways: Iterable[_Way]) -> Iterator[_Member]:
        """For the block beyond each way out, unless feeding it would close a loop or tie two roots."""
        for way in ways:
            block, member = int(self._network.switch_blocks[way.switch, 1 - way.end]), way.member
            while member >= 0 and members[member].block != block:
                member = members[member].above
            if member < 0 and not self._network.block_is_stiff[block]:
                yield _Member(way.switch, way.member, block, -self._credit(way))

    def _credit(self, way: _Way) -> float:
        """How far below zero the error of what leaves this way can be."""
        first = int(np.angle(way.weight) // np.angle(_DIRECTIONS[1]))
        pair = np.array([first, first + 1]) % len(_DIRECTIONS)
        parts = np.abs((way.weight * _DIRECTIONS[pair[::-1]].conj()).imag) / _DIRECTIONS[1].imag
        return float(
            parts @ [self._backflow(own)[way.switch, way.end] for own in _DIRECTIONS[pair]]
        )

    def _most_backflow(self, direction: complex) -> Array:
        """[switch, end]: the most that can come back to that end from beyond the switch."""
        network, beyond = self._network, self._network.switch_blocks[:, ::-1]
        own = np.where(network.block_is_stiff, np.inf, least_along(direction, self._draw))
        most, back = -np.minimum(own, 0).sum(), np.zeros(beyond.shape)
        for _ in range(_CREDIT_ROUNDS):
            around = np.bincount(network.switch_blocks.ravel(), back.ravel(), network.block_count)
            last, back = back, np.clip(around[beyond] - back[:, ::-1] - own[beyond], 0, most)
            if (back - last).max(initial=0) < 1e-12:
                return back
        return np.full(beyond.shape, most)
