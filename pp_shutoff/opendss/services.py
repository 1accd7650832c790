"""Services: the low-voltage wires and transformers behind which a plan can only drop all load."""

from __future__ import annotations

import networkx as nx
import numpy as np

from pp_shutoff.feeder.stored import SERVICE_BAND
from pp_shutoff.grid.graphs import components
from pp_shutoff.grid.tables import TERMINALS, Net, flags

_PRIMARY_KV = 1.0
_SHORT_KM = 0.05


def free_services(net: Net) -> None:
    """Lift their limits. Models often break them as given, and no switching can mend that.

    A low-voltage area with a tie or a possible root is no service, since a plan can add to its flow.
    """
    is_low = net.bus.vn_kv.to_numpy() < _PRIMARY_KV
    ends = {name: net[name][list(buses)].to_numpy(dtype=int) for name, buses in TERMINALS.items()}
    pairs = np.vstack([ends["trafo3w"][:, 1:], *(e[:, :2] for e in ends.values())])
    couplers = net.switch[net.switch.et == "b"][["bus", "element"]].to_numpy(dtype=int)
    pairs = np.vstack([pairs, couplers])
    area = components(len(is_low), pairs[is_low[pairs].all(axis=1)])
    ways_in = [
        net.ext_grid.bus,
        net.switch.bus[~net.switch.closed],
        net.line.from_bus[~net.line.in_service],
    ]
    ways_in += [net[n].bus[flags(net[n], "grid_forming", False)] for n in ("sgen", "storage")]
    is_service = is_low & ~np.isin(area, area[np.concatenate(ways_in).astype(int)])
    if is_service.any():
        for column, limit in zip(("min_vm_pu", "max_vm_pu"), SERVICE_BAND, strict=True):
            net.bus[column] = np.where(is_service, limit, np.nan)
        for name in ("line", "trafo"):
            if len(net[name]):
                net[name].loc[is_service[ends[name]].any(axis=1), "max_loading_percent"] = 0.0


def fill_coordinates(net: Net) -> None:
    """A bus without any takes those across a transformer, a switch, or a short or low-voltage line."""
    is_low = net.bus.vn_kv.to_numpy()[net.line.from_bus] < _PRIMARY_KV
    short = net.line[(net.line.length_km <= _SHORT_KM) | is_low]
    graph = nx.Graph(net.switch[net.switch.et == "b"][["bus", "element"]].to_numpy().tolist())
    for name, buses in TERMINALS.items():
        for row in (short if name == "line" else net[name])[list(buses)].to_numpy().tolist():
            nx.add_path(graph, row)
    geo = net.bus.geo.tolist()
    graph.add_edges_from((-1, bus) for bus, point in enumerate(geo) if point)
    for near, far in nx.bfs_edges(graph, -1) if -1 in graph else ():
        geo[far] = geo[far] or geo[near]
    net.bus["geo"] = geo
