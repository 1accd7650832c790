"""The load blocks as a table."""

from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.net.checks import net_problems, require_net, tidy
from pp_shutoff.net.columns import RISK
from pp_shutoff.net.elements.arguments import read_line_risk, read_switchable, with_risk
from pp_shutoff.net.elements.read import read_goal, read_network, read_scenario
from pp_shutoff.net.naming import OWNER, block_feeders, has_feeders
from pp_shutoff.net.options import Lines
from pp_shutoff.net.tables import Net
from pp_shutoff.network import Goal, Scenario
from pp_shutoff.network.graphs import groups
from pp_shutoff.powerflow.zbus import ByZBus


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

    branches, units = network.branches, network.units
    columns = {
        "buses": members(network.bus_block, network.buses.tolist()),
        "lines": members(
            np.where(branches.table == "line", network.branch_block, -1), branches.index.tolist()
        ),
        "load_mw": scenario.block_load,
        "customers": network.block_customers,
        "risk": goal.block_risk,
        "sources": members(np.where(units.forms_grid, network.unit_block, -1), units.labels),
    }
    if has_feeders(net):
        columns = {OWNER: block_feeders(net, network), **columns}
    return pd.DataFrame(columns).rename_axis("block")
