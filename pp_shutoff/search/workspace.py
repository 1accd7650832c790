"""What the masters of one period work with."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_shutoff.mip import Block, PseudoCosts, Solver
from pp_shutoff.model.build import add_topology
from pp_shutoff.model.lazy import LazyConstraints
from pp_shutoff.model.reduced import ReducedFlow
from pp_shutoff.model.reduction import Reduction
from pp_shutoff.model.switching import add_no_goods
from pp_shutoff.network import Scenario, Topology
from pp_shutoff.network.topology import radial_faults
from pp_shutoff.powerflow.linear import LimitSet
from pp_shutoff.search.check import Check, Verdicts
from pp_shutoff.search.check_by_parts import CheckByParts
from pp_shutoff.search.cuts import Cuts
from pp_shutoff.search.islands.pool import Pools
from pp_shutoff.search.loop import Search
from pp_shutoff.search.settings import Settings
from pp_shutoff.search.stage import Stage
from pp_shutoff.search.verdict import Candidate, Verdict
from pp_shutoff.support import thresholds
from pp_shutoff.support.clock import Clock


class Workspace:
    """All that holds under any risk and objective, and so serves every search under the same loads."""

    def __init__(
        self, scenario: Scenario, settings: Settings, clock: Clock, known: Verdicts | None = None
    ) -> None:
        self.scenario, self.settings, self.clock = scenario, settings, clock
        self.check = (
            CheckByParts(scenario, settings, clock)
            if scenario.parts and not settings.customize
            else Check(scenario, settings, clock, known)
        )
        self.solver = Solver(settings.solver, settings.solver_options, clock)
        self.lazy = LazyConstraints()
        self.memory: PseudoCosts = {}
        self.pools = Pools(scenario, self.check.distflow)

    @cached_property
    def reduction(self) -> Reduction:
        return Reduction.of(self.scenario)

    @cached_property
    def likely_limits(self) -> LimitSet:
        return self.reduction.likely_limits(self.scenario)

    def use_judge_alone(self) -> None:
        """Forget what a quicker AC power flow has said."""
        self.check.use_judge_alone()
        self.lazy.no_goods.clear()

    def add_period(self, model: Block, cuts: Cuts) -> ReducedFlow | None:
        """The reduced model of one period under its cuts, for a single plan and in a schedule."""
        problem, network = cuts.problem, self.scenario.network
        add_topology(model, network, problem.objective)
        add_no_goods(model, network, problem.no_goods)
        self.clock.require()
        if not cuts.lazy.flows:
            return None
        cuts.lazy.add_limits(self.likely_limits)
        flow = ReducedFlow(model, problem, self.reduction, cuts.lazy)
        flow.catch_up(self.clock.require)
        return flow


class Effort(NamedTuple):
    """Which masters a search gets. A schedule has a first look at every period before any long proof."""

    cheap: bool = True
    exact: bool = True  # if not, they are asked only while there is no plan
    seconds: float = math.inf  # for the first objective
    gap_share: float = 1.0  # of `mip_gap`
    omits_steps: bool = False  # a schedule does so for all its periods, at the end

    @property
    def is_provisional(self) -> bool:
        return not self.exact or self.seconds < math.inf


FULL_EFFORT = Effort()


class PeriodSearch(Search[Candidate, Verdict]):
    """The search for one objective in one period, as its masters see it."""

    effort = FULL_EFFORT

    def __init__(
        self, workspace: Workspace, cuts: Cuts, gap: float, starts: Sequence[Topology] = ()
    ) -> None:
        self.workspace, self.cuts, self.starts = workspace, cuts, starts
        self.scenario, self.objective = workspace.scenario, cuts.problem.objective
        self.network, self.settings = workspace.scenario.network, workspace.settings
        self.clock, self.solver = workspace.clock, workspace.solver
        clashes = (self.objective.on & self.objective.off).any()
        bound = math.inf if clashes else self.objective.trivial_bound()
        self.best = Stage[Verdict](self.objective.name, self.objective.scale, gap, bound)

    @property
    def is_near_a_voltage_limit(self) -> bool:
        """Whether the best plan is."""
        if not (best := self.best.plan):
            return False
        vm, (low, high) = best.flow.vm, self.workspace.check.limits.vm
        return bool((np.minimum(vm - low, high - vm) < thresholds.NEAR_A_LIMIT_PU).any())

    def could_be_best(self, plan: Topology) -> bool:
        is_better = self.best.is_beaten_by(self.objective.value(plan))
        # A heuristic that closes the kept switches again may close a new loop with them.
        is_meshed_anew = self.network.has_meshes and is_better and radial_faults(self.network, plan)
        return is_better and not is_meshed_anew and self.objective.admits(plan)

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
        return self.objective.value(verdict.topology)
