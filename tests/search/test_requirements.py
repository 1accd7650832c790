"""Budgets, hard requirements, and what a plan says of its impact."""

import copy

import numpy as np
import pandapower as pp
import pytest
from nets import assert_same_tables, feeder, line, star

from pp_shutoff import InfeasibleError, run_shutoff


def served(net):
    return net.load.index[net.load.in_service].tolist()


def test_budget_takes_the_most_load_and_then_the_least_risk(solver):
    net = star([3, 2, 4, 1], [2, 2, 3, 0])
    assert run_shutoff(net, max_risk_fraction=0.3, solver=solver).risk == 2
    assert run_shutoff(net, max_risk_fraction=0.5, solver=solver).objective == pytest.approx(-4 / 7)
    assert served(net) == [0, 1]


def test_floor_takes_the_least_risk_and_then_the_most_load(solver):
    net = star([2, 2, 5], [2, 3, 5])
    assert run_shutoff(net, min_load_fraction=0.2, solver=solver).load_served_mw == 3


def test_budget_a_hair_short_is_kept(solver):
    assert run_shutoff(star([1, 1], [1, 2]), max_risk_fraction=1 - 1e-8, solver=solver).risk == 1


def test_priority_weighs_each_mw():
    net = star([1, 1], [1, 2])
    net.load["priority"] = [3, np.nan]
    result = run_shutoff(net, max_risk_fraction=0.5)
    assert served(net) == [0]
    assert (result.objective, result.load_served_fraction) == pytest.approx((-3 / 5, 1 / 3))


def test_must_serve_and_must_off_override_the_objective(solver):
    net = star([9, 0], [0.1, 5])
    net.load["must_serve"], net.line["must_off"] = [True, False], [False, True]
    run_shutoff(net, solver=solver)
    assert served(net) == [0]


def test_max_operations_picks_the_best_moves(solver):
    net = star([0, 5, 9, 7], [9, 0.1, 0.1, 0.1])
    assert run_shutoff(net, max_operations=2, solver=solver).risk == 5
    assert run_shutoff(net, max_operations=0, solver=solver).switching.empty


def conflict(net, **settings):
    before = copy.deepcopy(net)
    with pytest.raises(InfeasibleError) as caught:
        run_shutoff(net, **settings)
    assert_same_tables(net, before)
    return str(caught.value), set(caught.value.conflict)


def test_conflict_names_only_what_is_needed(solver):
    net = feeder([1, 1, 1, 1])
    for _ in range(2):
        line(net, 0, pp.create_bus(net, 20))
    net.load["must_serve"] = [True, False, True, False]
    net.line["must_off"] = [False, True, False, True, True, True]
    assert conflict(net, solver=solver, max_operations=9, max_risk_fraction=0.9) == (
        "must_serve load 2 can be fed only through must_off line 1.",
        {("load.must_serve", 2), ("line.must_off", 1)},
    )


def test_conflict_over_two_routes_and_within_one_block(solver):
    net = feeder([1], switches="ab")
    line(net, 0, 1, closed=False)
    net.load["must_serve"], net.line["must_off"] = True, True
    assert conflict(net, solver=solver)[0].endswith("only through must_off line 0, 1.")
    net = feeder([1], switches="a")
    net.load["must_serve"], net.line["must_off"] = True, True
    assert conflict(net, solver=solver)[1] == {("load.must_serve", 0), ("line.must_off", 0)}


def test_conflicts_with_arguments_and_limits(solver):
    net = star([1, 1, 1], [1, 1, 1])
    net.load["must_serve"], net.line["must_off"] = [True, False, False], [False, True, True]
    assert ("max_operations", None) in conflict(net, solver=solver, max_operations=1)[1]
    assert conflict(net, solver=solver, max_risk_fraction=0.2)[1] == {
        ("load.must_serve", 0),
        ("max_risk_fraction", None),
    }
    assert (
        "line 1, 2 together with min_load_fraction=0.5"
        in conflict(net, solver=solver, min_load_fraction=0.5)[0]
    )
    net.line["max_i_ka"] = 0.01
    assert (
        "no source reaches it within the limits"
        in conflict(net, solver=solver, strict_limits=True)[0]
    )
    net.bus.loc[1, "in_service"] = False
    assert "out of service" in conflict(net, solver=solver)[0]


def test_impact_by_group_and_the_reason_for_each_dead_block():
    net = star([0, 50, 0, 50], [4, 0.1, 1, 0.1])
    behind, beyond = pp.create_buses(net, 2, 20)
    line(net, 2, behind, switches="a")
    line(net, 0, beyond, switches="a", closed=False, ka=0.01)
    pp.create_loads(net, [behind, beyond], [0.2, 2])
    net.line["must_off"] = net.line.index == 2
    net.load["group"] = ["homes", "homes", "medical", None, "homes", None]
    net.load["customers"] = [100, 10, 1, 2, 20, 3]
    result = run_shutoff(net)
    assert result.blocks.reason.tolist() == [
        "",
        "",
        "own risk",
        "must_off",
        "own risk",
        "no safe path",
        "limit",
    ]
    assert result.impact.loc["homes"].tolist() == pytest.approx([4.3, 0.3, 130, 30])
    assert result.impact.customers_off.to_dict() == {"": 5, "homes": 30, "medical": 1}
    assert result.customers_off == 36
