"""The control room's lists for one plan: whom to notify, and which lines to patrol."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_shutoff.case.prepare import Case
from pp_shutoff.grid.data import of_live
from pp_shutoff.grid.tables import Array, bus_rows, numbers, texts
from pp_shutoff.plan.order.result import Order, element_names

OFF, INTERRUPTED, ON = "off", "interrupted", "on"


def load_table(case: Case, live: Array, area: Array, order: Order) -> pd.DataFrame:
    """Every load, in the order of `grid.loads`, with what the plan and its steps do to it."""
    loads, blocks = case.grid.loads, case.grid.load_block
    first, last = np.append(order.first_step, 0)[blocks], np.append(order.last_step, 0)[blocks]
    is_on, was_on = of_live(live, blocks), of_live(order.live_before, blocks)
    columns = {
        "element": loads.table,
        "index": loads.index,
        "name": element_names(case.net, loads.table, loads.index),
        "group": loads.group,
        "customers": loads.customers,
        "p_mw": loads.p_mw,
        "critical": loads.must_serve | (loads.priority > 1),
        "state": np.select([~is_on, was_on & (first > 0)], [OFF, INTERRUPTED], ON).astype(object),
        "area": _counted(np.append(area, 0)[blocks]),
        "off_step": _counted(first * was_on),
        "on_step": _counted(last * is_on),
    }
    return pd.DataFrame(columns)


def to_notify(loads: pd.DataFrame) -> pd.DataFrame:
    """In the order in which they lose power. Those that are off already come last."""
    hit = loads[loads.state != ON]
    return hit.sort_values("off_step", kind="stable").reset_index(drop=True)


def patrol_table(case: Case, listed: Array, area: Array, order: Order) -> pd.DataFrame:
    """The lines of the `listed` blocks. One in no outage area comes back at its `on_step`."""
    net, branches, blocks = case.net, case.grid.branches, case.grid.branch_block
    dead = np.flatnonzero((branches.table == "line") & listed[blocks])
    dead = dead[np.argsort(area[blocks[dead]], kind="stable")]
    is_off = area[blocks[dead]] > 0
    lines = net.line.loc[branches.index[dead]]
    buses = np.where(
        texts(net.bus, "name") != "", texts(net.bus, "name"), net.bus.index.astype(str)
    )
    columns = {
        "element": "line",
        "index": lines.index.to_numpy(dtype=np.int64),
        "name": texts(lines, "name"),
        **{end: buses[bus_rows(net, lines, f"{end}_bus")] for end in ("from", "to")},
        "type": texts(lines, "type"),
        "length_km": numbers(lines, "length_km"),
        "risk": branches.risk[dead],
        "must_off": branches.must_off[dead],
        "area": _counted(area[blocks[dead]]),
        "off_step": _counted(order.last_step[blocks[dead]] * is_off),
        "on_step": _counted(order.first_step[blocks[dead]] * ~is_off),
    }
    return pd.DataFrame(columns)


def _counted(numbers_: Array) -> pd.arrays.IntegerArray:
    """Steps and areas count from 1, so 0 is an empty cell."""
    return pd.arrays.IntegerArray(numbers_.astype(np.int64), numbers_ == 0)
