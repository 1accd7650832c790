"""Column generation against the LP over every sound island, which SciPy solves."""

from dataclasses import replace

import numpy as np
import pytest
from plans import reading_of
from scipy.optimize import linprog

from pp_shutoff import run_shutoff
from pp_shutoff.network import Budget, Moves, Objective
from pp_shutoff.network.objective import Problem
from pp_shutoff.networks import ieee123_copies, paper_risk
from pp_shutoff.powerflow.radial import RadialFlow
from pp_shutoff.search.islands.pool import Pool
from pp_shutoff.search.islands.pricing import price_islands
from pp_shutoff.search.one_period import OnePeriod
from pp_shutoff.support import thresholds
from pp_shutoff.support.clock import Clock


def copies(count, seed):
    net = ieee123_copies(count, layout=seed)
    net.line["wildfire_risk"] = paper_risk(net, seed)
    return net


def new_pool(scenario):
    return Pool.of([RadialFlow(scenario, scenario.limits.master)])


def whole_lp(scenario, problem):
    pool, objective, clock = new_pool(scenario), problem.objective, Clock(60)
    anything = np.full(len(pool.paths.levels[0]), np.inf)
    found = pool.cheapest(np.zeros(len(pool.block)), anything, 10**4, 10**9, (), clock)[0]
    found = found[pool.sound(found, 10**9, pool.roots(found), False, clock)[0]]
    found = found[[island not in problem.no_goods for island in pool.listed(found)]]
    holds = (found @ np.eye(scenario.network.block_count)[pool.block]).T
    rows = [holds, -holds, *(budget.weights @ holds for budget in objective.budgets)]
    limits = [1.0 * ~objective.off, -1.0 * objective.on, *(b.limit for b in objective.budgets)]
    return linprog(objective.cost @ holds, np.vstack(rows), np.hstack(limits)).fun


def priced(pool, problem):
    return list(price_islands(pool, problem, [], np.inf, Clock(60)))[-1]


def random_problem(scenario, seed):
    """Some dear blocks must be live, and half the problems have a budget."""
    random, count = np.random.default_rng(seed), scenario.network.block_count
    cost, weights = random.normal(-0.3, 1, count), random.uniform(0, 1, count)
    on = np.isin(np.arange(count), np.argsort(cost)[-2:])
    budgets = (Budget(weights, 0.7 * weights.sum()),) * (seed % 2)
    return Problem(
        scenario,
        scenario.limits.master,
        Objective(Moves(scenario.normal), cost, on, on & False, budgets),
    )


@pytest.mark.parametrize("box", [1e-3, thresholds.FIRST_BOX])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_that_of_the_whole_lp_however_low_the_prices_start(seed, box, monkeypatch):
    monkeypatch.setattr(thresholds, "FIRST_BOX", box)
    scenario = reading_of(copies(2, seed)).scenario
    problem = random_problem(scenario, seed)
    prices = priced(new_pool(scenario), problem)
    assert prices.bound == pytest.approx(whole_lp(scenario, problem), abs=1e-5)
    assert problem.objective.value(prices.plan) >= prices.bound - 1e-5
    assert problem.objective.admits(prices.plan)


@pytest.mark.parametrize("seed", range(4))
def test_a_later_lp_inherits_no_island_that_it_rules_out(seed):
    scenario = reading_of(copies(2, seed)).scenario
    pool, problem = new_pool(scenario), random_problem(scenario, 2 * seed)
    first, objective = priced(pool, problem), problem.objective
    best_block = np.where(first.plan.live, objective.cost, np.inf).argmin()
    off = np.arange(scenario.network.block_count) == best_block
    for later in (
        replace(problem, objective=replace(objective, on=objective.on & False, off=off)),
        replace(problem, no_goods=tuple(first.plan.islands(scenario.network).values())),
    ):
        prices = priced(pool, later)
        assert prices.bound == pytest.approx(whole_lp(scenario, later), abs=1e-5)
        assert not prices.plan.live[later.objective.off].any()
        assert set(prices.plan.islands(scenario.network).values()).isdisjoint(later.no_goods)


@pytest.mark.parametrize(("count", "seed"), [(8, 8), (8, 17), (16, 4)])
def test_equal_choices_of_islands_need_no_branching(count, seed, monkeypatch):
    """A block in a trunk is not worth its risk, and all behind it can be fed in many other ways."""
    monkeypatch.setattr(OnePeriod, "improve", lambda *_: pytest.fail("The LP should do."))
    result = run_shutoff(copies(count, seed), 0.7, ac_check=False, mip_gap=1e-7)
    risk, load = (result.blocks[name] / result.blocks[name].sum() for name in ("risk", "load_mw"))
    assert result.objective == pytest.approx((0.3 * risk - 0.7 * load).clip(upper=0).sum())
    assert result.operations > 0
    assert result.rounds == 0
