"""Risk from polygons that each have a value."""

import io
import json
import re
import zipfile
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing, require
from pp_shutoff.inputs.cells import Sheet
from pp_shutoff.inputs.lines import Lack
from pp_shutoff.inputs.risk_column import RiskColumn
from pp_shutoff.inputs.routes import Crossed, Map, Route, risk_along_routes
from pp_shutoff.net.geometry import DEGREES
from pp_shutoff.net.options import Lines
from pp_shutoff.net.tables import Net
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import doubt, reader
from pp_shutoff.support.files import FilePath, decode, existing, read_bytes, require_unpacked_size

MAX_POLYGONS_MB = 1000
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
    frame = _read(path, layer)
    if frame.empty:
        if default is None:
            raise InputError(
                f"{path} holds no polygons. If that means no risk, give a default risk of 0."
            )
        doubt(path, "it holds no polygons.")
        source = Map(str(path), DEGREES, 0, partial(_cross, np.empty(0, object), np.empty(0)))
    else:
        source = _map(frame, path, RiskColumn(column, values))
    return risk_along_routes(net, source, crs, method, default, buried)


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


def _map(frame: Any, path: FilePath, wanted: RiskColumn) -> Map:
    table = pd.DataFrame(frame.drop(columns=frame.geometry.name)).astype(object)
    cells = table.where(table.notna(), None).to_numpy().tolist()
    sheet = Sheet(str(path), list(table.columns), list(enumerate(cells, 1)), row_word="feature")
    shapes = frame.geometry.reset_index(drop=True)
    drawn = (~shapes.isna() & ~shapes.is_empty).to_numpy()
    parts = shapes[drawn].explode().explode()  # a collection may hold a multipolygon
    if not drawn.any() or (parts.geom_type != "Polygon").any():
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
    cross = partial(_cross, parts.make_valid().to_numpy()[order], values[order])
    return Map(str(path), frame.crs, (west + east) / 2, cross)


def _cross(polygons: Array, values: Array, routes: list[Route]) -> Iterator[Crossed]:
    """`polygons` come with the highest value first."""
    shapely = require("shapely", "geo")
    tree = shapely.STRtree(polygons)
    for route, unit in routes:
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
            pieces = zip([*values[crossed], np.nan], -np.diff(left, append=0), strict=True)
            found = [piece for piece in pieces if piece[1] > _SLIVER * left[0]]
        risks, lengths = np.array(found).T
        if not np.isnan(values[crossed]).any():
            yield Crossed(risks, lengths)
        elif np.isnan(risks).any():
            yield Crossed(risks, lengths, lack=_NO_VALUE)
        else:  # other polygons cover it
            yield Crossed(risks, lengths, (_NO_VALUE.cause,))
