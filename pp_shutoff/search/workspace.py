"""What the masters of one period work with."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.case.prepare import Case
from pp_shutoff.clock import Clock
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology, radial_faults
from pp_shutoff.model.algebra import Block
from pp_shutoff.model.build import add_topology
from pp_shutoff.model.lazy import LazyConstraints
from pp_shutoff.model.objective import Lexicographic, shares
from pp_shutoff.model.reduced import ReducedFlow
from pp_shutoff.model.reduction import Reduction
from pp_shutoff.model.switching import add_no_goods
from pp_shutoff.powerflow.linear import LimitSet
from pp_shutoff.search.check import NO_UNITS, Check
from pp_shutoff.search.cuts import Cuts
from pp_shutoff.search.islands.pool import Pools
from pp_shutoff.search.loop import Search
from pp_shutoff.search.solvers import Memory, Solver
from pp_shutoff.search.stage import Stage
from pp_shutoff.search.verdict import Candidate, Verdict


class Workspace:
    """All that holds under any risk and objective, and so serves every search under the same loads."""

    def __init__(self, case: Case, clock: Clock, stores: Array = NO_UNITS) -> None:
        self.case, self.clock, self.check = case, clock, Check(case, clock, stores)
        self.solver = Solver(self.case.options, clock)
        self.lazy = LazyConstraints()
        self.memory: Memory = {}
        self.pools = Pools(self.case)

    @cached_property
    def reduction(self) -> Reduction:
        return Reduction.of(self.case.grid)

    @cached_property
    def likely_limits(self) -> LimitSet:
        return self.reduction.likely_limits(self.case.grid, self.case.limits.master)

    def use_judge_alone(self) -> None:
        """Forget what a quicker AC power flow has said."""
        self.check.use_judge_alone()
        self.lazy.no_goods.clear()

    def add_period(self, model: Block, cuts: Cuts) -> ReducedFlow | None:
        """The reduced model of one period under its cuts, for a single plan and in a schedule."""
        problem = cuts.problem
        add_topology(model, problem.grid, problem.objective)
        add_no_goods(model, problem.grid, problem.no_goods)
        self.clock.require()
        if not cuts.lazy.flows:
            return None
        cuts.lazy.add_limits(self.likely_limits)
        flow = ReducedFlow(model, problem.grid, problem.limits, self.reduction, cuts.lazy)
        flow.catch_up(self.clock.require)
        return flow


class Effort(NamedTuple):
    """Which masters a search gets. A schedule has a first look at every period before any long proof."""

    cheap: bool = True
    exact: bool = True  # if not, they are asked only while there is no plan
    seconds: float = math.inf  # for the first objective

    @property
    def is_provisional(self) -> bool:
        return not self.exact or self.seconds < math.inf


FULL_EFFORT = Effort()


class PeriodSearch(Search[Candidate, Verdict]):
    """The search for one objective in one period, as its masters see it."""

    effort = FULL_EFFORT

    def __init__(
        self,
        workspace: Workspace,
        cuts: Cuts,
        objectives: Lexicographic,
        name: str,
        gap: float,
        starts: Sequence[Topology],
    ) -> None:
        self.workspace, self.cuts = workspace, cuts
        self.objectives, self.starts = objectives, starts
        self.grid, self.objective = cuts.problem.grid, cuts.problem.objective
        self.clock, self.solver = workspace.clock, workspace.solver
        self.options = workspace.case.options
        clashes = (self.objective.on & self.objective.off).any()
        bound = math.inf if clashes else self.objective.trivial_bound()
        self.best = Stage[Verdict](name, self.objective.scale, gap, bound)

    @property
    def is_near_a_voltage_limit(self) -> bool:
        """Whether the best plan is."""
        if not (best := self.best.plan):
            return False
        vm, (low, high) = (best.result or best.linear).vm, self.workspace.check.limits.vm
        return bool((np.minimum(vm - low, high - vm) < thresholds.NEAR_A_LIMIT_PU).any())

    def could_be_best(self, plan: Topology) -> bool:
        is_better = self.best.is_beaten_by(self.objective.value(self.grid, plan))
        # A heuristic that closes the kept switches again may close a new loop with them.
        is_meshed_anew = self.grid.has_meshes and is_better and radial_faults(self.grid, plan)
        return is_better and not is_meshed_anew and self.objective.admits(self.grid, plan)

    def offer(self, plan: Candidate) -> Verdict | None:
        if not self.could_be_best(plan.topology):
            return None
        verdict = self.workspace.check(plan)
        if not verdict.failing:
            self.best.consider(verdict, self.value(verdict))
        return verdict

    @property
    def bound_is_valid(self) -> bool:
        return self.cuts.bound_is_valid

    def withdraw_back_offs(self) -> bool:
        return self.cuts.withdraw_back_offs()

    def value(self, verdict: Verdict) -> float:
        return self.objective.value(self.grid, verdict.topology)

    def shares(self, verdict: Verdict) -> tuple[float, float]:
        live = verdict.topology.live
        load, risk = (shares(x)[live].sum() for x in (self.grid.block_load, self.grid.block_risk))
        return float(load), float(risk)
