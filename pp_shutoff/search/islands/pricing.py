"""Column generation on the LP of island set packing. Its prices tell which islands a good plan can use.

With prices y on the blocks and the budgets, the reduced cost of island k is
r(k) = cost(k) - y . column(k). A root has one island at most, so for any prices

    bound = y . limits + sum over the roots of min(0, least r of that root's islands)

is a Lagrangian bound, and a plan that uses k costs at least  bound + r(k) - that root's term.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from pp_shutoff import thresholds
from pp_shutoff.clock import Clock
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import ROOT_CHANGE_COST
from pp_shutoff.model.objective import Objective, Problem
from pp_shutoff.model.switching import SOLVER_SCALE
from pp_shutoff.search.islands.pool import Islands, Pool

_CLOSE_ENOUGH = 1e-5  # a reduced cost
_SHORTFALL_COST = 1000 * SOLVER_SCALE

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Prices:
    bound: float  # on the cost of any plan
    reduced: Array  # the reduced cost of an island is the sum of this over its paths
    least: Array  # each root's term in the bound
    used: Islands  # those that the LP took in
    amounts: Array  # and how much of each
    is_optimal: bool  # or else the islands were too many to search


def price_islands(
    pool: Pool, problem: Problem, seeds: Islands, enough: float, clock: Clock
) -> Iterator[Prices]:
    """Give the LP the sound islands that its prices favour, until it favours none or the bound is `enough`.

    A hasty search finds most of them. Only if that finds none does a thorough one follow, and since
    that takes long, the prices so far are yielded first.
    """
    objective, program = problem.objective, _Program(problem.grid, pool, problem.objective)
    factor, used, by_blocks = SOLVER_SCALE / objective.scale, seeds, counts_blocks_alone(objective)
    below, new = np.full(len(pool.paths.levels[0]), -_CLOSE_ENOUGH), seeds
    while True:
        constant, reduced = program.solve_with(new, clock)
        reduced[objective.off[pool.block]] = np.inf
        barred = [*problem.no_goods, *pool.listed(used[used @ reduced < 0])]
        chosen, work = np.zeros(0), thresholds.HASTY_PRICING_WORK
        while not len(chosen):
            found, least, is_complete = pool.cheapest(
                reduced, below, thresholds.PRICED_A_ROOT, work, barred, clock
            )
            for own in (found, used):
                np.minimum.at(least, pool.roots(own), own @ reduced)
            bound = (constant + least.sum()) / factor
            if bound >= enough or not found.nnz:
                log.debug("%d islands: %.6g, complete: %s", used.shape[0], bound, is_complete)
                yield Prices(
                    bound, reduced / factor, least / factor, used, program.amounts, is_complete
                )
                if bound >= enough or is_complete or work == thresholds.PRICING_WORK:
                    return
                work = thresholds.PRICING_WORK
                continue
            chosen = pool.sound(
                found, thresholds.NEW_COLUMNS_A_ROOT, pool.roots(found), by_blocks, clock
            )[0]
        used = sparse.vstack([used, new := found[chosen]], "csr")


def counts_blocks_alone(objective: Objective) -> bool:
    """Then one island will do for all that have the same blocks."""
    return not objective.switching_price and objective.max_operations is None


def _least_switching(
    grid: Grid, pool: Pool, objective: Objective, root_change: Array
) -> tuple[Array, float]:
    """A weight for each path and a constant, whose sum is at most a plan's switching cost.

    A closed switch with a live block at either side must be opened, unless an island uses it.
    """
    sides = grid.switch_blocks[grid.switches.closed]
    certain = objective.on[sides].any(axis=1)
    share = np.where(objective.off[sides[:, ::-1]], 1, 0.5)[~certain]
    by_block = np.bincount(sides[~certain].ravel(), share.ravel(), grid.block_count)
    by_root = np.where(grid.units.is_root, -root_change, root_change)
    switching = pool.by_path(grid.switches.closing_operations - grid.switches.closed, by_root)
    constant = certain.sum() + root_change[grid.units.is_root].sum()
    return switching + by_block[pool.block], float(constant)


class _Program:
    """A growing LP. Its constraints feed each block at most once, and keep the budgets."""

    def __init__(self, grid: Grid, pool: Pool, objective: Objective) -> None:
        factor, count = SOLVER_SCALE / objective.scale, len(pool.block)
        self._cost, self._constant = objective.cost[pool.block] * factor, 0.0
        if objective.switching_price:
            change = np.full(len(grid.units.node), ROOT_CHANGE_COST)
            switching_cost, constant = _least_switching(grid, pool, objective, change)
            self._cost += switching_cost * objective.switching_price * factor
            self._constant = constant * objective.switching_price * factor
        budgets = [budget.weights[pool.block] / budget.scale for budget in objective.budgets]
        limits = [
            -budget.excess(objective.on & False) / budget.scale for budget in objective.budgets
        ]
        if objective.max_operations is not None:
            switching, constant = _least_switching(
                grid, pool, objective, 1.0 * (grid.units.table == "ext_grid")
            )
            budgets, limits = [*budgets, switching], [*limits, objective.max_operations - constant]
        blocks = sparse.csr_array(
            (np.ones(count), pool.block, np.arange(count + 1)), (count, grid.block_count)
        )
        caps = sparse.csr_array(np.reshape(budgets, (len(budgets), count)).T)
        self._columns = sparse.hstack([blocks, caps], format="csr")  # by path
        self._upper = np.append(np.ones(grid.block_count), limits)
        self._is_equality = np.append(objective.on, np.zeros(len(budgets), dtype=bool))
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        # The LP has many optimal prices. Those in the middle favour far fewer islands than a vertex.
        self._highs.setOptionValue("solver", "ipm")
        self._highs.setOptionValue("run_crossover", "off")
        self._highs.setOptionValue("presolve", "off")
        lower, none = np.where(self._is_equality, 1, -np.inf), np.zeros(0, dtype=np.int32)
        self._highs.addRows(len(lower), lower, self._upper, 0, none, none, np.zeros(0))
        # Buying what is missing keeps the LP feasible before it has the islands that it needs.
        needy = np.append(np.flatnonzero(objective.on), grid.block_count + np.arange(len(budgets)))
        shortfall = sparse.eye_array(len(lower), format="csr")[needy]
        shortfall.data[needy >= grid.block_count] = -1
        self._add_columns(shortfall, np.full(len(needy), _SHORTFALL_COST))
        self._first_island = len(needy)

    @property
    def amounts(self) -> Array:
        """Of each island, in the last optimum."""
        return np.array(self._highs.getSolution().col_value[self._first_island :])

    def solve_with(self, new: Islands, clock: Clock) -> tuple[float, Array]:
        """The Lagrangian at the LP's prices: a constant, and a cost for each path."""
        clock.require()
        self._add_columns(new @ self._columns, new @ self._cost)
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + min(clock.left_s, 1e9))
        self._highs.run()
        prices, solution = np.zeros(len(self._upper)), self._highs.getSolution()
        if solution.dual_valid:
            prices = np.where(
                self._is_equality, solution.row_dual, np.minimum(solution.row_dual, 0)
            )
        return self._constant + float(prices @ self._upper), self._cost - self._columns @ prices

    def _add_columns(self, columns: sparse.csr_array, cost: Array) -> None:
        bounds = np.zeros(len(cost)), np.full(len(cost), np.inf)
        entries = columns.nnz, columns.indptr[:-1], columns.indices, columns.data
        self._highs.addCols(len(cost), cost, *bounds, *entries)
