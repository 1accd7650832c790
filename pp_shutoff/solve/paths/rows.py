"""The limits as rows over the paths, made when a solution breaks them.

With the route fixed, the flow on a branch is the load of the paths that extend it, and a voltage drop
is a weighted sum of the same. Neither needs a flow variable or a big-M.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pp_shutoff.grid.data import LEAD, Grid
from pp_shutoff.grid.response import SIDES
from pp_shutoff.grid.rooted_lists import along, down_sums, up_sums
from pp_shutoff.grid.tables import Array
from pp_shutoff.model.spans import Spans
from pp_shutoff.solve.paths.shapes import Shapes, least_along
from pp_shutoff.solve.paths.tree import PathTree

_BROKEN = 2e-6
_LOW, _HIGH = len(SIDES), len(SIDES) + 1  # kinds of row, after one for each side of the polygon

# A row is a sum of entries (term, path, weight) that must not be positive. Term 0 is the path's own
# variable; the others are the low p, low q, high p and high q that it carries.
Entry = tuple[int, int, float]


class PathRows:
    def __init__(self, grid: Grid, shapes: Shapes, tree: PathTree, spans: Spans) -> None:
        self._shapes, self._tree, self._count = shapes, tree, len(tree.parent)
        self._own_flow = up_sums(shapes.demand, shapes.end)
        self._own_drop = np.array(
            [down_sums(along(shapes.step, f), shapes.end) for f in self._own_flow]
        )
        self._impedance = down_sums(shapes.step, shapes.end)
        self._load = self._own_flow[:, shapes.start[tree.shape]]
        self._terms = np.array([part for side in self._load for part in (side.real, side.imag)])
        inner = tree.gate >= 0
        self._gain = np.exp(down_sums(np.log(shapes.gain[tree.place]) * inner, tree.end))
        step = self._impedance[tree.place] / self._gain[tree.parent] * inner
        self._entry_impedance = down_sums(step, tree.end)
        self._voltage_known = (
            down_sums(np.isinf(shapes.band[0, tree.place]) * inner * 1.0, tree.end) < 0.5
        )
        lead = spans.output[:, LEAD, 0] + 1j * spans.output[:, LEAD, 1]
        self._root_reach = -least_along(-SIDES[:, None], lead)
        self._root_w = np.clip(grid.units.setpoint_range**2, *spans.w[:, grid.units.node])[::-1]
        self._known: set[tuple[int, int, int]] = set()
        self.matrix = sparse.csr_array((0, 5 * self._count))

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def weights(self, paths: Array, first_row: int = 0) -> sparse.csr_array:
        """The rows' coefficients for some paths."""
        columns, above = [np.arange(len(paths))], [paths]
        while (inside := self._tree.parent[above[-1]] >= 0).any():
            columns.append(columns[-1][inside])
            above.append(self._tree.parent[above[-1]][inside])
        column, row = np.concatenate(columns), np.concatenate(above)
        values = np.concatenate([np.ones(len(paths)), *self._terms[:, paths[column]]])
        rows = np.concatenate([paths, *(row + term * self._count for term in range(1, 5))])
        places = rows, np.concatenate([columns[0], *[column] * 4])
        return self.matrix[first_row:] @ sparse.csr_array(
            (values, places), (5 * self._count, len(paths))
        )

    def priced(self, prices: Array) -> Array:
        """What each path pays at these prices of the rows."""
        own, *carried = (prices @ self.matrix).reshape(5, -1)
        return own + sum(
            down_sums(c, self._tree.end) * t for c, t in zip(carried, self._terms, strict=True)
        )

    def separate(self, values: Array, near: float = 0.0) -> int:
        """Add the worst new rows that `values` break, or use up to within `near`. Returns how many."""
        rows, columns, weights = [], [], []
        added = 0
        for path, place, kind in self._suspects(values, near):
            if (path, place, kind) in self._known:
                continue
            entries = list(
                self._rating(path, place, kind)
                if kind < _LOW
                else self._voltage(path, place, kind - _LOW)
            )
            self._known.add((path, place, kind))
            rows += [added] * len(entries)
            columns += [term * self._count + at for term, at, _ in entries]
            weights += [weight for _, _, weight in entries]
            added += 1
        if added:
            new = sparse.csr_array((weights, (rows, columns)), (added, 5 * self._count))
            self.matrix = sparse.vstack([self.matrix, new], format="csr")
        return added

    def _suspects(self, values: Array, near: float) -> Iterator[tuple[int, int, int]]:
        """Run the power flow of a fractional solution, over the nodes of the paths that it uses."""
        shapes, tree = self._shapes, self._tree
        used = np.flatnonzero(tree.with_ancestors(values > 1e-6))
        if not len(used):
            return
        share, used_end = values[used], np.searchsorted(used, tree.end[used])
        parent, inner = np.searchsorted(used, tree.parent[used]), tree.gate[used] >= 0
        first = shapes.start[tree.shape[used]]
        sizes = shapes.end[first] - first
        starts = np.cumsum(sizes) - sizes
        owner = np.repeat(np.arange(len(used)), sizes)
        shift = (starts - first)[owner]
        place = np.arange(len(owner)) - shift
        end, attached = (
            shapes.end[place] + shift,
            np.where(inner, tree.place[used] + (starts - first)[parent], 0),
        )
        demand = shapes.demand[:, place] * share[owner]
        carried = up_sums(self._load[:, used] * share, used_end) * inner
        for side in (0, 1):
            np.add.at(demand[side], attached, carried[side])
        flow = up_sums(demand, end)

        def worst(excess: Array, kinds: Array) -> Iterator[tuple[int, int, int]]:
            """For each path its worst place, unless a neighbouring path has a worse one."""
            order = np.lexsort((-excess, owner))[starts]
            peak = excess[order]
            around = np.where(inner, peak[parent], -np.inf)
            np.maximum.at(around, parent[inner], peak[inner] - 1e-12)
            for at in order[(peak > _BROKEN) & (peak >= around)].tolist():
                yield int(used[owner[at]]), int(place[at]), int(kinds[at])

        room = np.tile(np.minimum(shapes.rating[place], 1e9), (len(SIDES), 1))
        room[:, starts[~inner]] = self._root_reach[:, tree.unit[used[~inner]]]
        over = least_along(SIDES[:, None], flow) - (room - near * np.abs(room)) * np.maximum(
            share[owner], 1e-9
        )
        yield from worst(over.max(axis=0), over.argmax(axis=0))
        gain, unit = self._gain[used][owner], tree.unit[used][owner]
        root_share = down_sums(share * ~inner, used_end)[owner]
        for side, sign in enumerate((1, -1)):
            drop = down_sums(along(shapes.step[place], flow[side]), end) / gain
            drop += down_sums(drop[attached] * inner, used_end)[owner]
            budget = sign * (self._root_w[side, unit] - shapes.band[side, place] / gain)
            budget = np.where(self._voltage_known[used][owner], np.minimum(budget, 1e9), 1e9)
            over = sign * drop - (budget - near * np.abs(budget)) * root_share
            yield from worst(over, np.full(len(place), _LOW + side))

    def _rating(self, path: int, place: int, side: int) -> Iterator[Entry]:
        shapes, tree, normal = self._shapes, self._tree, complex(SIDES[side])
        at_root = shapes.parent[place] < 0
        room = self._root_reach[side, tree.unit[path]] if at_root else shapes.rating[place]
        yield 0, path, float(least_along(normal, self._own_flow[:, place]) - room)
        for child in tree.children(path):
            if place <= tree.place[child] < shapes.end[place]:
                yield from _carried(child, normal)

    def _voltage(self, path: int, place: int, side: int) -> Iterator[Entry]:
        """The drop to the last live block on the route stays within that block's own budget."""
        shapes, tree, sign = self._shapes, self._tree, 1 - 2 * side
        route = [(path, place)]
        while tree.parent[path] >= 0:
            path, place = int(tree.parent[path]), int(tree.place[path])
            route.append((path, place))
        route.reverse()
        root_w, budget_before, limit_before = self._root_w[side, tree.unit[path]], 0.0, 0.0
        for number, (path, place) in enumerate(route):
            gain, upstream = self._gain[path], complex(self._entry_impedance[path])
            load = complex(self._load[side, path])
            local = sign * self._own_drop[side, place] / gain
            own = local + sign * (upstream.real * load.real + upstream.imag * load.imag)
            budget = limit = sign * (root_w - shapes.band[side, place] / gain)
            onward = route[number + 1][0] if number + 1 < len(route) else -1
            others = [child for child in tree.children(path) if child != onward]
            if (
                not others and number
            ):  # a line's far terminal has no limit, but adds only its own drop
                budget = min(limit, limit_before + local)
            yield 0, path, own - (budget - budget_before)
            budget_before, limit_before = budget, limit
            for child in others:
                shared = self._impedance[shapes.meeting(place, tree.place[child])] / gain
                yield from _carried(child, sign * (upstream + shared))


def _carried(path: int, direction: complex) -> Iterator[Entry]:
    """The least that the load on a path and beyond it reaches along a direction."""
    yield 1 if direction.real > 0 else 3, path, direction.real
    yield 2 if direction.imag > 0 else 4, path, direction.imag
