"""The checked plans so far, and what they say of each set of measures.

A plan is made for one district on one day. It serves every set and day with the same wiring there,
and with the same blocks off and at risk. Where more measures cannot hurt, it also serves each larger
set that reaches no further load even without limits.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from pp_shutoff.investment.day_plans import Day, Job, Outcome, plan_days
from pp_shutoff.investment.study import NOTHING, Chosen
from pp_shutoff.investment.surrogate import Evidence, Surrogate
from pp_shutoff.investment.surrogate.model import Floor
from pp_shutoff.net.measures import TIE
from pp_shutoff.support import Array, thresholds
from pp_shutoff.support.clock import Clock
from pp_shutoff.support.warning import RankedWarning
from pp_shutoff.support.workers import core_count, run_each


class _Key(NamedTuple):
    district: int
    wiring: Chosen
    digest: bytes  # of the day's blocks that are off, its risk and its aims


class _Share(NamedTuple):
    """The part of a set in one district."""

    district: int
    chosen: Chosen
    keys: list[_Key]  # by day
    floor: Floor


class _Entry(NamedTuple):
    outcome: Outcome
    weight_off: Array  # by circuit


class Ledger:
    def __init__(self, surrogate: Surrogate, executor: Executor | None, clock: Clock) -> None:
        self._surrogate, self._executor, self._clock = surrogate, executor, clock
        study = self._study = surrogate.study
        self._entries: dict[_Key, _Entry] = {}
        # By district, day and number of loads off: the sets whose plans have met their floors.
        self._tight: defaultdict[tuple[int, int, float], dict[Chosen, _Entry]] = defaultdict(dict)
        self._share = lru_cache(2 * thresholds.MOST_SETS + len(study.districts))(self._read_share)
        self._net_of = cache(study.net_of)
        self._after = lru_cache(2)(lambda chosen: study.days.after(study.listed(chosen)))
        self._may_hurt = {at for circuit in surrogate.circuits for at in circuit.may_hurt()}
        self._seconds, self.warnings = 0.0, list[RankedWarning]()
        self.complete: dict[Chosen, Array] = {}  # the loss by day of each set that is known whole

    @property
    def plans(self) -> int:
        return len(self._entries)

    @property
    def usual_s(self) -> float:
        """Of one plan."""
        return self._seconds / (self.plans or 1)

    def least(self, chosen: Chosen) -> Array:
        """The loss of each day, with the floor in place of each plan that is missing."""
        if chosen in self.complete:
            return self.complete[chosen]
        study, is_whole = self._study, True
        weight, is_infeasible = np.zeros(len(study.days)), np.zeros(len(study.days), dtype=bool)
        for share in self._shares(chosen):
            for day, entry in enumerate(self._known(share)):
                is_whole &= entry is not None
                weight[day] += entry.weight_off.sum() if entry else share.floor.weight[day]
                is_infeasible[day] |= bool(
                    entry.outcome.conflict if entry else share.floor.is_infeasible[day]
                )
        loss = study.days.hours * weight + study.penalty * is_infeasible
        if is_whole:
            self.complete[chosen] = loss
        return loss

    def outcomes(self, chosen: Chosen) -> list[Outcome | None]:
        """By day, for the whole net."""
        found: list[Outcome | None] = []
        for entries in zip(*map(self._known, self._shares(chosen)), strict=True):
            own = [entry.outcome for entry in entries if entry]
            off, gaps, conflicts = zip(*own, strict=True) if own else ((), (0,), ())
            whole = Outcome(sum(off, ()), max(gaps), " ".join(filter(None, conflicts)))
            found.append(whole if len(own) == len(entries) else None)
        return found

    def evidence(self, chosen: Chosen, days: Array) -> Evidence:
        """Of a set that is known whole."""
        by_share = [[own.weight_off for own in self._known(s) if own] for s in self._shares(chosen)]
        return Evidence(chosen, days, np.sum(by_share, axis=0)[days])

    def missing(self, chosen: Chosen) -> dict[_Key, tuple[_Share, int]]:
        """The plans that it still takes, each with a day that asks for it."""
        return {
            share.keys[day]: (share, day)
            for share in self._shares(chosen)
            for day, entry in enumerate(self._known(share))
            if entry is None
        }

    def plan(self, sets: Iterable[Chosen]) -> None:
        sets = list(sets)
        wanted = {key: own for chosen in sets for key, own in self.missing(chosen).items()}
        if not self.plans and len(wanted) > 1:  # its time tells whether more processes would pay
            self._run(dict([wanted.popitem()]))
        self._run(wanted)
        for chosen in sets:
            self.least(chosen)

    def _run(self, wanted: dict[_Key, tuple[_Share, int]]) -> None:
        batches, coming_s = self._batches([*wanted]), self.usual_s * len(wanted)
        jobs = [self._job([wanted[key] for key in keys]) for keys in batches]
        if (
            coming_s > thresholds.WORTH_SENDING_S
        ):  # more will follow, likely as much as has been done
            coming_s += self._seconds
        found = run_each(plan_days, jobs, self._executor, self._clock, coming_s / (len(jobs) or 1))
        for keys, done in zip(batches, found, strict=True):
            self._seconds += done.seconds
            self.warnings += done.warnings * (keys[0].wiring == NOTHING)
            for key, outcome in zip(keys, done.outcomes, strict=True):
                off = self._study.loads.loc[list(outcome.off)]
                weights = np.bincount(off.circuit, off.weight, self._study.circuit_count)
                self._entries[key] = _Entry(outcome, weights)
            self._clock.tick()

    def _batches(self, keys: list[_Key]) -> list[list[_Key]]:
        """Each shares one reading of the net. Slow plans make two batches for each core."""
        size, groups = thresholds.DAYS_A_JOB, defaultdict(list)
        if (
            self.usual_s * (even := math.ceil(len(keys) / core_count() / 2))
            > thresholds.WORTH_SENDING_S
        ):
            size = min(size, even)
        for key in keys:
            groups[key.district, key.wiring].append(key)
        return [own[at : at + size] for own in groups.values() for at in range(0, len(own), size)]

    def _job(self, wanted: list[tuple[_Share, int]]) -> Job:
        study, key = self._study, wanted[0][0].keys[0]
        net, measures = self._net_of(study.districts[key.district]), study.listed(key.wiring)
        ties = len(study.net.line) + np.arange(sum(own.kind == TIE for own in measures))
        rows = np.append(study.net.line.index.get_indexer(net.line.index), ties)
        days = []
        for share, day in wanted:
            off, risk = (own[day, rows] for own in self._after(share.chosen))
            days.append(Day(study.days.labels[day], off, risk, study.aims[day]))
        lines = net.line.index.intersection(study.switchable).tolist()
        return Job(net, measures, replace(study.options, switchable_lines=lines), days)

    def _shares(self, chosen: Chosen) -> list[_Share]:
        if len(self._study.districts) == 1:
            return [self._share(0, chosen)]
        parts = self._surrogate.by_circuit(chosen)
        return [self._share(n, parts.get(n, NOTHING)) for n in range(len(self._study.districts))]

    def _read_share(self, district: int, chosen: Chosen) -> _Share:
        study, surrogate = self._study, self._surrogate
        parts, circuits = surrogate.by_circuit(chosen), study.districts[district]
        off = np.vstack([surrogate.circuits[n].blocks_off(parts.get(n, NOTHING)) for n in circuits])
        wiring, keys = frozenset(at for at in chosen if not study.measures[at].hardens), []
        for day, aims in enumerate(study.aims):
            risk = self._after(chosen)[1][day].tobytes() if study.weighs_risk else b""
            digest = hashlib.sha256(off[:, day].tobytes() + risk + repr(aims).encode()).digest()
            keys.append(_Key(district, wiring, digest))
        return _Share(district, chosen, keys, surrogate.floor(circuits, chosen))

    def _known(self, share: _Share) -> list[_Entry | None]:
        """By day. A plan that has met its floor is noted for the larger sets."""
        found, chosen = [], share.chosen
        for day, (key, least) in enumerate(zip(share.keys, share.floor.loads, strict=True)):
            entry, tight = self._entries.get(key), self._tight[share.district, day, least]
            smaller = (
                less
                for less in tight
                if less <= chosen and self._may_hurt.isdisjoint(chosen - less)
            )
            if (less := next(smaller, None)) is not None:
                entry = entry or tight[less]
            elif entry and self._study.is_monotone and not entry.outcome.conflict:
                tight |= {chosen: entry} if len(entry.outcome.off) == least else {}
            found.append(entry)
        return found
