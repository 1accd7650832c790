"""`keep_meshes`. Each line here carries 6.9 MW."""

import copy

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from judged import followed, planned, warning
from nets import buses, line
from oracle import solved

from pp_shutoff import InfeasibleError, run_schedule, run_shutoff, validate_shutoff
from pp_shutoff.net.options import FORMULATIONS


def rings(*risks, closed=None, load_mw=10.0):
    """Paths of two lines from bus 0 to the load at bus 1, one for each risk."""
    net = buses(2)
    for risk, is_closed in zip(risks, closed or [True] * len(risks), strict=True):
        middle = pp.create_bus(net, 20)
        line(net, 0, middle, risk, "a", ka=0.2)
        line(net, middle, 1, risk, "b", is_closed, ka=0.2)
    pp.create_load(net, 1, load_mw)
    return net


def twin_infeed(switches):
    net = buses(3)
    pp.create_ext_grid(net, 2)
    for source in (0, 2):
        line(net, source, 1, 1, switches, ka=0.2)
    line(net, 1, pp.create_bus(net, 20), 9)
    pp.create_loads(net, [1, 3], [10.0, 0.1])
    return net


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_riskiest_path_goes_and_the_ring_that_the_load_needs_stays(formulation):
    net = rings(1, 5, 2)
    result = followed(net, 0.9, keep_meshes=True, formulation=formulation)[1]
    assert (result.load_served_mw, result.risk, result.status) == (10, 6, "optimal")


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_no_new_loop_is_made(formulation):
    net = rings(1, 9, 0, closed=[True, True, False])
    result = planned(net, max_risk=5, keep_meshes=True, formulation=formulation)[1]
    assert (result.load_served_mw, result.status) == (0, "optimal")


def test_without_the_argument_its_cost_is_named():
    net = rings(1, 1)
    result = planned(net, max_risk_fraction=1)[1]
    assert result.load_served_mw == 0
    assert "with 10 MW, could stay on if the loop through switch 3" in warning(
        result, "keep_meshes=True"
    )
    assert validate_shutoff(net).check.tolist() == ["radial"]
    assert validate_shutoff(net, keep_meshes=True).empty
    net.load["must_serve"] = True
    with pytest.raises(InfeasibleError, match="keep_meshes=True"):
        run_shutoff(net)


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("formulation", ["auto", "parent_child", "iterative_loop"])
@pytest.mark.parametrize("switches", ["", "ab"])
def test_twin_infeeds_stay_tied(switches, formulation):
    net = twin_infeed(switches)
    assert warning(planned(net, 0.9)[1], "could stay on if the loop")
    after, result = followed(net, 0.9, keep_meshes=True, formulation=formulation)
    assert (result.load_served_mw, result.risk, result.status) == (10, 2, "optimal")
    assert result.islands.source_p_mw.tolist() == pytest.approx(
        [solved(after).res_ext_grid.p_mw.sum()]
    )


def test_local_unit_is_no_second_root_in_a_mesh():
    net = rings(1, 1, load_mw=15)
    pp.create_sgen(net, 1, 0.0, max_p_mw=3, grid_forming=True)
    assert planned(net, 0.9, keep_meshes=True, strict_limits=True)[1].load_served_mw == 0


def test_schedule_opens_a_path_and_closes_it_again():
    risk = pd.DataFrame([[0] * 6, [0, 0, 9, 9, 0, 0], [9, 9, 0, 0, 0, 0]])
    schedule = run_schedule(rings(0, 0, 0), risk, max_risk=1, max_operations=4, keep_meshes=True)
    assert schedule.periods[["load_served_mw", "risk"]].to_numpy().tolist() == [[10, 0]] * 3
    assert (schedule.switching.violation == "").all()


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize(
    "name", ["case5", "case30", "case39", "case118", "create_cigre_network_hv"]
)
def test_meshed_stock_net_keeps_its_load_when_no_risk_has_to_go(name):
    net = getattr(pn, name)()
    net.line["wildfire_risk"] = 1.0
    result = planned(net, max_risk_fraction=1, keep_meshes=True)[1]
    assert (result.load_served_fraction, result.status, len(result.switching)) == (1, "optimal", 0)


def test_transmission_net_feeds_around_a_line_that_must_be_off():
    net = pn.case30()
    net.line["wildfire_risk"], net.line["must_off"] = 0.0, net.line.index == 2
    before = copy.deepcopy(net)
    result = planned(before, 1, keep_meshes=True, switchable_lines="all")[1]
    assert (result.load_served_fraction, result.operations) == (1, 1)
