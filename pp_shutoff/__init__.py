"""Optimal, AC-checked wildfire power shut-offs for pandapower nets."""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pp_shutoff.errors import InfeasibleError, InputError, InputWarning, ShutoffError, SolverError

if TYPE_CHECKING:
    from pp_shutoff.inputs.operator import apply_sheets
    from pp_shutoff.inputs.profiles import read_profiles
    from pp_shutoff.report.geojson import plan_geojson
    from pp_shutoff.report.page import report_html
    from pp_shutoff.report.plots import (
        plot_shutoff,
        plot_timeline,
        plot_tradeoff,
        plot_voltage_profile,
    )
    from pp_shutoff.results.result import ShutoffResult
    from pp_shutoff.schedule.result import Schedule
    from pp_shutoff.schedule.run import run_schedule
    from pp_shutoff.shutoff import load_blocks, restore, run_shutoff, validate_shutoff
    from pp_shutoff.studies.sweep import sweep
    from pp_shutoff.studies.threshold import threshold_rule
    from pp_shutoff.studies.tradeoff import tradeoff

__all__ = [
    "InfeasibleError",
    "InputError",
    "InputWarning",
    "Schedule",
    "ShutoffError",
    "ShutoffResult",
    "SolverError",
    "apply_sheets",
    "load_blocks",
    "plan_geojson",
    "plot_shutoff",
    "plot_timeline",
    "plot_tradeoff",
    "plot_voltage_profile",
    "read_profiles",
    "report_html",
    "restore",
    "run_schedule",
    "run_shutoff",
    "sweep",
    "threshold_rule",
    "tradeoff",
    "validate_shutoff",
]

# Loaded on first use, because pandapower takes seconds to import and `--help` needs none of it.
_HOMES = {
    "ShutoffResult": "results.result",
    "apply_sheets": "inputs.operator",
    "load_blocks": "shutoff",
    "plan_geojson": "report.geojson",
    "plot_shutoff": "report.plots",
    "plot_timeline": "report.plots",
    "plot_tradeoff": "report.plots",
    "plot_voltage_profile": "report.plots",
    "read_profiles": "inputs.profiles",
    "report_html": "report.page",
    "run_schedule": "schedule.run",
    "Schedule": "schedule.result",
    "restore": "shutoff",
    "run_shutoff": "shutoff",
    "sweep": "studies.sweep",
    "threshold_rule": "studies.threshold",
    "tradeoff": "studies.tradeoff",
    "validate_shutoff": "shutoff",
}
_PACKAGES = ("networks", "opendss", "research", "risk")

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_PACKAGES})
