"""Island set packing, for nets whose limits keep the islands few enough to list.

With a binary x for each island k that holds,

    minimize  sum cost(k) x(k)   subject to   sum of x(k) over the islands with block b <= 1.

Radiality and limits then need no constraint. The LP gives a bound on any plan that uses island k,
so the MIP is solved on the most promising islands only, and on more until the rest cannot help.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo

from pp_shutoff import thresholds
from pp_shutoff.grid.tables import Array
from pp_shutoff.model.build import add_set_packing
from pp_shutoff.search.islands.pool import Pool
from pp_shutoff.search.islands.pricing import Prices, price_islands
from pp_shutoff.search.loop import Feedback, Proposal
from pp_shutoff.search.masters.mip import period_job, propose, read_plan, within_budgets
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.search.workspace import PeriodSearch


def few_islands(search: PeriodSearch) -> Iterator[Proposal[Candidate]]:
    """Only if they are so few that listing them is cheap."""
    yield from _set_packing(search, thresholds.FEW_ISLANDS_A_BLOCK)


def many_islands(search: PeriodSearch) -> Iterator[Proposal[Candidate]]:
    if not search.workspace.pools.latest:
        yield from _set_packing(search, thresholds.MANY_ISLANDS_A_BLOCK)


def _set_packing(search: PeriodSearch, most_a_block: int) -> Iterator[Proposal[Candidate]]:
    grid, cuts, clock = search.grid, search.cuts, search.clock
    columns, priced = thresholds.FIRST_COLUMNS_A_BLOCK, None
    for _ in range(thresholds.PACKING_ROUNDS):
        problem = cuts.problem
        clock.require()
        with clock.task("islands"):
            if not (pool := search.workspace.pools.under(problem.limits, most_a_block)):
                return
            barred = (pool.blocks @ search.objective.off > 0) | pool.holding(problem.no_goods)
        if pool is not priced:
            with clock.task("islands"):
                held = _held(search, pool)
                prices, priced = (
                    price_islands(grid, pool, search.objective, barred, held, clock),
                    pool,
                )
            yield Proposal(bound=prices.bound, has_more=True)
        with clock.task("islands"):
            chosen, left_out = _choose(search, pool, prices, barred, columns * grid.block_count)
        yield replace(_solve(search, pool, chosen, left_out), has_more=True)
        if cuts.problem is problem:  # no cut was added, so only more columns can help
            columns *= thresholds.COLUMN_GROWTH
            if left_out >= _worth_having(search) or columns > thresholds.MOST_COLUMNS_A_BLOCK:
                return


def _held(search: PeriodSearch, pool: Pool) -> Array:
    """Which islands the best plan has."""
    plan = search.best.plan
    return pool.holding(plan.topology.islands(search.grid).values() if plan else ())


def _worth_having(search: PeriodSearch) -> float:
    """An island whose bound lies above this cannot lead to a plan that is better by the gap."""
    best = search.best
    return best.value - best.solver_gap * abs(best.value) if best.plan else math.inf


def _choose(
    search: PeriodSearch, pool: Pool, prices: Prices, barred: Array, count: int
) -> tuple[Array, float]:
    """The most promising islands that hold, and a bound on the plans that use any other."""
    objective = search.objective
    order = np.lexsort((~prices.used, prices.with_island.round(12)))
    order = order[prices.with_island[order] < _worth_having(search)]
    left_out = np.delete(prices.with_island, order).min(initial=math.inf)
    while True:
        order = distinct = order[~(pool.failed | barred)[order]]
        if not objective.switching_price and objective.max_operations is None:
            # Only the blocks count, so one island will do for all that have the same.
            distinct = order[np.sort(np.unique(pool.same_blocks[order], return_index=True)[1])]
        chosen = distinct[:count]
        if len(pool.sound(chosen, search.clock)) == len(chosen):
            left_out = prices.with_island[distinct[count:]].min(initial=left_out)
            return np.union1d(chosen, np.flatnonzero(_held(search, pool) & ~barred)), float(
                left_out
            )


def _solve(search: PeriodSearch, pool: Pool, chosen: Array, left_out: float) -> Proposal[Candidate]:
    with search.clock.task("build"):
        model = pyo.ConcreteModel()
        add_set_packing(model, search.cuts.problem, [pool.island(n) for n in chosen.tolist()])
    held = _held(search, pool)[chosen].astype(float).tolist()
    start = list(zip(model.island.values(), held, strict=True)) if search.best.plan else []
    job = replace(period_job(search, model), start=start, kind="islands")
    read = partial(read_plan, search, model)
    found = propose(search, job, read, Feedback.NO_GOODS, lambda bound: min(bound, left_out))
    return within_budgets(search, found)
