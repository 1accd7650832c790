"""The best of a few orders. The greedy search can run into a dead end, so it gets several tries.

An order read backward passes through the same states, so it holds just as well. A search from the
end to the start therefore gives a second order, and meets other dead ends.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from pp_shutoff.errors import ShutoffError
from pp_shutoff.network import Goal, Lever, State, Step
from pp_shutoff.order.check import StepCheck, Taken, excess
from pp_shutoff.order.interlocks import BRIEF_LOOP
from pp_shutoff.order.remedies import Reach
from pp_shutoff.order.sequence import Sequencer

# A later try interrupts more or is less urgent, so it must break the limits clearly less.
_CLEARLY_LESS, _NOTICEABLE = 0.8, 0.05


def find_order(check: StepCheck, start: State, end: State, goal: Goal) -> list[Taken]:
    """The first order that holds, or else the one that breaks its limits least."""
    best, least = None, float("inf")
    at_ends = check.at(start).violations, check.at(end).violations
    for taken in _tries(check, start, end, goal):
        broken = excess((t.violations for t in taken), *at_ends)
        if best is None or not broken or broken < least:
            best, least = taken, _CLEARLY_LESS * broken - _NOTICEABLE
        if not broken or check.is_overdue:
            break
    if best is None:
        raise ShutoffError("No order of steps was found that leads to the plan. Please report it.")
    return best


def _tries(check: StepCheck, start: State, end: State, goal: Goal) -> Iterator[list[Taken]]:
    for force, most in product((False, True), (Reach.PRESET, Reach.INTERRUPT)):
        if (ahead := Sequencer(check, start, end, goal, most).steps(force)) is not None:
            yield _without_detours(start, ahead)
        if (back := Sequencer(check, end, start, goal, most).steps(force)) is not None:
            yield read_backward(check, end, _without_detours(end, back))


def read_backward(check: StepCheck, start: State, taken: list[Taken]) -> list[Taken]:
    """The order that undoes one from `start`. Its power flows are known already."""
    steps = [t.step for t in taken]
    trail, undone = check.at(start.after(*steps)), list[Taken]()
    for step in _undoing(start, steps):
        trail = check.then(replace(trail, taken=()), step)
        undone += trail.taken
    return undone


def _without_detours(start: State, taken: list[Taken]) -> list[Taken]:
    """Leaves out the steps between two visits to one state."""
    keys = [start.key(), *(t.key for t in taken)]
    last_visit = {key: place for place, key in enumerate(keys)}
    kept, place = [], last_visit[keys[0]]
    while place < len(taken):
        kept.append(taken[place])
        place = last_visit[taken[place].key]
    return kept


def _undoing(state: State, steps: list[Step]) -> list[Step]:
    """The steps that lead back to `state` from where `steps` lead, through the same states."""
    undo, reasons = list[Step](), dict[Lever | int, str]()
    unlooped = -1  # while a brief loop stands, the number of loops without it
    for step in steps:
        after, transfer = state.after(step), step.transfer
        if transfer == BRIEF_LOOP:
            transfer, unlooped = "", state.loops
        elif unlooped >= 0 and after.loops <= unlooped:
            transfer, unlooped = BRIEF_LOOP, -1
        # Of a passing move and the one that takes it back, the first bears the reason.
        note = reasons.pop(step.lever or step.unit, "")
        if step.under_load:
            note = step.note
        else:
            reasons[step.lever or step.unit] = step.note
        first, *then = _inverse(state, step)
        undo += [*then, first._replace(note=note, transfer=transfer)]
        state = after
    return undo[::-1]


def _inverse(before: State, step: Step) -> list[Step]:
    unit = step.unit
    if step.lever:
        return [step._replace(action="close" if step.action == "open" else "open")]
    if not before.on[unit]:
        return [Step("stop", unit=unit)]
    action = "start" if before.root[unit] and step.action == "stop" else "set"
    as_before = Step(action, unit=unit, values=tuple(before.values[:, unit].tolist()))
    return [Step("stop", unit=unit), as_before] if step.action == "start" else [as_before]
