"""Risk from a GeoTIFF."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.extras import require
from pp_shutoff.files import FilePath, existing
from pp_shutoff.grid.tables import Array, Net
from pp_shutoff.risk.routes import Crossed, Route, risk_along_routes

_USGS_PROJECTION = {"proj": "laea", "lat_0": 45, "lon_0": -100}
_USGS_HIGHEST_INDEX = 247
_TILE = 256
_GRAZING = 1e-7  # of a cell: a line that only touches a corner does not cross it


def from_raster(
    net: Net,
    path: FilePath,
    *,
    method: str = "max",
    crs: Any = None,
    default: float | None = None,
    buried: bool | Iterable[int] = False,
    classes_above: float | None = None,
    band: int = 1,
) -> pd.Series:
    """The risk of each line, from the cells that it crosses.

    Args:
        net: Routes come from `line.geo`, or else run straight between the buses.
        path: A GeoTIFF. Only the parts under the lines are read.
        method: "max" for the highest value, or "integral" for the mean along the route times `length_km`.
        crs: The net's coordinate system. The default is longitude and latitude.
        default: The risk of lines outside the data. Without it they are an error.
        buried: Lines that count as zero: their indices, or True for those of type "cs".
        classes_above: Higher values are land classes, such as water, and count as zero. A USGS fire
            potential raster is recognized, and gets 247.
        band: The band to read.
    """
    rasterio = require("rasterio", "geo")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            raster = rasterio.open(existing(path).resolve(), driver="GTiff")
        with raster:
            if band not in raster.indexes:
                raise InputError(f"{path} has no band {band!r}. Give one from 1 to {raster.count}.")
            if classes_above is None:
                classes_above = _USGS_HIGHEST_INDEX if _is_usgs(raster, band) else np.inf
            cross = partial(_cross, raster, band, classes_above)
            return risk_along_routes(
                net, cross, raster.crs, str(path), crs, method, default, buried
            )
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path} is no readable GeoTIFF: {error}") from error


def _is_usgs(raster: Any, band: int) -> bool:
    """By its projection, or by its file name where it has been reprojected."""
    projected_so = bool(raster.crs) and _USGS_PROJECTION.items() <= raster.crs.to_dict().items()
    named_so = "wfpi" in raster.name.replace("\\", "/").rpartition("/")[2].lower()
    return named_so or (projected_so and raster.dtypes[band - 1] == "uint8")


def _cross(raster: Any, band: int, classes_above: float, routes: list[Route]) -> Iterator[Crossed]:
    @lru_cache(maxsize=256)
    def tile(row: int, column: int) -> Array:
        rows = (row * _TILE, min((row + 1) * _TILE, raster.height))
        columns = (column * _TILE, min((column + 1) * _TILE, raster.width))
        raw = raster.read(band, window=(rows, columns), masked=True).astype(float).filled(np.nan)
        return np.where(
            raw > classes_above, 0, raw * raster.scales[band - 1] + raster.offsets[band - 1]
        )

    def value(column: int, row: int) -> float:
        inside = 0 <= column < raster.width and 0 <= row < raster.height
        return (
            tile(row // _TILE, column // _TILE)[row % _TILE, column % _TILE] if inside else np.nan
        )

    to_cells = np.array(~raster.transform).reshape(3, 3)[:2]
    size = np.array([raster.width, raster.height])
    for route, unit in routes:
        if not np.isfinite(route).all():
            yield np.array([np.nan]), np.ones(1)
            continue
        steps = np.hypot(*np.diff(route * unit, axis=0).T)
        cells, lengths = _cells(route @ to_cells[:, :2].T + to_cells[:, 2], steps, size)
        yield np.array([value(*cell) for cell in cells.tolist()]), lengths


def _cells(route: Array, lengths: Array, size: Array) -> tuple[Array, Array]:
    """Cut a route, given in cell coordinates, at every cell border: each piece's cell and length."""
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
