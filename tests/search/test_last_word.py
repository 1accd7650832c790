"""The AC power flow has the last word, also where the linear model is too cautious."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from judged import planned
from nets import feeder, line, towns

from pp_shutoff import run_schedule


def exporting_town():
    """Over its safe tie of 16 km, solar lifts it to 1.0492 pu. LinDistFlow says 1.0515."""
    net = towns(9, km=16, nf=0)
    pp.create_sgen(net, 1, 4.3)
    net.bus["max_vm_pu"] = 1.05
    assert np.sqrt(1 + 2 * 0.4 * 16 * 3.3 / 400) > 1.051
    return net


@pytest.mark.parametrize("formulation", ["auto", "parent_child"])
def test_transfer_that_holds_in_ac_alone_is_found(formulation):
    net = exporting_town()
    net.line["must_off"], net.load["must_serve"] = [True, False], True
    result = planned(net, formulation=formulation)[1]
    assert (result.load_served_mw, result.status) == (1, "optimal")
    assert 1.049 < result.ac.max_vm_pu < 1.05


def test_it_is_found_behind_a_better_plan_that_fails():
    net = exporting_town()
    line(net, 0, 1, 0, closed=False, km=17, nf=0)
    result = planned(net, 0.5)[1]
    assert (result.risk, result.load_served_mw, result.status) == (0.1, 1, "optimal")
    schedule = run_schedule(net, pd.DataFrame([[9, 0.1, 0]] * 2), 0.5, max_operations=3)
    assert schedule.periods.risk.tolist() == [0.1, 0.1]


def test_export_within_a_rating_only_by_the_voltage_that_it_raises():
    net = exporting_town()
    net.line.loc[1, "max_i_ka"] = 3.3 / (np.sqrt(3) * 20) / 1.045
    line(net, 0, 1, 0, closed=False, ka=0.05)
    result = planned(net, 0.5)[1]
    assert (result.risk, result.load_served_mw) == (0.1, 1)
    assert result.ac.max_line_loading_percent == pytest.approx(99.6, abs=0.1)


def test_dispatch_that_holds_in_ac_is_left_as_given():
    net = exporting_town()
    net.sgen["controllable"] = True
    after, result = planned(net, 0.5)
    assert (result.risk, after.sgen.p_mw[0]) == (0.1, 4.3)


def test_one_opening_that_holds_in_ac_alone_is_no_blackout():
    net = feeder([1, 9], km=16, nf=0)
    pp.create_sgen(net, 1, 4.3)
    net.bus["max_vm_pu"], net.line["must_off"] = 1.05, [False, True]
    assert planned(net, 0.9)[1].load_served_mw == 1
