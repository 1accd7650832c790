"""What OpenDSS shows after the master file, plan.dss and solve is what the plan says."""

import os
import re

import numpy as np
import opendssdirect
import pytest
from random_feeders import random_master
from replay import BASES, CANYON, SOURCE, canyon, islanding, own_run, read, risky, written

from pp_shutoff import SolverError, run_shutoff, validate_shutoff
from pp_shutoff.opendss import judge, plan_dss

pytestmark = pytest.mark.usefixtures("here")

FEEDERS = int(os.environ.get("PP_SHUTOFF_FEEDERS", "8"))
SPUR = (
    SOURCE,
    "new line.sw bus1=s bus2=a switch=y",
    "new line.hot bus1=a bus2=b units=km",
    "new load.x bus1=b kv=12.47 kw=100 pf=1",
)
AT_B = "bus1=b kv=12.47"
FORMING = [
    f"storage.u {AT_B} kwrated=500 kwhrated=900 state=discharging controlmode=gfm",
    f"pvsystem.u {AT_B} kva=500 pmpp=500 controlmode=gfm",
]


def true_plan(master, net, **settings):
    result = run_shutoff(net, **settings)
    for ending in ("solve", "solve mode=snap"):
        run = own_run(master, plan_dss(result), ending)
        assert run.solved
        assert run.live_lines <= set(net.line.name[net.line.in_service])
        assert set(net.load.name[net.load.in_service]) <= run.served
    assert validate_shutoff(net).empty
    disabled = re.findall(r"disable (?:Generator|Storage|Ind\w+|Isource)\.(\w+)", plan_dss(result))
    # An inverter that holds an island already becomes a Vsource, like any root.
    assert set(disabled) <= {
        *result.switching.name[result.switching.action != "set"],
        *net.gen.name,
    }
    return result


def steps(result):
    return (result.switching.action + " " + result.switching.name).tolist()


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("seed", range(FEEDERS))
def test_any_feeder_is_as_planned_in_the_users_own_run(seed):
    """The feeder is the first from this seed that OpenDSS itself solves, as a snapshot too."""
    random, untouched = np.random.default_rng(seed), None
    while not (untouched and untouched.solved):
        text, risks = random_master(random.integers(2**32))
        try:
            solves = own_run(master := written(text), ending="solve mode=snap").solved
            untouched = own_run(master) if solves else None
        except opendssdirect.DSSException:
            untouched = None
    net = risky(read(master)[0], **risks)
    net = islanding(net) if random.random() < 0.5 else net
    result = true_plan(master, net, max_risk_fraction=random.uniform(0, 1))
    if not (steps(result) or "faultstudy" in text):  # whose voltages are those of a test current
        assert untouched.live_lines <= set(net.line.name[net.line.in_service])


@pytest.mark.parametrize("unit", FORMING)
def test_an_island_that_an_inverter_holds_is_live_until_a_step_stops_it(unit):
    master = written(*SPUR, f"new {unit}", "open line.sw 1", BASES)
    assert "hot" in own_run(master).live_lines
    net = risky(read(master)[0], hot=1)
    net.switch["operable"] = False
    calm = true_plan(master, net, max_risk=1)
    assert (steps(calm), calm.risk, calm.load_served_mw) == ([], 1, 0.1)
    assert steps(true_plan(master, net, max_risk=0)) == ["stop u"]


def test_an_inverter_that_could_form_the_grid_follows_the_substation():
    master = written(*SPUR, f"new {FORMING[0]} kw=60", BASES)
    result = true_plan(master, net := risky(read(master)[0]), max_risk=0)
    assert net.storage.p_mw.item() == pytest.approx(-0.06, abs=1e-3)
    assert -own_run(master, plan_dss(result)).dss.Circuit.TotalPower()[0] == pytest.approx(
        40, abs=1
    )


def test_a_source_of_current_in_a_dead_area_gets_its_step():
    master = written(*SPUR, "new isource.u bus1=b amps=4", "open line.sw 1", BASES)
    assert "hot" in own_run(master).live_lines
    assert steps(true_plan(master, risky(read(master)[0], hot=1), max_risk=0)) == ["stop u"]


def test_a_machine_that_gives_a_dead_area_no_voltage_is_left_alone():
    master = written(*SPUR, f"new generator.u {AT_B} kw=20", "open line.sw 1", BASES)
    net = risky(read(master)[0], hot=1)
    assert steps(true_plan(master, net, max_risk=0)) == []
    assert net.sgen.p_mw.item() == 0.02


def test_an_area_behind_a_locked_open_switch_stays_off():
    spur = "new line.out bus1=b.2 bus2=c.2 phases=1 switch=y"
    master = written(*SPUR, spur, "new swtcontrol.k line.sw state=open lock=yes", BASES)
    assert true_plan(master, risky(read(master)[0]), max_risk=0).load_served_mw == 0


def test_a_battery_has_its_steps_in_a_brief_interruption_and_solar_has_none():
    master = canyon("new storage.b bus1=village kv=12.47")
    done = steps(true_plan(master, risky(read(master)[0], canyon=1), max_risk=0))
    assert done.index("stop b") < done.index("set b") < done.index("close highway_tie")
    assert "stop solar" not in done


@pytest.mark.parametrize(
    "device",
    [
        "new recloser.d line.sw\nsolve",
        "new fuse.d line.sw ratedcurrent=65",
        "new relay.d line.sw type=voltage kvbase=12.47 undervoltcurve=uv1547",
        "new swtcontrol.d line.sw normal=closed",
        "new swtcontrol.d line.sw state=open\nclose line.sw 1",
    ],
)
def test_no_device_and_no_mode_closes_what_the_plan_has_opened(device):
    master = written(*SPUR, BASES, device)
    result = true_plan(master, risky(read(master)[0], hot=1), max_risk=0)
    assert steps(result) == ["open sw"]
    for ending in ("solve mode=daily number=3", "reset\nsolve"):
        assert "hot" not in own_run(master, f"{plan_dss(result)}{ending}").live_lines


def test_an_action_that_waits_in_the_queue_never_comes():
    control = "new swtcontrol.d line.sw state=open\nedit swtcontrol.d action=close"
    master = written(*SPUR, BASES, control, "set controlmode=time", "solve")
    assert "hot" in own_run(master, "set hour=1").live_lines
    text = plan_dss(true_plan(master, risky(read(master)[0], hot=1), max_risk=0))
    assert "hot" not in own_run(master, text + "set hour=1").live_lines


def test_a_tie_on_spare_nodes_can_be_closed():
    master = canyon("edit line.highway_tie enabled=yes bus2=pass.11.12.13")
    assert true_plan(master, risky(read(master)[0], canyon=1), max_risk=0).customers_off == 0


def test_regulators_that_the_files_turn_off_stay_off():
    master = canyon("set controlmode=off")
    result = true_plan(master, risky(read(master)[0], canyon=1), max_risk=0)
    dss = own_run(master, plan_dss(result)).dss
    assert [control.TapNumber() for control in dss.RegControls] == [0, 0, 0]
    lowest = min(pu for pu in dss.Circuit.AllBusMagPu() if pu > 0.05)
    assert result.ac.min_vm_pu == pytest.approx(lowest, abs=1e-3)


@pytest.mark.parametrize(
    ("lost", "difference"),
    [("open Line.canyon_in", "bus canyon_foot is live"), ("enable Line.high", "bus pass is dead")],
)
def test_a_plan_that_the_own_run_contradicts_is_not_given_out(monkeypatch, lost, difference):
    whole, net = judge.script_text, risky(read(CANYON)[0], canyon=1)
    monkeypatch.setattr(
        judge, "script_text", lambda *plan: whole(*plan).replace(f"\n{lost}", "\n! ")
    )
    with pytest.raises(SolverError, match=difference):
        run_shutoff(net, max_risk=0)
    assert "shutoff_record" not in net
