"""A plan as OpenDSS commands."""

from __future__ import annotations

from pp_shutoff.errors import InputError
from pp_shutoff.plan.result import ShutoffResult
from pp_shutoff.plan.script import script_lines


def plan_dss(result: ShutoffResult) -> str:
    """The text of `plan.dss`: the commands that take the master file through the steps of a plan."""
    if result._case.opendss is None:
        raise InputError("This plan is not of an OpenDSS feeder. Read the net with from_opendss.")
    return "\n".join([*script_lines(result._case, result._order), ""])
