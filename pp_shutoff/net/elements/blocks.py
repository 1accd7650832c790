"""The load blocks as a table."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.net.checks import net_problems, require_net, tidy
from pp_shutoff.net.columns import RISK
from pp_shutoff.net.elements.arguments import read_line_risk, read_switchable, with_risk
from pp_shutoff.net.elements.read import read_goal, read_network, read_scenario
from pp_shutoff.net.naming import OWNER, block_feeders, has_feeders
from pp_shutoff.net.options import Lines
from pp_shutoff.net.tables import SWITCHED_TABLES, Net, flags
from pp_shutoff.net.titles import Titles
from pp_shutoff.network import Goal, Lever, Network, Scenario
from pp_shutoff.network.graphs import groups
from pp_shutoff.powerflow.zbus import ByZBus


class Edge(NamedTuple):
    """A device between two blocks."""

    lever: Lever
    blocks: list[int]
    sides: list[int]  # the same, or of a switchable line the blocks at its two ends

    @property
    def label(self) -> str:
        return "{} {}".format(*self.lever)


def block_edges(net: Net, network: Network) -> list[Edge]:
    """With the open switches that are not operable: no plan moves them, but a hand could."""
    rows = network.switches.levers, network.switch_blocks.tolist(), network.switch_sides.tolist()
    edges = [
        Edge(lever, blocks, sides)
        for levers, blocks, sides in zip(*rows, strict=True)
        for lever in levers
    ]
    operable = {edge.lever for edge in edges}
    opened = net.switch.loc[~flags(net.switch, "closed", True), ["bus", "et", "element"]]
    for index, bus, kind, element in opened.itertuples():
        if ("switch", index) not in operable:
            ends = f"bus {bus}", f"{SWITCHED_TABLES.get(kind, 'bus')} {element}"
            blocks = [network.block_by_label.get(end, -1) for end in ends]
            edges.append(Edge(("switch", index), blocks, blocks))
    return [edge for edge in edges if edge.blocks[0] != edge.blocks[1] and min(edge.blocks) >= 0]


def read_without_flow(net: Net, risk: Any, switchable_lines: Lines | None) -> tuple[Scenario, Goal]:
    """With `risk` None, the column wildfire_risk is used if there is one, and risk is NaN if not."""
    require_net(net)
    line_risk, problems = np.full(len(net.line), np.nan), list[str]()
    if risk is not None or RISK in net.line:
        line_risk, problems = read_line_risk(net, RISK if risk is None else risk)
    switchable, line_problems = read_switchable(net, switchable_lines)
    if problems := problems + line_problems + net_problems(net, needs_source=False):
        raise InputError(problems)
    net = with_risk(tidy(net), risk)
    scenario = read_scenario(net, read_network(net, switchable), ByZBus())
    return scenario, read_goal(net, scenario.normal, line_risk)


def block_table(net: Net, scenario: Scenario, goal: Goal) -> pd.DataFrame:
    network = scenario.network

    def members(blocks: np.ndarray, names: list[Any]) -> list[list[Any]]:
        return [[names[row] for row in rows] for rows in groups(blocks, network.block_count)]

    branches, units, titles = network.branches, network.units, Titles(net)
    line_block = np.where(branches.table == "line", network.branch_block, -1)
    bounds: list[dict[str, None]] = [{} for _ in range(network.block_count)]
    for edge in block_edges(net, network):
        for block in edge.blocks:
            bounds[block][edge.label] = None
    columns = {
        "buses": members(network.bus_block, network.buses.tolist()),
        "lines": members(line_block, branches.index.tolist()),
        "load_mw": scenario.block_load,
        "customers": network.block_customers,
        "risk": goal.block_risk,
        "sources": members(np.where(units.forms_grid, network.unit_block, -1), units.labels),
        "line_names": [titles.of(own) for own in members(line_block, branches.labels)],
        "bounded_by": [titles.of(own) for own in bounds],
    }
    if has_feeders(net):
        columns = {OWNER: block_feeders(net, network), **columns}
    return pd.DataFrame(columns).rename_axis("block")
