"""Forecasts by time and line, put together from the parts that the files hold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.inputs.quantities import FIRE_INDEX
from pp_shutoff.support import Array

FASTEST_MS = 120  # above any gust on record, so it stands for no data
_WIDE_STEP = pd.Timedelta(hours=3)


class Part(NamedTuple):
    """One quantity at one time."""

    source: str
    quantity: str
    start: pd.Timestamp
    values: Array  # by row of net.line, with speeds in m/s; NaN where it has none
    unit: str  # that the file had
    member: str
    run: Hashable  # parts of one member and run belong together
    is_of_stations: bool
    end: pd.Timestamp | None = None


@dataclass(eq=False)
class Forecast:
    parts: dict[tuple[str, pd.Timestamp], Part] = field(default_factory=dict)

    @property
    def first(self) -> Part:
        """Of its wind, if it has any."""
        return min(self.parts.values(), key=lambda part: part.quantity == FIRE_INDEX)

    @property
    def name(self) -> str:
        sources = dict.fromkeys(part.source for part in self.parts.values())
        return self.with_member(listing(sources, 1))

    def with_member(self, source: str) -> str:
        return source + f", member {self.first.member}" * bool(self.first.member)

    def takes(self, parts: list[Part]) -> bool:
        """It does unless it has one of their values already."""
        known = ((self.parts.get((own.quantity, own.start)), own) for own in parts)
        if any(old and not np.isnan(old.values + new.values).all() for old, new in known):
            return False
        for part in parts:
            old = self.parts.get(key := (part.quantity, part.start), part)
            self.parts[key] = old._replace(values=np.fmax(old.values, part.values))
        return True

    def of(self, quantity: str) -> list[Part]:
        own = (part for part in self.parts.values() if part.quantity == quantity)
        return sorted(own, key=lambda part: part.start)

    def borders(self, *quantities: str) -> pd.DatetimeIndex:
        """The start of each period of these, and the end of the last."""
        parts = [part for quantity in quantities for part in self.of(quantity)]
        starts = pd.DatetimeIndex([part.start for part in parts]).unique().sort_values()
        if len(ends := pd.DatetimeIndex([part.end for part in parts if part.end])) == len(parts):
            missing, end = next(iter(ends[ends < starts[-1]].difference(starts)), None), ends.max()
        else:
            lasts = pd.Timedelta(hours=24 if quantities == (FIRE_INDEX,) else 1)
            missing, end = _first_missing(starts), with_end(starts, lasts)[-1]
        if missing is not None:
            raise InputError(
                f"{self.name}: the {' or '.join(quantities)} is missing for {missing}. Add that "
                "time, since it cannot count as calm."
            )
        return starts.append(pd.DatetimeIndex([end])).rename("period")


def forecasts_of(parts: Iterable[Part]) -> list[Forecast]:
    """Parts make one forecast as long as they add to each other. What is said twice starts another."""
    runs = defaultdict[Hashable, list[Forecast]](list)
    for part in parts:
        _add(runs[part.member, part.run], [part])
    found = list[Forecast]()
    for piece in (piece for pieces in runs.values() for piece in pieces):
        _add(found, [*piece.parts.values()])
    return found


def spells_of(parts: list[Part]) -> Iterator[list[Part]]:
    """A record of the past may skip from one windy day to another. A gap inside a day stays one."""
    starts = pd.DatetimeIndex([part.start for part in parts])
    times = starts[[part.quantity != FIRE_INDEX for part in parts]].unique().sort_values()
    steps, dates = times[1:] - times[:-1], starts.normalize()
    usual = min([*steps, pd.Timedelta(days=1)])
    firsts = times[1:][(steps > usual) & (times[1:].date != times[:-1].date)].normalize()
    spell = firsts.searchsorted(dates, "right")
    for number in range(len(firsts) + 1):
        own = [parts[at] for at in np.flatnonzero(spell == number)]
        is_one = len({part.start for part in own if part.quantity != FIRE_INDEX}) == 1
        yield [
            part._replace(end=part.end or part.start + usual)
            if is_one and part.quantity != FIRE_INDEX
            else part
            for part in own
        ]


def _add(forecasts: list[Forecast], parts: list[Part]) -> None:
    alike_first = sorted(forecasts, key=lambda own: own.first.member != parts[0].member)
    if not any(own.takes(parts) for own in alike_first):
        forecasts.append(Forecast())
        forecasts[-1].takes(parts)


def with_end(starts: pd.DatetimeIndex, alone: pd.Timedelta) -> pd.DatetimeIndex:
    """The last period lasts as long as the one before it."""
    return starts.append(starts[-1:] + (starts[-1] - starts[-2] if len(starts) > 1 else alone))


def highest(values: Array, own: pd.DatetimeIndex, borders: pd.DatetimeIndex) -> tuple[Array, Array]:
    """From periods with their `own` borders to others: the highest row in each, and if it is covered."""
    firsts = np.maximum(own.searchsorted(borders[:-1], "right") - 1, 0)
    ends = np.minimum(own.searchsorted(borders[1:]), len(values))
    rows = [values[a:b].max(axis=0, initial=-np.inf) for a, b in zip(firsts, ends, strict=True)]
    return np.array(rows), (borders[:-1] >= own[0]) & (borders[1:] <= own[-1])


def _first_missing(starts: pd.DatetimeIndex) -> pd.Timestamp | None:
    """Further ahead, agencies widen their steps to 3, 6 or more hours, and keep each for a while.

    Any other long step is a gap. A day is as long as any other when the clocks change.
    """
    steps = starts[1:] - starts[:-1]
    steps = steps.where(steps < pd.Timedelta(hours=23), steps.round("D"))
    for at, step in enumerate(steps):
        if step > (usual := steps[at:].min()):
            return starts[at] + usual
        if step > steps[0] and (step % _WIDE_STEP or (steps == step).sum() == 1):
            return starts[at] + steps[at - 1]
    return None
