"""Whole events on random nets, by the command line, with a crew that knows only the papers.

PP_SHUTOFF_EVENTS sets their number.
"""

import json
import os
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from crew import Crew
from nets import random_net, with_units
from oracle import solved

from pp_shutoff.cli import main

GOALS = ("--alpha 0.6", "--max-risk 6", "--max-risk-fraction 0.4", "--alpha 0.9 --transfer closed")


class Event:
    """The truth of the field, and what the control room has in hand."""

    def __init__(self, seed):
        self.random, kinds = np.random.default_rng([seed, 27]), ("CB", "DS", None)
        net = with_units(3 * seed, kinds) if seed % 2 else random_net(seed, kinds)
        net = net if solved(net) else random_net(seed, kinds)
        net.storage["soc_percent"] = 70.0
        if seed % 3 == 0:
            pp.create_storage(net, 2, -0.1, 1)
        for name in ("line", "switch", "gen", "sgen", "storage"):
            net[name]["name"] = [f"{name}-{index}" for index in net[name].index]
        pp.to_json(net, "net.json")
        self.net, self.crew, self.now = net, Crew(net), pd.Timestamp("2025-08-01 06:00")
        self.damaged, self.windy, self.stuck = set(), set(), set()
        self.in_hand, self.resumable, self.number = "net.json", None, 0
        self.news = {"lines": {}, "switches": {}, "units": {}}

    def command(self, text):
        """With the news of the field as sheets. Each is given once."""
        self.number += 1
        for kind, rows in self.news.items():
            if rows:
                sheet = pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
                sheet.to_csv(f"{kind}{self.number}.csv")
                text += f" --{kind} {kind}{self.number}.csv"
                rows.clear()
        assert main(f"{text} --out {self.number}".split()) == 0
        return Path(str(self.number))

    def goal(self):
        is_given = not self.number or self.random.random() < 0.25
        return f"{self.random.choice(GOALS) if is_given else ''} --mip-gap 0.05 --time-limit 20"

    def risk(self, periods):
        return self.random.lognormal(0, 1.3, (periods, len(self.net.line))).round(2)

    def run(self):
        pd.DataFrame({"name": self.net.line.name, "risk": self.risk(1)[0]}).to_csv(
            "r.csv", index=False
        )
        risk = "--risk r.csv" * (self.random.random() < 0.7)
        out = self.command(f"run {self.in_hand} {risk} {self.goal()}")
        self.in_hand, self.resumable = out / "net.json", None
        if self.follow(pd.read_csv(out / "switching.csv"), may_fail=True):
            self.assert_at(self.in_hand)
            self.try_way_back(out)

    def schedule(self):
        times, lines = pd.date_range(self.now, periods=3, freq="2h"), self.net.line
        index = pd.MultiIndex.from_product([times, lines.name], names=["time", "line"])
        table = pd.DataFrame({"risk": self.risk(3).ravel()}, index)
        net, resume = self.in_hand, ""
        if self.resumable and self.random.random() < 0.8:
            folder, given, _ = self.resumable
            net = self.random.choice([str(given), "net.json", str(self.in_hand)])
            resume = f"--resume {folder}"
        off = [self.windy_at(time, bool(resume)) for time in times]
        if self.random.random() < 0.4:
            marks = self.random.random((3, len(lines))) < 0.12
            table["Must off"], off = marks.ravel(), [set(lines.index[row]) for row in marks]
        table.to_csv("f.csv")
        out = self.command(f"schedule {net} --risk f.csv {resume} {self.goal()} --write-net all")
        steps = pd.read_csv(out / "switching.csv", parse_dates=["period"])
        self.resumable = out, net, dict(zip(times, off, strict=True))
        last = int(self.random.integers(3))
        for t in range(last + 1):
            self.windy, self.in_hand = off[t], out / f"net_{times[t]:%Y-%m-%d_%H%M}.json"
            if self.follow(steps[steps.period == times[t]], may_fail=t == last):
                self.assert_at(self.in_hand)
        self.now = times[last] + pd.Timedelta(minutes=int(self.random.choice([20, 75, 120])))

    def windy_at(self, time, is_resumed):
        """What is must_off by the last forecast in a period of two hours. Its last row holds on."""
        if not is_resumed:
            return self.windy
        rows = self.resumable[2]
        first, end = max(t for t in rows if t <= time), time + pd.Timedelta(hours=2)
        return set().union(*(lines for t, lines in rows.items() if first <= t < end))

    def mishap(self):
        line, switch = (int(self.random.choice(self.net[n].index)) for n in ("line", "switch"))
        if self.random.random() < 0.5:
            self.damaged.add(line)
            self.news["lines"][f"line-{line}"] = {"Must off": "yes"}
        elif self.damaged and self.random.random() < 0.4:
            self.windy = self.windy - {mended := self.damaged.pop()}
            self.news["lines"][f"line-{mended}"] = {"Must off": "no"}
        if self.random.random() < 0.3:
            self.stuck.add(switch)
            self.news["switches"].setdefault(f"switch-{switch}", {})["Locked"] = "yes"

    def follow(self, steps, may_fail=False):
        """False if a switch fails. The crew then stops, and reports how all the rest stands."""
        steps = steps.to_dict("records")
        switching = [n for n, step in enumerate(steps) if step["element"] == "switch"]
        fails = may_fail and switching and self.random.random() < 0.3
        done = int(self.random.choice(switching)) if fails else len(steps)
        if any(step["element"] == "ext_grid" for step in steps[done:]):
            done = len(steps)
        self.take(self.crew, steps[:done])
        for step in steps[done:]:
            name, index = step["element"], step["index"]
            if name == "switch":
                state = {"Closed": (name, index) not in self.crew.opened}
                self.news["switches"][step["name"]] = state
            else:
                unit = self.crew.net[name].loc[index]
                runs = unit.in_service and unit.bus in self.crew.live
                self.news["units"][step["name"]] = {"Running": runs}
        if done < len(steps):
            self.stuck.add(steps[done]["index"])
            self.news["switches"][steps[done]["name"]]["Locked"] = "yes"
        return done == len(steps)

    def take(self, crew, steps):
        for step in steps:
            assert step["checked"]
            assert step["element"] != "switch" or step["index"] not in self.stuck
            before = crew.live
            crew.take(step)
            assert not self.barred & (crew.live - before), f"{step} closes onto a must_off line"

    def try_way_back(self, out):
        crew = Crew(self.net)
        crew.opened, crew.roots = set(self.crew.opened), set(self.crew.roots)
        self.take(crew, pd.read_csv(out / "switching_back.csv").to_dict("records"))

    @property
    def barred(self):
        return {("line", line) for line in self.damaged | self.windy}

    def assert_at(self, path):
        net, live = pp.from_json(str(path)), self.crew.live
        assert self.crew.opened == {("switch", n) for n in net.switch.index[~net.switch.closed]}
        assert not self.barred & live
        if "shutoff_record" in net:
            assert set(net.line.index[net.line.in_service]) == {
                n for n in net.line.index if ("line", n) in live
            }
            assert set(net.bus.index[net.bus.in_service]) == live & set(net.bus.index)


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(int(os.environ.get("PP_SHUTOFF_EVENTS", 2))))
def test_crew_never_closes_onto_a_must_off_line_and_ends_where_the_last_paper_says(seed, here):
    event = Event(seed)
    for _ in range(3):
        (
            event.run
            if event.random.random() < (0.2 if event.resumable else 0.45)
            else event.schedule
        )()
        event.mishap()
    out = event.command(f"restore {event.in_hand}")
    event.follow(pd.read_csv(out / "switching.csv"))
    event.assert_at(out / "net.json")
    customers = event.net.load.customers[~event.net.load.bus.isin(event.crew.live)].sum()
    assert json.loads((out / "summary.json").read_text())["customers_off"] == customers
    if not (event.barred or event.stuck):
        assert event.crew.live == Crew(event.net).live
