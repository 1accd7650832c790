"""The control room's lists for one plan: whom to notify, and which lines to patrol."""

import numpy as np
import pandas as pd

from pp_shutoff.net.reader import NetReading
from pp_shutoff.net.result_tables import block_islands
from pp_shutoff.net.tables import bus_rows, numbers, texts
from pp_shutoff.network import State
from pp_shutoff.network.network import of_live
from pp_shutoff.order import Order
from pp_shutoff.results.steps import element_names, with_feeders
from pp_shutoff.support import Array

OFF, INTERRUPTED, ON = "off", "interrupted", "on"


def load_table(reading: NetReading, state: State, area: Array, order: Order) -> pd.DataFrame:
    """Every load, with what the plan and its steps do to it."""
    loads, blocks = reading.network.loads, reading.network.load_block
    first, last = np.pad(order.span, ((0, 0), (0, 1)))[:, blocks]
    is_on, was_on = of_live(state.live, blocks), of_live(order.start.live, blocks)
    columns = {
        "element": loads.table,
        "index": loads.index,
        "name": element_names(reading.net, loads.table, loads.index),
        "group": loads.group,
        "customers": loads.customers,
        "p_mw": reading.scenario.load_mw,
        "critical": reading.goal.is_critical,
        "state": np.select([~is_on, was_on & (first > 0)], [OFF, INTERRUPTED], ON).astype(object),
        "area": _counted(np.append(area, 0)[blocks]),
        "off_step": _counted(first * was_on),
        "on_step": _counted(last * is_on),
        "must_serve": reading.goal.must_serve,
        "priority": reading.goal.priority,
        "island": np.append(block_islands(reading, state.topology), -1)[blocks],
    }
    return with_feeders(reading.net, pd.DataFrame(columns)).assign(has_bus=blocks >= 0)


def to_notify(loads: pd.DataFrame) -> pd.DataFrame:
    """In the order in which they lose power. Those that are off already come last."""
    hit = loads.loc[loads.has_bus & (loads.state != ON), :"on_step"]
    return hit.sort_values("off_step", kind="stable").reset_index(drop=True)


def patrol_table(reading: NetReading, listed: Array, area: Array, order: Order) -> pd.DataFrame:
    """The lines of the `listed` blocks. One in no outage area comes back at its `on_step`."""
    net, branches, blocks = reading.net, reading.network.branches, reading.network.branch_block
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
        "risk": reading.goal.risk[dead],
        "must_off": reading.goal.must_off[dead],
        "area": _counted(area[blocks[dead]]),
        "off_step": _counted(order.span[1, blocks[dead]] * is_off),
        "on_step": _counted(order.span[0, blocks[dead]] * ~is_off),
    }
    return with_feeders(net, pd.DataFrame(columns))


def _counted(numbers_: Array) -> pd.arrays.IntegerArray:
    """Steps and areas count from 1, so 0 is an empty cell."""
    return pd.arrays.IntegerArray(numbers_.astype(np.int64), numbers_ == 0)
