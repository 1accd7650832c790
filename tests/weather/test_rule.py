"""The rule, whom it warns, and what it saves, on nets that can be worked out by hand."""

import json
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from nets import buses, line, oberrhein
from saved import command, text
from winds import MPH, accounts_of, hills, hour, over_hills, stations

from pp_shutoff import InputError, apply_sheets, read_accounts, restore, run_schedule, run_shutoff
from pp_shutoff.cli import main
from pp_shutoff.risk import from_weather

pytestmark = pytest.mark.usefixtures("here")


def weather(net, table, **settings):
    return from_weather(net, table, **{"max_gust": "45mph"} | settings)


def warned(plan):
    return dict(zip(plan.warned.name.str.removesuffix(" farm"), plan.warned.outage, strict=True))


def test_each_decision_has_its_reason():
    net = hills()
    net.line.loc[1, "station"] = "Ridge Top"
    table = over_hills(ridge=[10, 44.96, 52, 45, 37.9, 60]).replace({"ridge": "RIDGE TOP"})
    found = weather(net, table, min_duration="2h")
    assert found.decisions.drop(columns=["element", "index"]).to_numpy().tolist() == [
        [hour(t), "ridge", state, "Ridge Top", f"Ridge Top: gust {reason}"]
        for t, state, reason in [
            (1, "watch", "44.9 mph, threshold 45, from 13:00; within the margin of 7"),
            (2, "off", "52 mph, threshold 45, from 14:00"),
            (3, "off", "45 mph, threshold 45, from 14:00"),
            (5, "watch", "60 mph, threshold 45, from 17:00; for less than 2 h"),
        ]
    ]
    assert (found.reasons != "").equals(found.must_off | found.watch)


def test_a_sheet_gives_thresholds_in_its_own_units_and_a_flag_fills_the_gaps():
    net = hills()
    rows = "Line,Max gust (km/h),Max wind,Min fire index,Buried\nridge,90,20 kt,13,\npeak,,,,yes\n"
    apply_sheets(net, lines=text(rows))
    assert net.line.loc[1, ["max_gust_ms", "max_wind_ms"]].tolist() == pytest.approx([25, 10.28889])
    calm = dict.fromkeys(net.line.name, (0, 0, 0, 0))
    table = stations(
        calm | {"ridge": [55, 56, 56, 0], "peak": [99] * 4, "plain": [44, 45, 0, 0]},
        **{"Wind (kt)": calm | {"ridge": [0, 0, 0, 20]}, "FPI": calm | {"ridge": [13, 13, 12, 13]}},
    )
    assert weather(net, table).must_off.T.astype(int).to_numpy().tolist() == [
        [0, 0, 0, 0],
        [0, 1, 0, 1],
        [0, 0, 0, 0],
        [0, 1, 0, 0],
    ]


@pytest.mark.parametrize("call", [run_shutoff, run_schedule])
def test_without_a_goal_a_calm_day_sheds_nobody_and_with_one_risk_counts_too(call):
    def customers_off(gust, **goal):
        net = hills()
        net.line["wildfire_risk"], net.load["p_mw"] = [0, 0, 0, 50], [1, 1, 1, 0.01]
        plan = call(net, weather=weather(net, over_hills(peak=[gust])), **goal)
        return (plan.plans.iloc[0] if call is run_schedule else plan).customers_off

    assert [customers_off(10), customers_off(50)] == [0, 100]
    assert [customers_off(10, alpha=0.5), customers_off(50, max_risk=1)] == [1000, 1100]


def test_customers_who_draw_nothing_are_off_only_for_the_wind():
    net = hills()
    net.load.loc[2, "p_mw"] = 0
    plan = run_schedule(net, weather=weather(net, over_hills(peak=[10, 50, 10])))
    assert plan.periods.customers_off.tolist() == [0, 100, 0]
    gusts = (over_hills(peak=[gust]) for gust in (50, 10))
    assert [run_shutoff(net, weather=weather(net, own)).customers_off for own in gusts] == [100, 0]


def test_the_next_weather_lifts_the_last_but_no_damage_and_keeps_the_rule():
    net = hills()
    net.line["wildfire_risk"], net.load["p_mw"] = [0, 0, 50, 0], [1, 1, 0.01, 1]
    first = run_shutoff(net, weather=weather(net, over_hills(ridge=[50], plain=[50])))
    assert first.customers_off == 1110
    apply_sheets(net, lines=text("Line,Must off\nplain,yes\n"))
    assert run_shutoff(net).customers_off == 1110
    second = run_shutoff(net, weather=from_weather(net, over_hills(ridge=[20])))
    assert (second.customers_off, second.carried) == (1000, {"max_gust": "45mph"})
    assert run_shutoff(net, alpha=0.5).customers_off == 1100
    restore(net)
    assert net.line.index[net.line.must_off.eq(True)].tolist() == [3]


def test_a_net_that_is_restored_after_the_wind_is_as_it_was_first_read():
    over_hills(peak=[52]).to_csv("wind.csv", index=False)
    assert command("run", hills(), "--weather=wind.csv", "--max-gust=45mph") == 0
    sheet = text("Line,Must off\npeak,no\n")
    assert main(["restore", "out/net.json", "--lines", sheet, "--out", "back"]) == 0
    assert "must_off" not in pp.from_json("back/net.json").line


def test_a_crossing_that_has_begun_is_not_let_pass_for_its_short_rest():
    net = hills()
    first = run_schedule(net, weather=weather(net, over_hills(ridge=[50] * 4), min_duration="3h"))
    later = over_hills(3, ridge=[50, 10, 50], plain=[50, 10, 10])
    second = run_schedule(net, weather=from_weather(net, later, resume=first), resume=first)
    assert second.periods.customers_off.tolist() == [110, 0, 0]


def test_a_risk_with_other_times_holds_by_its_highest_value():
    net = hills()
    risk = pd.DataFrame(0.0, [hour(-1), hour(1.5), hour(4)], net.line.index)
    risk.loc[hour(1.5), 3] = 9
    found = weather(net, over_hills(peak=[50, 10, 10, 10, 10]))
    plan = run_schedule(net, risk, weather=found, max_risk=1)
    assert plan.periods.customers_off.tolist() == [100, 1000, 1000, 1000, 0]
    with pytest.raises(InputError, match="the risk has no value"):
        run_schedule(net, risk[1:], weather=found)
    with pytest.raises(InputError, match="wildfire_risk is missing"):
        net.line.pop("wildfire_risk")
        run_schedule(
            net, weather=from_weather(net, over_hills(1, peak=[9]), resume=plan), resume=plan
        )


def test_a_risk_without_a_zone_is_not_taken_for_utc():
    net, table = hills(), over_hills(peak=[10, 10])
    table["Time"] = (table.Time + pd.Timedelta(hours=7)).dt.tz_localize("UTC")
    risk = pd.DataFrame(0.0, [hour(t) for t in range(12)], net.line.index)
    risk.loc[hour(1), 3] = 9
    with pytest.raises(InputError, match="only one has a zone"):
        run_schedule(net, risk, weather=weather(net, table), max_risk=1)
    plan = run_schedule(net, risk, weather=weather(net, table, timezone="PDT"), max_risk=1)
    assert plan.periods.customers_off.tolist() == [0, 1000]


def test_who_would_go_off_with_the_watched_lines_is_warned_and_nobody_else():
    def warned_on(net, **settings):
        return warned(run_schedule(net, weather=weather(net, over_hills(ridge=[38]), **settings)))

    assert warned_on(hills()) == {"ridge": "possible", "peak": "possible"}
    assert warned_on(hills(), watch_margin="3 m/s") == {}
    assert warned_on(hills(tie_ka=1)) == {}


def test_fewer_lines_off_can_cost_another_customer_the_power():
    """The tie carries the shop, unless the line to the larger mill stays up."""
    net = buses(4)
    line(net, 0, 1), line(net, 1, 2), line(net, 1, 3), line(net, 0, 1, closed=False, ka=0.031)
    net.line["station"], net.line["type"] = ["main", "mill", "", ""], ["ol", "ol", "cs", "cs"]
    pp.create_loads(net, [2, 3], [1.0, 0.6], name=["mill", "shop"])
    net.line["must_off"] = [True, True, False, False]
    assert run_shutoff(net, write_back=False).customers.query("state == 'off'").name.tolist() == [
        "mill"
    ]
    net.line.pop("must_off")
    found = weather(net, stations({"main": [40], "mill": [40]}))
    assert warned(run_shutoff(net, weather=found)) == {"mill": "possible", "shop": "possible"}


def test_where_the_periods_are_joined_no_tie_is_counted_on():
    net = hills(tie_ka=1)
    found = weather(net, over_hills(peak=[10, 10], ridge=[10, 40]))
    assert {*warned(run_schedule(net, weather=found, max_off_hours=9))} == {"ridge", "peak"}
    plan = run_schedule(net, weather=found, max_operations=1)
    assert {*warned(plan)} == {"valley", "ridge", "peak"}
    assert "counts on no tie or island" in plan.headlines["Warned"]


@pytest.mark.parametrize("most_plans", [1, 100])
def test_a_neighbour_who_may_have_to_make_room_is_warned(most_plans, monkeypatch):
    """If only its first line goes off, the mill takes the shop's place on the other feeder."""
    monkeypatch.setattr("pp_shutoff.support.thresholds.WATCH_PLANS", most_plans)
    net = buses(6)
    for a, b, ka in ((0, 1, 1), (1, 2, 1), (0, 3, 0.031), (3, 4, 1), (0, 5, 1)):
        line(net, a, b, ka=ka)
    line(net, 3, 2, closed=False), line(net, 1, 2, switches="")
    net.line["type"] = ["ol", "cs", "cs", "cs", "cs", "cs", "ol"]
    pp.create_loads(net, [2, 4, 5], [1.0, 0.6, 0.5], name=["mill", "shop", "far"])
    plan = run_shutoff(net, weather=weather(net, stations({"a": [40]}), station="a"))
    assert warned(plan) == {"mill": "possible", "shop": "possible"}


def test_on_a_large_net_all_behind_a_watched_line_are_warned():
    net = oberrhein()
    net.line["type"], net.line["station"] = "ol", "low"
    net.line.loc[watched := net.line.index[20:32], "station"] = "high"
    cut = oberrhein()
    cut.line.loc[watched, "in_service"] = False
    behind = net.load.index[net.load.bus.isin(pp.topology.unsupplied_buses(cut))]
    plan = run_shutoff(net, weather=weather(net, stations({"low": [9], "high": [40]})))
    assert plan.customers_off == 0 < len(behind) < len(net.load)
    assert {*behind} <= {*plan.warned["index"]} < {*net.load.index}


def test_the_first_forecast_decides_and_the_others_widen_the_watch():
    net, first, second = hills(), over_hills(peak=[50, 10]), over_hills(plain=[10, 60])
    first.to_csv("a.csv", index=False), second.to_csv("b.csv", index=False)
    both = pd.concat([first.assign(Member=7), second.assign(Member=3)])
    for files, name in ((["a.csv", "b.csv"], "b.csv"), (both, "The table, member 3")):
        found = weather(net, files)
        assert found.decisions[["name", "state"]].to_numpy().tolist() == [
            ["peak", "off"],
            ["plain", "watch"],
        ]
        assert (
            found.reasons.iloc[1, 3] == f"plain: gust 60 mph, threshold 45, from 13:00; by {name}"
        )
    assert warned(run_schedule(net, weather=found)) == {"peak": "planned", "plain": "possible"}


def test_what_each_measure_spares():
    """Of the valley's feeder, the peak stays on by the tie or by its generator."""
    storm = over_hills(ridge=[10, 50, 50])
    rows = [
        (0, "home", "yes"),
        (0, "critical", "no"),
        (0, "non-critical", "no"),
        (1, "home", "yes"),
    ]
    rows += [(2, "home", "yes"), (2, "business", "yes"), (3, "critical", "yes")]
    accounts = pd.DataFrame(rows, columns=["load", "class", "medical"]).rename_axis("account")

    def spared(net):
        net.switch["operable"] = net.switch.index != 3  # the ridge farm goes off with its line
        plan = run_schedule(net, weather=weather(net, storm), accounts=read_accounts(net, accounts))
        assert plan.summary()["spared"]["whole_feeders"]["customers"] == 6
        return (
            plan.spared[["customers", "medical", "critical", "customer_hours"]].to_numpy().tolist()
        )

    assert spared(hills()) == [[3, 1, 1, 6], [0] * 4, [0] * 4]
    assert spared(hills(tie_ka=1)) == [[3, 1, 1, 6], [2, 2, 0, 4], [0] * 4]
    net = hills()
    net.load["priority"] = [1, 1, 5, 1]
    pp.create_sgen(
        net, 3, 0, max_p_mw=2, grid_forming=True, controllable=True, min_q_mvar=-1, max_q_mvar=1
    )
    assert spared(net) == [[3, 1, 1, 6], [0] * 4, [2, 2, 2, 4]]


def test_a_feeder_begins_at_its_own_substation():
    net = buses(2, kv=110)
    line(net, 0, 1, km=20)
    pp.create_buses(net, 4, 20)
    pp.create_transformer(net, 1, 2, "25 MVA 110/20 kV")
    for a, b in ((2, 3), (3, 4), (2, 5)):
        line(net, a, b)
        pp.create_load(net, b, 1, customers=10 ** (b - 3))
    net.line["must_off"] = net.line.index == 2
    assert run_shutoff(net, 1).headlines["Spared"].startswith("1 of the 11 that")


@pytest.mark.parametrize("name", ["run", "schedule"])
def test_the_command_writes_the_papers_and_keeps_the_nets_risk(name):
    net = hills()
    net.line["wildfire_risk"] = [0, 0, 0, 500.0]
    over_hills(peak=[10, 52], ridge=[40, 10]).to_csv("wind.csv", index=False)
    accounts_of(net).to_csv("accounts.csv", index=False)
    flags = ["--weather=wind.csv", "--max-gust", f"{45 * MPH} m/s", "--accounts=accounts.csv"]
    assert command(name, net, *flags, *["--write-net=1"] * (name == "schedule")) == 0
    assert pd.read_csv("out/decisions.csv").state.tolist() == ["watch", "off"]
    assert pd.read_csv("out/warned.csv").outage.tolist() == ["possible", "planned"]
    assert (
        json.loads(Path("out/summary.json").read_text())["spared"]["sectionalizing"]["customers"]
        == 2
    )
    planned = pp.from_json(str(next(Path("out").glob("net*.json"))))
    assert planned.line.wildfire_risk.tolist() == [0, 0, 0, 500]
    assert planned.line.in_service.tolist() == [True, True, False, True]


def test_a_schedule_takes_one_risk_for_all_hours_of_the_weather():
    over_hills(peak=[10, 52]).to_csv("wind.csv", index=False)
    risk = text("Line,Risk\nvalley,0\nridge,0\npeak,0\nplain,5\n")
    flags = "--weather=wind.csv", "--max-gust=45mph", f"--risk={risk}", "--max-risk=1"
    assert command("schedule", hills(), *flags) == 0
    assert pd.read_csv("out/periods.csv").customers_off.tolist() == [1000, 1100]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "Give --risk or --weather"),
        (["--weather=wind.csv"], "Give --max-gust or --max-wind"),
        (["--weather=wind.csv", "--max-gust=45"], "--max-gust is '45'. Give a speed with its unit"),
        (
            ["--weather=wind.csv", "--max-gust=45mph", "--min-duration=15"],
            "a duration with its unit",
        ),
        (["--weather=wind.csv", "--max-gust=45mph", "--timezone=Pacific"], "which is not known"),
        (
            ["--weather=wind.csv", "--max-gust=45mph", "--now=noon"],
            "--now: 'noon' is no whole date",
        ),
        (["--weather=wind.csv", "--max-gust=45mph", "--notice-windows=w.csv"], "needs --accounts"),
    ],
)
def test_wrong_flags(flags, cause, capsys):
    over_hills(peak=[10, 52]).to_csv("wind.csv", index=False)
    assert command("schedule", hills(), *flags) == 2
    assert cause in capsys.readouterr().err
