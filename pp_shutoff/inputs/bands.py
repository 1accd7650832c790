"""What a GeoTIFF, GRIB or NetCDF file holds: the quantity, unit, time and member of each band."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, require
from pp_shutoff.inputs.dates import read_times, time_in_name
from pp_shutoff.inputs.quantities import FIRE_INDEX, GUST, WIND, U, V, quantity_meant
from pp_shutoff.support.files import FilePath, existing
from pp_shutoff.support.words import heading

MAX_RASTER_MB = 20_000
TIFF, GRIB, NETCDF = "GTiff", "GRIB", "netCDF"  # as GDAL calls them
_FORMATS = {TIFF: "GeoTIFF", GRIB: "GRIB file", NETCDF: "NetCDF file"}
_SUFFIXES = {TIFF: ".tif .tiff", GRIB: ".grib .grib2 .grb .grb2", NETCDF: ".nc .nc4"}
# NDFD puts a bulletin's header before the first message.
_FIRST_BYTES = {
    TIFF: re.compile(rb"II[*+]\0|MM\0[*+]"),
    NETCDF: re.compile(rb"CDF[\x01\x02\x05]|\x89HDF"),
    GRIB: re.compile(rb"(?s).*?GRIB...[\x01\x02]"),
}
_GRIB_END = b"7777"
_HEAD, _TAIL = 1024, 32  # bytes
_GRIB_QUANTITIES = {"ugrd": U, "10u": U, "vgrd": V, "10v": V, "wind": WIND, "windspd": WIND}
_GRIB_QUANTITIES |= {"gust": GUST, "windgust": GUST}
# Product templates of GRIB2. The rest are probabilities, percentiles, spreads and the like.
_OF_VALUES, _OF_MEMBERS, _OF_INTERVALS = ("0", "1", "8", "11"), ("1", "11"), ("8", "9", "11")
_MEMBER_FIELD = 16
_NEAR_GROUND = re.compile(r"0-(SFC|RESERVED)|(10|\d(\.\d+)?)-HTGL")
_MEMBERS = re.compile("member|number|realization|ens", re.I)
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


class Band(NamedTuple):
    path: FilePath
    driver: str
    number: int
    variable: str  # as the file calls it
    quantity: str  # one of those in quantities.py, or empty
    unit: str
    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None  # of a value that stands for an interval
    member: str = ""  # of an ensemble
    run: str = ""  # when its model was started
    subdataset: str = ""
    v_part: Band | None = None  # with it, this band is the u part, and stands for their speed


def driver_of(path: FilePath) -> str | None:
    """By its first bytes, since agencies publish grids under any suffix. None for other files."""
    if Path(path).is_file():
        with Path(path).open("rb") as file:
            head = file.read(_HEAD)
        if found := [name for name, pattern in _FIRST_BYTES.items() if pattern.match(head)]:
            return found[0]
    suffix = Path(path).suffix.lower()
    return next((name for name, own in _SUFFIXES.items() if suffix in own.split()), None)


@contextmanager
def opened(path: FilePath, driver: str, subdataset: str = "") -> Iterator[Any]:
    """With one driver alone, since others follow what a file says to further files and servers."""
    rasterio, file = require("rasterio", "geo"), Path(path).resolve()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            name = f'NETCDF:"{file}":{subdataset}' if subdataset else file
            raster = rasterio.open(name, driver=driver)
        with raster:
            yield raster
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path} is no readable {_FORMATS[driver]}: {error}") from error


def read_bands(path: FilePath) -> list[Band]:
    require("rasterio", "geo")
    file = existing(path, MAX_RASTER_MB)
    if (driver := driver_of(file)) is None:
        raise InputError(f"{path} is no readable GeoTIFF, GRIB or NetCDF file.")
    with file.open("rb") as data:
        is_grib = _FIRST_BYTES[GRIB].match(data.read(_HEAD)) and driver == GRIB
        data.seek(max(file.stat().st_size - _TAIL, 0))
        if is_grib and _GRIB_END not in data.read():
            raise _cut_short(path)
    with opened(path, driver) as raster:
        if driver == NETCDF:
            return _of_netcdf(raster, path)
        if driver == GRIB:
            return [_of_grib(raster.tags(number), number, path) for number in raster.indexes]
        if [colour.name for colour in raster.colorinterp[:3]] == ["red", "green", "blue"]:
            raise InputError(
                f"{path} is a colour picture, and holds no values. Download the data layer."
            )
        return [
            Band(path, TIFF, number, name or "", quantity_meant(name or file.stem), unit or "")
            for number, name, unit in zip(
                raster.indexes, raster.descriptions, raster.units, strict=True
            )
        ]


def with_speeds(bands: Iterable[Band]) -> list[Band]:
    """Each u part and its v part as one band of wind, which takes the place of any other then."""

    def when(band: Band) -> tuple[Any, ...]:
        return band.start or re.sub(r"\D", "", Path(band.path).stem), band.member, band.run

    bands, pairs, free = list(bands), dict[Band, Band](), defaultdict[Any, list[Band]](list)
    for v in (band for band in bands if band.quantity == V):
        free[when(v)].append(v)
    for u in (band for band in bands if band.quantity == U):
        if parts := free[when(u)]:
            pairs[u] = min(parts, key=lambda v: v.path != u.path)
            parts.remove(pairs[u])
    replaced = {*pairs.values()}
    # HRRR also has the highest wind of the hour before.
    paired = {u.path for u in pairs}
    return [
        band._replace(variable=WIND, quantity=WIND, v_part=pairs[band]) if band in pairs else band
        for band in bands
        if band not in replaced and not (band.quantity == WIND and band.path in paired)
    ]


def band_times(bands: list[Band], day_first: bool | None) -> pd.DatetimeIndex:
    """A band without a time has that of its file's name."""
    spelt = [own.start or time_in_name(Path(own.path).stem) for own in bands]
    return read_times(spelt, "The rasters", day_first)


def _cut_short(path: FilePath) -> InputError:
    return InputError(f"{path} is cut short. Download it again.")


def _of_grib(tags: dict[str, str], number: int, path: FilePath) -> Band:
    """GDAL's valid time is the end of an interval, such as the day of a fire weather outlook."""
    element, template = tags.get("GRIB_ELEMENT", ""), tags.get("GRIB_PDS_PDTN", "0")
    is_wind = template in _OF_VALUES and _NEAR_GROUND.fullmatch(tags.get("GRIB_SHORT_NAME", ""))
    quantity = _GRIB_QUANTITIES.get(element.casefold(), "") * bool(is_wind)
    if quantity_meant(tags.get("GRIB_COMMENT")) == FIRE_INDEX:
        quantity = FIRE_INDEX
    run, lead, valid = (
        int(tags.get(f"GRIB_{name}", "0").split()[0])
        for name in ("REF_TIME", "FORECAST_SECONDS", "VALID_TIME")
    )
    first = min(run + lead, valid) if template in _OF_INTERVALS else valid
    start, end = (pd.Timestamp(time, unit="s", tz="UTC") for time in (first, valid))
    fields = tags.get("GRIB_PDS_TEMPLATE_ASSEMBLED_VALUES", "").split()
    return Band(
        path,
        GRIB,
        number,
        element,
        quantity,
        tags.get("GRIB_UNIT", "").strip("[]"),
        start if valid else None,  # a writer that was given no time leaves 1970
        end if first < valid else None,
        fields[_MEMBER_FIELD] if template in _OF_MEMBERS else "",
        str(run),
    )


def _of_netcdf(raster: Any, path: FilePath) -> list[Band]:
    bands, size = list[Band](), 0
    for name in [own.rpartition(":")[2] for own in raster.subdatasets] or [""]:
        with opened(path, NETCDF, name) as own:
            shared = own.tags()
            bands += [_of_variable(own.tags(n), shared, n, path, name) for n in own.indexes]
            size += own.width * own.height * sum(np.dtype(kind).itemsize for kind in own.dtypes)
    with Path(path).open("rb") as file:
        # The classic format is not compressed, and its library reads zeros past the end.
        if file.read(3) == b"CDF" and Path(path).stat().st_size < size:
            raise _cut_short(path)
    return bands


def _of_variable(
    tags: dict[str, str], shared: dict[str, str], number: int, path: FilePath, subdataset: str
) -> Band:
    """By the CF conventions."""
    variable, start, member = tags.get("NETCDF_VARNAME", ""), None, ""
    names = tags.get("standard_name", ""), tags.get("long_name", ""), variable
    quantity = next(filter(None, map(quantity_meant, names)), "")
    is_aloft = any(int(height) > 10 for height in re.findall(r"\d+", " ".join(names[1:])))
    for key, value in tags.items():
        if (dimension := key.removeprefix("NETCDF_DIM_")) == key:
            continue
        unit = shared.get(f"{dimension}#units", "")
        if " since " in unit and "ref" not in dimension:
            start = _time(value, unit, shared.get(f"{dimension}#calendar", "standard"), path)
        elif _MEMBERS.search(dimension):
            member = value
        elif heading(unit) in ("m", "meter", "meters", "metres"):
            is_aloft |= float(value) > 10
        else:
            is_aloft |= heading(unit) in ("pa", "hpa", "mb", "millibar", "millibars")
    quantity *= not (is_aloft and quantity in (WIND, GUST, U, V))
    unit = tags.get("units", "")
    return Band(path, NETCDF, number, variable, quantity, unit, start, None, member, "", subdataset)


def _time(value: str, unit: str, calendar: str, path: FilePath) -> pd.Timestamp:
    """Such as 3 "hours since 2025-08-01", which is in UTC unless it names a zone."""
    step, _, origin = unit.partition(" since ")
    try:
        if calendar.casefold() not in _CALENDARS:
            raise ValueError(f"its calendar is {calendar}")
        passed = float(value) * pd.Timedelta(f"1 {step.casefold()}").total_seconds()
        return pd.to_datetime(origin, utc=True) + pd.Timedelta(seconds=round(passed))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: its times in {unit!r} cannot be read: {error}.") from error
