"""Every route from a root to a block that its own load does not already rule out.

Along a route, each block's load s lowers the squared voltage by 2 Re(conj(z) s), with z the
impedance from the root. A route ends where the voltage or a rating fails even with all the support
that injectors could give.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_shutoff.network.rooted_lists import along, depth_first, runs
from pp_shutoff.powerflow.radial import SLACK, RadialFlow
from pp_shutoff.powerflow.sweep import LIGHT
from pp_shutoff.search.islands.shapes import FORWARD, Shapes
from pp_shutoff.search.islands.support import Injectors
from pp_shutoff.support import Array


class _Front(NamedTuple):
    """Paths at the entry of their last block. Voltages are referred to the root."""

    parent: Array
    exit: Array  # of the parent's shape; -1 for a root's own block
    shape: Array
    unit: Array
    gain: Array
    impedance: Array
    w: Array  # under the load of the blocks before
    room: Array  # [path, side]: the least that these leave on the way
    toll: Array  # [path, axis, injector]


@dataclass(frozen=True, eq=False)
class Paths:
    """In depth-first order. Each extends its parent by one switch."""

    parent: Array
    end: Array  # the path after the last one that extends each
    depth: Array
    exit: Array
    shape: Array
    unit: Array
    gain: Array
    impedance: Array
    margin: Array  # of voltage in the last block, under the path's own load
    support: Array  # [path, axis]: the most that blocks off the path can give

    @cached_property
    def levels(self) -> list[Array]:
        order = np.argsort(self.depth, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.depth[order])) + 1)


def list_paths(radial: RadialFlow, shapes: Shapes, injectors: Injectors, most: int) -> Paths | None:
    """None if there are more than `most`."""
    exits, front, count = shapes.exits, _roots(radial, shapes, injectors), 0
    found: list[list[Array]] = []
    route = shapes.block[front.shape, None]
    while len(route):
        load = shapes.load[front.shape]
        w, room = front.w - along(front.impedance, load), front.room - along(FORWARD, load).T
        margin = w - shapes.needed_w[front.shape] / front.gain
        toll = np.minimum(front.toll, injectors.toll[route[:, -1]])
        support = injectors.most(toll, (route[:, :, None] == injectors.blocks).any(axis=1))
        helped = injectors.as_power(support)
        farthest = front.impedance + shapes.farthest[front.shape] / front.gain
        spare = np.minimum(room, shapes.room[:, front.shape].T) + along(FORWARD, helped).T
        rise = most_rise(farthest, support, injectors)
        kept = np.flatnonzero(np.minimum(margin + rise, spare.min(axis=1)) >= -SLACK)
        depth = np.full(len(route), len(found))
        found.append([column[kept] for column in (depth, *front[:6], margin, support)])
        number, way = runs(exits.first[front.shape[kept]], exits.first[front.shape[kept] + 1])
        if count + len(way) > most:
            return None
        onward = shapes.block[exits.shape[way]]
        fresh = (route[kept[number]] != onward[:, None]).all(axis=1)
        number, way, row = number[fresh], way[fresh], kept[number[fresh]]
        route, gain = np.column_stack([route[row], onward[fresh]]), front.gain[row]
        front = _Front(
            count + number,
            way,
            exits.shape[way],
            front.unit[row],
            gain * exits.gain[way],
            front.impedance[row] + exits.impedance[way] / gain,
            w[row] - exits.drop[way] / gain,
            np.minimum(room[row], exits.room[:, way].T),
            toll[row],
        )
        count += len(kept)
    if not count:
        return None
    depth, parent, *columns = map(np.concatenate, zip(*found, strict=True))
    order, parent, end = depth_first(parent)
    return Paths(parent, end, *(column[order] for column in (depth, *columns)))


def most_rise(impedance: Array, support: Array, injectors: Injectors) -> Array:
    """Of voltage, behind any impedance whose parts are no greater than these."""
    helped = injectors.as_power(support)
    return impedance.real * helped.real + impedance.imag * np.maximum(helped.imag, 0)


def _roots(radial: RadialFlow, shapes: Shapes, injectors: Injectors) -> _Front:
    count, shape_count = len(shapes.roots), len(shapes.block)
    none = np.full(count, -1)
    return _Front(
        none,
        none,
        np.arange(shape_count - count, shape_count),
        shapes.roots,
        np.ones(count),
        np.zeros(count, dtype=complex),
        radial.root_w[LIGHT, shapes.roots],
        np.full((count, len(FORWARD)), np.inf),
        np.full((count, *injectors.supply.shape), np.inf),
    )
