"""Losses in the search, against `runpp`."""

import copy
from dataclasses import replace
from itertools import product

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from nets import buses, line, long_rings, marginal_feeder, random_net
from oracle import BruteForce, assert_safe
from plans import as_given, by_runpp, new_cuts, random_islands, reading_of, workspace_of

from pp_shutoff import run_shutoff
from pp_shutoff.mip import Job
from pp_shutoff.model.lazy import LazyConstraints
from pp_shutoff.model.switching import fixed, start_values
from pp_shutoff.network import Topology
from pp_shutoff.network.topology import radial_faults
from pp_shutoff.powerflow.distflow import DistFlow
from pp_shutoff.powerflow.linear import redispatch
from pp_shutoff.powerflow.zbus import ZBus
from pp_shutoff.search.check import Check
from pp_shutoff.search.outer_approximation import OuterApproximation
from pp_shutoff.search.settings import Settings
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.support import thresholds
from pp_shutoff.support.clock import Clock


def rings(seed):
    """On odd seeds, with an unequal pair of lines side by side and a unit to dispatch."""
    net = long_rings(seed)
    net.load[["p_mw", "q_mvar"]] *= 1.5
    if seed % 2:
        far = pp.create_bus(net, 20, min_vm_pu=0.93, max_vm_pu=1.05)
        for km in (2, 3):
            line(net, 4, far, 1, "", km=km, ka=0.02)
        pp.create_load(net, far, 0.5, 0.2)
    if seed % 4 == 3:
        pp.create_sgen(net, 9, 0.1, controllable=True, min_p_mw=0, max_p_mw=0.4)
    return net


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_distflow_reads_what_runpp_reads(seed):
    net = rings(seed)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.7, 1.2  # DistFlow is exact only within these
    scenario = reading_of(net).scenario
    for plan in random_islands(scenario.network, seed, 4):
        point = as_given(scenario, plan)
        own, ac = DistFlow(scenario, scenario.limits.lossy)(point), by_runpp(scenario, point)
        live, rated = np.isfinite(ac.vm), np.isfinite(own.loading)
        assert own.vm[live] == pytest.approx(ac.vm[live], abs=2e-5)
        assert own.loading[rated] == pytest.approx(ac.loading[rated], rel=1e-3, abs=1.5)
        assert own.output[:, 0] == pytest.approx(ac.output[:, 0], abs=1e-3)


def admits(workspace, loss_cuts, plan):
    model, lazy = pyo.ConcreteModel(), LazyConstraints()
    lazy.add_loss_cuts(b"", loss_cuts)
    workspace.add_period(model, new_cuts(workspace, lazy))
    with fixed(start_values(model, plan)):
        return workspace.solver.minimize(Job(model, model.cost, 1, 1)).solved


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 7, 9])
def test_cuts_reject_their_own_plan_and_none_that_holds_in_ac(seed):
    workspace = workspace_of(rings(seed))
    network, distflow = workspace.scenario.network, workspace.check.distflow
    scenario = workspace.scenario
    judge = Check(
        replace(scenario, limits=replace(scenario.limits, lossy=None)), Settings(), Clock(600)
    )
    judge.use_judge_alone()
    failing, sound, outer = [], [], OuterApproximation(distflow)
    for plan in random_islands(network, seed, 150):
        found = redispatch(scenario, plan, workspace.scenario.limits.master)
        if distflow.failing(plan):
            failing.append((len(found.broken), plan, outer.cuts(plan, [0], found.dispatch.output)))
        elif not found.broken:
            sound.append(plan)
    # Those nearest to a limit make the sharpest cuts, and the sharpest tests of them.
    failing.sort(key=lambda entry: (entry[0], entry[1].live.sum()))
    sound.sort(key=lambda plan: -scenario.block_load[plan.live].sum())
    cuts = [cut for _, _, own in failing[:12] for cut in own]
    held = [plan for plan in sound[:6] if not judge(Candidate(plan)).failing]
    assert cuts
    assert held
    assert all(admits(workspace, cuts, plan) for plan in held)
    for _, plan, own in failing[:3]:
        assert judge(Candidate(plan)).failing
        assert not admits(workspace, own, plan)


def behind_a_bank(seed):
    """Two unequal transformers with a coupler, and a ring with generation between their busbars."""
    random, net = np.random.default_rng(seed), buses(6)
    net.ext_grid["bus"], net.bus["min_vm_pu"] = pp.create_bus(net, 110), 0.94
    for low, mva in enumerate((4, 5)):
        trafo = pp.create_transformer_from_parameters(net, 6, low, mva, 110, 20, 1, 12, 5, 0.2)
        pp.create_switch(net, low, trafo, "t")
    pp.create_switch(net, 0, 1, "b")
    for number, ends in enumerate([(0, 2), (2, 3), (3, 4), (4, 5), (1, 5)]):
        line(net, *ends, 1, "a", closed=number != 2, km=random.uniform(2, 7))
    pp.create_loads(net, range(6), random.uniform(0.8, 2, 6), random.uniform(0.4, 0.9, 6))
    pp.create_sgen(net, 3, random.uniform(0, 2.5))
    return net


def every_plan(network):
    states = product((False, True), repeat=network.switch_count)
    plans = (Topology.fed(network, np.array(closed), network.units.is_root) for closed in states)
    return list({plan.key(): plan for plan in plans if not radial_faults(network, plan)}.values())


@pytest.mark.parametrize("seed", [3, 4])
def test_behind_a_bank_distflow_is_exact_and_no_cut_removes_a_sound_plan(seed):
    workspace = workspace_of(behind_a_bank(seed))
    scenario, network, sound, cuts = workspace.scenario, workspace.scenario.network, [], []
    outer, flow = OuterApproximation(workspace.check.distflow), ZBus(scenario)
    for plan in every_plan(network):
        point = as_given(scenario, plan)
        ac, is_linear = flow(point), not redispatch(scenario, plan, scenario.limits.master).broken
        if ac and not scenario.limits.ac.violations(network, ac, plan.root):
            assert workspace.check.distflow(point).vm == pytest.approx(ac.vm, abs=2e-4, nan_ok=True)
            assert not workspace.check.distflow.failing(plan)
            sound += [plan] * is_linear
        elif is_linear and workspace.check.distflow.failing(plan):
            cuts.append((plan, outer.cuts(plan, [0], point.dispatch.output)))
    assert {plan.closed[network.looped_switches].all() for plan, _ in cuts} == {False, True}
    assert not any(admits(workspace, own, plan) for plan, own in cuts[:: len(cuts) // 6 + 1])
    sound.sort(key=lambda plan: -scenario.block_load[plan.live].sum())
    assert all(
        admits(workspace, [cut for _, own in cuts for cut in own], plan) for plan in sound[:12]
    )


def test_a_cut_for_a_transformers_own_losses_holds_on_every_route_beyond():
    net = buses(4)
    net.ext_grid["bus"], net.bus["min_vm_pu"] = pp.create_bus(net, 110), 0.8
    pp.create_transformer_from_parameters(net, 4, 0, 1, 110, 20, 1, 12, 0, 0)
    for ends in [(0, 1), (1, 3), (0, 2), (2, 3)]:
        line(net, *ends, 1, "a", closed=ends != (0, 1), km=0.1, nf=0)
    pp.create_load(net, 3, 0.6, 0.72)
    workspace = workspace_of(net)
    network, outer = workspace.scenario.network, OuterApproximation(workspace.check.distflow)
    routes = [plan for plan in every_plan(network) if plan.live[network.load_block].all()]
    pp.runpp(net, numba=False)
    assert net.res_trafo.loading_percent[0] > 100
    cuts = outer.cuts(routes[0], [0], workspace.scenario.dispatch.output)
    assert all(admits(workspace, [], plan) for plan in routes)
    assert not any(admits(workspace, cuts, plan) for plan in routes)


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("seed", range(40, 48))
def test_bound_lies_below_the_ac_optimum(seed, monkeypatch):
    monkeypatch.setattr(thresholds, "JUNCTION_SHARE", 2 * (seed % 2))  # by islands, or by switches
    before = random_net(seed)
    net = copy.deepcopy(before)
    result = run_shutoff(net, 0.8)
    assert_safe(before, net, result)
    best = BruteForce(before).best(lambda state: 0.2 * state.risk - 0.8 * state.load)
    assert result.bound - 1e-6 <= 0.2 * best.risk - 0.8 * best.load <= result.objective + 1e-6


@pytest.mark.parametrize("junction_share", [0, 2])
def test_a_plan_that_fails_by_its_losses_does_not_weaken_the_bound(junction_share, monkeypatch):
    monkeypatch.setattr(thresholds, "JUNCTION_SHARE", junction_share)
    result = run_shutoff(marginal_feeder(), 1, strict_limits=True)
    assert (result.status, result.load_served_fraction) == ("optimal", pytest.approx(2 / 3))


def test_dispatch_covers_the_losses():
    before = marginal_feeder()
    pp.create_sgen(before, 3, 0, controllable=True, min_p_mw=0, max_p_mw=1)
    net = copy.deepcopy(before)
    result = run_shutoff(net, 1, strict_limits=True)
    assert_safe(before, net, result, strict=True)
    pp.runpp(net, numba=False)
    assert result.load_served_fraction == 1
    assert net.res_bus.vm_pu.min() == pytest.approx(0.9, abs=2e-4)
