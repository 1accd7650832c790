"""Small studies whose answers can be worked out by hand."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from investing import CABLE, day_by_day, days_off, random_case, road
from nets import assert_same_tables, buses, feeder, line
from pandapower.toolbox import merge_nets

from pp_shutoff import InputError, plan_investments, restore, run_shutoff
from pp_shutoff.risk import from_weather, past_weather
from pp_shutoff.support import thresholds

OVERHEAD = "48-AL1/8-ST1A 20.0"
TIE = {"kind": "tie", "bus": 0, "to_bus": 3, "std_type": CABLE, "length_km": 2.0}
# Line 1 of the road is windy. The first switch saves bus 1, and the second with the tie buses 2 and 3.
ROAD = pd.DataFrame(
    [
        {"kind": "switch", "line": 1, "bus": 1, "cost": 1},
        {"kind": "switch", "line": 1, "bus": 2, "cost": 1},
        TIE | {"cost": 2},
        {"kind": "bury", "line": 1, "cost": 10},
    ],
    ["near", "far", "tie", "bury"],
)


def test_a_tie_is_chosen_with_the_switch_that_it_needs():
    net = road()
    found = plan_investments(net, ROAD, 3, must_off=days_off([1]))
    pd.testing.assert_frame_equal(found.chosen, ROAD.loc[["far", "tie"]])
    assert (found.customer_hours_before, found.customer_hours) == (24 * 70, 24 * 10)
    assert found.curve[["budget", "customer_hours"]].values.tolist() == [
        [0, 1680],
        [1, 1440],
        [3, 240],
    ]
    assert found.worth[["spared", "spared_per_cost", "spared_alone"]].values.tolist() == [
        [1440, 1440, 0],
        [1440, 720, 0],
    ]
    assert found.ranking.index[found.ranking.taken].tolist() == ["near"]
    assert (found.ranking_customer_hours, found.ranking_cost) == (1440, 1)
    assert found.loads.hours_off.tolist() == [24, 0, 0]
    assert_same_tables(net, road())
    assert pickle.loads(pickle.dumps(found)).summary() == found.summary()


@pytest.mark.parametrize(
    ("budget", "chosen"), [(0, []), (4, ["near", "far", "tie"]), (np.inf, ["near", "far", "tie"])]
)
def test_among_equal_sets_the_cheaper_wins(budget, chosen):
    assert (
        plan_investments(road(), ROAD, budget, must_off=days_off([1])).chosen.index.tolist()
        == chosen
    )


def test_costs_that_add_up_to_the_budget_fit():
    found = plan_investments(
        road(), ROAD.assign(cost=[9, 0.1, 0.2, 9]), 0.3, must_off=days_off([1])
    )
    assert found.chosen.index.tolist() == ["far", "tie"]


def test_priority_and_hours_weigh():
    net, days = road(), days_off([1], [])
    net.load["priority"] = [7, 1, 1]
    found = plan_investments(net, ROAD, 3, must_off=days, hours=pd.Series([5, 30], days.index))
    assert (found.chosen.index.tolist(), found.customer_hours) == (["near"], 5 * 60)
    assert found.days.customers_off_before.tolist() == [70, 0]


def test_a_generator_carries_what_fits():
    units = pd.DataFrame(
        {"kind": "generator", "bus": 3, "p_mw": [0.5, 1.5, 2.5], "cost": [1, 2, 9]}
    )
    found = plan_investments(feeder([0] * 3), units, 5, must_off=days_off([0]))
    assert (found.chosen.p_mw.tolist(), found.customer_hours) == ([1.5], 48)


def test_keeping_a_requirement_comes_before_any_saving():
    net = road()
    net.load["must_serve"] = [True, False, False]
    found = plan_investments(net, ROAD, 3, must_off=days_off([1]))
    assert found.chosen.index.tolist() == ["near"]
    assert found.days[["feasible_before", "feasible"]].values.tolist() == [[False, True]]
    poor = plan_investments(net, ROAD, 0, must_off=days_off([1]))
    assert poor.customer_hours == 24 * 70
    assert "cannot hold on the day 2030-08-01" in poor.warnings[0]


def test_a_tie_shares_the_days_of_the_line_that_it_is_like():
    overhead = ROAD.assign(std_type=OVERHEAD)
    assert (
        "counts as safe"
        in plan_investments(road(), overhead, 3, must_off=days_off([1])).warnings[0]
    )
    found = plan_investments(road(), overhead.assign(like=1), 3, must_off=days_off([1]))
    assert (found.chosen.index.tolist(), found.warnings) == (["near"], [])


def test_a_share_of_the_risk_is_of_each_day_or_of_the_worst():
    risk, cover = pd.DataFrame([[1, 1, 8], [0.1, 0.1, 0.8]]), {"cover_cost": 1, "cover_factor": 0.5}
    own = plan_investments(feeder([0] * 3), budget=0, risk=risk, max_risk_fraction=0.5, **cover)
    assert own.days.customers_off.tolist() == [1, 1]
    assert "a calm day sheds as much" in own.warnings[0]
    event = plan_investments(
        feeder([0] * 3), budget=0, risk=risk, max_risk_fraction=0.5, normalize="event", **cover
    )
    assert event.days.customers_off.tolist() == [1, 0]


def test_a_risk_that_the_net_holds_counts_only_under_a_goal():
    net, days = feeder([0, 0, 9]), days_off([])
    assert plan_investments(net, budget=0, switch_cost=1, must_off=days).customer_hours == 0
    found = plan_investments(net, budget=1, bury_cost="1/km", must_off=days, max_risk=1)
    assert (found.customer_hours_before, found.customer_hours, found.cost) == (24, 0, 1)


def gusts(**by_time):
    rows = [(time, "Hill", mph) for time, mph in by_time.items()]
    return pd.DataFrame(rows, columns=["Time", "Station", "Gust (mph)"])


def test_a_cover_keeps_its_line_on_up_to_its_threshold():
    net, rule = road(), {"max_gust": "45mph", "station": "Hill"}
    net.line["type"] = ["cs", "ol", "cs"]
    table = gusts(**{"2028-10-01": 50, "2028-10-02": 30, "2029-09-12": 70, "2030-11-30": 57})
    covers = pd.DataFrame(
        {"kind": "cover", "line": 1, "Max gust (mph)": [40, 52, 58], "cost": [1, 2, 3]}
    )
    found = plan_investments(
        net, covers, 9, weather=past_weather(net, table, min_duration="2h", **rule)
    )
    assert found.days.customers_off_before.tolist() == [70, 0, 70, 70]
    assert found.days.customers_off.tolist() == [0, 0, 70, 0]
    assert found.curve.customer_hours.tolist() == [24 * 210, 24 * 140, 24 * 70]
    found.apply(net)
    again = [
        run_shutoff(net, weather=from_weather(net, table[row : row + 1], **rule), write_back=False)
        for row in range(4)
    ]
    assert [plan.customers_off for plan in again] == [0, 0, 70, 0]


def test_hours_of_wind_make_days_and_a_gap_inside_a_day_is_refused():
    net, rule = road(), {"max_gust": "45mph", "station": "Hill", "min_duration": "2h"}
    table = gusts(**{"2028-10-01 22:00": 20, "2028-10-01 23:00": 50, "2028-10-02 00:00": 50})
    table = pd.concat([table, gusts(**{"2028-10-20 12:00": 20, "2028-10-20 13:00": 50})])
    found = plan_investments(net, ROAD, 0, weather=past_weather(net, table, **rule))
    assert found.days.customers_off.to_dict() == dict(
        zip(pd.to_datetime(["2028-10-01", "2028-10-02", "2028-10-20"]), [70, 70, 0], strict=True)
    )
    with pytest.raises(InputError, match=r"from 2028-10-20: .* missing for 2028-10-20 14:00"):
        past_weather(net, pd.concat([table, gusts(**{"2028-10-20 15:00": 20})]), **rule)


def test_an_overhead_tie_goes_off_in_the_wind_beside_it():
    net, rule = road(), {"max_gust": "45mph", "station": "Hill"}
    net.line["type"] = ["ol", "ol", "cs"]
    weather = past_weather(net, gusts(**{"2028-10-01": 50}), **rule)
    assert len(plan_investments(net, ROAD, 3, weather=weather).chosen) == 2
    assert plan_investments(net, ROAD.assign(std_type=OVERHEAD), 3, weather=weather).chosen.empty


def test_the_days_held_back_have_no_say_in_their_set():
    """The wind has moved from line 1 to line 2 in the last third."""
    days = days_off(*[[1]] * 6, *[[2]] * 3)
    switches = pd.DataFrame({"kind": "switch", "line": [1, 2], "bus": [1, 2], "cost": 1})
    found = plan_investments(road(), switches, 1, must_off=days)
    assert found.held_back.loc["ours"].tolist() == [1, 24 * 6 * 60, 24 * 3 * 60, [0]]
    assert found.held_back.later_days.nothing == 24 * 3 * 70
    assert found.days.held_back.tolist() == [False] * 6 + [True] * 3
    days = days_off(*[[1]] * 2, *[[]] * 4, *[[2]] * 3)
    found = plan_investments(road(), switches, 1, must_off=days)
    assert (found.held_back.measures.ours, found.chosen.index.tolist()) == ([0], [1])
    assert plan_investments(road(), switches, 1, must_off=days[:8]).held_back is None


def test_equal_days_and_untouched_circuits_are_planned_once():
    once = plan_investments(road(), ROAD, 3, must_off=days_off([1]))
    assert plan_investments(road(), ROAD, 3, must_off=days_off(*[[1]] * 8)).plans == once.plans
    both = merge_nets(road(), road(), validate=False, net2_reindex_log_level=None)
    found = plan_investments(both, ROAD, 3, must_off=days_off([1, 4], [1, 5], lines=6))
    assert found.plans == once.plans + 1
    assert found.days.customers_off.tolist() == [80, 80]


@pytest.mark.parametrize("seed", [0, 2, 6])
def test_the_proposed_switches_do_as_well_as_one_at_every_end(seed):
    case = random_case(seed)
    ends = case.net.line[["from_bus", "to_bus"]].stack().astype(int)
    every = pd.DataFrame(
        {"kind": "switch", "line": ends.index.get_level_values(0), "bus": ends.values, "cost": 1}
    )
    proposed = plan_investments(case.net, budget=2, switch_cost=1, must_off=case.must_off)
    listed = plan_investments(case.net, every, 2, must_off=case.must_off)
    assert len(proposed.candidates) < len(every)
    assert (proposed.customer_hours, proposed.status) == (listed.customer_hours, "optimal")


def test_burial_is_proposed_for_bare_primary_lines_that_are_ever_off():
    net = feeder([0] * 4, km=1.609344)
    net.line["type"] = ["ol", "cs", "ol", "ol"]
    low = pp.create_buses(net, 2, 0.4)
    pp.create_transformer(net, 4, low[0], "0.4 MVA 20/0.4 kV")
    line(net, *low)
    found = plan_investments(
        net, budget="5M", bury_cost="$2M", must_off=days_off([1, 2, 4], lines=5)
    )
    assert found.candidates[["line", "cost"]].values.tolist() == [[2, pytest.approx(2e6)]]


def test_the_local_search_clears_a_whole_block(monkeypatch):
    monkeypatch.setattr(thresholds, "MOST_SETS", 1)
    monkeypatch.setattr(thresholds, "FEW_CANDIDATES", 1)
    found = plan_investments(road(), budget=3, bury_cost="1/km", must_off=days_off([0, 1, 2]))
    assert (len(found.chosen), found.customer_hours, found.status) == (3, 0, "feasible")
    assert plan_investments(road(), ROAD, 3, must_off=days_off([1])).chosen.index.tolist() == [
        "far",
        "tie",
    ]


def test_a_weak_tie_is_found_out(monkeypatch):
    """Its voltage holds for no load, which only a power flow tells. The burial is next best."""
    monkeypatch.setattr(thresholds, "MOST_SETS", 1)
    found = plan_investments(
        road(), ROAD.assign(length_km=300, cost=[9, 1, 2, 4]), 4, must_off=days_off([1])
    )
    assert (found.chosen.index.tolist(), found.customer_hours) == (["bury"], 0)


@pytest.mark.parametrize("way", ["progress", "ctrl-c", "time"])
def test_a_stop_gives_the_best_set_so_far(way):
    def ctrl_c(state):
        raise KeyboardInterrupt

    stop = {
        "progress": {"progress": lambda state: True},
        "ctrl-c": {"progress": ctrl_c},
        "time": {"time_limit_s": 1e-6},
    }
    found = plan_investments(road(), ROAD, 3, must_off=days_off([1]), **stop[way])
    assert found.status == ("time_limit" if way == "time" else "stopped")
    assert (found.chosen.index.tolist(), found.customer_hours, found.checked) == (
        ["far", "tie"],
        240,
        True,
    )


def test_a_stop_before_any_plan_says_that_its_figures_are_estimates(monkeypatch):
    monkeypatch.setattr(thresholds, "GRACE_S", -1)
    found = plan_investments(road(), ROAD, 3, must_off=days_off([1]), progress=lambda state: True)
    assert (found.plans, found.checked, found.customer_hours) == (0, False, 240)
    assert "estimates" in found.warnings[0]
    assert not found.curve.checked.any()
    assert "estimated" in str(found)


def test_the_callers_executor_gets_the_days():
    class Counting(ThreadPoolExecutor):
        count = 0

        def submit(self, *arguments):
            self.count += 1
            return super().submit(*arguments)

    with Counting(2) as executor:
        found = plan_investments(road(), ROAD, 3, must_off=days_off([1], [2]), executor=executor)
    assert (executor.count > 1, found.customer_hours) == (True, 24 * (10 + 60))


def test_apply_builds_each_kind_once_and_keeps_the_other_cells():
    net = feeder([4, 4, 4], switches="")
    pp.create_switch(net, 0, 0, "l")
    net.switch["operable"], net.line["must_off"] = np.nan, [False, False, True]
    net.line["wildfire_risk"] = [4, 4, 4]
    rows = [
        {"kind": "cover", "line": 1, "factor": 0.25},
        {"kind": "bury", "line": 2},
        {"kind": "bury", "line": 0},
    ]
    found = plan_investments(
        net, pd.DataFrame(rows).assign(cost=1), 3, must_off=days_off([]), max_risk=1
    )
    planned = copy.deepcopy(net)
    run_shutoff(planned)
    with pytest.raises(InputError, match="restore"):
        found.apply(planned)
    restore(planned)
    found.apply(planned)
    assert planned.line[["wildfire_risk", "must_off", "covered"]].values.tolist() == [
        [0, False, False],
        [1, False, True],
        [0, False, False],
    ]
    assert planned.line.type.tolist()[::2] == ["cs", "cs"]
    assert (
        run_shutoff(planned, max_risk=1, write_back=False).customers_off
        == found.customer_hours
        == 0
    )
    with pytest.raises(InputError, match="has them already"):
        found.apply(planned)


def test_the_built_net_survives_a_file(tmp_path):
    net = road()
    net.switch["operable"], net.line["must_off"] = True, False
    unit = pd.DataFrame([{"kind": "generator", "bus": 1, "p_mw": 2, "cost": 1}])
    days = days_off([0, 1])
    switch = pd.DataFrame([{"kind": "switch", "line": 0, "bus": 1, "cost": 1}])
    found = plan_investments(
        net, pd.concat([ROAD[:3], unit, switch], ignore_index=True), 9, must_off=days
    )
    found.apply(net)
    again = pp.from_json_string(pp.to_json(net))
    assert (len(again.line), len(again.switch), len(again.sgen)) == (4, 6, 1)
    assert again.switch.operable.all()
    assert day_by_day(again, found.must_off, found.risk).tolist() == [[0], [0]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"must_off": None}, "There are no days"),
        ({"budget": -1}, "budget= is -1"),
        ({"budget": None}, "budget= is None"),
        ({"candidates": None}, "There are no candidates"),
        ({"switch_cost": 0}, "Give a cost above 0"),
        ({"cover_cost": 1}, "together with its effect"),
        ({"hours": 0}, "hours is 0"),
        ({"alpha": 0.5, "max_risk": 1}, "exclude each other"),
        ({"crews": 2}, "crews cannot be set here"),
        ({"must_off": pd.DataFrame({9: [True]})}, "names line 9"),
        ({"must_off": pd.DataFrame({1: ["perhaps"]})}, "not True or False"),
        ({"risk": pd.DataFrame([[1, 1]])}, "On day 0: line.risk is missing"),
        ({"risk": days_off([]).shift(1, "D") * 1.0}, "must_off has no row for the day 2030-08-02"),
        (
            {"risk": days_off([]) * 1.0, "must_off": days_off([], [1])},
            "must_off has the day 2030-08-04",
        ),
        ({"weather": "wind.csv"}, "past_weather"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        plan_investments(
            road(), **{"candidates": ROAD, "budget": 3, "must_off": days_off([1])} | arguments
        )


def test_a_switch_that_opens_a_loop_may_cost_customers():
    """Two routes share the load of bus 1. With the switch one has to carry it alone, and cannot."""
    net = buses(4)
    for ends in ((0, 1), (0, 2), (2, 1)):
        line(net, *ends, switches="", ka=0.025)
    line(net, 1, 3)
    pp.create_load(net, 3, 1.0)
    switch = pd.DataFrame([{"kind": "switch", "line": 2, "bus": 1, "cost": 1}])
    found = plan_investments(net, switch, 1, must_off=days_off([], lines=4))
    assert (found.customer_hours, found.ranking.spared_alone.tolist()) == (0, [-24])


def test_a_huge_risk_that_is_buried_hides_no_small_one():
    net, bury = road(), pd.DataFrame([{"kind": "bury", "line": 0, "cost": 1}])
    found = plan_investments(
        net, bury, 1, risk=pd.DataFrame([[1e12, 1, 0], [1e12, 3, 0]]), max_risk=2
    )
    assert found.days.customers_off.tolist() == [0, 70]
