"""Solving the paper's formulations as they stand, and any model that the user has added to."""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.clock import Clock
from pp_shutoff.grid.data import Grid
from pp_shutoff.model.algebra import Block, Term
from pp_shutoff.model.boundaries import POWERS
from pp_shutoff.model.build import ModelSize, add_element_names, add_full
from pp_shutoff.model.radiality import forbid_closed_loops
from pp_shutoff.model.switching import read_topology, switch_graph
from pp_shutoff.options import Options
from pp_shutoff.powerflow.linear import Dispatch
from pp_shutoff.search.incumbent import Incumbent
from pp_shutoff.search.solvers import Solver
from pp_shutoff.search.statistics import Statistics

DISPATCH_WEIGHT = 1e-3  # of an operation, for each MW, Mvar or squared pu away from the given


class FullSearch:
    def __init__(self, options: Options, solver: Solver, clock: Clock) -> None:
        self._options, self._solver, self._clock = options, solver, clock

    def minimize(self, best: Incumbent, statistics: Statistics) -> None:
        grid, customize = best.problem.grid, self._options.customize
        while True:
            with self._clock.stage("build"):
                model = pyo.ConcreteModel()
                add_full(model, best.problem, self._options.formulation, self._clock)
                if customize:
                    add_element_names(model, grid)
                    customize(model)
            if not self._solve(model, best, statistics):
                return
            topology = read_topology(model, grid)
            if customize and best.problem.objective.switching_price:
                best.value += 0.1  # the same switching is welcome, for its calmer dispatch
            flow = best.offer(topology, read_dispatch(model, grid) if customize else None)
            if not best.rule_out(topology, flow):
                return

    def _solve(self, model: Block, best: Incumbent, statistics: Statistics) -> bool:
        """Whether the model now holds a radial solution."""
        grid, objective, options = best.problem.grid, best.problem.objective, self._options
        iterative = options.formulation == "iterative_loop"
        gamma = options.gamma * iterative
        cost = model.cost + gamma * pyo.quicksum(model.closed.values())
        if objective.switching_price:
            cost += DISPATCH_WEIGHT * add_dispatch_change(model, grid)
        most_penalty = gamma * len(model.closed)
        while True:
            statistics.model_size = ModelSize.of(model)
            statistics.loops = len(getattr(model.radiality, "open_each_loop", ()))
            statistics.rounds += 1
            scale = objective.scale + most_penalty
            outcome = self._solver.minimize(model, cost, scale, best.solver_gap)
            best.timed_out |= outcome.timed_out
            best.raise_bound(outcome.bound - most_penalty)
            if not outcome.solved:
                return False
            if iterative and forbid_closed_loops(model.radiality, switch_graph(model, grid)):
                continue
            value = pyo.value(model.cost)
            if (
                not gamma
                or outcome.timed_out
                or objective.gap(value, best.bound) <= best.wanted_gap
            ):
                return True
            # The penalty may have moved the optimum, and it blurs the bound. Finish without it.
            if not options.customize:
                best.offer(read_topology(model, grid))
            cost -= gamma * pyo.quicksum(model.closed.values())
            gamma = most_penalty = 0


def read_dispatch(model: Block, grid: Grid) -> Dispatch:
    units = grid.units
    output = [
        [model.output[u, power].value or 0 for u in range(len(units.node))] for power in POWERS
    ]
    # A condensed model has no voltage at most nodes until a voltage limit matters.
    held = np.array(
        [
            np.sqrt(max(model.w[node].value or 0, 0)) if node in model.w else given
            for node, given in zip(units.node.tolist(), units.setpoint, strict=True)
        ]
    )
    return Dispatch(
        _unless_near(np.array(output), units.output), _unless_near(held, units.setpoint)
    )


def _unless_near(values: np.ndarray, given: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values - given) < 1e-7, given, values)


def add_dispatch_change(model: Block, grid: Grid) -> Term:
    units, changes = grid.units, []
    for unit, node in enumerate(units.node.tolist()):
        live = model.live[int(grid.unit_block[unit])]
        if (units.regulates[unit] or units.forms_grid[unit]) and node in model.w:
            changes.append(model.w[node] - float(units.setpoint[unit]) ** 2 * live)
        if not units.is_root[unit]:
            changes += [
                model.output[unit, power] - float(given) * live
                for power, given in zip(
                    POWERS[: 2 - units.regulates[unit]], units.output[:, unit], strict=False
                )
            ]
    model.dispatch_change = pyo.Var(range(len(changes)), bounds=(0, None))

    @model.Constraint(range(len(changes)), (1, -1))
    def dispatch_change_is_absolute(model: Block, number: int, sign: int) -> Term:
        return sign * changes[number] <= model.dispatch_change[number]

    return pyo.quicksum(model.dispatch_change.values())
