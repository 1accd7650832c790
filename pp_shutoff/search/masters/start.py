"""The plans that need no solver. They are checked whatever the clock says."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.objective import Objective
from pp_shutoff.search.check import Candidate
from pp_shutoff.search.loop import Proposal
from pp_shutoff.search.trees import prune
from pp_shutoff.search.workspace import PeriodSearch


def start_plans(search: PeriodSearch) -> Iterator[Proposal[Candidate]]:
    for plan in obvious_plans(search):
        yield Proposal(Candidate(plan), has_more=True)


def obvious_plans(search: PeriodSearch) -> Iterator[Topology]:
    """The given state and each of the search's starts, pruned and as they are; and a blackout."""
    grid, objective, given = search.grid, search.objective, Topology.given(search.grid)
    with search.clock.task("start plan"):
        pruned = [prune(grid, objective, forest) for forest in (given, *search.starts)]
    # The best comes first, so that the others need no check if it passes.
    yield from sorted(pruned, key=lambda plan: objective.value(grid, plan))
    for state in (given, *search.starts):
        if search.could_be_best(state):
            yield unchanged(grid, state)
    yield Topology.blackout(grid)


def unchanged(grid: Grid, state: Topology) -> Topology:
    """The state, with a switch opened in each loop that it has."""
    nowhere = np.zeros(grid.block_count, dtype=bool)
    return prune(grid, Objective(-np.ones(grid.block_count), nowhere, nowhere), state)
