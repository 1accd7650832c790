"""The coordinates of buses and the routes of lines."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from pp_shutoff.grid.tables import TERMINALS, Array, Net, bus_rows


def bus_points(net: Net) -> Array:
    """x and y of each row of `net.bus`; NaN where it has none."""
    points = np.full((len(net.bus), 2), np.nan)
    for row, geo in enumerate(net.bus.get("geo", ())):
        if (coordinates := _coordinates(geo)) is not None:
            points[row] = coordinates[0]
    return points


def line_routes(net: Net, points: Array) -> list[Array]:
    """The points of each row of `net.line`: its own route, or the straight line between its buses."""
    ends = np.column_stack([bus_rows(net, net.line, end) for end in TERMINALS["line"]])
    routes = list(np.vstack([points, [np.nan, np.nan]])[ends])
    for row, geo in enumerate(net.line.get("geo", ())):
        if (coordinates := _coordinates(geo)) is not None and len(coordinates) > 1:
            routes[row] = coordinates
    return routes


def _coordinates(geo: Any) -> Array | None:
    try:
        shape = json.loads(geo) if isinstance(geo, str) else geo
        coordinates = shape["coordinates"]
        if shape.get("type") == "MultiLineString":
            coordinates = [point for part in coordinates for point in part]
        points = np.atleast_2d(np.array(coordinates, dtype=float))[:, :2]
    except (ValueError, TypeError, KeyError):
        return None
    return points if points.shape[1:] == (2,) and np.isfinite(points).all() else None
