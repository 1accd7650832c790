"""HiGHS, in a thread of its own, so that the caller can watch it and stop it at any moment."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Any

import highspy
import numpy as np
from pyomo.repn.plugins import standard_form

from pp_shutoff.clock import Clock
from pp_shutoff.errors import InputError, SolverError
from pp_shutoff.grid.tables import Array
from pp_shutoff.model.algebra import Term
from pp_shutoff.search.solvers.branching import Found, branch_and_bound
from pp_shutoff.search.solvers.job import Job, Listener, Outcome

_NO_SUB_MIPS = {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
# Our own models need few nodes, so HiGHS's work before the first one is most of their time.
_NO_PROBING = {"presolve_rule_off": 3 << 15}
_LEAN = _NO_PROBING | {"mip_allow_restart": False, "mip_pscost_minreliable": 0}
_SETTINGS = {"islands": _NO_SUB_MIPS | _LEAN, "switches": _NO_PROBING}
_STATUS = highspy.HighsModelStatus
# Newer releases of Pyomo and of HiGHS have other names for these two.
_MIXED_FORM = (
    {"format": standard_form.StandardFormFormat.MIXED_STANDARD_FORM}
    if hasattr(standard_form, "StandardFormFormat")
    else {"mixed_form": True}
)
_reset_scheduler = (
    getattr(highspy.Highs, "resetThreadScheduler", None) or highspy.Highs.resetGlobalScheduler
)


def new_highs(settings: Mapping[str, Any], tuning: Mapping[str, Any] | None = None) -> Any:
    """`tuning` only saves time, so an older HiGHS may do without what it does not know."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **(tuning or {})}.items():
        highs.setOptionValue(name, value)
    for name, value in settings.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(f"solver_options has {name}={value!r}, which HiGHS does not take.")
    return highs


def by_highs(job: Job, settings: Mapping[str, Any], clock: Clock, listen: Listener) -> Outcome:
    # Handing over the whole matrix is several times faster than Pyomo's own HiGHS interface.
    with clock.task("build"):
        form = standard_form.LinearStandardFormCompiler().write(job.model, **_MIXED_FORM)
        program = _as_program(form)
    clock.require()
    column = {id(variable): number for number, variable in enumerate(form.columns)}
    start = {column[id(variable)]: value for variable, value in job.start if id(variable) in column}
    run, thread = _Run(job, settings, clock.left_s), ThreadPoolExecutor(1, "HiGHS")
    with clock.task("solve"):
        try:
            future = thread.submit(run.solve, program, start)
            while (news := run.news(clock)) is not None:
                if clock.left_s > 0:
                    listen(news.bound, _assign(form.columns, news.values))
        finally:
            run.cancel()
            thread.shutdown(wait=False)
    found = future.result()
    return Outcome(_assign(form.columns, found.values), found.bound, not found.finished)


class _Run:
    """`solve` runs in the solver's thread, and the other methods in the caller's."""

    def __init__(self, job: Job, settings: Mapping[str, Any], seconds: float) -> None:
        self._job, self._settings = job, settings
        self._deadline, self._bound = perf_counter() + min(seconds, 1e9), -math.inf
        self._news: SimpleQueue[Found | None] = SimpleQueue()
        self._highs: Any = None

    def news(self, clock: Clock) -> Found | None:
        """Wait for a better bound or solution. None once the solve has ended."""
        while True:
            clock.tick()
            with suppress(Empty):
                return self._news.get(timeout=0.1)

    def cancel(self) -> None:
        """The caller does not wait: HiGHS looks at its time limit far more often than at callbacks."""
        self._deadline = -math.inf
        if highs := self._highs:
            highs.setOptionValue("time_limit", 0.0)

    def solve(self, program: Any, start: dict[int, float]) -> Found:
        try:
            # Whoever passes options to HiGHS expects its own search to use them.
            if self._job.to_beat is not None and not self._settings:
                found = branch_and_bound(
                    self._loaded(program),
                    self._job.to_beat,
                    self._job.gap,
                    self._left_s,
                    self._tell,
                )
                if found.finished or self._left_s() <= 0:
                    return found
                self._tell(found.bound, None)
                start = start if found.values is None else dict(enumerate(found.values))
            return self._by_own_search(program, self._completed(program, start) if start else None)
        finally:
            self._highs = None
            self._news.put(None)
            _reset_scheduler(False)  # or the thread's end can hang on Windows

    def _left_s(self) -> float:
        return self._deadline - perf_counter()

    def _tell(self, bound: float, values: Array | None) -> None:
        if bound > self._bound or values is not None:
            self._bound = max(self._bound, bound)
            self._news.put(Found(values, self._bound, False))

    def _loaded(self, program: Any) -> Any:
        own = {"time_limit": max(self._left_s(), 1e-3), "mip_rel_gap": self._job.gap}
        own |= {"mip_abs_gap": 1e-7, **self._settings}
        self._highs = new_highs(own, _SETTINGS.get(self._job.kind))
        self._highs.passModel(program)
        return self._highs

    def _completed(self, program: Any, start: dict[int, float]) -> Any:
        """A solution with the start's integer values, or None.

        HiGHS would do this itself, but report the bounds of that smaller problem as the true ones.
        """
        highs, kinds = self._loaded(program), program.integrality_
        whole = [column for column in start if kinds[column] == highspy.HighsVarType.kInteger]
        values = np.round([start[column] for column in whole])
        highs.changeColsBounds(len(whole), np.array(whole, dtype=np.int32), values, values)
        highs.setOptionValue("mip_max_nodes", highs.getOptionValue("mip_max_start_nodes")[1])
        highs.run()
        solved = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        lower, upper = np.array([program.col_lower_, program.col_upper_])[:, whole]
        return (
            highs.getSolution()
            if solved and ((lower <= values) & (values <= upper)).all()
            else None
        )

    def _by_own_search(self, program: Any, start: Any) -> Found:
        def on_solution(event: Any) -> None:
            self._tell(-math.inf, np.array(event.data_out.mip_solution))

        def on_pause(event: Any) -> None:
            event.interrupt(self._deadline == -math.inf)
            if math.isfinite(bound := event.data_out.mip_dual_bound):
                self._tell(bound, None)

        highs = self._loaded(program)
        if start is not None:
            highs.setSolution(start)
        highs.cbMipImprovingSolution.subscribe(on_solution)
        highs.cbMipInterrupt.subscribe(on_pause)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            return Found(None, math.inf, True)
        solved = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if not solved and status != _STATUS.kTimeLimit:
            raise SolverError(f"HiGHS stopped with: {highs.modelStatusToString(status)}.")
        values = np.array(highs.getSolution().col_value) if solved else None
        return Found(values, max(info.mip_dual_bound, self._bound), status != _STATUS.kTimeLimit)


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
