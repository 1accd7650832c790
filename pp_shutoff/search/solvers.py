"""One way to call any solver: a time limit and a gap in, a solution and a bound out."""

from __future__ import annotations

import math
import re
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from pp_shutoff.clock import Clock
from pp_shutoff.errors import InputError, SolverError
from pp_shutoff.model.algebra import Block, Term
from pp_shutoff.model.switching import SOLVER_SCALE
from pp_shutoff.options import Options
from pp_shutoff.search.branching import branch_and_bound

Start = Sequence[tuple[Term, float]]

_INSTALL = {
    "glpk": "Install glpsol: `apt install glpk-utils`, `brew install glpk` or `conda install glpk`."
}
# The names of the time limit and the relative gap.
_OPTION_NAMES = {
    "glpk": ("tmlim", "mipgap"),
    "cbc": ("seconds", "ratioGap"),
    "scip": ("limits/time", "limits/gap"),
    "gurobi": ("TimeLimit", "MIPGap"),
    "cplex": ("timelimit", "mip_tolerances_mipgap"),
    "highs": ("time_limit", "mip_rel_gap"),
}
_NO_SUB_MIPS = {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
# The tuned models need few nodes, so HiGHS's work before the first one is most of their time.
_NO_PROBING = {"presolve_rule_off": 3 << 15}
_LEAN = _NO_PROBING | {"mip_allow_restart": False, "mip_pscost_minreliable": 0}
_HIGHS_SETTINGS = {"islands": _NO_SUB_MIPS | _LEAN, "switches": _NO_PROBING}
_GLPK_BOUND = re.compile(r"^\+.*>=\s+(-?\d\S*)", re.MULTILINE)


@dataclass(frozen=True)
class Outcome:
    solved: bool  # the model's variables hold a solution
    bound: float  # infinite where the model is infeasible
    timed_out: bool = False


class Solver:
    def __init__(self, options: Options, clock: Clock) -> None:
        self._name, self._clock = options.solver, clock
        self._settings = dict(options.solver_options or {})
        if self._name == "highs":
            self._highs()
            return
        with LoggingIntercept(module="pyomo"):
            available = pyo.SolverFactory(self._name).available(exception_flag=False)
        if not available:
            how = _INSTALL.get(self._name, "Install it so that Pyomo's SolverFactory finds it.")
            raise SolverError(
                f'The solver "{self._name}" is not available. {how} Or use solver="highs", which '
                "comes with this package."
            )

    def minimize(
        self,
        model: Block,
        cost: Term,
        scale: float,
        gap: float,
        start: Start = (),
        kind: str = "",
        to_beat: float | None = None,
    ) -> Outcome:
        """`scale` is the size of the cost: the sum of its coefficients' magnitudes.

        `kind` names a tuned model, for the HiGHS settings that suit it. With `to_beat`, a solution
        that is no better than that by the gap need not come back.
        """
        factor = SOLVER_SCALE / scale
        model.del_component("objective")
        model.objective = pyo.Objective(expr=cost * factor)
        self._clock.require()
        try:
            if self._name == "highs":
                outcome = self._by_highs(
                    model, gap, start, kind, None if to_beat is None else to_beat * factor
                )
            else:
                with self._clock.stage("solve"):
                    outcome = self._by_pyomo(model, gap)
        except InfeasibleConstraintException:
            return Outcome(False, math.inf)
        return Outcome(outcome.solved, outcome.bound / factor, outcome.timed_out)

    def _highs(self, **defaults: Any) -> Any:
        highs = highspy.Highs()
        for name, value in {"output_flag": False, **defaults, **self._settings}.items():
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise InputError(f"solver_options has {name}={value!r}, which HiGHS does not take.")
        return highs

    def _by_highs(
        self, model: Block, gap: float, start: Start, kind: str, to_beat: float | None
    ) -> Outcome:
        # Handing over the whole matrix is several times faster than Pyomo's own HiGHS interface.
        with self._clock.stage("build"):
            form = LinearStandardFormCompiler().write(
                model, format=StandardFormFormat.MIXED_STANDARD_FORM
            )
            program = _as_program(form)
        self._clock.require()
        bound = -math.inf
        with self._clock.stage("solve"):
            # Whoever passes options to HiGHS expects its own search to use them.
            if to_beat is not None and not self._settings:
                found = branch_and_bound(
                    self._loaded(program, gap, kind), to_beat, gap, self._clock
                )
                if found.values is not None:
                    start = list(zip(form.columns, found.values, strict=True))
                if found.finished or self._clock.left_s <= 0:
                    solved = _assign(form.columns, found.values)
                    return Outcome(solved, found.bound, not found.finished)
                bound = found.bound
            highs = self._loaded(program, gap, kind)
            column = {id(var): number for number, var in enumerate(form.columns)}
            known = [(column[id(var)], value) for var, value in start if id(var) in column]
            if known:
                columns, values = zip(*known, strict=True)
                highs.setSolution(len(known), np.array(columns, dtype=np.int32), np.array(values))
            highs.run()
        status, info, statuses = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
        if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
            return Outcome(False, math.inf)
        solved = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if not solved and status != statuses.kTimeLimit:
            raise SolverError(f"HiGHS stopped with: {highs.modelStatusToString(status)}.")
        _assign(form.columns, highs.getSolution().col_value if solved else None)
        return Outcome(solved, max(info.mip_dual_bound, bound), status == statuses.kTimeLimit)

    def _loaded(self, program: Any, gap: float, kind: str) -> Any:
        seconds, settings = min(max(self._clock.left_s, 1e-3), 1e9), _HIGHS_SETTINGS.get(kind, {})
        highs = self._highs(time_limit=seconds, mip_rel_gap=gap, mip_abs_gap=1e-7, **settings)
        highs.passModel(program)
        return highs

    def _by_pyomo(self, model: Block, gap: float) -> Outcome:
        solver, seconds = pyo.SolverFactory(self._name), min(self._clock.left_s, 1e6)
        names = next((pair for key, pair in _OPTION_NAMES.items() if key in self._name), ())
        # glpsol takes whole seconds only.
        solver.options.update(dict(zip(names, (max(int(seconds), 1), gap), strict=False)))
        solver.options.update(self._settings)
        with tempfile.TemporaryDirectory() as folder, LoggingIntercept(module="pyomo"):
            log = Path(folder, "solver.log")
            extra = (
                {"logfile": str(log), "timelimit": max(int(seconds), 1)}
                if self._name == "glpk"
                else {}
            )
            try:
                results = solver.solve(model, load_solutions=False, **extra)
            except subprocess.TimeoutExpired:
                return Outcome(False, -math.inf, True)
            except ApplicationError as error:
                raise SolverError(f"{self._name} failed; check solver_options. {error}") from error
            text = log.read_text() if log.exists() else ""
            end, ends = results.solver.termination_condition, pyo.TerminationCondition
            if end in (ends.infeasible, ends.infeasibleOrUnbounded) or re.search(
                "HAS NO .*FEASIBLE", text
            ):
                return Outcome(False, math.inf)
            timed_out = end == ends.maxTimeLimit or "TIME LIMIT EXCEEDED" in text
            solved = len(results.solution) > 0 and len(results.solution(0).variable) > 0
            if not solved and not timed_out:
                raise SolverError(f"{self._name} stopped with: {end}.")
            if solved:
                model.solutions.load_from(results)
        bound = results.problem.lower_bound
        if bound is None or not math.isfinite(bound):
            # Unless it finishes the search, glpsol states its bound in the log alone.
            logged = _GLPK_BOUND.findall(text)
            bound = float(logged[-1]) if logged else -math.inf
            bound = pyo.value(model.objective) if end == ends.optimal and not logged else bound
        return Outcome(solved, bound, timed_out)


def _assign(variables: Sequence[Term], values: Any) -> bool:
    for variable, value in () if values is None else zip(variables, values, strict=True):
        variable.set_value(float(value), skip_validation=True)
    return values is not None


def _as_program(form: Any) -> Any:
    program, matrix = highspy.HighsLp(), form.A.tocsc()
    program.num_row_, program.num_col_ = len(form.rows), len(form.columns)
    program.col_cost_, program.offset_ = form.c.toarray()[0], float(form.c_offset[0])
    bounds = np.array([var.bounds for var in form.columns], dtype=float).reshape(-1, 2)
    program.col_lower_ = np.nan_to_num(bounds[:, 0], nan=-np.inf)
    program.col_upper_ = np.nan_to_num(bounds[:, 1], nan=np.inf)
    sense, rhs = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, dtype=float)
    program.row_lower_ = np.where(sense > 0, -np.inf, rhs)
    program.row_upper_ = np.where(sense < 0, np.inf, rhs)
    program.a_matrix_.start_, program.a_matrix_.index_ = matrix.indptr, matrix.indices
    program.a_matrix_.value_ = matrix.data
    kinds = highspy.HighsVarType
    program.integrality_ = [
        kinds.kInteger if v.is_integer() else kinds.kContinuous for v in form.columns
    ]
    return program
