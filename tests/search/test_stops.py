"""A unit is stopped before customers are shed."""

import pandapower as pp
import pandas as pd
import pytest
from judged import followed, planned, warning
from nets import feeder, line, towns
from oracle import solved

from pp_shutoff import run_schedule, run_shutoff, validate_shutoff


def add_weak_gens(net, *buses):
    """Each holds the voltage that its bus has as given, and has next to no reactive power."""
    for bus, vm_pu in solved(net).res_bus.vm_pu[list(buses)].items():
        limits = {"max_p_mw": 0.1, "min_q_mvar": -0.05, "max_q_mvar": 0.05}
        pp.create_gen(net, bus, 0.0, vm_pu, controllable=False, **limits)
    return net


def unit_steps(steps):
    return steps[steps.element == "gen"][["action", "index"]].to_numpy().tolist()


@pytest.mark.parametrize("formulation", ["auto", "parent_child"])
def test_gen_that_cannot_hold_its_voltage_on_the_tie_is_stopped(formulation, solver):
    net = add_weak_gens(towns(9, 0, km=12), 1, 2)
    after, result = followed(net, max_risk_fraction=0.1, formulation=formulation, solver=solver)
    assert (result.load_served_mw, result.status) == (2, "optimal")
    assert after.gen.in_service.tolist() == [False, True]
    assert unit_steps(result.switching) == [["stop", 0]]
    assert unit_steps(result.switching_back) == [["set", 0]]
    assert "stops gen 0" in warning(result, "may_stop")


def test_user_forbids_the_stop():
    net = add_weak_gens(towns(9, km=12), 1)
    net.gen["may_stop"] = False
    result = planned(net, max_risk_fraction=0.1)[1]
    assert result.load_served_mw == 0
    assert "gen.may_stop" in warning(result, "could stay on")


def test_many_gens_in_one_island_and_only_those_that_must_stop():
    net = feeder([0] * 6 + [9], [0.3] * 6 + [2.0], km=4)
    line(net, 0, pp.create_bus(net, 20))
    pp.create_load(net, 8, 0.2)
    after, result = planned(add_weak_gens(net, 1, 2, 3, 4, 5, 8), max_risk_fraction=0)
    assert result.load_served_mw == pytest.approx(2)
    assert after.gen.in_service.tolist() == [False] * 5 + [True]


def test_next_plan_starts_from_the_stopped_gen_and_brings_it_back():
    net = add_weak_gens(towns(9, km=12), 1)
    run_shutoff(net, max_risk_fraction=0.1)
    assert run_shutoff(net, max_risk_fraction=0.1, start="present").switching.empty
    result = run_shutoff(net, risk={0: 0, 1: 9}, max_risk=1, start="present")
    assert unit_steps(result.switching) == [["set", 0]]
    assert not any("stop" in text for text in result.warnings)
    assert net.gen.in_service[0]


def test_gen_without_fuel_is_stopped():
    net = feeder([1])
    pp.create_gen(net, 1, 0.4, min_p_mw=0.4, max_p_mw=1.5, fuel_mwh=0.0)
    assert validate_shutoff(net).element.tolist() == ["gen"]
    result = planned(net, 0.9)[1]
    assert (result.load_served_mw, unit_steps(result.switching)) == (1, [["stop", 0]])


@pytest.mark.parametrize("settings", [{}, {"horizon": 2}, {"max_operations": 1}], ids=str)
def test_tank_that_runs_dry_sheds_no_load_that_the_grid_carries(settings):
    net = feeder([1, 9], [1.0, 0.01])
    pp.create_gen(net, 1, 0.4, min_p_mw=0.4, max_p_mw=1.5, fuel_mwh=1.0)
    schedule = run_schedule(net, pd.DataFrame([[1.0, 9.0]] * 4), 0.8, **settings)
    assert schedule.periods.load_served_mw.tolist() == [1] * 4
    assert schedule.energy.min().min() >= -1e-6
    assert ["stop", 0] in unit_steps(schedule.switching)
    for period in range(4):
        schedule.apply(net, period)
        assert validate_shutoff(net).empty
