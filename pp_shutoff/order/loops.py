"""Whether a brief loop may be closed at all, before its power flow is asked."""

from __future__ import annotations

from pp_shutoff.network import State
from pp_shutoff.network.shifts import largest_angle, shifts_differ

_MOST_SOURCE_ANGLE_DEGREE = 10.0  # between two substations; a third of one vector group's step
BRIEF_LOOP = "closes a brief loop"


def loop_obstacle(looped: State, area: list[int]) -> str:
    """Why the island of `area` may not stand as it does in `looped`; empty if it may."""
    grid, island = looped.network, looped.joined_to(area)
    root = looped.root & island[grid.unit_block]
    if (grid.units.table[root] != "ext_grid").any():
        return "a local island is not synchronized with another source"
    angles = grid.units.angle[root]
    apart = largest_angle(angles - angles[0]) > _MOST_SOURCE_ANGLE_DEGREE
    if apart or shifts_differ(grid, looped.only(island).topology):
        return "the loop would close across a phase shift"
    return ""
