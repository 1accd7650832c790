"""`validate_shutoff` finds each kind of fault."""

import copy

import pandapower as pp
import pytest
from nets import assert_same_tables, feeder, line

from pp_shutoff import run_shutoff, validate_shutoff


def found(net, **settings):
    before = copy.deepcopy(net)
    table = validate_shutoff(net, **settings)
    assert_same_tables(net, before)
    return set(table[["check", "element", "index"]].itertuples(index=False, name=None))


def test_sound_net_needs_neither_plan_nor_risk():
    net = feeder([1, 1])
    del net.line["wildfire_risk"]
    assert found(net) == set()


def test_loop_and_tied_sources():
    net = feeder([1, 1])
    line(net, 0, 2, switches="a")
    assert found(net) == {("radial", "switch", 2)}
    net = feeder([1, 1])
    pp.create_gen(net, 2, 0, slack=True, max_p_mw=9, min_p_mw=-9)
    assert found(net) == {("radial", "switch", 1)}


def test_voltage_loading_and_unit_limits():
    net = feeder([1], [2], km=30, ka=0.05)
    net.ext_grid["max_p_mw"] = 1.5
    assert found(net, min_vm_pu=0.95) == {
        ("vm_pu", "bus", 1),
        ("loading_percent", "line", 0),
        ("p_mw", "ext_grid", 0),
    }
    pp.runpp(net, numba=False)
    row = validate_shutoff(net).set_index("check").loc["loading_percent"]
    assert (row.value, row.limit) == (pytest.approx(net.res_line.loading_percent[0]), 100)


def test_divergence():
    assert found(feeder([1], [900], km=30)) == {("power_flow", "net", -1)}


def test_flag_that_no_switch_achieves():
    net = feeder([1, 9], [3, 1])
    run_shutoff(net)
    net.switch["closed"] = True
    assert found(net) == {("flag", "line", 1), ("flag", "bus", 2)}


def test_hard_requirements():
    net = feeder([1, 1])
    net.switch.loc[1, "closed"] = False
    net.line["must_off"], net.load["must_serve"] = True, True
    assert found(net) == {("must_off", "line", 0), ("must_serve", "load", 1)}


def test_old_overload_stays_held_but_may_not_grow():
    net = feeder([0], [2], ka=0.05)
    run_shutoff(net)
    assert found(net) == set()
    assert found(net, strict_limits=True) == {("loading_percent", "line", 0)}
    net.load["p_mw"] = 2.1
    assert found(net) == {("loading_percent", "line", 0)}


@pytest.mark.parametrize("limit", ["voltage", "rating"])
def test_a_limit_that_holds_only_just_as_given_gets_no_room(limit):
    """Without its risky line, the net is past the limit by more than the tolerance, but not by much."""
    net = feeder([0, 1], [2.0, 0.0])
    pp.create_sgen(net, 2, 0.0027 if limit == "voltage" else 0.0008)
    net.line["length_km"] = [15, 0.001]
    pp.runpp(net, numba=False)
    if limit == "voltage":
        net.bus.loc[1, "min_vm_pu"] = net.res_bus.vm_pu[1] + 1e-6
    else:
        net.line.loc[0, "max_i_ka"] = net.res_line.i_ka[0] / 1.00001
    result = run_shutoff(net, 0.6)
    assert validate_shutoff(net).empty
    assert result.risk_fraction == 1
