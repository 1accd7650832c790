"""The limits as cuts on the route relaxation, with losses and with no big-M.

The paths of a root form one tree, in which a block stands once for each way to feed it. A plan is a
part of that tree: x(p) is 1 for its paths. Where nothing is fed, the voltage is that of the last
live node. So LinDistFlow is linear in x, and a branch's squared current l lies above its tangents:

    l = |s|^2 / w  >=  2 i . s - |i|^2 v,   for any i, with v = w or v = highest w * x(branch).

The adjoint of DistFlow adds these up, and states a limit as  sum weight(q) x(q) <= 0.

The LP evades that by feeding a part of each block. So the limit is multiplied by x(a), for an
*anchor* a on the way to it. With f the last path that the routes of a and q share,

    x(q) + x(a) - x(f)  <=  x(q) x(a)  <=  min(x(q), x(a)),   and 0 <= x(q) x(a),

of which each term takes the bound that is best at the LP's optimum. This is the reformulation-
linearization technique. Beyond the anchor the product is x(q), and before it x(a).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pp_shutoff.network.rooted_lists import along, down_sums, up_sums
from pp_shutoff.powerflow.gradients import adjoint
from pp_shutoff.powerflow.radial import SLACK
from pp_shutoff.powerflow.sweep import LIGHT
from pp_shutoff.search.islands.pool import Islands, Pool
from pp_shutoff.support import Array, thresholds

_IN_USE = 1e-6
_LEAST_ANCHOR = 0.01  # less makes a weak cut, and a noisy one
_BROKEN = 2e-4  # of the drop in voltage allowed, or of a rating
_LEAST_ROOM = 0.01  # of w, as the measure of a sag
_SWEEPS = 3


class _Flow(NamedTuple):
    """By place, in the fractional plan that the LP has where an anchor is in use."""

    anchor: int
    live: Array
    flow: Array
    w: Array
    current: Array  # the i of each tangent
    by_own_w: Array  # whether its v is w


class _Violation(NamedTuple):
    size: float
    tree: _RootTree
    at: _Flow
    place: int
    is_rating: bool


def broken_rows(pool: Pool, x: Array) -> sparse.csr_array:
    """The rows, each <= 0, that x breaks the most."""
    trees = [_RootTree(pool, root, x) for root in pool.paths.levels[0] if x[root] > _LEAST_ANCHOR]
    found = sorted((own for tree in trees for own in tree.violations()), key=lambda v: -v.size)
    limits = [own.tree.row(own) for own in found[: thresholds.ROUTE_CUTS]]
    twice = np.flatnonzero(np.bincount(pool.block[x > _IN_USE]) > 1)
    once = sorted((_fed_once(pool, block, x) for block in twice.tolist()), key=lambda row: -row @ x)
    rows = [row for row in limits + once[: thresholds.ROUTE_CUTS] if row @ x > _BROKEN]
    return sparse.csr_array(np.reshape(rows, (-1, len(x))))


def _fed_once(pool: Pool, block: int, x: Array) -> Array:
    """Beyond a path a, a block is fed at most x(a) times."""
    row, end = 1.0 * (pool.block == block), pool.paths.end
    first = int((up_sums(row * x, end) - x).argmax())
    row[:first] = row[end[first] :] = 0
    row[first] -= 1
    return row


class _RootTree:
    """The paths of one root that the LP uses, node by node. Voltages are referred to the root."""

    def __init__(self, pool: Pool, root: int, x: Array) -> None:
        paths, radial = pool.paths, pool.flows[-1]
        self._own = own = slice(root, paths.end[root])
        self._x, self._count = x[own], len(x)
        self._parent, self._end = np.maximum(paths.parent[own] - root, -1), paths.end[own] - root
        is_used = self._x > _IN_USE
        is_used &= down_sums(1.0 * ~is_used, self._end) < 0.5
        used = root + np.flatnonzero(is_used)
        island = Islands((np.ones(len(used)), used, [0, len(used)]), (1, len(x)))
        self._trees, path, place = pool.trees(island)
        self._path, (start, node, parent, _, _) = path - root, self._trees.walk
        gain, band = self._trees.gain, radial.bounds.w[:, node]
        self._losses = radial.losses
        self._root_w = float(radial.root_w[LIGHT, self._trees.root[0]])
        self._demand = radial.demand(node, band, start, self._trees.root)[LIGHT]
        self._low, self._high = band / gain
        self._room = np.maximum(self._root_w - self._low, _LEAST_ROOM)
        self._is_limited = radial.limits.vm[0, node] > 0
        # The limit that counts is that of the last live node on the way, so it is a sum of steps.
        stop = self._low + pool.shapes.above_low[place] / paths.gain[path]
        self._low_steps = stop - np.append(stop, 0)[parent]
        self._rating = radial.most_flow(self._trees)
        self._feeder = np.maximum.accumulate(np.where(paths.depth[path] == 1, path, root))
        ways_in = pool.shapes.exits.place[paths.exit[own][~is_used]]
        self._hangs_on = self._places_above(is_used, ways_in, place)
        self._unused_load = pool.least_load[own] * ~is_used

    def _places_above(self, is_used: Array, ways_in: Array, place: Array) -> Array:
        """For each unused path, the last place of the tree on its route.

        `ways_in` is the exit that each takes from its parent. It and `place` are places among the shapes.
        """
        parents, count = self._parent[~is_used], place.max() + 1
        keys, is_first = self._path * count + place, is_used[parents]
        wanted, order = (parents * count + ways_in)[is_first], np.argsort(keys)
        found = np.zeros(len(is_used))
        found[np.flatnonzero(~is_used)[is_first]] = order[np.searchsorted(keys[order], wanted)]
        return down_sums(found, self._end).round().astype(np.int64)

    def violations(self) -> Iterator[_Violation]:
        """For each anchor, the lowest voltage and the fullest branch of each feeder beyond it."""
        x = self._x
        drops = (x < np.append(x, 2)[self._parent] - _IN_USE) & (x > _LEAST_ANCHOR)
        for anchor in np.flatnonzero(drops).tolist():
            at = self._flow(anchor)
            beyond = (anchor <= self._path) & (self._path < self._end[anchor])
            low = down_sums(self._low_steps * at.live, self._trees.walk.end)
            sag = np.where(self._is_limited, (low - at.w) / self._room, 0)
            overload = np.abs(at.flow) / self._most_flow(at.w) - at.live
            for is_rating, excess in enumerate((sag, overload)):
                places = np.flatnonzero(beyond & (excess * x[anchor] > _BROKEN))
                places = places[np.argsort(-excess[places], kind="stable")]
                for place in places[np.unique(self._feeder[places], return_index=True)[1]].tolist():
                    yield _Violation(excess[place] * x[anchor], self, at, place, bool(is_rating))

    def _most_flow(self, w: Array) -> Array:
        return self._rating * (np.sqrt(np.maximum(w, self._low)) if self._losses else 1)

    def row(self, broken: _Violation) -> Array:
        """Of  low - w <= 0  or  |s| - rating * sqrt(w) <= 0,  by path and times the anchor."""
        at, place, end = broken.at, broken.place, self._trees.walk.end
        weights, by_flow, by_w = np.zeros(len(end)), 0j, -1.0
        if broken.is_rating:
            by_flow, size = at.flow[place] / abs(at.flow[place]), self._most_flow(at.w)[place]
            # The square root lies below its tangent.
            by_w = -size / 2 / max(at.w[place], self._low[place]) * self._losses
            weights[place] = -size / (1 + self._losses)
        else:
            size, route = self._room[place], (np.arange(len(end)) <= place) & (place < end)
            weights += self._low_steps * route
        by_demand, by_root_w, by_loss = adjoint(
            self._trees, place, by_flow, by_w, (at.current, at.by_own_w)
        )
        weights += along(by_demand, self._demand)
        weights -= by_loss * np.abs(at.current) ** 2 * self._high * ~at.by_own_w
        weights[0] += by_root_w * self._root_w - SLACK
        by_path = np.bincount(self._path, weights, len(self._x))
        by_path += along(by_demand[self._hangs_on], self._unused_load)
        row = np.zeros(self._count)
        row[self._own] = self._times_anchor(by_path, at.anchor) / size
        return row

    def _forks(self, anchor: int) -> Array:
        """For each path, the last one that its route shares with the anchor's."""
        paths = np.arange(len(self._x))
        steps = (paths - np.maximum(self._parent, 0)) * ((paths <= anchor) & (anchor < self._end))
        return down_sums(1.0 * steps, self._end).round().astype(np.int64)

    def _times_anchor(self, weights: Array, anchor: int) -> Array:
        """Coefficients whose product with x is at most  x(anchor) * weights . x."""
        x, fork = self._x, self._forks(anchor)
        is_sure = (fork == anchor) | (fork == np.arange(len(x)))
        least = weights * (is_sure | (weights > 0) & (x + x[anchor] - x[fork] > _IN_USE))
        most = weights * (~is_sure & (weights < 0))
        row = least - np.bincount(fork, least, len(x)) + most * (x < x[anchor])
        row[anchor] += least.sum() + most[x >= x[anchor]].sum()
        return row

    def _flow(self, anchor: int) -> _Flow:
        """The backward/forward sweep, with each demand at the least share that goes with the anchor."""
        x, two_z, end = self._x, self._trees.two_z, self._trees.walk.end
        fork = self._forks(anchor)
        joint = np.maximum(x + x[anchor] - x[fork], 0)
        live = joint[self._path] / x[anchor]
        loss = current = np.zeros(len(end), dtype=complex)
        for _ in range(_SWEEPS if self._losses else 1):
            flow = up_sums(self._demand * live + loss, end) - loss
            w = self._root_w - down_sums(along(two_z, flow + loss / 2), end)
            # With no part below zero, more demand anywhere only makes each limit worse.
            flow = flow.real.clip(0) + 1j * flow.imag.clip(0)
            v = np.minimum(np.maximum(w, self._low), self._high * np.maximum(live, _IN_USE))
            current = flow / v * self._losses
            loss = two_z / 2 * np.abs(current) ** 2 * v
        return _Flow(anchor, live, flow, w, current, v < self._high * live)
