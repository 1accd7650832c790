"""Controllers in the check."""

import copy

import pandapower as pp
import pandas as pd
import pytest
from judged import followed, planned, warning
from nets import behind_tap_changer, buses, feeder, line, towns
from oracle import solved
from pandapower.control import Characteristic, CharacteristicControl, DiscreteTapControl

from pp_shutoff import InputError, restore, run_schedule, run_shutoff, validate_shutoff


def test_tap_changer_that_would_undo_the_plan():
    net = towns(9, km=30)
    line(net, 0, pp.create_bus(net, 20), 9)
    pp.create_load(net, 2, 6.0, 4.0)
    behind_tap_changer(net, (0.98, 1.0))
    pp.runpp(net, numba=False, run_control=True)  # it boosts for the large load, which is to go off
    settings = {"max_risk_fraction": 0.1, "min_vm_pu": 0.975}
    frozen = copy.deepcopy(net)
    result = run_shutoff(frozen, **settings, run_control=False)
    assert result.load_served_mw == 1
    assert "controller 0" in warning(result, "does not act")
    assert solved(frozen, run_control=True).res_bus.vm_pu[1] < 0.975
    assert validate_shutoff(frozen, run_control=True).check.tolist() == ["vm_pu"]

    controller, state = net.controller.object[0], pp.to_json(net.controller.object[0])
    taps = net.trafo.tap_pos.tolist()
    assert run_shutoff(net, **settings).load_served_mw == 0
    restore(net)
    assert net.controller.object[0] is controller
    assert (pp.to_json(controller), net.trafo.tap_pos.tolist()) == (state, taps)


def second_substation():
    """Its tap changer must boost if it is to take the town over from the first one."""
    net = buses(3)
    line(net, 2, 1, 9)
    line(net, 0, 1, closed=False)
    pp.create_ext_grid(net, 2)
    pp.create_load(net, 1, 6.0, 5.0)
    behind_tap_changer(net)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.96, 1.05
    return net


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("formulation", ["auto", "naive_loop"])
def test_search_knows_that_a_tap_changer_holds_the_voltage_up(formulation):
    net, settings = second_substation(), {"max_risk_fraction": 0, "formulation": formulation}
    result = planned(net, **settings, run_control=False)[1]
    assert result.load_served_mw == 0
    assert "run_control=True" in warning(result, "could stay on")
    result = followed(net, **settings, run_control=True)[1]
    assert (result.load_served_mw, result.status, result.warnings) == (6, "optimal", [])


def test_schedule_runs_the_controllers():
    risk = pd.DataFrame([[0, 0], [9, 0]])
    schedule = run_schedule(second_substation(), risk, max_risk=1, run_control=True)
    assert schedule.periods.load_served_mw.tolist() == [6, 6]


@pytest.mark.parametrize("is_cut_off", [False, True])
def test_controller_of_a_unit_moves_its_output_and_rests_when_it_is_dead(is_cut_off):
    net = feeder([0, 9 * is_cut_off, 9], km=5)
    pp.create_sgen(net, 2, 0.5, grid_forming=True, max_p_mw=0.5)
    droop = Characteristic(net, [0.9, 1.1], [1.0, -1.0]).index
    CharacteristicControl(net, "sgen", "q_mvar", 0, "res_bus", "vm_pu", 2, droop, tol=1e-4)
    result = run_shutoff(net, max_risk_fraction=0, run_control=True)
    assert result.load_served_mw == 2 - is_cut_off
    assert (net.sgen.q_mvar[0] == 0) == is_cut_off
    assert validate_shutoff(net).empty


def test_controllers_that_hunt_as_given_or_have_no_flow_to_act_in_are_an_error():
    net = second_substation()
    with pytest.raises(InputError, match="run_control needs ac_check"):
        run_shutoff(net, run_control=True, ac_check=False)
    net.controller["in_service"] = False
    DiscreteTapControl(net, 0, 1.004, 1.006)
    with pytest.raises(InputError, match="controllers do not settle"):
        run_shutoff(net, run_control=True)
