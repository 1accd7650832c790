"""The planner and its types, with no net in between."""

from dataclasses import replace

import pandas as pd
import pytest
from events import forecast
from nets import star
from plans import reading_of

from pp_shutoff import run_schedule, tradeoff
from pp_shutoff.net import reader
from pp_shutoff.search.planner import Planner
from pp_shutoff.search.settings import Settings
from pp_shutoff.support.clock import Clock


def counting(monkeypatch, owner, name):
    calls, counted = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or counted(*given))
    return calls


def test_one_planner_serves_goals_in_turn_and_orders_the_steps_between():
    reading, planner = reading_of(star([3, 4], [1, 4])), Planner(Settings(), Clock(60))
    first = planner.solve(reading.scenario, replace(reading.goal, max_risk=4))
    second = planner.solve(reading.scenario, replace(reading.goal, max_risk=3, start=first.state))
    assert [(plan.risk, plan.load_served_mw) for plan in (first, second)] == [(4, 4), (3, 1)]
    steps = planner.order(second, first.state, second.state).steps
    assert [step.action for step in steps] == ["open", "close"]


def test_a_curve_orders_only_the_steps_that_are_asked_for(monkeypatch):
    orders = counting(monkeypatch, Planner, "order")
    curve = tradeoff(star([3, 4], [1, 4]))
    assert (len(curve), len(orders)) == (4, 0)
    assert curve.plan[1].switching.action.tolist() == ["open"]
    assert len(orders) == 1


def test_a_schedule_reads_the_wiring_once_and_each_set_of_loads_once(monkeypatch):
    networks, scenarios = (
        counting(monkeypatch, reader, n) for n in ("read_network", "read_scenario")
    )
    risk = forecast([[3, 4], [0, 9], [9, 0]])
    profiles = {("load", "p_mw"): pd.DataFrame([[1, 4], [2, 4], [1, 4]], risk.index)}
    schedule = run_schedule(star([3, 4], [1, 4]), risk, max_risk=4, profiles=profiles)
    assert schedule.periods.load_served_mw.tolist() == pytest.approx([4, 2, 4])
    assert (len(networks), len(scenarios)) == (1, 2)
