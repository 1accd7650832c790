"""From the present state of a net back to normal, or as near to it as the requirements allow."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pp_shutoff.case.origin import read_origin
from pp_shutoff.case.prepare import Case, prepare_from
from pp_shutoff.case.rules import GOALS, read_options
from pp_shutoff.case.start import start_setting
from pp_shutoff.clock import Clock
from pp_shutoff.errors import listing
from pp_shutoff.grid.columns import RISK
from pp_shutoff.grid.inputs import read_line_risk
from pp_shutoff.grid.tables import Array, Net, flags
from pp_shutoff.grid.topology import Topology
from pp_shutoff.plan.areas import titles
from pp_shutoff.plan.order.result import time_to_finish
from pp_shutoff.plan.reasons import dead_reasons
from pp_shutoff.plan.result import Leg, ShutoffResult
from pp_shutoff.search.home import find_home, home_objective, home_setting, is_barred
from pp_shutoff.search.monitor import Monitor

# The normal net has its meshes and its old overloads, and its lines are patrolled by now.
_AS_NORMAL: dict[str, Any] = {"keep_meshes": True, "strict_limits": False, "min_off_hours": 0.0}
_STILL_COUNT = ("min_vm_pu", "max_vm_pu", "run_control", "transfer")


class WayBack(ShutoffResult):
    """The plan that ends an event."""

    def restored(self, net: Net) -> Net:
        """As it was first read, if nothing of the event is left. Else a later restore can finish."""
        case, origin = self._case, self._case.origin
        first = origin.first
        keeps_must_off = all(
            (
                flags(first[name], "must_off", False)
                >= flags(origin.normal[name], "must_off", False)
            ).all()
            for name in ("line", "trafo", "trafo3w")
        )
        if keeps_must_off and not (
            _falls_short(case, self._setting.topology)
            or origin.lock_warnings()
            or case.grid.units.is_stuck.any()
        ):
            return first
        self._write(planned := Net(dict(net)))
        return planned

    @cached_property
    def _reasons(self) -> Array:
        """Risk keeps nothing off any more."""
        grid = self._case.grid
        grid = replace(grid, branches=replace(grid.branches, risk=0 * grid.branches.risk))
        return dead_reasons(replace(self._case, grid=grid), self._objective, self._setting.topology)

    def _news(self) -> dict[str, str]:
        branches, off = self._case.grid.branches, self._loads[self._loads.area.notna()]
        marked = titles(
            self._case.net, *(own[branches.must_off] for own in (branches.table, branches.index))
        )
        loads = titles(self._case.net, off.element.to_numpy(), off["index"].to_numpy())
        parts = [f"{listing(marked)}, until a sheet says no to must_off"] * bool(marked)
        parts += [f"{off.customers.sum():,.0f} customers, at {listing(loads)}"] * bool(loads)
        return {"Stays off": "; ".join(parts) or "nothing"}

    def _plan_warnings(self) -> list[str]:
        grid, live = self._case.grid, np.append(self._setting.topology.live, False)
        rows = grid.loads.must_serve & ~live[grid.load_block]
        lost = titles(self._case.net, grid.loads.table[rows], grid.loads.index[rows])
        found = [f"must_serve {listing(lost)} cannot be brought back."] * bool(lost)
        return found + super()._plan_warnings()


def _falls_short(case: Case, end: Topology) -> bool:
    """The normal state may also break a limit that the user has asked for."""
    return is_barred(case) or end.key() != Topology.given(case.grid).key()


def way_back(net: Net, **settings: Any) -> WayBack:
    """`settings` are arguments of `run_shutoff`. Its limits default to those of the plan."""
    clock = Clock(settings.get("time_limit_s", 300.0))
    origin = read_origin(net, "present")
    rules = origin.memory.rules
    # No goal applies, and constraints of one's own were part of it.
    options = read_options(origin, settings | {"customize": None, "alpha": 1})
    carried = {name: value for name, value in options.carried.items() if name in _STILL_COUNT}
    rules = rules | {name: value for name, value in options.rules.items() if name not in GOALS}
    options = replace(options, **_AS_NORMAL | settings, rules=rules, carried=carried)
    if read_line_risk(origin.normal, options.risk)[1]:  # going back needs none
        case = prepare_from(
            origin, replace(options, risk=dict.fromkeys(net.line.index, 0.0)), clock
        )
        case = replace(
            case, options=replace(options, risk=RISK)
        )  # no later plan inherits the zeros
    else:
        case = prepare_from(origin, options, clock)
    now, monitor = start_setting(case), Monitor(options.progress, clock)
    with clock.keeping_back(time_to_finish(clock.limit_s, case.ac_seconds, bool(case.opendss))):
        found, workspace = find_home(case, now, monitor)
    end = home_setting(
        case, now, found.verdict if _falls_short(case, found.verdict.topology) else None
    )
    leg = Leg("present", now, origin.memory, home_objective(case), end=end, back=end)
    return WayBack(case, found, monitor, workspace.check, leg)
