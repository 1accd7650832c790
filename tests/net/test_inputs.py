"""Bad input is named and changes nothing; untidy input just works."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import assert_same_tables, feeder
from pandapower.toolbox import reindex_buses, reindex_elements

from pp_shutoff import InputError, SolverError, restore, run_shutoff


def base():
    return feeder([1, 2, 9], [3, 3, 1], switches="ab")


def refused(net, **settings):
    before = copy.deepcopy(net)
    with pytest.raises(InputError) as caught:
        run_shutoff(net, **settings)
    assert_same_tables(net, before)
    return str(caught.value)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        (
            "line",
            "wildfire_risk",
            np.nan,
            "line.wildfire_risk is missing or no number for line 1. Give",
        ),
        ("line", "wildfire_risk", "high", "line.wildfire_risk is missing or no number for line 1"),
        ("line", "wildfire_risk", -1, "line.wildfire_risk is negative for line 1"),
        ("line", "wildfire_risk", np.inf, "line.wildfire_risk is infinite for line 1"),
        ("line", "length_km", 0, "line.length_km is zero or negative for line 1"),
        ("line", "max_i_ka", 0, "line.max_i_ka is zero or negative for line 1"),
        ("line", "to_bus", 77, "line.to_bus names no existing bus for line 1"),
        ("line", "must_off", "maybe", "line.must_off is no flag for line 1"),
        ("switch", "element", 88, "switch 1 names line 88, which does not exist"),
        ("switch", "bus", 3, "switch.bus is not exactly one terminal of its line for switch 1"),
        ("switch", "et", "x", "switch.et is unknown for switch 1"),
        ("switch", "closed", None, "switch.closed is no flag for switch 1"),
        ("load", "p_mw", np.nan, "load.p_mw is missing or not finite for load 1"),
        ("load", "priority", -2, "load.priority is negative or no number for load 1"),
        ("bus", "vn_kv", 0, "bus.vn_kv is zero or negative for bus 1"),
        ("bus", "min_vm_pu", "low", "bus.min_vm_pu is no number for bus 1"),
    ],
)
def test_bad_cell_is_named(table, column, value, message):
    net = base()
    net[table][column] = net[table].get(column, pd.Series(None, net[table].index)).astype(object)
    net[table].loc[1, column] = value
    assert message in refused(net)


@pytest.mark.parametrize(
    "settings",
    [
        {"alpha": 1.5},
        {"alpha": np.nan},
        {"alpha": "0.5"},
        {"alpha": 0.5, "max_risk_fraction": 0.2},
        {"min_load_fraction": 80},
        {"max_operations": 1.5},
        {"time_limit_s": 0},
        {"time_limit_s": None},
        {"mip_gap": -1},
        {"formulation": "fast"},
        {"min_vm_pu": 1.2},
        {"ac_check": "no"},
        {"switchable_lines": [9]},
        {"switchable_lines": "some"},
        {"risk": "wind"},
        {"risk": [1, 2, 3]},
        {"risk": {0: 1, 1: 1}},
        {"risk": {0: 1, 1: 1, 2: 1, 3: 1}},
        {"solver_options": {"no_such_option": 1}},
    ],
    ids=str,
)
def test_bad_argument_is_named(settings):
    assert next(iter(settings)) in refused(base(), **settings)


def test_all_problems_come_at_once():
    net = base()
    net.load.loc[0, "p_mw"] = np.nan
    net.ext_grid["in_service"] = False
    del net.line["wildfire_risk"]
    message = refused(net, alpha=2)
    assert message.startswith("4 problems")
    assert "has no source" in message


def test_dc_line_is_refused_by_name():
    net = base()
    pp.create_dcline(net, 0, 3, 1, 0, 0, 1, 1)
    assert "dcline 0 is in service" in refused(net)


def test_what_is_no_net_or_too_large_is_refused():
    with pytest.raises(InputError, match="Give a pandapower net"):
        run_shutoff("net.json")
    net = base()
    net.bus = net.bus.reindex(range(200_001))
    with pytest.raises(InputError, match="the limit is 200,000"):
        run_shutoff(net)


def test_missing_solver_says_how_to_install_it(monkeypatch):
    from pyomo.common import Executable

    with monkeypatch.context() as patch:
        patch.setattr(type(Executable("glpsol")), "path", lambda self: None)
        patch.setattr(type(Executable("glpsol")), "available", lambda self: False)
        with pytest.raises(SolverError, match="apt install glpk-utils"):
            run_shutoff(base(), solver="glpk")
    with pytest.raises(SolverError, match='"no_such" is not available'):
        run_shutoff(base(), solver="no_such")


def as_type(dtype):
    def change(net):
        for table, column in (
            ("switch", "closed"),
            ("bus", "in_service"),
            ("line", "in_service"),
            ("load", "in_service"),
        ):
            net[table][column] = net[table][column].astype(dtype)

    return change


def gaps(net):
    reindex_buses(net, {bus: 50 - 7 * bus for bus in net.bus.index})
    for table in ("line", "switch", "load"):
        reindex_elements(net, table, [90 - 3 * n for n in net[table].index])


def odd_columns(net):
    net.line["max_i_ka"] = [99999, np.nan, 1e9]
    net.line["owner"], net.switch["operable"] = "=x", [True, None, 1, "yes", np.nan, "TRUE"]
    net.load["p_mw"] = net.load.p_mw.astype(object)
    net.line["wildfire_risk"] = net.line.wildfire_risk.astype("Int64")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = [0, np.nan, 0, 0.9], [2, np.nan, 2, 1.1]


@pytest.mark.parametrize(
    "untidy", [*map(as_type, (object, int, float, "boolean", str)), gaps, odd_columns]
)
def test_untidy_net_gives_the_same_plan_and_comes_back_as_it_was(untidy):
    net = base()
    untidy(net)
    before = copy.deepcopy(net)
    result = run_shutoff(net)
    assert (result.risk, result.load_served_mw, len(result.switching)) == (3, 6, 1)
    after = copy.deepcopy(net)
    pp.runpp(after, numba=False)
    assert after.res_load.p_mw.sum() == 6
    restore(net)
    assert_same_tables(net, before)


@pytest.mark.parametrize("risk", [{2: 1, 1: 20, 0: 1}, pd.Series([1, 20, 1], [2, 1, 0]), "other"])
def test_risk_can_be_given_in_each_form(risk):
    net = base()
    net.line["other"] = [1, 20, 1]
    assert run_shutoff(net, risk=risk).risk == 1
