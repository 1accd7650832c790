"""What is left to do, as switching tasks in the order of their urgency.

An area is a set of blocks whose switches are closed both now and at the end, so it moves as one. An
area that is live at the end has one entry: the switch or root that will feed it. Its task opens all
that joins it to other areas, and then closes the entry. That makes no loop, and energizes nothing
that is dead at the end. An area that is dead at the end needs only the opening that cuts it off.

Some task always strands nobody: that of an area at the tip of a feeder, or of a dead area on the
way to its entry.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pp_shutoff.network import Goal, Scenario, State, Step
from pp_shutoff.network.graphs import components, loop_closers
from pp_shutoff.network.state import UNCHANGED
from pp_shutoff.support import Array

_TRIED_AGAIN = 5  # of the devices that were passed over, after each task in their island


class Task(NamedTuple):
    cut: list[Step]  # these take the area off its old feed
    isolate: list[Step]  # these part it from what lies beyond it
    feed: list[Step]
    area: list[int]
    strands: bool = False  # it leaves customers off who have to wait for another task
    device: int = -1  # the one whose turn it was

    @property
    def steps(self) -> list[Step]:
        return self.cut + self.isolate + self.feed


class Agenda:
    """A device is a switch or, numbered after the switches, the root role of a unit."""

    def __init__(self, start: State, end: State, scenario: Scenario, goal: Goal) -> None:
        network = self._network = end.network
        self.end, self.scenario = end, scenario
        self._switch_count = len(end.closed)
        self.stays = start.live & end.live & network.block_has_load
        self._wanted = np.append(end.closed, end.root)
        self._sides = np.vstack([network.switch_blocks, np.column_stack([network.unit_block] * 2)])
        self._entry = end.fed_by.copy()  # by block, as a device
        roots = np.flatnonzero(end.root)
        self._entry[network.unit_block[roots]] = self._switch_count + roots
        self._is_entry = self._marked(self._entry)
        self._by_urgency = self._ranked(start, goal)

    def waiting(self, state: State) -> Array:
        """The blocks whose customers are on at both ends of the order, but off now."""
        return self.stays & ~state.live

    def pickups(self, state: State, blocks: Array) -> Iterator[Task]:
        """The tasks that lead to feeding the dead blocks marked in `blocks`."""
        devices, dark = self._pending(state), state.joined_to(np.flatnonzero(blocks))
        return self._tasks(state, devices[self._marked(self._entry[dark])[devices]])

    def tasks(self, state: State, passed: Sequence[int] = ()) -> Iterator[Task]:
        """Every task that can begin now, but for those of the `passed` devices."""
        return (self._settings if self.is_switched(state) else self._switching)(state, passed)

    def _switching(self, state: State, passed: Sequence[int]) -> Iterator[Task]:
        """Levers that turn nothing on or off come last."""
        devices = self._pending(state)
        dead = ~state.live[self._sides[devices]].any(axis=1)
        idle = dead & ~self._is_entry[devices]
        if not idle.all():
            yield from self._tasks(state, devices[~idle & ~self._marked(passed)[devices]])
        elif levers := sorted(state.opened ^ self.end.opened):
            moves = [Step("close" if lever in state.opened else "open", lever) for lever in levers]
            yield Task([], [], sorted(moves, key=lambda step: step.action != "open"), [])

    def _settings(self, state: State, passed: Sequence[int]) -> Iterator[Task]:
        """A task for each unit that is not as it will be at the end."""
        devices = self._due(state)
        for device in devices[~self._marked(passed)[devices]].tolist():
            yield Task([], [], [self.final(device - self._switch_count)], [], device=device)

    def passed_over(self, state: State, task: Task, passed: Sequence[int]) -> list[int]:
        """The devices whose turn came before that of `task`, less the first few that it may help."""
        devices = self._due(state)
        earlier = devices[self._marked(passed)[devices] | (np.cumsum(devices == task.device) == 0)]
        near = state.joined_to(np.concatenate([step.blocks(self._network) for step in task.steps]))
        helped = np.flatnonzero(near[self._sides[earlier]].any(axis=1))
        return np.delete(earlier, helped[:_TRIED_AGAIN]).tolist()

    def due_blocks(self, state: State) -> Array:
        """Marks the blocks with a switch that is still to move, or a unit that is still to be set."""
        unsettled = self.differs(state) & (self.end.on | self.end.unit_live)
        units = self._switch_count + np.flatnonzero(unsettled)
        due = np.zeros(len(state.part), dtype=bool)
        due[self._sides[np.append(self._pending(state), units)]] = True
        return due

    def is_switched(self, state: State) -> bool:
        return state.opened == self.end.opened and bool((state.root == self.end.root).all())

    def is_done(self, state: State) -> bool:
        return self.is_switched(state) and not self.differs(state).any()

    def differs(self, state: State) -> Array:
        end, regulates = self.end, self._network.units.regulates
        matters = np.array([~end.root, ~end.root & ~regulates, end.root | regulates])
        moved = (matters & (np.abs(state.values - end.values) > UNCHANGED)).any(axis=0)
        return (state.on != end.on) | end.on & moved

    def final(self, unit: int, action: str = "set") -> Step:
        if not self.end.on[unit]:
            return Step("stop", unit=unit)
        return Step(action, unit=unit, values=tuple(self.end.values[:, unit].tolist()))

    def extensions(self, state: State, dark: Array) -> Iterator[Task]:
        """The tasks that join more dead areas to the dead blocks marked in `dark`."""
        devices = self._pending(state)
        for switch in devices[
            (devices < self._switch_count) & dark[self._sides[devices]].any(axis=1)
        ]:
            child, parent = self._child_and_parent(switch)
            if child >= 0 and dark[parent] and not dark[child]:
                area = self._area(state, switch, child)
                if not state.live[area].any() and not self._has_root(self.end, area):
                    yield Task([], self._bounding(state, area), self._moves(state, switch), area)

    def openings(self, state: State, blocks: Array) -> Iterator[list[Step]]:
        """The openings and stops of roots that are still to come, beside the marked blocks."""
        devices = self._pending(state)
        for device in devices[~self._wanted[devices] & blocks[self._sides[devices]].any(axis=1)]:
            yield self._moves(state, device)

    def _marked(self, devices: Sequence[int] | Array) -> Array:
        """By device. The last place takes the -1 that stands for none."""
        marked = np.zeros(len(self._wanted) + 1, dtype=bool)
        marked[np.asarray(devices, dtype=np.int64)] = True
        return marked

    def _pending(self, state: State) -> Array:
        differs = np.append(state.closed, state.root) != self._wanted
        return self._by_urgency[differs[self._by_urgency]]

    def _due(self, state: State) -> Array:
        """Set points have their turn when nothing is left to switch."""
        if self.is_switched(state):
            return self._switch_count + np.flatnonzero(self.differs(state))
        return self._pending(state)

    def _tasks(self, state: State, devices: Array) -> Iterator[Task]:
        seen: set[tuple[Step, ...]] = set()
        for device in devices.tolist():
            task = (self._feeding if self._wanted[device] else self._cutting)(state, device)
            if task and tuple(task.steps) not in seen:
                seen.add(tuple(task.steps))
                yield task._replace(device=device)

    def _cutting(self, state: State, device: int) -> Task | None:
        """None if it would cut off an area that is live at the end: that is the area's own task."""
        steps = self._moves(state, device)
        dropped = state.live & ~state.after(*steps).live
        return None if self.end.live[dropped].any() else Task(steps, [], [], [])

    def _feeding(self, state: State, device: int) -> Task | None:
        """The task of this entry or, while its feed is dead, of the next entry toward the root."""
        child, parent = self._child_and_parent(device)
        if child >= 0 and parent >= 0 and parent not in self._network.switch_sides[device]:
            return self._feeding(state, self._entry[parent])  # the other end of a switchable line
        area = self._area(state, device, child) if child >= 0 else []
        if not area or parent in area or self._has_root(state, area, lasting=True):
            return self._meshing(state, device)
        bounding = self._bounding(state, area)
        apart = state.after(*bounding)
        if parent >= 0 and not apart.live[parent]:
            while (above := self._entry[parent]) < self._switch_count and state.closed[above]:
                parent = self._network.around[parent][above]
            return self._feeding(state, above)
        strands = self.stays & state.live & ~apart.live
        strands[area] = False

        def feeds(step: Step) -> bool:
            return step.action == "stop" or bool(apart.live[step.blocks(self._network)].any())

        cut, isolate = ([s for s in bounding if feeds(s) == which] for which in (True, False))
        return Task(cut, isolate, self._moves(state, device), area, bool(strands.any()))

    def _meshing(self, state: State, device: int) -> Task | None:
        """A loop or second source that the end state has, once nothing else could feed it."""
        network, kept = self._network, state.closed & self.end.closed
        area = components(network.block_count, network.switch_blocks[kept])
        is_switch = device < self._switch_count
        sides = area[network.switch_sides[device] if is_switch else self._sides[device]]
        rooted = np.isin(sides, area[network.unit_block[state.root & self.end.root]])
        is_live = self.end.live[self._sides[device]].all()
        if is_live and (rooted.all() or (is_switch and sides[0] == sides[1])):
            return Task([], [], self._moves(state, device), [])
        return None

    def _child_and_parent(self, device: int) -> tuple[int, int]:
        """The block that a device feeds at the end, and the block that it feeds from, or -1."""
        for child, parent in (self._sides[device].tolist(), self._sides[device, ::-1].tolist()):
            if self._entry[child] == device:
                return child, parent if device < self._switch_count else -1
        return -1, -1

    def _area(self, state: State, entry: int, child: int) -> list[int]:
        """A switchable line closes at both ends, so its far side belongs to the area."""
        network, starts = self._network, [child]
        if entry < self._switch_count and (other_end := network.switches.other_end[entry]) >= 0:
            starts += network.switch_blocks[other_end].tolist()
        return network.region(starts, state.closed & self.end.closed).tolist()

    def _has_root(self, state: State, area: list[int], lasting: bool = False) -> bool:
        roots = state.root & self.end.root if lasting else state.root
        return not set(self._network.unit_block[roots].tolist()).isdisjoint(area)

    def _bounding(self, state: State, area: list[int]) -> list[Step]:
        """Stops the area's roots and opens the switches around it, breakers before disconnectors."""
        inside = np.zeros(len(state.part), dtype=bool)
        inside[area] = True
        steps = dict.fromkeys(step for moves in self.openings(state, inside) for step in moves)
        return sorted(
            steps, key=lambda step: (step.lever in self._network.disconnectors, step.unit < 0)
        )

    def _moves(self, state: State, device: int) -> list[Step]:
        """Of switches in series, a breaker is the first to open and the last to close."""
        network, unit = self._network, int(device) - self._switch_count
        if unit >= 0:
            return [self.final(unit, "start") if self._wanted[device] else Step("stop", unit=unit)]
        levers = sorted(network.switches.levers[device], key=network.disconnectors.__contains__)
        if self._wanted[device]:
            return [Step("close", lever) for lever in levers[::-1] if lever in state.opened]
        return [Step("open", lever) for lever in levers if lever in self.end.opened]

    def _ranked(self, start: State, goal: Goal) -> Array:
        """Loops open first. Then come the areas below the riskiest line, from the tips inward.

        Areas that are dead at the start follow, from their future roots outward.
        """
        network, end, tree = self._network, self.end, start.tree
        kept = start.closed & end.closed
        area, riskiest = (
            components(network.block_count, network.switch_blocks[kept]),
            np.zeros(len(end.part)),
        )
        goes_off = (start.live & ~end.live)[network.branch_block]
        np.maximum.at(riskiest, area[network.branch_block], goal.risk * goes_off)
        above = riskiest[area[tree.node]].tolist()
        for place, parent in enumerate(tree.parent.tolist()):
            if parent >= 0:
                above[place] = max(above[place], above[parent])
        risk, depth, rank = np.zeros((3, network.block_count))
        rank[end.tree.node] = len(tree.node) + 1 + np.arange(len(end.tree.node))
        risk[tree.node], rank[tree.node], depth[tree.node] = above, tree.end, range(len(tree.node))
        devices, (first, second) = np.arange(len(self._wanted)), self._sides.T
        below = np.where(
            self._wanted, self._entry[second] == devices, start.fed_by[second] == devices
        )
        block = np.where(below, second, first)
        urgency = risk[block]
        urgency[self._loop_switches(start, area, risk)] = np.inf
        return np.lexsort((-depth[block], rank[block], -urgency))

    def _loop_switches(self, start: State, area: Array, risk: Array) -> list[int]:
        """Switches that open in any case, and whose opening leaves no loop and no tied sources."""
        network, source = self._network, np.arange(len(area))
        source[area[network.unit_block[start.root]]] = -1
        switches = np.flatnonzero(start.topology.closed & ~self.end.closed)
        switches = switches[
            np.argsort(risk[network.switch_blocks[switches]].max(axis=1), kind="stable")
        ]
        ends = source[area[network.switch_blocks[switches]]].tolist()
        return loop_closers(dict(zip(switches.tolist(), ends, strict=True)))
