"""The options that `set_user_pf_options` stores in a net, and which of them the check follows."""

from numbers import Real
from typing import Any

import numpy as np

from pp_shutoff.errors import listing
from pp_shutoff.net.checks import faulty
from pp_shutoff.net.tables import Net, numbers
from pp_shutoff.support.warning import Rank, RankedWarning

# With the defaults of runpp. Any other value is physics that only runpp itself follows.
_PHYSICS = {
    "trafo_model": "t",
    "trafo_loading": "current",
    "voltage_depend_loads": True,
    "consider_line_temperature": False,
    "tdpf": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
}
# `Network` follows the first two. The others refine the options above, or change no result.
_ANY_VALUE = {
    *(
        "switch_rx_ratio",
        "trafo3w_losses",
        "tdpf_delay_s",
        "tdpf_update_r_theta",
        "delta",
        "delta_q",
    ),
    *("numba", "lightsim2grid", "use_umfpack", "permc_spec", "v_debug", "run_control"),
}
# Any other value hides a violation, or fails on an island or on a bus that comes back.
_DEFAULT_ONLY = {
    "algorithm": "nr",
    "init": "auto",
    "max_iteration": "auto",
    "calculate_voltage_angles": True,
    "check_connectivity": True,
    "ac": True,
    "distributed_slack": False,
    "only_v_results": False,
    "neglect_open_switch_branches": False,
}
_RANGES = {"max_iteration": (10, np.inf), "tolerance_mva": (1e-10, 1e-5)}


def stored(net: Net) -> dict[str, Any]:
    """Those that the check keeps."""
    options = net.get("user_pf_options") or {}
    kept = {name: value for name, value in options.items() if _is_kept(name, value)}
    return {name: value for name, value in kept.items() if not _is_default(name, value)}


def set_aside(net: Net) -> list[str]:
    options = net.get("user_pf_options") or {}
    return [name for name, value in options.items() if not _is_kept(name, value)]


def changes_physics(net: Net) -> bool:
    options = stored(net)
    return any(options.get(name, default) != default for name, default in _PHYSICS.items())


def option_warnings(net: Net) -> list[RankedWarning]:
    fact = (
        "The net has stored options for its power flow that could hide a violation or fail on an "
        "island, so the check and the planned net do without them."
    )
    advice = f"That is {listing(names := set_aside(net))}. restore puts it back."
    return [RankedWarning(Rank.NOTE, fact, advice=advice)] * bool(names)


def option_problems(net: Net) -> list[str]:
    if not stored(net).get("consider_line_temperature"):
        return []
    column = "temperature_degree_celsius"
    fault = "is missing. The stored option consider_line_temperature needs it for every line."
    return [*faulty("line", net.line.index, ~np.isfinite(numbers(net.line, column)), column, fault)]


def _is_kept(name: str, value: Any) -> bool:
    if name in _RANGES and isinstance(value, Real):
        return _RANGES[name][0] <= float(value) <= _RANGES[name][1]
    return name in _PHYSICS or name in _ANY_VALUE or _is_default(name, value)


def _is_default(name: str, value: Any) -> bool:
    return value is None or (np.isscalar(value) and value == _DEFAULT_ONLY.get(name))
