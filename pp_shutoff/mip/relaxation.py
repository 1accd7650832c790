"""The LP relaxation of a MIP, as the nodes of a search need it.

HiGHS's time grows with the size of its LP, even where it needs few iterations. So each dive gets an LP
of its own, without the columns that its node has fixed at zero and the rows that have long been slack.
A row comes back once it is broken, so the optimum is that of the whole LP.
"""

import math
from collections.abc import Callable

import highspy
import numpy as np

from pp_shutoff.mip.matrices import Program, Rows
from pp_shutoff.support import Array, thresholds

_BROKEN = 1e-7

_PERTURBATION = "dual_simplex_cost_perturbation_multiplier"
_SETTINGS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,  # Devex restarts cheaply
    "simplex_scale_strategy": 4,  # by the largest entries; fewer iterations
    _PERTURBATION: 0.0,  # it costs iterations at each warm start
}
_STATUS = highspy.HighsModelStatus
_BY_ROWS, _MINIMIZE = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)

Basis = Array  # one of these three for each column of the whole LP, and then for each row
_AT_LOWER, _AT_UPPER, _BASIC = range(3)
_IN_HIGHS = np.array(
    [getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kUpper", "kBasic")], object
)


def release_thread() -> None:
    """Call it last in a thread that has run HiGHS, or that thread's end can hang on Windows."""
    # Newer releases of HiGHS have another name for this.
    reset = getattr(highspy.Highs, "resetThreadScheduler", None)
    (reset or highspy.Highs.resetGlobalScheduler)(False)


class GiveUp(Exception):
    """The time is spent, or an LP ended with no verdict."""


class Relaxation:
    """The LP, solved again and again under other bounds on its integer columns."""

    def __init__(self, program: Program, left_s: Callable[[], float]) -> None:
        self.columns, self.work = np.flatnonzero(program.is_whole), 0.0
        self._program, self._rows, self._left_s = program, program.rows, left_s
        self._bounds = program.bounds.copy()
        self._idle = np.full(
            program.rows.matrix.shape[0], np.inf
        )  # by row: solves since it last bound
        self._highs = highspy.Highs()
        for name, value in _SETTINGS.items():
            self._highs.setOptionValue(name, value)
        self.x = self.reduced_cost = self.basis = np.zeros(0)  # of the last optimum
        self._own_columns = self._own_rows = np.zeros(0, dtype=np.int64)  # those that HiGHS has
        self._held: Basis | None = None  # by HiGHS, on an LP that is small already

    def add(self, rows: Rows) -> None:
        self._rows += rows
        self._idle = np.append(self._idle, np.zeros(rows.matrix.shape[0]))

    def cut_off_at(self, value: float) -> None:
        self._highs.setOptionValue("objective_bound", value)

    def solve(self, bounds: Array, start: Basis | None) -> float:
        """The optimum; infinite if there is none below the cutoff. `start` is from wider bounds."""
        if start is None or start is not self._held:
            self._load(bounds, start)
        self._held = None
        while (value := self._optimum(bounds)) < math.inf:
            solution, (lower, upper) = self._highs.getSolution(), self._rows.sides
            activity = self._rows.matrix @ (x := self._by_column(solution.col_value))
            excess = np.maximum(lower - activity, activity - upper)
            excess[self._own_rows] = 0
            if not len(broken := np.flatnonzero(excess > _BROKEN)):
                self.x, self.reduced_cost = x, self._by_column(solution.col_dual)
                self.basis = self._read_basis(activity)
                self._idle = np.where(self.basis[len(x) :] == _BASIC, self._idle + 1, 0)
                self._held = None if start is None else self.basis
                break
            starts, *entries = self._entries(broken)
            sides = self._rows.sides[:, broken]
            self._highs.addRows(len(broken), *sides, starts[-1], starts[:-1], *entries)
            self._own_rows = np.append(self._own_rows, broken)
        return value

    def probe(self, bounds: Array) -> tuple[float, bool]:
        """What a few iterations reach from the last optimum, and whether that is the optimum."""
        if self._held is None:
            self._load(self._bounds[:, self.columns], self.basis)
        value = self._run(bounds, thresholds.PROBE_ITERATIONS)
        reached = self._highs.getObjectiveValue() if value is None else value
        self._set_basis(self.basis)
        self._held = self.basis
        return reached, value is not None

    def _load(self, bounds: Array, start: Basis | None) -> None:
        """With no start, it is the whole LP."""
        program, count = self._program, len(self._program.cost)
        self._bounds[:, self.columns] = bounds
        columns, rows = np.arange(count), np.arange(len(self._idle))
        if start is not None:
            start = np.append(start, np.full(count + len(rows) - len(start), _BASIC))
            # HiGHS solves no LP without a column, so the first one stays.
            columns = columns[self._bounds.any(axis=0) | (start[:count] == _BASIC) | (columns == 0)]
            rows = rows[(self._idle < thresholds.IDLE_SOLVES) | (start[count:] != _BASIC)]
        self._own_columns, self._own_rows = columns, rows
        entries = self._entries(rows)
        self._highs.passModel(
            len(columns), len(rows), entries[0][-1], _BY_ROWS, _MINIMIZE, program.offset,
            program.cost[columns], *self._bounds[:, columns], *self._rows.sides[:, rows], *entries,
            np.zeros(len(columns), dtype=np.int32),
        )  # fmt: skip
        self._highs.setOptionValue(
            "time_limit", self._highs.getRunTime() + max(self._left_s(), 0.0)
        )
        if start is not None:
            self._set_basis(start)

    def _entries(self, rows: Array) -> tuple[Array, Array, Array]:
        part = self._rows.matrix[rows][:, self._own_columns]
        return part.indptr, part.indices, part.data

    def _by_column(self, own: list[float]) -> Array:
        values = np.zeros(len(self._program.cost))
        values[self._own_columns] = np.fromiter(own, float, len(own))
        return values

    def _read_basis(self, activity: Array) -> Basis:
        """From the values and the list of basic variables: HiGHS's own statuses are slow to read."""
        count, values = len(self.x), np.append(self.x, activity)
        lower, upper = np.hstack([self._bounds, self._rows.sides])
        basis = np.full(len(values), _BASIC, dtype=np.int8)
        own = np.append(np.arange(count), count + self._own_rows)
        basis[own] = np.where(values - lower > upper - values, _AT_UPPER, _AT_LOWER)[own]
        basic = self._highs.getBasicVariables()[1]
        basis[self._own_columns[basic[basic >= 0]]] = _BASIC
        basis[count + self._own_rows[-1 - basic[basic < 0]]] = _BASIC
        return basis

    def _set_basis(self, basis: Basis) -> None:
        own = highspy.HighsBasis()
        own.col_status = _IN_HIGHS[basis[self._own_columns]].tolist()
        own.row_status = _IN_HIGHS[basis[len(self._program.cost) + self._own_rows]].tolist()
        own.valid, own.alien = True, False  # or HiGHS would factor it twice
        self._highs.setBasis(own)

    def _optimum(self, bounds: Array) -> float:
        if (value := self._run(bounds, thresholds.STALLED_ITERATIONS)) is None:
            self._highs.clearSolver()
            self._highs.setOptionValue(_PERTURBATION, 1.0)  # the remedy for cycling
            value = self._run(bounds, 10 * thresholds.STALLED_ITERATIONS)
            self._highs.setOptionValue(_PERTURBATION, 0.0)
        if value is None:
            raise GiveUp
        return value

    def _run(self, bounds: Array, iterations: int) -> float | None:
        if self._left_s() < 0:
            raise GiveUp
        highs, before = self._highs, self._bounds[:, self._own_columns]
        self._bounds[:, self.columns] = bounds
        after = self._bounds[:, self._own_columns]
        moved = np.flatnonzero((before != after).any(axis=0)).astype(np.int32)
        highs.changeColsBounds(len(moved), moved, *after[:, moved])
        highs.setOptionValue("simplex_iteration_limit", iterations)
        highs.run()
        spent = min(max(highs.getInfoValue("simplex_iteration_count")[1], 0), iterations)
        self.work += (spent + thresholds.IDLE_ITERATIONS) * (
            highs.getNumRow() + thresholds.IDLE_ROWS
        )
        if highs.getModelStatus() in (_STATUS.kInfeasible, _STATUS.kObjectiveBound):
            return math.inf
        return highs.getObjectiveValue() if highs.getModelStatus() == _STATUS.kOptimal else None
