"""What a result says of its search is true, and its plan is never worse than an obvious one."""

import copy

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from nets import buses, feeder, line, marginal_feeder, random_net, star
from oracle import BruteForce, assert_safe

from pp_shutoff import SolverError, run_schedule, run_shutoff
from pp_shutoff.net.options import FORMULATIONS
from pp_shutoff.search.one_period import GoalSearch
from pp_shutoff.search.stage import SWITCHING


def safer_tie():
    """One load, fed over risk 9. A tie of risk 1 could feed it instead."""
    net = buses(3)
    line(net, 0, 1, risk=9)
    line(net, 0, 2, risk=0)
    line(net, 2, 1, risk=1, closed=False)
    pp.create_load(net, 1, 1)
    return net


def run_out_before(stage, monkeypatch, time_is_up):
    following = GoalSearch.following

    def late(self):
        if (search := following(self)) and search.best.name == stage:
            time_is_up()
        return search

    monkeypatch.setattr(GoalSearch, "following", late)


def test_each_objective_has_its_value_and_bound():
    result = run_shutoff(safer_tie(), max_risk_fraction=1)
    assert result.stages.index.tolist() == ["load", "risk", "switching"]
    # All the load, a tenth of the risk, and a tie closed with the old line opened at both ends.
    assert result.stages.objective.tolist() == pytest.approx([-1, 0.1, 3])
    assert result.stages.bound.tolist() == pytest.approx([-1, 0.1, 3], abs=1e-3)
    assert (result.status, result.timed_out) == ("optimal", False)


def test_second_objective_cut_short_is_not_optimal(monkeypatch, time_is_up):
    run_out_before("risk", monkeypatch, time_is_up)
    result = run_shutoff(safer_tie(), max_risk_fraction=1)
    assert (result.status, result.timed_out, result.gap) == ("time_limit", True, 0)
    assert result.stages.timed_out[["load", "risk"]].tolist() == [False, True]
    assert result.stages.bound["risk"] <= 0.1 < result.risk_fraction
    assert "gap on risk" in repr(result)
    assert result.summary()["stages"][1]["timed_out"]


def test_tie_break_cut_short_is_told_but_leaves_the_plan_optimal(monkeypatch, time_is_up):
    run_out_before(SWITCHING, monkeypatch, time_is_up)
    result = run_shutoff(safer_tie(), 0.5)
    assert (result.status, result.timed_out) == ("optimal", True)
    assert result.stages.timed_out.tolist() == [False, True]


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("idle_switches", [0, 60])
def test_size_and_formulation_change_neither_plan_nor_status(formulation, idle_switches):
    net = marginal_feeder()
    for _ in range(idle_switches):
        pp.create_switch(net, 0, pp.create_bus(net, 20), "b")
    result = run_shutoff(net, 1, strict_limits=True, formulation=formulation)
    assert result.load_served_fraction == pytest.approx(2 / 3)
    assert result.status == "optimal" or (formulation != "auto" and idle_switches)


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("seed", range(60, 68))
def test_no_bound_lies_above_the_ac_optimum(seed):
    net = random_net(seed)
    result = run_shutoff(net, max_risk_fraction=0.5, write_back=False)
    best = BruteForce(net).best(lambda s: (-round(s.load, 9), s.risk), lambda s: s.risk <= 0.5)
    assert (result.stages.bound[:2] <= np.array([-best.load, best.risk]) + 1e-6).all()
    assert (result.history.bound <= -best.load + 1e-6).all()


@pytest.mark.parametrize("formulation", ["auto", "parent_child"])
@pytest.mark.parametrize(
    ("settings", "load"),
    [
        ({"alpha": 0.5}, 0.75),
        ({"alpha": 0.5, "max_operations": 0}, 1),
        ({"min_load_fraction": 1}, 1),
    ],
)
def test_with_no_time_the_plan_is_the_best_obvious_one(formulation, settings, load):
    before = feeder([1, 9], [3, 1])
    net = copy.deepcopy(before)
    result = run_shutoff(net, formulation=formulation, time_limit_s=1e-9, **settings)
    assert result.load_served_fraction == pytest.approx(load)
    assert_safe(before, net, result)


def test_obvious_plans_are_tried_under_the_users_constraints():
    def keep_line_1(model):
        model.mine = pyo.Constraint(expr=model.line_live[1] == 1)

    result = run_shutoff(star([1, 9, 9], [8, 1, 1]), customize=keep_line_1)
    # The pruned tree drops line 1, so the first plan is the given state.
    assert result.history.load_served_fraction.iloc[[0, -1]].tolist() == pytest.approx([1, 0.9])


def test_with_no_time_and_no_obvious_plan_the_error_says_so():
    net = safer_tie()
    net.line["must_off"], net.load["must_serve"] = [True, False, False], True
    with pytest.raises(SolverError, match="time_limit_s ran out"):
        run_shutoff(net, time_limit_s=1e-9)
    with pytest.raises(SolverError, match="time_limit_s ran out"):
        run_schedule(net, net.line.wildfire_risk.to_frame(0).T, time_limit_s=1e-9)
