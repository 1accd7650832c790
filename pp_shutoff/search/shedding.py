"""Mending a plan that breaks a limit, by putting a price on the load that breaks it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pp_shutoff.clock import Clock
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.limits import FlowResult, Limits
from pp_shutoff.grid.rooted_lists import along, down_sums, up_sums
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.objective import Budget, Objective
from pp_shutoff.powerflow.linear import LinearFlow
from pp_shutoff.powerflow.radial import Trees
from pp_shutoff.search.incumbent import Incumbent
from pp_shutoff.search.trees import lateral_steps, prune, prune_within, spanning_steps

_MOST_LIMITS = 8
_MOST_CUTS = 12
_OVERSHOOT = 1.02  # the weights are first estimates, and a second price costs more than this


def shed(best: Incumbent, failed: LinearFlow, clock: Clock) -> None:
    """Offer the plan with its routes kept, and its load changed until each limit holds in turn."""
    grid, objective, plan = best.problem.grid, best.problem.objective, failed.topology
    steps = np.array(lateral_steps(grid, ~np.zeros_like(plan.live)), dtype=np.int64).reshape(-1, 3)
    closed, core = plan.closed.copy(), plan.live.copy()
    # More load lowers a voltage that is too high. It also adds risk, which a cap may not allow.
    closed[steps[:, 2]] |= not objective.budgets
    core[steps[:, 0]] = False
    forest = Topology.fed(grid, closed, plan.root)
    trees = Trees.of_plan(grid, forest)
    # A price takes whole branches or none. Laterals alone give finer steps, where there are many.
    for on in [objective.on, objective.on | core][: 1 + (2 * len(steps) > grid.block_count)]:
        flow, priced = failed, replace(objective, on=on, budgets=())
        for _ in range(_MOST_LIMITS):
            budget = _worst_limit(best, trees, flow)
            if budget is None or best.settled or clock.left_s < 0:
                break
            plan, price = prune_within(grid, priced, forest, budget)
            dearer = replace(priced, cost=priced.cost + price * budget.weights)
            if (cut := _cheapest_cuts(grid, objective, flow.topology, budget)) is not None:
                without = replace(priced, off=priced.off | cut)
                trimmed = prune(grid, without, flow.topology)
                if not price or objective.value(grid, trimmed) < objective.value(grid, plan):
                    plan, dearer, price = trimmed, without, 1
            if not (next_flow := best.offer(plan)) or not next_flow.failing or not price:
                break
            flow, priced = next_flow, dearer


def _cheapest_cuts(
    grid: Grid, objective: Objective, plan: Topology, budget: Budget
) -> Array | None:
    """A few blocks that keep the cap if all beyond them is off. A price may shed far too much."""
    steps, parent = spanning_steps(grid, plan)[1], np.full(grid.block_count, -1)
    sums = np.column_stack([budget.weights, -objective.cost, objective.on]) * plan.live[:, None]
    for child, above, _ in steps:
        parent[child] = above
        sums[above] += sums[child]
    (relief, loss, needed), excess = sums.T, budget.excess(plan.live)
    cut, gone = np.zeros((2, grid.block_count), dtype=bool)
    for _ in range(_MOST_CUTS):
        if not (open_ := np.flatnonzero((relief > 0) & (needed == 0) & ~gone)).size:
            break
        block = open_[(loss[open_] / np.minimum(relief[open_], excess)).argmin()]
        cut[block], taken, excess = True, sums[block].copy(), excess - relief[block]
        if excess <= 0:
            return cut
        gone[block] = True
        for child, above, _ in steps[::-1]:
            gone[child] |= gone[above]
        while (block := parent[block]) >= 0:
            sums[block] -= taken
    return None


def _worst_limit(best: Incumbent, trees: Trees, flow: LinearFlow) -> Budget | None:
    """The limit that is broken by the most power, as a cap on the live blocks."""
    grid, plan, node = best.problem.grid, flow.topology, trees.walk.node
    demand = (grid.nodes.demand + grid.nodes.shunt)[node]
    carried = up_sums(demand * plan.live[grid.nodes.block[node]], trees.walk.end)
    failing = np.isin(trees.root, flow.failing)[trees.tree]
    judged = [(flow.result, best.problem.limits)]
    if best.losses:
        judged.append((best.losses.result(plan), best.losses.sweep.limits))
    budget, most = None, 0.0
    for result, limits in judged:
        for excess, weight in _broken(grid, trees, carried, failing, result, limits):
            if excess / (np.abs(weight).max() or math.inf) > most:
                weights = grid.block_sum(grid.nodes.block[node], along(weight, demand))
                most = excess / np.abs(weight).max()
                budget = Budget(weights, weights[plan.live].sum() - _OVERSHOOT * excess)
    return budget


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
    over = np.append(1 - limits.loading / np.fmax(result.loading, 1e-9), 0)[trees.branch]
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
