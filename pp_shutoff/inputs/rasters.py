"""Risk from a GeoTIFF."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, out_of_range, require
from pp_shutoff.inputs.routes import Crossed, Map, Route, risk_along_routes
from pp_shutoff.net.options import Lines
from pp_shutoff.net.tables import Net
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import reader
from pp_shutoff.support.files import FilePath, existing

MAX_RASTER_MB = 20_000
_MAX_BLOCK_MB = 1000  # a block is unpacked whole
_USGS_PROJECTION = {"proj": "laea", "lat_0": 45, "lon_0": -100}
_USGS_HIGHEST_INDEX, _USGS_HIGHEST_CLASS = 247, 255
_FILLS, _HUGE = (9999, 99999, 32767, 65535), 1e19  # what programs write for no data
_TILE = 256
_GRAZING = 1e-7  # of a cell: a line that only touches a corner does not cross it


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
) -> pd.Series:
    """The risk of each line, from the cells that it crosses.

    Args:
        net: Routes come from `line.geo`, or else run straight between the buses.
        path: A GeoTIFF. Only the parts under the lines are read.
        method: "max" for the highest value, or "integral" for the mean along the route times `length_km`.
        crs: The net's coordinate system. The default is longitude and latitude.
        default: The risk of lines outside the data. Without it they are an error.
        buried: Lines that count as zero: indices, names or a mask, or True for those of type "cs".
        classes_above: Higher values are land classes, such as water, and count as zero. A USGS fire
            potential raster is recognized, and gets 247. `math.inf` turns that off.
        band: The band to read, if there are several.
    """
    rasterio = require("rasterio", "geo")
    if classes_above is not None and (
        wrong := out_of_range("classes_above", classes_above, 0, np.inf)
    ):
        raise InputError(wrong)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            raster = rasterio.open(existing(path, MAX_RASTER_MB).resolve(), driver="GTiff")
        with raster:
            band = _checked_band(raster, band, path)
            middle = (raster.bounds.left + raster.bounds.right) / 2
            source = Map(
                str(path), raster.crs, middle, partial(_cross, raster, band, classes_above)
            )
            return risk_along_routes(net, source, crs, method, default, buried)
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path} is no readable GeoTIFF: {error}") from error


def _checked_band(raster: Any, named: int | None, path: FilePath) -> int:
    band = 1 if named is None else named
    if band not in raster.indexes:
        raise InputError(f"{path} has no band {band!r}. Give one from 1 to {raster.count}.")
    block = (
        np.prod(raster.block_shapes[band - 1], dtype=float)
        * np.dtype(raster.dtypes[band - 1]).itemsize
    )
    if block > _MAX_BLOCK_MB * 2**20:
        raise InputError(
            f"{path} is stored in blocks of more than {_MAX_BLOCK_MB:,} MB. Save it tiled."
        )
    if [colour.name for colour in raster.colorinterp[:3]] == ["red", "green", "blue"]:
        raise InputError(
            f"{path} is a colour picture, and holds no values. Download the data layer."
        )
    if raster.count > 1 and named is None:
        raise InputError(
            f"{path} has {raster.count} bands. Name that of the risk with band= or --band."
        )
    return band


def _cross(
    raster: Any, band: int, classes_above: float | None, routes: list[Route]
) -> Iterator[Crossed]:
    tiles = _Tiles(raster, band)
    pieces = [tiles.along(route) for route in routes]
    is_named = "wfpi" in Path(raster.name).name.lower()
    may_be_usgs = classes_above is None and is_named and tiles.highest <= _USGS_HIGHEST_CLASS
    if classes_above is None:
        classes_above = _USGS_HIGHEST_INDEX if _is_usgs(tiles, is_named) else np.inf
    fills = (*_FILLS, np.iinfo(tiles.dtype).max if tiles.dtype.kind in "iu" else np.inf)
    for raw, lengths in pieces:
        is_class = raw > classes_above
        values = np.where(is_class, 0, raw * raster.scales[band - 1] + raster.offsets[band - 1])
        kept, on_class = raw[~is_class], f"on a land class (a value above {classes_above:g})"
        remarks = {
            f"lies wholly {on_class}, and gets no risk. Judge it yourself": is_class.all(),
            f"lies partly {on_class}, where it counts as zero": is_class.any() and len(kept),
            "crosses negative values, which count as zero": (values < 0).any()
            and (values >= 0).any(),
            "crosses a value that often means no data, and gets it as its risk. If it does, set the "
            "raster's nodata": any(value in fills or value > _HUGE for value in kept.tolist()),
            f"crosses values above {_USGS_HIGHEST_INDEX}, which count as risk. If they are land "
            "classes, say so with classes_above": may_be_usgs
            and (kept > _USGS_HIGHEST_INDEX).any(),
        }
        # Nothing but negative values is no data, whatever the raster declares.
        values = values.clip(0) if (values >= 0).any() else np.full(len(values), np.nan)
        yield Crossed(values, lengths, tuple(text for text, holds in remarks.items() if holds))


def _is_usgs(tiles: _Tiles, is_named: bool) -> bool:
    """Its bytes in its projection. A copy has "wfpi" in its name, and nothing but its values."""
    crs = tiles.raster.crs
    if tiles.dtype == np.uint8:
        return is_named or _USGS_PROJECTION.items() <= crs.to_dict().items()
    in_range = tiles.lowest <= _USGS_HIGHEST_INDEX and tiles.highest <= _USGS_HIGHEST_CLASS
    return is_named and tiles.are_whole and in_range


class _Tiles:
    """A band, read where routes cross it, and what its values have been like so far."""

    def __init__(self, raster: Any, band: int) -> None:
        self.raster, self._band, self.dtype = raster, band, np.dtype(raster.dtypes[band - 1])
        self.lowest, self.highest, self.are_whole = np.inf, -np.inf, True
        self._tile = lru_cache(maxsize=256)(self._read)
        self._to_cells = np.array(~raster.transform).reshape(3, 3)[:2]
        self._size = np.array([raster.width, raster.height])

    def along(self, route: Route) -> tuple[Array, Array]:
        """The stored value of each cell that a route crosses, and the length in it."""
        points, to_cells = route.points, self._to_cells
        if not np.isfinite(points).all():
            return np.array([np.nan]), np.ones(1)
        steps = np.hypot(*np.diff(points * route.unit, axis=0).T)
        cells, lengths = _cells(points @ to_cells[:, :2].T + to_cells[:, 2], steps, self._size)
        return np.array([self._value(*cell) for cell in cells.tolist()]), lengths

    def _value(self, column: int, row: int) -> float:
        if not (0 <= column < self._size[0] and 0 <= row < self._size[1]):
            return np.nan
        return self._tile(row // _TILE, column // _TILE)[row % _TILE, column % _TILE]

    def _read(self, row: int, column: int) -> Array:
        rows = (row * _TILE, min((row + 1) * _TILE, self.raster.height))
        columns = (column * _TILE, min((column + 1) * _TILE, self.raster.width))
        raw = self.raster.read(self._band, window=(rows, columns), masked=True)
        values = raw.astype(float).filled(np.nan)
        known = values[np.isfinite(values)]
        self.lowest, self.highest = known.min(initial=self.lowest), known.max(initial=self.highest)
        self.are_whole &= not (known % 1).any()
        return values


def _cells(route: Array, lengths: Array, size: Array) -> tuple[Array, Array]:
    """Cut a route, given in cell coordinates, at every cell border: each piece's cell and length.

    exactextract finds no cell under a line that runs due east or north, so it cannot do this.
    """
    cuts = [np.arange(len(route), dtype=float)]
    for axis in (0, 1):
        cell = np.clip(np.floor(route[:, axis]), -1, size[axis])
        for step in np.flatnonzero(np.diff(cell)):
            borders = np.arange(cell[step : step + 2].min(), cell[step : step + 2].max()) + 1
            start, end = route[step : step + 2, axis]
            cuts.append(step + (borders - start) / (end - start))
    along, steps = np.unique(np.concatenate(cuts)), np.arange(len(route))
    points = np.column_stack([np.interp(along, steps, route[:, axis]) for axis in (0, 1)])
    pieces = np.diff(np.interp(along, steps, np.append(0, np.cumsum(lengths))))
    real = np.hypot(*np.diff(points, axis=0).T) > _GRAZING
    real[0] |= not real.any()
    return np.floor(np.clip((points[:-1] + points[1:]) / 2, -1, size)).astype(int)[real], pieces[
        real
    ]
