"""The lines' routes in the coordinate system of a map, and their risk from what they cross."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, require
from pp_shutoff.inputs.lines import Lack, as_risk, settle
from pp_shutoff.net.checks import require_net
from pp_shutoff.net.geometry import (
    around,
    bus_points,
    line_parts,
    transformer,
    unreadable_routes,
    unwrapped,
)
from pp_shutoff.net.naming import Names, chosen_lines
from pp_shutoff.net.options import Lines
from pp_shutoff.net.tables import BURIED, Net, numbers, texts
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import doubt

_LONGEST_STEP_M = 250  # a straight line in one projection is a curve in another
_METRES_A_DEGREE = 111_000
_MOST_STEPS = 4000
_UNDRAWN = Lack("has no coordinates", "Set line.geo or bus.geo")
_OUTSIDE = Lack("runs outside the data", "Check the net's crs")


class Route(NamedTuple):
    points: Array
    unit: Array  # the ground that a step in x and in y covers: a degree east is the shorter one


class Crossed(NamedTuple):
    values: Array  # along a route; NaN is no data
    lengths: Array  # of the route in each
    remarks: tuple[str, ...] = ()  # each follows the line's name; a second sentence is advice
    lack: Lack = _OUTSIDE  # why it has no data, where it has none


class Map(NamedTuple):
    name: str
    crs: Any
    middle: float  # in x, which tells longitudes of 0 to 360 from those of -180 to 180
    cross: Callable[[list[Route]], Iterable[Crossed]]


def risk_along_routes(
    net: Net, source: Map, crs: Any, method: str, default: float | None, buried: bool | Lines
) -> pd.Series:
    require_net(net)
    if method not in ("max", "integral"):
        raise InputError(f'method is {method!r}. Give "max" or "integral".')
    if not source.crs:
        raise InputError(f"{source.name} does not state its coordinate system. Save it with one.")
    safe, routes = _buried(net, buried), line_parts(net, bus_points(net))
    drawn = np.array([np.isfinite(parts[0]).all() for parts in routes], dtype=bool)
    if (garbled := unreadable_routes(net) & ~safe).any():
        raise InputError(
            f"{Names(net, 'line').listed(garbled)} has a geo that cannot be read. Give a LineString, "
            "or empty the cell if the line runs straight between its buses."
        )
    settle(net, {_UNDRAWN: ~drawn & ~safe}, default, source.name)
    crossed = _crossed(
        {row: routes[row] for row in np.flatnonzero(drawn & ~safe).tolist()}, crs, source
    )
    gaps = defaultdict[Lack, Array](lambda: np.zeros(len(routes), dtype=bool))
    for row, found in crossed.items():
        gaps[found.lack][row] = np.isnan(found.values).any()
    settle(net, gaps, default, source.name)
    risk, km = np.where(safe, 0.0, default or 0), numbers(net.line, "length_km")
    remarks: dict[str, Array] = {}
    for row, (values, lengths, said, _) in crossed.items():
        if method == "max":  # what a line does cross counts beside the default
            risk[row] = np.where(np.isnan(values), risk[row], values).max()
        else:
            along = np.where(np.isnan(values), risk[row], values * km[row])
            risk[row] = np.average(along, weights=lengths if lengths.sum() > 0 else None)
        for text in said:
            remarks.setdefault(text, np.zeros(len(routes), dtype=bool))[row] = True
    for text, lines in remarks.items():
        if lines.any():
            fact, _, advice = text.partition(". ")
            fact = f"{Names(net, 'line').listed(lines)} {fact}."
            doubt(source.name, fact, net.line.index[lines], advice and f"{advice}.")
    return as_risk(net, risk, source.name)


def _buried(net: Net, buried: bool | Lines) -> Array:
    if buried is None or pd.api.types.is_bool(buried) or (np.isscalar(buried) and buried == 0):
        return (texts(net.line, "type") == BURIED) & bool(buried)
    return chosen_lines(net, buried, "buried")


def _crossed(routes: Mapping[int, list[Array]], crs: Any, source: Map) -> dict[int, Crossed]:
    if not routes:
        return {}
    rows = [row for row, own in routes.items() for _ in own]
    projected = _projected([part for own in routes.values() for part in own], crs, source)
    parts = [(row, part) for row, pieces in zip(rows, projected, strict=True) for part in pieces]
    found: dict[int, Crossed] = {}
    for (row, _), new in zip(parts, source.cross([part for _, part in parts]), strict=True):
        if old := found.get(row):
            new = Crossed(
                np.append(old.values, new.values),
                np.append(old.lengths, new.lengths),
                old.remarks + new.remarks,
                old.lack if np.isnan(old.values).any() else new.lack,
            )
        found[row] = new
    return found


def _projected(routes: list[Array], crs: Any, source: Map) -> list[list[Route]]:
    """Each route in one part, or in several where it crosses the edge of a map of the whole globe."""
    onto_map = transformer(crs, source.crs)
    in_degrees = onto_map.source_crs.is_geographic
    if in_degrees and (np.abs(np.vstack(routes)) > (360, 90)).any():
        raise InputError(
            "The net's coordinates are not longitude and latitude. State their system with crs, "
            'such as "EPSG:25832".'
        )
    routes = [unwrapped(route) for route in routes] if in_degrees else routes
    routes = _densified(routes, _LONGEST_STEP_M / (_METRES_A_DEGREE if in_degrees else 1))
    points = np.column_stack(onto_map.transform(*np.vstack(routes).T))
    routes = np.split(points, np.cumsum([len(route) for route in routes])[:-1])
    if not onto_map.target_crs.is_geographic:
        return [[Route(route, np.ones(2))] for route in routes]
    return [
        [
            Route(part, np.array([np.cos(np.radians(part[0, 1])), 1]))
            for part in around(route, source.middle)
        ]
        for route in routes
    ]


def _densified(routes: list[Array], step: float) -> list[Array]:
    shapely = require("shapely", "geo")
    lines = np.array([shapely.LineString(route) for route in routes])
    lengths = shapely.length(lines)
    long = np.flatnonzero(lengths > step)
    steps = np.maximum(step, lengths[long] / _MOST_STEPS)
    dense = dict(zip(long.tolist(), shapely.segmentize(lines[long], steps), strict=True))
    return [
        shapely.get_coordinates(dense[n]) if n in dense else route for n, route in enumerate(routes)
    ]
