"""The AC power flows that can judge a state, behind one interface."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from pp_shutoff.case.prepare import Case
from pp_shutoff.case.setting import Setting, planned_net
from pp_shutoff.grid.data import LEAD
from pp_shutoff.grid.limits import AC_TOLERANCE, FlowResult
from pp_shutoff.grid.tables import Array, Net, numbers
from pp_shutoff.grid.topology import Topology
from pp_shutoff.powerflow.linear import Dispatch
from pp_shutoff.powerflow.runpp import read_ac, run_ac
from pp_shutoff.powerflow.zbus import ZBus

# Stored options of runpp that change how it computes, or that `Grid` follows.
_HARMLESS_OPTIONS = {
    *("algorithm", "init", "max_iteration", "tolerance_mva", "numba", "lightsim2grid"),
    *("calculate_voltage_angles", "check_connectivity", "switch_rx_ratio", "trafo3w_losses"),
}

log = logging.getLogger(__name__)


class PowerFlow(Protocol):
    def __call__(
        self, topology: Topology, running: Array, output: Array, setpoint: Array
    ) -> FlowResult | None:
        """The readings of the live islands, or None if there is no solution."""


def runpp_flow(
    case: Case, topology: Topology, running: Array, output: Array, setpoint: Array
) -> FlowResult | None:
    setting = Setting.given(case).moved_to(case, topology, Dispatch(output, setpoint))
    solved = run_ac(planned_net(case, replace(setting, on=running)))
    return None if solved is None else read_ac(solved, case.grid)


def fastest_flow(case: Case, solved: tuple[Setting, FlowResult] | None) -> PowerFlow:
    """The Z-bus method if it gives what `runpp` gave, as given and in `solved`. Else `runpp`."""
    grid = case.grid
    quick = ZBus(grid, case.ac_limits.output[:, LEAD, 1]).solve
    known = [solved] if solved else []
    if case.given_ac and not case.origin.locked:
        known.append((Setting.given(case), case.given_ac))
    if _beyond_zbus(case.net) or not all(
        _agree(case, quick(setting.topology, setting.running(grid), *setting.dispatch), result)
        for setting, result in known
        if setting.topology.root.any()
    ):
        log.info("checking the steps with runpp")
        return partial(runpp_flow, case)
    return quick


def _beyond_zbus(net: Net) -> bool:
    """Physics that `Grid` does not hold, and that the known states may not show."""
    impedance = net.impedance
    one_way = any(
        (numbers(impedance, f"{part}ft_pu") != numbers(impedance, f"{part}tf_pu")).any()
        for part in "rx"
    )
    return one_way or not _HARMLESS_OPTIONS.issuperset(net.get("user_pf_options") or ())


def _agree(case: Case, quick: FlowResult | None, runpp: FlowResult) -> bool:
    if quick is None:
        return False
    error, limited = quick - runpp, ~case.grid.units.stiff
    errors = error.vm, error.loading, error.output[:, limited]
    pairs = zip(errors, AC_TOLERANCE, strict=True)
    return not any((np.abs(values) > tolerance / 2).any() for values, tolerance in pairs)
