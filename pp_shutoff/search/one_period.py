"""The search for the plan of one period: its objectives, and which masters serve each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.objective import Budget, Lexicographic, Objective
from pp_shutoff.search.cuts import Cuts
from pp_shutoff.search.grid_first import grid_could_feed
from pp_shutoff.search.improvement import Improvement
from pp_shutoff.search.loop import Feedback, Master
from pp_shutoff.search.masters.circuits import by_circuits
from pp_shutoff.search.masters.full import full_model
from pp_shutoff.search.masters.reduced import reduced_model
from pp_shutoff.search.masters.routes import route_relaxation
from pp_shutoff.search.masters.set_packing import set_packing
from pp_shutoff.search.masters.start import start_plans
from pp_shutoff.search.masters.topology import only_opening, topology_relaxation
from pp_shutoff.search.stage import SWITCHING
from pp_shutoff.search.verdict import Candidate, Verdict
from pp_shutoff.search.workspace import Effort, PeriodSearch, Workspace


class OnePeriod(PeriodSearch):
    took_exact_model = False

    @classmethod
    def first(
        cls,
        workspace: Workspace,
        cuts: Cuts,
        objectives: Lexicographic,
        gap: float,
        starts: Sequence[Topology] = (),
    ) -> OnePeriod:
        search = cls(workspace, cuts, objectives, objectives.names[0], gap, starts)
        # The paper's models are there to be studied, so each is solved however good the start. So
        # is the plan to fall back on.
        if not search._is_auto or workspace.case.opendss:
            search.best.master_bound = -np.inf
        return search

    def masters(self) -> Iterator[Master[PeriodSearch]]:
        if self.options.customize:  # only the solver knows whether a plan keeps those constraints
            yield full_model
            return
        yield start_plans
        is_first = self.best.name == self.objectives.names[0]
        if self.workspace.case.opendss and is_first:
            yield only_opening
        if not self._is_auto:
            yield full_model
            return
        yield by_circuits
        # Without a budget the LP of set packing mostly gives the optimum at once.
        packs_first = not (is_first and self.objective.budgets)
        if packs_first:
            yield set_packing
        if self.effort.cheap:
            yield topology_relaxation
        if self.effort.exact or not self.best.plan:
            yield from (route_relaxation,) if packs_first else (set_packing, route_relaxation)
            is_huge = self.grid.block_count > thresholds.MOST_TIE_BREAK_BLOCKS
            if not (is_huge and self.objective.switching_price):
                self.took_exact_model = not self.best.is_settled
                yield reduced_model

    def offer(self, plan: Candidate) -> Verdict | None:
        """A plan that fails may still be the best without its failed islands."""
        verdict = super().offer(plan)
        if verdict and verdict.failing and not self.options.customize:
            super().offer(Candidate(plan.topology.without(self.grid, verdict.failing)))
        return verdict

    def add_cuts(self, verdict: Verdict, feedback: Feedback) -> bool:
        return self.cuts.add(verdict, feedback)

    def improve(self, plan: Candidate) -> None:
        if not self.options.customize:
            with self.clock.task("annealing"):
                self._improvement(plan.topology)

    @cached_property
    def _improvement(self) -> Improvement:
        return Improvement(self)

    def following(self) -> OnePeriod | None:
        # Where operations have a price already, there is no tie to break.
        if self.objective.switching_price:
            return None
        plan, objectives = self.best.plan, self.objectives
        assert plan
        reached = Budget(self.objective.cost, self.best.value)
        if self.best.name == objectives.names[0] and objectives.second_cost is not None:
            objective = replace(self.objective.with_budget(reached), cost=objectives.second_cost)
            name, cuts = objectives.names[1], self.cuts.for_objective(objective, True)
        else:
            is_large = len(self.grid.switches.closed) > thresholds.FEW_SWITCHES
            near = self.objective
            if is_large:
                near = _same_loads(self.grid, near, plan.topology)
            objective = _least_switching(near, reached)
            objective = replace(
                objective, grid_first=grid_could_feed(self.grid, objective, plan.topology)
            )
            name, cuts = SWITCHING, self.cuts.for_objective(objective, False)
            cuts.bound_is_valid &= not is_large
        search = OnePeriod(
            self.workspace, cuts, objectives, name, self.best.wanted_gap, [plan.topology]
        )
        if self.effort.is_provisional and not self.best.is_settled:
            search.effort = Effort(exact=False)
        search.best.consider(plan, search.value(plan))
        return search

    @property
    def _is_auto(self) -> bool:
        """All five formulations break ties in the same way."""
        return self.options.formulation == "auto" or self.best.name != self.objectives.names[0]


def _least_switching(objective: Objective, reached: Budget) -> Objective:
    # The objective just reached comes first: it fixes the most blocks, and so the others' too.
    budgets, objective = objective.budgets, replace(objective, budgets=()).with_budget(reached)
    for budget in budgets:
        objective = objective.with_budget(budget)
    return replace(objective, cost=np.zeros_like(objective.cost), switching_price=1.0)


def _same_loads(grid: Grid, objective: Objective, plan: Topology) -> Objective:
    """Fix and optimize: keep each block with a load, or with a risk that no other route has.

    Equal plans differ by blocks of no risk, or by routes whose risks are alike. That they serve
    other loads, or trade lines of different risks, would be chance.
    """
    in_lateral = np.zeros(grid.block_count, dtype=bool)
    in_lateral[[link.child for link in grid.laterals]] = True
    _, level, count = np.unique(grid.block_risk, return_inverse=True, return_counts=True)
    risky = (grid.block_risk > 0) & (objective.cost != 0)
    fixed = (grid.block_weighted_load > 0) | risky & (in_lateral | (count[level] == 1))
    on, off = objective.on | fixed & plan.live, objective.off | fixed & ~plan.live
    return replace(objective, on=on, off=off)
