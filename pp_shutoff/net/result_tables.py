"""The tables `res_shutoff_*` that a plan leaves in the net."""

import numpy as np
import pandas as pd

from pp_shutoff.net.reader import NetReading
from pp_shutoff.net.tables import flags
from pp_shutoff.network import FlowResult, State, Topology
from pp_shutoff.network.elements import Branches, Loads
from pp_shutoff.network.network import of_live
from pp_shutoff.support import Array


def block_islands(reading: NetReading, topology: Topology) -> Array:
    """The number of each block's island, or -1."""
    feeding = topology.block_root(reading.network)
    return np.where(feeding < 0, -1, np.searchsorted(topology.leads(reading.network), feeding))


def element_tables(
    reading: NetReading, state: State, result: FlowResult
) -> dict[str, pd.DataFrame]:
    net, network, live = reading.net, reading.network, state.live
    island = np.append(block_islands(reading, state.topology), -1)

    def by_row(name: str, elements: Branches | Loads, values: Array, missing: float) -> Array:
        mine = elements.table == name
        return np.append(values[mine], missing)[
            pd.Index(elements.index[mine]).get_indexer(net[name].index)
        ]

    def table(name: str, blocks: Array, **columns: Array) -> pd.DataFrame:
        placed = {"live": of_live(live, blocks), "block": blocks, "island": island[blocks]}
        return pd.DataFrame(placed | columns, index=net[name].index)

    line_block = by_row("line", network.branches, network.branch_block, -1)
    load_block = by_row("load", network.loads, network.load_block, -1)
    demand, closed = (
        by_row("load", network.loads, reading.scenario.load_mw, 0),
        ~net.switch.index.isin(state.open_rows("switch")),
    )
    return {
        "res_shutoff_bus": table(
            "bus", network.bus_block, vm_pu=np.append(result.vm, np.nan)[network.bus_node]
        ),
        "res_shutoff_line": table(
            "line",
            line_block,
            risk=reading.line_risk * of_live(live, line_block),
            risk_if_live=reading.line_risk,
            operated=net.line.index.isin(
                network.switches.line[state.closed != network.switches.normally_closed]
            )
            & reading.switchable,
            loading_percent=by_row("line", network.branches, result.loading, np.nan),
        ),
        "res_shutoff_switch": pd.DataFrame(
            {
                "closed": closed,
                "operated": closed != flags(reading.origin.normal.switch, "closed", True),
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
