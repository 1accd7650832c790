"""Outage areas: the dead parts of the grid that closed switches hold together."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from pp_shutoff.net.naming import OWNER, block_feeders, full_names, has_feeders
from pp_shutoff.net.reader import NetReading
from pp_shutoff.net.tables import Net, numbers
from pp_shutoff.network import State
from pp_shutoff.results.reasons import LIMIT, MUST_OFF, NO_PATH, NORMALLY_DEAD, OWN_RISK
from pp_shutoff.support import Array


def block_areas(reading: NetReading, state: State, was_live: Array) -> Array:
    """Each block's area, from 1 and with the most customers first; 0 for none.

    A dead part is no area if it has no load and was dead before too, like a spare line.
    """
    network, dead, part = reading.network, ~state.live, state.part
    has_branch = network.block_sum(network.branch_block, np.ones(len(network.branch_block))) > 0
    parts = np.unique(part[dead & (network.block_has_load | was_live & has_branch)])
    sizes = [
        np.bincount(part, by)[parts]
        for by in (reading.goal.block_risk, reading.scenario.block_load, network.block_customers)
    ]
    number = np.zeros(network.block_count, dtype=np.int64)
    number[parts[np.lexsort(-np.array(sizes))]] = np.arange(1, len(parts) + 1)
    return number[part] * dead


def area_table(reading: NetReading, state: State, area: Array, reasons: Array) -> pd.DataFrame:
    network, net, count = reading.network, reading.net, int(area.max(initial=0))
    loads, branches, of_block = network.loads, network.branches, np.append(area, 0)

    def members(areas: Array, tables: Array, index: Array, order: Array) -> list[list[str]]:
        found: list[list[str]] = [[] for _ in range(count + 1)]
        order = order[areas[order] > 0]
        for number, title in zip(
            areas[order], titles(net, tables[order], index[order]), strict=True
        ):
            found[number].append(title)
        return found[1:]

    def total(areas: Array, amounts: Array) -> Array:
        return np.bincount(areas, amounts, count + 1)[1:]

    is_line = branches.table == "line"
    line_area = area[network.branch_block] * is_line
    km = np.zeros(len(is_line))
    km[is_line] = numbers(net.line, "length_km")[
        net.line.index.get_indexer(branches.index[is_line])
    ]
    by_weight = np.lexsort(
        (
            -reading.scenario.load_mw,
            -loads.customers,
            -reading.goal.priority,
            ~reading.goal.must_serve,
        )
    )
    reasons = np.where(reading.normally_live | (reasons == MUST_OFF), reasons, NORMALLY_DEAD)
    said = defaultdict[int, set[str]](set)
    for block in np.flatnonzero(area):
        said[area[block]].add(reasons[block])
    columns = {
        "loads": members(of_block[network.load_block], loads.table, loads.index, by_weight),
        "lines": members(
            line_area,
            branches.table,
            branches.index,
            np.lexsort((-reading.goal.risk, ~reading.goal.must_off)),
        ),
        "bounded_by": _bounds(reading, state, area, count),
        "customers": total(area, network.block_customers),
        "load_mw": total(area, reading.scenario.block_load),
        "length_km": total(line_area, km),
        "risk": total(area, reading.goal.block_risk),
        "reason": [_reason(said[number]) for number in range(1, count + 1)],
    }
    if has_feeders(net):
        feeders = np.full(count + 1, "", dtype=object)
        feeders[area] = block_feeders(net, network)
        columns = {OWNER: feeders[1:], **columns}
    return pd.DataFrame(columns, pd.RangeIndex(1, count + 1, name="area"))


def titles(net: Net, tables: Array, index: Array) -> list[str]:
    """Each element's name, with its table and index where the name does not tell it from others."""
    names = {table: full_names(net[table]) for table in set(tables)}
    counts, found = {table: Counter(own) for table, own in names.items()}, []
    for t, i in zip(tables, index, strict=True):
        name = names[t][net[t].index.get_loc(i)]
        found.append(
            f"{t} {i}" if not name else name if counts[t][name] == 1 else f"{name} ({t} {i})"
        )
    return found


def _bounds(reading: NetReading, state: State, area: Array, count: int) -> list[list[str]]:
    """The open switches at each area's edge, those with a live side first, and its stopped sources."""
    network, live = reading.network, state.live
    found: list[dict[tuple[str, int], None]] = [{} for _ in range(count + 1)]
    opened = np.flatnonzero(~state.closed)
    for switch in opened[
        np.argsort(~live[network.switch_sides[opened]].any(axis=1), kind="stable")
    ]:
        levers = [lever for lever in network.switches.levers[switch] if lever in state.opened]
        sides = area[network.switch_blocks[switch]]
        for number in sides if sides[0] != sides[1] else ():
            found[number] |= dict.fromkeys(levers)
    for unit in np.flatnonzero(network.units.is_root):
        found[area[network.unit_block[unit]]][
            network.units.table[unit], network.units.index[unit]
        ] = None
    levers = list(dict.fromkeys(lever for own in found[1:] for lever in own))
    tables, index = np.array(levers, dtype=object).reshape(-1, 2).T
    title = dict(zip(levers, titles(reading.net, tables, index), strict=True))
    return [[title[lever] for lever in own] for own in found[1:]]


def _reason(of_blocks: set[str]) -> str:
    """What lies behind a block that is off for its own sake has no safe path, and adds nothing."""
    own = [reason for reason in (MUST_OFF, OWN_RISK, LIMIT) if reason in of_blocks]
    return ", ".join(own) or (NO_PATH if NO_PATH in of_blocks else NORMALLY_DEAD)
