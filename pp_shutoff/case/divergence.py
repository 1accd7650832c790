"""Why the net as given has no power flow: its state, which a plan can change, or its data."""

from __future__ import annotations

import numpy as np

from pp_shutoff.errors import InputError, listing
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.graphs import components
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.shifts import shifts_differ
from pp_shutoff.grid.tables import Net
from pp_shutoff.options import Options
from pp_shutoff.powerflow.interface import OperatingPoint
from pp_shutoff.powerflow.linear import LinDistFlow
from pp_shutoff.powerflow.runpp import run_ac

_COLLAPSING_VM_PU = 0.85  # by the linear model, which understates the drop
_SUSPECTS = 3


def explain_divergence(
    net: Net, grid: Grid, limits: Limits, options: Options, run_control: bool
) -> str:
    """A warning if the cause is the state. Bad data raises, since every plan would fail by it."""
    point, failed = (
        OperatingPoint.given(grid),
        "The power flow of the net as given does not converge.",
    )
    enforced = "Every limit is enforced as stated."
    if clashing := _clashing_units(grid, point):
        cause = f"{listing(clashing)} hold different voltages at one bus. Give them the same."
    elif shifts_differ(grid, point.topology):
        return f"{failed} The likely cause is a loop across unequal phase shifts. {enforced}"
    elif run_control and run_ac(net, grid, point, False):
        cause = "Its controllers do not settle. Widen their bands, or pass run_control=False."
    elif _is_overloaded(grid, limits, point):
        return f"{failed} The likely cause is more load than the grid can carry. {enforced}"
    else:
        branches = grid.branches
        rows = np.argsort(np.abs(branches.impedance))[:_SUSPECTS]
        names = listing(f"{branches.table[row]} {branches.index[row]}" for row in rows)
        cause = (
            "It is not overloaded, so the likely cause is its data. Look at the set voltages, the "
            f"transformers' ratios, and the least impedances: {names}."
        )
    if options.ac_check:
        raise InputError(f"{failed} {cause}")
    return f"{failed} {cause}"


def _clashing_units(grid: Grid, point: OperatingPoint) -> list[str]:
    units, branches = grid.units, grid.branches
    contacts = branches.ends[(branches.table == "switch") & (branches.impedance.imag == 0)]
    fused = np.vstack([grid.switches.ends[point.topology.closed], contacts])
    holders = np.flatnonzero(point.running & (units.regulates | units.is_root))
    place = components(len(grid.nodes.block), fused)[units.node[holders]]
    setpoint, angle = units.setpoint[holders], np.where(units.is_root, units.angle, np.nan)[holders]
    differs = (np.abs(setpoint - setpoint[:, None]) > 1e-8) | (
        np.abs(angle - angle[:, None]) > 1e-8
    )
    return [
        units.labels[unit] for unit in holders[(differs & (place == place[:, None])).any(axis=1)]
    ]


def _is_overloaded(grid: Grid, limits: Limits, point: OperatingPoint) -> bool:
    flow = LinDistFlow(grid)(point)
    return bool(np.nanmin(flow.vm) < _COLLAPSING_VM_PU or (flow.loading > limits.loading).any())
