"""Planning from the state that the field is in, and the way back from it."""

import copy
import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from crew import Crew
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from nets import assert_same_tables, feeder, towns, with_units
from oracle import assert_safe

from pp_shutoff import (
    InfeasibleError,
    InputError,
    report_html,
    restore,
    run_schedule,
    run_shutoff,
    tradeoff,
    validate_shutoff,
)
from pp_shutoff.cli import main
from pp_shutoff.risk import synthetic_risk


class Day:
    """A net that is planned again and again, and one crew that follows every order."""

    def __init__(self, net, switchable=()):
        self.normal, self.net, self.crew = net, copy.deepcopy(net), Crew(net, switchable)

    def plan(self, *goal, **options):
        self.result = run_shutoff(self.net, *goal, start="present", **options)
        return self.result

    def carry_out(self, *goal, **options):
        steps = self.plan(*goal, **options).switching
        self.crew.follow(steps).assert_at(self.net)
        assert set(self.crew.broken) <= set(steps.step[steps.violation != ""])
        assert validate_shutoff(self.net).empty
        return self.result

    def by_hand(self, switch, closed):
        self.crew.take(
            {"element": "switch", "index": switch, "action": "close" if closed else "open"}
        )
        self.net.switch.loc[switch, "closed"] = closed

    def go_home(self):
        self.crew.follow(self.result.switching_back).assert_at(self.normal)
        restore(self.net)
        assert_same_tables(self.net, self.normal)


def moves(steps):
    return list(zip(steps.action, steps["index"], strict=True))


def test_noon_plan_kills_the_tie_that_the_morning_closed():
    day = Day(towns(9))
    day.carry_out(max_risk_fraction=0.1)
    noon = day.carry_out(risk={0: 9, 1: 50}, max_risk_fraction=0.1)
    assert (noon.risk, noon.operations, moves(noon.switching)) == (0, 1, [("open", 2)])
    day.go_home()


def test_same_risk_needs_no_step():
    day = Day(towns(9, 5))
    day.carry_out()
    again = day.carry_out()
    assert (again.switching.empty, again.operations, again.customers_interrupted) == (True, 0, 0)
    day.go_home()


def test_operations_count_from_the_field_and_totals_from_normal():
    day = Day(towns(9, 5))
    first = day.carry_out(0.7, max_operations=3)
    second = day.carry_out(0.7, max_operations=3)
    assert (first.risk, second.risk) == pytest.approx((5.2, 0.2))
    assert (second.operations, second.risk_fraction) == (3, pytest.approx(0.2 / 14.2))
    assert run_shutoff(day.net, 0.7, max_operations=3, start="normal").risk == pytest.approx(5.2)


def test_overload_of_the_present_state_is_not_held_as_a_limit():
    net = towns(9, ka=0.04)  # 1.4 MW
    day = Day(net)
    day.carry_out(0.8)
    day.net.load["p_mw"] = 2.0
    result = day.plan(0.8)
    assert day.net.line.in_service.tolist() == [True, False]
    assert result.warnings[0].startswith("Before the first step, line 1 carries 145 %")
    assert result.switching.violation.iloc[-1] == ""


def test_every_order_says_where_it_starts():
    net = towns(9)
    assert not run_shutoff(net).warnings
    for start, words in (("normal", "the normal state"), ("present", "the present state")):
        result = run_shutoff(net, start=start, write_back=False)
        assert (result.start, result.summary()["start"], result.warnings) == (start, start, [])
        assert words in str(result)
        assert words in report_html(result)
    unstated = run_shutoff(net)
    assert (unstated.start, len(unstated.switching), unstated.warnings) == ("present", 0, [])


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("done", range(6))
def test_order_left_half_done(done):
    day = Day(towns(9, 5))
    steps = day.plan().switching
    day.crew.follow(steps[:done])
    day.net.switch["closed"] = day.crew.as_net().switch.closed
    assert sorted(moves(day.carry_out().switching)) == sorted(moves(steps[done:]))
    day.go_home()


def test_switch_opened_by_hand_is_no_part_of_the_normal_state():
    day = Day(towns(9, 0))
    day.carry_out()
    day.by_hand(4, False)
    result = day.carry_out()
    assert (result.load_served_fraction, moves(result.switching)) == (1, [("close", 4)])
    assert "switch 4 was moved by hand" in result.warnings[0]
    day.go_home()


def test_loop_closed_by_hand_is_opened_first():
    day = Day(towns(9, 0))
    day.carry_out()
    day.by_hand(6, True)
    day.by_hand(7, True)
    result = day.carry_out(risk={0: 0, 1: 9, 2: 0, 3: 1})
    assert result.switching["index"][0] in (6, 7)
    assert day.crew.loops == []
    day.go_home()


def test_switch_that_sticks_stays_where_it_is():
    day = Day(towns(9))
    day.carry_out()
    day.net.switch["operable"] = day.net.switch.index != 0
    result = day.carry_out(0.3, risk={0: 0, 1: 9})
    assert result.load_served_mw == 0
    assert "switch 0 is not in its normal position, and is not operable" in result.warnings[0]
    assert 0 not in [*result.switching["index"], *result.switching_back["index"]]


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("table", ["gen", "sgen", "storage"])
def test_island_keeps_running_and_is_stopped_before_the_grid_returns(table):
    net = feeder([9, 0, 0], [0.3] * 3, "ab")
    limits = {"min_p_mw": -2, "max_p_mw": 0} if table == "storage" else {"max_p_mw": 2}
    sizes = [0.0, 4] if table == "storage" else [0.0]
    getattr(pp, f"create_{table}")(net, 1, *sizes, grid_forming=True, controllable=True, **limits)
    day = Day(net)
    day.carry_out()
    assert day.carry_out(risk={0: 9, 1: 0, 2: 9}).switching.element.tolist() == ["switch"]
    calm = day.carry_out(risk={0: 0, 1: 0, 2: 0})
    assert calm.load_served_fraction == 1
    day.go_home()
    assert day.crew.loops == []


def islanded():
    """Gen 0 carries bus 1, and gen 1 stands at the dead bus 2."""
    net = feeder([9, 9], [0.5, 0], "ab")
    for bus in (1, 2):
        pp.create_gen(net, bus, 0.0, max_p_mw=1)
    day = Day(net)
    day.plan()
    assert (day.net.gen.slack.tolist(), day.net.gen.in_service.tolist()) == ([True, False],) * 2
    return day


def test_units_of_an_order_not_begun_are_asked_about_and_then_taken_as_stated():
    day = islanded()
    day.net.switch["closed"] = True
    warnings = " ".join(day.plan(write_back=False).warnings)
    assert "gen 1 was to stop" in warnings
    assert "gen 0 was to lead" in warnings
    day.net.gen["slack"], day.net.gen["in_service"] = False, True
    result = day.carry_out()
    assert [text for text in result.warnings if "should be dead" not in text] == []
    assert {("start", 0), ("stop", 1)} <= set(moves(result.switching))
    day.go_home()


def test_island_whose_generator_has_failed_is_dark():
    day = islanded()
    day.net.gen.loc[0, "in_service"] = False
    result = day.plan(0.9)
    assert result.switching.customers_picked_up.sum() == 1
    assert (result.customers_interrupted, result.islands.source.tolist()) == (0, ["ext_grid"])


def test_switchable_lines_are_those_of_the_last_plan():
    net = pn.case33bw()
    net.line["wildfire_risk"] = synthetic_risk(net, 1)
    day = Day(net, net.line.index)
    day.carry_out(0.6, switchable_lines="all", mip_gap=0.05)
    with pytest.raises(InputError, match="not in switchable_lines"):
        day.plan(switchable_lines=[0])
    assert len(day.carry_out(0.6, risk=synthetic_risk(net, 2), mip_gap=0.05).switching)
    day.go_home()


def test_studies_start_from_the_present_too():
    day = Day(towns(9))
    day.carry_out()
    curve = tradeoff(day.net, start="present")
    assert [len(plan.switching) for plan in curve.plan] == [1, 0]
    schedule = run_schedule(day.net, pd.DataFrame([[9, 1], [1, 9]]), start="present")
    assert (schedule.start, schedule.periods.operations.tolist()) == ("present", [0, 4])
    day.crew.follow(schedule.switching).follow(schedule.switching_back).assert_at(day.normal)


@pytest.mark.sweep
@settings(max_examples=4)
@given(st.integers(0, 10_000))
def test_random_days_with_moves_by_hand(seed):
    net, random = with_units(seed, ("CB", "DS", None)), np.random.default_rng(seed)
    day = Day(net)
    assume(day.crew.given)
    for _ in range(2):
        risk = pd.Series(random.lognormal(0, 1.5, len(net.line)))
        try:
            day.carry_out(random.uniform(0.3, 0.8), risk=risk, mip_gap=0.05)
        except InfeasibleError:
            assume(False)
        assert_safe(net, day.net)
        home = copy.deepcopy(day)
        switch = int(random.choice([index for _, index in sorted(day.crew.field.operable)]))
        day.by_hand(switch, not day.net.switch.closed[switch])
    home.go_home()


def cli(line):
    assert main(line.split()) == 0


@pytest.mark.sweep
def test_day_on_the_command_line_ends_with_the_first_net(here, capsys):
    net = towns(9, 1)
    pp.create_gen(net, 2, 0.0, max_p_mw=2)
    pp.to_json(net, "net.json")
    crew, source = Crew(net), "net.json"
    for hour, risks in enumerate([(9, 1, 0, 1), (9, 50, 9, 9), (0, 9, 9, 9)]):
        pd.DataFrame({"line": range(4), "risk": risks}).to_csv("risk.csv", index=False)
        cli(f"run {source} --risk risk.csv --max-risk-fraction 0.1 --out {hour}")
        source = f"{hour}/net.json"
        crew.follow(pd.read_csv(f"{hour}/switching.csv")).assert_at(pp.from_json(source))
        assert json.loads(Path(f"{hour}/summary.json").read_text())["start"] == "present"
    cli(f"restore {source} --out calm")
    crew.follow(pd.read_csv("calm/switching.csv")).assert_at(net)
    assert_same_tables(pp.from_json("calm/net.json"), pp.from_json("net.json"))
    assert "the present state, as the net stands" in capsys.readouterr().out


def test_restore_command_undoes_moves_by_hand_and_needs_no_risk(here):
    day = Day(towns(9, 0))
    day.carry_out()
    day.by_hand(4, False)
    del day.net.line["wildfire_risk"]
    pp.to_json(day.net, "now.json")
    cli("restore now.json --transfer closed --out calm")
    day.crew.follow(pd.read_csv("calm/switching.csv")).assert_at(day.normal)
    assert day.crew.interrupted == set()
    assert pp.from_json("calm/net.json").switch.closed.equals(day.normal.switch.closed)
    cli("restore calm/net.json --out again")
    assert pd.read_csv("again/switching.csv").empty
    assert main(["restore", "calm/net.json", "--out", "calm"]) == 2


def test_restore_command_finishes_once_a_stuck_switch_is_mended(here):
    day = Day(towns(9))
    day.carry_out()
    day.net.switch["operable"] = day.net.switch.index != 3
    pp.to_json(day.net, "now.json")
    cli("restore now.json --out first")
    assert not day.crew.follow(pd.read_csv("first/switching.csv")).loops
    mended = pp.from_json("first/net.json")
    day.crew.assert_at(mended)
    mended.switch["operable"] = True
    pp.to_json(mended, "mended.json")
    cli("restore mended.json --out second")
    day.crew.follow(pd.read_csv("second/switching.csv")).assert_at(day.normal)


def test_net_stored_in_format_1_is_planned_from_its_present_state(here):
    stored = Path(__file__).parents[1] / "stored" / "format_1.json"
    net, normal = pp.from_json(str(stored)), pp.from_json(str(stored))
    net.storage["controllable"] = normal.storage["controllable"] = True
    restore(normal)
    crew = Crew(normal).follow(run_shutoff(normal, write_back=False).switching)
    crew.assert_at(net)
    assert main(["restore", str(stored), "--out", "calm"]) == 0
    copy.deepcopy(crew).follow(pd.read_csv("calm/switching.csv")).assert_at(normal)
    assert run_shutoff(net, start="present", write_back=False).switching.empty
    result = run_shutoff(
        net, risk=normal.line.wildfire_risk[::-1].set_axis(normal.line.index), start="present"
    )
    assert len(result.switching)
    crew.follow(result.switching).assert_at(net)
    crew.follow(result.switching_back).assert_at(normal)
    restore(net)
    assert_same_tables(net, normal)
