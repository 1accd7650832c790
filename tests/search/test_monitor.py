"""Watching a search and stopping it. No test here waits for the clock."""

import copy
import threading

import pytest
from nets import assert_same_tables, oberrhein, random_net
from oracle import assert_safe

from pp_shutoff import InputError, run_shutoff, threshold_rule, tradeoff
from pp_shutoff.mip.highs import HighsRun
from pp_shutoff.support import thresholds


@pytest.mark.parametrize("seed", range(6))
def test_progress_and_history_tell_of_each_better_plan(seed):
    seen = []
    result = run_shutoff(random_net(seed), 0.7, progress=seen.append)
    history = result.history
    assert history.objective.is_monotonic_decreasing
    assert history.bound.round(9).is_monotonic_increasing
    assert history.seconds.is_monotonic_increasing
    assert {state.objective for state in seen} == set(history.objective)
    last = ["objective", "bound", "gap", "load_served_fraction", "risk_fraction"]
    assert history[last].iloc[-1].tolist() == pytest.approx([getattr(result, n) for n in last])


def test_watching_does_not_change_the_plan():
    watched = run_shutoff(oberrhein(), 0.3, progress=lambda state: False)
    assert watched.switching.equals(run_shutoff(oberrhein(), 0.3).switching)


def test_returning_true_ends_the_search_with_that_plan():
    before, seen = oberrhein(), []
    net = copy.deepcopy(before)
    result = run_shutoff(net, min_load_fraction=0.9, progress=lambda state: not seen.append(state))
    assert (result.status, result.timed_out) == ("stopped", True)
    assert [state.objective for state in seen] == [result.objective]
    assert "cut short" in result.warnings[0]
    assert result.switching.checked.all()
    assert_safe(before, net, result)


def test_progress_is_called_each_second_without_news(time_is_up):
    seen = []

    def two_seconds_later(state):
        seen.append(state)
        time_is_up(2)
        return len(seen) == 2

    run_shutoff(oberrhein(), min_load_fraction=0.9, progress=two_seconds_later)
    assert [state.seconds for state in seen] == [0, 2]
    assert seen[0].objective == seen[1].objective


@pytest.mark.parametrize("formulation", ["auto", "parent_child"])
def test_ctrl_c_gets_through_while_the_solver_is_busy(formulation, monkeypatch):
    """The solver here never ends by itself, so the test would fail by waiting for it."""
    is_solving, is_released, runs = threading.Event(), threading.Event(), []

    def stuck(self, *_):
        runs.append(self)
        is_solving.set()
        is_released.wait()

    def ctrl_c(state):
        if is_solving.is_set():
            raise KeyboardInterrupt

    monkeypatch.setattr(HighsRun, "solve", stuck)
    monkeypatch.setattr(thresholds, "PROGRESS_INTERVAL_S", 0)
    net = oberrhein()
    try:
        with pytest.raises(KeyboardInterrupt):
            run_shutoff(net, min_load_fraction=0.9, formulation=formulation, progress=ctrl_c)
    finally:
        is_released.set()
    assert runs[0].left_s() < 0
    assert_same_tables(net, oberrhein())


def test_a_stopped_solver_leaves_no_thread_at_work(monkeypatch):
    monkeypatch.setattr(thresholds, "PROGRESS_INTERVAL_S", 0)
    others = set(threading.enumerate())
    result = run_shutoff(
        oberrhein(),
        min_load_fraction=0.9,
        formulation="parent_child",
        time_limit_s=1e6,
        progress=lambda state: state.step == "full model",
    )
    for thread in set(threading.enumerate()) - others:
        thread.join()  # it would take hours, had it not been told
    assert result.status == "stopped"


def test_studies_pass_progress_on():
    curve, rule = [], []
    points = tradeoff(random_net(0), 3, progress=curve.append)
    threshold_rule(random_net(0), 3, progress=rule.append)
    assert set(points.risk_fraction.round(9)) <= {round(state.risk_fraction, 9) for state in curve}
    assert rule


def test_progress_must_be_a_function():
    with pytest.raises(InputError, match="progress is True"):
        run_shutoff(random_net(0), progress=True)
