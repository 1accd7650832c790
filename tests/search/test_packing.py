"""Column generation against the LP over every sound island, which SciPy solves."""

from dataclasses import replace

import numpy as np
import pytest
from plans import case_of
from scipy.optimize import linprog

from pp_shutoff import run_shutoff, thresholds
from pp_shutoff.clock import Clock
from pp_shutoff.model.objective import Budget, Objective, Problem
from pp_shutoff.networks import ieee123_copies, paper_risk
from pp_shutoff.powerflow.radial import RadialFlow
from pp_shutoff.search.islands.pool import Pool
from pp_shutoff.search.islands.pricing import price_islands
from pp_shutoff.search.one_period import OnePeriod


def copies(count, seed):
    net = ieee123_copies(count, layout=seed)
    net.line["wildfire_risk"] = paper_risk(net, seed)
    return net


def new_pool(case):
    return Pool.of([RadialFlow(case.grid, case.limits.master)])


def whole_lp(case, problem):
    pool, objective, clock = new_pool(case), problem.objective, Clock(60)
    anything = np.full(len(pool.paths.levels[0]), np.inf)
    found = pool.cheapest(np.zeros(len(pool.block)), anything, 10**4, 10**9, (), clock)[0]
    found = found[pool.sound(found, 10**9, pool.roots(found), False, clock)[0]]
    found = found[[island not in problem.no_goods for island in pool.listed(found)]]
    holds = (found @ np.eye(case.grid.block_count)[pool.block]).T
    rows = [holds, -holds, *(budget.weights @ holds for budget in objective.budgets)]
    limits = [1.0 * ~objective.off, -1.0 * objective.on, *(b.limit for b in objective.budgets)]
    return linprog(objective.cost @ holds, np.vstack(rows), np.hstack(limits)).fun


def priced(pool, problem):
    return list(price_islands(pool, problem, [], np.inf, Clock(60)))[-1]


def random_problem(case, seed):
    """Some dear blocks must be live, and half the problems have a budget."""
    random, count = np.random.default_rng(seed), case.grid.block_count
    cost, weights = random.normal(-0.3, 1, count), random.uniform(0, 1, count)
    on = np.isin(np.arange(count), np.argsort(cost)[-2:])
    budgets = (Budget(weights, 0.7 * weights.sum()),) * (seed % 2)
    return Problem(case.grid, case.limits.master, Objective(cost, on, on & False, budgets))


@pytest.mark.parametrize("box", [1e-3, thresholds.FIRST_BOX])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_that_of_the_whole_lp_however_low_the_prices_start(seed, box, monkeypatch):
    monkeypatch.setattr(thresholds, "FIRST_BOX", box)
    case = case_of(copies(2, seed))
    problem = random_problem(case, seed)
    prices = priced(new_pool(case), problem)
    assert prices.bound == pytest.approx(whole_lp(case, problem), abs=1e-5)
    assert problem.objective.value(case.grid, prices.plan) >= prices.bound - 1e-5
    assert problem.objective.admits(case.grid, prices.plan)


@pytest.mark.parametrize("seed", range(4))
def test_a_later_lp_inherits_no_island_that_it_rules_out(seed):
    case = case_of(copies(2, seed))
    pool, problem = new_pool(case), random_problem(case, 2 * seed)
    first, objective = priced(pool, problem), problem.objective
    best_block = np.where(first.plan.live, objective.cost, np.inf).argmin()
    off = np.arange(case.grid.block_count) == best_block
    for later in (
        replace(problem, objective=replace(objective, on=objective.on & False, off=off)),
        replace(problem, no_goods=tuple(first.plan.islands(case.grid).values())),
    ):
        prices = priced(pool, later)
        assert prices.bound == pytest.approx(whole_lp(case, later), abs=1e-5)
        assert not prices.plan.live[later.objective.off].any()
        assert set(prices.plan.islands(case.grid).values()).isdisjoint(later.no_goods)


@pytest.mark.parametrize(("count", "seed"), [(8, 8), (8, 17), (16, 4)])
def test_equal_choices_of_islands_need_no_branching(count, seed, monkeypatch):
    """A block in a trunk is not worth its risk, and all behind it can be fed in many other ways."""
    monkeypatch.setattr(OnePeriod, "improve", lambda *_: pytest.fail("The LP should do."))
    result = run_shutoff(copies(count, seed), 0.7, ac_check=False)
    risk, load = (result.blocks[name] / result.blocks[name].sum() for name in ("risk", "load_mw"))
    assert result.objective == pytest.approx((0.3 * risk - 0.7 * load).clip(upper=0).sum())
    assert result.operations > 0
    assert result.rounds == 0
