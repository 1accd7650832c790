"""Optimal, AC-checked wildfire power shut-offs for pandapower nets."""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pp_shutoff.errors import InfeasibleError, InputError, InputWarning, ShutoffError, SolverError

if TYPE_CHECKING:
    from pp_shutoff.inputs.accounts import read_accounts
    from pp_shutoff.inputs.operator import apply_sheets
    from pp_shutoff.inputs.profiles import read_profiles
    from pp_shutoff.investment.result import Investments
    from pp_shutoff.investment.run import plan_investments
    from pp_shutoff.report.geojson import plan_geojson
    from pp_shutoff.report.page import report_html
    from pp_shutoff.report.plots import (
        plot_shutoff,
        plot_timeline,
        plot_tradeoff,
        plot_voltage_profile,
    )
    from pp_shutoff.restoration import plan_restoration
    from pp_shutoff.results.restoration import Restoration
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
    "Investments",
    "Restoration",
    "Schedule",
    "ShutoffError",
    "ShutoffResult",
    "SolverError",
    "apply_sheets",
    "load_blocks",
    "plan_geojson",
    "plan_investments",
    "plan_restoration",
    "plot_shutoff",
    "plot_timeline",
    "plot_tradeoff",
    "plot_voltage_profile",
    "read_accounts",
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
    "shutoff": ("run_shutoff", "restore", "validate_shutoff", "load_blocks"),
    "restoration": ("plan_restoration", "Restoration"),
    "results.result": ("ShutoffResult",),
    "investment.run": ("plan_investments", "Investments"),
    "inputs.accounts": ("read_accounts",),
    "inputs.operator": ("apply_sheets",),
    "inputs.profiles": ("read_profiles",),
    "schedule.run": ("run_schedule", "Schedule"),
    "studies.sweep": ("sweep",),
    "studies.threshold": ("threshold_rule",),
    "studies.tradeoff": ("tradeoff",),
    "report.geojson": ("plan_geojson",),
    "report.page": ("report_html",),
    "report.plots": ("plot_shutoff", "plot_timeline", "plot_tradeoff", "plot_voltage_profile"),
}
_PACKAGES = ("networks", "opendss", "research", "risk")

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_PACKAGES})
