"""Schedules, against separate runs, brute force and arithmetic."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from events import assert_followable, battery_village, best_on_tiny, forecast, gusty, on, tiny
from nets import assert_same_tables, feeder, oberrhein, random_net, star

from pp_shutoff import (
    InfeasibleError,
    InputError,
    restore,
    run_schedule,
    run_shutoff,
    validate_shutoff,
)
from pp_shutoff.risk import synthetic_risk


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("seed", range(4))
def test_without_coupling_it_equals_separate_runs(seed):
    net = random_net(seed)
    risk = gusty(net, seed)
    schedule = run_schedule(net, risk, 0.55, normalize=True)
    assert_same_tables(net, random_net(seed))
    if "fuel_mwh" in net.sgen:  # a schedule dispatches a unit that has a tank
        net.sgen["controllable"] = net.sgen.fuel_mwh.notna()
    apart = [run_shutoff(net, 0.55, risk=row, write_back=False) for _, row in risk.iterrows()]
    assert schedule.periods.risk.tolist() == pytest.approx([result.risk for result in apart])
    assert schedule.objective == pytest.approx(np.mean([result.objective for result in apart]))
    assert_followable(random_net(seed), risk, schedule)


ONE_RULE = {"max_operations": 1, "operation_cost": 0.02, "min_off_hours": 2, "max_off_hours": 1}
ALL_RULES = {"max_operations": 2, "min_off_hours": 2, "max_off_hours": 2, "operation_cost": 0.002}


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize(
    ("rules", "solver"),
    [({name: value}, "highs") for name, value in ONE_RULE.items()]
    + [(ALL_RULES, "highs"), (ALL_RULES, "glpk")],
    ids=str,
    indirect=["solver"],
)
def test_with_coupling_it_equals_brute_force(rules, solver):
    coupled = 0
    for seed in range(3):
        net = tiny(seed)
        risk = gusty(net, seed + 10)
        schedule = run_schedule(net, risk, 0.45, solver=solver, **rules)
        assert schedule.objective == pytest.approx(best_on_tiny(seed, **rules), abs=1e-6)
        assert schedule.bound <= schedule.objective
        assert_followable(net, risk, schedule)
        coupled += schedule.objective > run_schedule(net, risk, 0.45).objective + 1e-6
    assert coupled


@pytest.mark.sweep
def test_oberrhein_under_a_limit_on_operations():
    net = oberrhein()
    risk = pd.DataFrame([synthetic_risk(net, drift=0.2 * t) for t in range(3)], index=range(3))
    schedule = run_schedule(net, risk, 0.3, max_operations=4, mip_gap=0.1, time_limit_s=40)
    assert 0 < schedule.periods.operations.max() <= 4
    assert_followable(net, risk, schedule)


def test_batteries_deep_inside_a_block():
    net = pn.create_cigre_network_mv("all")
    net.storage = net.storage.assign(grid_forming=True, soc_percent=60.0, max_e_mwh=2.0)
    risk = pd.DataFrame([synthetic_risk(net, 4, 0.1 * t) for t in range(3)], index=range(3))
    schedule = run_schedule(net, risk, 0.55, min_off_hours=2, operation_cost=1e-3)
    assert schedule.energy.stack().between(-1e-6, 2 + 1e-6).all()
    for period in risk.index:
        schedule.apply(net, period)
        assert validate_shutoff(net).empty


def energy_by_runpp(net, schedule, efficiency):
    energy = [net.storage.max_e_mwh[0] * net.storage.soc_percent[0] / 100]
    for period, hours in schedule.periods.hours.items():
        after = copy.deepcopy(net)
        schedule.apply(after, period)
        assert validate_shutoff(after).empty
        output = 0
        if after.storage.in_service[0]:
            pp.runpp(after, numba=False)
            output = after.res_gen.p_mw.sum() - after.res_storage.p_mw[0]
        energy.append(
            energy[-1] - hours * (output / efficiency if output > 0 else output * efficiency)
        )
    return energy[1:]


def test_battery_charges_before_the_wind_and_runs_out_in_it():
    net = battery_village(max_e_mwh=3, min_e_mwh=0.5, soc_percent=20, efficiency_percent=90)
    schedule = run_schedule(net, forecast([[0, 0]] * 2 + [[1, 0]] * 3), 0.4)
    assert sorted(on(schedule)[2:]) == [0, 1, 1]  # 2.5 MWh at 90 % carry 1 MW for two whole hours
    assert schedule.risk_fraction == 0
    energy = energy_by_runpp(net, schedule, 0.9)
    assert schedule.energy["storage 0"].tolist() == pytest.approx(energy, abs=1e-6)
    assert 0.5 - 1e-6 <= min(energy) < max(energy) <= 3 + 1e-6


def test_battery_must_cover_the_losses_too():
    net = battery_village(max_e_mwh=2.004, soc_percent=100)  # the line loses 5 kW
    schedule = run_schedule(net, forecast([[1, 0]] * 2), 0.4)
    assert sum(on(schedule)) == 1
    assert min(energy_by_runpp(net, schedule, 1)) >= 0


def test_fuel_limits_a_generator():
    net = feeder([0, 0], [0, 1.0], "ab")
    pp.create_gen(net, 1, 0.0, max_p_mw=2, fuel_mwh=7.0)
    schedule = run_schedule(net, forecast([[1, 0]] * 3, "3h"), 0.4)
    assert sum(on(schedule)) == 2
    assert schedule.energy["gen 0"].iloc[-1] == pytest.approx(1, abs=0.02)


def test_profiles_and_must_off_go_by_period_and_apply_is_undone():
    net, risk = star([0, 0], [1, 1]), forecast([[0, 0]] * 3)
    pp.create_sgen(net, 1, 0.0)
    before = copy.deepcopy(net)
    profiles = {
        ("load", "p_mw"): pd.DataFrame({0: [1, 2, 3]}),
        ("sgen", "p_mw"): pd.DataFrame(
            {0: [9, 0, 0.5, 0.2]}, pd.date_range("2025-07-31 23:00", periods=4, freq="h")
        ),
        ("gen", "p_mw"): pd.DataFrame(index=range(3)),
    }
    schedule = run_schedule(
        net, risk, profiles=profiles, must_off=pd.DataFrame({1: [False, True, False]}, risk.index)
    )
    assert on(schedule) == [2, 2, 4]
    assert schedule.outages[["index", "off", "on", "hours"]].to_numpy().tolist() == [
        [1, *risk.index[1:], 1]
    ]
    schedule.apply(net, "2025-08-01 01:00")
    assert (net.load.p_mw[0], net.sgen.p_mw[0], net.line.in_service[1]) == (2, 0.5, False)
    schedule.apply(net, 2)
    assert net.line.in_service.all()
    restore(net)
    assert_same_tables(net, before)


def test_budget_for_each_period_and_for_the_event():
    net, risk = star([1], [1]), forecast([[1], [5], [2], [2]])
    assert on(run_schedule(net, risk, max_risk_fraction=pd.Series([0, 1, 1, 0.5], risk.index))) == [
        0,
        1,
        1,
        0,
    ]
    assert on(run_schedule(net, risk, max_event_risk_fraction=0.5)) == [1, 0, 1, 1]
    assert on(run_schedule(net, risk, 0.5, normalize="event")) == [1, 0, 1, 1]


def test_caps_by_group_and_past_outages_share_the_burden():
    net, risk = star([1, 1], [1, 1.1]), forecast([[1, 1]] * 4, "6h")
    net.load["group"], net.load["customers"], net.load["past_outage_hours"] = (
        ["medical", "shops"],
        [10, 1],
        [20, 0],
    )

    def hours_off(**settings):
        return run_schedule(net, risk, max_risk_fraction=0.5, **settings).impact

    assert hours_off().customer_hours.tolist() == [240, 0]
    capped = hours_off(max_off_hours={"medical": 6})
    assert capped.energy_not_served_mwh.tolist() == pytest.approx([6, 18 * 1.1])
    assert hours_off(past_outage_weight=0.01).most_hours_off.tolist() == [0, 24]
    with pytest.raises(InfeasibleError, match="max_off_hours"):
        hours_off(max_off_hours=6)


def test_rolling_horizon_keeps_the_rules_and_reports_a_true_bound():
    net = tiny(1)
    risk, rules = gusty(net, 3, periods=6), {"max_operations": 1, "min_off_hours": 2}
    rolled, whole = (
        run_schedule(net, risk, 0.45, horizon=2, **rules),
        run_schedule(net, risk, 0.45, **rules),
    )
    assert rolled.bound <= whole.objective <= rolled.objective + 1e-9
    assert rolled.periods.operations.max() <= 1
    assert_followable(net, risk, rolled)


def test_new_forecast_starts_from_the_present_state():
    net = star([0, 0], [5, 0.1])
    first = run_schedule(net, forecast([[0, 1]] * 4), min_off_hours=3)
    calm = forecast([[0, 0]] * 5).iloc[2:]
    second = run_schedule(net, calm, min_off_hours=3, resume=first)
    assert on(second) == [5, 5.1, 5.1]
    assert second.switching[["period", "action"]].to_numpy().tolist() == [[calm.index[1], "close"]]
    assert on(run_schedule(net, calm.shift(freq="30min"), resume=first)) == [5, 5.1, 5.1]
    assert on(run_schedule(net, calm.shift(freq="-30min"), resume=first)) == [5, 5, 5.1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"risk": forecast([[1], [np.nan]])},
            "In period 2025-08-01 01:00:00: line.risk is missing",
        ),
        ({"risk": forecast([[1], [1]])[::-1]}, "rising order"),
        ({"risk": pd.DataFrame([[1]], ["Monday"])}, "DatetimeIndex"),
        ({"risk": [[1]]}, "must be a DataFrame"),
        (
            {"profiles": {("load", "p_mw"): pd.DataFrame({0: [1, 1, 1]}, [5, 6, 7])}},
            "one row for each period",
        ),
        ({"profiles": {("load", "p_mw"): pd.DataFrame({4: [1, 1]})}}, "column 4"),
        ({"profiles": {"load": pd.DataFrame()}}, "has the key"),
        ({"max_off_hours": {"nobody": 1}}, "group nobody"),
        ({"alpha": 0.5, "max_event_risk_fraction": 0.2}, "only one of"),
        ({"horizon": 0}, "horizon is 0"),
        ({"formulation": "naive_loop"}, "cannot be set here"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        run_schedule(star([1], [1]), **{"risk": forecast([[1], [1]])} | settings)
