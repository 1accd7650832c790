"""Losses in the search, against `runpp`. Small nets do without them, so the tests force them on."""

import copy

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from nets import feeder, line, long_rings, random_net
from oracle import BruteForce, assert_safe
from plans import case_of, random_islands

from pp_shutoff import run_shutoff
from pp_shutoff.clock import Clock
from pp_shutoff.model.build import add_tuned
from pp_shutoff.model.objective import Problem, read_aim
from pp_shutoff.model.reduced import Condensed, LazyLimits
from pp_shutoff.model.switching import fix_what_agrees
from pp_shutoff.plan.ac_check import check
from pp_shutoff.powerflow.linear import linear_flow
from pp_shutoff.powerflow.losses import Losses
from pp_shutoff.search import search, tuned
from pp_shutoff.search.solvers import Solver


@pytest.fixture(autouse=True)
def as_on_large_nets(monkeypatch):
    monkeypatch.setattr(search, "FEW_SWITCHES", 0)
    monkeypatch.setattr("pp_shutoff.plan.safe.FEW_SWITCHES", 0)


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


def in_ac(case, plan):
    return check(case, linear_flow(case.grid, plan, case.model_limits), Clock(60))


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_sweep_reads_what_runpp_reads(seed):
    net = rings(seed)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.7, 1.2  # the sweep is exact only within these
    case = case_of(net)
    for plan in random_islands(case.grid, seed, 4):
        swept, ac = Losses(case.grid, case.loss_limits).result(plan), in_ac(case, plan).ac
        live, rated = np.isfinite(ac.vm), np.isfinite(swept.loading)
        assert swept.vm[live] == pytest.approx(ac.vm[live], abs=2e-5)
        assert swept.loading[rated] == pytest.approx(ac.loading[rated], rel=1e-3, abs=1.5)
        assert swept.output[:, 0] == pytest.approx(ac.output[:, 0], abs=1e-3)


def admits(case, cuts, plan):
    grid, clock, model, lazy = case.grid, Clock(60), pyo.ConcreteModel(), LazyLimits()
    lazy.add_cuts(cuts)
    problem = Problem(grid, case.model_limits, read_aim(grid, case.options).objective)
    add_tuned(model, problem, Condensed.of(grid), lazy, clock)
    fix_what_agrees(model, [plan])
    return Solver(case.options, clock).minimize(model, model.cost, 1, 1).solved


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 7, 9])
def test_cuts_reject_their_own_plan_and_none_that_holds_in_ac(seed):
    case = case_of(rings(seed))
    grid, losses = case.grid, Losses(case.grid, case.loss_limits)
    failing, sound = [], []
    for plan in random_islands(grid, seed, 150):
        flow = linear_flow(grid, plan, case.model_limits)
        if losses.failing(plan):
            failing.append((flow, losses.cuts(plan, [0], flow.dispatch.output)))
        elif not flow.failing:
            sound.append(plan)
    # Those nearest to a limit make the sharpest cuts, and the sharpest tests of them.
    failing.sort(key=lambda pair: (len(pair[0].failing), pair[0].topology.live.sum()))
    sound.sort(key=lambda plan: -grid.block_load[plan.live].sum())
    cuts = [cut for _, own in failing[:12] for cut in own]
    held = [plan for plan in sound[:6] if not in_ac(case, plan).failing]
    assert cuts
    assert held
    assert all(admits(case, cuts, plan) for plan in held)
    for flow, own in failing[:3]:
        assert in_ac(case, flow.topology).failing
        assert not admits(case, own, flow.topology)


@pytest.mark.parametrize("seed", range(40, 48))
def test_bound_lies_below_the_ac_optimum(seed, monkeypatch):
    monkeypatch.setattr(tuned, "_JUNCTION_SHARE", 2 * (seed % 2))  # by islands, or by switches
    before = random_net(seed)
    net = copy.deepcopy(before)
    result = run_shutoff(net, 0.8)
    assert_safe(before, net, result)
    best = BruteForce(before).best(lambda state: 0.2 * state.risk - 0.8 * state.load)
    assert result.bound - 1e-6 <= 0.2 * best.risk - 0.8 * best.load <= result.objective + 1e-6


def marginal_feeder():
    """Its last load fits in LinDistFlow, but with losses the far end falls below 0.9 pu."""
    net = feeder([1, 1, 1], [3.0, 3.0, 3.0], km=5.1)
    pp.runpp(net, numba=False)
    assert 0.895 < net.res_bus.vm_pu.min() < 0.9 < np.sqrt(1 - 2 * 0.4 * 5.1 * 18 / 400)
    return net


@pytest.mark.parametrize("junction_share", [0, 2])
def test_a_plan_that_fails_by_its_losses_does_not_weaken_the_bound(junction_share, monkeypatch):
    monkeypatch.setattr(tuned, "_JUNCTION_SHARE", junction_share)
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
