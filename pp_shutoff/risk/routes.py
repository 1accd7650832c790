"""The lines' routes in the coordinate system of a map, and their risk from what they cross."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.extras import require
from pp_shutoff.grid.checks import require_net
from pp_shutoff.grid.geometry import bus_points, line_routes
from pp_shutoff.grid.tables import Array, Net, numbers, texts
from pp_shutoff.risk.lines import finished

Crossed = tuple[Array, Array]  # the values along a route, and the length in each; NaN is no data

_LONGEST_STEP_M = 250  # a straight line in one projection is a curve in another
_METRES_A_DEGREE = 111_000
_MOST_STEPS = 4000


class Route(NamedTuple):
    points: Array
    unit: Array  # the ground that a step in x and in y covers: a degree east is the shorter one


def risk_along_routes(
    net: Net,
    cross: Callable[[list[Route]], Iterable[Crossed]],
    map_crs: Any,
    source: str,
    crs: Any,
    method: str,
    default: float | None,
    buried: bool | Iterable[int],
) -> pd.Series:
    require_net(net)
    if method not in ("max", "integral"):
        raise InputError(f'method is {method!r}. Give "max" or "integral".')
    if not map_crs:
        raise InputError(f"{source} does not state its coordinate system. Save it with one.")
    safe = _buried(net, buried)
    routes = line_routes(net, bus_points(net))
    drawn = np.array([np.isfinite(route).all() for route in routes], dtype=bool)
    finished(
        net,
        np.where(drawn | safe, 0, np.nan),
        default,
        source,
        "has no coordinates. Set line.geo or bus.geo",
    )
    rows = np.flatnonzero(drawn & ~safe)
    risk, km = np.where(safe, 0, np.nan), numbers(net.line, "length_km")
    crossed = cross(_projected([routes[row] for row in rows], crs, map_crs)) if len(rows) else ()
    for row, (values, lengths) in zip(rows, crossed, strict=True):
        weights = lengths if lengths.sum() > 0 else None
        if default is not None:  # what the line does cross still counts
            beyond = default if method == "max" else default / km[row]
            values = np.where(np.isnan(values), beyond, values)
        risk[row] = (
            values.max() if method == "max" else np.average(values, weights=weights) * km[row]
        )
    return finished(net, risk, default, source, "runs outside the data. Check the net's crs")


def _buried(net: Net, buried: bool | Iterable[int]) -> Array:
    if not isinstance(buried, Iterable):
        return (texts(net.line, "type") == "cs") & bool(buried)
    named = pd.Index(list(buried))
    if not named.isin(net.line.index).all():
        raise InputError('buried must be True, for lines of type "cs", or a list of line indices.')
    return net.line.index.isin(named)


def _projected(routes: list[Array], crs: Any, map_crs: Any) -> list[Route]:
    pyproj = require("pyproj", "geo")
    try:
        own = pyproj.CRS.from_user_input("EPSG:4326" if crs is None else crs)
        transformer = pyproj.Transformer.from_crs(own, map_crs, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f'crs is {crs!r}, which is not known. Give one such as "EPSG:25832".'
        ) from error
    if own.is_geographic and (np.abs(np.vstack(routes)) > (360, 90)).any():
        raise InputError(
            "The net's coordinates are not longitude and latitude. State their system with crs, "
            'such as "EPSG:25832".'
        )
    step = _LONGEST_STEP_M / (_METRES_A_DEGREE if own.is_geographic else 1)
    routes = [_densified(route, step) for route in routes]
    points = np.column_stack(transformer.transform(*np.vstack(routes).T))
    in_degrees = transformer.target_crs.is_geographic
    return [
        Route(part, np.array([np.cos(np.radians(part[0, 1])) if in_degrees else 1, 1]))
        for part in np.split(points, np.cumsum([len(route) for route in routes])[:-1])
    ]


def _densified(route: Array, step: float) -> Array:
    counts = np.clip(np.ceil(np.hypot(*np.diff(route, axis=0).T) / step), 1, _MOST_STEPS).astype(
        int
    )
    if (counts == 1).all():
        return route
    parts = [
        np.linspace(a, b, n, endpoint=False)
        for a, b, n in zip(route, route[1:], counts, strict=False)
    ]
    return np.vstack([*parts, route[-1:]])
