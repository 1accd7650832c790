"""Plans against enumeration judged by `runpp`. PP_SHUTOFF_NETS sets the number of nets."""

import os
from collections import defaultdict

import numpy as np
import pytest
from crew import Crew
from judged import planned
from nets import field_net, random_net
from oracle import BruteForce

from pp_shutoff import InfeasibleError, tradeoff

COUNT = int(os.environ.get("PP_SHUTOFF_NETS", 6))


def plan(net, **settings):
    return planned(net, **settings)[1]


def assert_steps_as_announced(net, rules, after, result):
    crew = Crew(net, **rules)
    is_radial = crew.field.is_radial(crew.opened, net.ext_grid.bus.tolist(), crew.live)
    crew.follow(result.switching).assert_at(after)
    assert set(crew.broken) <= set(result.switching.step[result.switching.violation != ""])
    if is_radial and crew.loops:  # a closed transfer spares a must_serve load
        assert net.load.must_serve.any()
        assert "brief loop" in result.switching.set_index("step").note[crew.loops[0]]


@pytest.mark.sweep
@pytest.mark.parametrize("half", [0, 1])
def test_field_nets_get_a_safe_plan_whenever_there_is_one(half):
    seeds, misses, infeasible = range(half, COUNT, 2), [], 0
    for seed in seeds:
        (net, rules), alpha = field_net(seed), np.random.default_rng(seed).uniform(0.3, 0.95)
        search = BruteForce(net, **rules)

        def cost(state, alpha=alpha):
            return (1 - alpha) * state.risk - alpha * state.load

        if (best := search.best(cost)) is None:
            infeasible += 1
            with pytest.raises(InfeasibleError):
                planned(net, alpha, **rules)
            continue
        after, result = planned(net, alpha, **rules)
        assert_steps_as_announced(net, rules, after, result)
        pruning = search.best(cost, lambda state: state.is_pruning)
        assert pruning is None or result.objective <= cost(pruning) + 1e-6, seed
        assert result.bound <= cost(best) + 1e-6, seed
        misses += [seed] if abs(result.objective - cost(best)) > 1e-6 else []
    print(f"{len(seeds)} nets, {infeasible} of them infeasible; not the AC optimum: {misses}")
    assert len(misses) <= 0.02 * len(seeds)


@pytest.mark.sweep
def test_each_objective_and_the_curve_nearly_always_have_the_ac_optimum():
    misses, binding = defaultdict(list), 0
    for seed in range(1000, 1000 + COUNT):
        (net, rules), random = field_net(seed), np.random.default_rng(seed)
        net.load["must_serve"] = False  # so that each call has a plan
        search = BruteForce(net, **rules)
        alpha, share = random.uniform(0.3, 0.9), random.uniform(0.1, 0.7)
        binding += search.front() != search.front(limits=False)

        def compare(kind, found, expected, seed=seed):
            if np.shape(found) != np.shape(expected) or not np.allclose(found, expected, atol=1e-6):
                misses[kind].append(seed)

        def cost(state, alpha=alpha):
            return (1 - alpha) * state.risk - alpha * state.load

        result = plan(net, max_risk_fraction=share, **rules)
        assert result.risk_fraction <= share + 1e-9
        best = search.best(
            lambda s: (-round(s.load, 9), s.risk), lambda s, most=share: s.risk <= most
        )
        compare(
            "budget", (result.load_served_fraction, result.risk_fraction), (best.load, best.risk)
        )

        least = share * search.best(lambda s: -s.load).load
        result = plan(net, min_load_fraction=least, **rules)
        assert result.load_served_fraction >= least - 1e-9
        best = search.best(
            lambda s: (round(s.risk, 9), -s.load), lambda s, least=least: s.load >= least
        )
        compare(
            "floor", (result.load_served_fraction, result.risk_fraction), (best.load, best.risk)
        )

        result = plan(net, alpha=alpha, max_operations=2, **rules)
        assert result.operations <= 2
        compare(
            "operations", result.objective, cost(search.best(cost, lambda s: s.operations <= 2))
        )

        curve = tradeoff(net, **rules)
        compare("front", curve[["risk_fraction", "load_served_fraction"]], search.front())
    print(f"limits bind on {binding} of {COUNT} nets; misses: {dict(misses)}")
    assert binding >= COUNT / 3
    assert all(len(missed) <= 0.05 * COUNT for missed in misses.values()), misses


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
