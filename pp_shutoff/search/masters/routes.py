"""The route relaxation: an LP with a variable for each way to feed a block. It only gives a bound.

x(p) is 1 if the last block of path p is fed along p. The drop in voltage on the way to a node is then
linear in x with no big-M: a block adds 2 Re(conj(z) s), with z the impedance that the two routes share.
For each path a on that way, only the blocks beyond a can use up the margin that is left there:

    sum over the paths q from a on of  drop(q) x(q)  <=  margin(a) x(a).

Likewise a block is fed at most once beyond a, and only if a is in use. Both kinds of constraint are
added as the LP breaks them. Where voltage binds, that is far tighter than a model by switches.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pp_shutoff import thresholds
from pp_shutoff.grid.rooted_lists import along, up_sums
from pp_shutoff.grid.tables import Array
from pp_shutoff.model.objective import Objective
from pp_shutoff.model.switching import SOLVER_SCALE
from pp_shutoff.powerflow.radial import SLACK
from pp_shutoff.search.islands.pool import Pool
from pp_shutoff.search.loop import Proposal
from pp_shutoff.search.solvers.highs import new_highs
from pp_shutoff.search.solvers.matrices import Program, Rows
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.search.workspace import PeriodSearch

_IN_USE = 1e-6
_BROKEN = 1e-3  # of a constraint's right side


def route_relaxation(search: PeriodSearch) -> Iterator[Proposal[Candidate]]:
    """Each optimum also starts the improvement step."""
    clock, objective = search.clock, search.objective
    if not search.is_near_a_voltage_limit or objective.switching_price:
        return
    clock.require()
    with clock.task("routes"):
        pool = search.workspace.pools.under(search.cuts.problem.limits)
        if not pool or len(pool.block) > thresholds.MOST_ROUTES:
            return
        highs, separation = new_highs({}), _Separation(pool)
        _program(pool, objective).load(highs)
    for _ in range(thresholds.ROUTE_ROUNDS):
        clock.require()
        with clock.task("routes"):
            highs.setOptionValue("time_limit", highs.getRunTime() + clock.left_s)
            highs.run()
            if highs.modelStatusToString(highs.getModelStatus()) != "Optimal":
                return
            x = np.array(highs.getSolution().col_value)
            bound = highs.getObjectiveValue() * objective.scale / SOLVER_SCALE
            rows = separation.broken(x)
        yield Proposal(bound=bound, has_more=True)
        if not rows:
            break
        Rows(sparse.csr_array(np.array(rows)), np.tile([[-np.inf], [0]], len(rows))).add_to(highs)
    for seed in range(thresholds.ROUTE_STARTS):
        is_used = x > np.random.default_rng(seed).uniform(0.2, 0.6)
        search.improve(Candidate(pool.plan(is_used)))
        yield Proposal(has_more=True)


def _program(pool: Pool, objective: Objective) -> Program:
    """A path is in use only with its parent, each block is fed at most once, and the budgets hold."""
    count, parent = len(pool.block), pool.paths.parent
    paths, children = sparse.eye_array(count, format="csr"), np.flatnonzero(parent >= 0)
    rows = Rows(paths[children] - paths[parent[children]], np.tile([[-np.inf], [0]], len(children)))
    blocks = sparse.csr_array(
        (np.ones(count), (pool.block, np.arange(count))), (len(objective.on), count)
    )
    rows += Rows(blocks, np.array([objective.on, ~objective.off], dtype=float))
    for budget in objective.budgets:
        factor, limit = SOLVER_SCALE / budget.scale, -budget.excess(objective.on & False)
        rows += Rows(
            sparse.csr_array(budget.weights[None, pool.block] * factor),
            np.array([[-np.inf], [limit * factor]]),
        )
    cost = objective.cost[pool.block] * SOLVER_SCALE / objective.scale
    none = np.zeros(count, dtype=bool)
    return Program(cost, 0, rows, np.tile([[0.0], [1.0]], count), none, none)


class _Separation:
    def __init__(self, pool: Pool) -> None:
        shapes, paths = self._shapes, self._paths = pool.shapes, pool.paths
        self._block, self._load = pool.block, shapes.load[paths.shape]
        self._way_in = np.append(shapes.exits.place, 0)[paths.exit]  # a place in the parent's shape

    def broken(self, x: Array) -> list[Array]:
        """The rows, each <= 0, that x breaks the most."""
        parent, used = self._paths.parent, np.flatnonzero(x > _IN_USE)
        tips = np.setdiff1d(used, parent[used[x[used] > x[parent[used]] - _IN_USE]])
        twice = np.flatnonzero(np.bincount(self._block[used]) > 1)
        kinds = (
            (self._voltage(tip, x) for tip in tips.tolist()),
            (self._once(block, x) for block in twice.tolist()),
        )
        found = [
            sorted((row for row in rows if row @ x > _BROKEN), key=lambda row: -row @ x)
            for rows in kinds
        ]
        return [row for rows in found for row in rows[: thresholds.ROUTE_CUTS]]

    def _once(self, block: int, x: Array) -> Array:
        weights = 1.0 * (self._block == block)
        return self._from(int((up_sums(weights * x, self._paths.end) - x).argmax()), weights, 1)

    def _voltage(self, tip: int, x: Array) -> Array:
        """At the lowest node of the tip's block. Its margin allows for the blocks on the way."""
        paths, shapes, route = self._paths, self._shapes, [tip]
        while paths.parent[route[-1]] >= 0:
            route.append(paths.parent[route[-1]])
        places = np.append(shapes.lowest[paths.shape[tip]], self._way_in[route[:-1]])
        forks = np.setdiff1d(np.flatnonzero(np.isin(paths.parent, route)), route)
        above = paths.parent[forks]
        pairs = np.sort(
            [self._way_in[forks], places[np.searchsorted(-np.array(route), -above)]], axis=0
        )
        shared = paths.impedance[above] + shapes.shared_impedance(*pairs) / paths.gain[above]
        steps = np.zeros(len(x) + 1, dtype=complex)
        np.add.at(steps, np.append(forks, paths.end[forks]), np.append(shared, -shared))
        drop, margin = along(steps.cumsum()[:-1], self._load), paths.margin[tip] + SLACK
        rises = np.zeros(self._block.max() + 1)  # the most that blocks which give power can add
        np.maximum.at(rises, self._block, -drop)
        # The limit is that of the last block on the way that is fed.
        low = shapes.low[places] / paths.gain[route]
        low[0] = (
            shapes.needed_w[paths.shape[tip]] / paths.gain[tip]
            - shapes.drop[places[0]] / paths.gain[tip]
        )
        drop[route] = (
            along(paths.impedance[route], self._load[route])
            + shapes.drop[places] / paths.gain[route]
        )
        drop[route[:-1]] -= np.diff(low)
        margins = margin + np.cumsum(drop[route]) + rises.sum()
        best = int((up_sums(drop * x, paths.end)[route] - margins * x[route]).argmax())
        return self._from(route[best], drop, margins[best]) / max(margins[-1], _BROKEN)

    def _from(self, first: int, weights: Array, most: float) -> Array:
        row = np.zeros(len(weights))
        row[first : self._paths.end[first]] = weights[first : self._paths.end[first]]
        row[first] -= most
        return row
