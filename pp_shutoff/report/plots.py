"""Plots with matplotlib. Each takes optional axes, and returns the axes that it drew on."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import topology

from pp_shutoff.errors import require
from pp_shutoff.net.tables import Net, numbers
from pp_shutoff.report.scene import (
    STYLES,
    WIDTH_NOTE,
    Layout,
    markers,
    require_plan,
    states,
    widths,
)

if TYPE_CHECKING:
    from pp_shutoff.schedule.result import Schedule

_DASHES = {"grid": "solid", "island": "solid", "dead": (0, (2, 1))}


def plot_shutoff(net: Net, ax: Any = None) -> Any:
    """A map of the plan in a net: live and dead lines, risk, islands, sources and switching."""
    require_plan(net)
    ax, layout, state = _axes(ax, (9, 7)), Layout.of(net), states(net, "line")
    risk = numbers(net.res_shutoff_line.reindex(net.line.index), "risk_if_live", 0)
    rows = np.repeat(np.arange(len(net.line)), [len(own) for own in layout.parts])
    shapes = [
        json.dumps({"coordinates": part.tolist(), "type": "LineString"})
        for own in layout.parts
        for part in own
    ]
    # pandapower draws no route of several parts, so each part becomes a line.
    drawn = Net({**net, "line": net.line.iloc[rows].assign(geo=shapes).reset_index(drop=True)})
    state, risk = state[rows], risk[rows]
    for kind, dashes in _DASHES.items():
        if (mine := state == kind).any():
            look = {"color": STYLES[kind].colour, "linestyle": dashes}
            width = widths(risk[mine], risk.max())
            lines = require("pandapower.plotting", "plot").create_line_collection(
                drawn, drawn.line.index[mine], linewidths=width, **look
            )
            ax.add_collection(lines)
            ax.plot([], [], label=STYLES[kind].label, linewidth=2, **look)
    bus_state = states(net, "bus")
    if links := layout.links(net):
        colours = [STYLES[bus_state[bus]].colour for _, bus in links]
        collection = require("matplotlib.collections", "plot").LineCollection
        ax.add_collection(collection([route for route, _ in links], colors=colours, linewidths=0.7))
    marks = markers(net, layout)
    for kind in dict.fromkeys(mark.kind for mark in marks):
        label, colour, _, shape = STYLES[kind]
        x, y = np.array([mark.point for mark in marks if mark.kind == kind]).T
        ax.scatter(
            x,
            y,
            25 if kind == "open" else 60,
            colour,
            marker=shape,
            label=label,
            edgecolors="white",
            linewidths=0.7,
            zorder=3,
        )
    ax.autoscale_view()
    # A layout engine misjudges a box that shrinks, and clips the legend. Shared axes need such a box.
    may_widen = ax.figure.get_layout_engine() and len(ax.get_shared_x_axes().get_siblings(ax)) == 1
    ax.set_aspect("equal", adjustable="datalim" if may_widen else "box")
    ax.set_axis_off()
    _legend_beside(ax, title=WIDTH_NOTE.replace(", the", ",\nthe"), alignment="left")
    return ax


def plot_tradeoff(curve: pd.DataFrame, ax: Any = None) -> Any:
    """The result of `tradeoff`."""
    ax = _axes(ax, (6, 4.5))
    risk, load = 100 * curve.risk_fraction, 100 * curve.load_served_fraction
    ax.step(risk, load, "o-", where="post", color=STYLES["grid"].colour)
    ax.set(xlabel="Risk left (%)", ylabel="Load served (%)")
    ax.grid(alpha=0.3)
    return ax


def plot_voltage_profile(net: Net, ax: Any = None) -> Any:
    """Each live bus's voltage in the plan, against its distance from its source."""
    require_plan(net)
    ax, graph = _axes(ax, (7, 4.5)), topology.create_nxgraph(net, multi=False)
    sources = {
        *net.ext_grid.bus[net.ext_grid.in_service],
        *net.gen.bus[net.gen.in_service & net.gen.slack],
    }
    km = nx.multi_source_dijkstra_path_length(graph, sources) if sources else {}
    vm, state = (
        net.res_shutoff_bus.vm_pu.to_dict(),
        dict(zip(net.bus.index, states(net, "bus"), strict=True)),
    )
    for kind, dashes in (("grid", "-"), ("island", "--")):
        edges = [edge for edge in graph.edges if state[edge[0]] == kind]
        edges += [(bus, bus) for bus in sources if state[bus] == kind]
        if edges:
            x, y = (
                [v for a, b in edges for v in (values[a], values[b], np.nan)] for values in (km, vm)
            )
            ax.plot(
                x,
                y,
                dashes,
                marker=".",
                linewidth=1,
                color=STYLES[kind].colour,
                label=STYLES[kind].label,
            )
            ax.legend(frameon=False)
    ax.set(xlabel="Distance from the source (km)", ylabel="Voltage (pu)")
    ax.grid(alpha=0.3)
    return ax


def plot_timeline(schedule: Schedule, ax: Any = None) -> Any:
    """Load served, risk left and operations through an event."""
    ax, periods = _axes(ax, (9, 4)), schedule.periods
    edges = np.append(0, periods.hours.cumsum())
    ax.stairs(
        100 * periods.load_served_fraction,
        edges,
        baseline=None,
        label="Load served",
        color=STYLES["grid"].colour,
        linewidth=2,
    )
    ax.stairs(
        100 * periods.risk_fraction,
        edges,
        baseline=None,
        label="Risk left",
        color=STYLES["dead"].colour,
        linewidth=2,
        linestyle="--",
    )
    for hour, count in zip(edges[:-1], periods.operations, strict=True):
        if count:
            ax.text(hour, 104, count, ha="center", fontsize="small")
    ax.set(xlabel=f"Hours from {periods.index[0]}", ylabel="%", ylim=(-2, 110))
    ax.set_title("The numbers count the operations at each change", fontsize="medium")
    _legend_beside(ax)
    ax.grid(alpha=0.3)
    return ax


def _legend_beside(ax: Any, **settings: Any) -> None:
    """In a figure that does not lay itself out, the axes give up the room, or saving would clip it."""
    legend = ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, **settings)
    if ax.figure.get_layout_engine() is None:
        box, reach = ax.get_position(original=True), legend.get_window_extent().x1 - ax.bbox.x1
        width = max(box.width - reach / ax.figure.bbox.width, box.width / 4)
        ax.set_position([box.x0, box.y0, width, box.height])


def _axes(ax: Any, size: tuple[float, float]) -> Any:
    return (
        ax or require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]
    )
