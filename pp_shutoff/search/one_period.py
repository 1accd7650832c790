"""The search for the plan of one period: its objectives, and which masters serve each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pp_shutoff.network import Budget, Goal, Objective, Topology
from pp_shutoff.network.objective import shares
from pp_shutoff.search.cuts import Cuts
from pp_shutoff.search.grid_first import grid_could_feed
from pp_shutoff.search.improvement import Improvement
from pp_shutoff.search.loop import Feedback, Master, Proposal
from pp_shutoff.search.masters.circuits import search_circuits
from pp_shutoff.search.masters.full import full_model
from pp_shutoff.search.masters.reduced import reduced_model
from pp_shutoff.search.masters.routes import route_relaxation
from pp_shutoff.search.masters.set_packing import set_packing
from pp_shutoff.search.masters.start import start_plans
from pp_shutoff.search.masters.topology import only_opening, topology_relaxation
from pp_shutoff.search.stage import SWITCHING
from pp_shutoff.search.verdict import Candidate, Verdict
from pp_shutoff.search.workspace import Effort, PeriodSearch, Workspace
from pp_shutoff.support import thresholds


def by_circuits(search: PeriodSearch) -> Iterator[Proposal[Candidate]]:
    return search_circuits(search, OnePeriod)


class OnePeriod(PeriodSearch):
    took_exact_model = False

    def __init__(
        self,
        workspace: Workspace,
        cuts: Cuts,
        gap: float,
        starts: Sequence[Topology] = (),
        is_first: bool = True,
    ) -> None:
        super().__init__(workspace, cuts, gap, starts)
        self._is_first = is_first
        # All five formulations break ties in the same way.
        self._is_auto = self.settings.formulation == "auto" or not is_first
        self._needs_fallback = is_first and not self.scenario.judge.is_modelled
        # The paper's models are there to be studied, so each is solved however good the start. So
        # is the plan to fall back on.
        if not self._is_auto or self._needs_fallback:
            self.best.master_bound = -np.inf

    def masters(self) -> Iterator[Master[PeriodSearch]]:
        if self.settings.customize:  # only the solver knows whether a plan keeps those constraints
            yield full_model
            return
        yield start_plans
        if self._is_auto and self.scenario.parts:  # each has its own plan to fall back on
            yield by_circuits
        if self._needs_fallback:
            yield only_opening
        if not self._is_auto:
            yield full_model
            return
        if not self.scenario.parts:
            yield by_circuits
        # Without a budget the LP of set packing mostly gives the optimum at once.
        packs_first = not (self._is_first and self.objective.budgets)
        if packs_first:
            yield set_packing
        if self.effort.cheap:
            yield topology_relaxation
        if self.effort.exact or not self.best.plan:
            yield from (route_relaxation,) if packs_first else (set_packing, route_relaxation)
            is_huge = self.network.block_count > thresholds.MOST_TIE_BREAK_BLOCKS
            if not (is_huge and self.objective.switching_price):
                self.took_exact_model = not self.best.is_settled
                yield reduced_model

    def offer(self, plan: Candidate) -> Verdict | None:
        """A plan that fails may still be the best without its failed islands."""
        verdict = super().offer(plan)
        if verdict and verdict.failing and not self.settings.customize:
            super().offer(Candidate(plan.topology.without(self.network, verdict.failing)))
        return verdict

    def add_cuts(self, verdict: Verdict, feedback: Feedback) -> bool:
        return self.cuts.add(verdict, feedback)

    def improve(self, plan: Candidate) -> None:
        if not self.settings.customize and self._improvement.is_worth_it:
            with self.clock.task("annealing"):
                self._improvement(plan.topology)

    @cached_property
    def _improvement(self) -> Improvement:
        return Improvement(self)


class GoalSearch(OnePeriod):
    """The search for one of a goal's objectives, which leads on to the next."""

    def __init__(
        self,
        workspace: Workspace,
        goal: Goal,
        cuts: Cuts,
        gap: float,
        starts: Sequence[Topology],
        later: Sequence[Objective],
        is_first: bool = True,
    ) -> None:
        super().__init__(workspace, cuts, gap, starts, is_first)
        self.goal, self._later = goal, later
        self.best.enough = self.settings.enough_gap(self.network) * gap / (self.settings.gap or 1)

    def following(self) -> GoalSearch | None:
        # Where operations have a price already, there is no tie to break.
        if self.objective.switching_price:
            return None
        plan, reached = self.best.plan, Budget(self.objective.cost, self.best.value)
        assert plan
        if self._later:
            cost, name = self._later[0].cost, self._later[0].name
            objective = replace(self.objective.with_budget(reached), cost=cost, name=name)
            cuts = self.cuts.for_objective(objective, True)
        else:
            is_large = not self.network.is_small
            near = _same_loads(self, plan.topology) if is_large else self.objective
            objective = _least_switching(near, reached)
            grid_first = grid_could_feed(self.goal, objective, plan.topology)
            cuts = self.cuts.for_objective(replace(objective, grid_first=grid_first), False)
            cuts.bound_is_valid &= not is_large
        gap, later = self.best.wanted_gap, self._later[1:]
        search = GoalSearch(self.workspace, self.goal, cuts, gap, [plan.topology], later, False)
        if search.best.name == SWITCHING and self.scenario.is_screened:  # each try is dear
            search.best.enough = thresholds.ENOUGH_GAP
        if self.effort.is_provisional and not self.best.is_settled:
            search.effort = Effort(exact=False)
        search.best.consider(plan, search.value(plan))
        return search

    def shares(self, verdict: Verdict) -> tuple[float, float]:
        amounts = self.scenario.block_load, self.goal.block_risk
        load, risk = (float(shares(own)[verdict.topology.live].sum()) for own in amounts)
        return load, risk


def _least_switching(objective: Objective, reached: Budget) -> Objective:
    # The objective just reached comes first: it fixes the most blocks, and so the others' too.
    budgets, objective = objective.budgets, replace(objective, budgets=()).with_budget(reached)
    for budget in budgets:
        objective = objective.with_budget(budget)
    return replace(
        objective, cost=np.zeros_like(objective.cost), switching_price=1.0, name=SWITCHING
    )


def _same_loads(search: GoalSearch, plan: Topology) -> Objective:
    """Fix and optimize: keep each block with a load, or with a risk that no other route has.

    Equal plans differ by blocks of no risk, or by routes whose risks are alike. That they serve
    other loads, or trade lines of different risks, would be chance.
    """
    network, objective, goal = search.network, search.objective, search.goal
    in_lateral = np.zeros(network.block_count, dtype=bool)
    in_lateral[[link.child for link in network.laterals]] = True
    _, level, count = np.unique(goal.block_risk, return_inverse=True, return_counts=True)
    risky = (goal.block_risk > 0) & (objective.cost != 0)
    fixed = (search.scenario.weighted_load(goal.priority) > 0) | risky & (
        in_lateral | (count[level] == 1)
    )
    on, off = objective.on | fixed & plan.live, objective.off | fixed & ~plan.live
    return replace(objective, on=on, off=off)
