"""What a map of a plan shows, apart from how it is drawn."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import topology

from pp_shutoff.errors import InputError
from pp_shutoff.net.geometry import bus_points, line_parts, longest
from pp_shutoff.net.tables import HELPER, TERMINALS, Net, bus_rows, flags, labels, texts
from pp_shutoff.support import Array


class Style(NamedTuple):
    label: str
    colour: str  # from Okabe and Ito's palette; a dash or a shape says the same again
    dark: str  # the colour on a dark page
    marker: str = ""


STYLES = {
    "grid": Style("Live from a substation", "#0072b2", "#56b4e9"),
    "island": Style("Live in a local island", "#009e73", "#2fd0a0"),
    "dead": Style("Dead", "#d55e00", "#ff8a3d"),
    "substation": Style("Substation", "#0072b2", "#56b4e9", "s"),
    "unit": Style("Island source", "#009e73", "#2fd0a0", "^"),
    "stopped": Style("Substation out", "#999999", "#999999", "s"),
    "opened": Style("Switch opened", "#000000", "#ffffff", "X"),
    "closed": Style("Switch closed", "#e69f00", "#f0e442", "o"),
    "open": Style("Open point", "#666666", "#b8b8b8", "D"),
}
_SWITCH_ALONG = 0.1
LEAST_WIDTH, MOST_WIDTH = 0.7, 4.0
WIDTH_NOTE = "The wider a line, the higher its risk."


class Marker(NamedTuple):
    kind: str
    point: Array
    label: str  # of the element


@dataclass(frozen=True, eq=False)
class Layout:
    points: Array  # by row of net.bus
    parts: list[list[Array]]  # by row of net.line
    schematic: bool

    @classmethod
    def of(cls, net: Net) -> Layout:
        """Longitude is shrunk so that distances look right. A net without coordinates gets a tree."""
        points = bus_points(net)
        known = np.isfinite(points[:, 0])
        if 2 * known.sum() < len(points) or not np.ptp(points[known], axis=0).any():
            points = _tree_points(net)
            return cls(
                points, line_parts(Net({**net, "line": net.line.assign(geo=None)}), points), True
            )
        if not known.all():
            points = _beside_neighbours(net, points)
        in_degrees = (np.abs(points) <= (180, 90)).all() and (np.ptp(points, axis=0) < 5).all()
        scale = np.array([np.cos(np.deg2rad(points[:, 1].mean())) if in_degrees else 1, 1])
        return cls(
            points * scale,
            [[part * scale for part in own] for own in line_parts(net, points)],
            False,
        )

    @cached_property
    def routes(self) -> list[Array]:
        return [longest(parts) for parts in self.parts]

    def links(self, net: Net) -> list[tuple[Array, int]]:
        """Transformers, impedances and closed bus switches: a route, and the row of one bus."""
        couplers = net.switch[(texts(net.switch, "et") == "b") & flags(net.switch, "closed", True)]
        tables = [(net[name], ends) for name, ends in TERMINALS.items() if name != "line"]
        found = []
        for table, (first, *others) in [*tables, (couplers, ("bus", "element"))]:
            for other in others:
                pairs = np.column_stack([bus_rows(net, table, first), bus_rows(net, table, other)])
                found += [
                    (self.points[pair], pair[1]) for pair in pairs[flags(table, "in_service", True)]
                ]
        return [(route, bus) for route, bus in found if np.ptp(route, axis=0).any()]


def require_plan(net: Net) -> None:
    for name in ("bus", "line"):
        table = net.get(f"res_shutoff_{name}")
        if len(net[name]) and (
            table is None or not table.index.sort_values().equals(net[name].index.sort_values())
        ):
            raise InputError(
                "The net holds no plan, or has changed since. Call run_shutoff(net) first."
            )


def states(net: Net, name: str) -> Array:
    """The key in `STYLES` of each bus or line."""
    result = net[f"res_shutoff_{name}"].reindex(net[name].index)
    on_grid = net.res_shutoff_bus.island[net.ext_grid.bus[net.ext_grid.in_service]]
    return np.select(
        [~flags(result, "live", False), result.island.isin(on_grid)], ["dead", "grid"], "island"
    )


def widths(risk: Array, highest: float) -> Array:
    return LEAST_WIDTH + (MOST_WIDTH - LEAST_WIDTH) * np.sqrt(risk / (highest or 1))


def markers(net: Net, layout: Layout) -> list[Marker]:
    """Those that matter most come last, and so lie on top."""
    switches, lines = (  # Excel drops a table without rows
        net.get(f"res_shutoff_{n}", pd.DataFrame()).reindex(net[n].index)
        for n in ("switch", "line")
    )
    closed = flags(net.switch, "closed", True)
    leads = flags(net.gen, "slack", False) & flags(net.gen, "in_service", True)
    marked = [
        ("open", "switch", ~closed & ~flags(switches, "operated", False)),
        ("opened", "line", flags(lines, "operated", False) & ~flags(lines, "live", False)),
        ("closed", "line", flags(lines, "operated", False) & flags(lines, "live", False)),
        ("opened", "switch", flags(switches, "operated", False) & ~closed),
        ("closed", "switch", flags(switches, "operated", False) & closed),
        ("unit", "gen", leads),
        ("stopped", "ext_grid", ~flags(net.ext_grid, "in_service", True)),
        ("substation", "ext_grid", flags(net.ext_grid, "in_service", True)),
    ]
    found = []
    for kind, name, rows in marked:
        table = net[name][rows]
        points = places(net, layout.points, layout.routes, name, table.index)
        for point, label, helped in zip(
            points, labels(name, table.index), texts(table, HELPER), strict=True
        ):
            found.append(Marker(kind, point, helped or label))
    return found


def places(net: Net, points: Array, routes: list[Array], name: str, index: Iterable[int]) -> Array:
    """Where elements are drawn. A switch sits a little way down its line, apart from its bus's others."""
    rows = net[name].index.get_indexer(index)
    if name == "line":
        return np.array([_along(routes[row], 0.5) for row in rows]).reshape(-1, 2)
    if name == "bus":
        return points[rows]
    table = net[name].iloc[rows]
    found = points[bus_rows(net, table, TERMINALS.get(name, ("bus",))[0])]
    if name == "switch":
        on_line = np.flatnonzero(texts(table, "et") == "l")
        for at, line in zip(
            on_line, net.line.index.get_indexer(table.element.iloc[on_line]), strict=True
        ):
            route = routes[line]
            to_ends = np.hypot(*(route[[0, -1]] - found[at]).T)  # a route may run either way
            found[at] = _along(route if to_ends[0] <= to_ends[1] else route[::-1], _SWITCH_ALONG)
    return found


def _along(route: Array, share: float) -> Array:
    covered = np.append(0, np.cumsum(np.hypot(*np.diff(route, axis=0).T)))
    return np.array([np.interp(share * covered[-1], covered, route[:, axis]) for axis in (0, 1)])


def _graph(net: Net) -> nx.Graph:
    everything = Net({**net, "bus": net.bus.assign(in_service=True)})
    return topology.create_nxgraph(
        everything, respect_switches=False, multi=False, include_out_of_service=True
    )


def _tree_points(net: Net) -> Array:
    graph, top = _graph(net), -1
    graph.add_edges_from((top, bus) for bus in net.ext_grid.bus.tolist())
    graph.add_node(top)
    graph.add_edges_from(
        [(top, min(part)) for part in nx.connected_components(graph) if top not in part]
    )
    tree = nx.bfs_tree(graph, top)
    depth, height, leaves = nx.shortest_path_length(tree, top), dict[int, float](), 0
    for bus in nx.dfs_postorder_nodes(tree, top):
        leaves += not tree[bus]
        height[bus] = float(np.mean([height[child] for child in tree[bus]] or [leaves]))
    points = np.array([(depth[bus], -height[bus]) for bus in net.bus.index.tolist()], dtype=float)
    return points / np.maximum(np.ptp(points, axis=0), 1) * (150, 100)


def _beside_neighbours(net: Net, points: Array) -> Array:
    placed = net.bus.index[np.isfinite(points[:, 0])].tolist()
    place = dict(zip(net.bus.index.tolist(), points, strict=True))
    for centre, cell in nx.voronoi_cells(_graph(net), placed).items():
        place |= dict.fromkeys(cell, place.get(centre, np.nanmin(points, axis=0)))
    return np.array(list(place.values()))
