"""From the files to the weather along each line, for each forecast. Nothing missing counts as calm."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.inputs.bands import driver_of
from pp_shutoff.inputs.cells import Table
from pp_shutoff.inputs.periods import in_order
from pp_shutoff.inputs.polygons import POLYGON_SUFFIXES, read_polygons
from pp_shutoff.inputs.quantities import FIRE_INDEX, GUST, WIND
from pp_shutoff.inputs.zones import split_zone
from pp_shutoff.net.tables import Net
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import doubt, short_names
from pp_shutoff.weather.forecast import Forecast, Part, forecasts_of, highest
from pp_shutoff.weather.grids import read_grids
from pp_shutoff.weather.stations import read_stations
from pp_shutoff.weather.thresholds import Thresholds


class Member(NamedTuple):
    """One forecast on the periods of the first."""

    name: str
    values: dict[str, Array]  # by quantity: [period, line]
    is_of_stations: bool
    unit: str


def read_parts(
    net: Net,
    files: Table | Iterable[Table],
    thresholds: Thresholds,
    timezone: str | None,
    crs: Any,
    day_first: bool | None,
    decimal: str | None,
    encoding: str | None,
    most_periods: int,
) -> list[Part]:
    """In the order of the files, and in one zone."""
    is_one = isinstance(files, str | pd.DataFrame) or not isinstance(files, Iterable)
    given: list[Any] = [files] if is_one else list(files)  # type: ignore[arg-type]
    paths: dict[int, Any] = {
        at: own for at, own in enumerate(given) if isinstance(own, str | PathLike)
    }
    grids, parts = {own: at for at, own in paths.items() if driver_of(own)}, []
    for path in (own for own in paths.values() if Path(own).suffix.lower() in POLYGON_SUFFIXES):
        read_polygons(path)
        raise InputError(f"{path} holds polygons, and no wind. Give it as the risk.")
    for at, table in enumerate(given):
        if paths.get(at) not in grids:
            own = read_stations(table, thresholds, day_first, decimal, encoding, most_periods)
            parts += [(at, part) for part in own]
    if grids:
        found = read_grids(net, [*grids], thresholds, crs, day_first, most_periods)
        parts += [(grids[path], part) for path, part in found]
    in_turn = [part for _, part in sorted(parts, key=lambda own: own[0])]
    return _in_one_zone(in_turn, timezone)


def members_of(
    parts: list[Part], thresholds: Thresholds, paths: list[str], most_periods: int
) -> tuple[pd.DatetimeIndex, list[Member]]:
    """The borders of the periods, and the forecasts with the one that decides first."""
    forecasts = forecasts_of(parts)
    if not (speeds := [q for q in (WIND, GUST) if forecasts and forecasts[0].of(q)]):
        raise InputError(
            "The weather has no wind and no gust. Give a table or a grid of them first."
        )
    borders = forecasts[0].borders(*([q for q in speeds if thresholds.needs(q).any()] or speeds))
    in_order(borders[:-1], forecasts[0].name, most_periods)
    names = short_names(paths)
    first = _on_periods(forecasts[0], borders, thresholds, None)
    return borders, [
        Member(
            own.with_member(names.get(own.first.source, own.first.source.rpartition("/")[2])),
            first if own is forecasts[0] else _on_periods(own, borders, thresholds, first),
            own.first.is_of_stations,
            own.first.unit,
        )
        for own in forecasts
    ]


def _in_one_zone(parts: list[Part], timezone: str | None) -> list[Part]:
    zoned = {part.start.tz is not None: part for part in reversed(parts)}
    if timezone is None and len(zoned) > 1:
        raise InputError(
            f"The times of {zoned[True].source} have a zone, and those of {zoned[False].source} have "
            'none. Name theirs with timezone=, such as "America/Los_Angeles".'
        )
    zone = _zone(timezone) if timezone is not None else parts[0].start.tz if parts else None

    def moved(time: pd.Timestamp | None, source: str) -> pd.Timestamp | None:
        if time is None or zone is None:
            return time
        own = time.tz_convert(zone) if time.tz else time.tz_localize(zone, "NaT", "NaT")
        if own is pd.NaT:
            raise InputError(
                f"{source}: {time} is not one time in {timezone}, where the clocks change. Give each "
                "time its zone, such as UTC-07:00."
            )
        return own

    return [
        part._replace(start=moved(part.start, part.source), end=moved(part.end, part.source))
        for part in parts
    ]


def _zone(name: str) -> Any:
    rest, zone = split_zone(str(name))
    if zone is None or rest:
        raise InputError(
            f'timezone= is {name!r}, which is not known. Give one such as "America/Los_Angeles" '
            'or "UTC-07:00".'
        )
    return zone


def _on_periods(
    forecast: Forecast,
    borders: pd.DatetimeIndex,
    thresholds: Thresholds,
    first: dict[str, Array] | None,
) -> dict[str, Array]:
    """Another forecast has the values of the `first` for the quantities and hours that it lacks."""
    found, blank = {}, np.full((len(borders) - 1, len(thresholds.names)), np.nan)
    for quantity in (WIND, GUST, FIRE_INDEX):
        parts, needs = forecast.of(quantity), thresholds.needs(quantity)
        found[quantity] = blank if first is None else first[quantity]
        if not needs.any():
            continue
        if not parts and first is None:
            raise InputError(
                f"{forecast.name} has no {quantity}, but {thresholds.names.listed(needs)} has a "
                f"{'gate' if quantity == FIRE_INDEX else 'threshold'} for it. Add it to the weather."
            )
        if not parts:
            continue
        own = forecast.borders(quantity)
        values, is_covered = highest(np.array([part.values for part in parts]), own, borders)
        if first is None:
            if quantity != FIRE_INDEX and parts[0].end is None:
                is_covered = borders[:-1].isin(own[:-1])
            if not is_covered.all():
                raise InputError(
                    f"{forecast.name}: the {quantity} is missing for "
                    f"{listing(borders[:-1][~is_covered], 3)}. Add it, since it cannot count as calm."
                )
        else:
            _check_span(forecast, own, borders)
            values = np.where(is_covered[:, None], values, np.maximum(values, first[quantity]))
        gaps = np.isnan(values) & needs
        if gaps.any():
            raise InputError(_why_missing(forecast.name, parts[0], gaps, borders, thresholds))
        found[quantity] = values
    return found


def _check_span(forecast: Forecast, own: pd.DatetimeIndex, borders: pd.DatetimeIndex) -> None:
    spans = f"it runs from {own[0]} to {own[-1]}, and the first forecast from {borders[0]} to {borders[-1]}"
    if own[-1] <= borders[0] or own[0] >= borders[-1]:
        raise InputError(f"{forecast.name}: {spans}. Give forecasts of the same hours.")
    if not own[[0, -1]].equals(borders[[0, -1]]):
        doubt(forecast.first.source, f"{spans}. It widens the watch only in the hours of both.")


def _why_missing(
    source: str, part: Part, gaps: Array, borders: pd.DatetimeIndex, thresholds: Thresholds
) -> list[str]:
    names, stations, lines = thresholds.names, thresholds.station, gaps.max(axis=0)

    def when(own: Array) -> str:
        hours = gaps[:, own].any(axis=1)
        return "at any time" if hours.all() else f"at {listing(borders[:-1][hours], 3)}"

    if not part.is_of_stations:
        return [
            f"{source}: {names.listed(lines)} runs outside the data, and has no {part.quantity} "
            f"{when(lines)}. Check the net's crs, and what the grid covers."
        ]
    problems = [
        f"{names.listed(lines & (stations == ''))} has no station. Give each one in a sheet of "
        "lines, or all with station=."
    ] * ("" in stations[lines])
    for station in [name for name in dict.fromkeys(stations[lines]) if name][:10]:
        own = lines & (stations == station)
        problems.append(
            f"{source}: the station {station!r} is silent: it has no {part.quantity} {when(own)}. "
            f"Fill that in, or give {names.listed(own)} another station."
        )
    return problems
