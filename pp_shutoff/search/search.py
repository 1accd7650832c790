"""The optimum of the linear model: the main objective, then the second, then the fewest steps."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pp_shutoff.clock import Clock, OutOfTime
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.topology import Island, Topology
from pp_shutoff.model.objective import Aim, Objective, Problem
from pp_shutoff.model.reduced import LazyLimits
from pp_shutoff.options import Options
from pp_shutoff.powerflow.linear import LinearFlow
from pp_shutoff.search.full import FullSearch
from pp_shutoff.search.incumbent import Incumbent
from pp_shutoff.search.solvers import Solver
from pp_shutoff.search.statistics import Statistics
from pp_shutoff.search.trees import lateral_steps
from pp_shutoff.search.tuned import TunedSearch

FEW_SWITCHES = 40  # up to here, a solve is so quick that nothing needs to be fixed to speed it up

log = logging.getLogger(__name__)


def counts_losses(grid: Grid, options: Options) -> bool:
    """A small net needs no rows for losses: ruling out each plan that fails in AC is as quick."""
    is_tuned = options.formulation == "auto" and not options.customize
    return options.ac_check and is_tuned and len(grid.switches.closed) > FEW_SWITCHES


@dataclass(frozen=True)
class Found:
    flow: LinearFlow | None
    bound: float  # on the main objective; infinite if there is no plan
    timed_out: bool
    statistics: Statistics


class Search:
    def __init__(
        self,
        grid: Grid,
        limits: Limits,
        options: Options,
        clock: Clock,
        ac_limits: Limits | None,
        lazy: LazyLimits,
    ) -> None:
        """With `ac_limits`, plans must also keep those in a flow with losses."""
        self._ac_limits = ac_limits
        solver = Solver(options, clock)
        self._grid, self._options, self._clock = grid, options, clock
        self._tuned = TunedSearch(grid, limits, solver, clock, lazy)
        self._full = FullSearch(options, solver, clock)

    def run(
        self,
        aim: Aim,
        limits: Limits,
        excluded: Sequence[Island] = (),
        forests: Sequence[Topology] = (),
        bound: float = -np.inf,
        holds: Callable[[LinearFlow], bool] = lambda flow: True,
    ) -> Found:
        """`forests` are states to start from, and `bound` is one that is known already.

        A plan that `holds` rejects comes back at once, since breaking its ties would be wasted.
        """
        grid, options, statistics = self._grid, self._options, Statistics()
        best = main = Incumbent(
            Problem(grid, limits, aim.objective, tuple(excluded), self._ac_limits),
            options.mip_gap,
            self._clock,
        )
        main.raise_bound(bound)
        with self._clock.share(0.95):
            self._minimize(main, statistics, forests, options.formulation == "auto")
        log.info("objective %.6g, bound %.6g", main.value, main.bound)
        # Where operations have a price already, there is no tie to break.
        if best.flow and not aim.objective.switching_price:
            with self._clock.stage("tie-break", whole=True):
                if aim.second_cost is not None and holds(best.flow):
                    best = self._next(
                        best, replace(aim.objective.after(best.value), cost=aim.second_cost)
                    )
                assert best.flow
                if (best.flow.topology.switching_cost(grid) or options.customize) and holds(
                    best.flow
                ):
                    best = self._next(best, self._fewest_steps(best))
        return Found(best.flow, main.bound, main.timed_out, statistics)

    def mended(
        self, objective: Objective, limits: Limits, excluded: Sequence[Island], plan: Topology
    ) -> LinearFlow | None:
        """A good part of a plan that keeps these limits, found without a search."""
        if self._options.customize or self._clock.left_s < 0:
            return None
        best = Incumbent(
            Problem(self._grid, limits, objective, tuple(excluded), self._ac_limits),
            self._options.mip_gap,
            self._clock,
        )
        with suppress(OutOfTime):
            self._tuned.offer_pruned(best, plan)
        return best.flow

    def first_plan(
        self, objective: Objective, limits: Limits, excluded: Sequence[Island] = ()
    ) -> Incumbent:
        """Any plan that meets the requirements."""
        anything = replace(objective, cost=np.zeros_like(objective.cost))
        best = Incumbent(
            Problem(self._grid, limits, anything, tuple(excluded), self._ac_limits), 1, self._clock
        )
        self._minimize(best, Statistics(), [Topology.blackout(self._grid)], True)
        return best

    def _minimize(
        self, best: Incumbent, statistics: Statistics, forests: Sequence[Topology], tuned: bool
    ) -> None:
        objective = best.problem.objective
        if (objective.on & objective.off).any():
            best.raise_bound(np.inf)
            return
        try:
            if tuned and not self._options.customize:
                self._tuned.minimize(best, statistics, [Topology.given(self._grid), *forests])
            else:
                self._full.minimize(best, statistics)
        except OutOfTime:
            best.timed_out = True

    def _next(self, last: Incumbent, objective: Objective) -> Incumbent:
        assert last.flow
        best = Incumbent(
            replace(last.problem, objective=objective), self._options.mip_gap, self._clock
        )
        best.adopt(last.flow)
        self._minimize(best, Statistics(), [last.flow.topology], True)
        return best

    def _fewest_steps(self, last: Incumbent) -> Objective:
        assert last.flow
        grid, objective, live = self._grid, last.problem.objective, last.flow.topology.live
        if len(grid.switches.closed) > FEW_SWITCHES:
            # Equal plans differ by blocks of no risk, or by routes whose risks are alike. That they
            # serve other loads, or trade lines of different risks, is left to chance.
            in_lateral = np.zeros(grid.block_count, dtype=bool)
            in_lateral[[child for child, _, _ in lateral_steps(grid, ~in_lateral)]] = True
            _, level, count = np.unique(grid.block_risk, return_inverse=True, return_counts=True)
            risky = (grid.block_risk > 0) & (objective.cost != 0)
            fixed = (grid.block_weighted_load > 0) | risky & (in_lateral | (count[level] == 1))
            objective = replace(
                objective, on=objective.on | fixed & live, off=objective.off | fixed & ~live
            )
        budgets, objective = objective.budgets, replace(objective, budgets=()).after(last.value)
        for budget in budgets:
            objective = objective.with_budget(budget)
        return replace(objective, cost=np.zeros(grid.block_count), switching_price=1.0)
