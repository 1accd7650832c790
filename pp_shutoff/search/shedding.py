"""Repair by shedding: the load of a failed plan is changed until each limit holds.

The routes stay as they are. The worst violation is linearized as a budget on the live blocks,

    sum over blocks of  weight * live  <=  its present value - excess,

where a block's weight is what its demand adds to the violated quantity in LinDistFlow. The tree is
pruned within that budget and checked again, and so on with the next violation.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.grid.data import LEAD, Grid
from pp_shutoff.grid.limits import FlowResult, Limits
from pp_shutoff.grid.rooted_lists import along, down_sums, up_sums
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.objective import Budget, Objective
from pp_shutoff.powerflow.radial import Trees
from pp_shutoff.search.trees import lateral_links, prune, prune_within, spanning_links
from pp_shutoff.search.verdict import Candidate, Verdict
from pp_shutoff.search.workspace import PeriodSearch


def shed(search: PeriodSearch, failed: Verdict) -> None:
    grid, objective, plan = search.grid, search.objective, failed.topology
    laterals = np.array(lateral_links(grid, ~np.zeros_like(plan.live)), dtype=int).reshape(-1, 3)
    closed, core = plan.closed.copy(), plan.live.copy()
    # More load lowers a voltage that is too high. It also adds risk, which a budget may not allow.
    closed[laterals[:, 2]] |= not objective.budgets
    core[laterals[:, 0]] = False
    forest = Topology.fed(grid, closed, plan.root)
    _prune_in_rounds(search, failed, forest, objective.on)
    # A price takes whole subtrees or none. Laterals alone give finer choices, where there are many.
    if 2 * len(laterals) > grid.block_count:
        _prune_in_rounds(search, failed, forest, objective.on | core)


def _prune_in_rounds(search: PeriodSearch, verdict: Verdict, forest: Topology, kept: Array) -> None:
    """Prune `forest` against one violation after another. Each keeps its price for the next."""
    grid, objective = search.grid, search.objective
    trees, priced = Trees.of_plan(grid, forest), replace(objective, on=kept, budgets=())
    for _ in range(thresholds.SHEDDING_ROUNDS):
        search.clock.tick()
        budget = _worst_violation(grid, trees, verdict, search.workspace.check.limits)
        if budget is None or search.best.is_settled or search.clock.left_s < 0:
            return
        plan, price = prune_within(grid, priced, forest, budget)
        dearer = replace(priced, cost=priced.cost + price * budget.weights)
        if (tops := _cheapest_subtrees(grid, objective, verdict.topology, budget)) is not None:
            without = replace(priced, off=priced.off | tops)
            trimmed = prune(grid, without, verdict.topology)
            if not price or objective.value(grid, trimmed) < objective.value(grid, plan):
                plan, dearer, price = trimmed, without, 1
        if not (again := search.offer(Candidate(plan))) or not again.failing or not price:
            return
        verdict, priced = again, dearer


def _cheapest_subtrees(
    grid: Grid, objective: Objective, plan: Topology, budget: Budget
) -> Array | None:
    """A few blocks that keep the budget if all beyond them is off. A price may shed far too much.

    It is the greedy rule for a knapsack cover: take the least  loss / min(weight, excess left).
    """
    links, parent = spanning_links(grid, plan)[1], np.full(grid.block_count, -1)
    sums = np.column_stack([budget.weights, -objective.cost, objective.on]) * plan.live[:, None]
    for child, above, _ in links:
        parent[child] = above
        sums[above] += sums[child]
    (weight, loss, needed), excess = sums.T, budget.excess(plan.live)
    tops, gone = np.zeros((2, grid.block_count), dtype=bool)
    for _ in range(thresholds.SHEDDING_SUBTREES):
        if not (open_ := np.flatnonzero((weight > 0) & (needed == 0) & ~gone)).size:
            break
        block = open_[(loss[open_] / np.minimum(weight[open_], excess)).argmin()]
        tops[block], taken, excess = True, sums[block].copy(), excess - weight[block]
        if excess <= 0:
            return tops
        gone[block] = True
        for child, above, _ in links[::-1]:
            gone[child] |= gone[above]
        while (block := parent[block]) >= 0:
            sums[block] -= taken
    return None


def _worst_violation(grid: Grid, trees: Trees, verdict: Verdict, limits: Limits) -> Budget | None:
    """The limit that is broken by the most power, as a budget on the live blocks."""
    live, node, result = verdict.topology.live, trees.walk.node, verdict.result or verdict.linear
    demand = (grid.nodes.demand + grid.nodes.shunt)[node]
    carried = up_sums(demand * live[grid.nodes.block[node]], trees.walk.end)
    failing = np.isin(trees.root, verdict.failing)[trees.tree]
    excess, weight = max(
        _broken(grid, trees, carried, failing, result, limits),
        key=lambda pair: pair[0] / (np.abs(pair[1]).max() or math.inf),
    )
    weights = grid.block_sum(grid.nodes.block[node], along(weight, demand))
    if excess <= 0 or not weight.any():
        return None
    return Budget(weights, weights[live].sum() - thresholds.SHEDDING_OVERSHOOT * excess)


def _broken(
    grid: Grid, trees: Trees, carried: Array, failing: Array, result: FlowResult, limits: Limits
) -> Iterator[tuple[float, Array]]:
    """For each kind of limit its worst excess, and how that grows with the demand at each place."""
    node, end = trees.walk.node, trees.walk.end
    places = np.arange(len(node))

    def worst(excess: Array) -> tuple[int, float]:
        excess = np.where(failing, np.nan_to_num(excess, nan=0, neginf=0), 0)
        return int(excess.argmax()), float(excess.max())

    for side, sign in enumerate((1, -1)):
        place, excess = worst(sign * (limits.vm[side, node] ** 2 - result.vm[node] ** 2))
        on_route = (places <= place) & (place < end)
        yield excess, sign * trees.gain[place] * down_sums(trees.two_z * on_route, end)
    over = np.append(np.fmax(1 - limits.loading / np.fmax(result.loading, 1e-9), 0), 0)[
        trees.branch
    ]
    place, excess = worst(over * np.abs(carried))
    yield (
        excess,
        np.exp(1j * np.angle(carried[place])) * ((place <= places) & (places < end[place])),
    )
    ranges = limits.output_range(np.ones(len(grid.units.node), dtype=bool))
    for side, sign in enumerate((-1, 1)):
        for quantity, beyond in enumerate(sign * (result.output - ranges[side])):
            place, excess = worst(beyond[trees.root[trees.tree]])
            yield excess, sign * 1j**quantity * (trees.tree == trees.tree[place])
    place, excess = worst((result.apparent - limits.apparent[LEAD])[trees.root[trees.tree]])
    toward = np.exp(1j * np.angle(carried[trees.walk.start[trees.tree[place]]]))
    yield excess, toward * (trees.tree == trees.tree[place])
