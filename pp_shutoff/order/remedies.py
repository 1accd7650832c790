"""Steps that can go before a step that breaks a limit, so that it holds."""

from collections.abc import Iterator
from enum import IntEnum
from itertools import islice

import numpy as np

from pp_shutoff.network import State, Step
from pp_shutoff.network.rooted_lists import spanning
from pp_shutoff.order.tasks import Agenda
from pp_shutoff.support import Array

_FOR_LIMITS = "so that the steps after it keep the limits"
_MOST_SECTIONS, _MOST_OPENINGS = 6, 24  # tried for one step; each costs a power flow


class Reach(IntEnum):
    """How far a remedy may go. Each level includes those before it."""

    NONE = 0
    UNITS = 1  # set or stop units
    FREE = 2  # do switching that is due anyway, and that makes nobody wait
    SECTIONS = 3  # pick a dead area up in sections
    PRESET = 4  # let a grid-forming unit come on together with its bus
    WAIT = 5  # let customers wait for another task
    INTERRUPT = 6  # drop customers who need not move: behind a switch, or a whole local island


def remedies(
    agenda: Agenda, state: State, step: Step, islands: Array, reach: Reach
) -> Iterator[list[Step]]:
    """The mildest first. `islands` marks the blocks of the islands that the step would break."""
    dark = islands & ~state.live
    openings = []
    if reach >= Reach.UNITS:
        yield from ([found] for found in _final_settings(agenda, state, step, islands, reach))
    if reach >= Reach.FREE:
        for steps in agenda.openings(state, islands & state.live):
            if (agenda.waiting(state.after(*steps)) & state.live).any():
                openings.append(steps)
            else:
                yield steps
    if reach >= Reach.UNITS:
        yield from ([found] for found in _curtailments(state, step, islands))
    if reach >= Reach.FREE:
        yield from (task.steps for task in agenda.extensions(state, dark))
    if reach >= Reach.SECTIONS:
        yield from _sections(agenda, state, step, dark)
    if reach >= Reach.PRESET and dark.any():
        yield _completion(agenda, state, step, dark)
    if reach >= Reach.WAIT:
        yield from openings
    if reach >= Reach.INTERRUPT:
        yield from _interruptions(state, step, islands & state.live)
        units = state.network.units
        local = state.root & (units.table != "ext_grid") & ~units.is_stuck
        local &= islands[state.network.unit_block]
        for unit in np.flatnonzero(local).tolist():
            yield [Step("stop", unit=unit, note=_FOR_LIMITS)]


def _completion(agenda: Agenda, state: State, step: Step, dark: Array) -> list[Step]:
    """All that is due in a dead area, for units and loads that balance only together."""
    steps = list[Step]()
    while task := next(agenda.extensions(state, dark), None):
        steps += task.steps
        state = state.after(*task.steps)
        dark = state.joined_to(np.flatnonzero(dark))
    return steps + list(_final_settings(agenda, state, step, dark, Reach.PRESET))


def _final_settings(
    agenda: Agenda, state: State, step: Step, islands: Array, reach: Reach
) -> Iterator[Step]:
    """Set points and stops that are due anyway, the largest change first."""
    network, end = state.network, agenda.end
    due = islands[network.unit_block] & agenda.differs(state) & (state.root == end.root)
    due &= end.on | end.unit_live
    if reach < Reach.PRESET:
        due &= state.unit_live | ~network.units.forms_grid
    change = np.abs(end.values[:2] * end.on - state.values[:2] * state.on).sum(axis=0)
    for unit in _largest_first(due, change):
        if unit != step.unit:
            yield agenda.final(unit)


def _curtailments(state: State, step: Step, islands: Array) -> Iterator[Step]:
    """A generator stops, since it would otherwise go on holding its voltage."""
    network = state.network
    units, output = network.units, np.abs(state.values[:2]).sum(axis=0)
    free = islands[network.unit_block] & state.on & ~state.root & units.may_stop
    for unit in _largest_first(free & (units.regulates | (output > 0)), output):
        if unit != step.unit:
            yield Step("stop", unit=unit, note=_FOR_LIMITS)


def _sections(agenda: Agenda, state: State, step: Step, dark: Array) -> Iterator[list[Step]]:
    """Openings beside and beyond the way to the nearest unit or switch that is still to move.

    Only those can make the rest of the area hold later. The heaviest branch is left off first.
    """
    network = state.network
    entries = np.unique(step.blocks(network))
    entries, due = entries[dark[entries]], agenda.due_blocks(state.after(step))
    near = network.region(entries, state.closed)
    if not len(goals := near[due[near]]):
        return
    tree = spanning(
        network.block_count, network.switch_blocks, np.flatnonzero(state.closed), entries
    )
    places, at_goal = np.arange(len(tree.node)), tree.node.tolist().index(goals[0])
    running = np.append(0, np.cumsum(agenda.scenario.block_mva[tree.node]))
    aside = ((places > at_goal) | (tree.end <= at_goal)) & (tree.edge >= 0)
    left = _MOST_SECTIONS
    for place in _largest_first(aside, running[tree.end] - running[places]):
        if left and aside[place] and (breakers := network.breakers(tree.edge[place])):
            aside[place : tree.end[place]], left = False, left - 1
            yield [Step("open", breakers[0], note="so that the area is picked up in sections")]


def _interruptions(state: State, step: Step, blocks: Array) -> Iterator[list[Step]]:
    """Openings of the breakers among the marked blocks, from the step outward."""
    network = state.network
    near = network.region(step.blocks(network), state.closed).tolist()
    switches = (
        g for block in near if blocks[block] for g in network.around[block] if state.closed[g]
    )
    levers = dict.fromkeys(
        network.breakers(switch)[0] for switch in switches if network.breakers(switch)
    )
    for lever in islice((lever for lever in levers if lever != step.lever), _MOST_OPENINGS):
        yield [Step("open", lever, note=_FOR_LIMITS)]


def _largest_first(marked: Array, size: Array) -> list[int]:
    units = np.flatnonzero(marked)
    return units[np.argsort(-size[units], kind="stable")].tolist()
