"""The LP over all paths, solved on few of them. Its prices tell which paths a good plan can use."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from pp_shutoff.clock import Clock
from pp_shutoff.grid.rooted_lists import down_sums
from pp_shutoff.grid.tables import Array
from pp_shutoff.model.problem import Goal
from pp_shutoff.model.switching import SOLVER_SCALE
from pp_shutoff.solve.paths.rows import PathRows
from pp_shutoff.solve.paths.tree import PathTree

_MOST_ROUNDS = 200
_NEW_PATHS_A_BLOCK = 2
_CLOSE_ENOUGH = 2e-5
_SHORTFALL_COST = 10 * SOLVER_SCALE

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Prices:
    bound: float  # on the cost of any plan
    with_path: Array  # on the cost of any plan that uses each path
    values: Array  # of the LP


def price_paths(tree: PathTree, rows: PathRows, goal: Goal, seeds: Array, clock: Clock) -> Prices:
    """Alternate between rows that the LP breaks and paths that its prices favour."""
    factor = SOLVER_SCALE / goal.scale
    barred = ~tree.within(~goal.off)
    cost = goal.cost[tree.block] * factor
    program = _Program(tree, rows, goal, cost)
    new, best = tree.with_ancestors(seeds & ~barred), None
    for _ in range(_MOST_ROUNDS):
        clock.require()
        program.add_paths(np.flatnonzero(new & (program.column < 0)))
        value, values, constant, reduced = program.solve(clock.left_s)
        gain, extra = _best_subtrees(tree, np.where(barred, 1e12, reduced))
        bound = constant + np.minimum(gain[tree.levels[0]], 0).sum()
        if best is None or bound >= best.bound * factor:
            best = Prices(bound / factor, (bound + extra) / factor, values)
        broken = rows.separate(values)
        program.add_rows()
        new = _most_promising(tree, reduced, (extra == 0) & (gain < -1e-7) & (program.column < 0))
        if not broken and (
            not new.any() or value - best.bound * factor <= _CLOSE_ENOUGH * abs(value)
        ):
            break
    assert best
    log.debug(
        "LP on %d of %d paths, %d rows: bound %.6g",
        (program.column >= 0).sum(),
        len(cost),
        len(rows),
        best.bound,
    )
    return Prices(best.bound, np.where(barred, np.inf, best.with_path), values)


def _best_subtrees(tree: PathTree, reduced: Array) -> tuple[Array, Array]:
    """The least reduced cost of each path with what may extend it, and what forcing it in adds."""
    gain = reduced.copy()
    for level in tree.levels[:0:-1]:
        np.add.at(gain, tree.parent[level], np.minimum(gain[level], 0))
    extra = np.maximum(gain, 0)
    for level in tree.levels[1:]:
        extra[level] += extra[tree.parent[level]]
    return gain, extra


def _most_promising(tree: PathTree, reduced: Array, wanted: Array) -> Array:
    paths = np.flatnonzero(wanted)
    paths = paths[np.lexsort((down_sums(reduced * wanted, tree.end)[paths], tree.block[paths]))]
    rank = np.arange(len(paths)) - np.searchsorted(tree.block[paths], tree.block[paths])
    chosen = np.zeros(len(wanted), dtype=bool)
    chosen[paths[rank < _NEW_PATHS_A_BLOCK]] = True
    return tree.with_ancestors(chosen)


class _Program:
    """A growing LP. Its first rows feed each block at most once and keep the goal's caps."""

    def __init__(self, tree: PathTree, rows: PathRows, goal: Goal, cost: Array) -> None:
        self._tree, self._rows, self._cost = tree, rows, cost
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        caps = [sparse.csr_array(cap.weights[None] / cap.scale) for cap in goal.caps]
        self._by_block = sparse.vstack([sparse.eye_array(len(goal.on)), *caps], format="csc")
        self._upper = np.append(
            np.ones(len(goal.on)), [-cap.excess(goal.on & False) / cap.scale for cap in goal.caps]
        )
        lower = np.append(np.where(goal.on, 1, -np.inf), np.full(len(caps), -np.inf))
        self._add_rows(sparse.csr_array((len(lower), 0)), lower, self._upper)
        # Buying what is missing keeps the LP feasible before it has the paths that it needs.
        needy = np.append(np.flatnonzero(goal.on), len(goal.on) + np.arange(len(caps)))
        shortfall = sparse.eye_array(len(lower), format="csc")[:, needy] * np.where(
            needy < len(goal.on), 1, -1
        )
        self._add_columns(shortfall, np.full(len(needy), _SHORTFALL_COST * 100))
        self._paths = np.zeros(0, dtype=np.int64)
        self._limit_rows = np.zeros(0, dtype=np.int64)
        self._first = len(needy)
        self.column = np.full(len(cost), -1)
        self.add_rows()

    def add_paths(self, paths: Array) -> None:
        if not len(paths):
            return
        parts = sparse.vstack(
            [self._by_block[:, self._tree.block[paths]], self._rows.weights(paths)], format="coo"
        )
        row = np.append(np.arange(len(self._upper)), self._limit_rows)[parts.row]
        self.column[paths] = self._highs.getNumCol() + np.arange(len(paths))
        shape = self._highs.getNumRow(), len(paths)
        self._add_columns(
            sparse.csc_array((parts.data, (row, parts.col)), shape), self._cost[paths]
        )
        self._paths = np.append(self._paths, paths)
        inner = paths[self._tree.parent[paths] >= 0]
        pairs = np.column_stack([self.column[inner], self.column[self._tree.parent[inner]]])
        data = np.tile([1.0, -1.0], len(inner)), pairs.ravel(), 2 * np.arange(len(inner) + 1)
        self._add_rows(sparse.csr_array(data, (len(inner), self._highs.getNumCol())))

    def add_rows(self) -> None:
        """Catch up with the limit rows."""
        count = len(self._rows) - len(self._limit_rows)
        if count:
            weights = self._rows.weights(self._paths, len(self._limit_rows))
            self._limit_rows = np.append(
                self._limit_rows, self._highs.getNumRow() + np.arange(count)
            )
            self._add_rows(
                sparse.hstack([sparse.csr_array((count, self._first)), weights], format="csr")
            )

    def solve(self, seconds: float) -> tuple[float, Array, float, Array]:
        """The LP's value and solution, and its Lagrangian: a constant and a cost for each path."""
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + min(seconds, 1e9))
        self._highs.run()
        solution, values = self._highs.getSolution(), np.zeros(len(self._cost))
        values[self._paths] = np.array(solution.col_value)[self._first :]
        duals = np.array(solution.row_dual)
        # Any prices of the right sign give a true bound, however well the LP was solved.
        shared = np.where(
            self._is_equality, duals[: len(self._upper)], np.minimum(duals[: len(self._upper)], 0)
        )
        reduced = self._cost - (shared @ self._by_block)[self._tree.block]
        reduced += self._rows.priced(np.maximum(-duals[self._limit_rows], 0))
        return self._highs.getObjectiveValue(), values, float(shared @ self._upper), reduced

    def _add_rows(
        self, matrix: sparse.csr_array, lower: Array | None = None, upper: Array | None = None
    ) -> None:
        count = matrix.shape[0]
        if lower is not None:
            self._is_equality = np.isfinite(lower)
        bounds = (
            np.full(count, -np.inf) if lower is None else lower,
            np.zeros(count) if upper is None else upper,
        )
        self._highs.addRows(
            count, *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )

    def _add_columns(self, matrix: sparse.csc_array, cost: Array) -> None:
        matrix, count = sparse.csc_array(matrix), len(cost)
        bounds = np.zeros(count), np.full(count, np.inf)
        self._highs.addCols(
            count, cost, *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
