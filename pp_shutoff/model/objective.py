"""What is to be minimized, and under which requirements."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import LOCAL_FEED_COST, Island, Topology
from pp_shutoff.options import Options

ROUNDING = 1e-10  # of a sum of weights: below it, two sums are the same
_CALM = 0.05  # of the worst period's risk: under a floor, a period with less serves all that it can


class Budget(NamedTuple):
    """The weights of the live blocks add up to at most `limit`."""

    weights: Array
    limit: float

    @property
    def scale(self) -> float:
        return float(np.abs(self.weights).sum()) or 1.0

    def excess(self, live: Array) -> float:
        return float(self.weights[live].sum()) - self.limit - ROUNDING * self.scale


@dataclass(frozen=True, eq=False)
class Objective:
    """Minimize  cost . live + switching_price * switching cost,  under the other fields.

    The switching cost includes `LOCAL_FEED_COST` for each block of `grid_first` on a local unit.
    """

    cost: Array  # of each block that is live
    on: Array  # blocks that must be live
    off: Array  # blocks that must be dead
    budgets: tuple[Budget, ...] = ()
    max_operations: int | None = None
    switching_price: float = 0.0
    grid_first: Array | None = None

    @property
    def scale(self) -> float:
        return float(np.abs(self.cost).sum()) + self.switching_price or 1.0

    def value(self, grid: Grid, topology: Topology) -> float:
        moves = topology.switching_cost(grid) if self.switching_price else 0.0
        if self.grid_first is not None:
            moves += LOCAL_FEED_COST * topology.on_local_units(grid)[self.grid_first].sum()
        return float(self.cost[topology.live].sum() + self.switching_price * moves)

    def trivial_bound(self) -> float:
        """The cost if every block could choose for itself."""
        return float(self.cost[self.on | (self.cost < 0) & ~self.off].sum())

    def admits(self, grid: Grid, topology: Topology) -> bool:
        live = topology.live
        return (
            bool(live[self.on].all() and not live[self.off].any())
            and bool(topology.root[grid.units.is_stuck & grid.units.stiff].all())
            and all(budget.excess(live) <= 0 for budget in self.budgets)
            and (self.max_operations is None or topology.operations(grid) <= self.max_operations)
        )

    def with_budget(self, budget: Budget) -> Objective:
        """With one more budget. A block that would break it alone is fixed, as presolve would."""
        weights = budget.weights
        room = -budget.excess(self.on | (weights < 0) & ~self.off)
        settled = (np.abs(weights) > room) & ~self.on & ~self.off & (room >= 0)
        on, off = self.on | settled & (weights < 0), self.off | settled & (weights > 0)
        binds = budget.excess(on | (weights > 0) & ~off) > 0
        return replace(
            self, on=on, off=off, budgets=(*self.budgets, budget) if binds else self.budgets
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """What a model is built from."""

    grid: Grid
    limits: Limits
    objective: Objective
    no_goods: tuple[Island, ...] = ()


class Lexicographic(NamedTuple):
    """Objectives in order: `second_cost` decides between plans that are equal under `first`."""

    first: Objective
    second_cost: Array | None
    names: tuple[str, ...]


def shares(amounts: Array) -> Array:
    return amounts / (amounts.sum() or 1.0)


def read_objectives(
    grid: Grid,
    options: Options,
    fixed: tuple[Array, Array] | None = None,
    amounts: tuple[Array, Array] | None = None,
) -> Lexicographic:
    """`fixed` replaces the blocks that `must_serve` keeps on and `must_off` keeps off.

    `amounts` replaces the risk and the load that each block has in the objective.
    """
    risk, load = grid.block_risk, grid.block_weighted_load
    if scale := options.scale:
        risk, load = risk / (scale.risk or 1.0), load / (scale.load or 1.0)
    elif options.normalize is not False:
        risk, load = shares(risk), shares(load)
    risk, load = amounts or (risk, load)
    on, off = fixed or (grid.block_must_serve | grid.block_stays_live, grid.block_stays_off)
    off = off | grid.block_is_cut_off
    limit = None if options.max_operations is None else int(options.max_operations)
    objective = Objective(np.zeros(grid.block_count), on, off, max_operations=limit)
    if (allowed := options.risk_budget(grid.block_risk.sum())) is not None:
        budget = Budget(shares(grid.block_risk), allowed)
        first = replace(objective, cost=-load).with_budget(budget)
        return Lexicographic(first, risk, ("load", "risk"))
    if options.min_load_fraction is not None:
        floor = Budget(-shares(grid.block_load), -options.min_load_fraction * grid.block_load.any())
        first = replace(objective, cost=risk).with_budget(floor)
        if scale and grid.block_risk.sum() < _CALM * scale.peak_risk:
            first = replace(first, cost=0 * risk)
        return Lexicographic(first, -load, ("risk", "load"))
    if not (alpha := options.weight):
        return Lexicographic(replace(objective, cost=risk), -load, ("risk", "load"))
    first = replace(objective, cost=(1 - alpha) * risk - alpha * load)
    return Lexicographic(first, None, ("trade-off",))
