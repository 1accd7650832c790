"""The past days that measures are judged on, and what covering or burying a line changes in them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing, out_of_range
from pp_shutoff.inputs.quantities import GUST, WIND
from pp_shutoff.net.elements.arguments import read_line_risk
from pp_shutoff.net.measures import BURY, COVER, TIE, Measure, risk_share, weather_line
from pp_shutoff.net.naming import as_indices
from pp_shutoff.net.options import MAX_PERIODS
from pp_shutoff.net.tables import Net, flag_codes, flags
from pp_shutoff.support import Array
from pp_shutoff.weather.rule import Weather

_Raised = tuple[int, float, float]  # the row of a line, and its least thresholds of wind and gust


@dataclass(frozen=True, eq=False)
class Days:
    """The arrays are [day, row of net.line]."""

    net: Net
    labels: pd.Index
    hours: Array  # by day: how long an outage lasts
    listed: Array  # off by a table or by the net, which no cover changes
    windy: Array  # off by the weather
    risk: Array
    spells: Sequence[Weather]
    _covered: dict[_Raised, Array] = field(default_factory=dict)

    @classmethod
    def read(cls, net: Net, must_off: Any, risk: Any, weather: Any, hours: Any) -> Days:
        """The first of weather, risk and must_off sets the days. A risk may also be one for all."""
        spells = _spells(net, weather)
        tables = {
            "weather": _daily(pd.concat([own.must_off for own in spells])) if spells else None,
            "risk": _daily(_risks(net, risk)) if isinstance(risk, pd.DataFrame) else None,
            "must_off": None if must_off is None else _daily(_flags(net, must_off)),
        }
        given = {name: table for name, table in tables.items() if table is not None}
        if not given:
            raise InputError("There are no days. Give weather, must_off, or a risk for each day.")
        labels = next(iter(given.values())).index.rename("day")
        if not 0 < len(labels) <= MAX_PERIODS:
            raise InputError(f"There are {len(labels):,} days. Give 1 to {MAX_PERIODS:,}.")
        found = {name: _on(labels, table, name).to_numpy() for name, table in given.items()}
        if "must_off" in given and len(given["must_off"]) > len(labels):
            more = listing(given["must_off"].index.difference(labels).astype(str), 3)
            raise InputError(
                f"must_off has the day {more}, and the {next(iter(given))} has not. Add it."
            )
        nothing = np.zeros((len(labels), len(net.line)), dtype=bool)
        if "risk" not in found:
            found["risk"] = nothing + (0.0 if risk is None else _line_risk(net, risk))
        listed = found.get("must_off", nothing) | flags(net.line, "must_off", False)
        windy, each = found.get("weather", nothing), by_day(labels, hours, "hours", 1e-9)
        return cls(net, labels, each, listed, windy, found["risk"], spells)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def off(self) -> Array:
        return np.asarray(self.listed | self.windy)

    def with_real_thresholds(self, measures: Iterable[Measure]) -> list[Measure]:
        """A cover raises the thresholds that its line has. It lowers none, and adds none."""
        found = list(measures)
        for at, cover in enumerate(found if self.spells else ()):
            if cover.kind == COVER:
                limits, row = self.spells[0].thresholds.of, self.row(cover.line)
                wind, gust = (
                    own * bool(own > limits[quantity][row])
                    for quantity, own in ((WIND, cover.max_wind_ms), (GUST, cover.max_gust_ms))
                )
                found[at] = replace(cover, max_wind_ms=wind, max_gust_ms=gust)
        self._cover([self._raised([own]) for own in found if own.kind == COVER])
        return found

    def of_line(self, measures: Sequence[Measure]) -> tuple[Array, Array]:
        """By day, whether it is off and its risk: of one tie, or of the line that these harden."""
        first = measures[0]
        if first.kind == TIE:
            return self._of_tie(first)
        row, left = self.row(first.line), np.prod([own.risk_left for own in measures])
        if any(own.kind == BURY for own in measures):
            return np.zeros(len(self), dtype=bool), np.zeros(len(self))
        self._cover([raised := self._raised(measures)])
        return self.listed[:, row] | self._covered[raised], left * self.risk[:, row]

    def after(self, measures: Sequence[Measure]) -> tuple[Array, Array]:
        """`off` and `risk` once these are built, with a further column for each tie."""
        off, risk = self.off, self.risk.copy()
        for line, own in by_line(measures).items():
            off[:, self.row(line)], risk[:, self.row(line)] = self.of_line(own)
        ties = [self._of_tie(own) for own in measures if own.kind == TIE]
        return (
            np.column_stack([off, *(own[0] for own in ties)]),
            np.column_stack([risk, *(own[1] for own in ties)]),
        )

    def row(self, line: int | None) -> int:
        return int(self.net.line.index.get_loc(line))

    def _of_tie(self, tie: Measure) -> tuple[Array, Array]:
        off, risk = np.zeros(len(self), dtype=bool), np.zeros(len(self))
        if (beside := weather_line(self.net, tie)) is not None:
            off = self.windy[:, self.row(beside)]
        if tie.like is not None:
            off = off | self.listed[:, self.row(tie.like)]
            risk = self.risk[:, self.row(tie.like)] * risk_share(self.net, tie)
        return off, risk

    def _raised(self, covers: Sequence[Measure]) -> _Raised:
        wind, gust = max(own.max_wind_ms for own in covers), max(own.max_gust_ms for own in covers)
        return self.row(covers[0].line), wind, gust

    def _cover(self, wanted: list[_Raised]) -> None:
        if not (new := [own for own in wanted if own not in self._covered]):
            return
        off = np.zeros((len(self), len(new)), dtype=bool)
        for spell in self.spells:
            days = self.labels.get_indexer(_dates(spell.must_off.index))
            np.logical_or.at(off, days, spell.off_under(*map(np.array, zip(*new, strict=True))))
        self._covered.update(zip(new, off.T, strict=True))


def by_line(measures: Iterable[Measure]) -> dict[int | None, list[Measure]]:
    """Those that harden one."""
    found = defaultdict(list)
    for measure in (own for own in measures if own.hardens):
        found[measure.line].append(measure)
    return found


def by_day(labels: pd.Index, given: Any, name: str, least: float = 0) -> Array:
    """From a number, or from a Series by day."""
    if isinstance(given, pd.Series):
        given = _on(labels, given.set_axis(_dates(given.index)), name)
    values = list(given) if isinstance(given, pd.Series) else [given] * len(labels)
    if problems := [text for own in values for text in out_of_range(name, own, least, 1e30)]:
        raise InputError(problems[0])
    return np.array(values, dtype=float)


def _spells(net: Net, weather: Any) -> list[Weather]:
    spells = [*weather] if isinstance(weather, list | tuple) else [weather] * (weather is not None)
    if not all(isinstance(own, Weather) for own in spells):
        raise InputError("weather must be what risk.past_weather or risk.from_weather returns.")
    if not all(own.must_off.columns.equals(net.line.index) for own in spells):
        raise InputError("The weather was read for another net. Read it again.")
    return spells


def _flags(net: Net, must_off: Any) -> pd.DataFrame:
    if not isinstance(must_off, pd.DataFrame):
        raise InputError(
            "must_off must be a DataFrame with a row for each day, and lines as columns."
        )
    lines = as_indices(net, "line", must_off.columns, "must_off")
    codes = flag_codes(pd.Series(must_off.to_numpy().ravel())).reshape(must_off.shape)
    if not np.isin(codes[~np.isnan(codes)], (0, 1)).all():
        raise InputError("must_off holds values that are not True or False.")
    if lines.has_duplicates:
        raise InputError(
            f"must_off names line {listing(lines[lines.duplicated()])} twice. Keep one."
        )
    table = pd.DataFrame(codes == 1, must_off.index, lines)
    return table.reindex(columns=net.line.index, fill_value=False)


def _risks(net: Net, risk: pd.DataFrame) -> pd.DataFrame:
    def rows() -> Iterator[Array]:
        for day, row in risk.set_axis(
            as_indices(net, "line", risk.columns, "risk"), axis=1
        ).iterrows():
            try:
                yield _line_risk(net, row)
            except InputError as error:
                raise InputError(f"On day {day}: {text}" for text in error.problems) from None

    return pd.DataFrame([*rows()], risk.index, net.line.index)


def _line_risk(net: Net, risk: Any) -> Array:
    values, problems = read_line_risk(net, risk)
    if problems:
        raise InputError(problems)
    return values


def _dates(index: pd.Index) -> pd.Index:
    """Each time's day on its own clock."""
    index = pd.to_datetime(index) if index.inferred_type == "date" else index
    return index.tz_localize(None).normalize() if isinstance(index, pd.DatetimeIndex) else index


def _daily(table: pd.DataFrame) -> pd.DataFrame:
    """One plan stands for a whole day, so the worst of its periods counts."""
    if table.index.hasnans:
        raise InputError("A row of the days has no date. Give it one.")
    days = _dates(table.index)
    return table.groupby(days).max() if isinstance(days, pd.DatetimeIndex) else table


def _on(labels: pd.Index, table: Any, name: str) -> Any:
    """By label where the table has the days' labels. Numbered days go by position."""
    if not table.index.is_unique:
        twice = table.index[table.index.duplicated()]
        raise InputError(f"{name} has the day {listing(twice)} more than once. Keep one.")
    if (has := labels.isin(table.index)).all():
        return table.loc[labels]
    are_numbered = [own.dtype.kind in "iu" for own in (labels, table.index)]
    if sum(are_numbered) != 1 or len(table) != len(labels):
        raise InputError(
            f"{name} has no row for the day {listing(labels[~has].astype(str), 3)}. Add it."
        )
    return table
