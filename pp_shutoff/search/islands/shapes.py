"""Network reduction for the listing: each block as seen from a node where it can be fed.

Such a *shape* has the block's lightest load, the squared voltage that its entry needs, the room to
its ratings, and for each switch that leads out, the drop and the impedance on the way there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_shutoff.network import LEAD
from pp_shutoff.network.graphs import neighbours, numbered
from pp_shutoff.network.rooted_lists import Walk, along, down_sums, referred, up_sums, walk
from pp_shutoff.powerflow.radial import RadialFlow
from pp_shutoff.powerflow.response import SIDES
from pp_shutoff.powerflow.sweep import LIGHT
from pp_shutoff.support import Array

FORWARD = SIDES[:2, None]  # the sides of a rating that ordinary load runs into


@dataclass(frozen=True, eq=False)
class Exits:
    """The switches that lead out of each shape, by place. Values are referred to the shape's entry."""

    first: Array  # by shape, and one more
    place: Array
    switch: Array
    shape: Array  # of the block beyond
    gain: Array
    drop: Array  # under the shape's own load
    impedance: Array  # twice that of the way from the entry
    room: Array  # [side, exit] on that way


@dataclass(frozen=True, eq=False)
class Shapes:
    walk: Walk
    impedance: Array  # by place, as for exits
    drop: Array
    above_low: Array  # how far w is above its own least, while nothing is fed through its exit
    exits: Exits
    roots: Array  # the units that can be a root; their shapes come last
    block: Array  # from here on by shape
    load: Array
    needed_w: Array  # at the entry
    farthest: Array  # no way inside has more impedance
    room: Array  # [side, shape] on the fullest branch
    trunk_room: Array  # and on the branches that carry all that passes through

    @classmethod
    def of(cls, radial: RadialFlow) -> Shapes:
        network, bounds, units = radial.network, radial.bounds, radial.network.units
        switches_at, block_of = (
            neighbours(numbered(network.switches.ends)),
            network.nodes.block.tolist(),
        )
        entries = [
            node for node in sorted(switches_at) if not network.block_is_stiff[block_of[node]]
        ]
        shape_of = {node: shape for shape, node in enumerate(entries)}
        can_lead = units.forms_grid & (units.stiff | ~network.block_is_stiff[network.unit_block])
        roots = np.flatnonzero(can_lead)
        trees = walk(
            neighbours(numbered(network.branches.ends)), entries + units.node[roots].tolist()
        )
        start, node, parent, end, branch = trees
        root_start, owner = start[len(entries) :], np.cumsum(parent < 0) - 1
        fed_here = set(start[: len(entries)].tolist())
        at_switches = np.flatnonzero(np.isin(node, network.switches.ends))
        ways_out = [
            (place, switch, shape_of[far])
            for place, near in zip(at_switches.tolist(), node[at_switches].tolist(), strict=True)
            if place not in fed_here or len(switches_at[near]) > 1
            for switch, far in switches_at[near].items()
            if far in shape_of and block_of[far] != block_of[near]
        ]
        place, switch, onward = np.array(ways_out, dtype=np.int64).reshape(-1, 3).T

        gain, two_z = referred(network, trees, branch)
        flow = up_sums(radial.demand(node, bounds.w[:, node], root_start, roots)[LIGHT], end)
        drop, impedance = down_sums(along(two_z, flow), end), down_sums(two_z, end)
        room = radial.mva[branch] - along(FORWARD, flow)
        most_p, most_q = bounds.output[1, LEAD][:, roots]
        room[:, root_start] = along(FORWARD, most_p + 1j * most_q - flow[root_start])
        exits_below = up_sums(np.bincount(place, minlength=len(node)), end)
        trunk = np.where(exits_below == exits_below[start][owner], room, np.inf)
        first = np.searchsorted(place, np.append(start, len(node)))
        on_way = _least_above(room, trees, place)
        needed = bounds.w[0, node] / gain + drop
        # A line's terminal has no limit, but with nothing else beyond it is near the bus before.
        is_last = (exits_below <= 1) & (parent >= 0) & (radial.limits.vm[0, node] <= 0)
        is_last &= end == np.arange(len(end)) + 1
        farthest = [np.maximum.reduceat(part, start) for part in (impedance.real, impedance.imag)]
        return cls(
            trees,
            impedance,
            drop,
            np.maximum(needed[parent] - needed, 0) * is_last,
            Exits(first, place, switch, onward, gain[place], drop[place], impedance[place], on_way),
            roots,
            block=network.nodes.block[node[start]],
            load=flow[start],
            needed_w=np.maximum.reduceat(needed, start),
            farthest=farthest[0] + 1j * farthest[1],
            room=np.minimum.reduceat(room, start, axis=1),
            trunk_room=np.minimum.reduceat(trunk, start, axis=1),
        )

    def shared_impedance(self, places: Array, later: Array) -> Array:
        """Of the way that each place has in common with a later one of its shape."""
        while (apart := later >= self.walk.end[places]).any():
            places = np.where(apart, self.walk.parent[places], places)
        return self.impedance[places]


def _least_above(values: Array, trees: Walk, places: Array) -> Array:
    least = values[:, places]
    while (inside := trees.parent[places] >= 0).any():
        places = np.where(inside, trees.parent[places], places)
        least = np.minimum(least, values[:, places])
    return least
