"""pandapower's AC power flow, and its results by node, branch and unit."""

from __future__ import annotations

import logging
import warnings

import numpy as np
import pandapower as pp

from pp_shutoff.errors import listing
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.impedances import WINDINGS
from pp_shutoff.grid.limits import QUANTITIES, FlowResult
from pp_shutoff.grid.tables import Array, Net, copy_net, flags, numbers, texts

HELPER = "shutoff_helper"  # the column of net.gen that names the unit a helper stands for

# Per unit on 1 MVA: 1 milliohm at 4.16 kV, the least that imported feeders converge with.
_NEAR_ZERO_IMPEDANCE = 5.7e-5

# Stored options of runpp that change how it computes, or that `Grid` follows.
_HARMLESS_OPTIONS = {
    *("algorithm", "init", "max_iteration", "tolerance_mva", "numba", "lightsim2grid"),
    *("calculate_voltage_angles", "check_connectivity", "switch_rx_ratio", "trafo3w_losses"),
}

log = logging.getLogger(__name__)


def run_ac(net: Net) -> Net | None:
    """A copy of the net with the results of `runpp`, or None if that fails."""
    flow = copy_net(net)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Compiling with numba takes longer than all the power flows of a run.
            pp.runpp(flow, numba=False)
    except (pp.LoadflowNotConverged, UserWarning, FloatingPointError, NotImplementedError) as error:
        log.debug("runpp failed: %s", error)
        return None
    return flow


def read_ac(flow: Net, grid: Grid) -> FlowResult:
    vm = np.full(len(grid.nodes.block), np.nan)
    at_bus = grid.bus_node >= 0
    vm[grid.bus_node[at_bus]] = _result(flow, "bus", "vm_pu", grid.buses[at_bus])
    return FlowResult(vm, _loading(flow, grid), _output(flow, grid))


def has_other_physics(net: Net) -> bool:
    """Whether `runpp` follows physics that `Grid` does not hold, and that a test flow may not show."""
    impedance = net.impedance
    one_way = any(
        (numbers(impedance, f"{part}ft_pu") != numbers(impedance, f"{part}tf_pu")).any()
        for part in "rx"
    )
    return one_way or not _HARMLESS_OPTIONS.issuperset(net.get("user_pf_options") or ())


def near_zero_branches(grid: Grid) -> str:
    rows = np.flatnonzero(np.abs(grid.branches.impedance) < _NEAR_ZERO_IMPEDANCE)
    return listing(f"{grid.branches.table[row]} {grid.branches.index[row]}" for row in rows)


def _result(flow: Net, name: str, column: str, index: Array) -> Array:
    return numbers(flow[f"res_{name}"].reindex(index), column)


def _loading(flow: Net, grid: Grid) -> Array:
    branches = grid.branches
    loading = np.full(len(branches.index), np.nan)
    for name in ("line", "trafo", "trafo3w"):
        mine = branches.table == name
        loading[mine] = _result(flow, name, "loading_percent", branches.index[mine])
    legs = np.flatnonzero(branches.table == "trafo3w").reshape(3, -1)
    if legs.size:
        # The result is that of the most loaded winding; share it out by the windings' currents.
        index = branches.index[legs[0]]
        table = flow.trafo3w.loc[index]
        use = np.array(
            [
                _result(flow, "trafo3w", f"i_{side}_ka", index)
                * numbers(table, f"vn_{side}_kv")
                / numbers(table, f"sn_{side}_mva")
                for side in WINDINGS
            ]
        )
        loading[legs] *= use / np.fmax(np.fmax.reduce(use), 1e-12)
    return loading


def _output(flow: Net, grid: Grid) -> Array:
    units = grid.units
    output = np.full((2, len(units.index)), np.nan)
    for name in set(units.table) - {"xward"}:
        mine = np.flatnonzero((units.table == name) & _running(flow, name, units.index))
        sign = -1 if name == "storage" else 1
        output[:, mine] = [sign * _result(flow, name, q, units.index[mine]) for q in QUANTITIES]
    unit_of = {
        f"{t} {i}": unit for unit, (t, i) in enumerate(zip(units.table, units.index, strict=True))
    }
    for gen, name in zip(flow.gen.index, texts(flow.gen, HELPER), strict=True):
        if name in unit_of:
            output[:, unit_of[name]] = flow.res_gen.loc[gen, list(QUANTITIES)]
    return output


def _running(flow: Net, name: str, index: Array) -> Array:
    table = flow[name]
    fed = np.isfinite(_result(flow, "bus", "vm_pu", table.bus.to_numpy()))
    return np.isin(index, table.index[flags(table, "in_service", True) & fed])
