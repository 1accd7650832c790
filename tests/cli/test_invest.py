"""`pp-shutoff invest`, its papers and its page."""

import json
import os
import signal
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from pages import PHONE
from saved import EAST, NORTH, command, text, village

from pp_shutoff.cli import main
from pp_shutoff.investment import day_plans

pytestmark = pytest.mark.usefixtures("here")
NAME = "=1+1 <script>alert(1)</script>"


def invest(*flags, out="out"):
    net = village()
    net.switch.drop(net.switch.index[net.switch.element == 12], inplace=True)
    days = text("Date,Line,Must off\n2029-10-01,Ridge,yes\n2030-09-14,Ridge,yes\n", "days.csv")
    listed = text(f"Name,Kind,Line,Cost\n{NAME},bury,Ridge,2M\n", "candidates.csv")
    return command("invest", net, f"--risk={days}", f"--candidates={listed}", *flags, out=out)


def test_the_papers_agree_and_the_net_can_be_planned(capsys):
    assert invest("--budget=3M", "--switch-cost=150k", "--hours=10") == 0
    summary = json.loads(Path("out/summary.json").read_text())
    assert sorted(summary["written"]) == sorted(os.listdir("out"))
    assert (summary["customer_hours"], summary["cost"], summary["chosen"]) == (0, 2e6, [NAME])
    assert pd.read_csv("out/investments.csv").name.tolist() == [f"'{NAME}"]
    assert pd.read_csv("out/curve.csv").budget.tolist() == [0, 150e3, 2e6]
    assert (
        pd.read_csv("out/days.csv").customer_hours_before.sum()
        == summary["customer_hours_before"]
        > 0
    )
    (feature,) = json.loads(Path("out/investments.geojson").read_text())["features"]
    assert feature["geometry"]["coordinates"] == [[EAST[2], NORTH], [EAST[3], NORTH]]
    assert feature["properties"]["spared"] == summary["customer_hours_before"]
    assert "100.0% fewer" in capsys.readouterr().out
    assert main(["run", "out/net.json", "--max-risk=2", "--out=plan"]) == 0
    assert pp.from_json("plan/net.json").res_shutoff_load.live.all()
    assert invest("--budget=1", out="plan") == 2
    assert invest("--budget=1") == 0


def test_the_page_fits_a_phone_and_keeps_text_as_text(opened):
    invest("--budget=3M", "--switch-cost=150k")
    page = opened(Path("out/report.html").read_text("utf-8"), **PHONE)
    assert page.locator("td", has_text=NAME).count() == 2
    assert page.locator("#sites polyline.bury").count() == 1
    assert page.locator("#curve .ours circle.checked").count() == 3
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]


def test_ctrl_c_writes_the_best_set(monkeypatch):
    solved, calls = day_plans._solved, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return solved(*arguments)

    monkeypatch.setattr(day_plans, "_solved", interrupted)
    assert invest("--budget=3M") == 130
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["status"], summary["chosen"]) == ("stopped", [NAME])


def test_an_error_names_the_flag(capsys):
    assert invest("--budget=plenty") == 2
    assert "--budget is 'plenty'" in capsys.readouterr().err
    assert not Path("out").exists()
