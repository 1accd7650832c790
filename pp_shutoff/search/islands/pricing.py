"""Column generation on the LP of island set packing. Its prices tell which islands a good plan can use.

With prices y on the blocks and the budgets, the reduced cost of island k is
r(k) = cost(k) - y . column(k). A root has one island at most, so for any prices

    bound = y . limits + sum over the roots of min(0, least r of that root's islands)

is a Lagrangian bound, and a plan that uses k costs at least  bound + r(k) - that root's term.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from pp_shutoff import thresholds
from pp_shutoff.clock import Clock
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import ROOT_CHANGE_COST
from pp_shutoff.model.objective import Objective
from pp_shutoff.model.switching import SOLVER_SCALE
from pp_shutoff.search.islands.pool import Pool

_CLOSE_ENOUGH = 1e-7  # a reduced cost
_SHORTFALL_COST = 1000 * SOLVER_SCALE

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Prices:
    bound: float  # on the cost of any plan
    with_island: Array  # on the cost of any plan that uses each island
    used: Array  # the islands that the LP took in


def price_islands(
    grid: Grid, pool: Pool, objective: Objective, barred: Array, seeds: Array, clock: Clock
) -> Prices:
    """Give the LP the sound islands that its prices favour, until it favours none."""
    program, factor = _Program(grid, pool, objective), SOLVER_SCALE / objective.scale
    used, rounds = np.zeros(len(pool), dtype=bool), 0
    new = pool.sound(np.flatnonzero(seeds & ~barred), clock)
    while True:
        used[new], rounds = True, rounds + 1
        constant, reduced = program.solve_with(new, clock)
        new = np.zeros(0, dtype=np.int64)
        while not len(new):
            reduced[barred | pool.failed] = np.inf
            favoured = np.flatnonzero((reduced < -_CLOSE_ENOUGH) & ~used)
            if not len(favoured):
                # A root has one island at most, so any prices give a true bound.
                least = np.zeros(len(grid.units.node))
                np.minimum.at(least, pool.root, reduced)
                bound = (constant + least.sum()) / factor
                log.debug("%d LPs on %d of %d islands: %.6g", rounds, used.sum(), len(pool), bound)
                return Prices(bound, bound + (reduced - least[pool.root]) / factor, used)
            new = pool.sound(_best_by_root(pool, favoured, reduced), clock)


def least_switching(
    grid: Grid, pool: Pool, objective: Objective, root_change: Array
) -> tuple[Array, float]:
    """A weight for each island and a constant, whose sum is at most a plan's switching cost.

    A closed switch with a live block at either side must be opened, unless an island uses it.
    """
    sides = grid.switch_blocks[grid.switches.closed]
    certain = objective.on[sides].any(axis=1)
    share = np.where(objective.off[sides[:, ::-1]], 1, 0.5)[~certain]
    by_block = np.bincount(sides[~certain].ravel(), share.ravel(), grid.block_count)
    switching = pool.over_switches(grid.switches.closing_operations - grid.switches.closed)
    by_root = np.where(grid.units.is_root, -root_change, root_change)
    constant = certain.sum() + root_change[grid.units.is_root].sum()
    return switching + pool.blocks @ by_block + by_root[pool.root], float(constant)


def _best_by_root(pool: Pool, favoured: Array, reduced: Array) -> Array:
    favoured = favoured[np.lexsort((reduced[favoured], pool.root[favoured]))]
    first = np.unique(pool.same_blocks[favoured], return_index=True)[1]
    favoured = favoured[np.sort(first)]
    root = pool.root[favoured]
    return favoured[
        np.arange(len(root)) - np.searchsorted(root, root) < thresholds.NEW_COLUMNS_A_ROOT
    ]


class _Program:
    """A growing LP. Its constraints feed each block at most once, and keep the budgets."""

    def __init__(self, grid: Grid, pool: Pool, objective: Objective) -> None:
        factor, self._blocks = SOLVER_SCALE / objective.scale, pool.blocks
        self._cost, self._constant = pool.blocks @ objective.cost * factor, 0.0
        if objective.switching_price:
            change = np.full(len(grid.units.node), ROOT_CHANGE_COST)
            switching_cost, constant = least_switching(grid, pool, objective, change)
            self._cost += switching_cost * objective.switching_price * factor
            self._constant = constant * objective.switching_price * factor
        budgets = [pool.blocks @ budget.weights / budget.scale for budget in objective.budgets]
        limits = [
            -budget.excess(objective.on & False) / budget.scale for budget in objective.budgets
        ]
        if objective.max_operations is not None:
            switching, constant = least_switching(
                grid, pool, objective, 1.0 * (grid.units.table == "ext_grid")
            )
            budgets, limits = [*budgets, switching], [*limits, objective.max_operations - constant]
        self._caps = np.reshape(budgets, (len(budgets), len(pool)))
        self._upper = np.append(np.ones(grid.block_count), limits)
        self._is_equality = np.append(objective.on, np.zeros(len(budgets), dtype=bool))
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("simplex_strategy", 4)  # primal, since only columns are added
        lower, none = np.where(self._is_equality, 1, -np.inf), np.zeros(0, dtype=np.int32)
        self._highs.addRows(len(lower), lower, self._upper, 0, none, none, np.zeros(0))
        # Buying what is missing keeps the LP feasible before it has the islands that it needs.
        needy = np.append(np.flatnonzero(objective.on), grid.block_count + np.arange(len(budgets)))
        shortfall = sparse.eye_array(len(lower), format="csr")[needy]
        shortfall.data[needy >= grid.block_count] = -1
        self._add_columns(shortfall, np.full(len(needy), _SHORTFALL_COST))

    def solve_with(self, new: Array, clock: Clock) -> tuple[float, Array]:
        """The Lagrangian at the LP's prices: a constant, and a cost for each island."""
        clock.require()
        budgets = sparse.csr_array(self._caps[:, new].T)
        self._add_columns(
            sparse.hstack([self._blocks[new], budgets], format="csr"), self._cost[new]
        )
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + min(clock.left_s, 1e9))
        self._highs.run()
        prices, solution = np.zeros(len(self._upper)), self._highs.getSolution()
        if solution.dual_valid:
            prices = np.where(
                self._is_equality, solution.row_dual, np.minimum(solution.row_dual, 0)
            )
        of_blocks, of_caps = np.split(prices, [self._blocks.shape[1]])
        reduced = self._cost - self._blocks @ of_blocks - of_caps @ self._caps
        return self._constant + float(prices @ self._upper), reduced

    def _add_columns(self, columns: sparse.csr_array, cost: Array) -> None:
        bounds = np.zeros(len(cost)), np.full(len(cost), np.inf)
        entries = columns.nnz, columns.indptr[:-1], columns.indices, columns.data
        self._highs.addCols(len(cost), cost, *bounds, *entries)
