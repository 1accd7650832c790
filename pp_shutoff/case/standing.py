"""How the devices of the field stand, in the net's own terms."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.tables import HELPER, UNIT_TABLES, Array, Net, flags, labels, numbers, texts
from pp_shutoff.grid.topology import Topology
from pp_shutoff.grid.units import forms_grid, generation, holds_up
from pp_shutoff.powerflow.interface import Dispatch

UNIT_STATE = ["on", "root", "p_mw", "q_mvar", "vm_pu"]


@dataclass(frozen=True, eq=False)
class Standing:
    open_switches: frozenset[int]
    moved_lines: frozenset[int]  # the switchable lines that are not as in the normal state
    units: pd.DataFrame  # UNIT_STATE by label, as numbers. Generation is positive.

    def open_lines(self, grid: Grid) -> Array:
        """The switchable lines that stand open."""
        lines = grid.switches.line
        return lines[
            (lines >= 0) & (grid.switches.closed == np.isin(lines, list(self.moved_lines)))
        ]

    def topology(self, grid: Grid) -> Topology:
        closed = grid.switches.closed_but(self.open_switches, self.open_lines(grid).tolist())
        return Topology.fed(grid, closed, unit_states(self.units, grid)[0])


def read_units(
    net: Net, stuck: Mapping[str, bool], stated: Collection[str], stops_machines: bool = True
) -> pd.DataFrame:
    """From a net that may hold a plan.

    A plan flags every unit on a dead bus as out of service. Yet one that no step has stopped comes
    back with its bus, unless a sheet has `stated` otherwise. A plan of format 1 had no step that
    `stops_machines`, but only grid-forming units.
    """
    names, columns = [], []
    for name in (name for name in UNIT_TABLES if len(net[name])):
        table = net[name]
        own = labels(name, table.index)
        dead = ~flags(net.bus.reindex(table.bus), "in_service", True)
        waits = dead & ~(holds_up if stops_machines else forms_grid)(name, table)
        returns = [n not in stated and stuck.get(n, w) for n, w in zip(own, waits, strict=True)]
        on = flags(table, "in_service", True) | returns
        root = on & (flags(table, "slack", False) if name == "gen" else name == "ext_grid")
        output = generation(name, table)
        names += own
        columns.append([on, root, output.real, output.imag, numbers(table, "vm_pu", 1)])
    units = pd.DataFrame(np.hstack([np.zeros((5, 0)), *columns]).T, names, UNIT_STATE)
    slacks = net.gen[flags(net.gen, "slack", False) & flags(net.gen, "in_service", True)]
    for label, vm_pu in zip(texts(slacks, HELPER), numbers(slacks, "vm_pu"), strict=True):
        if label in units.index and (units.on[label] or label not in stated):
            units.loc[label, ["on", "root", "vm_pu"]] = 1.0, 1.0, vm_pu
    return units.drop(labels("gen", net.gen.index[texts(net.gen, HELPER) != ""]))


def unit_states(units: pd.DataFrame, grid: Grid) -> tuple[Array, Dispatch, Array]:
    """Which units of the grid are roots, what each is set to, and which are on."""
    given = np.vstack([np.ones(len(grid.units.node)), grid.units.is_root, *Dispatch.given(grid)])
    known = units.reindex(grid.units.labels).to_numpy(dtype=float).T
    on, root, p, q, vm = np.where(np.isnan(known), given, known)
    return root == 1, Dispatch(np.array([p, q]), vm), on == 1
