"""Plans of one net under a series of risk budgets, each starting from what the others found."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pp_shutoff.case.prepare import prepare
from pp_shutoff.case.start import for_search
from pp_shutoff.clock import Clock
from pp_shutoff.grid.tables import Net
from pp_shutoff.model.objective import read_aim
from pp_shutoff.options import OBJECTIVES, Options
from pp_shutoff.plan.order.result import time_for_orders
from pp_shutoff.plan.result import ShutoffResult
from pp_shutoff.plan.safe import find_safe_plan

_REMEMBERED = 3


class Budgets:
    def __init__(self, net: Net, settings: Mapping[str, Any]) -> None:
        options = Options.from_settings(settings, refused=OBJECTIVES)
        self._clock = Clock(options.time_limit_s)
        self._normal = prepare(net, options, self._clock)
        self.case, self._forests = for_search(self._normal)
        self._search = self.case.search(self._clock)
        self._bounds: dict[float, float] = {}

    def plan(self, max_risk_fraction: float) -> ShutoffResult:
        self._clock.restart()
        options = replace(self.case.options, max_risk_fraction=min(max(max_risk_fraction, 0), 1))
        case, aim = replace(self.case, options=options), read_aim(self.case.grid, options)
        # What a larger budget cannot serve, a smaller one cannot either.
        bound = max(
            (b for budget, b in self._bounds.items() if budget >= max_risk_fraction),
            default=-math.inf,
        )
        with self._clock.keeping_back(time_for_orders(self._clock.limit_s, case.ac_seconds)):
            plan = find_safe_plan(
                case, self._search, aim, self._clock, self._forests[-_REMEMBERED:], bound
            )
        self._forests.append(plan.checked.flow.topology)
        self._bounds[max_risk_fraction] = plan.bound
        return ShutoffResult(replace(self._normal, options=options), plan, self._clock)

    def least_risk_fraction(self) -> float:
        self._clock.restart()
        options = replace(self.case.options, alpha=0, normalize=True)
        aim = read_aim(self.case.grid, options)._replace(second_cost=None)
        plan = find_safe_plan(replace(self.case, options=options), self._search, aim, self._clock)
        self._forests.append(plan.checked.flow.topology)
        return plan.objective
