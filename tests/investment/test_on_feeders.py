"""Measures on OpenDSS feeders: the net after `apply`, and the files with the script, agree."""

import copy
import os
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from investing import day_by_day
from random_feeders import random_master
from replay import CANYON, canyon, read, written

from pp_shutoff import InputError, plan_investments, restore, run_shutoff
from pp_shutoff.opendss import from_opendss

pytestmark = pytest.mark.usefixtures("here")
TIE = {"kind": "tie", "bus": "junction", "to_bus": "village", "std_type": "main", "length_km": 4.2}
ALL_KINDS = pd.DataFrame(
    [
        {"kind": "switch", "line": "orchard", "bus": "town"},
        {"kind": "switch", "line": "plateau", "bus": "village"},
        TIE,
        {"kind": "generator", "bus": "camp", "p_mw": 0.2},
        {"kind": "bury", "line": "spur"},
        {"kind": "cover", "line": "canyon", "factor": 0.5},
    ]
).assign(cost=1)


def days_of(net, *days):
    return pd.DataFrame(
        [net.line.name.isin(own).to_numpy() for own in days], columns=net.line.index
    )


def test_the_script_builds_what_apply_builds():
    net = from_opendss(CANYON)
    days = days_of(net, ["orchard", "plateau"], ["spur", "ridge"])
    found = plan_investments(net, ALL_KINDS, 9, must_off=days, extra_plans=40)
    assert found.chosen.kind.tolist() == ["switch", "switch", "tie", "generator", "bury"]
    assert found.days.customers_off_before.tolist() == [731, 301]
    assert found.days.customers_off.tolist() == [1, 0]
    found.apply(net)
    net = pp.from_json_string(pp.to_json(net))
    filed = from_opendss(canyon(*found.scripts["investments.dss"].splitlines()))
    filed.sgen.loc[filed.sgen.name.str.startswith("invest"), "grid_forming"] = True
    columns = [
        "r_ohm_per_km",
        "x_ohm_per_km",
        "length_km",
        "max_i_ka",
        "from_bus",
        "to_bus",
        "type",
    ]
    pd.testing.assert_frame_equal(net.line[columns], filed.line[columns], check_dtype=False)
    places = ["bus", "element", "closed"]
    assert {*map(tuple, net.switch[places].values)} == {*map(tuple, filed.switch[places].values)}
    for own in (net, filed):
        assert day_by_day(own, found.must_off, found.risk)[0].tolist() == [1, 0]
    net.line["must_off"] = found.must_off.loc[0]
    assert "close Line.invest_tie_3 2" in run_shutoff(net).scripts["plan.dss"]


def test_a_second_year_builds_beside_the_first():
    net = from_opendss(CANYON)
    for row, off in ((0, "orchard"), (3, "ridge")):
        found = plan_investments(net, ALL_KINDS.iloc[[row]], 1, must_off=days_of(net, [off]))
        found.apply(net)
    assert net.sgen.name.iloc[-1] == "invest_generator_2"
    net.line["must_off"] = net.line.name.isin(["orchard", "ridge"])
    assert run_shutoff(net).customers_off == 1


def test_a_tie_of_one_phase_feeds_no_village_of_three():
    net = from_opendss(CANYON)
    candidates = ALL_KINDS[1:3].assign(std_type="light")
    assert plan_investments(net, candidates, 9, must_off=days_of(net, ["plateau"])).chosen.empty


def test_a_tie_may_have_a_type_of_pandapower():
    net = from_opendss(CANYON)
    candidates = ALL_KINDS[1:3].assign(std_type="NA2XS2Y 1x95 RM/25 12/20 kV")
    plan_investments(net, candidates, 9, must_off=days_of(net, ["plateau"])).apply(net)
    own = net.line.iloc[-1]
    assert (own.r_ohm_per_km, own.max_i_ka, own.type) == (pytest.approx(0.313), 0.252, "cs")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (TIE | {"std_type": "mian"}, "no line code"),
        (TIE | {"bus": "spur_end"}, "does not fit the phases"),
        (TIE | {"bus": "spur_end", "to_bus": "orchard", "std_type": "light"}, "share no phase"),
        (TIE | {"bus": "grid"}, "joins 69 kV to 12.47 kV"),
        ({"kind": "switch", "line": "canyon_in", "bus": "canyon_foot"}, "stands for a switch"),
    ],
)
def test_what_a_feeder_cannot_take_is_refused(row, message):
    net = from_opendss(CANYON)
    with pytest.raises(InputError, match=f"row 0 .*{message}"):
        plan_investments(net, pd.DataFrame([row]).assign(cost=1), 1, must_off=days_of(net, []))


def test_each_of_several_feeders_gets_its_script():
    net = from_opendss([written(f'redirect "{CANYON}"', name=f"{n}.dss") for n in ("east", "west")])
    days = days_of(net, ["orchard", "ridge"])
    candidates = ALL_KINDS.iloc[[0, 3]].assign(feeder=["west", "east"])
    found = plan_investments(net, candidates, 2, must_off=days)
    assert found.days[["customers_off_before", "customers_off"]].values.tolist() == [[602, 302]]
    assert "Line.orchard" in found.scripts["investments_west.dss"]
    assert "new Generator" in found.scripts["investments_east.dss"]
    with pytest.raises(InputError, match="two master files"):
        across = pd.DataFrame([TIE | {"bus": "east/town", "to_bus": "west/town", "cost": 1}])
        plan_investments(net, across, 2, must_off=days)
    found.apply(net)
    assert day_by_day(net, found.must_off, found.risk)[0].tolist() == [302]


def test_a_stored_feeder_of_format_1_is_built_on():
    net = pp.from_json(str(Path(__file__).parents[1] / "stored/canyon_format_1.json"))
    found = plan_investments(
        net, ALL_KINDS.iloc[[0, 3]], 2, must_off=days_of(net, ["orchard", "ridge"])
    )
    restore(net)
    found.apply(net)
    assert day_by_day(net, found.must_off, found.risk)[0].tolist() == [1]


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("seed", range(int(os.environ.get("PP_SHUTOFF_FEEDERS", 4))))
def test_the_figures_are_those_of_each_day_on_a_random_feeder(seed):
    """With few phases and with regulators, so a floor that is too high would reuse a wrong plan."""
    net, random = read(written(random_master(seed)[0]))[0], np.random.default_rng(seed)
    days = pd.DataFrame(random.random((3, len(net.line))) < 0.12, columns=net.line.index)
    found = plan_investments(
        net, budget=2, switch_cost=1, bury_cost="1/km", must_off=days, extra_plans=20
    )
    before = day_by_day(net, days, 0.0 * days)[0]
    found.apply(net := copy.deepcopy(net))
    after = day_by_day(net, found.must_off, found.risk)[0]
    assert found.days[["customers_off_before", "customers_off"]].values.T.tolist() == [
        [*before],
        [*after],
    ]
    assert found.bound <= found.customer_hours <= found.ranking_customer_hours
