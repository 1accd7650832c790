"""The backward/forward sweep on many radial islands at once: DistFlow, or without losses LinDistFlow.

An island is a depth-first list of *places*, one for each node. With z the impedance above a place,
s the power that arrives there, and w its squared voltage, each sweep computes

    backward:  s = demand + sum over the children of (s + loss),   loss = z |s|^2 / w
    forward:   w = w of the parent - 2 Re(conj(z) (s + loss / 2))

until w settles. Voltages and impedances are referred to the root, which takes out the tap ratios.

What units give is not known, so each quantity is an interval: `LIGHT` is the least demand under the
highest set voltage, and `HEAVY` the reverse. A limit counts as broken only on its best side, so no
dispatch can save an island that fails. In an island with nothing to dispatch, the sides agree.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_shutoff.network import FOLLOW, LEAD, Limits, Network, Scenario, Topology
from pp_shutoff.network.bounds import POLYGON_CORNER, VariableBounds
from pp_shutoff.network.graphs import components
from pp_shutoff.network.rooted_lists import Walk, along, referred, spanning
from pp_shutoff.powerflow.response import SIDES
from pp_shutoff.powerflow.sweep import HEAVY, LIGHT, PLACE, sweep
from pp_shutoff.support import Array
from pp_shutoff.support.compiled import records

SLACK = 1e-5  # wider than any tolerance of the linear check


def is_radial_everywhere(network: Network) -> bool:
    """Whether every plan is a tree, in which more load means less voltage.

    Branches that run side by side count as one, also where closed switches make a bank of them.
    """
    impedance = network.branches.impedance
    is_passive = (impedance.real >= 0).all() and (impedance.imag >= 0).all()
    is_tree = all(_is_forest(network, list(loop)) for loop in network.bank_loops or [()])
    return bool(is_passive and is_tree and not network.has_meshes)


def _is_forest(network: Network, closed: list[int]) -> bool:
    (ends, pair, _), count = network.side_by_side(closed), len(network.nodes.block)
    # Unequal ratios would drive a current around branches that run side by side.
    ratio = network.branches.ratio ** np.sign(np.diff(ends).ravel())
    firsts = np.unique(pair, return_index=True)[1]
    is_tree = len(firsts) == count - components(count, ends).max() - 1
    return bool(is_tree and (ratio == ratio[firsts][pair]).all())


@dataclass(frozen=True, eq=False)
class Trees:
    """Islands as depth-first lists of places. Edges are numbered as branches, and then switches."""

    root: Array  # by tree
    walk: Walk
    branch: Array  # from here on by place: the one above, or -1
    gain: Array  # of the squared voltage, by the tap ratios between the root and here
    two_z: Array  # twice the impedance above, referred to the root
    share: Array  # by branch, of the current among those that run side by side

    @classmethod
    def of(cls, network: Network, root: Array, walk: Walk, share: Array | None = None) -> Trees:
        branch = np.where(walk.edge < len(network.branches.index), walk.edge, -1)
        share = network.branch_share if share is None else share
        return cls(root, walk, branch, *referred(network, walk, branch, share), share)

    @classmethod
    def of_plan(cls, scenario: Scenario, plan: Topology) -> Trees:
        network = scenario.network
        ends, root = (
            np.vstack([network.branches.ends, network.switches.ends]),
            np.flatnonzero(plan.root),
        )
        live, share = plan.live[network.branch_block], None
        if banked := [switch for switch in network.looped_switches if plan.closed[switch]]:
            _, pair, share = network.side_by_side(banked)
            # The one that fills up first stands for its bank.
            order = np.argsort(scenario.rating / np.abs(share), kind="stable")
            live &= order[np.unique(pair[order], return_index=True)[1]][pair] == np.arange(
                len(pair)
            )
        used, root = (
            np.flatnonzero(np.append(live, plan.closed)),
            root[np.argsort(network.units.node[root])],
        )
        return cls.of(
            network,
            root,
            spanning(len(network.nodes.block), ends, used, network.units.node[root]),
            share,
        )

    @cached_property
    def tree(self) -> Array:
        return np.cumsum(self.walk.parent < 0) - 1


class Sweep(NamedTuple):
    """Each is [light or heavy, place]."""

    demand: Array
    flow: Array  # what arrives through the branch above
    w: Array  # over the gain


class Excess(NamedTuple):
    """By how much each limit is broken."""

    low_voltage: Array  # by place
    high_voltage: Array
    rating: Array
    low_output: Array  # [p or q, tree]
    high_output: Array  # [p, q or apparent power, tree]


class RadialFlow:
    def __init__(self, scenario: Scenario, limits: Limits, losses: bool = False) -> None:
        network, bounds = scenario.network, VariableBounds.of(scenario, limits)
        self.scenario, self.network, self.losses = scenario, network, losses
        self.limits, self.bounds = limits, bounds
        # A polygon turns with the phase of a share, so branches side by side get its widest reach.
        reach = np.where(network.branch_share == 1, 1, POLYGON_CORNER) / np.abs(
            network.branch_share
        )
        self.mva = np.append(bounds.rating * reach, np.inf)
        self._shunt = scenario.shunt + losses * network.nodes.no_load
        self._set_supply((bounds.output[:, FOLLOW, 0] + 1j * bounds.output[:, FOLLOW, 1])[::-1])
        self.root_w = np.clip(scenario.setpoint_range**2, *bounds.w[:, network.units.node])[::-1]

    def dispatched(self, output: Array, root_w: Array | float | None = None) -> RadialFlow:
        """With every unit at `output`, and the roots at `root_w` or else at their highest voltage."""
        fixed = copy(self)
        fixed._set_supply(np.tile(output[0] + 1j * output[1], (2, 1)))
        held = self.root_w[LIGHT] if root_w is None else root_w
        fixed.root_w = np.broadcast_to(held, self.root_w.shape)
        return fixed

    def _set_supply(self, supply: Array) -> None:
        nodes, self._supply = self.network.nodes, supply
        self._constant = np.tile(self.scenario.demand - self.losses * nodes.no_load, (2, 1))
        for side in (LIGHT, HEAVY):
            np.subtract.at(self._constant[side], self.network.units.node, supply[side])

    def demand(self, node: Array, w: Array, starts: Array, roots: Array) -> Array:
        """What these nodes draw at the voltages `w`, with the units `roots` leading at `starts`."""
        demand, shunt = self._constant[:, node], self._shunt[node]
        demand[:, starts] += self._supply[:, roots]
        some = np.flatnonzero(shunt)
        drawn = shunt[some] * w[:, some]
        demand[:, some] += np.sort(drawn.real, axis=0) + 1j * np.sort(drawn.imag, axis=0)
        return demand

    @property
    def node_demand(self) -> Array:
        """Of each node within its voltage limits, with every unit as a follower."""
        none = np.zeros(0, dtype=np.int64)
        return self.demand(np.arange(len(self._shunt)), self.bounds.w, none, none)

    def solve(self, trees: Trees) -> Sweep:
        start, node, parent, _, _ = trees.walk
        band, source = self.bounds.w[:, node], self.root_w[:, trees.root[trees.tree]]
        demand, flow = np.zeros((2, 2, len(node)), dtype=complex)
        w = np.ascontiguousarray(band[::-1] / trees.gain)
        places = records(
            PLACE, len(node), parent=parent, two_z=trees.two_z, gain=trees.gain, shunt=self._shunt[node],
            low=band[0], high=band[1],
        )  # fmt: skip
        constant = np.ascontiguousarray(self.demand(node, 0 * band, start, trees.root))
        sweep(places, constant, np.ascontiguousarray(source), self.losses, demand, flow, w)
        return Sweep(demand, flow, w)

    def excess(self, trees: Trees, state: Sweep) -> Excess:
        low, high = np.maximum(self.limits.vm[:, trees.walk.node], 0) ** 2
        w, intake = state.w * trees.gain, state.flow[:, trees.walk.start]
        output = np.stack([intake.real, intake.imag], axis=1)
        least, most = self.limits.output[:, LEAD][..., trees.root]
        if self.losses:
            rating = self.overcurrent(trees, state)
        else:
            rating = np.full(len(low), -np.inf)
            mva = self.mva[trees.branch]
            past = np.flatnonzero(np.abs(nearest_zero(state.flow)) > mva)
            rating[past] = least_along(SIDES[:, None], state.flow[:, past]).max(axis=0) - mva[past]
        overrated = np.abs(nearest_zero(intake)) - self.limits.apparent[LEAD, trees.root]
        above = np.vstack([output[LIGHT] - most, overrated])
        return Excess(low - w[LIGHT], w[HEAVY] - high, rating, least - output[HEAVY], above)

    def failing(self, trees: Trees) -> Array:
        """By tree, whether it breaks a limit."""
        excess = self.excess(trees, self.solve(trees))
        by_place, by_tree = np.maximum(excess.low_voltage, excess.rating), excess.high_output
        # Losses only ease the other limits, and are known on the light side alone.
        if not self.losses:
            by_place = np.maximum(by_place, excess.high_voltage)
            by_tree = np.vstack([by_tree, excess.low_output])
        inside = np.bincount(trees.tree, by_place > SLACK, len(trees.root)) > 0
        return inside | (by_tree > SLACK).any(axis=0)

    def overcurrent(self, trees: Trees, state: Sweep) -> Array:
        """|s| / |v| less the rating, at the fuller end of the branch above each place."""
        flow, (forward, gain) = nearest_zero(state.flow), self._second_ends(trees)
        vm = np.sqrt(np.maximum(state.w[LIGHT], self.bounds.w[0, trees.walk.node] / trees.gain))
        shunt = (
            np.append(self.network.branches.shunt / np.abs(trees.share), 0)[trees.branch]
            * gain
            * vm
        )
        size = np.abs(flow)
        more_at_first = np.where(forward, 1, -1) * along(flow, shunt) / np.maximum(size, 1e-12)
        first, second = self.current_limits(trees)
        return size / vm + np.maximum(more_at_first - first, -more_at_first - second)

    def most_flow(self, trees: Trees) -> Array:
        """By place, no less than the |s| that its rating admits, or with losses the |s| / |v|."""
        if not self.losses:
            return POLYGON_CORNER * self.mva[trees.branch]
        shunt = np.append(np.abs(self.network.branches.shunt / trees.share), 0)[trees.branch]
        highest = np.sqrt(self.bounds.w[1, trees.walk.node] / trees.gain)
        return (
            self.current_limits(trees).min(axis=0) + shunt * self._second_ends(trees)[1] * highest
        )

    def current_limits(self, trees: Trees) -> Array:
        """[end, place], referred to the root."""
        limit = self.network.branches.current_rating * np.maximum(self.limits.loading, 1e-9) / 100
        limit = np.column_stack([limit / np.abs(trees.share), [np.inf] * 2])[:, trees.branch]
        return limit * np.sqrt(self._second_ends(trees)[1])

    def _second_ends(self, trees: Trees) -> tuple[Array, Array]:
        """Whether each place is the second end of the branch above it, and the gain at that end."""
        forward = self.network.branches.lead_to(trees.branch, trees.walk.node)
        return forward, np.where(forward, trees.gain, trees.gain[trees.walk.parent])


def nearest_zero(box: Array) -> Array:
    """The least p and q in size, of any in an interval of complex powers."""
    return np.clip(0, *box.real) + 1j * np.clip(0, *box.imag)


def least_along(direction: Array | complex, box: Array) -> Array:
    """The least of Re(conj(direction) s) over an interval of complex powers s."""
    p, q = np.real(direction), np.imag(direction)
    return np.minimum(p * box.real[0], p * box.real[1]) + np.minimum(
        q * box.imag[0], q * box.imag[1]
    )
