"""The control room's words for what Python and pandapower call otherwise."""

from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.results.reasons import MUST_OFF
from pp_shutoff.support.words import minute

KINDS = {
    "ext_grid": "substation",
    "gen": "generator",
    "sgen": "static generator",
    "storage": "battery",
    "trafo": "transformer",
    "trafo3w": "three-winding transformer",
    "asymmetric_load": "unbalanced load",
    "asymmetric_sgen": "unbalanced generator",
    "ward": "neighbouring grid",
    "xward": "regulating neighbouring grid",
}
SETTINGS = {
    "alpha": "Weight of load against risk (alpha)",
    "max_risk": "Most risk",
    "max_risk_fraction": "Largest share of the risk",
    "max_event_risk_fraction": "Largest share of the event's risk",
    "min_load_fraction": "Least share of the load",
    "max_operations": "Most operations",
    "max_manual_operations": "Most manual operations",
    "min_off_hours": "Least hours that a line stays off",
    "max_off_hours": "Most hours that a load is off",
    "min_vm_pu": "Lowest voltage, where a bus has no limit (pu)",
    "max_vm_pu": "Highest voltage, where a bus has no limit (pu)",
    "strict_limits": "Limits that the normal state breaks are enforced",
    "keep_meshes": "Loops that are normally closed may stay so",
    "run_control": "Controllers act",
    "ac_check": "AC check",
    "normalize": "Risk and load weigh as shares",
    "max_wind": "Threshold of wind, where a line has none",
    "max_gust": "Threshold of gusts, where a line has none",
    "min_fire_index": "Gate of the fire index, where a line has none",
    "station": "Station, where a line has none",
    "min_duration": "Least duration of a crossing",
    "timezone": "Time zone",
    "patrol_kmh": "Speed of a patrol (km/h)",
    "travel_kmh": "Speed of travel (km/h)",
    "operation_minutes": "Minutes for a manual operation",
    "mip_gap": "Gap to pursue",
    "time_limit_s": "Time limit (s)",
}


def setting(name: str) -> str:
    return SETTINGS.get(name, name.replace("_", " ").capitalize())


def reason(text: str) -> str:
    return text.replace(MUST_OFF, "must be off")


def times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count} times")


def said(value: Any) -> str:
    """A figure with four digits, a time without its seconds, and nothing for what is missing."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        number = round(float(value), 6) + 0  # adding zero turns -0.0 into 0.0
        return f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.4g}"
    if isinstance(value, pd.Timestamp):
        offset = value.strftime("%z")
        zone = f" UTC{offset[:3]}:{offset[3:]}".removesuffix("+00:00") if offset else ""
        return value.strftime("%Y-%m-%d %H:%M" + ":%S" * bool(value.second)) + zone
    return str(value)


def clock(time: pd.Timestamp) -> str:
    """Such as "Oct 14 07:05", rounded up."""
    return f"{pd.Timestamp(minute(time)):%b %d %H:%M}"


def period(label: Any) -> str:
    """Its start or, in a forecast without times, its number."""
    return said(label) if isinstance(label, pd.Timestamp) else f"period {label}"
