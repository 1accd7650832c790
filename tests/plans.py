"""Nets as the search sees them, and radial plans on them."""

import networkx as nx
import numpy as np

from pp_shutoff.judges import judge_for
from pp_shutoff.net.reader import NetReader
from pp_shutoff.net.record.rules import read_call
from pp_shutoff.network import Moves, Objective, Topology
from pp_shutoff.powerflow.zbus import ZBus
from pp_shutoff.search.cuts import Cuts
from pp_shutoff.search.masters.start import start_plans
from pp_shutoff.search.one_period import OnePeriod
from pp_shutoff.search.workspace import Workspace
from pp_shutoff.support.clock import Clock


def reading_of(net, **settings):
    origin, options = read_call(net, {"strict_limits": True, **settings})
    return NetReader(origin, options, judge_for(net), Clock(60)).read()


def objective_of(reading):
    return reading.goal.objectives(reading.scenario)[0]


def as_given(scenario, plan):
    """The state of a plan with the given dispatch."""
    return scenario.normal.moved_to(plan, scenario.dispatch)


def by_runpp(scenario, state):
    return scenario.judge.flow(scenario)(state)


def _open_blocks(network, root):
    """The graph of blocks without the substations that the root may not tie to."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(network.block_count))
    graph.add_edges_from(
        (a, b, switch) for switch, (a, b) in enumerate(network.switch_blocks.tolist())
    )
    graph.remove_nodes_from(
        set(np.flatnonzero(network.block_is_stiff)) - {network.unit_block[root]}
    )
    return graph


def _plan(network, root, switches):
    closed = np.isin(np.arange(network.switch_count), list(switches))
    return Topology.fed(network, closed, np.arange(len(network.units.node)) == root)


def every_island(network):
    """Each tree of blocks around each possible root, as a plan."""
    for root in np.flatnonzero(network.units.forms_grid):
        block = network.unit_block[root]
        if network.block_is_stiff[block] and not network.units.stiff[root]:
            continue
        graph, level = _open_blocks(network, root), {frozenset(): {block}}
        while level:
            yield from (_plan(network, root, switches) for switches in level)
            level = {
                switches | {switch}: blocks | {far}
                for switches, blocks in level.items()
                for _, far, switch in graph.edges(blocks, keys=True)
                if far not in blocks
            }


def random_islands(network, seed, count):
    """Trees of every size around unit 0, grown at random."""
    random, graph = np.random.default_rng(seed), _open_blocks(network, 0)
    for size in random.integers(network.block_count // 3, network.block_count + 1, count):
        blocks, switches = [network.unit_block[0]], []
        for _ in range(size):
            ways = [way for way in graph.edges(blocks, keys=True) if way[1] not in blocks]
            if ways:
                _, far, switch = ways[random.integers(len(ways))]
                blocks.append(far)
                switches.append(switch)
        yield _plan(network, 0, switches)


def half_failing(net, seed, limit):
    """With one `limit`, "voltage" or "rating", set so that the median random island just keeps it."""
    net.bus["min_vm_pu"], net.bus["max_vm_pu"], net.line["max_i_ka"] = 0.5, 1.1, 1.0
    scenario = reading_of(net).scenario
    network, flow = scenario.network, ZBus(scenario)
    results = [flow(as_given(scenario, plan)) for plan in random_islands(network, seed, 11)]
    if limit == "voltage":
        net.bus["min_vm_pu"] = np.median([np.nanmin(own.vm) for own in results]) - 5e-4
    else:
        fullest = [np.nanmax(own.loading[network.branches.table == "line"]) for own in results]
        net.line["max_i_ka"] = 1.001 * np.median(fullest) / 100
    return net


def only(monkeypatch, *masters):
    """After the start plans, search with these masters alone."""
    monkeypatch.setattr(OnePeriod, "masters", lambda _: [start_plans, *masters])


def workspace_of(net, **settings):
    reading = reading_of(net, **settings)
    return Workspace(reading.scenario, reading.options, Clock(600))


def new_cuts(workspace, lazy):
    """For the most load, with no requirement."""
    scenario, none = workspace.scenario, np.zeros(workspace.scenario.network.block_count, bool)
    objective = Objective(Moves(scenario.normal), -scenario.block_load, none, none)
    return Cuts(workspace.check, objective, lazy)
