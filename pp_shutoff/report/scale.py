"""How much ground a net's coordinates cover."""

from typing import Any, NamedTuple

import numpy as np

from pp_shutoff.net.geometry import (
    DEGREES,
    bus_points,
    length,
    line_routes,
    transformer,
    unwrapped,
)
from pp_shutoff.net.tables import Net, numbers
from pp_shutoff.support import Array

_KM_A_DEGREE = 111.2
_MOST_DETOUR = 4  # by which the length of a typical line may differ from that of its route
_MOST_SPREAD = 1.5  # between the quartiles of that ratio, in a drawing to scale


class Scale(NamedTuple):
    km: float  # a unit of the drawing
    is_exact: bool  # from the coordinate system, and not from the lengths of the lines


def scale_of(net: Net, drawn: list[Array], crs: Any) -> Scale | None:
    """`drawn` are the lines' routes in the drawing. A diagram has no scale."""
    ground = ground_km(net, crs)
    km = numbers(net.line, "length_km") if ground is None else ground
    lengths = np.array([length(route) for route in drawn])
    known = (lengths > 0) & (km > 0)
    if not known.any():
        return None
    low, middle, high = np.percentile(km[known] / lengths[known], (25, 50, 75))
    return Scale(middle, ground is not None) if high < _MOST_SPREAD * low else None


def ground_km(net: Net, crs: Any) -> Array | None:
    """The length of each line's route on the ground; None if the coordinates are of no place."""
    routes = in_degrees(line_routes(net, bus_points(net)), crs)
    km = np.array(
        [np.nan if route is None else _KM_A_DEGREE * length(_flat(route)) for route in routes]
    )
    if not (known := km > 0).any():
        return None
    detour = np.median(numbers(net.line, "length_km")[known] / km[known])
    return km if crs is not None or 1 / _MOST_DETOUR < detour < _MOST_DETOUR else None


def in_degrees(shapes: list[Array], crs: Any) -> list[Array | None]:
    """Longitude and latitude; None for a shape that has none. Without `crs` that is all or none."""
    if not shapes:
        return []
    points = np.vstack(shapes)
    if crs is not None:
        points = np.column_stack(transformer(crs, DEGREES).transform(*points.T))
    if (np.abs(points[np.isfinite(points).all(axis=1)]) > (360, 90)).any():
        return [None] * len(shapes)
    parts = np.split(points, np.cumsum([len(shape) for shape in shapes])[:-1])
    return [unwrapped(part) if np.isfinite(part).all() else None for part in parts]


def _flat(route: Array) -> Array:
    return route * (np.cos(np.radians(route[0, 1])), 1)
