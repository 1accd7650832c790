"""Risk from polygons that each have a value."""

import io
import json
import re
import zipfile
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing, require
from pp_shutoff.inputs.cells import Sheet
from pp_shutoff.inputs.lines import Lack
from pp_shutoff.inputs.risk_column import RiskColumn
from pp_shutoff.inputs.routes import Crossed, Route, Routes
from pp_shutoff.net.geometry import DEGREES
from pp_shutoff.net.options import Lines
from pp_shutoff.net.tables import Net
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import doubt, reader
from pp_shutoff.support.files import FilePath, decode, existing, read_bytes, require_unpacked_size

MAX_POLYGONS_MB = 1000
POLYGON_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".zip")
_SLIVER = 1e-6  # of a line's length: less than this outside or inside a polygon is rounding
_CUT_SHORT = re.compile(r'"exceededTransferLimit"\s*:\s*true')  # as ArcGIS marks a download
_GEOMETRY = re.compile(r'"geometry"\s*:')  # one for each feature, where the JSON is faulty
_NO_VALUE = Lack("crosses a polygon that has no value", "Give each polygon a risk")


@reader
def from_polygons(
    net: Net,
    path: FilePath,
    *,
    column: str | None = None,
    values: Mapping[Any, float] | None = None,
    method: str = "max",
    crs: Any = None,
    default: float | None = None,
    buried: bool | Lines = False,
    layer: str | None = None,
) -> pd.Series:
    """The risk of each line, from the polygons that it crosses. Where they overlap, the highest counts.

    `path` is GeoJSON, a GeoPackage or a shapefile, and `layer` one of several in it. `column` and
    `values` are as in `from_table`, and the other arguments as in `from_raster`.
    """
    frame = read_polygons(path, layer)
    if frame.empty:
        if default is None:
            raise InputError(
                f"{path} holds no polygons. If that means no risk, give a default risk of 0."
            )
        doubt(path, "it holds no polygons.")
        polygons, risks, place = np.empty(0, object), np.empty(0), (DEGREES, 0.0)
    else:
        polygons, risks = _by_risk(frame, path, RiskColumn(column, values))
        place = frame.crs, float(frame.total_bounds[::2].mean())
    routes = Routes(net, crs, buried)
    crossed = _cross(polygons, risks, *routes.on(str(path), *place))
    return routes.risk(str(path), crossed, method, default)


def read_polygons(path: FilePath, layer: str | None = None) -> Any:
    try:
        frame = _read(path, layer)
    except require("shapely.errors", "geo").ShapelyError as error:
        raise InputError(f"{path} has a shape that is no polygon: {error}. Repair it.") from error
    if len(frame) and (frame.geometry.isna() | frame.geometry.is_empty).all():
        raise InputError(
            f"{path} has no geometry, so its lines are not known. An alert often names only its "
            "zones. Give the zones' own polygons, with a risk for each."
        )
    return frame


def _read(path: FilePath, layer: str | None) -> Any:
    geopandas, file = require("geopandas", "geo"), existing(path, MAX_POLYGONS_MB).resolve()
    try:
        if file.suffix.lower() in (".geojson", ".json"):
            return _of_json(decode(read_bytes(path, MAX_POLYGONS_MB), path), path)
        if zipfile.is_zipfile(file):
            require_unpacked_size(file, path, MAX_POLYGONS_MB)
        layers = geopandas.list_layers(file).dropna().name.tolist()
        if layer not in layers and (layer or len(layers) != 1):
            raise InputError(f"{path} has the layers {listing(layers)}. Name one as the layer.")
        return geopandas.read_file(file, layer=layer or layers[0])
    except RuntimeError as error:  # the base of GDAL's errors
        raise InputError(
            f"{path} is no readable GeoJSON, GeoPackage or shapefile: {error}"
        ) from error


def _of_json(text: str, path: FilePath) -> Any:
    """GDAL forgives some faults of syntax, names none, and skips features without a word."""
    if _CUT_SHORT.search(text):
        raise InputError(f"{path} was cut short by its server. Download the whole layer.")
    fault = 'it needs "type": "FeatureCollection" and its "features"'
    try:
        count = _feature_count(text)
    except (ValueError, RecursionError) as error:
        count, fault = len(_GEOMETRY.findall(text)), str(error)
    try:
        frame = require("geopandas", "geo").read_file(io.BytesIO(text.strip().encode()))
    except RuntimeError as error:
        raise InputError(f"{path} is no readable GeoJSON: {fault}.") from error
    if count > len(frame):
        raise InputError(
            f"{path}: only {len(frame):,} of its {count:,} features can be read. Give each "
            '"type": "Feature", spelt exactly so.'
        )
    return frame


def _feature_count(text: str) -> int:
    """Each object shrinks to its features as it is parsed, so the shapes take no memory."""
    features = json.loads(text, strict=False, object_hook=lambda members: members.get("features"))
    return len(features) if isinstance(features, list) else 0


def _by_risk(frame: Any, path: FilePath, wanted: RiskColumn) -> tuple[Array, Array]:
    """The polygons and their values, with the highest first."""
    table = pd.DataFrame(frame.drop(columns=frame.geometry.name)).astype(object)
    cells = table.where(table.notna(), None).to_numpy().tolist()
    sheet = Sheet(str(path), list(table.columns), list(enumerate(cells, 1)), row_word="feature")
    shapes = frame.geometry.reset_index(drop=True)
    drawn = (~shapes.isna() & ~shapes.is_empty).to_numpy()
    parts = shapes[drawn].explode().explode()  # a collection may hold a multipolygon
    if (parts.geom_type != "Polygon").any():
        raise InputError(
            f"{path} must hold polygons, with numbers as coordinates, and nothing else."
        )
    west, south, east, north = shapes.total_bounds
    if (
        frame.crs
        and frame.crs.is_geographic
        and max(-west / 360, east / 360, -south / 90, north / 90) > 1.01
    ):
        raise InputError(
            f"{path} claims longitude and latitude, but has other coordinates. Save it with its "
            "coordinate system, with longitude first."
        )
    at = wanted.find(sheet, range(len(sheet.header)))
    values = wanted.read(sheet, [at])[:, 0]
    if undrawn := np.flatnonzero(~drawn & (values > 0)).tolist():
        raise InputError(
            f"{path}: {sheet.places(undrawn)} has a risk but no geometry, so its lines are not known. "
            "Draw it, or drop it and give those lines their risk yourself."
        )
    # Negative values stand for no data. They and the missing ones sort last, below any risk.
    values = np.where(values >= 0, values, np.nan)[parts.index]
    order = np.argsort(-values, kind="stable")
    return parts.make_valid().to_numpy()[order], values[order]


def _cross(polygons: Array, values: Array, lines: Array, routes: list[Route]) -> Crossed:
    """`polygons` come with the highest value first."""
    shapely = require("shapely", "geo")
    tree, pieces, without_value = shapely.STRtree(polygons), [], list[int]()
    for row, (route, unit) in zip(lines.tolist(), routes, strict=True):
        found, line, crossed = [], shapely.LineString(route), np.empty(0, dtype=int)
        if not np.isfinite(route).all():
            found.append((np.nan, 1.0))
        elif line.length == 0:
            crossed = tree.query(shapely.Point(route[0]), predicate="intersects")
            found.append((values[crossed.min()] if len(crossed) else np.nan, 1.0))
        else:
            rests, crossed = [line], np.sort(tree.query(line, predicate="intersects"))
            for number in crossed:
                rests.append(rests[-1].difference(polygons[number]))
            left = shapely.length(shapely.transform(rests, partial(np.multiply, unit)))
            parts = zip([*values[crossed], np.nan], -np.diff(left, append=0), strict=True)
            found = [part for part in parts if part[1] > _SLIVER * left[0]]
        pieces += [(row, *part) for part in found]
        without_value += [row] * int(np.isnan(values[crossed]).any())
    line, risks, lengths = np.reshape(pieces, (-1, 3)).T
    lacking = np.intersect1d(without_value, line[np.isnan(risks)])
    covered = np.setdiff1d(without_value, lacking)  # by other polygons
    return Crossed(
        line.astype(int), risks, lengths, {_NO_VALUE.cause: covered}, {_NO_VALUE: lacking}
    )
