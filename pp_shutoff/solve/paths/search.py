"""Search by feeding paths, for nets whose ratings keep the routes few."""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pp_shutoff.clock import Clock, OutOfTime
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.build import ModelSize, add_by_paths
from pp_shutoff.model.paths import Path
from pp_shutoff.model.problem import ROUNDING, Goal
from pp_shutoff.model.spans import Spans
from pp_shutoff.model.switching import read_topology
from pp_shutoff.solve.dispatch import LinearFlow
from pp_shutoff.solve.incumbent import Incumbent
from pp_shutoff.solve.paths.pricing import Prices, price_paths
from pp_shutoff.solve.paths.rows import PathRows
from pp_shutoff.solve.paths.shapes import Shapes
from pp_shutoff.solve.paths.tree import PathTree, enumerate_paths
from pp_shutoff.solve.solvers import Outcome, Solver
from pp_shutoff.solve.statistics import Statistics

_PATHS_A_BLOCK = 300  # with more, the model by switches is the quicker
_WEIGHTS_A_PATH = 15  # and likewise with denser rows
_FIRST_PATHS_A_BLOCK = 4
_NEARLY_BINDING = 0.15
_REPAIRS = 10
_REGION_BLOCKS = 60
REPAIR_GAP = 0.002
_REPAIR_TIME = 0.2  # of what is left
_FAR = 0.005  # a gap beyond which a better start pays for itself
_UNEXPLAINED_FAILURES = 12

log = logging.getLogger(__name__)


class PathSearch:
    """The model relaxes the linear one, so its bound is true and its plans must be checked."""

    def __init__(
        self, grid: Grid, tree: PathTree, rows: PathRows, solver: Solver, clock: Clock
    ) -> None:
        self._grid, self._tree, self._rows = grid, tree, rows
        self._solver, self._clock = solver, clock

    @classmethod
    def where_it_applies(
        cls,
        grid: Grid,
        limits: Limits,
        solver: Solver,
        clock: Clock,
        forest: Topology | None = None,
    ) -> PathSearch | None:
        """With `forest`, only the paths of that plan."""
        if grid.bank_loops:  # parallel routes share a load, which no single path can say
            return None
        with clock.stage("paths"):
            spans = Spans.of(grid, limits)
            shapes = Shapes.of(grid, limits, spans, forest)
            tree = enumerate_paths(grid, shapes, spans, _PATHS_A_BLOCK * grid.block_count, clock)
            return (
                cls(grid, tree, PathRows(grid, shapes, tree, spans), solver, clock)
                if tree
                else None
            )

    def shed(self, best: Incumbent, topology: Topology) -> None:
        """Offer the best sound plan that is a part of a failed one."""
        own = self._tree.used_by(topology)
        self._rows.separate(1.0 * own, _NEARLY_BINDING)
        for _ in range(_REPAIRS):
            part, rows = self._repair(best, own), len(self._rows)
            if part is None or self._offer(best, part)[1] or len(self._rows) == rows:
                return

    def minimize(self, best: Incumbent, statistics: Statistics) -> None:
        """Returns with the gap open if this model does not suit the problem."""
        goal, tree = best.problem.goal, self._tree
        # Operations are not linear in the paths. There the main objective prices them instead.
        earlier = goal.earlier if goal.effort_cost else None
        prices = self._prices(
            best, replace(goal, cost=earlier.weights, effort_cost=0) if earlier else goal
        )
        if earlier:
            ceiling = earlier.limit + 1e3 * ROUNDING * earlier.scale
        else:
            best.raise_bound(prices.bound)
            ranked = np.sort(prices.with_path)
            ceiling = ranked[min(_FIRST_PATHS_A_BLOCK * self._grid.block_count, len(ranked)) - 1]
        if self._grid.block_count > 3 * _REGION_BLOCKS and not earlier:
            self._by_regions(best, np.isfinite(prices.with_path))
        elif best.rejected and best.gap > _FAR:
            self._take(best, best.rejected, np.isfinite(prices.with_path))
        known = len(best.problem.excluded)
        while not best.settled and len(best.problem.excluded) <= known + _UNEXPLAINED_FAILURES:
            if not earlier:
                ceiling = min(ceiling, self._worth_having(best))
            promising = (prices.with_path <= ceiling) & np.isfinite(prices.with_path)
            chosen = tree.with_ancestors(promising | self._incumbent_paths(best))
            if self._rows.weights(np.flatnonzero(chosen)).nnz > _WEIGHTS_A_PATH * max(
                chosen.sum(), 1500
            ):
                return
            outcome, topology = self._solve(best, chosen, statistics)
            left_out = math.inf if earlier else prices.with_path[~chosen].min(initial=math.inf)
            best.raise_bound(min(outcome.bound, left_out))
            best.timed_out |= outcome.timed_out
            sound = topology is None or self._take(best, topology, chosen)
            if outcome.timed_out or (sound and left_out >= self._worth_having(best)):
                return
            if not earlier and (sound or outcome.bound > left_out):
                ceiling = math.inf

    @staticmethod
    def _worth_having(best: Incumbent) -> float:
        """A path whose bound lies above this cannot lead to a plan that is better by the gap."""
        return best.value - best.solver_gap * abs(best.value) if best.flow else math.inf

    def _incumbent_paths(self, best: Incumbent) -> Array:
        return self._tree.used_by(
            best.flow.topology if best.flow else Topology.blackout(self._grid)
        )

    def _prices(self, best: Incumbent, goal: Goal) -> Prices:
        with self._clock.stage("paths"):
            seeds = self._incumbent_paths(best) | self._tree.used_by(Topology.given(self._grid))
            prices = price_paths(self._tree, self._rows, goal, seeds, self._clock)
            self._rows.separate(prices.values, _NEARLY_BINDING)
        return prices

    def _take(self, best: Incumbent, topology: Topology, chosen: Array) -> bool:
        """Offer a plan. If it fails, plan its failed islands and their neighbours again alone."""
        flow, sound = self._offer(best, topology)
        for _ in range(_REPAIRS):
            if flow is None or not flow.failing or best.settled:
                break
            nearby = chosen & self._around_failures(flow)
            if nearby.sum() > 0.7 * chosen.sum():
                break
            repaired = self._repair(best, self._tree.with_ancestors(nearby))
            flow = self._offer(best, repaired)[0] if repaired else None
        return sound

    def _by_regions(self, best: Incumbent, usable: Array) -> None:
        """Plan a large net again one region at a time, while that improves it."""
        grid, before = self._grid, math.inf
        links = sparse.coo_array(
            (np.ones(len(grid.gate_blocks)), tuple(grid.gate_blocks.T)), (grid.block_count,) * 2
        ).tocsr()
        random = np.random.default_rng(0)
        while best.flow and best.problem.goal.gap(before, best.value) > REPAIR_GAP:
            before, waiting = best.value, random.permutation(grid.block_count)
            while len(waiting) and not best.settled:
                near = breadth_first_order(links, waiting[0], False, False)[:_REGION_BLOCKS]
                feeding = best.flow.topology.block_root(grid)
                free = np.isin(feeding, feeding[near]) & (feeding >= 0)
                free[near] = True
                waiting = waiting[~free[waiting]]
                chosen = self._tree.within(free) & usable | self._incumbent_paths(best)
                for _ in range(_REPAIRS):
                    self._clock.require()
                    plan = self._repair(best, self._tree.with_ancestors(chosen), free)
                    if plan is None or self._offer(best, plan)[1]:
                        break

    def _offer(self, best: Incumbent, topology: Topology) -> tuple[LinearFlow | None, bool]:
        flow = best.offer(topology)
        if flow is None:
            return None, not best.rule_out(topology, None)
        if flow.failing:
            with self._clock.stage("paths"):
                used = self._tree.used_by(topology)
                unexplained = [
                    root
                    for root in flow.failing
                    if not self._rows.separate(1.0 * (used & (self._tree.unit == root)))
                ]
                self._rows.separate(1.0 * used, _NEARLY_BINDING)
            best.rule_out(topology, replace(flow, failing=unexplained))
            best.offer(topology.without(self._grid, flow.failing))
        return flow, not flow.failing

    def _around_failures(self, flow: LinearFlow) -> Array:
        """The plan's own paths, and all that stay within the islands that failed or touch them."""
        grid, tree = self._grid, self._tree
        feeding = flow.topology.block_root(grid)
        failed = np.isin(feeding, flow.failing)
        touched = grid.gate_blocks[failed[grid.gate_blocks].any(axis=1)].ravel()
        free = failed | np.isin(feeding, feeding[touched]) & (feeding >= 0)
        free[touched] = True
        return tree.within(free) | tree.used_by(flow.topology)

    def _repair(self, best: Incumbent, chosen: Array, free: Array | None = None) -> Topology | None:
        """A better plan on these paths. It only serves as a start, so it need not be the best."""
        with self._clock.share(_REPAIR_TIME), suppress(OutOfTime):
            return self._solve(best, chosen, Statistics(), True, free)[1]
        return None

    def _solve(
        self,
        best: Incumbent,
        chosen: Array,
        statistics: Statistics,
        repair: bool = False,
        free: Array | None = None,
    ) -> tuple[Outcome, Topology | None]:
        tree, paths = self._tree, np.flatnonzero(chosen)
        with self._clock.stage("build"):
            parent = np.where(
                tree.parent[paths] < 0, -1, np.searchsorted(paths, tree.parent[paths])
            )
            columns = (parent, tree.gate[paths], tree.block[paths], tree.unit[paths])
            weights = self._rows.weights(paths)
            can_break = np.flatnonzero(weights.maximum(0).sum(axis=1) > 0)
            model, problem = pyo.ConcreteModel(), best.problem
            if free is not None and best.flow:
                goal, kept = problem.goal, best.flow.topology.live & ~free
                problem = replace(problem, goal=replace(goal, on=goal.on | kept))
            add_by_paths(
                model,
                problem,
                list(map(Path, *(c.tolist() for c in columns))),
                weights[can_break],
            )
        used = self._incumbent_paths(best)[paths].astype(float).tolist()
        start = (
            list(zip(model.path.values(), used, strict=True)) if best.flow and not repair else []
        )
        statistics.model_size = ModelSize.of(model)
        statistics.rounds += 1
        gap = max(best.solver_gap, REPAIR_GAP * repair)
        outcome = self._solver.minimize(
            model, model.cost, best.problem.goal.scale, gap, start, "paths"
        )
        log.debug("%d paths, %d limit rows: bound %.6g", len(paths), len(can_break), outcome.bound)
        return outcome, read_topology(model, self._grid) if outcome.solved else None
