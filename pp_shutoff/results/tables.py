"""A plan as tables: by island and by group of loads."""

import numpy as np
import pandas as pd

from pp_shutoff.net.reader import NetReading
from pp_shutoff.net.result_tables import block_islands
from pp_shutoff.network import FlowResult, Topology
from pp_shutoff.network.network import of_live
from pp_shutoff.results.steps import with_feeders
from pp_shutoff.support import Array


def island_table(reading: NetReading, topology: Topology, result: FlowResult) -> pd.DataFrame:
    network, island, roots = (
        reading.network,
        block_islands(reading, topology),
        topology.leads(reading.network),
    )
    p, q = (
        network.block_sum(network.unit_block, np.where(topology.root, x, 0)) for x in result.output
    )

    def total(per_block: Array) -> Array:
        return np.bincount(island[island >= 0], per_block[island >= 0], len(roots))

    columns = {
        "source": network.units.table[roots],
        "source_index": network.units.index[roots],
        "source_p_mw": total(p),
        "source_q_mvar": total(q),
        "buses": total(network.block_sum(network.bus_block, np.ones(len(network.buses)))).astype(
            int
        ),
        "load_mw": total(reading.scenario.block_load),
        "customers": total(network.block_customers),
        "risk": total(reading.goal.block_risk),
    }
    table = pd.DataFrame(columns).rename_axis("island")
    return with_feeders(reading.net, table, "source", "source_index")


def group_table(reading: NetReading, topology: Topology) -> pd.DataFrame:
    loads, off = reading.network.loads, ~of_live(topology.live, reading.network.load_block)
    mw = np.maximum(reading.scenario.load_mw, 0)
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
