"""What a call without options assumes: that which keeps a line dead and a promise kept."""

import copy
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from crew import Crew
from events import forecast, on
from nets import (
    assert_same_tables,
    behind_tap_changer,
    buses,
    feeder,
    line,
    towns,
)
from oracle import solved
from pandapower.control import Characteristic, CharacteristicControl, ConstControl
from pandapower.control.controller.DERController import DERController, QModelQVCurve
from saved import command, raster, text, village

from pp_shutoff import (
    InfeasibleError,
    InputError,
    plan_geojson,
    report_html,
    restore,
    run_schedule,
    run_shutoff,
)
from pp_shutoff.risk import from_raster


def cut_off(mw=1.0):
    net = feeder([9], [mw], "ab")
    net.line["must_off"] = True
    return net


@pytest.mark.parametrize(
    ("table", "columns", "carries"),
    [
        ("gen", {"controllable": False, "max_p_mw": 3}, False),
        ("gen", {"type": "WT"}, False),
        ("sgen", {"max_p_mw": 3}, False),
        ("sgen", {"controllable": True, "type": "PV"}, False),
        ("gen", {}, True),
        ("sgen", {"controllable": True}, True),
        ("sgen", {"fuel_mwh": 5}, True),
    ],
)
def test_island_stands_only_on_power_that_exists(table, columns, carries):
    for mw, served in ((1.0, carries), (0.19, True)):
        net = cut_off(mw)
        getattr(pp, f"create_{table}")(net, 1, 0.2, sn_mva=3, grid_forming=True, **columns)
        assert run_shutoff(net).load_served_mw == mw * served


SOURCES = {
    "gen": lambda net: pp.create_gen(net, 1, 1.0, grid_forming=False),
    "storage": lambda net: pp.create_storage(net, 1, -1.0, 4),
    "sgen": lambda net: pp.create_sgen(net, 1, 1.0, current_source=False),
    "xward": lambda net: pp.create_xward(net, 1, 0, 0, 0, 0, 1, 5, 1.0),
    "ward": lambda net: pp.create_ward(net, 1, -1, 0, 0, 0),
}


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("table", SOURCES)
def test_what_could_hold_a_dead_line_up_has_a_step_there_and_back(table):
    net = feeder([9])
    SOURCES[table](net)
    pp.create_sgen(net, 1, 0.1)  # left to its anti-islanding
    result = run_shutoff(net, max_risk=0)
    for steps, action in ((result.switching, "stop"), (result.switching_back, "set")):
        assert steps[steps.element != "switch"][
            ["element", "index", "action"]
        ].to_numpy().tolist() == [[table, 0, action]]
    assert run_shutoff(net).switching.empty
    later = run_schedule(net, forecast([[0], [9], [0]]))
    assert later.switching.action[later.switching.element == table].tolist() == [
        "set",
        "stop",
        "set",
    ]
    resumed = run_schedule(net, forecast([[0]] * 3)[2:], resume=later)
    assert sorted(resumed.switching.action) == ["close", "set"]


def test_unit_that_may_not_stop_is_never_off_on_a_live_bus():
    net = feeder([9])
    pp.create_gen(net, 1, 1.0, max_p_mw=2, may_stop=False, grid_forming=False)
    assert run_shutoff(net, max_risk=0).switching.action.tolist() == ["open", "stop"]
    assert run_shutoff(net, max_risk=9).switching.action.tolist() == ["set", "close"]


def test_only_a_must_serve_load_gets_a_closed_transfer():
    net = towns(9, 9)
    net.load["must_serve"] = [False, True]
    result = run_shutoff(copy.deepcopy(net))
    crew = Crew(net).follow(result.switching)
    assert (crew.interrupted, crew.broken) == ({0}, {})
    assert Crew(net).follow(result.switching).follow(result.switching_back).interrupted == {0}


@pytest.mark.parametrize("as_schedule", [False, True])
def test_part_of_an_island_goes_back_to_the_grid_once_that_takes_no_more_risk(as_schedule):
    net = feeder([0, 0], [0.5, 0.5], "ab")
    line(net, 0, 2, 0, closed=False, ka=0.02)  # carries one load
    pp.create_sgen(net, 1, 0.0, max_p_mw=2, grid_forming=True, fuel_mwh=9)
    assert run_shutoff(net, risk={0: 9, 1: 0, 2: 9}, max_risk=0).islands.load_mw.max() == 1
    if as_schedule:
        plans = run_schedule(net, forecast([[9, 0, 0]] * 2)).plans  # there it may help the tie
        assert [plan.islands.source.tolist() for plan in plans] == [["ext_grid"]] * 2
    else:
        assert run_shutoff(net, risk={0: 9, 1: 0, 2: 0}).islands.load_mw.tolist() == [0.5, 0.5]


def test_list_of_lines_needs_no_risk(here):
    net = village()
    del net.line["wildfire_risk"]
    assert command("run", net, "--lines", text("Line,Must off\nRidge,x")) == 0
    assert pd.read_csv("out/customers.csv")["name"].tolist() == ["farm"]
    rows = "Time,Line,Must off\n2025-08-01,Ridge,x\n2025-08-02,Oak hill,x"
    assert command("schedule", net, "--risk", text(rows)) == 0
    assert pd.read_csv("out/periods.csv").customers_off.tolist() == [1, 2]


def test_named_column_of_risk_counts_for_transformers():
    net = feeder([1])
    pp.create_transformer(net, 1, pp.create_bus(net, 0.4), "0.63 MVA 20/0.4 kV")
    pp.create_switch(net, 1, 0, "t")
    pp.create_load(net, 2, 0.3)
    net.line["monday"], net.trafo["monday"] = 1.0, 50.0
    assert run_shutoff(net, risk="monday", max_risk=2).load_served_mw == 1
    assert run_shutoff(net, max_risk=51).risk == 51


def test_plan_under_alpha_says_what_it_traded():
    said = run_shutoff(feeder([1, 9])).summary()["trade"]
    assert "1 MW are off to remove 9 of the risk of 10 (90%)" in said and "a risk of 5." in said


@pytest.mark.parametrize("in_series", [1, 2])
def test_dead_switches_move_ahead_of_time(in_series, solver):
    """The tie has to close behind line 1 while that is dead, since each period has one operation."""
    net = feeder([0, 0], [0, 1.0], "ab")
    line(net, 1, 2, 0, "a", closed=False)
    for _ in range(in_series - 1):
        pp.create_switch(net, 1, 2, "l", closed=False)
    count = 4 + in_series
    off = pd.DataFrame({0: [True] * (count - 1) + [False], 1: [True] * count})
    risk = forecast([[0, 0, 0]] * count)
    schedule = run_schedule(net, risk, must_off=off, max_operations=1, solver=solver)
    assert (on(schedule)[-1], schedule.status) == (1, "optimal")
    assert schedule.periods.operations.tolist() == [1] * count
    assert 2 in Crew(net).follow(schedule.switching).live


def test_horizon_calls_nothing_infeasible_that_a_longer_look_allows():
    net = feeder([0])
    off = pd.DataFrame({0: [False, False, False, True]})
    risk = forecast([[9], [0], [0], [0]])
    assert on(run_schedule(net, risk, 0.3, must_off=off, max_off_hours=1, horizon=1)) == [
        1,
        1,
        1,
        0,
    ]


@pytest.mark.sweep
@pytest.mark.parametrize("kind", ["json", "pickle"])
def test_planned_net_gives_the_checked_flow_with_and_without_its_controllers(kind, tmp_path):
    net = towns(9, 0, km=5)
    pp.create_sgens(net, [1, 2, 2], [0.2, 1.0, 0.5], sn_mva=[0.3, 1.2, 0.6])
    curve = {"vm_points_pu": (0, 0.96, 1.04, 2), "q_points_pu": (0.3, 0.3, -0.3, -0.3)}
    if kind == "pickle":
        DERController(net, [0, 1], q_model=QModelQVCurve(curve))
    else:  # pandapower's JSON loses the Q model of a DERController
        droop = Characteristic(net, *curve.values()).index
        CharacteristicControl(
            net, "sgen", "q_mvar", [0, 1], "res_bus", "vm_pu", [1, 2], droop, 1e-7
        )
    behind_tap_changer(net, (1.02, 1.04))
    first = copy.deepcopy(net)
    assert run_shutoff(net, max_risk=0).load_served_mw == 1
    getattr(pp, f"to_{kind}")(net, path := str(tmp_path / "net.p"))
    for planned in (getattr(pp, f"from_{kind}")(path), net):
        for run_control in (False, True):
            np.testing.assert_allclose(
                solved(planned, run_control).res_bus.vm_pu, net.res_shutoff_bus.vm_pu, atol=1e-6
            )
        assert planned.sgen.q_mvar[1] < -0.1 and planned.res_shutoff_bus.vm_pu[0] > 1.02
        assert run_shutoff(planned).switching.empty
        restore(planned)
    assert_same_tables(net, first)


def test_controller_of_a_time_series_is_no_reason_for_a_warning():
    net = feeder([1])
    ConstControl(net, "load", "p_mw", 0)
    assert run_shutoff(net, 1, ac_check=False).warnings == []


@pytest.mark.parametrize(("kind", "shares"), [("z", (0, 100)), ("z", (100, 0)), ("i", (100, 100))])
def test_no_quick_flow_sheds_voltage_dependent_loads_that_runpp_carries(kind, shares):
    net = buses(4)
    line(net, 0, 1, 9)
    line(net, 0, 1, 1, closed=False, km=30)
    for bus, share in zip((2, 3), shares, strict=True):
        pp.create_switch(net, 1, bus, "b")
        load = pp.create_load(net, bus, 1.5, 0.4)
        net.load.loc[load, [name for name in net.load if name.startswith(f"const_{kind}")]] = share
    net.switch["operable"] = net.switch.et != "b"
    pp.set_user_pf_options(net, max_iteration=50)
    by_hand = copy.deepcopy(net)
    by_hand.switch.loc[[0, 1, 3], "closed"] = [False, False, True]
    by_hand = solved(by_hand)
    net.line.loc[1, "max_i_ka"] = 1.001 * by_hand.res_line.i_ka[1]
    lowest = min(by_hand.res_bus.vm_pu.min() - 0.001, 0.9)
    assert run_shutoff(net, max_risk=1, min_vm_pu=lowest).load_served_mw == 3


def test_route_in_several_parts_gains_no_span_between_them(here):
    net, parts = (
        village(),
        [[[-122.48, 40.55], [-122.45, 40.55]], [[-122.15, 40.55], [-122.12, 40.55]]],
    )
    net.line["geo"] = [json.dumps({"type": "MultiLineString", "coordinates": parts}), None, None]
    assert from_raster(net, raster([1, 50, 50, 2]))[10] == 2
    result = run_shutoff(net)
    assert plan_geojson(result)["features"][0]["geometry"]["coordinates"] == parts
    assert report_html(result).count('data-row="0"') == 2


def added(component):
    return lambda model: model.add_component("mine", component(model))


@pytest.mark.parametrize(
    "customize",
    [
        added(lambda model: pyo.Objective(expr=-model.bus_live[2])),
        lambda model: model.cost.set_value(-model.bus_live[2]),
        added(lambda model: pyo.Constraint(expr=model.bus_w[1] * model.bus_live[2] <= 1)),
        added(lambda model: pyo.SOSConstraint(var=model.closed, sos=1)),
    ],
)
def test_what_customize_adds_is_refused_if_it_cannot_be_used(customize):
    with pytest.raises(InputError, match="customize"):
        run_shutoff(feeder([1, 9]), customize=customize)


def test_conflict_names_customize_only_if_that_is_part_of_it():
    net = feeder([9, 1])
    net.switch["operable"] = [True, False]
    keep = added(lambda model: pyo.Constraint(expr=model.line_live[0] >= model.switch_closed[1]))
    with pytest.raises(
        InfeasibleError, match="max_risk=2 together with the constraints of customize"
    ):
        run_shutoff(net, max_risk=2, customize=keep)
    net.load["must_serve"] = True
    with pytest.raises(InfeasibleError) as caught:
        run_shutoff(net, max_risk=2, customize=lambda model: None)
    assert "customize" not in str(caught.value)
