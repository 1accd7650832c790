"""The masters of a schedule, and what a schedule says of its search."""

import pickle

import numpy as np
import pandapower as pp
import pytest
from events import assert_followable, forecast, gusty, on, tiny
from nets import buses, line, star

from pp_shutoff import run_schedule
from pp_shutoff.net.runpp.judge import Runpp
from pp_shutoff.schedule import by_period
from pp_shutoff.schedule.look_ahead import look_ahead, spliced
from pp_shutoff.schedule.search import EventSearch
from pp_shutoff.search.loop import Proposal
from pp_shutoff.support import thresholds


def only(monkeypatch, *masters):
    monkeypatch.setattr(EventSearch, "masters", lambda self: [] if self.reached else masters)


def test_look_ahead_begins_a_change_early(monkeypatch):
    """Two lines turn risky at once, and there is one operation an hour."""
    net, risk = star([0, 0, 0], [1, 2, 3]), forecast(3 * [[0, 0, 0]] + 2 * [[9, 9, 0]])
    only(monkeypatch, by_period.periods_in_turn, look_ahead)
    schedule = run_schedule(net, risk, 0.3, max_operations=1)
    assert on(schedule) == [6, 6, 5, 3, 3]
    assert_followable(net, risk, schedule)


@pytest.mark.parametrize(
    "rules",
    [{"max_operations": 1, "min_off_hours": 4}, {"max_off_hours": 0}, {"operation_cost": 0.3}],
    ids=str,
)
@pytest.mark.parametrize("battery", [False, True])
def test_with_no_time_it_is_no_worse_than_changing_nothing(rules, battery):
    net = star([1] * 4, [1] * 4)
    if battery:  # as given it would run empty in the first hour
        pp.create_storage(net, 1, -1.0, 1.0, soc_percent=30, sn_mva=1, grid_forming=True)
    risk = forecast(np.random.default_rng(1).lognormal(0, 1, (6, 4)))
    schedule = run_schedule(net, risk, 0.7, time_limit_s=1e-9, **rules)
    assert schedule.objective <= 0.3 - 0.7 + 1e-9


def test_with_no_time_a_line_that_is_always_risky_goes_off():
    risk = forecast([[1, 9], [2, 8]])
    schedule = run_schedule(star([1, 1], [3, 1]), risk, 0.5, max_operations=1, time_limit_s=1e-9)
    assert on(schedule) == [3, 3]


def test_with_no_time_the_budget_of_the_event_still_serves_load():
    risk = forecast([[1, 9], [2, 8]])
    schedule = run_schedule(
        star([1, 1], [3, 1]), risk, max_event_risk_fraction=0.3, time_limit_s=1e-9
    )
    assert on(schedule) == [3, 3]


def test_progress_stops_a_schedule_with_its_first_plan():
    net, risk, seen = tiny(0), gusty(tiny(0), 10), []
    schedule = run_schedule(
        net, risk, 0.45, max_operations=1, progress=lambda s: not seen.append(s)
    )
    assert (schedule.status, schedule.timed_out) == ("stopped", True)
    assert schedule.history.objective.tolist() == [seen[0].objective] == [schedule.objective]
    assert_followable(net, risk, schedule)


def safer_tie():
    net = buses(3)
    for a, b, closed in ((0, 1, True), (0, 2, True), (2, 1, False)):
        line(net, a, b, closed=closed)
    pp.create_load(net, 1, 1)
    return net, forecast([[9, 0, 1]] * 2)


def test_second_objective_of_a_schedule_is_proven():
    schedule = run_schedule(*safer_tie(), max_risk_fraction=1)
    assert schedule.stages.objective[["load", "risk"]].tolist() == pytest.approx([-1, 0.1])
    assert (schedule.status, schedule.timed_out) == ("optimal", False)


def test_second_objective_of_a_schedule_cut_short_is_not_optimal():
    schedule = run_schedule(*safer_tie(), max_risk_fraction=1, time_limit_s=1e-9)
    assert (schedule.status, schedule.gap, schedule.timed_out) == ("time_limit", 0, True)


def test_the_cap_on_a_first_proof_leaves_later_objectives_their_time(monkeypatch):
    """Serving all the load needs no proof, so only the least risk for it can run out of time."""
    monkeypatch.setattr(thresholds, "FIRST_PROOFS_S_A_PERIOD", 1e-9)
    schedule = run_schedule(net := tiny(0), gusty(net, 0), max_risk_fraction=1)
    assert (schedule.status, schedule.timed_out) == ("optimal", False)


def test_periods_with_other_loads_do_not_share_a_verdict():
    net = star([0], [1])
    net.line["max_i_ka"] = 0.1  # 3.5 MVA
    profiles = {("load", "p_mw"): forecast([[1], [5], [1]])}
    schedule = run_schedule(net, forecast([[0]] * 3), profiles=profiles, strict_limits=True)
    assert on(schedule) == [1, 0, 1]


def test_periods_with_the_same_loads_share_their_flow_as_given(monkeypatch):
    solved, as_given = [], Runpp.as_given

    def counted(judge, scenario, net):
        solved.append(net.load.p_mw.sum())
        return as_given(judge, scenario, net)

    monkeypatch.setattr(Runpp, "as_given", counted)
    run_schedule(
        star([0], [1]),
        forecast([[0], [1], [2]]),
        profiles={("load", "p_mw"): forecast([[1], [5], [1]])},
    )
    assert solved == [1, 5]


def test_two_passes_are_spliced_where_each_is_better(monkeypatch):
    """One pass misses the first gust, and the other the second."""

    def two_passes(search):
        list(by_period.periods_in_turn(search))
        own = [plan.verdict for plan in search.apart]
        passes = ([own[0 if t == missed else t] for t in range(4)] for missed in (1, 3))
        yield Proposal(spliced(search, *(search.event.walk(0, search.before, p) for p in passes)))

    risk = forecast([[0, 0], [9, 0], [0, 0], [0, 9]])
    only(monkeypatch, two_passes)
    assert on(run_schedule(star([0, 0], [1, 2]), risk, 0.3, max_operations=1)) == [3, 2, 3, 1]


def test_a_schedule_can_go_to_another_process():
    schedule = run_schedule(*safer_tie(), max_operations=2)
    copied = pickle.loads(pickle.dumps(schedule))
    assert copied.history.equals(schedule.history)
    assert copied.plans.iloc[0].switching_back.equals(schedule.plans.iloc[0].switching_back)
