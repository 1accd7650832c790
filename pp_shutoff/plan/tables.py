"""A plan as tables: by element, by island and by group of loads."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_shutoff.case.prepare import Case
from pp_shutoff.case.setting import Setting
from pp_shutoff.grid.data import Branches, Loads, of_live
from pp_shutoff.grid.limits import FlowResult
from pp_shutoff.grid.tables import Array, flags
from pp_shutoff.grid.topology import Topology


def block_islands(case: Case, topology: Topology) -> Array:
    """The number of each block's island, or -1."""
    feeding = topology.block_root(case.grid)
    return np.where(feeding < 0, -1, np.searchsorted(topology.leads(case.grid), feeding))


def element_tables(case: Case, setting: Setting, result: FlowResult) -> dict[str, pd.DataFrame]:
    net, grid, live = case.net, case.grid, setting.topology.live
    island = np.append(block_islands(case, setting.topology), -1)

    def by_row(name: str, elements: Branches | Loads, values: Array, missing: float) -> Array:
        mine = elements.table == name
        return np.append(values[mine], missing)[
            pd.Index(elements.index[mine]).get_indexer(net[name].index)
        ]

    def table(name: str, blocks: Array, **columns: Array) -> pd.DataFrame:
        placed = {"live": of_live(live, blocks), "block": blocks, "island": island[blocks]}
        return pd.DataFrame(placed | columns, index=net[name].index)

    line_block = by_row("line", grid.branches, grid.branch_block, -1)
    load_block = by_row("load", grid.loads, grid.load_block, -1)
    demand, closed = (
        by_row("load", grid.loads, grid.loads.p_mw, 0),
        ~net.switch.index.isin(setting.open_devices),
    )
    return {
        "res_shutoff_bus": table(
            "bus", grid.bus_block, vm_pu=np.append(result.vm, np.nan)[grid.bus_node]
        ),
        "res_shutoff_line": table(
            "line",
            line_block,
            risk=case.line_risk * of_live(live, line_block),
            risk_if_live=case.line_risk,
            operated=net.line.index.isin(
                grid.switches.line[setting.switches != grid.switches.closed]
            )
            & case.switchable,
            loading_percent=by_row("line", grid.branches, result.loading, np.nan),
        ),
        "res_shutoff_switch": pd.DataFrame(
            {
                "closed": closed,
                "operated": closed != flags(case.origin.normal.switch, "closed", True),
            },
            index=net.switch.index,
        ),
        "res_shutoff_load": table(
            "load",
            load_block,
            served_mw=demand * of_live(live, load_block),
            shed_mw=demand * ~of_live(live, load_block),
        ),
    }


def island_table(case: Case, topology: Topology, result: FlowResult) -> pd.DataFrame:
    grid, island, roots = case.grid, block_islands(case, topology), topology.leads(case.grid)
    p, q = (grid.block_sum(grid.unit_block, np.where(topology.root, x, 0)) for x in result.output)

    def total(per_block: Array) -> Array:
        return np.bincount(island[island >= 0], per_block[island >= 0], len(roots))

    columns = {
        "source": grid.units.table[roots],
        "source_index": grid.units.index[roots],
        "source_p_mw": total(p),
        "source_q_mvar": total(q),
        "buses": total(grid.block_sum(grid.bus_block, np.ones(len(grid.buses)))).astype(int),
        "load_mw": total(grid.block_load),
        "customers": total(grid.block_customers),
        "risk": total(grid.block_risk),
    }
    return pd.DataFrame(columns).rename_axis("island")


def group_table(case: Case, topology: Topology) -> pd.DataFrame:
    loads, off = case.grid.loads, ~of_live(topology.live, case.grid.load_block)
    mw = np.maximum(loads.p_mw, 0)
    columns = {
        "load_mw": mw,
        "load_off_mw": mw * off,
        "customers": loads.customers,
        "customers_off": loads.customers * off,
    }
    return (
        pd.DataFrame(columns)[loads.node >= 0]
        .groupby(loads.group[loads.node >= 0])
        .sum()
        .rename_axis("group")
    )
