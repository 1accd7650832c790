"""The search behind `formulation="auto"`: cheap steps first, each only if the gap is still open."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import pyomo.environ as pyo

from pp_shutoff.clock import Clock
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.algebra import Block
from pp_shutoff.model.build import ModelSize, add_topology, add_tuned
from pp_shutoff.model.condensed import Condensed, Watch
from pp_shutoff.model.problem import Goal
from pp_shutoff.model.switching import read_topology, start_values
from pp_shutoff.solve.incumbent import Incumbent
from pp_shutoff.solve.solvers import Solver
from pp_shutoff.solve.statistics import Statistics
from pp_shutoff.solve.trees import fold_spurs, prune


class TunedSearch:
    """Keeps what it learns about one grid, for later problems on it."""

    def __init__(self, grid: Grid, limits: Limits, solver: Solver, clock: Clock) -> None:
        self._grid, self._limits, self._solver, self._clock = grid, limits, solver, clock
        self._watch = Watch()

    def minimize(self, best: Incumbent, statistics: Statistics, forests: Iterable[Topology]) -> None:
        for forest in forests:
            if not best.settled:
                self._offer_pruned(best, forest)
        for step in (self._without_power_flow, self._with_power_flow):
            if not best.settled:
                step(best, statistics)

    @cached_property
    def _condensed(self) -> Condensed:
        condensed = Condensed.of(self._grid)
        self._watch.update(condensed.likely_limits(self._grid, self._limits))
        return condensed

    def _offer(self, best: Incumbent, topology: Topology) -> None:
        if flow := best.offer(topology):
            self._watch.update(flow.watch)
            if flow.failing:
                best.offer(topology.without(self._grid, flow.failing))

    def _offer_pruned(self, best: Incumbent, forest: Topology) -> None:
        with self._clock.stage("start plan"):
            self._offer(best, prune(self._grid, best.problem.goal, forest))

    def _without_power_flow(self, best: Incumbent, statistics: Statistics) -> None:
        """A bound, and often the optimum: where no limit binds, the topology decides alone."""
        with self._clock.stage("build"):
            folded, model = fold_spurs(self._grid, best.problem.goal), pyo.ConcreteModel()
            add_topology(model, self._grid, folded.goal, blocks=folded.blocks)
        if topology := self._solve(model, folded.goal, best, statistics):
            self._offer(best, folded.unfold(topology))

    def _with_power_flow(self, best: Incumbent, statistics: Statistics) -> None:
        while not best.settled:
            self._clock.require()
            with self._clock.stage("build"):
                model = pyo.ConcreteModel()
                add_tuned(model, best.problem, self._condensed, self._watch, self._clock)
            topology = self._solve(model, best.problem.goal, best, statistics)
            if topology is None:
                return
            flow, watched = best.offer(topology), len(self._watch)
            if flow:
                self._watch.update(flow.watch)
            if len(self._watch) == watched and not best.rule_out(topology, flow):
                return

    def _solve(self, model: Block, goal: Goal, best: Incumbent, statistics: Statistics) -> Topology | None:
        statistics.model_size = ModelSize.of(model)
        statistics.rounds += 1
        start = start_values(model, best.flow.topology) if best.flow else ()
        outcome = self._solver.minimize(model, model.cost, goal.scale, best.solver_gap, start)
        best.timed_out |= outcome.timed_out
        best.raise_bound(outcome.bound)
        return read_topology(model, self._grid) if outcome.solved else None
