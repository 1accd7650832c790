"""Warnings on what a limit costs, and on load that no plan is to blame for."""

import pandapower as pp
import pandas as pd
import pytest
from judged import planned, warning
from nets import feeder, line, towns

from pp_shutoff import run_schedule, run_shutoff
from pp_shutoff.network import Violation


@pytest.mark.parametrize(
    ("tie", "element", "lift", "lifted"),
    [
        ({"ka": 0.02}, "line 1 would then carry 14", "line.max_loading_percent", {}),
        ({"km": 100}, "bus 1 would then be at 0.8", "see min_vm_pu", {"min_vm_pu": 0.8}),
    ],
)
def test_limit_is_named_with_its_cost_and_lifting_it_gains_that_load(tie, element, lift, lifted):
    net = towns(9, 0, **tie)
    result = planned(net, max_risk_fraction=0.1)[1]
    text = warning(result, "100 more customers, with 1 MW, could stay on")
    assert element in text and lift in text
    schedule = run_schedule(net, pd.DataFrame([[0] * 4, [9, 0, 0, 0]]), max_risk=1)
    assert [text[:21] for text in schedule.warnings] == ["1: 100 more customers"]
    net.line["max_loading_percent"] = 200.0
    again = run_shutoff(net, max_risk_fraction=0.1, **lifted)
    assert (again.load_served_mw, again.warnings) == (result.load_served_mw + 1, [])


def test_strict_limits_are_named_where_they_are_the_cause():
    result = planned(feeder([0, 0], ka=0.04), 0.9, strict_limits=True)[1]
    assert "strict_limits=False" in warning(result, "with 1 MW, could stay on")


def test_no_limit_is_blamed_for_risk_for_a_trifle_or_for_a_tiny_unit():
    net = towns(9, 0, ka=0.0001)
    net.load["p_mw"] = [0.01, 1.0]
    assert planned(net, max_risk_fraction=0.1)[1].warnings == []
    net = feeder([0, 9])
    pp.create_sgen(net, 2, 0.0, max_p_mw=0.01, grid_forming=True, controllable=True)
    assert planned(net, max_risk_fraction=0.1)[1].warnings == []


def test_loads_dead_as_given_have_a_reason_of_their_own():
    net = feeder([1])
    pp.create_loads(net, pp.create_buses(net, 2, 20), 1.0)
    line(net, 2, 3, 9)
    result = planned(net, max_risk_fraction=0.2)[1]
    assert set(result.blocks.reason) == {"", "dead in the normal state"}
    assert "load 1, load 2 have no supply" in warning(result, "(2 MW)")


def test_net_without_switches_gets_a_hint():
    net = feeder([1, 9], switches="")
    assert warning(planned(net, max_risk_fraction=0.5)[1], "switchable_lines")
    assert planned(net, max_risk_fraction=0.5, switchable_lines="all")[1].warnings == []


@pytest.mark.parametrize(
    ("value", "limit", "said"),
    [
        (1.0612, 1.045, "1.06 pu, above its limit of 1.045"),
        (1.0441, 1.043, "1.044 pu, above its limit of 1.043"),
        (1.0584, 1.0583, "1.06 pu, above its limit of 1.0583"),
        (0.89996, 0.9, "0.89996 pu, below its limit of 0.9"),
    ],
)
def test_violation_states_its_limit_unrounded_and_a_value_that_is_past_it(value, limit, said):
    assert str(Violation("bus", 1, "vm_pu", value, limit, 0)) == f"bus 1 is at {said}"
