"""The limits that a state on the way breaks. Only the islands that a step changes are computed."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pp_shutoff.clock import Clock
from pp_shutoff.grid.limits import AC_TOLERANCE, HELD_ROOM, Breach, Limits, Readings
from pp_shutoff.grid.tables import Array
from pp_shutoff.plan.case import Case
from pp_shutoff.plan.order.state import State, Step
from pp_shutoff.plan.power_flows import PowerFlow

DIVERGES = "power_flow"  # the quantity of a breach that stands for an island without a solution

# What counts as equally bad, for choosing between states that break different limits.
_SEVERITY_UNIT = {"vm_pu": 0.01, "loading_percent": 10.0, DIVERGES: 1e-6}
_SEVERITY_UNIT_MW = 0.1
_SAME_SEVERITY = 1e-4
# Between two steps, an overload of the normal net may be this much higher. Its current follows the
# voltage, so without that room whole feeders would be interrupted for a tenth of a percent.
_PASSING_ROOM = 1.03


class Taken(NamedTuple):
    step: Step
    breaches: list[Breach] | None  # of the state after it; None where that is unchecked
    changed: Array  # the blocks that it turned on or off
    key: Hashable  # of the state after it


@dataclass(frozen=True, eq=False)
class Trail:
    """Some steps, and the state that they lead to."""

    state: State
    breaches: list[Breach] | None
    taken: tuple[Taken, ...] = ()

    @property
    def steps(self) -> list[Step]:
        return [taken.step for taken in self.taken]


class StepCheck:
    def __init__(self, case: Case, flow: PowerFlow | None, clock: Clock) -> None:
        """Without a power flow, and once the clock has run out, states stay unchecked."""
        self._grid, self._limits, self._flow, self._clock = case.grid, case.ac_limits, flow, clock
        self._mva = case.grid.units.mva
        if case.given_ac and not case.options.strict_limits:
            self._mva = np.fmax(self._mva, np.hypot(*case.given_ac.output) + HELD_ROOM.power)
            self._limits = _with_passing_room(case, case.given_ac)
        self._known: dict[bytes, list[Breach]] = {}

    @property
    def flows(self) -> int:
        return len(self._known)

    def at(self, state: State) -> Trail:
        return Trail(state, self._breaches(state, state.live))

    def then(self, trail: Trail, step: Step) -> Trail:
        state, breaches = self.outcome(trail, [step])
        taken = Taken(step, breaches, np.flatnonzero(state.live != trail.state.live), state.key())
        return Trail(state, breaches, (*trail.taken, taken))

    def outcome(self, trail: Trail, steps: list[Step]) -> tuple[State, list[Breach] | None]:
        """The state after the last of the steps, without a look at those before it."""
        state = trail.state.after(*steps)
        touched = state.joined_to(np.concatenate([state.gear.blocks(step) for step in steps]))
        if trail.breaches is None or (new := self._breaches(state, touched & state.live)) is None:
            return state, None
        return state, [breach for breach in trail.breaches if not touched[breach.block]] + new

    def _breaches(self, state: State, islands: Array) -> list[Breach] | None:
        if self._flow is None:
            return None
        if not islands.any():
            return []
        topology, running = state.topology(islands), state.on & islands[self._grid.unit_block]
        key = np.packbits(np.concatenate([topology.closed, topology.root, running])).tobytes()
        key += state.values[:, running].tobytes()
        if key not in self._known:
            if self._clock.left_s < 0:
                return None
            readings = self._flow(topology, running, state.values[:2], state.values[2])
            if readings is None:
                found = self._diverging(state, topology.root)
                if found is None:
                    return None
            else:
                # What a unit is set to is no result of the power flow.
                free = np.array([topology.root, topology.root | self._grid.units.regulates])
                checked = replace(readings, output=np.where(free, readings.output, np.nan))
                found = self._limits.breaches(self._grid, checked, topology.root)
                found += self._overrated(np.hypot(*readings.output) * free[1])
            self._known[key] = found
        return self._known[key]

    def _diverging(self, state: State, root: Array) -> list[Breach] | None:
        """Of several islands only some may fail, so each is solved alone."""
        units, block = np.flatnonzero(root), self._grid.unit_block
        units = units[np.unique(state.part[block[units]], return_index=True)[1]]
        if len(units) == 1:
            return [self._at_unit(units[0], DIVERGES, 1, 0)]
        found = [self._breaches(state, state.joined_to(block[[unit]])) for unit in units]
        return None if None in found else [breach for own in found for breach in own or ()]

    def _overrated(self, mva: Array) -> list[Breach]:
        over = np.flatnonzero(mva > self._mva + AC_TOLERANCE.power)
        return [self._at_unit(unit, "s_mva", mva[unit], self._mva[unit]) for unit in over.tolist()]

    def _at_unit(self, unit: int, quantity: str, value: float, limit: float) -> Breach:
        units, block = self._grid.units, self._grid.unit_block[unit]
        return Breach(units.table[unit], int(units.index[unit]), quantity, value, limit, block)


def _with_passing_room(case: Case, given: Readings) -> Limits:
    limits, branches = case.ac_limits, case.grid.branches
    overloaded = {breach[:2] for breach in case.held if breach.quantity == "loading_percent"}
    held = [
        branch in overloaded for branch in zip(branches.table, branches.index.tolist(), strict=True)
    ]
    passing = np.fmax(limits.loading, _PASSING_ROOM * given.loading)
    return replace(limits, loading=np.where(held, passing, limits.loading))


def severity(breach: Breach) -> float:
    unit = _SEVERITY_UNIT.get(breach.quantity, _SEVERITY_UNIT_MW)
    return abs(breach.value - breach.limit) / unit


def worsened(breaches: list[Breach] | None, *earlier: list[Breach] | None) -> list[Breach]:
    """The breaches that go beyond all the `earlier` ones, each with the worst of those as limit."""
    if not breaches or not any(earlier):
        return breaches or []

    def key(breach: Breach) -> tuple[object, ...]:
        return *breach[:3], breach.value > breach.limit

    known = sorted((breach for some in earlier for breach in some or ()), key=severity)
    worst = {key(breach): breach for breach in known}
    found = []
    for breach in breaches:
        if (was := worst.get(key(breach))) is None:
            found.append(breach)
        elif severity(breach) > severity(was) + _SAME_SEVERITY:
            found.append(breach._replace(limit=was.value))
    return found


def excess(states: Iterable[list[Breach] | None], *allowed: list[Breach] | None) -> float:
    """The severity of each limit at its worst in any of the states, summed over the limits."""
    worst: dict[tuple[object, ...], float] = {}
    for breaches in states:
        for breach in worsened(breaches, *allowed):
            worst[breach[:3]] = max(worst.get(breach[:3], 0.0), severity(breach))
    return sum(worst.values())


def described(breaches: list[Breach] | None) -> str:
    """The worst breach of each kind, in words."""
    kinds: dict[tuple[str, str], list[Breach]] = {}
    for breach in sorted(breaches or (), key=severity, reverse=True):
        kinds.setdefault((breach.element, breach.quantity), []).append(breach)
    texts = []
    for worst, *others in kinds.values():
        text = str(worst)
        if worst.quantity == DIVERGES:
            text = f"the power flow of the island on {worst.element} {worst.position} does not converge"
        texts.append(text + f" (and {len(others)} more)" * bool(others))
    return "; ".join(texts)
