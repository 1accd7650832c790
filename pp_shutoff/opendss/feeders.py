"""A net of several feeders: joining their nets, and finding each in the whole again."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pp_shutoff.net.naming import OWNER
from pp_shutoff.net.tables import ELEMENT_TABLES, SWITCHED_TABLES, TERMINALS, Net, texts
from pp_shutoff.network import Network, Part

_SWITCHED = SWITCHED_TABLES | {"b": "bus"}


def joined_net(nets: Mapping[str, Net]) -> Net:
    """Each has its rows numbered from 0. Theirs follow one another, under the name of their feeder."""
    whole = Net(dict(next(iter(nets.values()))))
    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in ELEMENT_TABLES}
    first = dict.fromkeys(ELEMENT_TABLES, 0)
    for feeder, net in nets.items():
        for name in (name for name in ELEMENT_TABLES if len(net[name])):
            table = net[name].assign(**{OWNER: feeder})
            for column in TERMINALS.get(name, ("bus",) * (name != "bus")):
                table[column] += first["bus"]
            if name == "switch":
                offsets = np.array([first[_SWITCHED[kind]] for kind in table.et])
                table["element"] += offsets.astype(table.element.dtype)
            if name == "line":  # a net has one frequency
                table["c_nf_per_km"] *= net.f_hz / whole.f_hz
            tables[name].append(table)
        first = {name: count + len(net[name]) for name, count in first.items()}
    for name, own in tables.items():
        if own:
            whole[name] = pd.concat(own, ignore_index=True)
    whole.user_pf_options = {}
    whole.name = ", ".join(nets) if len(nets) < 4 else f"{len(nets)} feeders"
    return whole


def feeder_nets(whole: Net, names: list[str]) -> list[Net]:
    """Each with its own rows of the tables of elements, and nothing else."""
    if len(names) == 1:
        return [whole]
    rows = {name: whole[name].groupby(texts(whole[name], OWNER)).indices for name in ELEMENT_TABLES}
    return [
        Net({name: whole[name].iloc[rows[name].get(feeder, [])] for name in ELEMENT_TABLES})
        for feeder in names
    ]


def feeder_parts(network: Network, nets: list[Net]) -> list[Part]:
    """A bus of the user's own is in no feeder, and counts to the first."""
    owner, branches = np.zeros(network.block_count, dtype=np.int64), network.branches
    of_table = {name: np.flatnonzero(branches.table == name) for name in TERMINALS}
    for number, net in enumerate(nets):
        blocks = network.bus_block[network.buses.get_indexer(net.bus.index)]
        owner[network.block_circuit[blocks[blocks >= 0]]] = number
        for name, rows in of_table.items():
            own = rows[np.isin(branches.index[rows], net[name].index)]
            owner[network.block_circuit[network.branch_block[own]]] = number
    owner = owner[network.block_circuit]
    return [
        Part(network, owner == number, (("switch", row) for row in net.switch.index.tolist()))
        for number, net in enumerate(nets)
    ]
