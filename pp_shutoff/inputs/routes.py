"""The lines' routes in the coordinate system of a map, and their risk from what they cross."""

from collections.abc import Mapping
from itertools import chain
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
UNDRAWN = Lack("has no coordinates", "Set line.geo or bus.geo")
_OUTSIDE = Lack("runs outside the data", "Check the net's crs")


class Route(NamedTuple):
    points: Array
    unit: Array  # the ground that a step in x and in y covers: a degree east is the shorter one


class Crossed(NamedTuple):
    """The pieces of the lines, each under one value of a map."""

    line: Array  # the row of net.line
    values: Array  # NaN is no data
    lengths: Array
    remarks: Mapping[str, Array]  # with the rows that each follows; a second sentence is advice
    lacks: Mapping[Lack, Array]  # the rows that lack data, though they are not outside the map


class Routes:
    """Of the lines that are drawn, and not `buried`."""

    def __init__(self, net: Net, crs: Any, buried: bool | Lines) -> None:
        require_net(net)
        self._net, self._crs, self._safe = net, crs, _buried(net, buried)
        self._parts = line_parts(net, bus_points(net))
        drawn = np.array([np.isfinite(parts[0]).all() for parts in self._parts], dtype=bool)
        self.undrawn, self._rows = ~drawn & ~self._safe, np.flatnonzero(drawn & ~self._safe)
        if (garbled := unreadable_routes(net) & ~self._safe).any():
            raise InputError(
                f"{Names(net, 'line').listed(garbled)} has a geo that cannot be read. Give a "
                "LineString, or empty the cell if the line runs straight between its buses."
            )

    def on(self, source: str, crs: Any, middle: float) -> tuple[Array, list[Route]]:
        """Each part of a route in a map's system, and the row of its line.

        `middle` is the map's in x, which tells longitudes of 0 to 360 from those of -180 to 180.
        """
        if not crs:
            raise InputError(f"{source} does not state its coordinate system. Save it with one.")
        rows = np.repeat(self._rows, [len(self._parts[row]) for row in self._rows])
        parts = [part for row in self._rows for part in self._parts[row]]
        projected = _projected(parts, self._crs, crs, middle) if parts else []
        return np.repeat(rows, list(map(len, projected))), [*chain(*projected)]

    def risk(self, source: str, crossed: Crossed, method: str, default: float | None) -> pd.Series:
        if method not in ("max", "integral"):
            raise InputError(f'method is {method!r}. Give "max" or "integral".')
        net, (line, values, lengths, remarks, lacks) = self._net, crossed
        rows, is_gap = np.arange(len(net.line)), np.isnan(values)
        gaps = {lack: np.isin(rows, own) for lack, own in lacks.items()}
        outside = np.isin(rows, np.setdiff1d(line[is_gap], [*chain(*lacks.values())]))
        settle(net, {UNDRAWN: self.undrawn, _OUTSIDE: outside, **gaps}, default, source)
        risk = self.undrawn * float(default or 0)
        if method == "max":  # what a line does cross counts beside the default
            np.maximum.at(risk, line, np.where(is_gap, default or 0, values))
        else:
            along = np.where(is_gap, default or 0, values * numbers(net.line, "length_km")[line])
            weights = np.where(np.bincount(line, lengths)[line] > 0, lengths, 1.0)
            np.add.at(risk, line, along * weights / np.bincount(line, weights)[line])
        for text, own in remarks.items():
            if len(own):
                lines, (fact, _, advice) = np.isin(rows, own), text.partition(". ")
                fact = f"{Names(net, 'line').listed(lines)} {fact}."
                doubt(source, fact, net.line.index[lines], advice and f"{advice}.")
        return as_risk(net, risk, source)


def _buried(net: Net, buried: bool | Lines) -> Array:
    if buried is None or pd.api.types.is_bool(buried) or (np.isscalar(buried) and buried == 0):
        return (texts(net.line, "type") == BURIED) & bool(buried)
    return chosen_lines(net, buried, "buried")


def _projected(routes: list[Array], crs: Any, map_crs: Any, middle: float) -> list[list[Route]]:
    """Each route in one part, or in several where it crosses the edge of a map of the whole globe."""
    onto_map = transformer(crs, map_crs)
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
            for part in around(route, middle)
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
