"""A budget in the risk's own units, and calm periods under any goal."""

import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from nets import feeder, random_net
from oracle import BruteForce, assert_safe
from saved import command

from pp_shutoff import InfeasibleError, InputError, run_schedule, run_shutoff

WEEK = pd.DataFrame([[0.001, 0.1], [1, 100], [0, 0]])


@pytest.mark.parametrize("seed", range(100, 106))
def test_max_risk_serves_the_most_load_that_enumeration_finds(seed):
    net = random_net(seed)
    net.line["wildfire_risk"] *= 10.0 ** (3 * (seed % 3) - 3)
    share, after = np.random.default_rng(seed).uniform(0.1, 0.7), copy.deepcopy(net)
    result = run_shutoff(after, max_risk=share * net.line.wildfire_risk.sum())
    assert_safe(net, after, result)
    best = BruteForce(net).best(lambda s: (-round(s.load, 9), s.risk), lambda s: s.risk <= share)
    found = result.load_served_fraction, result.risk_fraction
    assert found == pytest.approx((best.load, best.risk))


@pytest.mark.parametrize(
    ("risks", "most", "served"),
    [
        ([1, 100], 5, 1),
        ([0.001, 0.1], 5, 2),
        ([0, 0], 0, 2),
        ([0, 1e-9], 0, 1),
        ([0.1, 0.2], 0.3, 2),
    ],
)
def test_same_budget_spares_a_calm_day(risks, most, served):
    assert run_shutoff(feeder(risks), max_risk=most).load_served_mw == served


def test_budget_holds_in_each_period():
    net = feeder([0, 0], [0.9, 0.1])
    for settings in ({}, {"operation_cost": 0.001}, {"horizon": 2, "min_off_hours": 1}):
        schedule = run_schedule(net, WEEK, max_risk=5, **settings)
        assert schedule.periods.customers_off.tolist() == [0, 1, 0]
        assert schedule.warnings == []
    schedule = run_schedule(net, WEEK, max_risk=pd.Series([0, 200, 0]))
    assert schedule.periods.customers_off.tolist() == [2, 0, 0]


@pytest.mark.parametrize("goal", [{}, {"max_risk_fraction": 0.5}, {"min_load_fraction": 0.8}])
def test_calm_period_sheds_nobody(goal):
    net = feeder([0, 0], [0.9, 0.1])
    schedule = run_schedule(net, WEEK, **goal)
    assert (schedule.periods.customers_off.tolist(), schedule.warnings) == ([0, 1, 0], [])
    assert run_schedule(net, WEEK, normalize=True, **goal).periods.customers_off[0] == 1


@pytest.mark.parametrize("goal", [{}, {"max_risk_fraction": 0.5}])
def test_storm_that_has_passed_still_sets_the_scale(goal):
    net, night = feeder([0, 0], [0.9, 0.1]), WEEK.iloc[[0]].set_axis([2])
    storm = run_schedule(net, WEEK[:2], **goal)
    assert run_schedule(net, night, resume=storm).periods.customers_off.tolist() == [0]
    storm.apply(net, 0)
    assert run_shutoff(net).switching.empty


def test_faults_are_named():
    for settings in ({"max_risk": -1}, {"max_risk": np.nan}, {"max_risk": 1, "alpha": 0.5}):
        with pytest.raises(InputError, match="max_risk"):
            run_shutoff(feeder([1]), **settings)
    net = feeder([2])
    net.load["must_serve"] = True
    with pytest.raises(InfeasibleError, match=r"max_risk\b"):
        run_shutoff(net, max_risk=1)


def test_command_line(here):
    assert command("run", feeder([3, 4]), "--max-risk", "5") == 0
    assert json.loads(Path("out/summary.json").read_text())["risk"] == 3
