"""What a plan hands on to the next: rules, loads, charges, hours, and the news from the field."""

import copy
import json
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from crew import Crew
from events import battery_village, forecast, on
from nets import assert_same_tables, feeder, towns
from saved import command, text, village

from pp_shutoff import (
    InfeasibleError,
    InputError,
    apply_sheets,
    report_html,
    restore,
    run_schedule,
    run_shutoff,
)
from pp_shutoff.cli import main

pytestmark = pytest.mark.usefixtures("here")


def cli(line):
    assert main(line.split()) == 0
    return json.loads(Path(line.split()[-1], "summary.json").read_text())


def moves(steps):
    return list(zip(steps.action, steps.element, steps["index"], strict=True))


@pytest.mark.parametrize("kind", ["json", "xlsx", "p"])
def test_goal_risk_and_rules_carry_over_through_a_file_until_they_are_given_again(kind):
    net = feeder([0, 0, 0])
    rules = {"max_risk": 3, "min_vm_pu": 0.95, "max_operations": 1, "transfer": "closed"}
    run_shutoff(net, risk={0: 1, 1: 2, 2: 9}, **rules)
    save, load = {
        "json": (pp.to_json, pp.from_json),
        "xlsx": (pp.to_excel, pp.from_excel),
        "p": (pp.to_pickle, pp.from_pickle),
    }[kind]
    save(net, f"net.{kind}")
    again = run_shutoff(net := load(f"net.{kind}"))
    assert (again.risk, again.switching.empty) == (3, True)
    assert again.summary()["carried"] == rules | {"risk": "that of the plan before"}
    assert "max_risk 3" in str(again) and "Most risk: 3;" in report_html(again)
    changed = run_shutoff(net, 1, max_operations=None)
    assert (changed.load_served_mw, set(changed.carried)) == (3, {"min_vm_pu", "transfer", "risk"})
    assert run_shutoff(net, start="normal", write_back=False).carried == {}
    net.line["wildfire_risk"] = [0, 0, 1.0]
    assert run_shutoff(net).risk == 1


def test_move_by_hand_is_known_without_the_tables_of_results():
    net = towns(9, 0)
    normal = net.switch.closed.copy()
    run_shutoff(net)
    net.switch.loc[4, "closed"] = False
    del net["res_shutoff_switch"]
    assert moves(run_shutoff(net).switching) == [("close", "switch", 4)]
    restore(net)
    assert net.switch.closed.equals(normal)


def test_profiles_serve_a_forecast_that_begins_between_their_times():
    hours = forecast([[0]] * 4)
    profiles = {("load", "p_mw"): pd.DataFrame({0: [1.0, 3, 2, 1]}, hours.index)}
    assert on(run_schedule(feeder([0]), hours[:3].shift(freq="20min"), profiles=profiles)) == [
        3,
        3,
        2,
    ]


def test_own_constraints_are_not_forgotten_in_silence():
    net = feeder([1, 9])
    run_shutoff(net, customize=lambda model: model.live[0].setlb(1))
    with pytest.raises(InputError, match="customize=None"):
        run_shutoff(net)
    assert run_shutoff(net, customize=None).switching.empty


def test_net_of_a_period_has_its_load_charge_and_must_off_until_it_is_restored():
    net = battery_village(max_e_mwh=4, soc_percent=100)
    first = copy.deepcopy(net)
    profile = {("load", "p_mw"): pd.DataFrame({1: [1.0, 0.5, 0.5]})}
    off = pd.DataFrame({0: [True] * 3})
    run_schedule(net, forecast([[1, 0]] * 3), 0.9, profiles=profile, must_off=off).apply(net, 1)
    assert net.storage.soc_percent[0] == pytest.approx(75, abs=0.3)
    result = run_shutoff(net)
    assert (result.load_served_mw, result.risk, result.switching.empty) == (0.5, 0, True)
    later = run_schedule(net, forecast([[1, 0]] * 5)[3:])  # two hours have passed at 0.5 MW
    assert later.energy["storage 0"].tolist() == pytest.approx([1.5, 1], abs=0.02)
    net.storage["soc_percent"] = 20.0  # a reading
    assert on(run_schedule(net, forecast([[1, 0]] * 5)[3:])) in ([0.5, 0], [0, 0.5])
    net.storage["soc_percent"] = 100.0
    restore(net)
    assert_same_tables(net, first)


def test_new_forecast_lifts_the_must_off_of_the_last_but_not_a_damaged_line():
    net, calm = feeder([0, 0, 0]), forecast([[0, 0, 0]] * 2)
    run_schedule(net, calm, must_off=pd.DataFrame({1: [True] * 2, 2: [True] * 2})).apply(net, 0)
    apply_sheets(net, lines=pd.DataFrame({"index": [2], "must_off": ["yes"]}))
    assert on(run_schedule(net, calm)) == [1, 1]
    assert on(run_schedule(net, calm, must_off=calm > 0)) == [2, 2]


def test_resume_carries_the_tables_by_period_and_goes_on_with_the_totals():
    net, calm = feeder([0, 0]), forecast([[0, 0]] * 6)
    profile = {("load", "p_mw"): pd.DataFrame({0: [1.0, 2, 3, 4]})}
    off = pd.DataFrame({1: [True, True, True, False]})
    first = run_schedule(net, calm[:4], profiles=profile, must_off=off)
    later = run_schedule(net, calm[2:], resume=first)
    assert on(later) == [3, 5, 5, 5]
    assert (later.customer_hours, later.energy_not_served_mwh, later.operations) == (3, 3, 2)
    assert later.impact.most_hours_off.tolist() == [3]
    for table in (later.patrol, later.outages):
        assert table[["off", "on", "hours"]].to_numpy().tolist() == [
            [calm.index[0], calm.index[3], 3]
        ]
    net.load.loc[0, "p_mw"] = 0.5  # a person has changed it since
    assert on(run_schedule(net, calm[2:], resume=first)) == [0.5, 1.5, 1.5, 1.5]


def test_budget_of_the_event_counts_what_has_been_spent():
    net, windy = feeder([0]), forecast([[1]] * 4)
    first = run_schedule(net, windy[:2], max_event_risk_fraction=1)
    assert on(run_schedule(net, windy[2:], max_event_risk_fraction=0.5, resume=first)) == [0, 0]


def test_single_plan_keeps_a_line_off_for_the_hours_of_the_schedule():
    net = feeder([0, 0])
    run_schedule(net, forecast([[1, 9]] * 3), max_risk=2, min_off_hours=6).apply(net, 2)
    calm = {0: 0, 1: 0}
    assert run_shutoff(net, risk=calm).load_served_mw == 1
    assert run_shutoff(net, min_off_hours=2).load_served_mw == 2


def test_table_that_changes_inside_a_period_counts_with_its_strictest_row():
    net, fine = towns(9, ka=0.05), forecast([[0, 0]] * 4)
    risk = forecast([[9, 0]] * 2, "2h")
    peak = {("load", "p_mw"): pd.DataFrame({0: [1, 3, 1, 1.2]}, fine.index)}
    assert on(run_schedule(net, risk, max_risk=1, profiles=peak)) == [0, 1.2]
    off = pd.DataFrame({1: [False, False, False, True]}, fine.index)
    assert on(run_schedule(net, risk, max_risk=1, must_off=off)) == [1, 0]


@pytest.mark.parametrize(
    "sheet", ["Switch,Closed,Locked\nS3,yes,yes", "Switch,Open,Stuck\nS3,no,x"]
)
def test_switch_that_failed_to_open_is_named_first_and_worked_around(sheet, capsys):
    assert command("run", village([1, 1, 9]), "--max-risk", "2") == 0
    capsys.readouterr()
    summary = cli(f"run out/net.json --switches {text(sheet)} --out noon")
    assert next(iter(summary.items())) == ("should_be_dead", ["Ridge"])
    assert capsys.readouterr().out.startswith("Should be dead Ridge")
    assert moves(pd.read_csv("noon/switching.csv")) == [("open", "switch", 1)]


def test_line_that_is_still_live_is_named_even_if_there_is_no_plan():
    net = village()
    net.load["must_serve"], net.line["must_off"] = [False, True, False], [False, False, True]
    run_shutoff(net)
    apply_sheets(net, switches=text("Switch,Closed,Locked\nS3,yes,yes"))
    with pytest.raises(InfeasibleError, match=r"^Ridge should be dead, and is not\. must_serve"):
        run_shutoff(net)


def test_position_in_a_sheet_is_never_the_normal_one():
    net = towns(0)
    normal = copy.deepcopy(net)
    apply_sheets(net, switches=pd.DataFrame({"index": [0, 3], "closed": ["no", "yes"]}))
    result = run_shutoff(net, risk={0: 0, 1: 9})
    assert sorted(moves(result.switching))[0] == ("close", "switch", 0)
    restore(net)
    assert_same_tables(net, normal)
    with pytest.raises(InputError, match="head it closed"):
        apply_sheets(
            net, switches=pd.DataFrame({"index": [0], "locked": ["x"], "Status": ["open"]})
        )


def test_sheet_at_a_resume_counts_though_it_agrees_with_the_normal_net():
    text(
        "Time,Mill road,Oak hill,Ridge\n2025-08-01 10:00,1,1,9\n2025-08-01 12:00,1,1,9", "early.csv"
    )
    text("Time,Mill road,Oak hill,Ridge\n2025-08-01 11:00,1,1,9", "late.csv")
    assert command("schedule", village(), "--risk", "early.csv", "--max-risk", "2") == 0
    sheet = text("Switch,Closed\nS3,yes")
    assert cli(f"schedule net.json --risk late.csv --resume out --switches {sheet} --out late")[
        "should_be_dead"
    ] == ["Ridge"]
    assert moves(pd.read_csv("late/switching.csv")) == [("open", "switch", 2)]


def test_sheet_that_came_with_a_net_holds_when_that_net_is_given_again_without_it():
    text("Time,Mill road,Oak hill,Ridge\n2025-08-01 10:00,1,1,0\n2025-08-01 12:00,1,1,0", "f.csv")
    text("Time,Mill road,Oak hill,Ridge\n2025-08-01 11:00,1,1,0", "late.csv")
    text("Name,Must off\nRidge,yes", "lines.csv")
    assert command("run", village(), "--lines", "lines.csv", "--max-risk", "99") == 0
    sheet = text("Switch,Closed,Locked\nS3,yes,yes")
    cli(f"schedule out/net.json --risk f.csv --switches {sheet} --out first")
    later = cli("schedule out/net.json --risk late.csv --resume first --out later")
    assert (later["should_be_dead"], moves(pd.read_csv("later/switching.csv"))) == ([], [])


def test_unit_that_is_reported_to_run_alone_leads_its_island():
    net = feeder([9], [0.5], "ab")
    pp.create_gen(net, 1, 0.0, max_p_mw=1, name="diesel")
    run_shutoff(net, max_risk=0)
    net.line["wildfire_risk"] = 0.0
    assert ("stop", "gen", 0) in moves(run_shutoff(net).switching)
    apply_sheets(net, units=text("Unit,Running\ndiesel,yes"))
    apply_sheets(net, switches=text("Index,Closed\n0,no\n1,no"))
    assert run_shutoff(copy.deepcopy(net), risk={0: 9}).switching.empty
    steps = run_shutoff(net).switching
    assert steps.customers_dropped[steps.action == "stop"].tolist() == [1]


def test_what_lies_behind_a_switch_that_sticks_open_is_not_called_normally_dead():
    net = feeder([0, 0], switches="ab")
    apply_sheets(net, switches=text("Index,Closed,Locked\n1,no,yes"))
    result = run_shutoff(net, 0.9)
    assert result.areas.reason.tolist() == ["no safe path"]
    assert result.patrol["index"].tolist() == [1]
    assert not any("normal state" in warning for warning in result.warnings)


def island():
    """A diesel carries bus 1, and a machine stands in the dead area of bus 2."""
    net = feeder([9, 9], [0.5, 0.5], "ab")
    pp.create_gen(net, 1, 0.0, max_p_mw=1, name="diesel")
    pp.create_gen(net, 2, 0.5, grid_forming=False, name="mill")
    run_shutoff(net, max_risk=0)
    return net


@pytest.mark.parametrize(("locked", "served"), [("no", 0.5), ("yes", 0)])
def test_unit_that_has_stopped_is_started_again_unless_it_is_locked(locked, served):
    net = island()
    apply_sheets(net, units=text(f"Unit,Running,Locked\ndiesel,no,{locked}"))
    for _ in range(2):
        assert run_shutoff(net).load_served_mw == served
    restore(net)
    assert net.gen.in_service.all()


@pytest.mark.parametrize(
    ("locked", "step"), [("no", ("stop", "gen", 1)), ("yes", ("open", "switch", 3))]
)
def test_machine_that_still_runs_is_stopped_or_else_parted_from_its_line(locked, step):
    net = island()
    apply_sheets(net, units=text(f"Unit,Running,Locked\nmill,yes,{locked}"))
    result = run_shutoff(net)
    assert (moves(result.switching), result.summary()["should_be_dead"]) == ([step], ["line 1"])
    assert run_shutoff(net).switching.empty


def test_restore_goes_around_a_damaged_line_and_says_what_stays_off():
    net = towns(9, 9)
    net.line["type"], net.line["name"] = ["ol", "cs", "ol", "ol"], list("abcd")
    pp.create_load(net, pp.create_bus(net, 20), 1.0, name="farm", customers=7, must_serve=False)
    pp.create_line_from_parameters(net, 2, 3, 1, 0.4, 0.3, 0, 1, name="e", wildfire_risk=1.0)
    pp.create_switch(net, 2, 4, "l")
    assert command("run", net, "--max-risk", "0") == 0
    crew = Crew(net).follow(pd.read_csv("out/switching.csv"))
    sheets = "--lines l.csv --loads c.csv"
    text("Line,Must off\na,x\ne,x", "l.csv")
    text("Load,Critical\nfarm,x", "c.csv")
    summary = cli(f"restore out/net.json {sheets} --out calm")
    steps = pd.read_csv("calm/switching.csv")
    crew.follow(steps).assert_at(pp.from_json("calm/net.json"))
    assert {1, 2} <= crew.live and crew.live.isdisjoint({("line", 0), ("line", 4)})
    assert (summary["customers_off"], "farm" in summary["stays_off"]) == (7, True)
    assert "load 2 (farm) must be served, and cannot be brought back." in summary["warnings"]
    patrols = " ".join(steps.note.dropna())
    assert "patrol first: c" in patrols and "patrol first: b" not in patrols
    assert pd.read_csv("calm/switching_back.csv").empty
    assert {"report.html", "patrol.csv", "customers.csv"} <= set(summary["written"])


def test_way_back_of_a_plan_stops_short_of_a_must_off_line():
    net = towns(1, 9)
    net.line["must_off"] = [True, False, False, False]
    result = run_shutoff(copy.deepcopy(net), max_risk=0)
    crew = Crew(net).follow(result.switching).follow(result.switching_back)
    assert {1, 2, ("line", 2)} <= crew.live and ("line", 0) not in crew.live


def test_plan_applies_to_a_net_with_new_columns_and_names_but_not_with_new_requirements():
    net = feeder([1, 9])
    result = run_shutoff(net, write_back=False)
    net.line["crew"], net.line["name"] = "north", ["near", "far"]
    result.apply(net)
    assert net.line[["crew", "name", "in_service"]].to_numpy().tolist() == [
        ["north", "near", True],
        ["north", "far", False],
    ]
    net.line["must_off"] = True
    with pytest.raises(InputError, match="Plan again"):
        result.apply(net)
