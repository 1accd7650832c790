"""Risk from a GeoTIFF, GRIB or NetCDF file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing, out_of_range
from pp_shutoff.inputs.bands import TIFF, Band, read_bands, with_speeds
from pp_shutoff.inputs.quantities import U, V
from pp_shutoff.inputs.routes import Crossed, Routes
from pp_shutoff.inputs.sampling import Sample, Sampler
from pp_shutoff.net.options import Lines
from pp_shutoff.net.tables import Net
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import doubt, reader
from pp_shutoff.support.files import FilePath
from pp_shutoff.support.words import heading

_USGS_PROJECTION = {"proj": "laea", "lat_0": 45, "lon_0": -100}
_USGS_HIGHEST_INDEX, _USGS_HIGHEST_CLASS = 247, 255
_FILLS, _HUGE = (9999, 99999, 32767, 65535), 1e19  # what programs write for no data


@reader
def from_raster(
    net: Net,
    path: FilePath,
    *,
    method: str = "max",
    crs: Any = None,
    default: float | None = None,
    buried: bool | Lines = False,
    classes_above: float | None = None,
    band: int | None = None,
    variable: str | None = None,
) -> pd.Series:
    """The risk of each line, from the cells that it crosses.

    Args:
        net: Routes come from `line.geo`, or else run straight between the buses.
        path: A GeoTIFF, GRIB or NetCDF file. Only the parts under the lines are read.
        method: "max" for the highest value, or "integral" for the mean along the route times `length_km`.
        crs: The net's coordinate system. The default is longitude and latitude.
        default: The risk of lines outside the data. Without it they are an error.
        buried: Lines that count as zero: indices, names or a mask, or True for those of type "cs".
        classes_above: Higher values are land classes, such as water, and count as zero. A USGS fire
            potential raster is recognized, and gets 247. `math.inf` turns that off.
        band: The band to read, if there are several. With `variable`, it counts among that one's.
        variable: What to read, if the file holds several things: its own name, such as "GUST", or
            "wind" for the speed of its u and v parts.
    """
    chosen = only_band(risk_bands([path], band, variable))
    return band_risks(net, [chosen], method, crs, default, buried, classes_above)[0]


def risk_bands(paths: Sequence[FilePath], band: int | None, variable: str | None) -> list[Band]:
    """Those of one variable. With `band`, one of each file."""
    files = [read_bands(path) for path in paths]
    if variable is not None or band is None:
        every = [own for bands in files for own in bands]
        found = _of_variable(every, variable)
        if band is None:
            return found
        files = [[own for own in found if own.path == path] for path in paths]
    for bands in filter(None, files):
        if band not in range(1, len(bands) + 1):
            raise InputError(
                f"{bands[0].path} has no band {band!r}. Give one from 1 to {len(bands)}."
            )
    return [bands[int(band) - 1] for bands in files if bands]


def only_band(bands: list[Band]) -> Band:
    if len(bands) > 1:
        times = [own.start for own in bands if own.start is not None]
        raise InputError(
            f"{bands[0].path} has {len(bands)} bands{f', for {listing(times, 4)}' * bool(times)}. "
            "Name that of the risk with band= or --band."
        )
    return bands[0]


def band_risks(
    net: Net,
    bands: Sequence[Band],
    method: str = "max",
    crs: Any = None,
    default: float | None = None,
    buried: bool | Lines = False,
    classes_above: float | None = None,
) -> list[pd.Series]:
    if classes_above is not None and (
        wrong := out_of_range("classes_above", classes_above, 0, np.inf)
    ):
        raise InputError(wrong)
    for band in (band for band in bands if band.quantity in (U, V)):
        doubt(band.path, f"it is only the {band.quantity}, and the wind itself may be stronger.")
    with Sampler(routes := Routes(net, crs, buried)) as sampler:
        return [
            routes.risk(
                str(band.path), _crossed(band, sampler.read(band), classes_above), method, default
            )
            for band in bands
        ]


def _of_variable(bands: list[Band], variable: str | None) -> list[Band]:
    speeds = with_speeds(bands)
    if variable is None:
        names = dict.fromkeys(own.variable for own in speeds if own.driver != TIFF)
        if len(names) < 2:
            return speeds
        fault = "holds several things"
    else:
        names, wanted = dict.fromkeys(own.variable for own in speeds), heading(variable)
        for found in (
            [own for own in speeds if heading(own.quantity) == wanted],
            [own for own in bands if heading(own.variable) == wanted],
        ):
            if found and wanted:
                return found
        fault = f"holds no {variable!r}"
    files = listing(dict.fromkeys(own.path for own in bands), 2)
    raise InputError(f"{files} {fault}. Name one of {listing(names, 30)} with variable=.")


def _crossed(band: Band, sample: Sample, classes_above: float | None) -> Crossed:
    if band.quantity in (U, V):  # its sign is a direction
        sample = sample._replace(values=np.abs(sample.values))
    stored, line = sample.stored, sample.pieces.line

    def lines(pieces: Array) -> Array:
        """For each piece, whether its line has one of these."""
        return np.isin(line, line[pieces])

    is_named = "wfpi" in Path(band.path).name.lower()
    may_be_usgs = classes_above is None and is_named
    may_be_usgs &= bool((sample.nearby <= _USGS_HIGHEST_CLASS).all())
    if classes_above is None:
        is_usgs = band.driver == TIFF and _is_usgs(sample, is_named)
        classes_above = _USGS_HIGHEST_INDEX if is_usgs else np.inf
    fills = (*_FILLS, np.iinfo(sample.dtype).max if sample.dtype.kind in "iu" else np.inf)
    is_class = stored > classes_above
    values, on_class = (
        np.where(is_class, 0, sample.values),
        f"on a land class (a value above {classes_above:g})",
    )
    # In a GeoTIFF, nothing but negative values is no data, whatever the file declares.
    has_data = lines(values >= 0) | (band.driver != TIFF)
    remarks = {
        f"lies wholly {on_class}, and gets no risk. Judge it yourself": ~lines(~is_class),
        f"lies partly {on_class}, where it counts as zero": is_class & lines(~is_class),
        "crosses negative values, which count as zero": (values < 0) & has_data,
        "crosses a value that often means no data, and gets it as its risk. If it does, set the "
        "raster's nodata": (np.isin(stored, fills) | (stored > _HUGE)) & ~is_class,
        f"crosses values above {_USGS_HIGHEST_INDEX}, which count as risk. If they are land "
        "classes, say so with classes_above": (stored > _USGS_HIGHEST_INDEX)
        & ~is_class
        & may_be_usgs,
    }
    values = np.where(has_data, values.clip(0), np.nan)
    return Crossed(line, values, sample.pieces.length, {k: line[v] for k, v in remarks.items()}, {})


def _is_usgs(sample: Sample, is_named: bool) -> bool:
    """Its bytes in its projection. A copy has "wfpi" in its name, and nothing but its values."""
    if sample.dtype == np.uint8:
        return is_named or _USGS_PROJECTION.items() <= sample.crs.to_dict().items()
    nearby = sample.nearby
    in_range = (nearby <= _USGS_HIGHEST_INDEX).any() and (nearby <= _USGS_HIGHEST_CLASS).all()
    return bool(is_named and in_range and not (nearby % 1).any())
