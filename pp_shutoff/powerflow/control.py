"""The controllers of a net, as the check runs them and as the masters allow for them."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import listing
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.tables import ELEMENT_TABLES, Array, Net, flags, numbers


def has_controllers(net: Net) -> bool:
    return "controller" in net and bool(flags(net.controller, "in_service", True).any())


def control_warnings(net: Net) -> list[str]:
    """For a run in which they do not act."""
    if not has_controllers(net):
        return []
    names = listing(net.controller.index[flags(net.controller, "in_service", True)])
    return [
        f"controller {names} does not act in the check, so taps and set points count as they "
        "stand. run_control=True lets it act."
    ]


def own_controllers(net: Net) -> pd.DataFrame:
    """Copies, since a controller keeps its state. One whose elements are all dead is left out.

    It would read NaN, never settle, and so make a sound plan fail.
    """
    table = net.controller.copy()
    table["object"] = pd.Series(copy.deepcopy(table["object"].tolist()), table.index, object)
    targets = (_target(net, controller)[1] for controller in table["object"])
    acts = [rows.empty or flags(rows, "in_service", True).any() for rows in targets]
    table["in_service"] = flags(table, "in_service", True) & acts
    return table


def controlled_taps(net: Net) -> list[tuple[str, pd.DataFrame]]:
    """The transformers that each controller moves, with the name of their table."""
    controllers = net.controller["object"][flags(net.controller, "in_service", True)]
    targets = (_target(net, controller) for controller in controllers)
    return [(name, rows) for name, rows in targets if name in ("trafo", "trafo3w")]


def tap_reach(grid: Grid, controlled: list[tuple[str, pd.DataFrame]]) -> Array:
    """By block: how far the controlled taps of its circuit can move a voltage, added up, in pu."""
    reach, branches = np.zeros(grid.block_count), grid.branches
    for name, rows in controlled:
        ends = np.array([numbers(rows, "tap_min"), numbers(rows, "tap_max")])
        steps = np.abs(ends - numbers(rows, "tap_pos")).max(axis=0)
        moves = np.nan_to_num(steps * np.abs(numbers(rows, "tap_step_percent")) / 100)
        for index, move in zip(rows.index[moves > 0], moves[moves > 0], strict=True):
            blocks = grid.branch_block[(branches.table == name) & (branches.index == index)]
            reach[grid.block_circuit[blocks[:1]]] += move
    return reach[grid.block_circuit]


def _target(net: Net, controller: Any) -> tuple[str, pd.DataFrame]:
    """The table and rows that a controller writes to, under the names that pandapower's own use."""
    for prefix in ("output_", ""):
        name, index = (
            getattr(controller, prefix + key, None) for key in ("element", "element_index")
        )
        if isinstance(name, str) and name in ELEMENT_TABLES and index is not None:
            return name, net[name][net[name].index.isin(np.atleast_1d(index))]
    return "", pd.DataFrame()
