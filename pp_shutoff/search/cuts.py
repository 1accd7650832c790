"""All that the failed plans have taught, and whether the masters' bound is still valid.

| Cut | Removes | The bound stays valid |
|---|---|---|
| Lazy constraint | what breaks one limit in the linear flow | always |
| Outer-approximation cut | what breaks one limit with its losses, on like routes | always |
| Loss tangent | what is past a root's capacity with its losses, on any route | always |
| No-good cut | one island | if no dispatch could save it |
| Back-off | what comes near a limit in the failed island | never |

A failure gets the first three kinds, and the others only if those tell the master nothing new. But a
small island that fails by its losses is forbidden at once.
"""

from __future__ import annotations

import logging
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from pp_shutoff.model.lazy import LazyConstraints
from pp_shutoff.model.switching import NoGood
from pp_shutoff.network import Budget, Island, Objective, Topology
from pp_shutoff.network.limits import HELD_ROOM, FlowError
from pp_shutoff.network.objective import Problem
from pp_shutoff.network.topology import radial_faults
from pp_shutoff.powerflow.gradients import Output, Undervoltage
from pp_shutoff.powerflow.linear import LimitSet, redispatch
from pp_shutoff.search.check import Check
from pp_shutoff.search.loop import Feedback
from pp_shutoff.search.loss_tangents import Tangents
from pp_shutoff.search.outer_approximation import OuterApproximation
from pp_shutoff.search.roots import interchangeable
from pp_shutoff.search.verdict import Verdict
from pp_shutoff.support import thresholds

log = logging.getLogger(__name__)


class Cuts:
    def __init__(self, check: Check, objective: Objective, lazy: LazyConstraints) -> None:
        scenario, self._distflow, self.lazy = check.scenario, check.distflow, lazy
        self._scenario, self._network, self._limits = scenario, scenario.network, scenario.limits
        self.problem = Problem(scenario, scenario.limits.master, objective)  # with the other cuts
        self._start, self.bound_is_valid = objective.moves.start, True
        self.rejections = 0  # of plans that the linear model rightly admitted
        self._back_offs, self._may_back_off = 0, True
        self._certain: tuple[Island, ...] = ()

    def add(self, verdict: Verdict, feedback: Feedback) -> bool:
        """False if the plan holds, or if the master has been told nothing new."""
        if not verdict.failing:
            return False
        lazy, known = self.lazy, len(self.lazy)
        self._add_lazy_constraints(verdict.broken)
        self._add_loss_cuts(verdict, verdict.lossy)
        log.debug(
            "Islands %s fail: %s in the linear flow, %s by their losses",
            verdict.failing,
            list(verdict.broken),
            verdict.lossy,
        )
        if Feedback.LAZY in feedback:
            if lazy.flows and verdict.broken:
                # If the model knew each of these limits, voltage is what it has left out.
                lazy.voltages |= len(lazy) == known or any(b.nodes for b in verdict.broken.values())
            lazy.flows = True
            if len(lazy) > known:
                # A small island would come back under another root, where its loss cuts do not hold.
                self._forbid(verdict, verdict.lossy, thresholds.FEW_SWITCHES)
                return True
            if self.rejections < thresholds.NO_GOOD_ROUNDS and self._forbid(
                verdict, verdict.failing
            ):
                self.rejections += not verdict.is_linear_failure
                return True
        return Feedback.NO_GOODS in feedback and self._reject(verdict)

    def back_off_budgets(self, topology: Topology) -> bool:
        """Within its tolerances a solver can overstep a budget by a hair. Then ask for that much less."""
        objective = self.problem.objective
        excess = [max(budget.excess(topology.live), 0) for budget in objective.budgets]
        budgets = tuple(
            Budget(budget.weights, budget.limit - (over > 0) * (over + 1e-7 * budget.scale))
            for budget, over in zip(objective.budgets, excess, strict=True)
        )
        if any(excess):
            self.problem = replace(self.problem, objective=replace(objective, budgets=budgets))
        return any(excess)

    def withdraw_back_offs(self) -> bool:
        had_any = self.problem.limits is not self._limits.master
        self.problem = replace(self.problem, limits=self._limits.master)
        self._may_back_off = False
        return had_any

    def for_objective(self, objective: Objective, needs_proof: bool) -> Cuts:
        """The same cuts under a later objective. A proof keeps only those that are sure."""
        cuts = copy(self)
        cuts.problem, cuts.rejections = replace(self.problem, objective=objective), 0
        if needs_proof:
            cuts.problem = Problem(self._scenario, self._limits.master, objective, self._certain)
            cuts.bound_is_valid, cuts._back_offs = True, 0
        return cuts

    def _add_lazy_constraints(self, broken: dict[int, LimitSet]) -> None:
        for limits in broken.values():
            self.lazy.add_limits(limits)
            self.lazy.voltages |= bool(limits.nodes) and not limits.sides

    def _add_loss_cuts(self, verdict: Verdict, roots: list[int]) -> None:
        plan = verdict.topology
        if roots and plan.key() not in self.lazy.loss_cuts:
            cuts = self._outer.cuts(plan, roots, verdict.dispatch.output)
            # Voltages make the model slower, so it does without while another cut removes the plan.
            others = [cut for cut in cuts if not isinstance(cut.quantity, Undervoltage)]
            self.lazy.add_loss_cuts(plan.key(), cuts if self.lazy.voltages else others or cuts)
            if any(isinstance(cut.quantity, Output) for cut in cuts):
                self.lazy.tangents[plan.key()] = self._tangents.at(plan, verdict.dispatch.output)

    @cached_property
    def _tangents(self) -> Tangents:
        assert self._distflow
        return Tangents(self._distflow.radial)

    @cached_property
    def _outer(self) -> OuterApproximation:
        assert self._distflow
        return OuterApproximation(self._distflow)

    def _forbid(self, verdict: Verdict, failed: list[int], most_switches: float = np.inf) -> bool:
        """Lazy no-good cuts on those islands that no dispatch saves. False if there is no new one."""
        if not (lost := verdict.certain.intersection(verdict.failing, failed)):
            return False
        plan, network, known = verdict.topology, self._network, len(self.lazy.no_goods)
        units = interchangeable(self._scenario, self._limits.target, self._start)
        islands = plan.islands(network)
        leads = plan.block_root(network)[network.unit_block[units]]
        for root in sorted(lost):
            roots = units[leads == root].tolist() if root in units else [root]
            if len(switches := islands[root].switches) <= most_switches:
                self.lazy.no_goods.setdefault(NoGood(tuple(roots), switches))
        return len(self.lazy.no_goods) > known

    def _reject(self, verdict: Verdict) -> bool:
        """No constraint says why the plan fails: forbid its failed islands, and perhaps back off."""
        failing = set(verdict.failing)
        self.rejections += not verdict.is_linear_failure
        if self.rejections > thresholds.MOST_REJECTIONS:
            return False
        # An island with a store may well hold under another dispatch, to which a back-off leads.
        may_wait = self._may_back_off and self.rejections <= thresholds.DISPATCH_ROUNDS
        waiting = (failing & verdict.pinned) - verdict.certain if may_wait else set()
        self._add_no_goods(verdict, sorted(failing - waiting))
        # What breaks the linear flow has no error to back off by.
        has_error = self._may_back_off and not verdict.is_linear_failure
        if has_error and (waiting or not self._no_goods_do(verdict)):
            self._back_off(verdict)
        return True

    def _add_no_goods(self, verdict: Verdict, roots: list[int]) -> None:
        islands = verdict.topology.islands(self._network)
        no_goods = (*self.problem.no_goods, *(islands[root] for root in roots))
        self.problem = replace(self.problem, no_goods=no_goods)
        self._certain += tuple(islands[root] for root in roots if root in verdict.certain)
        self.bound_is_valid &= verdict.certain.issuperset(roots)

    def _no_goods_do(self, verdict: Verdict) -> bool:
        """They keep the optimum in reach, but a large island has too many near copies to forbid."""
        roots = verdict.topology.block_root(self._network)[self._network.switch_blocks]
        largest = max((roots == root).any(axis=1).sum() for root in verdict.failing)
        return largest <= thresholds.FEW_SWITCHES and self.rejections <= thresholds.NO_GOOD_ROUNDS

    def _back_off(self, verdict: Verdict) -> None:
        """In the failed islands, ask for  linear + f e <= limit.

        e = AC - linear is the error at this plan. In round k, f = 1 + 0.02 (k - 1)^2, so that a
        margin which keeps falling short soon grows. Where e eases a limit, 1 / f takes its place.
        """
        network, topology, linear = self._network, verdict.topology, verdict.linear
        self._back_offs, self.bound_is_valid = self._back_offs + 1, False
        failed = np.isin(topology.block_root(network), verdict.failing)
        # No convergence hints at voltage collapse, so ask for less drop than this plan had.
        share, violated = thresholds.DIVERGENCE_BACK_OFF, set()
        drop = -share * np.abs(1 - linear.vm)
        error = FlowError(drop, share * linear.loading, 0 * linear.output, 0 * linear.apparent)
        if verdict.result:
            error = verdict.result - linear
            violated = {
                v[:2] for v in self._limits.ac.violations(network, verdict.result, topology.root)
            }
        units = np.array(
            [u in violated for u in zip(network.units.table, network.units.index, strict=True)]
        )
        where = failed[network.nodes.block], failed[network.branch_block], units, units
        growth = 1 + thresholds.BACK_OFF_GROWTH * (self._back_offs - 1) ** 2
        limits = self.problem.limits
        for factor in (growth, 1 / growth):
            margin = FlowError(
                *(np.where(w, e * factor, np.nan) for w, e in zip(where, error, strict=True))
            )
            moved = self._limits.target.shifted(margin, topology.root)
            vm = np.where(where[0], moved.vm, limits.vm)
            limits &= replace(moved, vm=vm, loading=np.where(where[1], moved.loading, np.inf))
        # The net as given passes in AC, so at first the margins must leave it open, if it is radial.
        is_early = self._back_offs <= thresholds.GENTLE_BACK_OFFS
        admitted = (
            self._limits.admitted if (self._start.root == network.units.is_root).all() else None
        )
        if admitted and is_early and not radial_faults(network, self._start.topology):
            limits = limits.widened(admitted, network.units.is_root, HELD_ROOM)
        self.problem = replace(self.problem, limits=limits)
        # A limit that has moved binds only where the reduced model has a constraint for it.
        again = redispatch(
            self._scenario, topology, limits, verdict.dispatch, None, verdict.stopped
        )
        self._add_lazy_constraints(again.broken)
