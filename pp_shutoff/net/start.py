"""The state that the steps start from, and what is wrong or in doubt about it."""

from dataclasses import replace
from itertools import compress

import numpy as np

from pp_shutoff.net.record.origin import Origin
from pp_shutoff.net.tables import labels
from pp_shutoff.network import Goal, Scenario, State
from pp_shutoff.support import Array
from pp_shutoff.support.warning import Rank, RankedWarning


def start_state(origin: Origin, scenario: Scenario) -> State:
    """A grid-forming unit that a sheet reports as running, with no other source, leads its island."""
    if origin.standing is None:
        return scenario.normal
    state, units = origin.standing.state(scenario), scenario.network.units
    stated = np.isin(units.labels, list(origin.is_stated("in_service")))
    for unit in np.flatnonzero(stated & state.on & units.forms_grid & ~units.is_stuck):
        if not state.unit_live[unit]:
            state = replace(state, root=state.root | (np.arange(len(stated)) == unit))
    return state


def still_live(origin: Origin, goal: Goal, start: State) -> list[str]:
    """The labels of lines that are live at the start, though must_off or dead in the last plan.

    A unit that could hold a line up counts as its source.
    """
    network, branches, units = start.network, start.network.branches, start.network.units
    if origin.standing is None:
        return []
    sources = start.root | start.on & units.holds_up & (units.table != "ext_grid")
    held = [
        *network.unit_block[sources],
        *(own.block for own in network.fixed_sources if start.runs(own)),
    ]
    live = start.joined_to(held)[network.branch_block]
    wrong = goal.must_off | np.isin(branches.index, origin.called_dead)
    return labels("line", branches.index[(branches.table == "line") & live & wrong])


def needing_steps(origin: Origin, start: State, end: State) -> State:
    """The start with each unit that is in doubt taken to be otherwise than at the end.

    So it gets its step, which does no harm if it was needless.
    """
    may_run, may_lead = _in_doubt(origin, start)
    root = start.root & ~(may_lead & end.root)
    return replace(start, root=root, on=np.where(may_run, ~end.on, start.on))


def start_warnings(origin: Origin, start: State) -> list[RankedWarning]:
    texts = (
        "was to stop with an area that is still live. It may run or not",
        "was to lead an island, but is joined to another source. It may have been started or not",
    )
    return [
        RankedWarning(Rank.ACT, f"{label} {text}, so it has its steps either way.", (label,))
        for text, marked in zip(texts, _in_doubt(origin, start), strict=True)
        for label in compress(start.network.units.labels, marked)
    ]


def _in_doubt(origin: Origin, start: State) -> tuple[Array, Array]:
    """Units that stand as the last plan left them, where the switches say that it is not done."""
    network, units = start.network, start.network.units
    was_dead = np.isin(units.node, network.bus_node[network.buses.isin(origin.dead_buses)])
    unsaid = ~np.isin(units.labels, list(origin.is_stated("in_service")))
    is_live, island = start.unit_live & (units.table != "ext_grid"), start.part[network.unit_block]
    sources = np.bincount(island[start.root], minlength=network.block_count)[island]
    return was_dead & unsaid & is_live & ~start.on, start.root & units.is_local & (sources > 1)
