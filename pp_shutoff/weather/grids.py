"""Gridded forecasts. A line has the highest value of the cells that it crosses."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pp_shutoff.errors import InputError, listing
from pp_shutoff.inputs.bands import TIFF, Band, band_times, read_bands, with_speeds
from pp_shutoff.inputs.quantities import FIRE_INDEX, SPEED_UNITS, SPEEDS, U, V, speed_unit
from pp_shutoff.inputs.routes import UNDRAWN, Routes
from pp_shutoff.inputs.sampling import Sampler
from pp_shutoff.net.tables import Net
from pp_shutoff.support.files import FilePath
from pp_shutoff.weather.forecast import FASTEST_MS, Part
from pp_shutoff.weather.thresholds import Thresholds


def read_grids(
    net: Net,
    paths: list[FilePath],
    thresholds: Thresholds,
    crs: Any,
    day_first: bool | None,
    most_periods: int,
) -> Iterator[tuple[FilePath, Part]]:
    """Each part with the file that it is of. The u and v of one wind may lie in two."""
    bands = _of_weather(paths, thresholds)
    routes = Routes(net, crs, thresholds.is_exempt)
    if routes.undrawn.any():
        raise InputError(
            f"{paths[0]}: {thresholds.names.listed(routes.undrawn)} {UNDRAWN.cause}. {UNDRAWN.fix}."
        )
    named = iter(band_times([own for own in bands if own.start is None], day_first))
    starts = [own.start or next(named) for own in bands]
    if len({*map(str, starts)}) > 2 * most_periods:  # a fire index may have times of its own
        raise InputError(f"{paths[0]}: there are too many periods. Give 1 to {most_periods:,}.")
    with Sampler(routes) as sampler:
        for band, start in zip(bands, starts, strict=True):
            unit, sample = _unit(band), sampler.read(band)
            is_speed = band.quantity != FIRE_INDEX
            pieces = sample.values * SPEEDS.get(unit, 1.0)
            pieces[(pieces < 0) | (pieces > FASTEST_MS) & is_speed] = np.nan
            values = np.where(thresholds.is_exempt, np.nan, 0.0)
            with np.errstate(invalid="ignore"):  # a piece without data leaves its line without
                np.maximum.at(values, sample.pieces.line, pieces)
            when = band.member, band.run, False, band.end
            yield band.path, Part(str(band.path), band.quantity, start, values, unit, *when)


def _of_weather(paths: list[FilePath], thresholds: Thresholds) -> list[Band]:
    found = list[Band]()
    for path in paths:
        bands = read_bands(path)
        if not (known := [own for own in bands if own.quantity]):
            names = listing(dict.fromkeys(own.variable for own in bands if own.variable))
            raise InputError(
                f"{path} holds no wind near the ground, no gust and no fire index."
                + f" It has {names}." * bool(names)
                + ' Name it as in "gust_mph_20250803T14Z.tif".' * (bands[0].driver == TIFF)
            )
        if len({own.variable for own in known if own.quantity == FIRE_INDEX}) > 1:
            if thresholds.needs(FIRE_INDEX).any():
                raise InputError(f"{path} holds several fire indices. Keep the one of the gate.")
            known = [own for own in known if own.quantity != FIRE_INDEX]
        untimed = [(own.quantity, own.member) for own in known if own.start is None]
        if len(set(untimed)) < len(untimed):
            raise InputError(f"{path} does not say when each band holds. Save it with its times.")
        found += known
    found = with_speeds(found)
    for band in (own for own in found if own.quantity in (U, V)):
        raise InputError(
            f"{band.path} has the {band.quantity}{f' for {band.start}' * bool(band.start)}, but no "
            f"file has the {V if band.quantity == U else U}. The speed needs both."
        )
    return found


def _unit(band: Band) -> str:
    if band.quantity == FIRE_INDEX:
        return ""
    if not (unit := speed_unit(band.unit or Path(band.path).stem)):
        raise InputError(
            f"{band.path}: its {band.quantity} has no unit that is known ({band.unit or 'none'}). "
            f"Give the band, or the file's name, one of {SPEED_UNITS}."
        )
    return unit
