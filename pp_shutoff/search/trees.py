"""Dynamic programming on trees: folding laterals into their parents, and pruning a forest."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.graphs import lateral_order, neighbours, numbered
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import ROOT_CHANGE_COST, Topology, radial_faults
from pp_shutoff.model.objective import Budget, Objective

Step = tuple[int, int, int]  # child block, parent block, the switch between them

_TIE = 1e-14  # of the goal's scale: what an operation costs where it only settles a tie
_BISECTIONS = 14


@dataclass(frozen=True, eq=False)
class Folded:
    """A goal in which each remaining block also bears the best cost of what hangs on it."""

    objective: Objective
    blocks: Array  # those that remain
    kept: list[Step]  # parents first: the steps whose child is live whenever its parent is

    def unfold(self, topology: Topology) -> Topology:
        live, closed = topology.live.tolist(), topology.closed.tolist()
        for child, parent, switch in self.kept:
            live[child] = closed[switch] = live[parent]
        return Topology(np.array(live, dtype=bool), np.array(closed, dtype=bool), topology.root)


def lateral_steps(grid: Grid, foldable: Array) -> list[Step]:
    """The radial laterals that hold no possible root, tips first."""
    allowed = (foldable & (grid.block_sum(grid.unit_block, grid.units.forms_grid) == 0)).tolist()
    return lateral_order(numbered(grid.switch_blocks), allowed.__getitem__)


def fold_laterals(grid: Grid, objective: Objective) -> Folded:
    """Exact without a power flow. What a cap or a limit on operations counts is not folded."""
    foldable = np.full(grid.block_count, objective.max_operations is None)
    for budget in objective.budgets:
        foldable &= (budget.weights == 0) | objective.on | objective.off
    return fold(grid, objective, lateral_steps(grid, foldable))


def fold(grid: Grid, objective: Objective, steps: list[Step]) -> Folded:
    value, forced = (
        np.where(objective.off, math.inf, objective.cost).tolist(),
        objective.on.tolist(),
    )
    switching_cost = objective.switching_price or _TIE * objective.scale
    closing, other_end = grid.switches.closing_operations.tolist(), grid.switches.other_end.tolist()
    inner, kept = grid.switch_blocks[:, 1].tolist(), []
    for step in steps:
        child, parent, switch = step
        far_end_of_line = other_end[switch] >= 0 and inner[switch] == parent
        connect = value[child] + (0 if far_end_of_line else switching_cost * closing[switch])
        cut = 0 if closing[switch] else switching_cost
        if forced[child] or far_end_of_line or connect < cut:
            kept.append(step)
            value[parent] += connect
            forced[parent] |= forced[child]
        else:
            value[parent] += cut
    blocks = np.ones(grid.block_count, dtype=bool)
    blocks[[child for child, _, _ in steps]] = False
    off = np.isinf(value)
    cost = np.where(off | ~blocks, 0, value)
    return Folded(replace(objective, cost=cost, on=np.array(forced), off=off), blocks, kept[::-1])


def prune(grid: Grid, objective: Objective, forest: Topology) -> Topology:
    """The best plan that only opens switches of `forest` and stops its roots, within the first cap."""
    if objective.budgets:
        return prune_within(grid, objective, forest, objective.budgets[0])[0]
    return _prune(grid, objective, forest, *spanning_steps(grid, forest))


def prune_within(
    grid: Grid, objective: Objective, forest: Topology, budget: Budget
) -> tuple[Topology, float]:
    """The best pruning at the least price on the cap's weights that keeps it, and that price."""
    roots, steps = spanning_steps(grid, forest)

    def at(price: float) -> Topology:
        return _prune(
            grid,
            replace(objective, cost=objective.cost + price * budget.weights),
            forest,
            roots,
            steps,
        )

    best = at(0), 0.0
    if budget.excess(best[0].live) <= 0:
        return best
    low, high = -14.0, 14.0  # logarithms of the price
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        plan = at(price := math.exp(middle) * objective.scale / budget.scale)
        if budget.excess(plan.live) <= 0:
            best, high = (plan, price), middle
        else:
            low = middle
    return best


def with_banks(grid: Grid, objective: Objective, topology: Topology) -> Topology:
    """Close again each parallel path that costs nothing. A model without flows sees no use in it."""
    for loop in map(list, grid.bank_loops):
        closed = topology.closed.copy()
        closed[loop] = True
        wider = Topology.fed(grid, closed, topology.root)
        no_dearer = objective.value(grid, wider) <= objective.value(
            grid, topology
        ) and objective.admits(grid, wider)
        if no_dearer and not radial_faults(grid, wider):
            topology = wider
    return topology


def spanning_steps(grid: Grid, forest: Topology) -> tuple[dict[int, int], list[Step]]:
    """The root of each tree by its block, and the steps of a spanning forest, tips first."""
    roots: dict[int, int] = {}
    for unit in sorted(np.flatnonzero(forest.root).tolist(), key=lambda u: not grid.units.stiff[u]):
        roots.setdefault(int(grid.unit_block[unit]), unit)
    around = neighbours(
        {g: ends for g, ends in numbered(grid.switch_blocks).items() if forest.closed[g]}
    )
    queue, seen, steps = list(roots), set(roots), []
    for parent in queue:
        for switch, child in around[parent].items():
            if child not in seen:
                seen.add(child)
                queue.append(child)
                steps.append((child, parent, switch))
    return roots, steps[::-1]


def _prune(
    grid: Grid, objective: Objective, forest: Topology, roots: dict[int, int], steps: list[Step]
) -> Topology:
    folded = fold(grid, objective, steps)
    stopping = ROOT_CHANGE_COST * (objective.switching_price or _TIE * objective.scale)
    live, root = np.zeros_like(forest.live), np.zeros_like(forest.root)
    for block, unit in roots.items():
        pays = folded.objective.cost[block] < (stopping if grid.units.is_root[unit] else -stopping)
        live[block] = root[unit] = folded.objective.on[block] or (
            pays and not folded.objective.off[block]
        )
    tree = folded.unfold(Topology(live, np.zeros_like(forest.closed), root))
    closed, other_end = tree.closed, grid.switches.other_end
    if grid.bank_loops:
        banked = np.isin(np.arange(len(closed)), np.concatenate(grid.bank_loops))
        whole = closed | banked & forest.closed & tree.live[grid.switch_blocks].all(axis=1)
        closed = closed if radial_faults(grid, replace(tree, closed=whole)) else whole
    return Topology.fed(grid, closed & ((other_end < 0) | closed[other_end]), root)
