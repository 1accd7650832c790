"""Repairing a plan without a solver."""

import pandapower as pp
import pytest
from nets import buses, line
from plans import only

from pp_shutoff import run_shutoff


@pytest.fixture(autouse=True)
def no_solver(monkeypatch):
    only(monkeypatch)


def served(net):
    result = run_shutoff(net, 0.9, ac_check=False, strict_limits=True, write_back=False)
    return result.load_served_fraction * net.load.p_mw.sum()


def trunk(mva):
    net = buses(2)
    line(net, 0, 1, 0, "a", ka=mva / 20 / 3**0.5, nf=0)
    return net


def hang(net, above, risk, p_mw):
    bus = pp.create_bus(net, 20)
    line(net, above, bus, risk, "a", nf=0)
    pp.create_load(net, bus, p_mw)
    return bus


def test_the_riskiest_laterals_go_first():
    net = trunk(20.5)
    for number in range(40):
        hang(net, 1, 1 + number, 1)
    result = run_shutoff(net, 0.9, ac_check=False, strict_limits=True)
    assert net.switch.closed.tolist() == [True] * 21 + [False] * 20
    assert result.load_served_fraction == pytest.approx(0.5)


def test_a_small_excess_costs_a_small_load():
    """Any price that sheds the safe tip of this feeder sheds its risky start before."""
    net, bus = trunk(5.05), 1
    for risk, p_mw in [(10, 1), (0.1, 2), (0.1, 2), (0, 0.1)]:
        bus = hang(net, bus, risk, p_mw)
    assert served(net) == pytest.approx(5)
