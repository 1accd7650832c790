"""The check of a network that its judge solves in parts, such as several feeders.

Each part has its own verdicts. So a new plan costs power flows only where it is new, and side by side.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pp_shutoff.network import Dispatch, Part, Scenario
from pp_shutoff.network.parts import joined_flows
from pp_shutoff.powerflow.linear import LimitSet
from pp_shutoff.search.check import Check, Verdicts
from pp_shutoff.search.settings import Settings
from pp_shutoff.search.verdict import Candidate, Verdict
from pp_shutoff.support.clock import Clock
from pp_shutoff.support.workers import run_all


class _Task(NamedTuple):
    scenario: Scenario
    settings: Settings
    by_judge_alone: bool
    method: Callable[[Check, Any], Verdict]
    plan: Candidate | Verdict


def _checked(task: _Task, clock: Clock) -> Verdict:
    known = Verdicts(by_judge_alone=task.by_judge_alone)
    return task.method(Check(task.scenario, task.settings, clock, known), task.plan)


class CheckByParts(Check):
    def __init__(self, scenario: Scenario, settings: Settings, clock: Clock) -> None:
        super().__init__(scenario, settings, clock)
        self._parts = [part for part, _ in scenario.parts]
        self.by_part = [Verdicts() for _ in self._parts]
        self._pieces = WeakKeyDictionary[Verdict, list[Verdict]]()
        self._latest: tuple[bytes, Verdict] | None = None
        self._refuted: set[int] = set()  # the parts where the judge has overruled its quicker flow

    def __call__(self, candidate: Candidate) -> Verdict:
        if not self._latest or self._latest[0] != candidate.key():
            own = [_share(part, candidate) for part in self._parts]
            pieces = self._each(Check.__call__, own, [known.first for known in self.by_part])
            self._latest = candidate.key(), self._joined(candidate, pieces)
        return self._latest[1]

    def confirmed(self, verdict: Verdict) -> Verdict:
        known = [own.confirmed for own in self.by_part]
        pieces = self._each(Check.confirmed, self._pieces[verdict], known)
        self._refuted |= {number for number, own in enumerate(pieces) if own.failing}
        return self._joined(verdict.candidate, pieces)

    def use_judge_alone(self) -> None:
        while self._refuted:
            self.by_part[self._refuted.pop()].distrust_quicker()
        self._latest = None

    def _each(
        self,
        method: Callable[[Check, Any], Verdict],
        plans: Sequence[Candidate | Verdict],
        known: list[dict[bytes, Verdict]],
    ) -> list[Verdict]:
        keys, settings, parts = [plan.key() for plan in plans], self._settings, self.scenario.parts
        new = [n for n, key in enumerate(keys) if key not in known[n]]
        tasks = [
            _Task(parts[n][1], settings.plain, self.by_part[n].by_judge_alone, method, plans[n])
            for n in new
        ]
        with self._clock.task("ac check"):
            done = run_all(_checked, tasks, settings.executor, self._clock)
        for n, verdict in zip(new, done, strict=True):
            known[n][keys[n]] = verdict
        return [own[key] for own, key in zip(known, keys, strict=True)]

    def _joined(self, candidate: Candidate, pieces: list[Verdict]) -> Verdict:
        network, parts = self._network, self._parts
        pairs = list(zip(parts, pieces, strict=True))

        def units(of: Callable[[Verdict], Iterable[int]]) -> list[int]:
            return sorted(int(part.units[unit]) for part, own in pairs for unit in of(own))

        dispatch = Dispatch(*map(np.copy, self.scenario.dispatch))
        for part, own in pairs:
            dispatch.output[:, part.units], dispatch.setpoint[part.units] = own.dispatch
        results = [own.result for own in pieces if own.result]
        verdict = Verdict(
            candidate._replace(stopped=tuple(units(lambda own: own.stopped))),
            dispatch,
            joined_flows(network, parts, [own.linear for own in pieces]),
            joined_flows(network, parts, results) if len(results) == len(parts) else None,
            units(lambda own: own.failing),
            {
                int(part.units[root]): _in_whole(part, limits)
                for part, own in pairs
                for root, limits in own.broken.items()
            },
            units(lambda own: own.lossy),
            frozenset(units(lambda own: own.certain)),
            frozenset(units(lambda own: own.hopeless)),
            frozenset(units(lambda own: own.pinned)),
        )
        self._pieces[verdict] = pieces
        return verdict


def _share(part: Part, whole: Candidate) -> Candidate:
    dispatch = whole.dispatch and part.dispatch(whole.dispatch)
    return Candidate(part.plan(whole.topology), dispatch, tuple(part.own_units(whole.stopped)))


def _in_whole(part: Part, limits: LimitSet) -> LimitSet:
    return LimitSet(
        {int(part.nodes[node]) for node in limits.nodes},
        {(int(part.branches[branch]), side) for branch, side in limits.sides},
        {(int(part.units[unit]), angle) for unit, angle in limits.tangents},
    )
