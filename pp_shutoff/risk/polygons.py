"""Risk from polygons that each have a value."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.extras import require
from pp_shutoff.files import FilePath, decode, existing, read_bytes
from pp_shutoff.grid.tables import Array, Net
from pp_shutoff.risk.numerals import read_numbers
from pp_shutoff.risk.routes import Crossed, Route, risk_along_routes
from pp_shutoff.risk.sheets import Sheet, heading

_MAX_GEOJSON_MB = 1000
_SLIVER = 1e-6  # of a line's length: less than this outside or inside a polygon is rounding
_SHAPEFILE_NAME_LENGTH = 10


def from_polygons(
    net: Net,
    path: FilePath,
    *,
    column: str | None = None,
    method: str = "max",
    crs: Any = None,
    default: float | None = None,
    buried: bool | Iterable[int] = False,
    layer: str | None = None,
) -> pd.Series:
    """The risk of each line, from the polygons that it crosses. Where they overlap, the highest counts.

    `path` is GeoJSON, a GeoPackage or a shapefile, and `layer` one of several in it. `column` holds
    the values; by default it is the one with "risk" in its name, or the only one of numbers. The
    other arguments are those of `from_raster`.
    """
    frame = _read(path, layer)
    frame = frame[frame.geometry.notna() & ~frame.geometry.is_empty]
    if frame.empty or not frame.geom_type.isin(["Polygon", "MultiPolygon"]).all():
        raise InputError(f"{path} must hold polygons, and nothing else.")
    column = _value_column(frame, column, path)
    cells = frame[column].astype(object).where(frame[column].notna(), None)
    values = read_numbers(
        Sheet(str(path), [column], [(n, [v]) for n, v in enumerate(cells, 1)]), [0]
    )[:, 0]
    known = np.flatnonzero(~np.isnan(values))
    order = known[np.argsort(-values[known], kind="stable")]
    cross = partial(_cross, frame.geometry.make_valid().to_numpy()[order], values[order])
    return risk_along_routes(net, cross, frame.crs, str(path), crs, method, default, buried)


def _read(path: FilePath, layer: str | None) -> Any:
    geopandas, file = require("geopandas", "geo"), existing(path).resolve()
    try:
        if file.suffix.lower() in (".geojson", ".json"):
            text = decode(read_bytes(file, _MAX_GEOJSON_MB), path)
            return geopandas.read_file(io.BytesIO(text.strip().encode()))
        layers = geopandas.list_layers(file).dropna().name.tolist()
        if layer not in layers and (layer or len(layers) != 1):
            raise InputError(f"{path} has the layers {listing(layers)}. Name one as the layer.")
        return geopandas.read_file(file, layer=layer or layers[0])
    except RuntimeError as error:  # the base of GDAL's errors
        raise InputError(
            f"{path} is no readable GeoJSON, GeoPackage or shapefile: {error}"
        ) from error


def _value_column(frame: Any, column: str | None, path: FilePath) -> str:
    names = [name for name in frame.columns if name != frame.geometry.name]
    wanted = column or "wildfire_risk"
    fits = [
        name
        for name in names
        if heading(name) in (heading(wanted), heading(wanted[:_SHAPEFILE_NAME_LENGTH]))
    ]
    if column is None:
        numeric = [
            n
            for n in names
            if frame[n].dtype.kind in "iuf" and heading(n) not in ("id", "fid", "objectid")
        ]
        fits = fits or [name for name in names if "risk" in heading(name)] or numeric
    if len(fits) != 1:
        raise InputError(
            f"{path}: the risk column is not clear. Name one of {listing(names)} as the column."
        )
    return fits[0]


def _cross(polygons: Array, values: Array, routes: list[Route]) -> Iterator[Crossed]:
    """`polygons` come with the highest value first."""
    shapely = require("shapely", "geo")
    tree = shapely.STRtree(polygons)
    for route, unit in routes:
        found, line = [], shapely.LineString(route)
        if not np.isfinite(route).all():
            found.append((np.nan, 1.0))
        elif line.length == 0:
            around = tree.query(shapely.Point(route[0]), predicate="intersects")
            found.append((values[around.min()] if len(around) else np.nan, 1.0))
        else:
            rests, crossed = [line], np.sort(tree.query(line, predicate="intersects"))
            for number in crossed:
                rests.append(rests[-1].difference(polygons[number]))
            left = shapely.length(shapely.transform(rests, partial(np.multiply, unit)))
            pieces = zip([*values[crossed], np.nan], -np.diff(left, append=0), strict=True)
            found = [piece for piece in pieces if piece[1] > _SLIVER * left[0]]
        yield np.array([value for value, _ in found]), np.array([length for _, length in found])
