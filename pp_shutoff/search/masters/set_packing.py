"""Island set packing, for nets whose limits keep the islands few enough to list.

With a binary x for each island k that holds,

    minimize  sum cost(k) x(k)   subject to   sum of x(k) over the islands with block b <= 1.

Radiality and limits then need no constraint. The LP gives a bound on any plan that uses island k,
so the MIP is solved on the most promising islands only, and on more until the rest cannot help.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.model.build import add_set_packing
from pp_shutoff.model.sections import section_blocks
from pp_shutoff.network import Island
from pp_shutoff.network.objective import Problem
from pp_shutoff.search.islands.pool import Pool
from pp_shutoff.search.islands.pricing import Prices, counts_blocks_alone, price_islands
from pp_shutoff.search.islands.program import TRACE
from pp_shutoff.search.loop import Feedback, Proposal
from pp_shutoff.search.masters.mip import period_job, propose, read_plan, within_budgets
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.search.workspace import PeriodSearch
from pp_shutoff.support import thresholds


def set_packing(search: PeriodSearch) -> Iterator[Proposal[Candidate]]:
    network, cuts, clock = search.network, search.cuts, search.clock
    if 1 - section_blocks(search.scenario).mean() < thresholds.JUNCTION_SHARE:
        return
    columns, priced = thresholds.FIRST_COLUMNS_A_BLOCK, None
    for _ in range(thresholds.PACKING_ROUNDS):
        problem = cuts.problem
        clock.require()
        with clock.task("islands"):
            if not (pool := search.workspace.pools.under(problem.limits)):
                return
        if pool is not priced:
            priced = pool
            for prices in _priced(search, pool, problem, _worth_having(search)):
                yield _proposal(prices, prices.bound)
                if prices.plan and not prices.is_optimal:  # a longer search follows
                    search.improve(Candidate(prices.plan))
                    yield Proposal(has_more=True)
            if tied := _tied_plans(problem, prices):
                yield _proposal(next(_priced(search, pool, tied, math.inf)), -math.inf)
        with clock.task("islands"):
            chosen, left_out = _choose(search, pool, prices, columns * network.block_count)
        yield replace(_solve(search, chosen, left_out), has_more=True)
        if cuts.problem is problem:  # no cut was added, so only more columns can help
            columns *= thresholds.COLUMN_GROWTH
            is_enough = left_out >= _worth_having(search) or not prices.is_optimal
            if is_enough or columns > thresholds.MOST_COLUMNS_A_BLOCK:
                return


def _priced(search: PeriodSearch, pool: Pool, problem: Problem, enough: float) -> Iterator[Prices]:
    rounds = price_islands(pool, problem, _held(search), enough, search.clock)
    return search.clock.booking("islands", rounds)


def _proposal(prices: Prices, bound: float) -> Proposal[Candidate]:
    plan = Candidate(prices.plan) if prices.plan else None
    return Proposal(plan, bound, has_more=True, wants_repair=False)


def _tied_plans(problem: Problem, prices: Prices) -> Problem | None:
    """The least switching among the plans that feed the same blocks as the LP, if it feeds them whole.

    Then many choices of islands are equally good, and the LP's may hold no whole one. The switching
    cost tells them apart, and is the next objective anyway.
    """
    objective, is_fed = problem.objective, prices.fed > 0.5
    counts = objective.cost != 0
    if objective.switching_price or (np.abs(prices.fed - is_fed)[counts] > TRACE).any():
        return None
    on, off = objective.on | counts & is_fed, objective.off | counts & ~is_fed
    tied = replace(objective, cost=0 * objective.cost, on=on, off=off, switching_price=1.0)
    return replace(problem, objective=tied)


def _held(search: PeriodSearch) -> list[Island]:
    """The islands of the best plan."""
    plan = search.best.plan
    return list(plan.topology.islands(search.network).values()) if plan else []


def _worth_having(search: PeriodSearch) -> float:
    """An island whose bound lies above this cannot lead to a plan that is better by the gap."""
    best = search.best
    return best.value - best.solver_gap * abs(best.value) if best.plan else math.inf


def _choose(
    search: PeriodSearch, pool: Pool, prices: Prices, count: int
) -> tuple[list[Island], float]:
    """The most promising islands that hold, and a bound on the plans that use any other."""
    barred, room = search.cuts.problem.no_goods, _worth_having(search) - prices.bound
    a_root = thresholds.SEARCHED_A_COLUMN * count // len(prices.least) + thresholds.PRICED_A_ROOT
    found, others, _ = pool.cheapest(
        prices.reduced, prices.least + room, a_root, thresholds.PRICING_WORK, barred, search.clock
    )
    extra = found @ prices.reduced - prices.least[pool.roots(found)]
    beyond = (others - prices.least).min()
    found, extra = found[extra <= max(beyond, 0)], extra[extra <= max(beyond, 0)]
    chosen, rest = pool.sound(
        found, count, 0 * extra, counts_blocks_alone(search.objective), search.clock
    )
    islands = dict.fromkeys(
        [*_held(search), *pool.listed(prices.used), *pool.listed(found[chosen])]
    )
    return [own for own in islands if own not in barred], prices.bound + extra[rest].min(
        initial=beyond
    )


def _solve(search: PeriodSearch, chosen: list[Island], left_out: float) -> Proposal[Candidate]:
    """It branches on blocks first, since there is always another island much like a barred one."""
    with search.clock.task("build"):
        model = pyo.ConcreteModel()
        add_set_packing(model, search.cuts.problem, chosen)
    held = set(_held(search))
    start = [(model.island[n], float(own in held)) for n, own in enumerate(chosen)] if held else []
    job = replace(
        period_job(search, model),
        start=start,
        kind="islands",
        goes_first=[*model.live.values(), *model.count.values()],
    )
    read = partial(read_plan, search, model)
    found = propose(search, job, read, Feedback.NO_GOODS, lambda bound: min(bound, left_out))
    return within_budgets(search, found)
