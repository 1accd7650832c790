"""The reduced MIP: the exact model, with each block's inside solved beforehand and lazy limits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo

from pp_shutoff import thresholds
from pp_shutoff.model.algebra import Block, dot
from pp_shutoff.search.loop import Feedback, Proposal
from pp_shutoff.search.masters.mip import no_bound, period_job, propose, read_plan, within_budgets
from pp_shutoff.search.solvers import Job
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.search.workspace import PeriodSearch


def reduced_model(search: PeriodSearch) -> Iterator[Proposal[Candidate]]:
    while True:
        model = _build(search)
        read = partial(read_plan, search, model)
        yield within_budgets(search, propose(search, period_job(search, model), read, Feedback.ALL))


def near_the_given(search: PeriodSearch) -> Iterator[Proposal[Candidate]]:
    """A heuristic: the reduced MIP with no new root, and with a small price on each closed tie.

    Roots make the exact model slow, and of its many equal plans it may pick one of long routes. All
    the ties together cost what the gap allows:  price = gap * |bound| / number of ties.
    """
    grid, best = search.grid, search.best
    new_roots, ties = grid.units.forms_grid & ~grid.units.is_root, ~grid.switches.closed
    if grid.block_count < thresholds.NEAR_FROM_BLOCKS or not new_roots.any() or not best.plan:
        return
    gap = max(best.wanted_gap, thresholds.NEAR_LEAST_GAP)
    prices = ties * (gap * abs(best.master_bound) / max(ties.sum(), 1))
    for _ in range(thresholds.NEAR_ROUNDS):
        model = _build(search)
        for unit in np.flatnonzero(new_roots).tolist():
            model.root[unit].setub(0)
        cost = model.cost + dot(prices, model.closed.values())
        to_beat = best.value + prices[best.plan.topology.closed].sum()
        job = Job(model, cost, best.scale, gap / 10, (), "switches", to_beat)
        with search.clock.share(thresholds.NEAR_TIME):
            found = propose(search, job, partial(read_plan, search, model), Feedback.LAZY, no_bound)
        yield replace(found, timed_out=False)


def _build(search: PeriodSearch) -> Block:
    search.clock.require(thresholds.BUILD_SECONDS_A_BLOCK * search.grid.block_count)
    with search.clock.task("build"):
        model = pyo.ConcreteModel()
        search.workspace.add_period(model, search.cuts)
    return model
