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

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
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
from pp_shutoff.search.trees import spanning_links
from pp_shutoff.support import Array, thresholds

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
        grid = lossy.grid
        self._grid, self._lossy, self._linear = (
            grid,
            lossy,
            RadialFlow(lossy.scenario, lossy.limits),
        )
        self._switches_at = grid.around
        self._draw = np.zeros((2, grid.block_count), dtype=complex)  # light and heavy
        np.add.at(self._draw.T, grid.nodes.block, self._linear.node_demand.T)
        self._backflow = cache(self._most_backflow)

    def cuts(
        self, plan: Topology, roots: list[int], output: Array, near: float = 0.0
    ) -> list[LossCut]:
        islands = (self._distflow.island(plan, root) for root in roots)
        return [cut for island in islands for cut in self._of_island(plan, island, output, near)]

    def _of_island(
        self, plan: Topology, island: Trees, output: Array, near: float
    ) -> Iterator[LossCut]:
        """At this output of the units, and the root's highest voltage, where the error is least."""
        grid, (_, node, parent, _, edge) = self._grid, island.walk
        lossy, root = self._lossy.dispatched(output), int(island.root[0])
        true, linear = lossy.solve(island), self._linear.dispatched(output).solve(island)
        entries = np.flatnonzero(island.branch < 0)
        blocks = grid.nodes.block[node[entries]]
        place_of, member_of = np.full(len(grid.nodes.block), -1), np.full(grid.block_count, -1)
        # A block with a branch of a bank may be entered twice. The first entry stands for it.
        place_of[node], member_of[blocks[::-1]] = np.arange(len(node)), np.arange(len(blocks))[::-1]
        member = member_of[grid.nodes.block[node]]
        switches = np.maximum(edge[entries] - len(grid.branches.index), -1)
        above = np.append(-1, member[parent[entries[1:]]])
        at_switch, at_unit = place_of[grid.switches.ends], place_of[grid.units.node]
        touches = np.isin(grid.switch_blocks[grid.looped_switches], blocks).any(axis=1)
        banked = {
            g: bool(plan.closed[g]) for g in compress(grid.looped_switches, np.ravel(touches))
        }
        at_switch[[*switches[1:], *banked]], at_unit[root] = -1, -1
        outlets, followers = at_switch[at_switch >= 0], np.flatnonzero(at_unit >= 0)
        homes, given = member[at_unit[followers]], (output[0] + 1j * output[1])[followers]
        fed_by = dict.fromkeys(np.flatnonzero(plan.live).tolist(), -1)
        fed_by |= {link.child: link.switch for link in spanning_links(grid, plan)[1]}
        for broken in broken_limits(lossy, island, true, near):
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
            self._follow(members, deque(map(_Way, *(c.tolist() for c in ways))), fed_by)
            switch, over, block, error = map(np.array, zip(*members, strict=True))
            yield LossCut(
                broken.quantity, float(broken.limit), int(member[place]), root,
                switch, over, block, error, followers, homes, by_output, banked,
            )  # fmt: skip

    def _follow(self, members: list[_Member], ways: deque[_Way], fed_by: dict[int, int]) -> None:
        """Add the nearest blocks beyond the ways out, and a credit for all that lies further.

        Otherwise a plan could escape the cut by feeding those blocks in place of the members. Through
        live blocks it only goes against the failed plan's flow, which keeps the cut exact at that plan.
        """
        grid, own = self._grid, len(members)
        sides, heaviest = grid.switch_blocks.tolist(), max((abs(w.weight) for w in ways), default=0)
        while ways:
            way = ways.popleft()
            block, member, last = sides[way.switch][1 - way.end], way.member, members[way.member]
            while member >= 0 and members[member].block != block:
                member = members[member].above
            if member >= 0 or grid.block_is_stiff[block]:  # a loop, or a tie of two roots
                continue
            is_first = way.member < own
            if (
                len(members) < own + thresholds.CUT_NEIGHBOURS
                and abs(way.weight) >= thresholds.CUT_LEAST_WEIGHT * heaviest
                and way.switch not in grid.looped_switches
                and (is_first or fed_by.get(last.block, way.switch) == way.switch)
            ):
                for switch in self._switches_at[block].keys() - {way.switch}:
                    ways.append(_Way(switch, sides[switch].index(block), len(members), way.weight))
                error = float(least_along(way.weight, self._draw[:, block]))
                members.append(_Member(way.switch, way.member, block, error))
            elif is_first:
                members.append(_Member(way.switch, way.member, block, -self._credit(way)))
            else:
                members[way.member] = last._replace(error=last.error - self._credit(way))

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
        grid, beyond = self._grid, self._grid.switch_blocks[:, ::-1]
        own = np.where(grid.block_is_stiff, np.inf, least_along(direction, self._draw))
        most, back = -np.minimum(own, 0).sum(), np.zeros(beyond.shape)
        for _ in range(_CREDIT_ROUNDS):
            around = np.bincount(grid.switch_blocks.ravel(), back.ravel(), grid.block_count)
            last, back = back, np.clip(around[beyond] - back[:, ::-1] - own[beyond], 0, most)
            if (back - last).max(initial=0) < 1e-12:
                return back
        return np.full(beyond.shape, most)
