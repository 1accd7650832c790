"""`runpp` has the last word, and the cuts know whether the bound still holds."""

import copy
from dataclasses import replace

import pandapower as pp
import pytest
from events import forecast
from nets import buses, feeder, line, marginal_feeder, star
from oracle import assert_safe
from plans import only

from pp_shutoff import run_schedule, run_shutoff
from pp_shutoff.net.runpp.judge import Runpp
from pp_shutoff.powerflow.zbus import ZBus
from pp_shutoff.search.masters.reduced import reduced_model
from pp_shutoff.search.masters.topology import topology_relaxation
from pp_shutoff.support import thresholds


@pytest.fixture
def no_distflow(monkeypatch):
    monkeypatch.setattr("pp_shutoff.net.reader.calibrated", lambda *_: None)


@pytest.fixture
def blind_zbus(monkeypatch, no_distflow):
    """A quick flow that is trusted, but sees no undervoltage."""
    solve = ZBus.__call__

    def flattering(self, point):
        result = solve(self, point)
        return replace(result, vm=result.vm.clip(0.95))

    monkeypatch.setattr(ZBus, "__call__", flattering)
    monkeypatch.setattr(Runpp, "quicker", lambda _, scenario, solved: ZBus(scenario))


@pytest.mark.parametrize("progress", [None, lambda state: True])
def test_plan_that_only_the_quick_flow_passes_never_comes_back(blind_zbus, progress):
    before = marginal_feeder()
    net = copy.deepcopy(before)
    result = run_shutoff(net, 1, strict_limits=True, progress=progress)
    assert_safe(before, net, result, strict=True)
    assert progress or result.load_served_fraction == pytest.approx(2 / 3)


def test_nor_does_such_a_schedule(blind_zbus):
    schedule = run_schedule(marginal_feeder(), forecast([[1, 1, 1]] * 2), 1, strict_limits=True)
    assert schedule.periods.load_served_mw.tolist() == [6, 6]


def test_no_good_cut_on_an_island_with_nothing_to_dispatch_keeps_the_bound(no_distflow):
    result = run_shutoff(marginal_feeder(), 1, strict_limits=True)
    assert (result.status, result.bound, result.ac.rounds) == ("optimal", pytest.approx(-2 / 3), 2)


def test_bound_stays_put_where_another_dispatch_might_have_saved_the_island(no_distflow):
    net = marginal_feeder()
    pp.create_sgen(net, 3, 0, controllable=True, min_p_mw=0, max_p_mw=1e-3)
    result = run_shutoff(net, 1, strict_limits=True)
    assert (result.status, result.bound) == ("feasible", -1)


def test_a_no_good_cut_keeps_the_bound_on_a_large_island_too(no_distflow, monkeypatch):
    monkeypatch.setattr(thresholds, "FEW_SWITCHES", 0)
    only(monkeypatch, reduced_model)
    result = run_shutoff(marginal_feeder(), 1, strict_limits=True)
    assert (result.status, result.bound) == ("optimal", pytest.approx(-2 / 3))
    assert result.ac.rounds == 2


def test_bound_stays_put_after_a_back_off(no_distflow, monkeypatch):
    monkeypatch.setattr(thresholds, "NO_GOOD_ROUNDS", 0)
    result = run_shutoff(marginal_feeder(), 1, strict_limits=True)
    assert (result.status, result.bound) == ("feasible", -1)
    assert result.objective == pytest.approx(-2 / 3)


def test_ac_may_pass_what_the_linear_flow_turns_down(monkeypatch):
    """LinDistFlow overstates a rise: 1.0583 pu where the truth is below the limit of 1.057."""
    net = feeder([1], [0.01], km=10, nf=0)
    pp.create_sgen(net, 1, 6.01)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[1] < 1.057 < (1 + 2 * 4 * 6 / 400) ** 0.5
    net.switch["closed"] = False
    net.load["must_serve"] = True
    only(monkeypatch, topology_relaxation)
    assert run_shutoff(net, max_vm_pu=1.057, write_back=False).load_served_fraction == 1


def test_stored_options_of_runpp_keep_the_quick_flows_out():
    """By power the transformer is at 99 %, and by current, at the lower voltage, past 100 %."""
    net = buses(2)
    line(net, 0, 1, switches="", km=30)
    low = pp.create_bus(net, 0.4)
    pp.create_transformer(net, 1, low, "0.63 MVA 20/0.4 kV")
    pp.create_switch(net, low, far := pp.create_bus(net, 0.4), "b")
    pp.create_load(net, far, 0.615)
    pp.runpp(net, numba=False)
    assert net.res_trafo.loading_percent[0] > 100.5
    pp.set_user_pf_options(net, trafo_loading="power")
    pp.runpp(net, numba=False)
    assert net.res_trafo.loading_percent[0] < 100
    net.switch["closed"] = False
    assert run_shutoff(net, 1).load_served_fraction == 1


def test_runpp_still_judges_a_sound_plan_on_which_the_quick_flow_diverges(monkeypatch):
    solve = ZBus.__call__
    monkeypatch.setattr(
        ZBus,
        "__call__",
        lambda self, point: solve(self, point) if point.topology.live.all() else None,
    )
    net = star([0, 9], [1, 1])
    assert run_shutoff(net, 0.3).load_served_mw == 1
