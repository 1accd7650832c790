"""Coordinates for the buses that the files give none."""

import networkx as nx

from pp_shutoff.net.tables import TERMINALS, Net

_PRIMARY_KV = 1.0
_SHORT_KM = 0.05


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
