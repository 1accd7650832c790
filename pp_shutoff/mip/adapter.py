"""The solver that the user has named: HiGHS directly, and any other through Pyomo."""

import math
import re
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept

from pp_shutoff.errors import SolverError
from pp_shutoff.mip.algebra import SOLVER_SCALE, Block
from pp_shutoff.mip.highs import by_highs, new_highs
from pp_shutoff.mip.job import Answer, Job, Listener, News, Outcome
from pp_shutoff.support.clock import Clock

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
    "highs": ("time_limit", "mip_rel_gap"),  # through Pyomo, as in "appsi_highs"
}
_GLPK_BOUND = re.compile(r"^\+.*>=\s+(-?\d\S*)", re.MULTILINE)


class Solver:
    def __init__(self, name: str, settings: Mapping[str, Any] | None, clock: Clock) -> None:
        self._name, self._clock = name, clock
        self._settings = dict(settings or {})
        if self._name == "highs":
            new_highs(self._settings)
            return
        with LoggingIntercept(module="pyomo"):
            available = pyo.SolverFactory(self._name).available(exception_flag=False)
        if not available:
            how = _INSTALL.get(self._name, "Install it so that Pyomo's SolverFactory finds it.")
            raise SolverError(
                f'The solver "{self._name}" is not available. {how} Or use solver="highs", which '
                "comes with this package."
            )

    def minimize(self, job: Job, listen: Listener = lambda *news: Answer()) -> Outcome:
        """Only HiGHS tells `listen` of its progress."""
        factor = SOLVER_SCALE / job.scale

        def scaled(bound: float, news: News) -> Answer:
            answer = listen(bound / factor, news)
            return answer._replace(to_beat=answer.to_beat * factor)

        job.model.del_component("objective")
        job.model.objective = pyo.Objective(expr=job.cost * factor)
        self._clock.require()
        try:
            if self._name == "highs":
                outcome = by_highs(
                    replace(job, to_beat=job.to_beat and job.to_beat * factor),
                    self._settings,
                    self._clock,
                    scaled,
                )
            else:
                with self._clock.task("solve"):
                    outcome = self._by_pyomo(job.model, job.gap)
        except InfeasibleConstraintException:
            return Outcome(False)
        return replace(outcome, bound=outcome.bound / factor)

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
