"""A running event from files: `schedule --resume`, and the net of a period."""

import json
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from crew import Crew
from events import battery_village, forecast, on
from nets import assert_same_tables, star, towns

from pp_shutoff import InputError, run_schedule
from pp_shutoff.cli import main

pytestmark = pytest.mark.usefixtures("here")


def schedule(net, risk, out, flags="", code=0):
    """`net` is a net, or the name of its file."""
    if not isinstance(net, str):
        pp.to_json(net, "net.json")
    risk.to_csv("risk.csv", index_label="time")
    source = net if isinstance(net, str) else "net.json"
    assert main(f"schedule {source} --risk risk.csv --out {out} {flags}".split()) == code
    return None if code else pd.read_csv(f"{out}/periods.csv")


def steps(out, periods=None):
    table = pd.read_csv(f"{out}/switching.csv")
    return table if periods is None else table[pd.to_datetime(table.period).isin(periods)]


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("zone", [None, "America/Los_Angeles"])
def test_steps_go_on_from_where_the_crew_stands(zone):
    net = towns(9)
    morning = forecast([[0, 9], [9, 0], [0, 9], [0, 9]]).tz_localize(zone)
    noon = forecast([[9, 9]] * 4).tz_localize(zone)[2:]
    schedule(net, morning, "morning")
    schedule(net, noon, "noon", "--resume morning --max-risk-fraction 0.1")
    crew = Crew(net).follow(steps("morning", morning.index[:2])).follow(steps("noon"))
    assert crew.live == {0}
    crew.follow(pd.read_csv("noon/switching_back.csv")).assert_at(net)
    assert json.loads(Path("noon/summary.json").read_text())["start"] == "resumed"


def test_hours_off_carry_over_through_two_resumes():
    net, calm = star([0, 0], [5, 0.1]), forecast([[0, 0]] * 6)
    schedule(net, forecast([[0, 1]] * 2), "first", "--min-off-hours 4")
    second = schedule(net, calm[1:3], "second", "--min-off-hours 4 --resume first")
    third = schedule(net, calm[3:], "third", "--min-off-hours 4 --resume second")
    assert [*second.load_served_mw, *third.load_served_mw] == [5, 5, 5, 5.1, 5.1]


def test_cap_on_hours_off_counts_the_hours_before():
    net, windy = star([0, 0], [5, 0.1]), forecast([[0, 1]] * 4)
    schedule(net, windy[:2], "first")
    assert sorted(on(run_schedule(net, windy[2:], max_off_hours=3, resume="first"))) == [5, 5.1]


def test_battery_goes_on_with_what_is_left_in_it():
    net = battery_village(max_e_mwh=3.5, min_e_mwh=0, soc_percent=100)
    windy = forecast([[1, 0]] * 3)
    assert schedule(net, windy[:2], "first", "--alpha 0.4").load_served_mw.tolist() == [1, 1]
    later = run_schedule(net, windy[2:], 0.4, resume="first")
    assert later.energy["storage 0"].tolist() == pytest.approx([0.5], abs=0.02)  # less the losses


def test_net_of_a_period_can_be_planned_again_and_restored():
    net, risk = towns(9), forecast([[0, 9], [9, 0], [0, 9]])
    schedule(net, risk, "day", "--write-net 2025-08-01T01:00 --write-net -1")
    assert sorted(path.name for path in Path("day").glob("net*")) == [
        "net_2025-08-01_0100.json",
        "net_2025-08-01_0200.json",
    ]
    crew, name = Crew(net).follow(steps("day", risk.index[:2])), "day/net_2025-08-01_0100.json"
    crew.assert_at(pp.from_json(name))
    assert main(["run", name, "--out", "same"]) == 0
    assert steps("same").empty
    assert main(["restore", name, "--out", "calm"]) == 0
    crew.follow(steps("calm")).assert_at(net)
    assert_same_tables(pp.from_json("calm/net.json"), pp.from_json("net.json"))
    schedule(net, risk, "day", "--write-net 2026-01-01", code=2)


def test_net_that_disagrees_with_the_schedule_is_believed():
    risk = forecast([[9, 0]] * 4)
    schedule(towns(9), risk[:2], "first", "--write-net all")
    now = pp.from_json("first/net_2025-08-01_0100.json")
    now.switch.loc[3, "closed"] = False
    believed = run_schedule(now, risk[2:], resume="first")
    assert believed.switching[["action", "index"]].to_numpy().tolist() == [["close", 3]]
    assert any("switch 3 stands otherwise" in warning for warning in believed.warnings)


def edited(**values):
    return lambda text: json.dumps(json.loads(text) | values)


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:100], "is damaged"),
        (lambda _: "[]", "is damaged"),
        (edited(periods=[]), "is damaged"),
        (edited(memory={"spells": 0}), "is damaged"),
        (edited(version=3), "Upgrade"),
        (edited(wiring="0"), "other lines or switches"),
    ],
)
def test_damaged_state_is_refused(damage, message):
    net, risk, path = star([1], [1]), forecast([[1]] * 4), Path("first/state.json")
    schedule(net, risk[:2], "first")
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=message):
        run_schedule(net, risk[2:], resume="first")


def test_wrong_folder_net_or_time_is_refused_and_nothing_is_lost(capsys):
    net, risk = towns(9), forecast([[9, 0]] * 6)
    schedule(net, risk[:2], "first")
    state = Path("first/state.json").read_bytes()
    for other, later, out, source, message in [
        (net, risk[2:], "next", "nowhere", "holds no state.json"),
        (net, risk[2:].tz_localize("UTC"), "next", "first", "both with a time zone"),
        (star([0, 0], [1, 1]), risk[2:], "next", "first", "other lines or switches"),
        (net, risk[2:], "first", "first", "first"),
    ]:
        schedule(other, later, out, f"--resume {source}", code=2)
        assert message in capsys.readouterr().err
    assert Path("first/state.json").read_bytes() == state
