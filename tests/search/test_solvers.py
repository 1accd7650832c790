"""What HiGHS tells during a solve is true of the whole model."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint, milp

from pp_shutoff.clock import Clock
from pp_shutoff.model.algebra import dot
from pp_shutoff.options import Options
from pp_shutoff.search.solvers import Job, Solver


@pytest.mark.parametrize("to_beat", [None, 0.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_poor_partial_start_leads_to_no_false_bound(seed, to_beat, monkeypatch):
    monkeypatch.setattr("pp_shutoff.thresholds.BRANCHING_WORK", 1e5)
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    cost, rows = -random.uniform(1, 2, 24), random.uniform(0, 3, (4, 24))
    room = rows.sum(axis=1) / 4
    optimum = milp(cost, integrality=1, bounds=(0, 1), constraints=LinearConstraint(rows, ub=room))
    model.x = pyo.Var(range(24), within=pyo.Binary)
    model.room = pyo.Constraint(range(4), rule=lambda m, n: dot(rows[n], m.x.values()) <= room[n])
    total, bounds, values = dot(cost, model.x.values()), [], []

    def listen(bound, solved):
        bounds.append(bound)
        values.extend([pyo.value(total)] if solved else [])

    start = [(model.x[n], 0.0) for n in np.argsort(cost)[:10].tolist()]
    job = Job(model, total, 36, 0, start, to_beat=to_beat)
    outcome = Solver(Options(), Clock(600)).minimize(job, listen)
    assert max(bounds) <= outcome.bound + 1e-9
    assert (outcome.bound, pyo.value(total)) == pytest.approx([optimum.fun] * 2, rel=2e-4)
    assert min(values) == pytest.approx(optimum.fun, rel=2e-4)
