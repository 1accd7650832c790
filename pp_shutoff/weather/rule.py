"""The rule: which lines the weather turns off, which it puts under watch, and why.

With w and g the wind and gust along a line, W and G its thresholds, f the fire index and F its gate:

    crosses(m) = f >= F and (w + m >= W or g + m >= G)

A line must be off wherever crosses(0) holds in the first forecast, for the least duration without a
break. It is watched wherever else crosses(margin) holds in any forecast, however briefly.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.inputs.quantities import FIRE_INDEX, GUST, SPEEDS, WIND
from pp_shutoff.support import Array
from pp_shutoff.support.warning import RankedWarning
from pp_shutoff.support.words import counted
from pp_shutoff.weather.reader import Member
from pp_shutoff.weather.thresholds import Thresholds

OFF, WATCH, GRID = "off", "watch", "grid"
_ALL = slice(None)
_ROUNDING = 1e-4  # grids store single precision, and a speed comes back from other units


class Weather:
    """What `risk.from_weather` returns. docs/weather.md lists the attributes."""

    def __init__(
        self,
        lines: pd.Index,
        borders: pd.DatetimeIndex,
        members: list[Member],
        thresholds: Thresholds,
        was_off: Array,
    ) -> None:
        """A line that `was_off` for the weather before the first period has had its least duration."""
        self.borders, self.members, self.thresholds = borders, members, thresholds
        self._was_off, margin = was_off, thresholds.margin
        off = self._lasting(self.excess(members[0]) >= 0)
        # What is off under some weather within the margin, and what under any.
        self.possible, self.certain = np.zeros_like(off), off.copy()
        for member in members:
            excess = self.excess(member)
            self.possible |= excess + margin >= 0
            self.certain &= self._lasting(excess - margin >= 0)
        self.must_off = pd.DataFrame(off, borders[:-1], lines)
        self.watch = pd.DataFrame(self.possible & ~off, borders[:-1], lines)
        self.unit = thresholds.unit(members[0].unit)
        # The reader fills these in: its arguments in force, and what it has read.
        self.rule: Mapping[str, Any] = {}
        self.carried: Mapping[str, Any] = {}
        self.files, self.warnings = list[str](), list[RankedWarning]()

    def excess(
        self, member: Member, quantity: str | None = None, rows: Array | slice = _ALL
    ) -> Array:
        """[period, line]: by how much a speed, or either, passes its threshold. NaN if it cannot."""
        if quantity is None:
            return np.fmax(self.excess(member, WIND), self.excess(member, GUST))
        limits, values = self.thresholds.of, member.values
        is_shut = values[FIRE_INDEX][:, rows] < limits[FIRE_INDEX][rows] - _ROUNDING
        over = values[quantity][:, rows] - limits[quantity][rows] + _ROUNDING
        return np.where(is_shut, np.nan, over)

    def off_under(self, rows: Array, wind: Array, gust: Array) -> Array:
        """`must_off` of some lines, had their thresholds been at least these."""
        first, limits = self.members[0], self.thresholds.of
        over_wind, over_gust = (
            self.excess(first, quantity, rows) - np.fmax(least - limits[quantity][rows], 0)
            for quantity, least in ((WIND, wind), (GUST, gust))
        )
        return self._lasting(np.fmax(over_wind, over_gust) >= 0, rows)

    @cached_property
    def reasons(self) -> pd.DataFrame:
        """By period and line, in words. Empty where the line is neither off nor watched."""
        cells = np.full(self.must_off.shape, "", dtype=object)
        cells[self.concerned.t, self.concerned.row] = self.concerned.reason
        return pd.DataFrame(cells, self.must_off.index, self.must_off.columns)

    @cached_property
    def decisions(self) -> pd.DataFrame:
        """A row for each period and line that is off or watched."""
        names, own = self.thresholds.names, self.concerned
        columns = {
            "period": self.borders[own.t],
            **({"feeder": np.array(names.feeders)[own.row]} if names.has_feeders else {}),
            "element": "line",
            "index": names.index[own.row],
            "name": np.array(names.names, dtype=object)[own.row],
        }
        return pd.DataFrame(columns).join(own[["state", "station", "reason"]])

    @cached_property
    def concerned(self) -> pd.DataFrame:
        """The decisions by position, each with its `excess` and the period `since` which it holds."""
        off, watch = self.must_off.to_numpy(), self.watch.to_numpy()
        t, row = np.nonzero(off | watch)
        excess = np.nan_to_num([self.excess(own)[t, row] for own in self.members], nan=-np.inf)
        member = np.where(excess[0] + self.thresholds.margin >= 0, 0, excess.argmax(axis=0))
        is_off = off[t, row]
        found = pd.DataFrame(
            {
                "t": t,
                "row": row,
                "since": np.where(is_off, _since(off)[t, row], _since(watch)[t, row]),
                "excess": excess[member, np.arange(len(t))],
                "state": np.where(is_off, OFF, WATCH).astype(object),
                "station": "",
                "reason": "",
            }
        )
        for number, own in found.groupby(member):
            found.loc[own.index, ["station", "reason"]] = self._in_words(number, own)
        return found

    def said(self, speed: float) -> str:
        """Rounded down, so that what falls short of a threshold does not read as reaching it."""
        return f"{np.floor(10 * (speed + _ROUNDING) / SPEEDS[self.unit]) / 10:g}"

    def _in_words(self, number: int, rows: pd.DataFrame) -> Array:
        """[row, station or reason]"""
        member, thresholds, at = self.members[number], self.thresholds, (rows.t, rows.row)
        wind, gust = (np.nan_to_num(self.excess(member, q)[at], nan=-np.inf) for q in (WIND, GUST))
        is_gust, limits = gust >= wind, thresholds.of
        facts = zip(
            thresholds.station[rows.row] if member.is_of_stations else [GRID] * len(rows),
            is_gust,
            np.where(is_gust, member.values[GUST][at], member.values[WIND][at]),
            np.where(is_gust, limits[GUST][rows.row], limits[WIND][rows.row]),
            np.nan_to_num(member.values[FIRE_INDEX][at]),
            np.nan_to_num(limits[FIRE_INDEX][rows.row], nan=-1),
            rows.t,
            rows.since,
            rows.state,
            strict=True,
        )
        codes, distinct = pd.factorize(pd.Series([*facts]))
        pairs = [(own[0], self._reason(number, *own)) for own in distinct]
        return np.array(pairs, dtype=object)[codes]

    def _reason(
        self,
        number: int,
        station: str,
        is_gust: bool,
        speed: float,
        threshold: float,
        fire: float,
        gate: float,
        t: int,
        since: int,
        state: str,
    ) -> str:
        """Such as "Ridge Top: gust 52 mph, threshold 45, from 14:00"."""
        start, hours = self.borders[since], self.thresholds.min_hours
        text = f"{station}: {GUST if is_gust else WIND} {self.said(speed)} {self.unit}"
        text += f", threshold {self.said(threshold)}, from {start:%H:%M}"
        text += f" on {start:%Y-%m-%d}" * (start.date() != self.borders[t].date())
        text += f"; fire index {fire:.4g}, gate {gate:g}" * bool(gate >= 0)
        if state == WATCH and speed + _ROUNDING < threshold:
            text += f"; within the margin of {self.said(self.thresholds.margin)}"
        elif state == WATCH and not number:
            text += f"; for less than {hours:.3g} h"
        return text + f"; by {self.members[number].name}" * bool(number)

    def _lasting(self, crosses: Array, rows: Array | slice = _ALL) -> Array:
        """Without the crossings that are too short."""
        hours = ((self.borders - self.borders[0]) / pd.Timedelta(hours=1)).to_numpy()
        since, until = _since(crosses), len(crosses) - _since(crosses[::-1])[::-1]
        is_long = hours[until] - hours[since] >= self.thresholds.min_hours - 1e-9
        return crosses & (is_long | (since == 0) & self._was_off[rows])

    @property
    def in_short(self) -> str:
        off, watch = self.must_off.any(), self.watch.any()
        return f"{counted(off.sum(), 'line')} off, and {(watch & ~off).sum():,} more watched"

    def __repr__(self) -> str:
        return f"Weather from {self.borders[0]} to {self.borders[-1]}: {self.in_short}"


def _since(marked: Array) -> Array:
    """[period, line]: where a period is marked, the first of the marked ones that lead up to it."""
    after = np.arange(1, len(marked) + 1)[:, None]
    return np.maximum.accumulate(np.where(marked, 0, after), axis=0)
