"""Choosing the order: a greedy search over switching tasks, with the power flow as its judge.

The most urgent task is tried step by step. Where a step breaks a limit, remedies go before it.
Where none helps, the next task is tried, and so on in a round through all of them. Only after a
round in which no task holds may the remedies reach further.

A step holds if it breaks no limit further than the state before it or the end state does.
"""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from pp_shutoff.network import Goal, State, Step, Violation
from pp_shutoff.order.check import StepCheck, Taken, Trail, described, severity, worsened
from pp_shutoff.order.foresight import Foresight
from pp_shutoff.order.interlocks import BRIEF_LOOP, loop_obstacle, sparing_disconnector
from pp_shutoff.order.remedies import Reach, remedies
from pp_shutoff.order.tasks import Agenda, Task
from pp_shutoff.support import Array

# Remedies stop after this many power flows, and so many more for each lever or unit to move.
_MOST_FLOWS, _MOST_FLOWS_A_MOVE = 1000, 50
# Shares of a step's severity that may be left: by one remedy, and by all if they are to go again.
_HELPS, _PROMISING = 0.99, 0.7
_COMPARED_TASKS = 12  # where the best task is wanted, and not the first that holds


class Sequencer:
    def __init__(self, check: StepCheck, start: State, end: State, goal: Goal, most: Reach) -> None:
        self._reaches = [reach for reach in Reach if Reach.FREE <= reach <= most]
        self._check, self._start, self._closed_transfer = check, start, goal.closed_transfer
        self._agenda, self._units = Agenda(start, end, check.scenario, goal), start.network.units
        self._at_end = check.at(end).violations
        moves = len(start.opened ^ end.opened) + int(self._agenda.differs(start).sum())
        self._most_flows = check.flows + _MOST_FLOWS + _MOST_FLOWS_A_MOVE * moves
        self._foresight = Foresight(check.scenario) if check.scenario.is_screened else None
        self._stuck_at: list[Violation] = []  # what the remedies for the latest step have left
        self._failed: dict[tuple[int, Reach], tuple[list[Violation], State]] = {}  # by device
        self._visited = {start.key()}
        self._in_vain: set[Hashable] = set()  # a step, a remedy, and the limit that it did not ease
        self._round = Reach.FREE, list[int]()  # its reach, and the devices that it has passed over

    def steps(self, force: bool) -> list[Taken] | None:
        """None at a dead end, unless `force` takes the task that breaks its limits least."""
        trail, taken = self._check.at(self._start), list[Taken]()
        for unit in self._left_running(self._start):
            trail = self._check.then(trail, Step("stop", unit=unit))
        while True:
            taken += trail.taken
            self._visited.add(trail.state.key())
            if (after := self._advance(trail := replace(trail, taken=()))) is None and force:
                after = self._least_bad(trail)
            if after is None:
                return taken if self._agenda.is_done(trail.state) else None
            trail = after

    def _advance(self, trail: Trail) -> Trail | None:
        """The trail after one more task that holds."""
        agenda, state = self._agenda, trail.state
        waiting = agenda.waiting(state)
        if done := self._pick_up(trail, waiting, Reach.PRESET) or self._recover(trail):
            return done
        rounds = [(reach, list[int]()) for reach in self._reaches]
        for reach, passed in [self._round] * (self._round != rounds[0]) + rounds:
            for task in agenda.tasks(state, passed):
                if done := self._first(trail, [task], reach):
                    goes_on = reach < Reach.WAIT
                    self._round = (
                        (reach, agenda.passed_over(state, task, passed)) if goes_on else rounds[0]
                    )
                    return done
        return None

    def _least_bad(self, trail: Trail) -> Trail | None:
        whole = (task for task in self._agenda.tasks(trail.state) if not task.strands)
        return min(
            (self._forced(trail, task) for task in islice(whole, _COMPARED_TASKS)),
            key=lambda forced: max(_sum(t.violations or []) for t in forced.taken),
            default=None,
        )

    def _pick_up(self, trail: Trail, blocks: Array, most: Reach) -> Trail | None:
        for reach in range(Reach.FREE, most + 1) if blocks.any() else ():
            if done := self._first(trail, self._agenda.pickups(trail.state, blocks), Reach(reach)):
                return done
        return None

    def _recover(self, trail: Trail) -> Trail | None:
        """Where the field breaks a limit already, the task that eases it most goes first."""
        if not (broken := worsened(trail.violations, self._at_end)):
            return None
        state, network = trail.state, trail.state.network
        islands = state.joined_to([violation.block for violation in broken])
        near = (
            task
            for task in self._agenda.tasks(state)
            if not task.strands and any(islands[step.blocks(network)].any() for step in task.steps)
        )
        settings = remedies(self._agenda, state, Step("set"), islands, Reach.UNITS)
        due = (Task([], [], steps, []) for steps in settings if steps[0].action == "set")
        tasks = chain(islice(near, _COMPARED_TASKS), islice(due, _COMPARED_TASKS))
        tried = filter(None, (self._first(trail, [task], Reach.FREE) for task in tasks))

        def left(after: Trail) -> float:
            return _sum(worsened(after.violations, self._at_end))

        best = min(tried, key=lambda after: (left(after), len(after.taken)), default=None)
        return best if best and left(best) < _HELPS * left(trail) else None

    def _first(self, trail: Trail, tasks: Iterable[Task], reach: Reach) -> Trail | None:
        """The first task that holds, with everyone whom it interrupts back on."""
        for task in tasks:
            if task.strands and reach < Reach.WAIT:
                continue
            if self._fails_again(trail.state, task, reach):
                continue
            self._stuck_at = []
            done = self._transfer(trail, task, reach)
            if not done and self._stuck_at and self._foresight:
                self._failed[task.device, reach] = self._stuck_at, trail.state.after(*task.steps)
            while done and reach < Reach.WAIT:
                if not (off := self._agenda.waiting(done.state) & trail.state.live).any():
                    break
                done = self._pick_up(done, off, reach)
            if done and done.state.key() not in self._visited:
                return self._sets_first(trail, done)
        return None

    def _fails_again(self, state: State, task: Task, reach: Reach) -> bool:
        """Whether nothing has happened since its last try that would ease what it broke then."""
        if not (self._foresight and (known := self._failed.get((task.device, reach)))):
            return False
        return task.device >= 0 and not self._foresight.helps(*known, state.after(*task.steps))

    def _transfer(self, trail: Trail, task: Task, reach: Reach) -> Trail | None:
        """Closed, if that is wanted and holds; open otherwise."""
        if self._may_close(task):
            done = self._closed(trail, task)
            if isinstance(done, Trail):
                return done
            task = _staying_open(task, done)
        return self._open(trail, task, reach)

    def _may_close(self, task: Task) -> bool:
        return bool(task.cut and (self._closed_transfer & self._agenda.stays)[task.area].any())

    def _closed(self, trail: Trail, task: Task) -> Trail | str:
        """The transfer without an interruption, or the reason why there is none."""
        looped = trail.state.after(*task.isolate, *task.feed)
        if obstacle := loop_obstacle(looped, task.area):
            return obstacle
        feed = [*task.feed[:-1], task.feed[-1]._replace(transfer=BRIEF_LOOP)]
        done = trail
        for step in task.isolate + feed + task.cut:
            before = done
            done = self._follow(done, [step], Reach.UNITS, force=True) or done
            if done.violations is None:
                return "the loop is unchecked"
            if broken := worsened(done.violations, before.violations, self._at_end):
                return f"with the loop closed first, {described(broken)}"
            if (self._agenda.waiting(done.state) & trail.state.live).any():
                return "a breaker has to open first, since a disconnector must not move under load"
        return done if self._holds(trail, done) else "a step before the loop breaks a limit"

    def _open(self, trail: Trail, task: Task, reach: Reach, force: bool = False) -> Trail | None:
        agenda, network = self._agenda, trail.state.network
        if not task.area:
            return self._follow(trail, task.steps, reach, force)
        first = self._curtailments(trail.state, task) if trail.violations is None else []
        done = self._follow(trail, first + task.cut + task.isolate, reach, force)
        # A disconnector toward a dead area closes now, while it needs no breaker opened for it.
        while done and network.disconnectors:
            more = agenda.extensions(done.state, done.state.joined_to(task.area))
            weak = next((t for t in more if t.feed[-1].lever in network.disconnectors), None)
            if weak is None:
                break
            done = self._follow(done, weak.steps, Reach.NONE, force)
        return done and self._follow(done, task.feed, reach, force)

    def _forced(self, trail: Trail, task: Task) -> Trail:
        if self._may_close(task):
            task = _staying_open(task, "the steps break a limit either way")
        done = self._open(trail, task, Reach.NONE, force=True)
        assert done
        return done

    def _follow(
        self, trail: Trail, steps: list[Step], reach: Reach, force: bool = False
    ) -> Trail | None:
        """None at the first step that no remedy makes hold, unless `force` takes it all the same."""
        for wanted in steps:
            if _is_done(trail.state, wanted):
                continue
            for step in sparing_disconnector(self._check.scenario, trail.state, wanted):
                if not _is_done(trail.state, step):
                    after = self._remedied(trail, step, reach)
                    if not (after or force):
                        return None
                    trail = after or self._take(trail, step)
        return trail

    def _remedied(self, trail: Trail, step: Step, reach: Reach) -> Trail | None:
        """The step, after the remedies that each bring it closer to holding."""
        after = self._take(trail, step)
        while broken := self._broken(trail, after):
            islands, at_first = after.state.joined_to([b.block for b in broken]), _sum(broken)
            for steps in remedies(self._agenda, trail.state, step, islands, reach):
                if self._check.flows > self._most_flows or self._check.is_overdue:
                    return None
                attempt = step, *steps, max(broken, key=severity)[:3]
                if attempt in self._in_vain:
                    continue
                if self._foresight and not self._foresight.helps(
                    broken, after.state, trail.state.after(*steps, step)
                ):
                    continue
                _, hoped = self._check.outcome(trail, [*steps, step])
                if _sum(worsened(hoped, trail.violations, self._at_end)) >= _HELPS * _sum(broken):
                    self._in_vain.add(attempt)
                    continue
                eased = self._follow(trail, steps, Reach.NONE)
                if eased is None or _is_done(eased.state, step):
                    continue
                tried = self._take(eased, step)
                left = self._broken(eased, tried)
                if _sum(left) < _HELPS * _sum(broken):
                    trail, after, broken = eased, tried, left
                    if not broken:
                        return after
            if _sum(broken) > _PROMISING * at_first:
                self._stuck_at = broken
                return None
        return after

    def _take(self, trail: Trail, step: Step) -> Trail:
        """One step. A unit that could hold up what it cuts off stops: before it, if that holds.

        A unit that may not stand still on a live bus stops after the step, and is set before it.
        """
        may_stop, state = self._units.may_stop, trail.state
        plain = self._check.then(trail, step)
        woken = plain.state.unit_live & ~state.unit_live & ~plain.state.on & ~may_stop
        if (woken := woken & self._agenda.end.on & ~self._agenda.end.root).any():
            for unit in np.flatnonzero(woken).tolist():
                trail = self._check.then(trail, self._agenda.final(unit))
            return self._check.then(trail, step)
        units = [u for u in self._left_running(plain.state) if state.unit_live[u]]
        if not units:
            return plain
        stops = [Step("stop", unit=unit) for unit in units]
        for stop in [stop for stop in stops if may_stop[stop.unit]]:
            if self._holds(trail, stopped := self._check.then(trail, stop)):
                trail = stopped
                stops.remove(stop)
        for later in (step, *stops):
            trail = self._check.then(trail, later)
        return trail

    def _left_running(self, state: State) -> list[int]:
        """Units that could keep a dead area live. One that is to be its root is meant to."""
        dead = self._units.holds_up & state.on & ~state.unit_live & ~self._agenda.end.root
        dead &= ~self._units.is_stuck
        return np.flatnonzero(dead).tolist()

    def _curtailments(self, state: State, task: Task) -> list[Step]:
        """Without a power flow to ask, what is to be curtailed in an area is curtailed first."""
        end, inside = self._agenda.end, np.isin(state.network.unit_block, task.area)
        less = self._agenda.differs(state) & (np.abs(end.values[0]) < np.abs(state.values[0]))
        units = np.flatnonzero(inside & less & ~self._units.holds_up)
        return [self._agenda.final(unit) for unit in units.tolist()]

    def _sets_first(self, trail: Trail, done: Trail) -> Trail:
        """The same steps with units set before the outage begins, where that holds too."""
        steps = done.steps[len(trail.taken) :]
        moved = sorted(steps, key=lambda s: s.unit < 0 or self._units.holds_up[s.unit])
        if moved == steps:
            return done
        other = trail
        for step in moved:
            other = self._check.then(other, step)
        return other if other.violations is not None and self._holds(trail, other) else done

    def _broken(self, trail: Trail, after: Trail) -> list[Violation]:
        return worsened(after.violations, trail.violations, self._at_end)

    def _holds(self, trail: Trail, after: Trail) -> bool:
        new = after.taken[len(trail.taken) :]
        return not any(worsened(t.violations, trail.violations, self._at_end) for t in new)


def _sum(violations: list[Violation]) -> float:
    return sum(map(severity, violations))


def _is_done(state: State, step: Step) -> bool:
    if step.lever:
        return (step.lever in state.opened) == (step.action == "open")
    if step.action == "set":
        return state.on[step.unit] and tuple(state.values[:, step.unit]) == step.values
    return step.action == "stop" and not state.on[step.unit]


def _staying_open(task: Task, reason: str) -> Task:
    note = f"open transfer: {reason}"
    cut, feed = ([step._replace(transfer=note) for step in some] for some in (task.cut, task.feed))
    return task._replace(cut=cut, feed=feed)
