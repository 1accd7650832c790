"""Two ways to make a MIP smaller before it is searched.

HiGHS's presolve is the stronger, but it may drop solutions that a lazy constraint would later make
the best. Substitution keeps every solution, and can restate any new constraint.
"""

from dataclasses import replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pp_shutoff.mip.matrices import ZERO, Program, Rows
from pp_shutoff.mip.ordered_sets import with_ordered_sets
from pp_shutoff.support import Array

_PASSES = 4
_MOST_FILL = 200  # entries that one substitution may add


class ByHighs:
    program: Program | None = None  # None if presolve leaves nothing to search

    def __init__(self, highs: Any) -> None:
        self._highs, ends = highs, highspy.HighsPresolveStatus
        highs.presolve()
        self.is_infeasible = highs.getModelPresolveStatus() == ends.kInfeasible
        if highs.getModelPresolveStatus() in (ends.kReduced, ends.kNotReduced):
            self.program = Program.of(highs.getPresolvedLp())

    def values(self, x: Array) -> Array:
        solution = highspy.HighsSolution()
        solution.col_value = x
        self._highs.postsolve(solution)
        return np.array(self._highs.getSolution().col_value)


class BySubstitution:
    """The model's own variables are  map @ x + shift.

    It takes out each variable that is fixed, or that an equation defines as a sum of others.
    """

    program: Program | None = None
    is_infeasible = False

    def __init__(self, program: Program) -> None:
        count = len(program.cost)
        self._map, self._shift = sparse.eye_array(count, format="csr"), np.zeros(count)
        for _ in range(_PASSES):
            program = _tightened(self._substituted(program))
        if len(program.cost):
            self.program, mapping = with_ordered_sets(program)
            self._map = self._map @ mapping

    def values(self, x: Array) -> Array:
        return self._map @ x + self._shift

    def restated(self, rows: Rows) -> Rows:
        return rows.through(self._map, self._shift)

    def _substituted(self, program: Program) -> Program:
        (low, high), count = program.bounds, len(program.cost)
        rows, pivots, weights = _definitions(program)
        is_kept = (low != high) & ~np.isin(np.arange(count), pivots)
        kept, shift = np.flatnonzero(is_kept), np.where(low == high, low, 0)
        spread = sparse.csr_array((1 / weights, (pivots, np.arange(len(rows)))), (count, len(rows)))
        equations = program.rows[rows]
        shift += spread @ (equations.sides[0] - equations.matrix @ shift)
        identity = sparse.eye_array(count, format="csr")
        mapping = sparse.csr_array((identity - spread @ equations.matrix)[:, kept])
        self._map, self._shift = self._map @ mapping, self._map @ shift + self._shift
        others = program.rows[np.delete(np.arange(program.rows.sides.shape[1]), rows)]
        return Program(
            program.cost @ mapping,
            program.offset + program.cost @ shift,
            (others + Rows(identity, program.bounds)[pivots]).through(mapping, shift),
            program.bounds[:, kept],
            program.is_whole[kept],
            program.goes_first[kept],
        )


def _definitions(program: Program) -> Array:
    """Equations among integers of the form  pivot = sum of others + constant:  rows, pivots and weights.

    No pivot stands in another of them, so that all can go at once.
    """
    (lower, upper), matrix = program.rows.sides, program.rows.matrix
    uses = np.bincount(matrix.indices, minlength=len(program.cost)).tolist()
    is_free = ((program.bounds[0] != program.bounds[1]) & ~program.goes_first).tolist()
    is_odd = ~program.is_whole[matrix.indices] | (np.abs(matrix.data) != 1)
    is_sum = (np.diff(np.append(0, is_odd.cumsum())[matrix.indptr]) == 0) & (lower == upper)
    starts, indices, data = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    found, pivots, others = list[tuple[int, int, int]](), set[int](), set[int]()
    for row in np.flatnonzero(is_sum & (lower == lower.round())).tolist():
        part = range(starts[row], starts[row + 1])
        columns = indices[part.start : part.stop]
        for sign in (1, -1) if pivots.isdisjoint(columns) else ():
            own = [indices[entry] for entry in part if data[entry] == sign]
            is_pivot = len(own) == 1 and is_free[own[0]] and own[0] not in others
            if is_pivot and uses[own[0]] * (len(columns) - 2) <= _MOST_FILL:
                found.append((row, own[0], sign))
                pivots.add(own[0])
                others.update(columns)
                break
    return np.array(found, dtype=np.int64).reshape(-1, 3).T


def _tightened(program: Program) -> Program:
    """A row of one variable becomes its bounds, and a row that the bounds imply goes, as does a copy."""
    rows, bounds = program.rows, program.bounds.copy()
    single = rows[np.diff(rows.matrix.indptr) == 1]
    low, high = np.sort(single.sides / single.matrix.data, axis=0)
    whole = program.is_whole[single.matrix.indices]
    np.maximum.at(bounds[0], single.matrix.indices, np.where(whole, np.ceil(low - ZERO), low))
    np.minimum.at(bounds[1], single.matrix.indices, np.where(whole, np.floor(high + ZERO), high))
    if (bounds[0] > bounds[1]).any():  # the LP will say so, within its own tolerance
        return program
    up, down = rows.matrix.maximum(0), rows.matrix.minimum(0)
    least, most = up @ bounds[0] + down @ bounds[1], up @ bounds[1] + down @ bounds[0]
    binds = (least < rows.sides[0] - ZERO) | (most > rows.sides[1] + ZERO)
    marks = rows.matrix @ np.random.default_rng(0).uniform(1, 2, len(program.cost))
    keys = np.vstack([marks, rows.sides])
    order = np.lexsort(keys)
    binds[order[1:]] &= (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)
    return replace(program, rows=rows[binds], bounds=bounds)
