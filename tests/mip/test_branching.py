"""The plain branch and cut against enumeration."""

import itertools
import math
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pp_shutoff.mip.branching import Reply, branch_and_cut
from pp_shutoff.mip.diving import Diver
from pp_shutoff.mip.matrices import Program, Rows
from pp_shutoff.mip.presolve import BySubstitution
from pp_shutoff.mip.relaxation import Relaxation
from pp_shutoff.support import thresholds

STATES = np.array(list(itertools.product((0, 1), repeat=13)))


def search(program, cutoff, gap, ask=lambda *_: Reply(), work=math.inf):
    return branch_and_cut(program, cutoff, gap, work, lambda: 600, ask, {})


def knapsack(seed):
    random = np.random.default_rng(seed)
    cost, rows = -random.uniform(1, 2, 13), random.uniform(-1, 3, (8, 13))
    room = rows.sum(axis=1) * random.uniform(0.3, 0.8, 8)
    rules = Rows(sparse.csr_array(rows), np.array([np.full(8, -np.inf), room]))
    whole, first = np.ones(13, dtype=bool), random.random(13) < 0.2
    program = Program(cost, 0, rules, np.tile([[0.0], [1.0]], 13), whole, first)
    return program, cost, rows, room, (STATES @ cost)[(room >= STATES @ rows.T).all(axis=1)].min()


@pytest.mark.parametrize("gap", [0, 0.05])
@pytest.mark.parametrize("seed", range(15))
def test_solution_is_feasible_and_the_bound_true(seed, gap):
    program, cost, rows, room, optimum = knapsack(seed)
    values, bound, finished = search(program, math.inf, gap)
    assert finished
    assert values == pytest.approx(values.round(), abs=1e-6)
    assert (rows @ values <= room + 1e-6).all()
    assert (1 + gap) * (cost @ values) - 1e-6 <= bound <= optimum + 1e-6


def test_nothing_comes_back_that_does_not_beat_the_cutoff():
    program, *_, optimum = knapsack(0)
    assert search(program, optimum - 0.01, 0) == (
        None,
        optimum - 0.01,
        True,
    )


@pytest.mark.parametrize("work", [0, 2e4, 1e5])
def test_bound_stays_true_when_it_gives_up(work):
    program, *_, optimum = knapsack(1)
    _, bound, finished = search(program, math.inf, 0, work=work)
    assert not finished
    assert bound <= optimum


def test_what_it_tells_on_the_way_is_true(monkeypatch):
    monkeypatch.setattr(thresholds, "FIRST_PAUSE", 1)
    solutions = 0
    for seed in range(5):
        (program, _, rows, room, optimum), told = knapsack(seed), []
        search(program, math.inf, 0, lambda *news, told=told: told.append(news) or Reply())
        assert max(bound for bound, *_ in told) <= optimum + 1e-6
        found = [values for _, values, is_whole in told if is_whole]
        assert all((rows @ values <= room + 1e-6).all() for values in found)
        solutions += len(found)
    assert solutions >= 3


@pytest.mark.parametrize("seed", range(5))
def test_bound_stays_true_when_it_is_ended_at_its_first_solution(seed):
    program, *_, optimum = knapsack(seed)
    assert (
        search(program, math.inf, 0, lambda _, x, is_whole: Reply(ends=is_whole)).bound
        <= optimum + 1e-6
    )


def with_precedences(seed):
    """A knapsack in which most items need another, written either way round. Some need each other."""
    random = np.random.default_rng(seed)
    program, cost, rows, room, _ = knapsack(seed)
    cost = cost * random.choice([1, 1, -0.3], 13)
    needed = [item - 1 if random.random() < 0.8 else random.integers(13) for item in range(13)]
    links = (np.eye(13) - np.eye(13)[needed])[random.random(13) < 0.85]
    sign = random.choice([1, -1], len(links))
    sides = np.array([np.where(sign > 0, -np.inf, 0), np.where(sign > 0, 0, np.inf)])
    rules = program.rows + Rows(sparse.csr_array(links * sign[:, None]), sides)
    holds = (room >= STATES @ rows.T).all(axis=1) & (STATES @ links.T <= 0).all(axis=1)
    return replace(program, cost=cost, rows=rules), STATES[holds]


@pytest.mark.parametrize("longest", [3, 60])
def test_ordered_sets_keep_the_optimum(monkeypatch, longest):
    monkeypatch.setattr(thresholds, "LONGEST_SET", longest)
    in_sets = 0
    for seed in range(40):
        program, feasible = with_precedences(seed)
        smaller = BySubstitution(program)
        values, bound, finished = search(smaller.program, math.inf, 0)
        found = smaller.values(values)
        assert finished
        assert np.abs(feasible - found).max(axis=1).min() < 1e-5
        assert [bound, program.cost @ found] == pytest.approx(
            [(feasible @ program.cost).min()] * 2, abs=1e-6
        )
        assert max(smaller.program.set_sizes, default=0) <= longest + 1
        in_sets += sum(smaller.program.set_sizes)
    assert in_sets > 40 * 8


@pytest.mark.parametrize("seed", range(10))
def test_a_lazy_constraint_holds_in_ordered_sets(seed):
    program, feasible = with_precedences(seed)
    smaller = BySubstitution(program)
    at_most_three = smaller.restated(
        Rows(sparse.csr_array(np.ones((1, 13))), np.array([[0.0], [3]]))
    )

    def ask(_, x, is_whole):
        return Reply(rows=at_most_three if is_whole and smaller.values(x).sum() > 3.5 else None)

    optimum = (feasible[feasible.sum(axis=1) <= 3] @ program.cost).min()
    assert search(smaller.program, math.inf, 0, ask).bound == pytest.approx(optimum, abs=1e-6)


def test_pauses_keep_the_optimum_and_never_lower_the_bound(monkeypatch):
    for name, value in {
        "FIRST_PAUSE": 1,
        "BETWEEN_PAUSES": 1,
    }.items():
        monkeypatch.setattr(thresholds, name, value)
    for seed in range(15):
        (program, *_, optimum), told = knapsack(seed), []
        found = search(program, 0, 0, lambda bound, *_, told=told: told.append(bound) or Reply())
        assert (program.cost @ found.values, found.bound) == pytest.approx((optimum, optimum))
        assert (np.diff([*told, optimum]) > -1e-6).all()


def test_the_two_divers_share_the_work_and_repeat_exactly(monkeypatch):
    monkeypatch.setattr(thresholds, "ROUND_WORK", 3e4)
    monkeypatch.setattr(thresholds, "FIRST_PAUSE", 1)
    monkeypatch.setattr(thresholds, "BETWEEN_PAUSES", 1)
    explore, divers = Diver.explore, {}

    def story(seed, slow):
        def delayed(diver, *task):
            time.sleep(0.002 * (divers.setdefault(diver, len(divers) % 2) == slow))
            explore(diver, *task)

        monkeypatch.setattr(Diver, "explore", delayed)
        (program, *_, optimum), told = knapsack(seed), []
        found = search(program, 0, 0, lambda b, x, _: told.append((b, x.tolist())) or Reply())
        assert found.bound == pytest.approx(optimum)
        return told

    for seed in range(4):
        assert story(seed, 0) == story(seed, 1)
    assert sum(diver.nodes > 0 for diver in divers) > 12


@pytest.mark.parametrize("seed", range(10))
def test_an_lp_without_its_idle_parts_has_the_optimum_of_the_whole(monkeypatch, seed):
    monkeypatch.setattr(thresholds, "IDLE_SOLVES", 1)
    (program, cost, rows, room, _), random = knapsack(seed), np.random.default_rng(seed)
    lp = Relaxation(program, lambda: 600)
    lp.solve(program.bounds, None)
    solved = [(program.bounds, lp.basis)]
    for _ in range(25):
        bounds, start = solved[random.integers(len(solved))]
        bounds = np.where(random.random(13) < 0.2, bounds[int(random.random() < 0.3)], bounds)
        whole = linprog(cost, rows, room, bounds=bounds.T)
        assert lp.solve(bounds, start) == pytest.approx(whole.fun if whole.success else math.inf)
        solved += [(bounds, lp.basis)] * whole.success
