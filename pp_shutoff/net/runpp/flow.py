"""pandapower's AC power flow, set up so that it fails only where there is no solution."""

import logging
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import ControllerNotConverged, NetCalculationNotConverged

from pp_shutoff.errors import InputError
from pp_shutoff.net.elements.units import is_unit
from pp_shutoff.net.runpp.control import own_controllers, settled
from pp_shutoff.net.runpp.readings import read_ac
from pp_shutoff.net.runpp.stored_options import changes_physics, stored
from pp_shutoff.net.tables import Net, bus_rows, copy_net, numbers, texts
from pp_shutoff.network import FlowResult, Scenario, State
from pp_shutoff.network.graphs import components
from pp_shutoff.powerflow.zbus import ZBus
from pp_shutoff.support import Array

COLLAPSED_VM_PU = 0.5
_AIDED_ITERATIONS = 30
_AS_DEMAND = (
    "load",
    "motor",
    "sgen",
    "storage",
    "ward",
    "xward",
    "asymmetric_load",
    "asymmetric_sgen",
)
_ROUNDING = 3e-15  # of the power balance at a bus, for each unit of admittance there
_NO_SOLUTION = (
    *(pp.LoadflowNotConverged, ControllerNotConverged, NetCalculationNotConverged),
    FloatingPointError,
)

log = logging.getLogger(__name__)


def run_ac(net: Net, scenario: Scenario, state: State, run_control: bool) -> FlowResult | None:
    """The flow of a net that stands as `state` says, or None if it has no solution.

    The defaults of `runpp` go first, so that a planned net needs no options where they will do.
    """
    aids: dict[str, Any] = {}
    flow = _solved(net, aids, run_control)
    # From a poor start, Newton's method may find the solution that lies beyond the nose of the curve.
    if flow is None or flow.res_bus.vm_pu.min() < COLLAPSED_VM_PU:
        flow = _solved(net, aids := convergence_aids(net, scenario, state), run_control)
    if flow is None:
        return None
    return replace(
        read_ac(flow, scenario.network),
        aids=aids,
        settled=settled(net, flow) if run_control else {},
    )


def has_other_physics(net: Net, run_control: bool) -> bool:
    """Whether `runpp` follows physics that `Network` does not hold, and that a test flow may not show."""
    impedance = net.impedance
    one_way = any(
        (numbers(impedance, f"{part}ft_pu") != numbers(impedance, f"{part}tf_pu")).any()
        for part in "rx"
    )
    return one_way or run_control or changes_physics(net) or mixes_load_models(net)


def mixes_load_models(net: Net) -> bool:
    """runpp gives all that fused buses draw or give the voltage dependence of the loads at one of them.

    `Network` follows that for a single bus without units.
    """
    columns = [name for name in net.load if name.startswith(("const_z", "const_i"))]
    shares = pd.DataFrame({name: numbers(net.load, name, 0) for name in columns}, net.load.index)
    if not shares.any(axis=None):
        return False
    couplers = net.switch[(texts(net.switch, "et") == "b") & ~(numbers(net.switch, "z_ohm") > 0)]
    pairs = np.column_stack([bus_rows(net, couplers), bus_rows(net, couplers, "element")])
    group = components(len(net.bus), pairs)
    by_bus = shares.groupby(bus_rows(net, net.load)).mean()
    drawing = np.unique(np.concatenate([bus_rows(net, net[name]) for name in _AS_DEMAND]))
    kinds = by_bus.reindex(drawing, fill_value=0).groupby(group[drawing]).nunique()
    units = [bus_rows(net, net[n])[is_unit(n, net[n])] for n in ("sgen", "storage")]
    beside_unit = np.isin(group[by_bus.index[by_bus.any(axis=1)]], group[np.concatenate(units)])
    return bool((kinds > 1).any(axis=None) or beside_unit.any())


def _solved(net: Net, aids: dict[str, Any], run_control: bool) -> Net | None:
    flow = copy_net(net)
    flow.user_pf_options = stored(net) | aids
    if run_control:
        flow.controller = own_controllers(net)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Compiling with numba takes longer than all the power flows of a run.
            pp.runpp(flow, numba=False, run_control=run_control)
    except (
        *_NO_SOLUTION,
        UserWarning,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
    ) as error:
        # A switch that fuses two generators of different set voltages is the plan's fault.
        if not isinstance(error, _NO_SOLUTION) and "setpoint" not in str(error).lower():
            raise InputError(
                f"runpp cannot use the data of the net: {type(error).__name__}: {error}"
                + ". If a controller is the cause, mend it, or take it out of service."
                * run_control
            ) from error
        log.debug("runpp failed: %s", error)
        return None
    return flow


def convergence_aids(net: Net, scenario: Scenario, state: State) -> dict[str, Any]:
    """Options that change no result, for the nets that defeat the defaults.

    The default start divides by each reactance, and is far off beside a stiff regulator, so the
    no-load voltages take its place. The default tolerance lies below the rounding at a jumper.
    """
    network, by_node = scenario.network, ZBus(scenario).no_load_voltages(state)
    v, own = np.append(by_node, np.nan)[network.bus_node], stored(net)
    rounding = _ROUNDING / np.abs(network.branches.impedance).min(initial=1) / net.sn_mva
    return {
        "init_vm_pu": _start(np.abs(v), 1.0),
        "init_va_degree": _start(np.angle(v, deg=True), 0.0),
        "max_iteration": max(_AIDED_ITERATIONS, own.get("max_iteration", 0)),
        "tolerance_mva": max(float(f"{rounding:.1g}"), own.get("tolerance_mva", 1e-8)),
    }


def _start(by_bus: Array, where_dead: float) -> float | list[float]:
    """One number if that will do, since it still fits when a bus is added."""
    by_bus = by_bus.round(6) + 0.0
    levels = np.unique(by_bus[np.isfinite(by_bus)])
    return float(levels[0]) if len(levels) == 1 else np.nan_to_num(by_bus, nan=where_dead).tolist()
