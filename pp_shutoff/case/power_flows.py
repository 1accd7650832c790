"""The AC power flows for a case: its judge, and a quicker one that agrees with that."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from pp_shutoff.case.prepare import Case
from pp_shutoff.case.setting import Setting, planned_net
from pp_shutoff.grid.data import LEAD
from pp_shutoff.grid.limits import AC_TOLERANCE, FlowResult
from pp_shutoff.powerflow.interface import OperatingPoint, PowerFlow
from pp_shutoff.powerflow.runpp import has_other_physics, run_ac
from pp_shutoff.powerflow.zbus import ZBus

log = logging.getLogger(__name__)


class Runpp:
    """pandapower's Newton-Raphson on the net as the plan would leave it."""

    def __init__(self, case: Case) -> None:
        self._case = case

    def __call__(self, point: OperatingPoint) -> FlowResult | None:
        case = self._case
        setting = Setting.given(case).moved_to(case, point.topology, point.dispatch)
        net = planned_net(case, replace(setting, on=point.running))
        return run_ac(net, case.grid, point, case.run_control)


def judge(case: Case) -> PowerFlow:
    """The power flow that has the last word."""
    return case.stand_in or case.opendss or Runpp(case)


def known_flows(case: Case) -> list[tuple[OperatingPoint, FlowResult]]:
    """The net as given with its result by the judge, unless a locked switch makes it another net."""
    if case.given_ac and not case.origin.locked:
        return [(Setting.given(case).point(case.grid), case.given_ac)]
    return []


def quicker_flow(case: Case, known: list[tuple[OperatingPoint, FlowResult]]) -> PowerFlow | None:
    """A stand-in for the judge. The Z-bus method must give what `runpp` gave at each `known` point."""
    if case.opendss:
        return case.opendss.quick()
    quick = ZBus(case.grid, case.limits.ac.output[:, LEAD, 1])
    if has_other_physics(case.net, case.run_control) or not all(
        _agree(case, quick(point), result) for point, result in known if point.topology.root.any()
    ):
        log.debug("The Z-bus method does not serve this net, so every flow is by runpp.")
        return None
    return quick


def _agree(case: Case, quick: FlowResult | None, runpp: FlowResult) -> bool:
    if quick is None:
        return False
    error, limited = quick - runpp, ~case.grid.units.stiff
    errors = error.vm, error.loading, error.output[:, limited]
    pairs = zip(errors, AC_TOLERANCE, strict=True)
    return not any((np.abs(values) > tolerance / 2).any() for values, tolerance in pairs)
