"""The limits that a state on the way breaks. Only the islands that a step changes are computed."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_shutoff.network import PowerFlow, Scenario, State, Step, Violation
from pp_shutoff.network.limits import DIVERGES, SUPPLY
from pp_shutoff.network.topology import misfed
from pp_shutoff.support import Array
from pp_shutoff.support.clock import Clock

# What counts as equally bad, for choosing between states that break different limits.
_SEVERITY_UNIT = {"vm_pu": 0.01, "loading_percent": 10.0, DIVERGES: 1e-6, SUPPLY: 1e-6}
_SEVERITY_UNIT_MW = 0.1
_SAME_SEVERITY = 1e-4
_LEAST_OVERTIME_S = 60.0

Flows = dict[bytes, list[Violation]]  # what each solved state breaks


class Taken(NamedTuple):
    step: Step
    violations: list[Violation] | None  # of the state after it; None where that is unchecked
    changed: Array  # the blocks that it turned on or off
    key: Hashable  # of the state after it


@dataclass(frozen=True, eq=False)
class Trail:
    """Some steps, and the state that they lead to."""

    state: State
    violations: list[Violation] | None
    taken: tuple[Taken, ...] = ()

    @property
    def steps(self) -> list[Step]:
        return [taken.step for taken in self.taken]


class StepCheck:
    def __init__(
        self, scenario: Scenario, flow: PowerFlow | None, clock: Clock, known: Flows
    ) -> None:
        """Without a power flow, states stay unchecked. It adds to the `known` flows."""
        self.scenario, self._network, self._flow, self._clock = (
            scenario,
            scenario.network,
            flow,
            clock,
        )
        # What a unit is set to is no result of the power flow.
        regulates = scenario.network.units.regulates
        self._limits = scenario.limits.ac.without_ranges(np.array([regulates | True, ~regulates]))
        self._known = known

    @property
    def flows(self) -> int:
        return len(self._known)

    @property
    def is_overdue(self) -> bool:
        """The search for a better order ends here. The check itself knows no time limit."""
        return self._clock.left_s < -max(self._clock.limit_s, _LEAST_OVERTIME_S)

    def at(self, state: State) -> Trail:
        return Trail(state, self._violations(state, state.live))

    def then(self, trail: Trail, step: Step) -> Trail:
        state, violations = self.outcome(trail, [step])
        taken = Taken(step, violations, np.flatnonzero(state.live != trail.state.live), state.key())
        return Trail(state, violations, (*trail.taken, taken))

    def outcome(self, trail: Trail, steps: list[Step]) -> tuple[State, list[Violation] | None]:
        """The state after the last of the steps, without a look at those before it."""
        state = trail.state.after(*steps)
        touched = state.joined_to(np.concatenate([step.blocks(self._network) for step in steps]))
        touched |= self.scenario.judge.islands_interact
        if (
            trail.violations is None
            or (new := self._violations(state, touched & state.live)) is None
        ):
            return state, None
        return state, [
            violation for violation in trail.violations if not touched[violation.block]
        ] + new

    def _violations(self, state: State, islands: Array) -> list[Violation] | None:
        if self._flow is None:
            return None
        if not islands.any():
            return []
        alone = state.only(islands)
        topology, running = alone.topology, alone.running
        if wrong := misfed(self._network, topology):
            return wrong
        if self.scenario.is_screened:  # to stop a unit that gives nothing changes no flow
            running = running & (topology.root | state.dispatch.output.any(axis=0))
        key = np.packbits(np.concatenate([topology.closed, topology.root, running])).tobytes()
        key += state.values[:, running].tobytes()
        if key not in self._known:
            result = self._flow(alone)
            if result is None:
                found = self._diverging(state, topology.root)
            else:
                found = self._limits.violations(self._network, result, topology.root)
            self._known[key] = found
        return self._known[key]

    def _diverging(self, state: State, root: Array) -> list[Violation]:
        """Of several islands only some may fail, so each is solved alone."""
        units, block = np.flatnonzero(root), self._network.unit_block
        units = units[np.unique(state.part[block[units]], return_index=True)[1]]
        if len(units) == 1:
            name, index = (
                self._network.units.table[units[0]],
                int(self._network.units.index[units[0]]),
            )
            return [Violation(name, index, DIVERGES, 1, 0, block[units[0]])]
        found = [self._violations(state, state.joined_to(block[[unit]])) for unit in units]
        return [violation for own in found for violation in own or ()]


def severity(violation: Violation) -> float:
    unit = _SEVERITY_UNIT.get(violation.quantity, _SEVERITY_UNIT_MW)
    return abs(violation.value - violation.limit) / unit


def worsened(
    violations: list[Violation] | None, *earlier: list[Violation] | None
) -> list[Violation]:
    """The violations that go beyond all the `earlier` ones, each with the worst of those as limit."""
    if not violations or not any(earlier):
        return violations or []

    def key(violation: Violation) -> tuple[object, ...]:
        return *violation[:3], violation.value > violation.limit

    known = sorted((violation for some in earlier for violation in some or ()), key=severity)
    worst = {key(violation): violation for violation in known}
    found = []
    for violation in violations:
        if (was := worst.get(key(violation))) is None:
            found.append(violation)
        elif severity(violation) > severity(was) + _SAME_SEVERITY:
            found.append(violation._replace(limit=was.value))
    return found


def excess(states: Iterable[list[Violation] | None], *allowed: list[Violation] | None) -> float:
    """The severity of each limit at its worst in any of the states, summed over the limits."""
    worst: dict[tuple[object, ...], float] = {}
    for violations in states:
        for violation in worsened(violations, *allowed):
            worst[violation[:3]] = max(worst.get(violation[:3], 0.0), severity(violation))
    return sum(worst.values())


def described(violations: list[Violation] | None) -> str:
    """The worst violation of each kind, in words."""
    kinds: dict[tuple[str, str], list[Violation]] = {}
    for violation in sorted(violations or (), key=severity, reverse=True):
        kinds.setdefault((violation.element, violation.quantity), []).append(violation)
    return "; ".join(
        f"{worst}" + f" (and {len(others)} more)" * bool(others)
        for worst, *others in kinds.values()
    )
