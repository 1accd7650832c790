"""Dynamic programming on trees: folding spurs into their parents, and pruning a forest."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.graphs import neighbours, numbered, spur_order
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import ROOT_CHANGE_EFFORT, Topology, radial_faults
from pp_shutoff.model.problem import Cap, Goal

Step = tuple[int, int, int]  # child block, parent block, the gate between them

_TIE = 1e-14  # of the goal's scale: what an operation costs where it only settles a tie
_BISECTIONS = 14


@dataclass(frozen=True, eq=False)
class Folded:
    """A goal in which each remaining block also bears the best cost of what hangs on it."""

    goal: Goal
    blocks: Array  # those that remain
    kept: list[Step]  # parents first: the steps whose child is live whenever its parent is

    def unfold(self, topology: Topology) -> Topology:
        live, closed = topology.live.tolist(), topology.closed.tolist()
        for child, parent, gate in self.kept:
            live[child] = closed[gate] = live[parent]
        return Topology(np.array(live, dtype=bool), np.array(closed, dtype=bool), topology.root)


def spur_steps(grid: Grid, foldable: Array) -> list[Step]:
    """The radial spurs that hold no possible root, tips first."""
    allowed = (foldable & (grid.block_sum(grid.unit_block, grid.units.forms_grid) == 0)).tolist()
    return spur_order(numbered(grid.gate_blocks), allowed.__getitem__)


def fold_spurs(grid: Grid, goal: Goal) -> Folded:
    """Exact without a power flow. What a cap or a limit on operations counts is not folded."""
    foldable = np.full(grid.block_count, goal.max_operations is None)
    for cap in goal.caps:
        foldable &= (cap.weights == 0) | goal.on | goal.off
    return fold(grid, goal, spur_steps(grid, foldable))


def fold(grid: Grid, goal: Goal, steps: list[Step]) -> Folded:
    value, forced = np.where(goal.off, math.inf, goal.cost).tolist(), goal.on.tolist()
    effort = goal.effort_cost or _TIE * goal.scale
    closing, twin = grid.gates.closing_operations.tolist(), grid.gates.twin.tolist()
    inner, kept = grid.gate_blocks[:, 1].tolist(), []
    for step in steps:
        child, parent, gate = step
        far_end_of_line = twin[gate] >= 0 and inner[gate] == parent
        connect = value[child] + (0 if far_end_of_line else effort * closing[gate])
        cut = 0 if closing[gate] else effort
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
    return Folded(replace(goal, cost=cost, on=np.array(forced), off=off), blocks, kept[::-1])


def prune(grid: Grid, goal: Goal, forest: Topology) -> Topology:
    """The best plan that only opens gates of `forest` and stops its roots, within the first cap."""
    if goal.caps:
        return prune_within(grid, goal, forest, goal.caps[0])[0]
    return _prune(grid, goal, forest, *spanning_steps(grid, forest))


def prune_within(grid: Grid, goal: Goal, forest: Topology, cap: Cap) -> tuple[Topology, float]:
    """The best pruning at the least price on the cap's weights that keeps it, and that price."""
    roots, steps = spanning_steps(grid, forest)

    def at(price: float) -> Topology:
        return _prune(
            grid, replace(goal, cost=goal.cost + price * cap.weights), forest, roots, steps
        )

    best = at(0), 0.0
    if cap.excess(best[0].live) <= 0:
        return best
    low, high = -14.0, 14.0  # logarithms of the price
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        plan = at(price := math.exp(middle) * goal.scale / cap.scale)
        if cap.excess(plan.live) <= 0:
            best, high = (plan, price), middle
        else:
            low = middle
    return best


def with_banks(grid: Grid, goal: Goal, topology: Topology) -> Topology:
    """Close again each parallel path that costs nothing. A model without flows sees no use in it."""
    for loop in map(list, grid.bank_loops):
        closed = topology.closed.copy()
        closed[loop] = True
        wider = Topology.fed(grid, closed, topology.root)
        no_dearer = goal.value(grid, wider) <= goal.value(grid, topology) and goal.admits(
            grid, wider
        )
        if no_dearer and not radial_faults(grid, wider):
            topology = wider
    return topology


def spanning_steps(grid: Grid, forest: Topology) -> tuple[dict[int, int], list[Step]]:
    """The root of each tree by its block, and the steps of a spanning forest, tips first."""
    roots: dict[int, int] = {}
    for unit in sorted(np.flatnonzero(forest.root).tolist(), key=lambda u: not grid.units.stiff[u]):
        roots.setdefault(int(grid.unit_block[unit]), unit)
    around = neighbours(
        {g: ends for g, ends in numbered(grid.gate_blocks).items() if forest.closed[g]}
    )
    queue, seen, steps = list(roots), set(roots), []
    for parent in queue:
        for gate, child in around[parent].items():
            if child not in seen:
                seen.add(child)
                queue.append(child)
                steps.append((child, parent, gate))
    return roots, steps[::-1]


def _prune(
    grid: Grid, goal: Goal, forest: Topology, roots: dict[int, int], steps: list[Step]
) -> Topology:
    folded = fold(grid, goal, steps)
    stopping = ROOT_CHANGE_EFFORT * (goal.effort_cost or _TIE * goal.scale)
    live, root = np.zeros_like(forest.live), np.zeros_like(forest.root)
    for block, unit in roots.items():
        pays = folded.goal.cost[block] < (stopping if grid.units.is_root[unit] else -stopping)
        live[block] = root[unit] = folded.goal.on[block] or (pays and not folded.goal.off[block])
    tree = folded.unfold(Topology(live, np.zeros_like(forest.closed), root))
    closed, twin = tree.closed, grid.gates.twin
    if grid.bank_loops:
        banked = np.isin(np.arange(len(closed)), np.concatenate(grid.bank_loops))
        whole = closed | banked & forest.closed & tree.live[grid.gate_blocks].all(axis=1)
        closed = closed if radial_faults(grid, replace(tree, closed=whole)) else whole
    return Topology.fed(grid, closed & ((twin < 0) | closed[twin]), root)
