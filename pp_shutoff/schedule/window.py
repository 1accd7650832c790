"""Several periods as one MIP, checked in AC and tightened until every period and store holds."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.clock import Clock, OutOfTime
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model import event as coupling
from pp_shutoff.model.algebra import Block, Term, constraint, dot
from pp_shutoff.model.objective import ROUNDING
from pp_shutoff.model.switching import SOLVER_SCALE, fix_what_agrees, read_topology, start_values
from pp_shutoff.schedule.event import Event, Step
from pp_shutoff.schedule.period import Period
from pp_shutoff.search.full import DISPATCH_WEIGHT, add_dispatch_change
from pp_shutoff.search.search import FEW_SWITCHES
from pp_shutoff.search.solvers import Solver

_MOST_ROUNDS = 60
_BUILD_SECONDS_A_BLOCK = 2e-3

log = logging.getLogger(__name__)


@dataclass
class Solved:
    steps: list[Step] | None = None
    bound: float = -math.inf  # of the untightened model
    infeasible: bool = False
    timed_out: bool = False


class Pull(NamedTuple):
    """A price on each operation by which `plan` is out of reach after a window."""

    plan: Topology
    price: float


class Window:
    def __init__(
        self,
        event: Event,
        periods: Sequence[Period],
        span: range,
        before: Step,
        clock: Clock,
        between: Sequence[Topology] = (),
        pull: Pull | None = None,
    ) -> None:
        """`periods` are those of `span`. What all plans in `between` agree on is not changed."""
        self._between, self._pull = between, pull
        self._event, self._span, self._before, self._clock = event, span, before, clock
        self._periods, self._options = periods, event.cases[0].options
        self._solver = Solver(self._options, clock)
        self._losses = np.zeros((2, len(span), len(event.rules.stores.unit)))

    def solve(self, known: Sequence[Step] | None) -> Solved:
        """`known` is a schedule for these periods to start from."""
        result = Solved()
        try:
            for _ in range(_MOST_ROUNDS):
                untightened = not self._losses.any() and not any(
                    p.ac_failures for p in self._periods
                )
                model = self._optimum(known, result, untightened)
                if model is None:
                    break
                plans = [
                    p.judge(block, self._clock)
                    for p, block in zip(self._periods, model.period.values(), strict=True)
                ]
                log.info(
                    "periods %d to %d: %d plans fail",
                    self._span[0],
                    self._span[-1],
                    plans.count(None),
                )
                if None in plans:
                    continue
                steps = self._event.walk(
                    self._span[0], self._before, [plan for plan in plans if plan]
                )
                if all(step.keeps_rules for step in steps):
                    result.steps = steps
                    break
                if not self._learn_losses(steps):
                    break
        except OutOfTime:
            result.timed_out = True
        return result

    def _optimum(
        self, known: Sequence[Step] | None, result: Solved, untightened: bool
    ) -> Block | None:
        event, clock, gap = self._event, self._clock, 0.99 * self._options.mip_gap
        clock.require(_BUILD_SECONDS_A_BLOCK * event.grid.block_count * len(self._span))
        with clock.stage("build"):
            model = self._model()
        blocks, aims = list(model.period.values()), [event.aims[t] for t in self._span]
        weights, operations = event.weights[self._span], sum(model.operations.values())
        cost = (
            dot(weights, (block.cost for block in blocks))
            + event.forecast.operation_cost * operations
        )
        if self._pull:
            cost += self._pull.price * coupling.add_shortfall(
                model, event.grid, self._pull.plan, event.rules.max_operations or 0
            )
        scale = (
            float(weights @ [aim.objective.scale for aim in aims]) + event.forecast.operation_cost
        )
        start = [
            pair
            for block, step in zip(blocks, known or (), strict=False)
            for pair in start_values(block, step.setting.topology)
        ]
        with clock.share(0.7):
            outcome = self._solver.minimize(
                model, cost, scale, gap, start, "switches", math.inf if self._between else None
            )
        result.timed_out |= outcome.timed_out
        if untightened:
            result.bound = max(result.bound, outcome.bound)
        if not outcome.solved:
            result.infeasible = outcome.bound == math.inf
            return None
        if self._between:
            return model
        later = []
        if any(aim.second_cost is not None for aim in aims):
            second = np.array([w * aim.second_cost for w, aim in zip(weights, aims, strict=True)])
            terms = (
                dot(own, block.live.values()) for own, block in zip(second, blocks, strict=True)
            )
            later.append((sum(terms), float(np.abs(second).sum()) or 1))
        for next_cost, next_scale in [*later, (operations + self._unrest(model), 1.0)]:
            if not self._break_tie(model, (cost, scale), (next_cost, next_scale)):
                break
            cost, scale = next_cost, next_scale
        return model

    def _break_tie(
        self, model: Block, reached: tuple[Term, float], then: tuple[Term, float]
    ) -> bool:
        """Keep one objective at its value and minimize the next. The solution stays if that fails."""
        (cost, scale), grid = reached, self._event.grid
        model.no_worse.add(
            constraint(
                (cost - pyo.value(cost)) * (SOLVER_SCALE / scale) <= 10 * ROUNDING * SOLVER_SCALE
            )
        )
        start = []
        for block in model.period.values():
            topology = read_topology(block, grid)
            start += start_values(block, topology)
            if len(grid.switches.closed) > FEW_SWITCHES:
                for loaded in np.flatnonzero(grid.block_weighted_load).tolist():
                    block.live[loaded].bounds = (int(topology.live[loaded]),) * 2
        try:
            with self._clock.share(0.2):
                return self._solver.minimize(
                    model, *then, max(self._options.mip_gap, 1e-6), start, "switches"
                ).solved
        except OutOfTime:
            return False

    def _unrest(self, model: Block) -> Term:
        """Islands that start for nothing, and dispatch that departs from the given."""
        unrest: Term = 0
        for period, block in zip(self._periods, model.period.values(), strict=True):
            grid = period.case.grid
            unrest += 0.25 * sum(
                1 - r if grid.units.is_root[u] else r for u, r in block.root.items()
            )
            if len(period.stores):
                unrest += DISPATCH_WEIGHT * add_dispatch_change(block, grid)
        return unrest

    def _model(self) -> Block:
        event, rules, state = self._event, self._event.rules, self._before.state
        hours, risk, model = (
            event.forecast.hours[self._span],
            event.risk[self._span],
            pyo.ConcreteModel(),
        )
        model.period = pyo.Block(range(len(self._span)))
        for period, block in zip(self._periods, model.period.values(), strict=True):
            period.add_to(block, self._clock)
            if self._between:
                fix_what_agrees(block, self._between)
        coupling.add_switch_moves(model, event.grid, state, rules.max_operations)
        coupling.add_min_off_time(model, event.grid, state, hours, rules.min_off_hours)
        coupling.add_fairness(model, state, hours)
        # A window that ends before the event does gets its share of the budget that is left.
        if risk.any():
            share = risk.sum() / event.risk[self._span[0] :].sum()
            coupling.add_risk_budget(model, risk, max(state.risk_allowed, 0) * share)
        coupling.add_energy(model, rules.stores, state, hours, self._losses)
        model.no_worse = pyo.ConstraintList()
        return model

    def _learn_losses(self, steps: list[Step]) -> bool:
        """Charge each root with what the AC flow drew beyond the linear one. False if nothing is new."""
        stores, known = self._event.rules.stores, self._losses.copy()
        for number, (t, step) in enumerate(zip(self._span, steps, strict=True)):
            assert step.checked
            linear, hours = step.checked.flow.result, self._event.forecast.hours[t]
            gains = [
                stores.gain(np.nan_to_num(r.output[0, stores.unit]), hours)
                for r in (linear, step.checked.ac or linear)
            ]
            missed = (gains[0] - gains[1]) * step.state.root[stores.unit]
            self._losses[0, number] = np.maximum(self._losses[0, number], 1.02 * missed)
            self._losses[1, number] = np.minimum(self._losses[1, number], 1.02 * missed)
        return bool((self._losses != known).any())
