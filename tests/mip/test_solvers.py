"""What HiGHS tells during a solve is true of the whole model."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint, milp

from pp_shutoff.mip import Answer, Job, News, Solver, dot
from pp_shutoff.support.clock import Clock


@pytest.mark.parametrize("to_beat", [None, 0.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_poor_partial_start_leads_to_no_false_bound(seed, to_beat, monkeypatch):
    monkeypatch.setattr("pp_shutoff.support.thresholds.BRANCHING_WORK", 1e5)
    monkeypatch.setattr("pp_shutoff.support.thresholds.FIRST_PAUSE", 1)
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    cost, rows = -random.uniform(1, 2, 24), random.uniform(0, 3, (4, 24))
    room = rows.sum(axis=1) / 4
    optimum = milp(cost, integrality=1, bounds=(0, 1), constraints=LinearConstraint(rows, ub=room))
    model.x = pyo.Var(range(24), within=pyo.Binary)
    model.room = pyo.Constraint(range(4), rule=lambda m, n: dot(rows[n], m.x.values()) <= room[n])
    total, bounds, values = dot(cost, model.x.values()), [], []

    def listen(bound, news):
        bounds.append(bound)
        values.extend([pyo.value(total)] if news in (News.SOLUTION, News.CANDIDATE) else [])
        return Answer()

    start = [(model.x[n], 0.0) for n in np.argsort(cost)[:10].tolist()]
    job = Job(model, total, 36, 0, start, to_beat=to_beat)
    outcome = Solver("highs", None, Clock(600)).minimize(job, listen)
    assert max(bounds) <= outcome.bound + 1e-9
    assert (outcome.bound, pyo.value(total)) == pytest.approx([optimum.fun] * 2, rel=2e-4)
    assert min(values) == pytest.approx(optimum.fun, rel=2e-4)


@pytest.mark.parametrize("work", [3e4, 1e9])
@pytest.mark.parametrize("seed", range(6))
def test_lazy_constraints_give_the_optimum_of_the_whole_model(seed, work, monkeypatch):
    """Each pair of variables has a sum that presolve takes out, and the lazy rows speak of the sums."""
    monkeypatch.setattr("pp_shutoff.support.thresholds.BRANCHING_WORK", work)
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    cost, rows = -random.uniform(1, 2, 16), random.uniform(0, 3, (4, 8))
    room, pairs = rows.sum(axis=1) / 2, np.kron(np.eye(8), [1, 1])
    rules = LinearConstraint(rows @ pairs, ub=room), LinearConstraint(pairs, ub=1)
    optimum = milp(cost, integrality=1, bounds=(0, 1), constraints=rules).fun
    model.x, model.pair = (
        pyo.Var(range(16), within=pyo.Binary),
        pyo.Var(range(8), within=pyo.Binary),
    )
    model.sums = pyo.Constraint(
        range(8), rule=lambda m, n: m.pair[n] == m.x[2 * n] + m.x[2 * n + 1]
    )
    model.room, total = pyo.ConstraintList(), dot(cost, model.x.values())

    def broken():
        taken = rows @ [variable.value for variable in model.pair.values()]
        return [
            model.room.add(dot(rows[n], model.pair.values()) <= room[n])
            for n in np.flatnonzero(taken > room + 1e-6)[:1]
        ]

    def listen(bound, news):
        assert bound <= optimum + 1e-6
        return Answer(constraints=broken() if news is News.CANDIDATE else ())

    job, solver = (
        Job(model, total, 24, 0, to_beat=0.0, is_lazy=True),
        Solver("highs", None, Clock(600)),
    )
    solver.minimize(job, listen)
    while broken():
        assert work < 1e9  # only HiGHS's own search takes none
        solver.minimize(job, listen)
    assert len(model.room)
    assert pyo.value(total) == pytest.approx(optimum)


def test_a_solve_ends_with_the_fraction_that_it_is_told_to_end_at(monkeypatch):
    """Its outcome must not depend on how far the other thread has got."""
    monkeypatch.setattr("pp_shutoff.support.thresholds.FIRST_PAUSE", 0)
    random, model, told = np.random.default_rng(0), pyo.ConcreteModel(), []
    cost, rows = -random.uniform(1, 2, 30), random.uniform(0, 3, (5, 30))
    model.x = pyo.Var(range(30), within=pyo.Binary)
    model.room = pyo.Constraint(range(5), rule=lambda m, n: dot(rows[n], m.x.values()) <= 20)

    def listen(bound, news):
        told.append((bound, news))
        return Answer(ends=news is News.FRACTION)

    job = Job(model, dot(cost, model.x.values()), 45, 0, to_beat=0.0)
    outcome = Solver("highs", None, Clock(600)).minimize(job, listen)
    optimum = milp(
        cost, integrality=1, bounds=(0, 1), constraints=LinearConstraint(rows, ub=20)
    ).fun
    assert told[-1] == (outcome.bound, News.FRACTION)
    assert outcome.bound < optimum
    assert not outcome.timed_out
