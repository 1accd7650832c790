"""The plain branch and bound against enumeration."""

import itertools
import math

import highspy
import numpy as np
import pytest

from pp_shutoff import thresholds
from pp_shutoff.search.solvers.branching import branch_and_bound

STATES = np.array(list(itertools.product((0, 1), repeat=13)))


def search(highs, cutoff, gap, tell=lambda *_: None):
    return branch_and_bound(highs, cutoff, gap, lambda: 600, tell)


def knapsack(seed):
    random = np.random.default_rng(seed)
    cost, rows = -random.uniform(1, 2, 13), random.uniform(-1, 3, (8, 13))
    room = rows.sum(axis=1) * random.uniform(0.3, 0.8, 8)
    highs = highspy.Highs()
    highs.silent()
    chosen = [highs.addBinary(weight) for weight in cost]
    for weights, most in zip(rows, room, strict=True):
        highs.addConstr(sum(w * x for w, x in zip(weights.tolist(), chosen, strict=True)) <= most)
    return highs, cost, rows, room, (STATES @ cost)[(room >= STATES @ rows.T).all(axis=1)].min()


@pytest.mark.parametrize("gap", [0, 0.05])
@pytest.mark.parametrize("seed", range(15))
def test_solution_is_feasible_and_the_bound_true(seed, gap):
    highs, cost, rows, room, optimum = knapsack(seed)
    values, bound, finished = search(highs, math.inf, gap)
    assert finished
    assert values == pytest.approx(values.round(), abs=1e-6)
    assert (rows @ values <= room + 1e-6).all()
    assert (1 + gap) * (cost @ values) - 1e-6 <= bound <= optimum + 1e-6


def test_nothing_comes_back_that_does_not_beat_the_cutoff():
    highs, *_, optimum = knapsack(0)
    assert search(highs, optimum - 0.01, 0) == (
        None,
        optimum - 0.01,
        True,
    )


@pytest.mark.parametrize("work", [0, 2e4, 1e5])
def test_bound_stays_true_when_it_gives_up(work, monkeypatch):
    monkeypatch.setattr(thresholds, "BRANCHING_WORK", work)
    highs, *_, optimum = knapsack(1)
    _, bound, finished = search(highs, math.inf, 0)
    assert not finished
    assert bound <= optimum


def test_what_it_tells_on_the_way_is_true(monkeypatch):
    monkeypatch.setattr(thresholds, "BRANCHING_REPORTS", math.inf)
    solutions = 0
    for seed in range(5):
        (highs, _, rows, room, optimum), told = knapsack(seed), []
        search(highs, math.inf, 0, lambda *news, told=told: told.append(news))
        assert max(bound for bound, _ in told) <= optimum + 1e-6
        found = [values for _, values in told if values is not None]
        assert all((rows @ values <= room + 1e-6).all() for values in found)
        solutions += len(found)
    assert solutions >= 3
