"""The controllers of a net, as the check runs them and as the masters allow for them."""

import copy
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import ConstControl

from pp_shutoff.errors import listing
from pp_shutoff.net.tables import ELEMENT_TABLES, HELPER, Net, flags, labels, numbers, texts
from pp_shutoff.network import Network
from pp_shutoff.support import Array
from pp_shutoff.support.warning import Rank, RankedWarning

_LISTS = (list, tuple, np.ndarray, pd.Series, pd.Index)
_OF_Q_MODEL = ("q_pu", "cosphi")  # its other lists are curves


def has_controllers(net: Net) -> bool:
    return bool(len(_acting(net)))


def control_warnings(net: Net) -> list[RankedWarning]:
    """For a run in which the user holds them back."""
    text = (
        f"controller {listing(_acting(net))} does not act in the check, as was asked. The plan holds "
        "only while its taps and set points stay as they stand."
    )
    return [RankedWarning(Rank.CHECK, text)] * has_controllers(net)


def fitted_controllers(net: Net) -> pd.DataFrame:
    """`net.controller` for a planned net. One that read a dead bus would never settle.

    So one whose elements are all dead rests. One with only some of them live rests too, and a marked
    helper goes on with those.
    """
    table, helpers = net.controller.copy(), dict[int, Any]()
    for index in _acting(net):
        controller = table.at[index, "object"]
        if not (acts := _can_act(net, controller)).all():
            table.loc[index, "in_service"] = False
            helpers |= {index: _narrowed(controller, acts)} if acts.any() else {}
    rows = net.controller.loc[list(helpers)].assign(**{HELPER: labels("controller", helpers)})
    rows.index = table.index.max() + 1 + np.arange(len(rows))
    for index, helper in zip(rows.index.tolist(), helpers.values(), strict=True):
        helper.index, rows.at[index, "object"] = index, helper
    return pd.concat([table, rows]) if helpers else table


def own_controllers(net: Net) -> pd.DataFrame:
    """Copies, since a controller keeps its state."""
    table = fitted_controllers(net)
    table["object"] = pd.Series(copy.deepcopy(table["object"].tolist()), table.index, object)
    return table


def settled(net: Net, flow: Net) -> dict[tuple[str, str], dict[int, float]]:
    """By table and column, the numbers that the controllers have changed in the solved copy `flow`."""
    found = {}
    for name in (name for name in ELEMENT_TABLES if not net[name].equals(flow[name])):
        for column in net[name].columns.difference(["name", "geo"]):
            old, new = (numbers(own[name], column) for own in (net, flow))
            if (moved := np.isfinite(new) & (old != new)).any():
                found[name, column] = flow[name][column][moved].to_dict()
    return found


def controlled_taps(net: Net) -> list[tuple[str, pd.DataFrame]]:
    """The transformers that each controller moves, with the name of their table."""
    controllers = net.controller["object"][flags(net.controller, "in_service", True)]
    targets = (_element(controller, "output_", "") for controller in controllers)
    return [
        (name, net[name][net[name].index.isin(index)])
        for name, index in targets
        if name in ("trafo", "trafo3w")
    ]


def tap_reach(network: Network, controlled: list[tuple[str, pd.DataFrame]]) -> Array:
    """By block: how far the controlled taps of its circuit can move a voltage, added up, in pu."""
    reach, branches = np.zeros(network.block_count), network.branches
    for name, rows in controlled:
        ends = np.array([numbers(rows, "tap_min"), numbers(rows, "tap_max")])
        steps = np.abs(ends - numbers(rows, "tap_pos")).max(axis=0)
        moves = np.nan_to_num(steps * np.abs(numbers(rows, "tap_step_percent")) / 100)
        for index, move in zip(rows.index[moves > 0], moves[moves > 0], strict=True):
            blocks = network.branch_block[(branches.table == name) & (branches.index == index)]
            reach[network.block_circuit[blocks[:1]]] += move
    return reach[network.block_circuit]


def _acting(net: Net) -> list[int]:
    """A plain ConstControl only feeds a time series, and does nothing in one power flow."""
    if "controller" not in net:
        return []
    objects = net.controller["object"][flags(net.controller, "in_service", True)]
    return [index for index, own in objects.items() if type(own) is not ConstControl]


def _element(controller: Any, *prefixes: str) -> tuple[str, Array]:
    """The table and indices under the first of these names that pandapower's own controllers use."""
    for prefix in prefixes:
        name, index = (
            getattr(controller, prefix + key, None) for key in ("element", "element_index")
        )
        if isinstance(name, str) and index is not None:
            name = name.removeprefix("res_")
            return (name if name in ELEMENT_TABLES else ""), np.atleast_1d(index)
    return "", np.zeros(0, dtype=np.int64)


def _can_act(net: Net, controller: Any) -> Array:
    """For each of its elements: it is live and no root, and what is measured for it is live too."""

    def is_live(name: str, index: Array) -> Array:
        leads = np.isin(labels(name, index), texts(net.gen, HELPER))
        return (
            flags(net[name].reindex(index), "in_service", True) & ~leads
            if name
            else np.ones(1, bool)
        )

    if hasattr(controller, "shunt_index"):
        acts = is_live("shunt", np.atleast_1d(controller.shunt_index))
        return acts & is_live("bus", np.atleast_1d(controller.controlled_bus))
    acts, reads = (is_live(*_element(controller, *p)) for p in (("output_", ""), ("input_",)))
    if hasattr(controller, "output_element_in_service"):  # a station's shares out its own work
        return np.array([acts.any() and reads.any()])
    return acts & (reads if len(reads) == len(acts) else reads.any())


def _narrowed(controller: Any, kept: Array) -> Any:
    """A copy for some of its elements. Each list with an entry for each of them is cut down."""
    helper = copy.deepcopy(controller)
    for owner in filter(None, (helper, getattr(helper, "q_model", None))):
        for name, value in vars(owner).items():
            is_by_element = np.ndim(value) == 1 if isinstance(value, _LISTS) else False
            if (
                is_by_element
                and len(value) == len(kept)
                and (owner is helper or name in _OF_Q_MODEL)
            ):
                own = [*compress(value, kept)] if isinstance(value, list | tuple) else value[kept]
                setattr(owner, name, own)
    if hasattr(helper, "_hunting_taps"):
        helper._hunting_taps = helper._hunting_taps[:, kept]
    return helper
