"""The plans that need no solver. They are checked whatever the clock says."""

from collections.abc import Iterator

import numpy as np

from pp_shutoff.network import Moves, Objective, Topology
from pp_shutoff.search.loop import Proposal
from pp_shutoff.search.trees import prune, without_blocks
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.search.workspace import PeriodSearch


def start_plans(search: PeriodSearch) -> Iterator[Proposal[Candidate]]:
    for plan in obvious_plans(search):
        yield Proposal(Candidate(plan), has_more=True)


def obvious_plans(search: PeriodSearch) -> Iterator[Topology]:
    """The state at the start and each of the search's starts, pruned and as they are; and a blackout.

    What must be off is cut out first, since a mesh may feed around it.
    """
    network, objective = search.network, search.objective
    with search.clock.task("start plan"):
        states = [
            without_blocks(network, s, objective.off)
            for s in (objective.moves.start.topology, *search.starts)
        ]
        pruned = [prune(network, objective, forest) for forest in states]
    # The best comes first, so that the others need no check if it passes.
    yield from sorted(pruned, key=lambda plan: objective.value(plan))
    for state in states:
        if search.could_be_best(state):
            yield unchanged(objective.moves, state)
    yield Topology.blackout(network)


def unchanged(moves: Moves, state: Topology) -> Topology:
    """The state, with a switch opened in each loop that may not stay."""
    nowhere = np.zeros_like(state.live)
    return prune(moves.network, Objective(moves, -np.ones(len(nowhere)), nowhere, nowhere), state)
