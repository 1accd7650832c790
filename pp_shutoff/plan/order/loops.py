"""Whether a brief loop may be closed at all, before its power flow is asked."""

from __future__ import annotations

import numpy as np

from pp_shutoff.grid.rooted_lists import down_sums, spanning
from pp_shutoff.grid.tables import Array
from pp_shutoff.plan.order.state import State

_SAME_SHIFT_DEGREE = 0.01
_MOST_SOURCE_ANGLE_DEGREE = 10.0  # between two substations; a third of one vector group's step


def loop_obstacle(looped: State, area: list[int]) -> str:
    """Why the island of `area` may not stand as it does in `looped`; empty if it may."""
    grid, island = looped.gear.grid, looped.joined_to(area)
    root = looped.root & island[grid.unit_block]
    if (grid.units.table[root] != "ext_grid").any():
        return "a local island is not synchronized with another source"
    angles = grid.units.angle[root]
    if _largest(angles - angles[0]) > _MOST_SOURCE_ANGLE_DEGREE or _shifts_differ(looped, island):
        return "the loop would close across a phase shift"
    return ""


def _shifts_differ(state: State, island: Array) -> bool:
    """Whether the transformers' phase shifts add up to other than zero around some loop."""
    grid, topology = state.gear.grid, state.topology(island)
    used = np.flatnonzero(np.append(island[grid.branch_block], topology.closed))
    shift = np.append(grid.branches.shift, np.zeros(len(state.closed)))
    ends = np.vstack([grid.branches.ends, grid.switches.ends])
    walk = spanning(len(grid.nodes.block), ends, used, np.unique(grid.units.node[topology.root]))
    forward = np.where(ends[walk.edge, 1] == walk.node, 1, -1) * (walk.edge >= 0)
    lag = np.zeros(len(grid.nodes.block))
    lag[walk.node] = down_sums(shift[walk.edge] * forward, walk.end)
    return _largest(lag[ends[used, 1]] - lag[ends[used, 0]] - shift[used]) > _SAME_SHIFT_DEGREE


def _largest(degrees: Array) -> float:
    return float(np.abs((degrees + 180) % 360 - 180).max(initial=0))
