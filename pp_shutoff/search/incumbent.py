"""The best plan so far for one problem, and the bound that it is held against."""

from __future__ import annotations

import math
from dataclasses import replace

from pp_shutoff.clock import Clock
from pp_shutoff.grid.topology import Island, Topology
from pp_shutoff.model.objective import ROUNDING, Budget, Problem
from pp_shutoff.powerflow.linear import Dispatch, LinearFlow, linear_flow
from pp_shutoff.powerflow.losses import Losses


class Incumbent:
    def __init__(self, problem: Problem, gap: float, clock: Clock) -> None:
        self.problem, self.wanted_gap, self._clock = problem, gap, clock
        self.solver_gap = 0.99 * gap  # rounding the solution must not reopen the gap
        self.flow: LinearFlow | None = None
        self.value = math.inf
        self.bound = problem.objective.plain_bound()
        self.timed_out = False
        self.losses = Losses(problem.grid, problem.ac_limits) if problem.ac_limits else None

    @property
    def infeasible(self) -> bool:
        return self.flow is None and self.bound == math.inf

    @property
    def settled(self) -> bool:
        return self.infeasible or self.gap <= self.wanted_gap

    @property
    def gap(self) -> float:
        return self.problem.objective.gap(self.value, self.bound) if self.flow else math.inf

    def raise_bound(self, bound: float) -> None:
        self.bound = min(max(self.bound, bound), self.value)

    def beaten_by(self, topology: Topology) -> bool:
        grid, objective = self.problem.grid, self.problem.objective
        return objective.value(grid, topology) < self.value - ROUNDING * objective.scale

    def offer(self, topology: Topology, wanted: Dispatch | None = None) -> LinearFlow | None:
        """Keep a plan that is better and sound. Returns its power flow, if it was worth one."""
        grid, objective = self.problem.grid, self.problem.objective
        if not (self.beaten_by(topology) and objective.admits(grid, topology)):
            return None
        tangents = self.losses.tangents if self.losses else None
        with self._clock.stage("linear check"):
            flow = linear_flow(grid, topology, self.problem.limits, wanted, tangents)
            if self.losses:
                more = [root for root in self.losses.failing(topology) if root not in flow.failing]
                flow.lossy.extend(more)
                flow.failing.extend(more)
        if self.problem.excluded:
            barred = set(self.problem.excluded)
            islands = topology.islands(grid).items()
            flow.failing.extend(r for r, i in islands if i in barred and r not in flow.failing)
        if not flow.failing:
            self.adopt(flow)
        return flow

    def adopt(self, flow: LinearFlow) -> None:
        self.flow, self.value = flow, self.problem.objective.value(self.problem.grid, flow.topology)

    def rule_out(self, topology: Topology, flow: LinearFlow | None) -> bool:
        """Keep a solver from returning this rejected plan again. False if it was not rejected."""
        problem, objective = self.problem, self.problem.objective
        if flow is not None:
            islands = topology.islands(problem.grid)
            failed: list[Island] = [islands[root] for root in flow.failing]
            self.problem = replace(problem, excluded=(*problem.excluded, *failed))
            return bool(failed)
        # Within its tolerances a solver can overstep a cap by a hair.
        excess = [max(budget.excess(topology.live), 0) for budget in objective.budgets]
        budgets = tuple(
            Budget(budget.weights, budget.limit - (over > 0) * (over + 1e-7 * budget.scale))
            for budget, over in zip(objective.budgets, excess, strict=True)
        )
        if any(excess):
            self.problem = replace(problem, objective=replace(objective, budgets=budgets))
        return any(excess)
