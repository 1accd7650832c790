"""The quick power flow that checks plans and steps, against `runpp`."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from nets import feeder, rich_net, towns, with_units
from oracle import solved
from plans import reading_of
from test_physics import ELEMENTS, plain

from pp_shutoff import run_shutoff
from pp_shutoff.net.runpp.judge import Runpp
from pp_shutoff.powerflow.zbus import ZBus


def quick_flow(net):
    scenario = reading_of(net).scenario
    return scenario.network, ZBus(scenario)(scenario.normal)


def assert_like_runpp(net):
    (network, result), flow = quick_flow(net), solved(net)
    np.testing.assert_allclose(result.vm[network.bus_node], flow.res_bus.vm_pu, atol=1e-6)
    for name in ("line", "trafo", "trafo3w"):
        for index, loading in flow[f"res_{name}"].loading_percent.dropna().items():
            mine = (network.branches.table == name) & (network.branches.index == index)
            assert np.nan_to_num(result.loading[mine]).max() == pytest.approx(loading, abs=5e-3)
    for name in ("ext_grid", "gen"):
        expected = flow[f"res_{name}"][["p_mw", "q_mvar"]].T
        np.testing.assert_allclose(
            result.output[:, network.units.table == name], expected, atol=1e-5
        )


@pytest.mark.sweep(quick=8)
@pytest.mark.parametrize("kind", ELEMENTS)
def test_each_kind_of_element(kind):
    net = plain()
    ELEMENTS[kind](net)
    assert_like_runpp(net)


@pytest.mark.sweep
@given(st.integers(0, 10_000), st.sampled_from([rich_net, with_units]), st.booleans())
def test_random_nets_radial_and_meshed(seed, make, meshed):
    net = make(seed)
    net.switch["closed"] |= meshed & (net.switch.et != "b")
    flow = solved(net)
    assume(flow is not None and flow.res_bus.vm_pu.min() > 0.8)
    assert_like_runpp(net)


def test_transmission_net_with_generators():
    net = pn.case14()
    net.line["wildfire_risk"] = 1.0
    assert_like_runpp(net)


def test_load_beyond_the_nose_has_no_solution():
    assert quick_flow(feeder([1], [500]))[1] is None


def test_a_step_computes_only_the_island_that_it_changes(monkeypatch):
    net, solve, roots = towns(9, 9), ZBus.__call__, []
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    quicker = Runpp.quicker

    def counted(self, point):
        roots.append(int(point.topology.root.sum()))
        return solve(self, point)

    monkeypatch.setattr(ZBus, "__call__", counted)
    # The search, which has solved only the normal state, is left to runpp.
    monkeypatch.setattr(Runpp, "quicker", lambda *own: quicker(*own) if own[-1][1:] else None)
    assert len(run_shutoff(net).switching) == 6
    # Both ends of the order are computed whole: to compare with runpp, and for their limits.
    assert roots.count(2) == 4
    assert roots.count(1) == 7  # the states of six steps, which the way back shares


def test_steps_fall_back_on_runpp_for_options_that_it_alone_knows(caplog):
    net = towns(9, ka=0.1)
    pp.create_sgen(net, 1, 9.0, controllable=True)
    pp.set_user_pf_options(net, trafo_loading="power")
    with caplog.at_level("DEBUG", "pp_shutoff"):
        steps = run_shutoff(net).switching
    assert "every flow is by runpp" in caplog.text
    assert steps.action.tolist() == ["set", "open", "close", "open"]
    assert steps.checked.all()
