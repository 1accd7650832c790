"""Tables of values by period and by line or load, in the three layouts that people use.

a row for each period     a row for each line        a long table
date,Mill road,Oak hill   name,1 Aug 2025,2 Aug 2025   date,line,risk
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.inputs.cells import Fit, Sheet, Table, Wanted, read_sheet
from pp_shutoff.inputs.dates import is_date, read_times, split_heading
from pp_shutoff.inputs.keys import Keys
from pp_shutoff.inputs.numerals import is_number
from pp_shutoff.inputs.times import TimeColumns
from pp_shutoff.inputs.zones import split_zone
from pp_shutoff.net.naming import Names
from pp_shutoff.net.options import MAX_PERIODS
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import doubt
from pp_shutoff.support.words import nearest, plain, words

BY_PERIOD, BY_ELEMENT, LONG = "a row for each period", "a row for each element", "a long table"

_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?")
_MISSPELT = 0.8  # a heading so like the name of a line that has no column is meant for it
_MOST_COMPARED = 20


class Cells(NamedTuple):
    """Where one quantity stands in a sheet, and which period and element each of its cells is of."""

    columns: list[int]
    period: Array  # broadcast against [row, column]
    element: Array


@dataclass(frozen=True)
class Periods:
    sheet: Sheet
    names: Names
    match: str | None = None
    day_first: bool | None = None

    @classmethod
    def read(
        cls,
        table: Table,
        names: Names,
        match: str | None = None,
        day_first: bool | None = None,
        sheet: str | None = None,
        encoding: str | None = None,
        title: str = "",
    ) -> Periods:
        header = (
            f'a column "time" or "date" beside the {names.plural} of the net, or with dates over '
            f"a row for each {names.kind}"
        )
        wanted = Wanted(lambda sample: cls(sample, names)._fit(), header, names.names, title)
        found = read_sheet(table, wanted, sheet, encoding)
        if not found.rows:
            raise InputError(f"{found.name}: there is no period.")
        return cls(found, names, match, day_first)

    @cached_property
    def layout(self) -> str:
        if self._dated and self.keys.columns:
            return BY_ELEMENT
        rows = self.sheet.rows
        times = {tuple(plain(row[at]) for at in self._when.columns) for _, row in rows}
        is_sure = self.keys.headed or any(key.match == "name" for key in self.keys.spelt)
        if len(times) < len(rows):
            return LONG if is_sure or (self.keys.columns and not self.named) else BY_PERIOD
        return LONG if is_sure and not self.named else BY_PERIOD

    @cached_property
    def keys(self) -> Keys:
        return Keys.of(self.sheet, self.names, {*self._when.columns, *self._dated, *self.named})

    @cached_property
    def others(self) -> list[int]:
        """The columns with a heading that is no time, no key and no element."""
        keys = [*self.keys.columns, self.keys.feeder] * (self.layout != BY_PERIOD)
        used = {*self._when.columns, *self._dated, *self.named, *keys}
        return [at for at, cell in enumerate(self.sheet.header) if plain(cell) and at not in used]

    @cached_property
    def families(self) -> dict[str, list[int]]:
        """The columns with a date in their heading, by the words beside it."""
        found: dict[str, list[int]] = {}
        for at, (text, _) in self._dated.items():
            said = [
                w for w in words(text) if not (w.isdigit() or _WEEKDAY.fullmatch(w) or w == "day")
            ]
            found.setdefault(" ".join(said), []).append(at)
        return found

    @property
    def unread(self) -> str:
        """A remark on the columns of numbers that could have been meant for an element."""
        titles = listing(map(self.sheet.title, self._strangers))
        return titles and f" (the column {titles} names no {self.names.kind} of the net)"

    def by_column(self) -> tuple[pd.DatetimeIndex, Cells]:
        """For a row for each period: the elements that the headings name."""
        sheet, names = self.sheet, self.names
        taken = {row for text in self.named.values() for row in names.by_name(text)}
        left = [name for row, name in enumerate(names.names) if row not in taken]
        for at in (self._strangers if self.named else self.others)[:_MOST_COMPARED]:
            text = _UNIT.sub("", plain(sheet.header[at]))
            if is_number(text) or not self.named or nearest(text, left, _MISSPELT):
                names.rows([*self.named.values(), text], self.match, sheet.name)  # refuses it
        if self._strangers:
            doubt(sheet.name, f"{self.unread.strip(' ()')}, and is not read.")
        element = names.rows(self.named.values(), self.match, sheet.name)
        times, period = in_order(self._times, sheet.name)
        return times, Cells(list(self.named), period[:, None], element)

    def by_heading(self, family: str) -> tuple[pd.DatetimeIndex, Cells]:
        """For a row for each element: the periods that one family of headings names."""
        columns = self.families[family]
        zone = split_zone(self._dated[columns[0]][0])[1]
        times = read_times(
            [self._dated[at][1] for at in columns], self.sheet.name, self.day_first, zone
        )
        times, period = in_order(times, self.sheet.name)
        return times, Cells(columns, period, self.elements[:, None])

    def by_row(self, column: int) -> tuple[pd.DatetimeIndex, Cells]:
        """For a long table: the period and the element of each row. Without keys, it is of all."""
        sheet, is_long = self.sheet, self.layout == LONG
        times = in_order(self._times.unique() if is_long else self._times, sheet.name)[0]
        period = times.get_indexer(self._times)
        if not is_long:
            return times, Cells([column], period[:, None], np.arange(len(self.names)))
        if len(
            twice := np.flatnonzero(pd.Index(period * len(self.names) + self.elements).duplicated())
        ):
            raise InputError(
                f"{sheet.name}: {sheet.places(twice)} repeats the time and the {self.names.kind} of "
                "an earlier row. Keep one."
            )
        return times, Cells([column], period[:, None], self.elements[:, None])

    @cached_property
    def elements(self) -> Array:
        """The element of each row, where a column names them."""
        return self.keys.rows(self.match, once=self.layout != LONG)

    def spread(self, times: pd.DatetimeIndex, cells: Cells, read: Array) -> Array:
        """[period, element] from the values `read` in the cells; NaN where the sheet has none."""
        values = np.full((len(times), len(self.names)), np.nan)
        values[cells.period, cells.element] = read
        return values

    @cached_property
    def named(self) -> dict[int, str]:
        """The headings that name an element, without a unit such as "(kW)"."""
        found = {}
        for at, text in enumerate(map(plain, self.sheet.header)):
            known = [form for form in (text, _UNIT.sub("", text)) if self.names.knows(form)]
            if known:
                found[at] = known[0]
        return found

    @cached_property
    def _dated(self) -> dict[int, tuple[str, Any]]:
        """The headings with a date, as their words and their time."""
        sheet = self.sheet
        return {
            at: parts
            for at, cell in enumerate(sheet.header if not self.named else ())
            if (parts := split_heading(cell)) and not any(map(is_date, sheet.column(at)[:3]))
        }

    @cached_property
    def _strangers(self) -> list[int]:
        beside = self.others if self.layout == BY_PERIOD else []
        return [at for at in beside if any(map(is_number, self.sheet.column(at)))]

    @cached_property
    def _when(self) -> TimeColumns:
        return TimeColumns.of(self.sheet, self.names)

    @cached_property
    def _times(self) -> pd.DatetimeIndex:
        return self._when.read(self.day_first)

    def _fit(self) -> Fit:
        if self.layout == BY_ELEMENT:
            return Fit.BY_HEADINGS
        when = self._when
        has_data = bool(self.named or self.others)
        if has_data and ((when.headed and when.columns) or (when.dates and self.named)):
            return Fit.BY_HEADINGS
        return Fit.BY_CONTENT if has_data and when.dates else Fit.NONE


def in_order(
    times: pd.DatetimeIndex, source: str, most: int = MAX_PERIODS
) -> tuple[pd.DatetimeIndex, Array]:
    """The times sorted, and the place of each among them."""
    if not 0 < len(times) <= most:
        raise InputError(f"{source}: there are {len(times):,} periods. Give 1 to {most:,}.")
    if times.has_duplicates:
        raise InputError(
            f"{source}: the time {listing(times[times.duplicated()].unique())} appears twice. Keep one."
        )
    ordered = times.sort_values()
    return ordered, ordered.get_indexer(times)
