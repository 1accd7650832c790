"""Every rating in the net counts. 1 MW at 20 kV is 28.9 A."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from judged import followed, planned, warning
from nets import buses, feeder, line, make_impedance_loads, towns

from pp_shutoff import InputError, run_schedule, run_shutoff, validate_shutoff


def island_site(p_mw, q_mvar=0.0):
    net = feeder([9], [p_mw], "ab")
    net.line["must_off"], net.load["q_mvar"] = True, q_mvar
    return net


def with_tie(kind):
    """A town on a risky line. The last switch is open, and leads to it without risk."""
    net = feeder([9], switches="ab")
    if kind in ("coupler", "resistive coupler"):
        pp.create_switch(net, 0, 1, "b", False, z_ohm=0.01 * (kind != "coupler"))
    elif kind == "line":
        line(net, 0, 1, 0, "ab", False)
    elif kind == "trafo":
        pp.create_transformer_from_parameters(net, 0, 1, 5, 20, 20, 0.1, 2, 0, 0)
        pp.create_switch(net, 1, 0, "t", False)
    else:
        sizes = [20, 20, 20, 5, 5, 5, 2, 2, 2, 0.1, 0.1, 0.1, 0, 0]
        pp.create_transformer3w_from_parameters(net, 0, 1, pp.create_bus(net, 20), *sizes)
        pp.create_switch(net, 1, 0, "t3", False)
    return net


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("kind", ["line", "coupler", "resistive coupler", "trafo", "trafo3w"])
def test_tie_carries_no_more_than_its_switch(kind):
    net = with_tie(kind)
    tie = net.switch.index[-1]
    net.switch.loc[tie, "in_ka"] = 0.0295
    after, result = planned(net, max_risk_fraction=0)
    assert result.load_served_mw == 1

    net.switch.loc[tie, "in_ka"] = after.switch.loc[tie, "in_ka"] = 0.0285
    found = validate_shutoff(after)
    assert found[["element", "index"]].to_numpy().tolist() == [["switch", tie]]
    assert found.value[0] == pytest.approx(100 * 28.87 / 28.5, abs=0.3)
    result = planned(net, max_risk_fraction=0)[1]
    assert result.load_served_mw == 0
    assert f"switch {tie} would then carry" in warning(result, "switch.in_ka")


def test_coupler_that_cannot_be_operated_limits_the_busbar_behind_it():
    net = buses(4)
    pp.create_switch(net, 0, 1, "b", in_ka=0.04)
    line(net, 1, 2)
    line(net, 0, 3, 9)
    line(net, 1, 3, closed=False)
    pp.create_loads(net, [2, 3], [1.0, 0.5])
    net.switch["operable"] = net.switch.et != "b"
    assert planned(net, max_risk_fraction=0)[1].load_served_mw == 1  # 1.5 MW would be 43 A
    net.switch.loc[0, "in_ka"] = 0.045
    assert followed(net, max_risk_fraction=0)[1].load_served_mw == 1.5


def test_steps_and_schedules_keep_a_switch_rating():
    net = towns(9)
    pp.create_sgen(net, 1, 3.0, controllable=True)
    net.switch.loc[3, "in_ka"] = 0.035  # the tie takes the town, but not its 2 MW of export
    after, result = followed(net, max_risk_fraction=0.1)
    assert after.sgen.p_mw[0] == pytest.approx(1 + np.sqrt(3) * 20 * 0.035, abs=0.01)
    assert result.switching.action.tolist().index("set") < result.switching.action.tolist().index(
        "close"
    )
    loads = {("load", "p_mw"): pd.DataFrame([[1.0], [5.0]])}
    schedule = run_schedule(
        net, pd.DataFrame([[9, 0.1]] * 2), max_risk_fraction=0.1, profiles=loads
    )
    assert schedule.periods.load_served_mw.tolist() == [1, 0]


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("formulation", ["auto", "parent_child"])
@pytest.mark.parametrize("kind", ["gen", "sgen", "storage"])
def test_root_keeps_its_apparent_power(kind, formulation):
    net = island_site(0.96, 0.28)  # 1 MVA, between two corners of the polygon
    getattr(pp, f"create_{kind}")(net, 1, 0.0, *[4] * (kind == "storage"), sn_mva=1.01)
    net[kind]["grid_forming"] = net[kind]["controllable"] = True
    after, result = planned(net, formulation=formulation)
    assert result.load_served_mw == 0.96
    net[kind].loc[0, "sn_mva"] = after[kind].loc[0, "sn_mva"] = 0.99
    assert validate_shutoff(after)[["check", "element"]].to_numpy().tolist() == [["s_mva", kind]]
    result = planned(net, formulation=formulation)[1]
    assert (result.load_served_mw, result.status) == (0, "optimal")
    assert f"{kind}.sn_mva" in warning(result, "could stay on")


@pytest.mark.parametrize(("mva", "served"), [(0.51, 0.5), (0.49, 0)])
def test_follower_is_dispatched_within_its_apparent_power(mva, served):
    net = island_site(0.5, 0.4)
    pp.create_gen(net, 1, 0.0, max_p_mw=0.1, min_q_mvar=-0.1, max_q_mvar=0.1)
    ranges = {"min_p_mw": 0, "max_p_mw": 0.5, "min_q_mvar": -0.5, "max_q_mvar": 0.5}
    pp.create_sgen(net, 1, 0.0, sn_mva=mva, controllable=True, **ranges)  # needs 0.4 + 0.3j
    after, result = planned(net)
    assert result.load_served_mw == served
    assert np.hypot(after.sgen.p_mw[0], after.sgen.q_mvar[0]) <= mva + 1e-4


@pytest.mark.parametrize("charge", [{"soc_percent": 0}, {"soc_percent": 10, "min_e_mwh": 0.4}])
def test_empty_battery_neither_leads_nor_helps_an_island(charge):
    net = island_site(1.0)
    size = {"min_p_mw": -2, "max_p_mw": 2, "controllable": True, "grid_forming": True}
    pp.create_storage(net, 1, -0.6, 4, **size, **charge)
    pp.create_gen(net, 1, 0.0, max_p_mw=0.5)
    result = planned(net)[1]
    assert result.load_served_mw == 0
    assert "storage 0" in warning(result, "is empty")

    net.storage["soc_percent"] = 12
    after, result = planned(net)
    assert result.load_served_mw == 1
    assert "minutes" in warning(result, "storage 0 is empty after")
    after.storage["soc_percent"] = charge["soc_percent"]
    assert validate_shutoff(after).element.tolist() == ["storage"]


@pytest.mark.parametrize(("percent", "served"), [(90, 0.2), (100, 0)])
def test_full_battery_takes_no_surplus(percent, served):
    net = island_site(0.2)
    pp.create_sgen(net, 1, 0.5)
    pp.create_gen(net, 1, 0.0, max_p_mw=1)
    pp.create_storage(net, 1, 0, 4, soc_percent=percent, min_p_mw=-1, max_p_mw=1, controllable=True)
    assert planned(net)[1].load_served_mw == served


def test_schedule_charges_an_empty_battery_before_it_needs_it():
    net = feeder([1], switches="ab")
    pp.create_storage(net, 1, 0.0, 4, soc_percent=0, sn_mva=2, grid_forming=True)
    schedule = run_schedule(net, pd.DataFrame([[0.0], [9.0]]), max_risk=1)
    assert schedule.periods.load_served_mw.tolist() == [1, 1]
    schedule.apply(net, 1)
    assert validate_shutoff(net).empty


def test_loading_limit_of_zero_is_none_and_a_negative_one_an_error():
    net = towns(9, ka=0.01)
    net.line["max_loading_percent"], net.switch["in_ka"] = 0.0, 0.0
    assert planned(net, max_risk_fraction=0.1)[1].load_served_mw == 1
    net.line["max_loading_percent"], net.switch["in_ka"] = -1.0, "630 A"
    with pytest.raises(
        InputError, match=r"(?s)in_ka is no number.*max_loading_percent is negative"
    ):
        run_shutoff(net)


def test_old_overload_that_shedding_makes_a_little_worse_sheds_nobody():
    net = feeder([0, 0], [0.1, 1.0], km=3)
    line(net, 1, pp.create_bus(net, 20), 9)
    pp.create_load(net, 3, 5.0)
    make_impedance_loads(net, [1])
    net.line.loc[1, "max_i_ka"] = 0.025
    after, result = followed(net, max_risk_fraction=0)
    assert result.load_served_mw == 1.1
    for each in (net, after):
        pp.runpp(each, numba=False)
    assert 1.01 < after.res_line.loading_percent[1] / net.res_line.loading_percent[1] < 1.03


def test_empty_battery_that_is_set_to_discharge_helps_no_island():
    net = island_site(1.0, 0)
    pp.create_gen(net, 1, 0.0, max_p_mw=0.5)
    pp.create_storage(net, 1, -0.6, 1, soc_percent=0)
    result = run_shutoff(net)
    assert result.load_served_mw == 0
    assert "storage 0" in warning(result, "counts with 0 MW")


@pytest.mark.parametrize(("q_mvar", "served"), [(0.29, 1), (0.31, 0)])
def test_root_keeps_its_reactive_capability_curve(q_mvar, served):
    net = island_site(1.0, q_mvar)
    pp.create_gen(net, 1, 0.0, max_p_mw=1.5)
    net.gen["reactive_capability_curve"], net.gen["id_q_capability_characteristic"] = True, 0
    with pytest.raises(InputError, match="q_capability_curve_table"):
        run_shutoff(net)
    curve = {"p_mw": [0, 2], "q_min_mvar": -1, "q_max_mvar": [0.9, 0.1], "id_q_capability_curve": 0}
    net["q_capability_curve_table"] = pd.DataFrame(curve)
    net.gen["id_q_capability_characteristic"] = pd.array([0], "Int64")
    assert run_shutoff(net, ac_check=True).load_served_mw == served
