"""The load blocks as a table."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.grid.checks import net_problems, require_net, tidy
from pp_shutoff.grid.columns import RISK
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.graphs import groups
from pp_shutoff.grid.inputs import read_line_risk, read_switchable, with_risk
from pp_shutoff.grid.read import read_grid
from pp_shutoff.grid.tables import Net
from pp_shutoff.options import Lines


def read_without_flow(net: Net, risk: Any, switchable_lines: Lines | None) -> Grid:
    """With `risk` None, the column wildfire_risk is used if there is one, and risk is NaN if not."""
    require_net(net)
    line_risk, problems = np.full(len(net.line), np.nan), list[str]()
    if risk is not None or RISK in net.line:
        line_risk, problems = read_line_risk(net, RISK if risk is None else risk)
    switchable, line_problems = read_switchable(net, switchable_lines)
    if problems := problems + line_problems + net_problems(net, needs_source=False):
        raise InputError(problems)
    return read_grid(with_risk(tidy(net), risk), line_risk, switchable)[0]


def block_table(grid: Grid) -> pd.DataFrame:
    def members(blocks: np.ndarray, names: list[Any]) -> list[list[Any]]:
        return [[names[row] for row in rows] for rows in groups(blocks, grid.block_count)]

    branches, units = grid.branches, grid.units
    sources = [f"{table} {index}" for table, index in zip(units.table, units.index, strict=True)]
    columns = {
        "buses": members(grid.bus_block, grid.buses.tolist()),
        "lines": members(
            np.where(branches.table == "line", grid.branch_block, -1), branches.index.tolist()
        ),
        "load_mw": grid.block_load,
        "customers": grid.block_customers,
        "risk": grid.block_risk,
        "sources": members(np.where(units.forms_grid, grid.unit_block, -1), sources),
    }
    return pd.DataFrame(columns).rename_axis("block")
