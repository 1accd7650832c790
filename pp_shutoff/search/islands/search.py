"""Search by whole islands, for nets whose limits keep them few."""

from __future__ import annotations

import logging
import math

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.clock import Clock
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.build import ModelSize, add_by_islands
from pp_shutoff.model.switching import read_topology
from pp_shutoff.search.incumbent import Incumbent
from pp_shutoff.search.islands.pool import Pool
from pp_shutoff.search.islands.pricing import Prices, price_islands
from pp_shutoff.search.solvers import Outcome, Solver
from pp_shutoff.search.statistics import Statistics

_FIRST_A_BLOCK = 3
_WIDENING = 3
_MOST_A_BLOCK = 200
_MOST_FAILURES = 60

log = logging.getLogger(__name__)


class IslandSearch:
    """The pool holds every sound island, so the bound is true. Plans must still be checked."""

    def __init__(self, pool: Pool, best: Incumbent, solver: Solver, clock: Clock) -> None:
        self._pool, self._best, self._solver, self._clock = pool, best, solver, clock
        self._grid, self._objective = best.problem.grid, best.problem.objective

    def minimize(self, statistics: Statistics) -> None:
        """Returns with the gap open if this model does not suit the problem."""
        best, pool, blocks = self._best, self._pool, self._grid.block_count
        with self._clock.stage("islands"):
            barred = (pool.blocks @ self._objective.off > 0) | pool.holding(best.problem.excluded)
            prices = price_islands(
                self._grid, pool, self._objective, barred, self._held(), self._clock
            )
        best.raise_bound(prices.bound)
        count, failures = _FIRST_A_BLOCK * blocks, 0
        while not best.settled and failures < _MOST_FAILURES and count <= _MOST_A_BLOCK * blocks:
            with self._clock.stage("islands"):
                chosen, left_out = self._choose(prices, count)
            outcome, plan = self._solve(chosen, statistics)
            best.raise_bound(min(outcome.bound, left_out))
            best.timed_out |= outcome.timed_out
            sound = plan is None or self._offer(plan)
            if outcome.timed_out or (sound and left_out >= self._worth_having()):
                return
            count, failures = count * (_WIDENING if sound else 1), failures + (not sound)

    def _held(self) -> Array:
        flow = self._best.flow
        return self._pool.holding(flow.topology.islands(self._grid).values() if flow else ())

    def _worth_having(self) -> float:
        """An island whose bound lies above this cannot lead to a plan that is better by the gap."""
        best = self._best
        return best.value - best.solver_gap * abs(best.value) if best.flow else math.inf

    def _choose(self, prices: Prices, count: int) -> tuple[Array, float]:
        """The most promising sound islands, and a bound on plans that use any other."""
        pool, objective = self._pool, self._objective
        order = np.lexsort((~prices.used, prices.with_island.round(12)))
        order = order[prices.with_island[order] < self._worth_having()]
        left_out = np.delete(prices.with_island, order).min(initial=math.inf)
        while True:
            order = distinct = order[~pool.failed[order]]
            if (
                not objective.switching_price and objective.max_operations is None
            ):  # only the blocks count
                distinct = order[np.sort(np.unique(pool.same_blocks[order], return_index=True)[1])]
            chosen = distinct[:count]
            if len(pool.sound(chosen, self._clock)) == len(chosen):
                left_out = prices.with_island[distinct[count:]].min(initial=left_out)
                return np.union1d(chosen, np.flatnonzero(self._held())), float(left_out)

    def _offer(self, plan: Topology) -> bool:
        """False if the plan fails. Then the next model will not repeat it."""
        flow = self._best.offer(plan)
        if flow is None:
            return not self._best.rule_out(plan, None)
        if flow.failing:
            islands = plan.islands(self._grid)
            self._pool.failed |= self._pool.holding(islands[root] for root in flow.failing)
            self._best.offer(plan.without(self._grid, flow.failing))
        return not flow.failing

    def _solve(self, chosen: Array, statistics: Statistics) -> tuple[Outcome, Topology | None]:
        best = self._best
        with self._clock.stage("build"):
            model = pyo.ConcreteModel()
            add_by_islands(model, best.problem, [self._pool.island(n) for n in chosen.tolist()])
        held = self._held()[chosen].astype(float).tolist()
        start = list(zip(model.island.values(), held, strict=True)) if best.flow else []
        statistics.model_size = ModelSize.of(model)
        statistics.rounds += 1
        outcome = self._solver.minimize(
            model, model.cost, self._objective.scale, best.solver_gap, start, "islands", best.value
        )
        log.debug(
            "%d islands: bound %.6g, plan so far %.6g", len(chosen), outcome.bound, best.value
        )
        return outcome, read_topology(model, self._grid) if outcome.solved else None
