"""HiGHS, in a thread of its own, so that the caller can watch it and stop it at any moment."""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Any

import highspy
import numpy as np

from pp_shutoff.errors import InputError, SolverError
from pp_shutoff.mip.branching import Found, Reply, branch_and_cut
from pp_shutoff.mip.job import Answer, Job, Listener, News, Outcome
from pp_shutoff.mip.matrices import Matrices, Program
from pp_shutoff.mip.presolve import ByHighs, BySubstitution
from pp_shutoff.mip.relaxation import release_thread
from pp_shutoff.support import Array, thresholds
from pp_shutoff.support.clock import Clock

_NO_SUB_MIPS = {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
# Our own models need few nodes, so HiGHS's work before the first one is most of their time.
_NO_PROBING = {"presolve_rule_off": 3 << 15}
_LEAN = _NO_PROBING | {"mip_allow_restart": False, "mip_pscost_minreliable": 0}
_SETTINGS = {"islands": _NO_SUB_MIPS | _LEAN, "switches": _NO_PROBING}
_STATUS = highspy.HighsModelStatus


def new_highs(settings: Mapping[str, Any], tuning: Mapping[str, Any] | None = None) -> Any:
    """`tuning` only saves time, so an older HiGHS may do without what it does not know."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **(tuning or {})}.items():
        highs.setOptionValue(name, value)
    for name, value in settings.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(f"solver_options has {name}={value!r}, which HiGHS does not take.")
    return highs


def solve_lp(highs: Any, clock: Clock) -> bool:
    """Whether it has reached the optimum in the time that is left."""
    clock.require()
    highs.setOptionValue("time_limit", highs.getRunTime() + min(clock.left_s, 1e9))
    highs.run()
    return bool(highs.getModelStatus() == _STATUS.kOptimal)


def lp_values(highs: Any) -> Array:
    """Zeros if it has no solution."""
    solution = highs.getSolution()
    return np.array(solution.col_value) if solution.value_valid else np.zeros(highs.getNumCol())


def by_highs(job: Job, settings: Mapping[str, Any], clock: Clock, listen: Listener) -> Outcome:
    with clock.task("build"):
        matrices = Matrices(job.model, job.goes_first)
    clock.require()
    run = HighsRun(job, matrices.program, settings, clock.left_s)
    thread = ThreadPoolExecutor(1, "HiGHS")
    with clock.task("solve"):
        try:
            future = thread.submit(run.solve, matrices.by_column(job.start))
            while (news := run.news(clock)) is not None:
                (bound, values, kind), answer = news, Answer()
                if clock.left_s > 0:
                    matrices.assign(values)
                    answer = listen(bound, kind)
                # The search would hear of it only after its dive. What it finds until then is left out.
                if kind is News.FRACTION and answer.ends:
                    break
                if kind in (News.CANDIDATE, News.FRACTION):
                    run.replies.put(
                        Reply(answer.to_beat, matrices.rows(answer.constraints), answer.ends)
                    )
        finally:
            run.cancel()
            thread.shutdown(wait=False)
    found = future.result()
    if news:  # the loop was left early
        return Outcome(False, bound)
    return Outcome(matrices.assign(found.values), found.bound, not found.finished)


_News = tuple[float, Array | None, News]  # a bound, and values of that kind


class HighsRun:
    """`solve` runs in the solver's thread, and the other public methods in the caller's."""

    def __init__(
        self, job: Job, program: Program, settings: Mapping[str, Any], seconds: float
    ) -> None:
        self._job, self._program, self._settings = job, program, settings
        self._deadline, self._bound = perf_counter() + min(seconds, 1e9), -math.inf
        self._news: SimpleQueue[_News | None] = SimpleQueue()
        self.replies: SimpleQueue[Reply] = SimpleQueue()
        self._highs: Any = None
        self._is_ended = self._is_owed = False  # by the caller; a reply

    def news(self, clock: Clock) -> _News | None:
        """Wait for a better bound or solution. None once the solve has ended."""
        while True:
            clock.tick()
            with suppress(Empty):
                return self._news.get(timeout=0.1)

    def cancel(self) -> None:
        """The caller does not wait: HiGHS looks at its time limit far more often than at callbacks."""
        self._deadline = -math.inf
        self.replies.put(Reply(ends=True))
        if highs := self._highs:
            highs.setOptionValue("time_limit", 0.0)

    def solve(self, start: dict[int, float]) -> Found:
        try:
            # Whoever passes options to HiGHS expects its own search to use them.
            if self._job.to_beat is not None and not self._settings:
                found = self._by_branch_and_cut(self._job.to_beat)
                if found.finished or self.left_s() <= 0:
                    return found
                self._tell(found.bound, None)
                start = start if found.values is None else dict(enumerate(found.values))
            return self._by_own_search(self._completed(start) if start else None)
        finally:
            self._highs = None
            self._news.put(None)
            release_thread()

    def left_s(self) -> float:
        return self._deadline - perf_counter()

    def _tell(self, bound: float, values: Array | None) -> None:
        if bound > self._bound or values is not None:
            self._bound = max(self._bound, bound)
            self._news.put((self._bound, values, News.NOTHING if values is None else News.SOLUTION))

    def _by_branch_and_cut(self, cutoff: float) -> Found:
        job = self._job
        smaller = (
            BySubstitution(self._program)
            if job.is_lazy or job.goes_first
            else ByHighs(self._loaded())
        )
        if smaller.program is None:
            return (
                Found(None, math.inf, True)
                if smaller.is_infeasible
                else Found(None, -math.inf, False)
            )

        def ask(bound: float, x: Array, is_whole: bool) -> Reply:
            """The caller works on a fraction until the next question. So the search repeats exactly."""
            reply = self.replies.get() if self._is_owed else Reply()
            self._bound, self._is_owed = max(self._bound, bound), not is_whole
            if not (reply.ends or (is_whole and reply.rows)):
                kind = News.CANDIDATE if is_whole else News.FRACTION
                self._news.put((self._bound, smaller.values(x), kind))
                reply = self.replies.get() if is_whole else reply
            self._is_ended = reply.ends
            if not (reply.rows and isinstance(smaller, BySubstitution)):
                return reply
            self._program = replace(self._program, rows=self._program.rows + reply.rows)
            return reply._replace(rows=smaller.restated(reply.rows))

        work = min(job.most_work, thresholds.BRANCHING_WORK)
        x, bound, finished = branch_and_cut(
            smaller.program, cutoff, job.gap, work, self.left_s, ask, job.memory
        )
        finished |= self._is_ended or (job.most_work < math.inf and self.left_s() > 0)
        return Found(None if x is None else smaller.values(x), bound, finished)

    def _loaded(self) -> Any:
        own = {"time_limit": max(self.left_s(), 1e-3), "mip_rel_gap": self._job.gap}
        own |= {"mip_abs_gap": 1e-7, **self._settings}
        self._highs = new_highs(own, _SETTINGS.get(self._job.kind))
        self._program.load(self._highs)
        return self._highs

    def _completed(self, start: dict[int, float]) -> Any:
        """A solution with the start's integer values, or None.

        HiGHS would do this itself, but report the bounds of that smaller problem as the true ones.
        """
        highs = self._loaded()
        whole = [column for column in start if self._program.is_whole[column]]
        values = np.round([start[column] for column in whole])
        highs.changeColsBounds(len(whole), np.array(whole, dtype=np.int32), values, values)
        highs.setOptionValue("mip_max_nodes", highs.getOptionValue("mip_max_start_nodes")[1])
        highs.run()
        solved = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        lower, upper = self._program.bounds[:, whole]
        return (
            highs.getSolution()
            if solved and ((lower <= values) & (values <= upper)).all()
            else None
        )

    def _by_own_search(self, start: Any) -> Found:
        def on_solution(event: Any) -> None:
            self._tell(-math.inf, np.array(event.data_out.mip_solution))

        def on_pause(event: Any) -> None:
            event.interrupt(self._deadline == -math.inf)
            if math.isfinite(bound := event.data_out.mip_dual_bound):
                self._tell(bound, None)

        highs = self._loaded()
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
