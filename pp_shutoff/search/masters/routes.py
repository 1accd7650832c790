"""The route relaxation: an LP with a variable for each way to feed a block. It only gives a bound.

x(p) is 1 if the last block of path p is fed along p. The limits are then linear in x with no big-M,
and `route_cuts` adds them as the LP breaks them. Where voltage binds, that is far tighter than a
model by switches.
"""

from collections.abc import Iterator

import highspy
import numpy as np
from scipy import sparse

from pp_shutoff.mip import SOLVER_SCALE
from pp_shutoff.mip.highs import lp_values, new_highs, solve_lp
from pp_shutoff.mip.matrices import Program, Rows
from pp_shutoff.network import Objective
from pp_shutoff.search.islands.pool import Pool
from pp_shutoff.search.loop import Proposal
from pp_shutoff.search.masters.route_cuts import broken_rows
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.search.workspace import PeriodSearch
from pp_shutoff.support import Array, thresholds
from pp_shutoff.support.clock import Clock

_SETTINGS = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}  # Devex restarts cheaply


def route_relaxation(search: PeriodSearch) -> Iterator[Proposal[Candidate]]:
    """Each optimum also starts the improvement step."""
    clock, objective, best = search.clock, search.objective, search.best
    if not search.is_near_a_voltage_limit or objective.switching_price:
        return
    clock.require()
    with clock.task("routes"):
        pool = search.workspace.pools.under(search.cuts.problem.limits)
        if not pool or len(pool.block) > thresholds.MOST_ROUTES:
            return
        program, bounds, random = _Program(pool, objective), list[float](), np.random.default_rng(0)
    for _ in range(thresholds.ROUTE_ROUNDS):
        with clock.task("routes"):
            if (x := program.solve(clock)) is None:
                return
        bounds.append(program.bound)
        yield Proposal(bound=bounds[-1], has_more=True)
        if len(bounds) > 1:  # the first optimum knows no limit
            search.improve(Candidate(pool.plan(x > random.uniform(0.2, 0.6))))
            yield Proposal(has_more=True)
        gains = np.diff(bounds[-1 - thresholds.ROUTE_PATIENCE :])
        missing = best.value - best.wanted_gap * abs(best.value) - bounds[-1]
        if (
            len(gains) == thresholds.ROUTE_PATIENCE
            and gains.sum() < thresholds.ROUTE_GAIN * missing
        ):
            return
        with clock.task("routes"):
            if not program.cut(broken_rows(pool, x)):
                return


class _Program:
    def __init__(self, pool: Pool, objective: Objective) -> None:
        self._highs, self._factor = new_highs(_SETTINGS), objective.scale / SOLVER_SCALE
        _without_limits(pool, objective).load(self._highs, relaxed=True)
        self._first_cut, self._idle_rounds = self._highs.getNumRow(), np.zeros(0)

    @property
    def bound(self) -> float:
        return float(self._highs.getObjectiveValue() * self._factor)

    def solve(self, clock: Clock) -> Array | None:
        return lp_values(self._highs) if solve_lp(self._highs, clock) else None

    def cut(self, rows: sparse.csr_array) -> bool:
        """False if there is no row. Cuts are dense, so those that have long been slack go."""
        statuses, count = self._highs.getBasis().row_status[self._first_cut :], rows.shape[0]
        is_slack = [status == highspy.HighsBasisStatus.kBasic for status in statuses]
        idle = (self._idle_rounds + 1) * is_slack
        gone = np.flatnonzero(idle >= thresholds.ROUTE_PATIENCE)
        self._highs.deleteRows(len(gone), (self._first_cut + gone).astype(np.int32))
        self._idle_rounds = np.append(np.delete(idle, gone), np.zeros(count))
        Rows(rows, np.tile([[-np.inf], [0]], count)).add_to(self._highs)
        return bool(count)


def _without_limits(pool: Pool, objective: Objective) -> Program:
    """A path is in use only with its parent, each block is fed at most once, and the budgets hold."""
    count, parent = len(pool.block), pool.paths.parent
    paths, children = sparse.eye_array(count, format="csr"), np.flatnonzero(parent >= 0)
    rows = Rows(paths[children] - paths[parent[children]], np.tile([[-np.inf], [0]], len(children)))
    blocks = sparse.csr_array(
        (np.ones(count), (pool.block, np.arange(count))), (len(objective.on), count)
    )
    rows += Rows(blocks, np.array([objective.on, ~objective.off], dtype=float))
    for budget in objective.budgets:
        factor, limit = SOLVER_SCALE / budget.scale, -budget.excess(objective.on & False)
        rows += Rows(
            sparse.csr_array(budget.weights[None, pool.block] * factor),
            np.array([[-np.inf], [limit * factor]]),
        )
    cost = objective.cost[pool.block] * SOLVER_SCALE / objective.scale
    none = np.zeros(count, dtype=bool)
    return Program(cost, 0, rows, np.tile([[0.0], [1.0]], count), none, none)
