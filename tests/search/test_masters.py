"""Each master, forced to run, against the paper's formulation."""

import copy

import pytest
from nets import long_rings, rich_net
from oracle import assert_safe
from plans import only

from pp_shutoff import run_shutoff
from pp_shutoff.mip import Solver
from pp_shutoff.model.reduced import ReducedFlow
from pp_shutoff.networks import ieee123_copies, paper_risk
from pp_shutoff.search.masters.reduced import reduced_model
from pp_shutoff.search.masters.routes import route_relaxation
from pp_shutoff.search.masters.set_packing import set_packing
from pp_shutoff.search.masters.topology import topology_relaxation
from pp_shutoff.search.one_period import OnePeriod
from pp_shutoff.support import thresholds


@pytest.mark.sweep(quick=3)
@pytest.mark.parametrize("seed", range(12))
def test_series_sections_are_exact(seed, monkeypatch):
    net, settings = long_rings(seed), {"alpha": 0.8, "strict_limits": True}
    expected = linear(net, formulation="abstract_parent_child", **settings).objective
    only(monkeypatch, reduced_model)
    # A model that admits too much would be rescued by these two.
    monkeypatch.setattr(OnePeriod, "improve", lambda *_: None)
    monkeypatch.setattr(thresholds, "MOST_REJECTIONS", -1)
    result = linear(net, **settings)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, abs=1e-6))


def linear(net, **settings):
    return run_shutoff(net, ac_check=False, write_back=False, mip_gap=1e-7, **settings)


def objective(seed):
    return [
        {"alpha": 0.6},
        {"alpha": 0.9},
        {"max_risk_fraction": 0.4},
        {"alpha": 0.7, "max_operations": 3},
    ][seed % 4]


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("seed", range(10))
def test_each_master_alone_agrees_with_the_papers_model(seed, monkeypatch):
    net = rich_net(seed)
    expected = linear(net, formulation="abstract_parent_child", **objective(seed)).objective
    for name in ("JUNCTION_SHARE", "FEW_SWITCHES"):
        monkeypatch.setattr(thresholds, name, 0)
    monkeypatch.setattr(thresholds, "FIRST_COLUMNS_A_BLOCK", 1)
    monkeypatch.setattr(thresholds, "NEAR_A_LIMIT_PU", 1)
    for master in (topology_relaxation, set_packing, route_relaxation, reduced_model):
        only(monkeypatch, master)
        result = linear(net, **objective(seed))
        assert result.bound - 1e-6 <= expected <= result.objective + 1e-6, master
        assert result.status == "optimal" or master is not reduced_model


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("seed", [0, 3])
def test_routes_bound_the_optimum_and_see_the_voltage(seed, monkeypatch):
    net, settings = long_rings(seed), {"alpha": 0.8, "strict_limits": True}
    net.line["max_i_ka"], net.bus["min_vm_pu"] = 10.0, 0.985
    expected = linear(net, formulation="abstract_parent_child", **settings).objective
    monkeypatch.setattr(thresholds, "NEAR_A_LIMIT_PU", 1)
    only(monkeypatch, topology_relaxation)
    without_flow = linear(net, **settings).bound
    only(monkeypatch, route_relaxation)
    assert without_flow + 1e-3 < linear(net, **settings).bound <= expected + 1e-6


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6])
def test_priced_laterals_bound_the_optimum_under_a_budget(seed, monkeypatch):
    net = rich_net(seed)
    settings = {"min_load_fraction": 0.5} if seed % 2 else {"max_risk_fraction": 0.4}
    expected = linear(net, formulation="abstract_parent_child", **settings).objective
    only(monkeypatch)
    trivial = linear(net, **settings).bound
    monkeypatch.setattr(thresholds, "PRICED_LATERALS", -1)
    only(monkeypatch, topology_relaxation)
    result = linear(net, **settings)
    assert trivial < result.bound <= expected + 1e-6 <= result.objective + 2e-6


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize(("layout", "alpha"), [(1, 0.5), (2, 0.6), (3, 0.55)])
def test_islands_alone_prove_the_optimum_on_tied_copies(layout, alpha, solver, monkeypatch):
    net = ieee123_copies(3, layout=layout)
    net.line["wildfire_risk"] = paper_risk(net, layout)
    expected = linear(net, alpha=alpha, formulation="abstract_parent_child").objective
    only(monkeypatch, set_packing)
    monkeypatch.setattr(OnePeriod, "improve", lambda *_: None)
    result = linear(net, alpha=alpha, solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, abs=1e-6))


@pytest.mark.parametrize("limit", ["MOST_PATHS", "PRICING_WORK", "MOST_COLUMNS_A_BLOCK"])
def test_search_goes_on_where_islands_do_not_apply(limit, monkeypatch):
    net = ieee123_copies(3, layout=2)
    net.line["wildfire_risk"] = paper_risk(net, 2)
    expected = linear(net, alpha=0.6).objective
    only(monkeypatch, set_packing, reduced_model)
    monkeypatch.setattr(thresholds, limit, 0)
    result = linear(net, alpha=0.6)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, abs=1e-6))


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("seed", range(20, 28))
def test_route_for_large_nets_gives_safe_plans(seed, monkeypatch):
    monkeypatch.setattr(thresholds, "FEW_SWITCHES", 0)
    before = rich_net(seed)
    net = copy.deepcopy(before)
    assert_safe(before, net, run_shutoff(net, 0.7))


def test_a_model_that_is_too_slow_to_build_is_never_handed_to_the_solver(monkeypatch):
    """The clock is a count here, and the constraints on limits take 30 s of it."""
    now, catch_up = [0.0], ReducedFlow.catch_up

    def slowly(flow, tick=lambda: None):
        for _ in range(30):
            now[0] += 1
            tick()
        return catch_up(flow, tick)

    monkeypatch.setattr("pp_shutoff.support.clock.perf_counter", lambda: now[0])
    monkeypatch.setattr(ReducedFlow, "catch_up", slowly)
    only(monkeypatch, reduced_model)
    net, settings = long_rings(1), {"alpha": 0.8, "strict_limits": True}
    assert linear(net, **settings, time_limit_s=1e6).status == "optimal"
    monkeypatch.setattr(Solver, "minimize", lambda *_: pytest.fail("This cannot be stopped."))
    now[0] = 0.0
    result = linear(net, **settings, time_limit_s=20)
    assert result.status == "time_limit"
    assert 0 < now[0] <= 20


@pytest.mark.parametrize("work", [0, 1e5])
def test_highs_takes_over_where_plain_branching_gives_up(work, monkeypatch):
    net, settings = long_rings(1), {"alpha": 0.8, "strict_limits": True}
    expected = linear(net, **settings).objective
    monkeypatch.setattr(thresholds, "BRANCHING_WORK", work)
    result = linear(net, **settings)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, abs=1e-6))
