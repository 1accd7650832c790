"""A table of weather stations: a row for each time and station."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.inputs.cells import Fit, Sheet, Table, Wanted, read_sheet
from pp_shutoff.inputs.numerals import read_numbers, read_speeds
from pp_shutoff.inputs.periods import in_order
from pp_shutoff.inputs.quantities import FIRE_INDEX, GUST, WIND, quantity_meant
from pp_shutoff.inputs.times import TimeColumns
from pp_shutoff.net.naming import loosely
from pp_shutoff.support import Array
from pp_shutoff.support.words import heading, plain, words
from pp_shutoff.weather.forecast import FASTEST_MS, Part
from pp_shutoff.weather.thresholds import Thresholds

_HEADER = 'a column "Time", a column "Station", and one such as "Gust (mph)"'
_STATIONS = {"station", "stid", "site"}
_MEMBERS = ("member", "ensemble", "ensemblemember", "model", "scenario")


def read_stations(
    table: Table,
    thresholds: Thresholds,
    day_first: bool | None,
    decimal: str | None,
    encoding: str | None,
    most_periods: int,
) -> Iterator[Part]:
    """Only the stations and quantities that the lines need are read."""
    wanted = Wanted(partial(_fit, thresholds), _HEADER, (), "Weather")
    sheet = read_sheet(table, wanted, encoding=encoding)
    of_line = [loosely(name) for name in thresholds.station]
    used = pd.Index(sorted({*np.array(of_line, dtype=object)[~thresholds.is_exempt]} - {""}))
    column = _station_column(sheet, used)
    sheet.require_results([column])
    if not sheet.rows:
        raise InputError(f"{sheet.name}: there is no period.")
    if blank := [row for row, cell in enumerate(sheet.column(column)) if not plain(cell)]:
        raise InputError(f"{sheet.name}: {sheet.places(blank)} names no station. Fill it in.")
    station, stamps = _among(sheet, column, used), _time_columns(sheet, thresholds).read(day_first)
    times = in_order(stamps.unique(), sheet.name, most_periods)[0]
    named = [at for at, cell in enumerate(sheet.header) if heading(cell) in _MEMBERS]
    member, members = pd.factorize(
        np.array([" ".join(plain(row[at]) for at in named) for _, row in sheet.rows], dtype=object)
    )
    # The hours are those of all stations, so that none goes unnoticed for falling silent early.
    hour, kept = times.get_indexer(stamps), np.flatnonzero(station >= 0)
    sheet = replace(sheet, rows=[sheet.rows[row] for row in kept])
    place = member[kept], hour[kept], station[kept]
    if len(twice := np.flatnonzero(pd.MultiIndex.from_arrays(place).duplicated())):
        raise InputError(
            f"{sheet.name}: {sheet.places(twice)} repeats the time and the station of an earlier row. "
            'Keep one, or tell the forecasts apart in a column "Member". Where the clocks go back, '
            "give each time its zone."
        )
    lines = np.where(thresholds.is_exempt, -1, used.get_indexer(of_line))
    for quantity, columns in _quantities(sheet).items():
        if thresholds.needs(quantity).any() or (quantity != FIRE_INDEX and len(columns) == 1):
            values, unit = _values(sheet, quantity, columns, decimal)
            spread = np.full((len(members), len(times), len(used) + 1), np.nan)
            spread[place] = values
            for number, name in enumerate(members):
                for t in np.unique(hour[member == number]):
                    own = spread[number, t, lines]
                    yield Part(sheet.name, quantity, times[t], own, unit, name, id(table), True)


def _values(
    sheet: Sheet, quantity: str, columns: list[int], decimal: str | None
) -> tuple[Array, str]:
    if len(columns) > 1:
        both = " and ".join(map(sheet.title, columns))
        raise InputError(f"{sheet.name}: each of {both} could be the {quantity}. Keep one.")
    if quantity == FIRE_INDEX:
        values, unit = read_numbers(sheet, columns, decimal)[:, 0], ""
        values *= [100 if plain(cell).endswith("%") else 1 for cell in sheet.column(columns[0])]
    else:
        units = (at for at, cell in enumerate(sheet.header) if {"unit", "units"} & {*words(cell)})
        values, unit = read_speeds(sheet, columns[0], decimal, next(units, None))
    most = np.inf if quantity == FIRE_INDEX else FASTEST_MS
    if len(wrong := np.flatnonzero((values < 0) | (values > most))):
        raise InputError(
            f"{sheet.name}: {sheet.title(columns[0])} is {plain(sheet.rows[wrong[0]][1][columns[0]])} "
            f"or the like in {sheet.places(wrong)}, which no {quantity} can be. If the station was "
            "silent, give its lines another."
        )
    return values, unit


def _quantities(sheet: Sheet) -> dict[str, list[int]]:
    meant = [
        "" if {"unit", "units", *_STATIONS} & {*words(cell)} else quantity_meant(cell)
        for cell in sheet.header
    ]
    return {
        quantity: [at for at, own in enumerate(meant) if own == quantity]
        for quantity in (WIND, GUST, FIRE_INDEX)
        if quantity in meant
    }


def _station_columns(sheet: Sheet) -> list[int]:
    return [at for at, cell in enumerate(sheet.header) if _STATIONS & {*words(cell)}]


def _station_column(sheet: Sheet, used: pd.Index) -> int:
    """Of an identifier and a name, the one that the lines go by."""
    return max(_station_columns(sheet), key=lambda at: len({*_among(sheet, at, used)} - {-1}))


def _among(sheet: Sheet, at: int, used: pd.Index) -> Array:
    codes, cells = pd.factorize(np.array(sheet.column(at), dtype=object), use_na_sentinel=False)
    return used.get_indexer([loosely(plain(cell)) for cell in cells])[codes]


def _time_columns(sheet: Sheet, thresholds: Thresholds) -> TimeColumns:
    """A heading such as "miles per hour" names no time."""
    data = {
        at for columns in (*_quantities(sheet).values(), _station_columns(sheet)) for at in columns
    }
    found = TimeColumns.of(sheet, thresholds.names)
    return replace(
        found,
        dates=[at for at in found.dates if at not in data],
        headed=[at for at in found.headed if at not in data],
    )


def _fit(thresholds: Thresholds, sample: Sheet) -> Fit:
    when = _time_columns(sample, thresholds)
    is_whole = _quantities(sample) and _station_columns(sample) and (when.dates or when.headed)
    return Fit.BY_HEADINGS if is_whole else Fit.NONE
