"""What the switches of a net really energize, by pandapower alone and apart from the model."""

import numpy as np
import pandas as pd
from pandapower import topology

from pp_shutoff.net.tables import SWITCHED_TABLES, TERMINALS, Net, bus_rows, texts
from pp_shutoff.network import Network
from pp_shutoff.support import Array


def energized(before: Net, after: Net, switchable: Array) -> dict[str, Array]:
    """The live rows of the bus and branch tables of two tidy nets.

    Switches and sources come from `after` and `in_service` from `before`, so a flag that no switch
    achieves hides nothing.
    """
    field = Net({**before, "switch": after.switch})
    in_service = np.where(switchable, after.line.in_service, before.line.in_service)
    field.line = before.line.assign(in_service=in_service.astype(bool))
    graph = topology.create_nxgraph(field, multi=False, include_dclines=False, include_tcsc=False)
    gens = after.gen[after.gen.in_service & after.gen.slack]
    slacks = {*after.ext_grid.bus[after.ext_grid.in_service], *gens.bus}
    dead = topology.unsupplied_buses(field, mg=graph, slacks=slacks or {-1})
    live = {"bus": before.bus.in_service.to_numpy(dtype=bool) & ~before.bus.index.isin(dead)}
    opened = after.switch[~after.switch.closed.to_numpy(dtype=bool)]
    tables = np.array([SWITCHED_TABLES.get(kind, "") for kind in texts(opened, "et")])
    for name, ends in TERMINALS.items():
        table, mine = field[name], opened[tables == name]
        live[name] = np.zeros(len(table), dtype=bool)
        for end in ends if len(table) else ():
            cut = pd.MultiIndex.from_arrays([table.index, table[end]]).isin(
                list(zip(mine.element.tolist(), mine.bus.tolist(), strict=True))
            )
            live[name] |= live["bus"][bus_rows(field, table, end)] & ~cut
        live[name] &= table.in_service.to_numpy(dtype=bool)
    return live


def energized_blocks(normal: Net, network: Network) -> Array:
    branches = network.branches
    rows = energized(normal, normal, np.zeros(len(normal.line), dtype=bool))
    blocks = [network.bus_block[rows["bus"]]]
    for name in TERMINALS:
        fed = np.isin(branches.index, normal[name].index[rows[name]])
        blocks.append(network.branch_block[fed & (branches.table == name)])
    return np.isin(np.arange(network.block_count), np.concatenate(blocks))
