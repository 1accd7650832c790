"""The search behind `formulation="auto"`: cheap steps first, each only if the gap is still open."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.clock import Clock
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.algebra import Block, dot
from pp_shutoff.model.build import ModelSize, add_topology, add_tuned
from pp_shutoff.model.objective import Objective
from pp_shutoff.model.reduced import Condensed, LazyLimits
from pp_shutoff.model.sections import section_blocks
from pp_shutoff.model.switching import read_topology, start_values
from pp_shutoff.powerflow.linear import LinearFlow
from pp_shutoff.powerflow.radial import RadialFlow, is_radial_everywhere
from pp_shutoff.search.incumbent import Incumbent
from pp_shutoff.search.islands.pool import Pool
from pp_shutoff.search.islands.search import IslandSearch
from pp_shutoff.search.relink import relink
from pp_shutoff.search.shedding import shed
from pp_shutoff.search.solvers import Solver
from pp_shutoff.search.statistics import Statistics
from pp_shutoff.search.trees import fold_laterals, prune, with_banks
from pp_shutoff.search.weld import Welded

MANY_BLOCKS = 1000
_JUNCTION_SHARE = 0.4
_NEAR_FROM_BLOCKS, _NEAR_ROUNDS = 50, 4
_NEAR_TIME = 0.3  # of what is left, for one round
_LEAST_NEAR_GAP = 2e-3
_FEW_ISLANDS_A_BLOCK, _MANY_ISLANDS_A_BLOCK = 1500, 30_000
_BUILD_SECONDS_A_BLOCK = 1e-3  # building cannot be interrupted, so it must fit into the time left

log = logging.getLogger(__name__)


class TunedSearch:
    """Keeps what it learns about one grid, for later problems on it."""

    def __init__(
        self, grid: Grid, limits: Limits, solver: Solver, clock: Clock, lazy: LazyLimits
    ) -> None:
        self._grid, self._limits, self._solver, self._clock = grid, limits, solver, clock
        self._watch = lazy
        self._cut: dict[bytes, bool] = {}  # by plan that fails by its losses: whether rows say why
        self._bounded: Objective | None = None
        self._pool: Pool | None = None
        self._too_few = 0  # islands a block: a listing within so many has failed

    def minimize(
        self, best: Incumbent, statistics: Statistics, forests: Iterable[Topology]
    ) -> None:
        for forest in forests:
            if not best.settled:
                self.offer_pruned(best, forest)
        steps = (
            self._by_few_islands,
            self._without_power_flow,
            self._by_many_islands,
            self._with_laterals_settled,
            self._near_the_given,
            self._by_switches,
        )
        for step in steps:
            if not best.settled and not best.timed_out:
                step(best, statistics)

    @cached_property
    def _condensed(self) -> Condensed:
        condensed = Condensed.of(self._grid)
        self._watch.update(condensed.likely_limits(self._grid, self._limits))
        return condensed

    def _offer(self, best: Incumbent, topology: Topology) -> None:
        if flow := best.offer(topology):
            self._watch.update(flow.lazy)
            if flow.failing and not self._pool:
                self._learn_losses(best, flow)
                self._mend(best, topology, flow)

    def _mend(self, best: Incumbent, topology: Topology, flow: LinearFlow) -> None:
        with self._clock.stage("start plan"):
            best.offer(topology.without(self._grid, flow.failing))
            relink(best, topology, self._clock)
            if not best.problem.objective.switching_price:
                shed(best, flow, self._clock)

    def offer_pruned(self, best: Incumbent, forest: Topology) -> None:
        with self._clock.stage("start plan"):
            self._offer(best, prune(self._grid, best.problem.objective, forest))

    def _without_power_flow(self, best: Incumbent, statistics: Statistics) -> None:
        """A bound, and often the optimum: where no limit binds, the topology decides alone."""
        if best.problem.objective is self._bounded:  # tighter limits change nothing here
            return
        self._bounded = best.problem.objective
        with self._clock.stage("build"):
            folded, model = fold_laterals(self._grid, best.problem.objective), pyo.ConcreteModel()
            add_topology(model, self._grid, folded.objective, blocks=folded.blocks)
        if topology := self._solve(model, folded.objective, best, statistics):
            topology = folded.unfold(topology)
            self._offer(best, with_banks(self._grid, best.problem.objective, topology))
            if self._grid.bank_loops:
                self._offer(best, topology)

    def _with_laterals_settled(self, best: Incumbent, statistics: Statistics) -> None:
        """A plan for a large net from its small looped core. It adds nothing to the bound."""
        if self._grid.block_count < MANY_BLOCKS:
            return
        with self._clock.stage("build"):
            folded = fold_laterals(self._grid, best.problem.objective)
            if 2 * folded.blocks.sum() > self._grid.block_count:
                return
            welded = Welded.of(best.problem, folded)
        core, small = Incumbent(welded.problem, best.wanted_gap / 2, self._clock), welded.problem
        search = TunedSearch(small.grid, small.limits, self._solver, self._clock, LazyLimits())
        forests = [Topology.given(self._grid), *([best.flow.topology] if best.flow else [])]
        try:
            search.minimize(core, statistics, map(welded.narrowed, forests))
        finally:
            if core.flow:
                self._offer(best, welded.widened(self._grid, folded, core.flow.topology))

    def _by_few_islands(self, best: Incumbent, statistics: Statistics) -> None:
        self._by_islands(best, statistics, _FEW_ISLANDS_A_BLOCK)

    def _by_many_islands(self, best: Incumbent, statistics: Statistics) -> None:
        if not self._pool:
            self._by_islands(best, statistics, _MANY_ISLANDS_A_BLOCK)

    def _by_islands(self, best: Incumbent, statistics: Statistics, most_a_block: int) -> None:
        grid, limits = self._grid, best.problem.limits
        if self._pool and self._pool.limits is not limits:
            self._pool, most_a_block = None, _MANY_ISLANDS_A_BLOCK
        if self._suits_islands and not self._pool and most_a_block > self._too_few:
            with self._clock.stage("islands"):
                sweeps = [RadialFlow(grid, limits), *([best.losses.sweep] if best.losses else [])]
                self._pool = Pool.of(sweeps, most_a_block * grid.block_count, self._clock)
            self._too_few = self._too_few if self._pool else most_a_block
        if self._pool:
            IslandSearch(self._pool, best, self._solver, self._clock).minimize(statistics)

    @cached_property
    def _suits_islands(self) -> bool:
        """Along sections they are far too many, and the model by switches is tight."""
        grid = self._grid
        is_plain = is_radial_everywhere(grid) and bool((grid.switches.other_end < 0).all())
        return is_plain and 1 - section_blocks(grid).mean() >= _JUNCTION_SHARE

    def _affordable(self, best: Incumbent) -> bool:
        """Whether to build a model of every block. Saving an operation is not worth a huge one."""
        if best.problem.objective.switching_price and self._grid.block_count > 3 * MANY_BLOCKS:
            return False
        self._clock.require(_BUILD_SECONDS_A_BLOCK * self._grid.block_count)
        return True

    def _near_the_given(self, best: Incumbent, statistics: Statistics) -> None:
        """A plan with no new root and few new ties. It adds nothing to the bound.

        Roots make the exact model slow, and of its many equal plans it may pick one of long routes.
        """
        grid, objective = self._grid, best.problem.objective
        new_roots, ties = grid.units.forms_grid & ~grid.units.is_root, ~grid.switches.closed
        if grid.block_count < _NEAR_FROM_BLOCKS or not new_roots.any() or objective.switching_price:
            return
        gap = max(best.wanted_gap, _LEAST_NEAR_GAP)
        prices = ties * (gap * abs(best.bound) / max(ties.sum(), 1))
        for _ in range(_NEAR_ROUNDS):
            if best.settled or not best.flow or not self._affordable(best):
                return
            model, watched = self._switch_model(best), len(self._watch)
            for unit in np.flatnonzero(new_roots).tolist():
                model.root[unit].setub(0)
            cost = model.cost + dot(prices, model.closed.values())
            to_beat = best.value + prices[best.flow.topology.closed].sum()
            with self._clock.share(_NEAR_TIME):
                found = self._solver.minimize(
                    model, cost, objective.scale, gap / 10, (), "switches", to_beat
                )
            flow = best.offer(read_topology(model, grid)) if found.solved else None
            if flow and flow.failing:
                self._learn(best, flow)
            if len(self._watch) == watched:
                return

    def _by_switches(self, best: Incumbent, statistics: Statistics) -> None:
        while not best.settled and self._affordable(best):
            topology = self._solve(
                self._switch_model(best), best.problem.objective, best, statistics
            )
            if topology is None:
                return
            flow, watched = best.offer(topology), len(self._watch)
            if flow and flow.failing:
                self._learn(best, flow)
                if flow.failing == flow.lossy and not self._cut[topology.key()]:
                    # No row says why it fails, so the AC check must tighten the limits instead.
                    best.adopt(replace(flow, failing=[], lossy=[]))
                    return
                self._mend(best, topology, flow)
            if len(self._watch) == watched and not best.rule_out(topology, flow):
                return

    def _switch_model(self, best: Incumbent) -> Block:
        with self._clock.stage("build"):
            model = pyo.ConcreteModel()
            add_tuned(model, best.problem, self._condensed, self._watch, self._clock)
        return model

    def _learn(self, best: Incumbent, flow: LinearFlow) -> None:
        """Watch what a plan of the model broke. If that is nothing new, voltage must be the cause."""
        watched = len(self._watch)
        self._watch.update(flow.lazy)
        if flow.failing != flow.lossy and (flow.lazy.nodes or len(self._watch) == watched):
            self._watch.voltage = True
        self._learn_losses(best, flow)

    def _learn_losses(self, best: Incumbent, flow: LinearFlow) -> None:
        if best.losses and flow.lossy and flow.topology.key() not in self._cut:
            cuts = best.losses.cuts(flow.topology, flow.lossy, flow.dispatch.output)
            self._cut[flow.topology.key()] = bool(cuts)
            self._watch.add_cuts(cuts)

    def _solve(
        self, model: Block, objective: Objective, best: Incumbent, statistics: Statistics
    ) -> Topology | None:
        statistics.model_size = ModelSize.of(model)
        statistics.rounds += 1
        start = start_values(model, best.flow.topology) if best.flow else ()
        outcome = self._solver.minimize(
            model, model.cost, objective.scale, best.solver_gap, start, "switches", best.value
        )
        log.debug(
            "%s: bound %.6g, plan so far %.6g", statistics.model_size, outcome.bound, best.value
        )
        best.timed_out |= outcome.timed_out
        best.raise_bound(outcome.bound)
        return read_topology(model, self._grid) if outcome.solved else None
