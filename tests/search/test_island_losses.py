"""Islands that their generators only just carry: the loss flow, roots that trade roles, and the dispatch."""

import copy

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from nets import buses, line, with_services
from oracle import assert_safe
from plans import by_runpp, every_island, new_cuts, only, workspace_of

from pp_shutoff import run_shutoff
from pp_shutoff.mip import Job
from pp_shutoff.model.lazy import LazyConstraints
from pp_shutoff.model.switching import fixed, start_values
from pp_shutoff.network import Dispatch
from pp_shutoff.search.loop import Feedback
from pp_shutoff.search.loss_tangents import Tangents
from pp_shutoff.search.masters.reduced import reduced_model
from pp_shutoff.search.one_period import OnePeriod
from pp_shutoff.search.roots import interchangeable, with_largest_roots
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.support import thresholds


def generator(net, bus, most_mw, **columns):
    free = {"min_p_mw": 0, "min_q_mvar": -3, "max_q_mvar": 3, "controllable": True}
    pp.create_sgen(net, bus, 0, max_p_mw=most_mw, grid_forming=True, **free | columns)


def ring(seed, sizes=(2.0, 1.0)):
    """A ring of six buses with two generators, which the substation cannot reach."""
    random, net = np.random.default_rng(seed), buses(7)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.05
    line(net, 0, 1, 1, "ab")
    for bus in range(1, 7):
        line(net, bus, bus % 6 + 1, 0.01, "a", closed=bus < 6, km=random.uniform(3, 9))
        pp.create_load(net, bus, random.uniform(0.3, 0.7), random.uniform(0, 0.1))
    for bus, size in zip((2, 4), sizes, strict=True):
        generator(net, bus, size)
    net.line["must_off"] = net.line.index == 0
    return net


def model_of(workspace, lazy):
    model = pyo.ConcreteModel()
    workspace.add_period(model, new_cuts(workspace, lazy))
    return model


def whole_islands(scenario):
    """Those that serve every load."""
    network = scenario.network
    off = network.branch_block[0]  # the line from the substation
    serves = scenario.block_load > 0
    return [p for p in every_island(network) if p.live[serves].all() and not p.live[off].any()]


@pytest.mark.parametrize("seed", range(4))
def test_loss_flow_counts_most_of_the_losses_and_never_more(seed):
    net = ring(seed, (9, 1.5))
    pp.create_sgen(net, 6, 0.9 * (seed % 2))
    workspace = workspace_of(with_services(net, seed) if seed > 1 else net)
    scenario, random = workspace.scenario, np.random.default_rng(seed)
    tangents, lazy = Tangents(workspace.check.distflow.radial), LazyConstraints(has_full_root=True)
    plans, dispatch = [p for p in whole_islands(scenario) if p.root[1]], scenario.dispatch
    dispatch = Dispatch(dispatch.output.copy(), np.full(3, 1.04))
    dispatch.output[0, 2] = 1.5  # it sends power back toward the root
    plans = [plans[n] for n in random.permutation(len(plans))[:6]]
    lazy.tangents = {plan.key(): tangents.at(plan, dispatch.output) for plan in plans[:3]}
    model, shares = model_of(workspace, lazy), []
    model.output[2, "p"].bounds = 1.5, 1.5
    for plan in plans:
        ac = by_runpp(scenario, scenario.normal.moved_to(plan, dispatch))
        lost = ac.output[0, 1] + 1.5 - scenario.demand.real.sum()
        with fixed(start_values(model, plan)):
            assert workspace.solver.minimize(Job(model, model.root_losses[1], 1, 1e-9)).solved
        shares.append(pyo.value(model.root_losses[1]) / lost)
    assert min(shares[:3]) > 0.7
    assert max(shares) <= 1


def just_short(seed):
    """The generators cover the load, but not its losses."""
    total = ring(seed).load.p_mw.sum() + 0.002
    return ring(seed, (0.7 * total, 0.3 * total))


def test_one_failure_by_losses_rules_out_other_routes_and_roots():
    workspace = workspace_of(with_services(just_short(0), 0))
    scenario = workspace.scenario
    first, *others = whole_islands(scenario)
    cuts = new_cuts(workspace, workspace.lazy)

    def admitted():
        model = model_of(workspace, cuts.lazy)
        for plan in others[::3]:
            with fixed(start_values(model, plan)):
                yield workspace.solver.minimize(Job(model, model.cost, 1, 1)).solved

    assert all(admitted())
    assert cuts.add(workspace.check(Candidate(first)), Feedback.LAZY)
    assert not any(admitted())
    assert {plan.root.argmax() for plan in others[::3]} == {1, 2}


def test_a_small_island_that_fails_by_reactive_losses_is_ruled_out_under_each_root():
    net = ring(0, (3, 3))
    net.line["c_nf_per_km"] = 0.0
    net.sgen["max_q_mvar"] = net.load.q_mvar.sum() / 2 + 1e-4
    workspace = workspace_of(net)
    scenario = workspace.scenario
    first, *others = whole_islands(scenario)
    twin = next(plan for plan in others if (plan.closed == first.closed).all())
    cuts = new_cuts(workspace, workspace.lazy)

    def admits_twin():
        model = model_of(workspace, cuts.lazy)
        with fixed(start_values(model, twin)):
            return workspace.solver.minimize(Job(model, model.cost, 1, 1)).solved

    assert admits_twin()
    assert cuts.add(workspace.check(Candidate(first)), Feedback.LAZY)
    assert not admits_twin()


@pytest.mark.parametrize("seed", range(2))
def test_such_an_island_sheds_its_smallest_load_with_proof(seed, monkeypatch):
    only(monkeypatch, reduced_model)
    monkeypatch.setattr(OnePeriod, "improve", lambda *_: None)
    monkeypatch.setattr(thresholds, "FEW_SWITCHES", 0)
    before = just_short(seed)
    result = run_shutoff(net := copy.deepcopy(before), 1)
    assert_safe(before, net, result)
    load = before.load.p_mw
    # A generator's own bus cannot be shed without it.
    smallest = load[~before.load.bus.isin([2, 4])].min()
    assert result.status == "optimal"
    assert result.load_served_fraction == pytest.approx(1 - smallest / load.sum())


@pytest.mark.parametrize(
    "columns", [{}, {"controllable": False}, {"min_vm_pu": 1.0, "max_vm_pu": 1.0}]
)
def test_the_largest_unit_leads_only_where_that_changes_nothing(columns):
    net = ring(0, (4, 1))
    for name, value in columns.items():
        net.sgen.loc[0, name] = value
    scenario = workspace_of(net).scenario
    small = next(plan for plan in whole_islands(scenario) if plan.root[2])
    units = interchangeable(scenario, scenario.limits.target, scenario.normal)
    plan = with_largest_roots(scenario.network, units, small)
    assert plan.root.tolist() == [False, not columns, bool(columns)]
    assert (plan.closed == small.closed).all()


def test_dispatch_saves_losses_without_an_overvoltage():
    """The root's capacity is enough only if the far unit gives q, and the voltage is near its limit."""
    net = buses(4)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.05
    line(net, 0, 1, 1, "ab")
    line(net, 1, 2, 0, "", km=1)
    line(net, 2, 3, 0, "", km=12)
    net.line["must_off"] = [True, False, False]
    pp.create_load(net, 3, 3, 1.5)
    pp.create_sgen(net, 2, 1.0)  # so the masters get a margin on the upper voltage limit
    generator(net, 1, 9)
    pp.create_sgen(
        net, 3, 0, controllable=True, min_p_mw=0, max_p_mw=0, min_q_mvar=-2, max_q_mvar=2
    )
    least = copy.deepcopy(net)
    least.line.loc[0, "in_service"], least.sgen.loc[2, "q_mvar"] = False, 1.5
    pp.create_ext_grid(least, 1, 1.045)
    pp.runpp(least, numba=False)
    assert least.res_bus.vm_pu.max() < 1.05
    net.sgen.loc[1, "max_p_mw"] = least.res_ext_grid.p_mw[1]
    before = copy.deepcopy(net)
    result = run_shutoff(net, 1)
    assert_safe(before, net, result)
    assert result.load_served_fraction == 1
