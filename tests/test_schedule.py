"""Schedules, against separate runs, brute force and arithmetic."""

import copy
import itertools
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from nets import assert_same_tables, buses, feeder, line, oberrhein, random_net
from oracle import BruteForce, Field, assert_safe, replay
from test_requirements import star

from pp_shutoff import (
    InfeasibleError,
    InputError,
    restore,
    run_schedule,
    run_shutoff,
    validate_shutoff,
)
from pp_shutoff.clock import Clock
from pp_shutoff.risk import synthetic_risk
from pp_shutoff.schedule import search


def forecast(rows, every="1h"):
    return pd.DataFrame(
        rows, pd.date_range("2025-08-01", periods=len(rows), freq=every), dtype=float
    )


def gusty(net, seed, periods=3):
    factors = np.random.default_rng(seed).lognormal(0, 1.2, (periods, len(net.line)))
    return forecast((net.line.wildfire_risk.to_numpy() + 0.5) * factors)


def assert_followable(net, risk, schedule):
    field, state = Field(net), (Field(net).given, sorted(net.ext_grid.bus))
    for period, plan in schedule.plans.items():
        before, after = copy.deepcopy(net), copy.deepcopy(net)
        before.line["wildfire_risk"] = risk.loc[period]
        schedule.apply(after, period)
        assert_safe(before, after, plan)
        state = replay(field, state, plan.switching)
        assert state[0] == field.state_of(after)[0]
    assert replay(field, state, schedule.switching_back)[0] == field.given


def on(schedule):
    return schedule.periods.load_served_mw.tolist()


@pytest.mark.parametrize("seed", range(4))
def test_without_coupling_it_equals_separate_runs(seed):
    net = random_net(seed)
    risk = gusty(net, seed)
    schedule = run_schedule(net, risk, 0.55)
    assert_same_tables(net, random_net(seed))
    apart = [run_shutoff(net, 0.55, risk=row, write_back=False) for _, row in risk.iterrows()]
    assert schedule.periods.risk.tolist() == pytest.approx([result.risk for result in apart])
    assert schedule.objective == pytest.approx(np.mean([result.objective for result in apart]))
    assert_followable(net, risk, schedule)


def tiny(seed):
    random, net = np.random.default_rng(seed), buses(4)
    for a, b, place, closed in (
        (0, 1, "a", True),
        (1, 2, "a", True),
        (0, 3, "b", True),
        (3, 2, "ab", False),
    ):
        line(net, a, b, 1, place, closed, km=3, ka=random.uniform(0.04, 0.09))
    pp.create_loads(net, [1, 2, 3], random.uniform(0.3, 1, 3))
    return net


def best_of_three_periods(
    net, risk, alpha, max_operations=9, operation_cost=0, min_off_hours=0, max_off_hours=3
):
    """Every sequence of switch positions, with switches inside a dead area left alone."""
    search, field = BruteForce(net), Field(net)
    options = []
    for state in filter(search.is_safe, search.states):
        near = set().union(
            *(levers for a, b, levers in field.edges if a in state.live or b in state.live)
        )
        options.append((state, near))
    shares, best = risk.div(risk.sum(axis=1), axis=0).to_numpy(), np.inf
    for sequence in itertools.product(options, repeat=3):
        opened, roots, moves = field.given, 1, []
        for state, near in sequence:
            now = opened - near | state.opened & near
            moves.append(len(now ^ opened) + abs(len(state.roots) - roots))
            opened, roots = now, len(state.roots)
        lives = [field.live(field.given, [0]), *(state.live for state, _ in sequence)]
        lines = np.array([[("line", n) in live for n in net.line.index] for live in lives])
        early = min_off_hours and (lines[:-2] & ~lines[1:-1] & lines[2:]).any()
        unfair = any(
            sum(bus not in live for live in lives[1:]) > max_off_hours for bus in net.load.bus
        )
        if max(moves) <= max_operations and not early and not unfair:
            cost = (1 - alpha) * (shares * lines[1:]).sum() - alpha * sum(
                s.load for s, _ in sequence
            )
            best = min(best, cost / 3 + operation_cost * sum(moves))
    return best


@cache
def best_on_tiny(seed, **rules):
    return best_of_three_periods(tiny(seed), gusty(tiny(seed), seed + 10), 0.45, **rules)


@pytest.mark.parametrize(
    "rules",
    [{"max_operations": 1}, {"operation_cost": 0.02}, {"min_off_hours": 2}, {"max_off_hours": 1},
     {"max_operations": 2, "min_off_hours": 2, "max_off_hours": 2, "operation_cost": 0.002}],
    ids=str,
)  # fmt: skip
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


@pytest.mark.parametrize("left_out", ["plan_in_pursuit", "plan_with_bridges"])
def test_pursuit_and_bridges_each_begin_a_change_early(monkeypatch, left_out):
    """Two lines turn risky at once, and there is one operation an hour."""
    net = buses(4)
    for bus in (1, 2, 3):
        line(net, 0, bus, switches="a")
    pp.create_loads(net, [1, 2, 3], [1, 2, 3])
    risk = forecast(3 * [[0, 0, 0]] + 2 * [[9, 9, 0]])
    monkeypatch.setattr(search, left_out, lambda *_: None)
    monkeypatch.setattr(search, "plan_greedily", lambda *_: None)
    monkeypatch.setattr(search, "_by_windows", lambda *_: search.Solved())
    schedule = run_schedule(net, risk, 0.3, max_operations=1)
    assert on(schedule) == [6, 6, 5, 3, 3]
    assert_followable(net, risk, schedule)


def test_periods_that_were_cut_short_are_searched_again(monkeypatch):
    net, plan_apart = tiny(0), search.plan_apart
    risk = gusty(net, 10)
    monkeypatch.setattr(search, "plan_apart", lambda *given: plan_apart(*given[:2], Clock(0)))
    monkeypatch.setattr(search, "plan_greedily", lambda *_: None)
    monkeypatch.setattr(search, "_by_windows", lambda *_: search.Solved())
    schedule, expected = run_schedule(net, risk, 0.45), best_of_three_periods(net, risk, 0.45)
    assert (schedule.status, schedule.objective) == ("optimal", pytest.approx(expected, abs=1e-6))


def test_oberrhein_under_a_limit_on_operations():
    net = oberrhein()
    risk = pd.DataFrame([synthetic_risk(net, drift=0.2 * t) for t in range(3)], index=range(3))
    schedule = run_schedule(net, risk, 0.3, max_operations=4, mip_gap=0.1, time_limit_s=40)
    assert 0 < schedule.periods.operations.max() <= 4
    assert_followable(net, risk, schedule)


def battery_village(**battery):
    net = feeder([0, 0], [0, 1.0], "ab", km=5)
    pp.create_storage(net, 1, 0.0, sn_mva=2, grid_forming=True, **battery)
    return net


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
    with pytest.raises(InputError, match="Begin it at one of its borders"):
        run_schedule(net, calm.shift(freq="30min"), resume=first)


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
