"""Every step of the order, and of the way back, replayed on the wires alone."""

import copy

import pandapower as pp
import pandapower.networks as pn
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from nets import buses, feeder, line, oberrhein, random_net
from oracle import Field, replay

from pp_shutoff import run_shutoff
from pp_shutoff.networks import ieee123_copies, paper_risk
from pp_shutoff.risk import synthetic_risk


def there_and_back(before, alpha, **options):
    after = copy.deepcopy(before)
    result = run_shutoff(after, alpha, **options)
    field = Field(before, before.line.index if options.get("switchable_lines") else ())
    normal = field.given, sorted(before.ext_grid.bus)
    opened, roots = field.state_of(after)
    reached = replay(field, normal, result.switching)
    assert field.live(*reached) == field.live(opened, roots)
    assert {lever for lever in reached[0] ^ opened if lever[0] == "switch"} == set()
    assert reached[1] == sorted(roots)
    assert replay(field, reached, result.switching_back) == normal
    return result


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("alpha", [0.3, 0.8])
def test_oberrhein(alpha):
    net = oberrhein()
    net.switch.loc[net.switch.index[::2], "type"] = "DS"
    assert len(there_and_back(net, alpha, mip_gap=0.05).switching) > 2


def test_ieee123_copies_with_islands():
    net = ieee123_copies(4)
    net.line["wildfire_risk"] = paper_risk(net, 1)
    assert (there_and_back(net, 0.5).islands.source == "gen").any()


def test_switchable_lines():
    net = pn.case33bw()
    net.line["wildfire_risk"] = synthetic_risk(net)
    assert (there_and_back(net, 0.5, switchable_lines="all").switching.element == "line").any()


@pytest.mark.sweep
@settings(max_examples=30)
@given(st.integers(0, 10_000), st.floats(0.2, 0.9))
def test_random_nets(seed, alpha):
    net = random_net(seed, switch_types=("CB", "DS", "DS", None))
    field, roots = Field(net), net.ext_grid.bus.tolist()
    assume(field.is_radial(field.given, roots, field.live(field.given, roots)))
    there_and_back(net, alpha)


def moves(result):
    return list(
        result.switching[
            ["action", "index", "customers_dropped", "customers_picked_up"]
        ].itertuples(index=False, name=None)
    )


def test_breaker_upstream_goes_first_and_the_interruption_shows():
    net = feeder([0, 9], [5, 0.1])
    net.switch["type"], net.load["customers"] = ["CB", "DS"], [50, 1]
    assert moves(there_and_back(net, 0.5)) == [
        ("open", 0, 51, 0),
        ("open", 1, 0, 0),
        ("close", 0, 0, 50),
    ]


def test_breaker_downstream_spares_the_other_customers():
    net = buses(3)
    line(net, 0, 1, 9, "a", kind="DS")
    line(net, 1, 2, 0, "a", kind="CB")
    pp.create_loads(net, [0, 2], [5, 0.1])
    assert moves(there_and_back(net, 0.5)) == [
        ("open", 1, 1, 0),
        ("open", 0, 0, 0),
        ("close", 1, 0, 0),
    ]


def test_of_two_switches_in_series_the_breaker_is_opened():
    net = feeder([9], [0.1], kind="DS")
    breaker = pp.create_switch(net, 0, 0, "l", type="CB")
    pp.create_load(net, 0, 5)
    assert moves(there_and_back(net, 0.5)) == [("open", breaker, 1, 0)]


def test_disconnector_without_a_breaker_is_flagged():
    result = there_and_back(feeder([0, 9], [5, 0.1], kind="DS"), 0.5)
    assert (
        result.switching.under_load.tolist() == result.switching_back.under_load.tolist() == [True]
    )
    assert "under load" in result.warnings[0]


@pytest.mark.parametrize("seed", range(3))
def test_an_unchecked_order_leads_there_and_back(seed):
    net = ieee123_copies(3, layout=seed)
    net.line["wildfire_risk"] = paper_risk(net, seed)
    net.switch.loc[net.switch.index[::3], "type"] = "DS"
    assert len(there_and_back(net, 0.5, ac_check=False).switching_back) > 2
