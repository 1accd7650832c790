"""What the rule asks of each line: its station, its thresholds and its gate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_shutoff.errors import InputError, out_of_range
from pp_shutoff.inputs.quantities import FIRE_INDEX, GUST, SPEEDS, WIND, read_hours, read_speed
from pp_shutoff.net.checks import faulty
from pp_shutoff.net.columns import EXEMPT, GATE, MAX_GUST, MAX_WIND, STATION, weather_column
from pp_shutoff.net.naming import Names
from pp_shutoff.net.tables import BURIED, Net, flags, numbers, texts
from pp_shutoff.support import Array
from pp_shutoff.support.words import plain

_COLUMNS = {WIND: MAX_WIND, GUST: MAX_GUST, FIRE_INDEX: GATE}
_USUAL_MARGIN = "7mph"


@dataclass(frozen=True, eq=False)
class Thresholds:
    """By row of net.line."""

    names: Names
    is_exempt: Array
    station: Array
    of: dict[str, Array]  # by quantity, with speeds in m/s; NaN where the line has none
    min_hours: float
    margin: float

    @classmethod
    def read(cls, net: Net, rule: Mapping[str, Any]) -> Thresholds:
        """`rule` has the arguments of `from_weather`. They serve the lines that have no value."""
        line, names = net.line, Names(net, "line")
        usual = {
            quantity: read_speed(name, rule[name])
            for quantity, name in ((WIND, "max_wind"), (GUST, "max_gust"))
            if name in rule
        } | {FIRE_INDEX: rule.get("min_fire_index", np.nan)}
        problems = out_of_range("min_fire_index", rule.get("min_fire_index", 0), 0, 1e9)
        if problems := [*problems, *_column_problems(net)]:
            raise InputError(problems)
        is_exempt = (texts(line, "type") == BURIED) | flags(line, EXEMPT, False)
        of = {
            quantity: np.where(is_exempt, np.nan, numbers(line, name, usual.get(quantity, np.nan)))
            for quantity, name in _COLUMNS.items()
        }
        if (bare := ~is_exempt & np.isnan(of[WIND]) & np.isnan(of[GUST])).any():
            raise InputError(
                f"{names.listed(bare)} has no threshold of wind or gust. Give max_gust= or "
                'max_wind=, or a sheet of lines with "Max gust (mph)" or with yes under "Exempt".'
            )
        stations = [
            plain(own) or plain(rule.get(STATION)) for own in line.get(STATION, [""] * len(line))
        ]
        return cls(
            names,
            is_exempt,
            np.array(stations, dtype=object),
            of,
            read_hours("min_duration", rule.get("min_duration", 0)),
            read_speed("watch_margin", rule.get("watch_margin", _USUAL_MARGIN)),
        )

    def needs(self, quantity: str) -> Array:
        return ~np.isnan(self.of[quantity])

    def unit(self, of_forecast: str) -> str:
        """To speak in: one in which the thresholds are whole numbers, as people set them."""
        speeds = np.nan_to_num([self.of[WIND], self.of[GUST]])
        units = [of_forecast] * bool(of_forecast) + [*SPEEDS]
        wholes = (u for u in units if np.allclose(own := speeds / SPEEDS[u], own.round(), 0, 1e-3))
        return next(wholes, units[0])


def _column_problems(net: Net) -> Iterator[str]:
    line = net.line
    for name in _COLUMNS.values():
        wrong = (texts(line, name) != "") & ~(numbers(line, name) >= 0)
        yield from faulty(
            "line", line.index, wrong, name, "is no number of 0 or more. Give one, or NaN."
        )
    for column in line.columns.difference([*_COLUMNS.values()], sort=False):
        meant = weather_column(column) or ""
        if (
            meant in _COLUMNS.values()
            and ((texts(line, column) != "") & (texts(line, meant) == "")).any()
        ):
            yield (
                f"The column {column!r} of the net's line table is not read. If it holds thresholds, "
                f"put them into {meant}, with speeds in m/s. If not, rename it."
            )
