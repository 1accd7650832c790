"""The check's own `runpp`: stored options, nets that defeat its defaults, and bad data."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from judged import warning
from nets import assert_same_tables, buses, feeder, line, towns

from pp_shutoff import InputError, restore, run_shutoff, validate_shutoff


def assert_reproducible(net, *alpha, **settings):
    """A plain `runpp` on the saved plan gives the checked flow, and `restore` the net as it was."""
    before = copy.deepcopy(net)
    result = run_shutoff(net, *alpha, **settings)
    saved = pp.from_json_string(pp.to_json(net))
    pp.runpp(saved, numba=False)
    np.testing.assert_allclose(saved.res_bus.vm_pu, net.res_shutoff_bus.vm_pu, atol=1e-7)
    live = net.line.in_service
    loading = saved.res_line.loading_percent[live], net.res_shutoff_line.loading_percent[live]
    np.testing.assert_allclose(*loading, atol=0.01)
    assert validate_shutoff(saved).empty
    for each in (net, saved):
        restore(each)
        assert each.user_pf_options == before.user_pf_options
    assert_same_tables(net, before)
    return result


@pytest.mark.sweep(quick=3)
@pytest.mark.parametrize(
    "option",
    [
        {"only_v_results": True},
        {"ac": False},
        {"tolerance_mva": 10},
        {"max_iteration": 1},
        {"distributed_slack": True},
        {"algorithm": "bfsw"},
        {"init": "results"},
        {"init_vm_pu": [1.0] * 3},
        {"check_connectivity": False},
        {"neglect_open_switch_branches": True},
        {"recycle": {"bus_pq": True, "trafo": False, "gen": False}},
    ],
    ids=lambda option: next(iter(option)),
)
def test_option_that_would_blind_the_check_or_break_an_island_is_set_aside(option):
    net = towns(9, 9, km=20, ka=0.0291)  # a tie would run at 101 %, though at 99 % without losses
    pp.create_gen(net, 2, 0.0, max_p_mw=2)
    pp.runpp(net, numba=False)
    pp.set_user_pf_options(net, **option)
    result = assert_reproducible(net, max_risk_fraction=0.1)
    assert result.load_served_mw == 1
    assert next(iter(option)) in warning(result, "stored options")


def test_stored_option_by_bus_comes_back_as_a_series():
    net = towns(9, 9)
    pp.create_gen(net, 2, 0.0, max_p_mw=2)
    pp.set_user_pf_options(net, init_vm_pu=(start := pd.Series(1.01, net.bus.index)))
    run_shutoff(net, max_risk_fraction=0.1)
    restore(net)
    pd.testing.assert_series_equal(net.user_pf_options["init_vm_pu"], start)


def test_option_that_describes_the_physics_is_kept():
    net = towns(9, 0, km=80)  # at 20 degrees the town has 0.909 pu, and at 80 it has 0.885
    net.line["temperature_degree_celsius"], net.line["alpha"] = 80.0, 0.004
    assert assert_reproducible(net, max_risk_fraction=0.1).load_served_mw == 2
    pp.set_user_pf_options(net, consider_line_temperature=True, max_iteration=20, init="auto")
    result = assert_reproducible(net, max_risk_fraction=0.1)
    assert result.load_served_mw == 1
    assert not any("option" in text for text in result.warnings)
    net.line.loc[1, "temperature_degree_celsius"] = np.nan
    with pytest.raises(InputError, match="temperature_degree_celsius is missing for line 1"):
        run_shutoff(net)


def with_service(net):
    """Line 2 is risky, and a 150 degree transformer feeds 0.2 MW from bus 2."""
    low = pp.create_bus(net, 0.4)
    pp.create_transformer(net, 2, low, "0.4 MVA 20/0.4 kV")
    pp.create_load(net, low, 0.2)
    net.ext_grid["vm_pu"] = 1.03
    return net


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("ohm", [(0.4, 0), (1e-7, 1e-7), (1e-12, 0)], ids=str)
@pytest.mark.parametrize("number", [1, 3], ids=["live as given", "tie"])
def test_line_without_reactance_and_jumper_are_solved(ohm, number):
    net = with_service(feeder([0, 9 * (number == 3), 9], switches="ab"))
    line(net, 1, 2, closed=False)
    net.line.loc[number, ["r_ohm_per_km", "x_ohm_per_km"]] = ohm
    result = assert_reproducible(net, max_risk_fraction=0)
    assert result.load_served_mw == pytest.approx(2.2)
    assert any("too little impedance" in text for text in result.warnings) == (ohm[0] < 1e-9)


@pytest.mark.parametrize("vk_percent", [0.001, 0.01, 1])
def test_regulator_bank_on_unequal_taps_is_solved(vk_percent):
    net = buses(4, kv=4.16)
    line(net, 0, 1, km=0.1)
    line(net, 2, 3, 9, km=0.1)
    taps = {
        "tap_side": "lv",
        "tap_neutral": 0,
        "tap_step_percent": 0.625,
        "tap_changer_type": "Ratio",
    }
    for tap in (7, 8, 6):
        sizes = 1.666, 4.16, 4.16, vk_percent / 100, vk_percent, 0, 0
        pp.create_transformer_from_parameters(net, 1, 2, *sizes, tap_pos=tap, **taps)
    pp.create_loads(net, [2, 3], [0.5, 0.3])
    assert assert_reproducible(net, max_risk_fraction=0).load_served_mw == 0.5


def test_coupler_without_z_ohm_conducts():
    net = feeder([0])
    pp.create_load(net, far := pp.create_bus(net, 20), 1.0)
    pp.create_switch(net, 1, far, "b", z_ohm=np.nan)
    result = assert_reproducible(net)
    assert result.load_served_mw == 2
    assert "switch 1" in warning(result, "z_ohm")


def test_two_set_voltages_at_one_bus_are_an_error():
    net = feeder([1])
    pp.create_gens(net, [1, 1], 0.1, [1.0, 1.01])
    with pytest.raises(InputError, match="gen 0, gen 1 hold different voltages"):
        run_shutoff(net)


@pytest.mark.parametrize(
    ("table", "column"),
    [("ext_grid", "va_degree"), ("load", "const_z"), ("impedance", "gf_pu"), ("shunt", "step")],
)
def test_missing_number_that_runpp_needs_is_an_error_though_its_element_is_dead(table, column):
    net = feeder([1, 0], closed=False)
    pp.create_impedance(net, 1, 2, 0.01, 0.01, 1)
    pp.create_shunt(net, 2, 0.1)
    column = next(name for name in net[table] if name.startswith(column))
    net[table][column] = np.nan
    with pytest.raises(InputError, match=f"{table}.{column} is missing"):
        run_shutoff(net)


def test_whatever_else_runpp_cannot_use_is_an_error():
    net = feeder([1])
    pp.set_user_pf_options(net, tdpf=True)
    with pytest.raises(InputError, match=r"runpp cannot use.*(?i:tdpf)"):
        run_shutoff(net)
