"""What a plan means, on nets small enough to work out by hand."""

import copy
import logging

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from nets import assert_same_tables, buses, feeder, line, oberrhein
from oracle import assert_safe

from pp_shutoff import load_blocks, run_shutoff, validate_shutoff


def plan(net, alpha=0.6, **settings):
    before = copy.deepcopy(net)
    result = run_shutoff(net, alpha, **settings)
    switchable = before.line.index if settings.get("switchable_lines") else ()
    assert_safe(before, net, result, switchable, strict=settings.get("strict_limits", False))
    assert validate_shutoff(net).empty
    return result


def steps(result):
    return list(result.switching[["action", "element", "index"]].itertuples(index=False, name=None))


def village(load_mw=0.3):
    """A risky line to bus 1, then a 150 degree transformer to bus 2, which has the load."""
    net = buses(2)
    line(net, 0, 1, risk=10)
    low = pp.create_bus(net, 0.4)
    pp.create_transformer(net, 1, low, "0.63 MVA 20/0.4 kV")
    assert net.trafo.shift_degree[0] == 150
    pp.create_load(net, low, load_mw)
    return net


def test_objective_is_the_papers_with_and_without_normalizing(solver):
    shares = plan(feeder([1, 9], [3, 1]), 0.5, solver=solver)
    assert shares.objective == pytest.approx(0.5 * 0.1 - 0.5 * 0.75)
    assert (shares.status, shares.gap, steps(shares)) == ("optimal", 0, [("open", "switch", 1)])
    raw = plan(feeder([1, 9], [3, 1]), 0.95, normalize=False, solver=solver)
    assert raw.objective == pytest.approx(0.05 * 10 - 0.95 * 4)


@pytest.mark.parametrize("bus", [1, 2])
def test_generator_carries_an_island_behind_a_150_degree_transformer(bus):
    net = village()
    pp.create_gen(net, bus, 0.0, max_p_mw=0.5)
    result = plan(net)
    pp.runpp(net, numba=False)
    assert (result.risk, result.load_served_mw) == (0, 0.3)
    assert net.gen.slack[0]
    assert 0.3 <= net.res_gen.p_mw[0] < 0.31
    assert steps(result) == [("open", "switch", 1), ("start", "gen", 0), ("open", "switch", 0)]


def test_generator_too_small_for_load_plus_losses_carries_no_island():
    net = village()
    pp.create_gen(
        net, 1, 0.0, max_p_mw=0.3 + net.trafo.pfe_kw[0] / 1000 + 1e-4
    )  # not the copper losses
    assert run_shutoff(net, 0.4, ac_check=False, write_back=False).load_served_mw == 0.3
    result = plan(net, 0.4)
    assert (result.load_served_mw, result.status) == (0, "optimal")


@pytest.mark.parametrize("size", [{"sn_mva": 0.5}, {"min_p_mw": -0.5, "max_p_mw": 0.1}])
def test_grid_forming_battery_carries_an_island(size):
    net = village()
    pp.create_storage(net, 2, p_mw=0.05, max_e_mwh=2, soc_percent=80, grid_forming=True, **size)
    result = plan(net)
    assert (result.risk, result.load_served_mw) == (0, 0.3)
    assert net.gen.shutoff_helper.tolist() == ["storage 0"]
    assert net.storage.p_mw[0] == 0
    assert result.islands.set_index("source").source_p_mw["storage"] == pytest.approx(
        0.3, abs=0.003
    )


def test_battery_that_can_only_charge_carries_nothing():
    net = village()
    pp.create_storage(net, 2, 0.0, 2, min_p_mw=0.0, max_p_mw=0.5, grid_forming=True)
    result = plan(net, 0.4)
    assert result.load_served_mw == 0
    assert "negative min_p_mw" in result.warnings[0]


def test_solar_alone_holds_no_island():
    net = village()
    pp.create_sgen(net, 2, 0.5, controllable=True, min_p_mw=0, max_p_mw=0.5)
    assert plan(net, 0.4).load_served_mw == 0
    assert not net.sgen.in_service[0]


def test_controllable_solar_is_curtailed_to_what_the_island_can_take():
    net = village()
    pp.create_gen(net, 2, 0.0, max_p_mw=0.1)
    pp.create_sgen(net, 2, 1.0, scaling=0.5, controllable=True)
    result = plan(net)
    assert (result.risk, result.load_served_mw) == (0, 0.3)
    assert net.sgen.p_mw[0] * 0.5 == pytest.approx(0.3, abs=0.003)
    assert ("set", "sgen", 0) in steps(result)


def test_line_opened_at_one_end_keeps_its_risk():
    net = feeder([1, 1])
    tie = line(net, 0, 2, risk=5, switches="b", closed=False)
    result = plan(net, 0.9)
    assert net.line.in_service[tie]
    assert result.risk >= 5
    assert net.res_shutoff_line.risk[tie] == 5


def test_line_with_two_switches_is_dead_between_live_buses():
    net = feeder([1, 1])
    tie = line(net, 0, 2, risk=5, switches="ab", closed=False)
    assert plan(net, 0.9).risk == 2
    assert not net.line.in_service[tie]
    assert net.bus.in_service.all()


def test_switch_that_is_not_operable_stays():
    net = feeder([1, 9], [3, 1])
    net.switch["operable"] = [True, False]
    assert plan(net, 0.7).risk == 10


def test_line_at_a_bus_out_of_service_is_still_live():
    net = feeder([1, 2], switches="a")
    net.bus.loc[2, "in_service"] = False
    assert plan(net, 1).risk == 3


def parallel_transformers(load_mw):
    net = buses(2, kv=110)
    pp.create_switch(net, 0, 1, "b")
    low = pp.create_buses(net, 3, 20)
    pp.create_switch(net, low[0], low[1], "b")
    for high in (0, 1):
        trafo = pp.create_transformer(net, high, low[high], "25 MVA 110/20 kV")
        pp.create_switches(net, [high, low[high]], [trafo] * 2, "t")
    line(net, low[0], low[2])
    pp.create_load(net, low[1], load_mw)
    return net


def overloaded():
    net = feeder([0, 0], [2, 2], ka=0.08)
    net.bus["min_vm_pu"] = 0.998
    return net


@pytest.mark.parametrize("make", [oberrhein, overloaded, lambda: parallel_transformers(35)])
@pytest.mark.parametrize("alpha", [0, 0.5, 1])
def test_zero_risk_means_zero_operations(make, alpha):
    net = make()
    net.line["wildfire_risk"] = 0.0
    result = plan(net, alpha)
    assert result.switching.empty
    assert (result.load_served_fraction, result.status) == (1, "optimal")


def test_alpha_one_needs_no_operation():
    assert plan(oberrhein(), 1).switching.empty


def test_alpha_zero_keeps_load_that_costs_no_risk():
    assert plan(feeder([0, 1, 0], [1, 2, 4]), 0).load_served_mw == 1


@pytest.mark.parametrize(("load_mw", "risk"), [(35, 3), (20, 1)])
def test_parallel_transformer_goes_only_if_the_other_can_carry_the_load(load_mw, risk):
    net = parallel_transformers(load_mw)
    net.trafo["wildfire_risk"] = [2.0, 1.0]
    result = plan(net, 0.9)
    assert (result.load_served_mw, result.risk) == (load_mw, risk)


def test_old_overload_is_named_and_strict_limits_enforce_it():
    assert "Even in the normal state, line 0 carries 14" in plan(overloaded(), 1).warnings[1]
    net = feeder([0, 0], [2, 2], ka=0.08)  # 2.77 MVA
    assert plan(net, 1, strict_limits=True).load_served_mw == 2


def test_shedding_load_may_not_raise_the_voltage_past_its_limit():
    net = feeder([0, 10], [0, 5], km=10)
    pp.create_sgen(net, 1, 7.0)  # 7 MW through 4 ohm raise the voltage by about 7 %
    result = plan(net, 0.1, max_vm_pu=1.05)
    assert result.risk == 0
    assert not net.bus.in_service[1]


def test_loop_that_no_switch_can_open_is_kept_and_named():
    net = feeder([1, 1], switches="")
    line(net, 0, 2, 1, switches="")
    result = plan(net, 1)
    assert result.risk == 3
    assert "loop through line 2" in result.warnings[1]


def test_tied_substations_are_parted():
    net = feeder([0, 0])
    pp.create_ext_grid(net, 2)
    result = plan(net, 1)
    assert (result.load_served_mw, result.operations, len(result.islands)) == (2, 1, 2)


def test_total_blackout_is_a_valid_plan():
    net = feeder([5], switches="")
    result = plan(net, 0.2)
    assert steps(result) == [("stop", "ext_grid", 0)]
    assert (result.load_served_mw, result.risk, result.status) == (0, 0, "optimal")
    assert "total blackout" in repr(result)


def test_switches_inside_a_dead_area_are_left_alone():
    net = feeder([0, 9, 9, 9], [9, 1, 1, 1], switches="ab")
    assert steps(plan(net, 0.5)) == [("open", "switch", 2)]


def test_switchable_line_goes_off_at_both_ends():
    net = pn.case33bw()
    net.line["wildfire_risk"] = np.where(net.line.index == 13, 100.0, 0.0)
    result = plan(net, 0.5, switchable_lines="all")
    assert result.load_served_fraction == 1
    assert [step[:2] for step in steps(result)] == [("open", "line"), ("close", "line")]


def test_motors_and_asymmetric_loads_are_load():
    net = feeder([1], [0.0])
    pp.create_asymmetric_load(net, 1, 0.1, 0.2, 0.3, scaling=0.5)
    pp.create_motor(net, 1, 0.09, 0.9, efficiency_percent=90)
    assert plan(net).load_served_mw == pytest.approx(0.4)


def test_net_that_does_not_converge_as_given_is_named_and_relieved():
    net = feeder([0, 0], [1, 60], km=10, ka=99999)
    result = plan(net, 1)
    assert result.load_served_mw == 1
    assert "more load than the grid can carry" in " ".join(result.warnings)


def test_same_input_gives_same_plan_and_write_back_false_changes_nothing():
    net = oberrhein()
    first, second = (run_shutoff(net, 0.4, write_back=False) for _ in range(2))
    assert first.switching.equals(second.switching)
    assert_same_tables(net, oberrhein())


def test_time_limit_returns_a_safe_plan_with_its_true_gap(solver):
    hurried = plan(oberrhein(), 0.5, time_limit_s=1e-3, solver=solver)
    assert hurried.status == "time_limit"
    assert (
        hurried.bound < run_shutoff(oberrhein(), 0.5, mip_gap=0.01).objective <= hurried.objective
    )
    assert hurried.gap == pytest.approx(
        (hurried.objective - hurried.bound) / abs(hurried.objective)
    )


def test_library_logs_and_prints_nothing(capfd, caplog, solver):
    with caplog.at_level(logging.INFO, "pp_shutoff"):
        result = run_shutoff(overloaded(), 1, strict_limits=True, solver=solver)
    assert capfd.readouterr() == ("", "")
    assert caplog.records
    assert "<table" in result._repr_html_()


def test_load_blocks_follow_the_switches():
    net = feeder([1, 2], [3, 4], switches="a")
    line(net, 0, 2, risk=5, switches="ab", closed=False)
    pp.create_gen(net, 2, 0)
    assert load_blocks(net)[
        ["buses", "lines", "load_mw", "risk", "sources"]
    ].to_numpy().tolist() == [
        [[0], [], 0, 0, ["ext_grid 0"]],
        [[1], [0], 3, 1, []],
        [[2], [1], 4, 2, ["gen 0"]],
        [[], [2], 0, 5, []],
    ]
