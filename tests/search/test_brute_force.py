"""Plans against enumeration judged by `runpp`. PP_SHUTOFF_NETS sets the number of nets."""

import copy
import os

import numpy as np
import pytest
from nets import random_net
from oracle import BruteForce, assert_safe

from pp_shutoff import run_shutoff, tradeoff

SEEDS = range(int(os.environ.get("PP_SHUTOFF_NETS", 20)))


def plan(net, **settings):
    after = copy.deepcopy(net)
    result = run_shutoff(after, **settings)
    assert_safe(net, after, result)
    return result


def test_plans_are_safe_and_nearly_always_the_ac_optimum():
    misses = {"alpha": [], "budget": [], "floor": [], "operations": [], "front": []}
    binding = 0
    for seed in SEEDS:
        net, random = random_net(seed), np.random.default_rng(seed)
        search = BruteForce(net)
        alpha, share = random.uniform(0.3, 0.9), random.uniform(0.1, 0.7)

        def cost(state, alpha=alpha):
            return (1 - alpha) * state.risk - alpha * state.load

        def compare(kind, found, expected, seed=seed):
            if np.shape(found) != np.shape(expected) or not np.allclose(found, expected, atol=1e-6):
                misses[kind].append(seed)

        best = search.best(cost)
        binding += search.front() != search.front(limits=False)
        compare("alpha", plan(net, alpha=alpha).objective, cost(best))

        result = plan(net, max_risk_fraction=share)
        assert result.risk_fraction <= share + 1e-9
        best = search.best(
            lambda s: (-round(s.load, 9), s.risk), lambda s, most=share: s.risk <= most
        )
        compare(
            "budget", (result.load_served_fraction, result.risk_fraction), (best.load, best.risk)
        )

        least = share * search.best(lambda s: -s.load).load
        result = plan(net, min_load_fraction=least)
        assert result.load_served_fraction >= least - 1e-9
        best = search.best(
            lambda s: (round(s.risk, 9), -s.load), lambda s, least=least: s.load >= least
        )
        compare(
            "floor", (result.load_served_fraction, result.risk_fraction), (best.load, best.risk)
        )

        result = plan(net, alpha=alpha, max_operations=2)
        assert result.operations <= 2
        compare(
            "operations", result.objective, cost(search.best(cost, lambda s: s.operations <= 2))
        )

        curve = tradeoff(net)
        compare("front", curve[["risk_fraction", "load_served_fraction"]], search.front())
    print(f"limits bind on {binding} of {len(SEEDS)} nets; misses: {misses}")
    assert binding >= len(SEEDS) / 2
    assert all(len(missed) <= 0.05 * len(SEEDS) for missed in misses.values()), misses


@pytest.mark.parametrize("seed", range(100, 108))
def test_no_equal_plan_moves_fewer_switches(seed):
    net = random_net(seed)
    net.line["wildfire_risk"] = net.line.wildfire_risk.gt(3) * 1.0  # many equal plans
    net.sgen["grid_forming"] = False
    result, search = plan(net, alpha=0.6), BruteForce(net)
    equal = search.best(
        lambda s: s.operations, lambda s: 0.4 * s.risk - 0.6 * s.load <= result.objective + 1e-9
    )
    assert result.operations == equal.operations
