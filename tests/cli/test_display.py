"""What the command line shows of a search, and what Ctrl-C leaves behind."""

import json
import re
import signal
from pathlib import Path

import pandapower as pp
import pytest
from events import forecast
from nets import towns
from saved import command

from pp_shutoff import validate_shutoff
from pp_shutoff.mip import Solver

pytestmark = pytest.mark.usefixtures("here")


@pytest.fixture
def ctrl_c(monkeypatch):
    """Press it so many times in the next solve."""
    minimize, presses = Solver.minimize, []

    def pressed(*given):
        try:
            if presses:
                signal.raise_signal(presses.pop())
        finally:
            if presses:
                signal.raise_signal(presses.pop())
        return minimize(*given)

    monkeypatch.setattr(Solver, "minimize", pressed)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda times=1: presses.extend([signal.SIGINT] * times)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_first_plan_is_shown_with_its_load_risk_and_gap(capsys):
    assert command("run", towns(9, 1)) == 0
    assert re.match(r"Planning, \d+ s: load [\d.]+%, risk [\d.]+%, gap ", capsys.readouterr().err)


def test_verbose_logs_a_table_of_bounds(capsys):
    assert command("run", towns(9, 1), "--verbose") == 0
    heading, *rows = (row.split() for row in capsys.readouterr().err.splitlines())
    summary = json.loads(Path("out/summary.json").read_text())
    assert heading[:4] == ["seconds", "objective", "bound", "gap"]
    last = [float(cell) for cell in rows[-1][1:3]]
    assert last == pytest.approx([summary["objective"], summary["bound"]], rel=1e-5)


def test_ctrl_c_writes_the_best_plan_so_far(ctrl_c):
    ctrl_c()
    assert command("run", towns(9, 1)) == 130
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["status"], summary["timed_out"]) == ("stopped", True)
    assert "cut short" in Path("out/report.html").read_text("utf-8")
    assert validate_shutoff(pp.from_json("out/net.json")).empty


def test_ctrl_c_writes_the_best_schedule_so_far(ctrl_c):
    net = towns(9, 1)
    forecast([net.line.wildfire_risk] * 2).set_axis(net.line.index, axis=1).to_csv("risk.csv")
    ctrl_c()
    assert command("schedule", net, "--risk", "risk.csv") == 130
    assert json.loads(Path("out/summary.json").read_text())["status"] == "stopped"


def test_ctrl_c_leaves_an_earlier_plan_alone(ctrl_c):
    assert command("run", towns(9, 1)) == 0
    earlier = {path: path.read_bytes() for path in Path("out").iterdir()}
    ctrl_c()
    assert command("run", towns(9, 1), "--alpha", "0.6") == 130
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == earlier


def test_second_ctrl_c_leaves_at_once(ctrl_c):
    ctrl_c(2)
    assert command("run", towns(9, 1)) == 130
    assert not Path("out").exists()
