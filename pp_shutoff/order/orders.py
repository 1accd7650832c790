"""The orders between the states of one scenario, and which of their steps must come before which."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_shutoff.network import Goal, Scenario, State, Step, Violation
from pp_shutoff.network.scenario import Solved
from pp_shutoff.order.check import StepCheck, Taken
from pp_shutoff.order.choice import find_order, read_backward
from pp_shutoff.support import Array
from pp_shutoff.support.clock import Clock

ONCE_LIVE = "from when its bus is live"


@dataclass(frozen=True, eq=False)
class Order:
    """Steps count from 1."""

    start: State
    taken: list[Taken]
    at_start: list[Violation] | None  # None where that is unchecked
    islands_interact: bool

    @property
    def steps(self) -> list[Step]:
        return [own.step for own in self.taken]

    @cached_property
    def span(self) -> Array:
        """[first or last, block]: the step that drops or picks up each block; 0 for none."""
        first, last = span = np.zeros((2, len(self.start.part)), dtype=np.int64)
        for number, own in enumerate(self.taken, 1):
            first[own.changed[first[own.changed] == 0]], last[own.changed] = number, number
        return span

    @cached_property
    def after(self) -> list[list[int]]:
        """For each step, the steps that it waits for: the latest in each part that it joins or parts.

        Steps in parts that no closed switch joins do not affect each other. So any order that keeps to
        these takes each part through the same states as this one, and holds just as well.
        """
        state, network, found = self.start, self.start.network, list[list[int]]()
        latest = np.zeros(network.block_count, dtype=np.int64)
        sources = {source[:2]: [source.block] for source in network.fixed_sources}
        for number, step in enumerate(self.steps, 1):
            blocks = sources.get(step.lever or ("", 0)) or step.blocks(network)
            touched = state.joined_to(blocks) | self.islands_interact
            earlier = set(latest[touched].tolist()) - {0}
            # What one of those waits for itself need not be named again.
            found.append(sorted(earlier.difference(*(found[n - 1] for n in earlier))))
            state, latest[touched] = state.after(step), number
        return found


class Orders:
    """It remembers the power flows of all its orders."""

    def __init__(self, scenario: Scenario, goal: Goal, clock: Clock, solved: Solved | None) -> None:
        """`solved` is a state with its flow by the judge. Without one, the steps stay unchecked."""
        judge, flow = scenario.judge, None
        if solved:
            flow = judge.quicker(scenario, [solved, *scenario.solved]) or judge.flow(scenario)
        self._judge, self._goal, self._is_checked = judge, goal, bool(solved)
        self._check = StepCheck(scenario, flow, clock)
        self._plain: dict[tuple[Hashable, Hashable], list[Taken]] = {}  # by start and end

    def between(self, start: State, end: State) -> Order:
        if there := self._plain.get((end.key(), start.key())):
            taken = read_backward(self._check, end, there)
        else:
            taken = find_order(self._check, start, end, self._goal)
        if _is_plain(taken):
            self._plain[start.key(), end.key()] = taken
        at_start = self._check.at(start).violations if taken or not self._is_checked else []
        order = Order(start, taken, at_start, self._judge.islands_interact)
        return _with_fixed_sources(order, end, self._judge.restarts_sources)


def _is_plain(taken: Sequence[Taken]) -> bool:
    """It breaks no known limit, and moves no switch twice. Read backward, it is a good way back."""
    levers = [t.step.lever for t in taken if t.step.lever]
    return len(set(levers)) == len(levers) and not any(t.violations for t in taken)


def _with_fixed_sources(order: Order, end: State, restarts: bool) -> Order:
    """Each stops once it is cut off, and is set just before its bus is live. Neither changes a flow."""
    start, taken, (first, last) = order.start, order.taken, order.span
    after = defaultdict[int, list[Step]](list)  # by the number of the step that they follow
    for source in start.network.fixed_sources:
        device, block, is_on = source[:2], source.block, start.runs(source)
        if is_on and not start.live[block]:
            after[0].append(Step("stop", device))
            is_on = False
        if not end.live[block] and start.live[block]:
            after[last[block]].append(Step("stop", device))
        elif end.live[block] and not is_on:
            note = ONCE_LIVE * (not start.live[block])
            after[(first[block] - 1) * bool(note)].append(Step("set", device, note=note))
        elif restarts and end.live[block] and start.live[block]:
            changes = [number for number, own in enumerate(taken, 1) if block in own.changed]
            for off, on in zip(changes[::2], changes[1::2], strict=True):
                after[off].append(Step("stop", device))
                after[on - 1].append(Step("set", device, note=ONCE_LIVE))
    found, nothing = list[Taken](), np.zeros(0, dtype=np.int64)
    for number, own in enumerate([None, *taken]):
        found += [own] if own else []
        found += [
            Taken(step, own.violations if own else order.at_start, nothing, None)
            for step in after[number]
        ]
    return replace(order, taken=found)
