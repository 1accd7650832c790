"""Plans of one net under a series of risk budgets, each starting from what the others found."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pp_shutoff import thresholds
from pp_shutoff.case.prepare import prepare
from pp_shutoff.case.start import for_search
from pp_shutoff.clock import Clock
from pp_shutoff.grid.tables import Net
from pp_shutoff.model.objective import Lexicographic, read_objectives
from pp_shutoff.options import OBJECTIVES, Options
from pp_shutoff.plan.order.result import time_to_finish
from pp_shutoff.plan.result import ShutoffResult
from pp_shutoff.search.monitor import Monitor
from pp_shutoff.search.planner import Found, find_plan
from pp_shutoff.search.workspace import Workspace


class Budgets:
    def __init__(self, net: Net, settings: Mapping[str, Any]) -> None:
        self._clock = Clock(settings.get("time_limit_s", Options.time_limit_s))
        self.normal = prepare(net, settings, self._clock, refused=OBJECTIVES)
        self.case, self._starts = for_search(self.normal)
        self._workspace = Workspace(self.normal, self._clock)
        self._bounds: dict[float, float] = {}

    def plan(self, max_risk_fraction: float) -> ShutoffResult:
        goal: dict[str, Any] = {"max_risk_fraction": min(max(max_risk_fraction, 0), 1)}
        options = replace(self.case.options, **goal, rules={**self.case.options.rules, **goal})
        # What a larger budget cannot serve, a smaller one cannot either.
        bound = max(
            (b for budget, b in self._bounds.items() if budget >= max_risk_fraction),
            default=-math.inf,
        )
        found, monitor = self._find(options, read_objectives(self.case.grid, options), bound)
        self._bounds[max_risk_fraction] = found.stages[0].bound
        return ShutoffResult(
            replace(self.normal, options=options), found, monitor, self._workspace.check
        )

    def least_risk_fraction(self) -> float:
        options = replace(self.case.options, alpha=0, normalize=True)
        objectives = read_objectives(self.case.grid, options)._replace(second_cost=None)
        return self._find(options, objectives, -math.inf)[0].stages[0].objective

    def _find(
        self, options: Options, objectives: Lexicographic, bound: float
    ) -> tuple[Found, Monitor]:
        clock, case = self._clock, replace(self.case, options=options)
        clock.restart()
        monitor, starts = Monitor(options.progress, clock), self._starts[-thresholds.CURVE_STARTS :]
        with clock.keeping_back(time_to_finish(clock.limit_s, case.ac_seconds, bool(case.opendss))):
            found = find_plan(self._workspace, case, objectives, monitor, starts, bound)
        self._starts.append(found.verdict.topology)
        return found, monitor
