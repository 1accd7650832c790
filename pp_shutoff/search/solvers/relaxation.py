"""The LP relaxation of a MIP, kept in HiGHS between the nodes of a search."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.grid.tables import Array
from pp_shutoff.search.solvers.matrices import Program, Rows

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
_BASIC = highspy.HighsBasisStatus.kBasic


class GiveUp(Exception):
    """The time is spent, or an LP ended with no verdict."""


@dataclass
class Basis:
    statuses: Any
    rows: int


class Relaxation:
    """The LP, solved again and again under other bounds on its integer columns."""

    def __init__(self, program: Program, left_s: Callable[[], float]) -> None:
        self.columns = np.flatnonzero(program.is_whole).astype(np.int32)
        self.bounds, self._left_s, self.work = program.bounds[:, self.columns], left_s, 0.0
        self.highs = highspy.Highs()
        for name, value in {**_SETTINGS, "time_limit": max(left_s(), 0.0)}.items():
            self.highs.setOptionValue(name, value)
        program.load(self.highs, relaxed=True)
        self._rows, self._absent = program.rows, np.zeros(program.rows.matrix.shape[0], dtype=bool)
        self.x = self.reduced_cost = np.zeros(0)  # of the last optimum
        self._held: Basis | None = None  # by HiGHS, until its next run

    def add(self, rows: Rows) -> None:
        self._rows += rows
        self._absent = np.append(self._absent, np.ones(rows.matrix.shape[0], dtype=bool))

    def drop_slack_rows(self) -> None:
        """Most rows never bind, and each slows every iteration. They come back once broken."""
        if self._optimum(self.bounds) < math.inf:
            slack = np.array(
                [status == _BASIC for status in self.highs.getBasis().row_status], dtype=bool
            )
            self._absent = slack & (self._rows.sides[0] < self._rows.sides[1])
            self.highs.deleteRows(self._absent.sum(), np.flatnonzero(self._absent).astype(np.int32))

    def basis(self) -> Basis:
        self._held = Basis(self.highs.getBasis(), self.highs.getNumRow())
        return self._held

    def start_from(self, basis: Basis) -> None:
        if basis is self._held:  # setting it again would discard its factors
            return
        if added := self.highs.getNumRow() - basis.rows:
            basis.statuses.row_status += [_BASIC] * added
            basis.rows += added
        self.highs.setBasis(basis.statuses)
        self._held = basis

    def solve(self, bounds: Array) -> float:
        """The optimum; infinite if there is none below the best solution."""
        while (value := self._optimum(bounds)) < math.inf:
            solution, sides = self.highs.getSolution(), self._rows.sides
            activity = self._rows.matrix @ (x := np.array(solution.col_value))
            excess = np.maximum(sides[0] - activity, activity - sides[1])
            if not len(broken := np.flatnonzero(self._absent & (excess > _BROKEN))):
                self.x, self.reduced_cost = x, np.array(solution.col_dual)
                break
            self._rows[broken].add_to(self.highs)
            self._absent[broken] = False
        return value

    def _optimum(self, bounds: Array) -> float:
        if (value := self._run(bounds, thresholds.STALLED_ITERATIONS)) is None:
            self.highs.clearSolver()
            self.highs.setOptionValue(_PERTURBATION, 1.0)  # the remedy for cycling
            value = self._run(bounds, 10 * thresholds.STALLED_ITERATIONS)
            self.highs.setOptionValue(_PERTURBATION, 0.0)
        if value is None:
            raise GiveUp
        return value

    def probe(self, bounds: Array, basis: Any) -> tuple[float, bool]:
        """What a few iterations reach, and whether that is the optimum."""
        value = self._run(bounds, thresholds.PROBE_ITERATIONS)
        reached = self.highs.getObjectiveValue() if value is None else value
        self.start_from(basis)
        return reached, value is not None

    def _run(self, bounds: Array, iterations: int) -> float | None:
        if self._left_s() < 0:
            raise GiveUp
        highs, moved = self.highs, np.flatnonzero((bounds != self.bounds).any(axis=0))
        highs.changeColsBounds(len(moved), self.columns[moved], *bounds[:, moved])
        self.bounds, self._held = bounds, None
        highs.setOptionValue("simplex_iteration_limit", iterations)
        highs.run()
        spent = min(max(highs.getInfoValue("simplex_iteration_count")[1], 0), iterations)
        self.work += (spent + thresholds.IDLE_ITERATIONS) * (
            highs.getNumRow() + thresholds.IDLE_ROWS
        )
        if highs.getModelStatus() in (_STATUS.kInfeasible, _STATUS.kObjectiveBound):
            return math.inf
        return highs.getObjectiveValue() if highs.getModelStatus() == _STATUS.kOptimal else None
