"""Outage areas: their bounds, and their identity through a schedule."""

import networkx as nx
import pandas as pd
import pytest
from events import gusty
from nets import feeder, random_net, star
from pages import TIMES, valley, valley_schedule

from pp_shutoff import load_blocks, run_schedule, run_shutoff


def open_switches_around(net, load):
    """By pandapower's own tables: the open switches with just one side in the load's part."""
    graph, ends = nx.Graph(), {}
    graph.add_nodes_from(("bus", n) for n in net.bus.index)
    for line in net.line.itertuples():
        graph.add_edges_from(
            (("line", line.Index), ("bus", n)) for n in (line.from_bus, line.to_bus)
        )
    for own in net.switch.itertuples():
        ends[own.Index] = ("bus", own.bus), ("line" if own.et == "l" else "bus", own.element)
        graph.add_edges_from([ends[own.Index]] * own.closed)
    opened = net.switch.index[~net.switch.closed]
    graph.remove_edges_from(ends[n] for n in opened if net.switch.et[n] == "l")
    part = nx.node_connected_component(graph, ("bus", net.load.bus[load]))
    return {f"switch {n}" for n in opened if len(part.intersection(ends[n])) == 1}


@pytest.mark.parametrize("seed", range(8))
def test_bounds_are_all_the_open_switches_at_the_edge_even_if_they_are_locked(seed):
    net = random_net(seed)
    net.switch["operable"] = net.switch.closed | (net.switch.index % 2 == 0)
    areas = run_shutoff(net, max_risk_fraction=0.1).areas
    with_loads = areas[areas.loads.map(bool)]
    assert len(with_loads)
    for area in with_loads.itertuples():
        switches = {name for name in area.bounded_by if name.startswith("switch")}
        assert switches == open_switches_around(net, int(area.loads[0].split()[1]))


@pytest.mark.sweep(quick=3)
@pytest.mark.parametrize("seed", range(6))
def test_a_number_stands_for_the_same_loads_and_lines_and_has_their_times(seed):
    net = random_net(seed)
    schedule = run_schedule(net, gusty(net, seed, 4), 0.4)
    members, dead = {}, {}
    for period, plan in schedule.plans.items():
        plan.apply(net)
        dead[period] = {f"load {n}" for n in net.load.index[~net.load.in_service]}
        assert {name for names in plan.areas.loads for name in names} == dead[period]
        for area in plan.areas.itertuples():
            own = set(area.loads + area.lines)
            assert members.setdefault(area.Index, own) == own
    assert sum(map(len, members.values())) == len(set().union(*members.values())) > 0
    for number, spells in schedule.areas.groupby("area"):
        for load in (name for name in members[number] if name.startswith("load")):
            said = [((spells.off <= period) & ~(spells.on <= period)).any() for period in dead]
            assert said == [load in own for own in dead.values()]


def test_part_that_comes_back_sooner_is_an_area_of_its_own_with_the_bounds_of_the_whole():
    risk = pd.DataFrame([[0, 0, 0], [0, 9, 9], [0, 0, 9], [0, 0, 0]], TIMES)
    schedule = run_schedule(feeder([0, 0, 0], [1, 2, 1]), risk, max_risk=0)
    assert schedule.areas[["area", "off", "on", "hours"]].to_numpy().tolist() == [
        [1, TIMES[1], TIMES[2], 6],
        [2, TIMES[1], TIMES[3], 12],
    ]
    assert [plan.areas.bounded_by.to_dict() for plan in schedule.plans] == [
        *({}, {1: ["switch 1"], 2: ["switch 1"]}, {2: ["switch 2"]}, {})
    ]
    assert schedule.customers.area.tolist() == [1, 2]


def test_resumed_area_has_been_off_since_the_schedule_before():
    risk = pd.DataFrame([[9, 0, 0, 0, 0], [0] * 5], TIMES[2:] + pd.Timedelta(hours=6))
    (area,) = run_schedule(valley(), risk, resume=valley_schedule()).areas.itertuples()
    assert (area.customers, area.off, area.on, area.hours) == (12, TIMES[2], risk.index[1], 12)


@pytest.mark.parametrize("name", ["switch 1", "Switch 1"])
def test_name_that_reads_as_the_label_of_another_gets_its_own(name):
    net = star([9, 9, 0], [2, 1, 1])
    net.switch["name"] = [name, None, None]
    bounds = run_shutoff(net, max_risk=0).areas.bounded_by
    assert bounds.tolist() == [[f"{name} (switch 0)"], ["switch 1"]]


def test_blocks_name_their_lines_and_their_bounding_switches():
    net = valley()
    ridge = load_blocks(net).set_index("customers").loc[12]
    assert ridge.line_names == ["Ridge road", "Low tie", "High tie"]
    assert sorted(ridge.bounded_by) == ["R1", "T high", "T low"]
