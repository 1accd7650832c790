"""Plans of one net under a series of risk budgets, each starting from what the others found."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pp_shutoff.judges import judge_for
from pp_shutoff.net.options import Options
from pp_shutoff.net.reader import NetReader
from pp_shutoff.net.record.rules import read_call
from pp_shutoff.net.tables import Net
from pp_shutoff.network import Goal
from pp_shutoff.network.goal import AIMS
from pp_shutoff.network.objective import shares
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.search.monitor import Monitor
from pp_shutoff.search.plan import Plan
from pp_shutoff.search.planner import Planner
from pp_shutoff.support import thresholds
from pp_shutoff.support.clock import Clock


class Budgets:
    def __init__(self, net: Net, settings: Mapping[str, Any]) -> None:
        self._clock = Clock(settings.get("time_limit_s", Options.time_limit_s))
        origin, options = read_call(net, settings, refused=AIMS)
        self._reader = NetReader(origin, options, judge_for(net), self._clock)
        self.reading, self._planner = self._reader.read(), Planner(options, self._clock)
        self._starts, self._bounds = self.reading.starts, dict[float, float]()

    def plan(self, max_risk_fraction: float) -> ShutoffResult:
        aim: dict[str, Any] = {"max_risk_fraction": min(max(max_risk_fraction, 0), 1)}
        options = replace(self.reading.options, **aim, rules={**self.reading.options.rules, **aim})
        reading = self._reader.read(options=options, like=self.reading)
        # What a larger budget cannot serve, a smaller one cannot either.
        larger = (b for budget, b in self._bounds.items() if budget >= max_risk_fraction)
        plan, monitor = self._solve(reading.goal, max(larger, default=-math.inf))
        self._bounds[max_risk_fraction] = plan.proof.stages[0].bound
        return ShutoffResult(reading, plan, self._planner, monitor.rows(), on_demand=True)

    def least_risk_fraction(self) -> float:
        goal = self.reading.goal
        return self._solve(replace(goal, worth=-shares(goal.block_risk)), -math.inf)[
            0
        ].risk_fraction

    def _solve(self, goal: Goal, bound: float) -> tuple[Plan, Monitor]:
        self._clock.restart()
        monitor, starts = Monitor(self.reading.options.progress, self._clock), self._starts
        planner, scenario = self._planner, self.reading.scenario
        with planner.leaving_time(scenario.judge, scenario.judge_s):
            plan = planner.solve(scenario, goal, monitor, starts[-thresholds.CURVE_STARTS :], bound)
        starts.append(plan.state.topology)
        return plan, monitor
