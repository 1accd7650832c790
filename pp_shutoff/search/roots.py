"""Units that can trade roles. Which of them leads an island makes no difference to its power flow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_shutoff.grid.data import FOLLOW, LEAD, Grid
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology


def interchangeable(grid: Grid, limits: Limits) -> Array:
    """The units with the same range in either role and a free voltage, the largest first."""
    units, output, (low, high) = grid.units, limits.output, limits.vm[:, grid.units.node]
    is_alike = (output[:, FOLLOW] == output[:, LEAD]).all(axis=(0, 1))
    is_alike &= limits.apparent[FOLLOW] == limits.apparent[LEAD]
    is_free = (units.setpoint_range[0] <= low) & (units.setpoint_range[1] >= high)
    is_plain = units.forms_grid & ~units.is_root & ~units.stop_helps & (grid.supply is None)
    order = np.argsort(-output[1, LEAD, 0], kind="stable")
    return order[(is_alike & is_free & is_plain)[order]]


def with_largest_roots(grid: Grid, limits: Limits, plan: Topology) -> Topology:
    """A small root leaves the dispatch little room for error, and the AC flow often diverges on it."""
    units, root = interchangeable(grid, limits), plan.root.copy()
    leads = plan.block_root(grid)[grid.unit_block[units]]
    for lead in units[root[units]].tolist():
        root[lead] = False
        root[units[leads == lead][:1]] = True
    return replace(plan, root=root)
