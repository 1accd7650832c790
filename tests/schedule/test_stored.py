"""What earlier releases stored is planned again, resumed and restored.

Each planned `hills()` for three hours from 10:00, with the canyon on its battery for the first two.
`period.json` is the second hour under a load of 1.5 MW, with the ridge must_off.
"""

import shutil
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from crew import Crew
from nets import towns
from winds import stations

from pp_shutoff import restore, run_schedule, run_shutoff
from pp_shutoff.cli import main
from pp_shutoff.risk import from_weather

STORED = Path(__file__).parents[1] / "stored"
RELEASES = ("242c00d", "ed0dc48")
pytestmark = pytest.mark.usefixtures("here")


def hills():
    net = towns(9, 5)
    net.line["name"] = ["ridge", "ridge tie", "canyon", "canyon tie"]
    size = {"sn_mva": 2, "min_p_mw": -2, "max_p_mw": 0}
    pp.create_storage(
        net, 2, 0.0, 3.5, soc_percent=100, controllable=True, grid_forming=True, **size
    )
    pp.create_gen(net, 1, 0.1, max_p_mw=0.1, grid_forming=False)
    return net


def windy(start, periods=2):
    return pd.DataFrame(
        9.0, pd.date_range(f"2025-08-01 {start}", periods=periods, freq="h"), range(4)
    )


def period(release):
    return pp.from_json(str(STORED / release / "period.json"))


@pytest.mark.parametrize("release", RELEASES)
def test_net_of_a_period_keeps_its_load_its_must_off_and_its_band(release):
    net = period(release)
    result = run_shutoff(net, risk=dict.fromkeys(range(4), 0.0))
    assert net.line.in_service.tolist()[:3] == [False, True, True]
    assert (result.load_served_mw, result.carried["min_vm_pu"]) == (2.5, 0.95)
    assert any("without its goal" in text for text in result.warnings)
    restore(net)
    assert net.load.p_mw.tolist() == [1, 1] and net.switch.closed.equals(hills().switch.closed)
    assert "must_off" not in net.line and len(net.gen) == 1


def test_machine_that_no_step_had_stopped_is_stopped_and_an_unknown_charge_is_not_spent():
    result = run_shutoff(period("ed0dc48"), max_risk=0)
    assert ("gen", "stop") in zip(result.switching.element, result.switching.action, strict=True)
    assert result.load_served_mw == 0
    assert "storage 0 counts as empty" in str(result)


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("release", RELEASES)
def test_restore_command_goes_around_the_must_off_line_of_a_period(release):
    assert main(["restore", str(STORED / release / "period.json"), "--out", "calm"]) == 0
    assert pp.from_json("calm/net.json").res_shutoff_line.live.tolist()[:3] == [False, True, True]
    Path("sound.csv").write_text("Line,Must off\nridge,no\n")
    assert main(["restore", "calm/net.json", "--lines", "sound.csv", "--out", "home"]) == 0
    assert Crew(hills()).opened == {
        ("switch", n)
        for n, closed in pp.from_json("home/net.json").switch.closed.items()
        if not closed
    }


@pytest.mark.parametrize("net", [hills, lambda: period("ed0dc48")])
def test_state_file_of_format_1_is_resumed_in_the_middle_of_a_period(net):
    later = run_schedule(net(), windy("11:30"), max_risk=0, resume=STORED / "ed0dc48/day")
    # 3.5 MWh less 1.5 hours at 1 MW leave two hours for the canyon. The ridge is off throughout.
    assert later.energy["storage 0"].tolist() == pytest.approx([1, 0], abs=1e-6)
    assert later.customer_hours == pytest.approx(100 * 3.5)
    assert later.patrol.off.min() == pd.Timestamp("2025-08-01 10:00")


def test_must_off_of_format_1_is_found_in_its_patrol_list_and_its_folder_is_ours():
    shutil.copytree(STORED / "ed0dc48/day", "day")
    patrol = pd.read_csv("day/patrol.csv")
    patrol.assign(must_off=patrol["name"] == "ridge").to_csv("day/patrol.csv", index=False)
    later = run_schedule(hills(), 0 * windy("11:00"), resume="day")
    assert not any(plan.planned_net().line.in_service[0] for plan in later.plans)
    pp.to_json(hills(), "net.json")
    assert main(["run", "net.json", "--out", "day"]) == 0
    assert not Path("day/state.json").exists()


@pytest.mark.parametrize("release", RELEASES)
def test_the_weather_lifts_nothing_that_a_stored_net_has_marked(release):
    net = period(release)
    weather = from_weather(net, stations({"a": [10]}), max_gust="45mph", station="a")
    run_shutoff(net, weather=weather, risk=dict.fromkeys(range(4), 0.0))
    assert net.line.in_service.tolist()[:3] == [False, True, True]
