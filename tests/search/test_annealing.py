"""The improvement step: its power flow against `runpp`, and its plans against enumeration."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from nets import buses, field_net, line, long_rings, random_net, with_services
from oracle import BruteForce, assert_safe
from plans import as_given, by_runpp, half_failing, objective_of, only, random_islands, reading_of

from pp_shutoff import run_shutoff
from pp_shutoff.network import Budget, Topology
from pp_shutoff.network.topology import radial_faults
from pp_shutoff.search.annealing.build import Translation
from pp_shutoff.search.annealing.metropolis import walk
from pp_shutoff.search.verdict import Candidate


@pytest.fixture(autouse=True)
def no_solver(monkeypatch):
    def annealing(search):
        for _ in range(3):
            search.improve(Candidate(Topology.given(search.network)))
        yield from ()

    only(monkeypatch, annealing)


@pytest.mark.parametrize("seed", range(4))
def test_its_power_flow_turns_down_what_runpp_does(seed):
    net = long_rings(seed % 2)
    net.load[["p_mw", "q_mvar"]] *= 1.5 if seed < 2 else 0.6
    net = half_failing(with_services(net, seed), seed, "voltage") if seed > 1 else net
    reading, verdicts = reading_of(net), []
    scenario, network, objective = reading.scenario, reading.network, objective_of(reading)
    for plan in random_islands(network, seed, 12):
        forest = Translation(scenario, plan).forest(scenario.limits.ac, objective, True)
        walk(forest, 1.0, 0, 0)
        result = by_runpp(scenario, as_given(scenario, plan))
        verdicts.append(
            not result or bool(scenario.limits.ac.violations(network, result, plan.root))
        )
        assert (forest.tally["excess"][0] > 0) == verdicts[-1]
    assert any(verdicts)
    assert not all(verdicts)


@pytest.mark.parametrize("vm_pu", [0.97, 1.0, 1.04])
def test_a_folded_lateral_draws_and_needs_what_runpp_finds(vm_pu):
    net = buses(2)
    net.ext_grid["vm_pu"] = vm_pu
    pp.create_switch(net, 0, 1, "b")
    pp.create_load(net, 1, 0.5, 0.2)
    reading = reading_of(with_services(net, 0))
    scenario, network, objective = reading.scenario, reading.network, objective_of(reading)
    nodes = (
        Translation(scenario, Topology.given(network))
        .forest(scenario.limits.ac, objective, True)
        .nodes
    )
    pp.runpp(net, numba=False)
    drawn = (nodes["demand"] + nodes["shunt"] * vm_pu**2).sum()
    assert len(nodes) == 2
    assert [drawn.real, drawn.imag] == pytest.approx(net.res_ext_grid.iloc[0].tolist(), abs=1e-3)
    net.ext_grid["vm_pu"] = nodes["low"].max() ** 0.5
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.min() == pytest.approx(0.9, abs=3e-4)


@pytest.mark.parametrize("seed", range(12))
def test_after_many_moves_its_sums_are_those_of_a_radial_plan(seed):
    net, _ = field_net(seed)
    lines = {"switchable_lines": "all"} if seed % 2 else {}
    reading = reading_of(net, max_operations=99, **lines)
    scenario, network, objective = reading.scenario, reading.network, objective_of(reading)
    objective = replace(
        objective, budgets=(Budget(reading.goal.block_risk, 0.6 * reading.goal.block_risk.sum()),)
    )
    translation = Translation(scenario, Topology.given(network))
    forest = translation.forest(scenario.limits.master, objective, False)
    walk(forest, 0.3, 100_000, seed)
    forest.blocks["best_arc"] = forest.blocks["arc"]
    forest.tally["best_cost"] = 0
    plan, rules = translation.best_plan(forest), forest.constraints
    assert not radial_faults(network, plan)
    assert forest.tally["cost"][0] == pytest.approx(objective.value(plan), abs=1e-9)
    assert rules["total"][0] == pytest.approx(
        objective.budgets[0].weights[plan.live].sum(), abs=1e-9
    )
    assert rules["total"][-1] - rules["limit"][-1] == objective.moves.operations(plan) - 99


def test_alone_it_nearly_always_finds_the_ac_optimum():
    misses = []
    for seed in range(40, 46):
        before = random_net(seed)
        result = run_shutoff(net := copy.deepcopy(before), max_risk_fraction=0.6)
        assert_safe(before, net, result)
        best = BruteForce(before).best(lambda state: np.inf if state.risk > 0.6 else -state.load)
        misses += [seed] * bool(result.load_served_fraction < best.load - 1e-6)
    assert len(misses) <= 1


@pytest.mark.parametrize("seed", range(4))
def test_it_shuns_a_failed_island_and_no_other(seed):
    reading = reading_of(long_rings(seed), switchable_lines="all" if seed % 2 else None)
    scenario, network, objective = reading.scenario, reading.network, objective_of(reading)
    plans = list({plan.key(): plan for plan in random_islands(network, seed, 6)}.values())

    def excess(plan, failed):
        forest = Translation(scenario, plan).forest(scenario.limits.ac, objective, True, failed)
        walk(forest, 1.0, 0, 0)
        return forest.tally["excess"][0]

    failed = plans[0].islands(network).values()
    shunned = [excess(plan, failed) > excess(plan, ()) for plan in plans]
    assert shunned == [True] + [False] * (len(plans) - 1)


def test_a_call_repeats_exactly():
    first, second = (run_shutoff(long_rings(1), 0.8, strict_limits=True) for _ in range(2))
    assert first.switching.equals(second.switching)


def served(net):
    result = run_shutoff(net, 0.9, ac_check=False, strict_limits=True, write_back=False)
    return result.load_served_fraction * net.load.p_mw.sum()


def trunk(mva):
    net = buses(2)
    line(net, 0, 1, 0, "a", ka=mva / 20 / 3**0.5, nf=0)
    return net


def hang(net, above, risk, p_mw):
    bus = pp.create_bus(net, 20)
    line(net, above, bus, risk, "a", nf=0)
    pp.create_load(net, bus, p_mw)
    return bus


@pytest.mark.parametrize("half", [7, 20])
def test_the_riskiest_laterals_go_first(half):
    net = trunk(half + 0.5)
    for number in range(2 * half):
        hang(net, 1, 1 + number, 1)
    result = run_shutoff(net, 0.9, ac_check=False, strict_limits=True)
    assert net.switch.closed.tolist() == [True] * (half + 1) + [False] * half
    assert result.load_served_fraction == pytest.approx(0.5)


def test_a_small_excess_costs_a_small_load():
    """Any price that sheds the safe tip of this feeder sheds its risky start before."""
    net, bus = trunk(5.05), 1
    for risk, p_mw in [(10, 1), (0.1, 2), (0.1, 2), (0, 0.1)]:
        bus = hang(net, bus, risk, p_mw)
    assert served(net) == pytest.approx(5)


def test_a_run_that_ends_without_a_plan_is_repeated_with_more_vigour(monkeypatch):
    def frozen_if_short(forest, temperature, work, seed):
        works.append(work)
        if work > 2 * works[0]:
            walk(forest, temperature, work, seed)

    works, net = [], trunk(3.05)
    monkeypatch.setattr("pp_shutoff.search.improvement.walk", frozen_if_short)
    for p_mw in (2, 1.5, 1):
        hang(net, 1, 0.1, p_mw)
    assert served(net) == pytest.approx(3)
