"""A district by its circuits. They share no switch, so each has a search of its own.

At most a budget joins them. With a price p on its weights w, each part minimizes  cost + p w,  and

    bound = sum of the parts' bounds - p * limit

holds for any p. A knapsack picks one of the plans seen so far for each part. The price at which its
LP changes sides is the next p, as in column generation.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog, milp

from pp_shutoff.mip import SOLVER_SCALE
from pp_shutoff.model.lazy import LazyConstraints
from pp_shutoff.network import Budget, Objective, Scenario, Topology
from pp_shutoff.search.cuts import Cuts
from pp_shutoff.search.loop import Proposal, run_stage
from pp_shutoff.search.parts import Part, part_of_block
from pp_shutoff.search.settings import Settings
from pp_shutoff.search.stage import SWITCHING
from pp_shutoff.search.trees import given_price
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.search.workers import run_all
from pp_shutoff.search.workspace import PeriodSearch, Workspace
from pp_shutoff.support import Array, thresholds
from pp_shutoff.support.clock import Clock


class _Task(NamedTuple):
    kind: type[PeriodSearch]
    scenario: Scenario
    settings: Settings
    objective: Objective
    lazy: LazyConstraints
    starts: list[Topology]
    gap: float
    slack: float  # an absolute gap that will do as well


class _Done(NamedTuple):
    plan: Topology | None
    bound: float
    master_bound: float
    lazy: LazyConstraints
    timed_out: bool


def search_circuits(
    search: PeriodSearch, kind: type[PeriodSearch]
) -> Iterator[Proposal[Candidate]]:
    """`kind` is the search that each part gets."""
    label, objective = part_of_block(search.network), search.objective
    if (
        not label.any()
        or objective.max_operations is not None
        or not search.workspace.check.needs_no_net
    ):
        return
    with search.clock.task("circuits", whole=True):
        district = _District(search, label, kind)
    if objective.budgets and search.best.name != SWITCHING:
        yield from district.under_a_price(objective.budgets[-1])
    else:
        yield from district.apart()


def _search_part(task: _Task, clock: Clock) -> _Done:
    workspace = Workspace(task.scenario, task.settings, clock)
    search = task.kind(
        workspace, Cuts(workspace.check, task.objective, task.lazy), task.gap, task.starts
    )
    best, lazy = search.best, task.lazy
    best.slack = task.slack
    run_stage(search, search, None)
    plan = best.plan.topology if best.plan else None
    bound, master_bound = min(best.bound, best.value), min(best.master_bound, best.value)
    return _Done(plan, bound, master_bound, lazy.copy(thresholds.KEPT_LOSS_CUTS), best.timed_out)


class _District:
    def __init__(self, search: PeriodSearch, label: Array, kind: type[PeriodSearch]) -> None:
        self._search, self._kind = search, kind
        self._parts = [Part(search.scenario, label == number) for number in range(label.max() + 1)]
        self._objectives = [part.objective(search.objective) for part in self._parts]
        self._lazy = [LazyConstraints() for _ in self._parts]
        best = search.best.plan
        # By part, the plans that have passed the check.
        self._plans = [[part.plan(best.topology)] if best else [] for part in self._parts]

    def apart(self) -> Iterator[Proposal[Candidate]]:
        """When ties are broken, each part keeps to what it takes of the budgets in the best plan."""
        objectives, is_restricted = [], bool(self._search.objective.budgets)
        for own, plans in zip(self._objectives, self._plans, strict=True):
            objectives.append(replace(own, budgets=()))
            for weights, _ in own.budgets:
                objectives[-1] = objectives[-1].with_budget(
                    Budget(weights, weights[plans[0].live].sum())
                )
        done = self._run(objectives, self._search.best.solver_gap, 0)
        plan = self._joined([plans[-1] for plans in self._plans]) if all(self._plans) else None
        yield Proposal(
            plan, sum(own.bound for own in done), is_restricted=is_restricted, has_more=True
        )
        # No model of the whole can do better than the parts' own masters.
        bound, timed_out = sum(own.master_bound for own in done), any(own.timed_out for own in done)
        if plan is None or not self._search.could_be_best(plan.topology):
            yield Proposal(bound=bound, is_restricted=True, timed_out=timed_out)

    def under_a_price(self, budget: Budget) -> Iterator[Proposal[Candidate]]:
        search, best = self._search, self._search.best
        weights = [own.budgets[-1].weights for own in self._objectives]
        price, share = (
            given_price(search.network, search.objective, budget),
            thresholds.FIRST_PRICED_GAP,
        )
        for _ in range(thresholds.PRICES):
            search.clock.require()
            priced = [
                replace(own, cost=own.cost + price * own.budgets[-1].weights, budgets=())
                for own in self._objectives
            ]
            size = abs(best.value) if best.plan and best.value else best.scale
            share = max(share, best.wanted_gap / 2)
            with search.clock.share(thresholds.MOST_TIME):
                done = self._run(priced, 0, share * size / len(priced))
            bound = sum(own.bound for own in done) - price * budget.limit
            if not all(self._plans):
                yield Proposal(bound=bound)
                return
            plan, least, price = self._knapsack(weights, budget, price)
            yield Proposal(plan, bound, has_more=True)
            if share <= best.wanted_gap / 2 and least - bound <= share * size:
                return  # no price can raise the bound
            share /= thresholds.PRICED_GAP_STEP

    def _run(self, objectives: list[Objective], gap: float, slack: float) -> list[_Done]:
        search = self._search
        tasks = [
            _Task(
                self._kind,
                self._parts[n].scenario,
                search.settings.plain,
                objective,
                self._lazy[n],
                [*self._plans[n], *map(self._parts[n].plan, search.starts)],
                gap,
                slack,
            )
            for n, objective in enumerate(objectives)
        ]
        with search.clock.task("circuits", whole=True):
            done = run_all(_search_part, tasks, search.settings.executor, search.clock)
        for number, own in enumerate(done):
            self._lazy[number] = own.lazy
            self._plans[number] += [own.plan] if own.plan else []
        return done

    def _knapsack(
        self, weights: list[Array], budget: Budget, price: float
    ) -> tuple[Candidate | None, float, float]:
        """The best choice of plans, and the optimum of its LP with the price there."""
        listed = [(number, plan) for number, plans in enumerate(self._plans) for plan in plans]
        scale = SOLVER_SCALE / self._search.best.scale
        cost = [scale * self._objectives[n].value(plan) for n, plan in listed]
        factor = SOLVER_SCALE / budget.scale
        taken = factor * np.array([[weights[n][plan.live].sum() for n, plan in listed]])
        one_each = sparse.csr_array(
            (np.ones(len(listed)), ([n for n, _ in listed], range(len(listed))))
        )
        relaxed = linprog(cost, taken, [budget.limit * factor], one_each, np.ones(len(self._parts)))
        if not relaxed.success:
            return None, math.inf, max(price * thresholds.PRICE_STEP, factor / scale)
        rules = LinearConstraint(taken, ub=budget.limit * factor), LinearConstraint(one_each, 1, 1)
        options = {"mip_rel_gap": self._search.best.solver_gap / 10, "node_limit": 1000}
        chosen = milp(cost, integrality=1, bounds=(0, 1), constraints=rules, options=options).x
        plan = (
            None
            if chosen is None
            else self._joined([own for (_, own), x in zip(listed, chosen, strict=True) if x > 0.5])
        )
        # The LP knows few plans, so its price may be far off.
        wanted, step = -relaxed.ineqlin.marginals[0] * factor / scale, thresholds.PRICE_STEP
        return (
            plan,
            relaxed.fun / scale,
            float(np.clip(wanted, price / step, price * step or wanted)),
        )

    def _joined(self, plans: list[Topology]) -> Candidate:
        whole = Topology.blackout(self._search.network)
        for part, plan in zip(self._parts, plans, strict=True):
            part.put(plan, whole)
        return Candidate(whole)
