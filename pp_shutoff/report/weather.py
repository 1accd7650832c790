"""The report on the weather: wind against threshold, what it decides, and the areas under watch."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pp_shutoff.inputs.quantities import FIRE_INDEX, GUST, SPEEDS, WIND
from pp_shutoff.net.naming import loosely
from pp_shutoff.network.graphs import components
from pp_shutoff.report import words
from pp_shutoff.report.cells import Elements, Flag, Marks, Row, Table
from pp_shutoff.results.customers.course import spans
from pp_shutoff.results.customers.outlook import Outlook
from pp_shutoff.support import Array
from pp_shutoff.weather.rule import OFF, WATCH, Weather

WIDTH, HEIGHT = 300, 110  # of a chart, inside its axes
_MOST_PLACES = 6  # of a grid, which has no stations
_MOST_THRESHOLDS = 3


class Chart(NamedTuple):
    title: str
    lines: list[str]  # their labels
    verdict: str
    bands: list[tuple[str, float, float]]  # the state, its left edge and its width
    curves: list[tuple[str, str]]  # the kind and the points
    thresholds: list[tuple[str, float, str]]  # the quantity, the height and the figure
    speeds: list[tuple[float, str]]  # these two are the ticks of the axes
    times: list[tuple[float, str]]


def weather_part(outlook: Outlook, marks: Marks) -> dict[str, Any] | None:
    """What `templates/weather.html` shows."""
    if not (weather := outlook.weather):
        return None
    return {
        "charts": _charts(weather),
        "tables": [_crossings(weather), _watched_areas(outlook, marks)],
        "unit": weather.unit,
        "zone": weather.borders.tz,
        "has_others": len(weather.members) > 1,
        "has_gate": weather.thresholds.needs(FIRE_INDEX).any(),
        "is_of_grid": not weather.members[0].is_of_stations,
    }


def _charts(weather: Weather) -> list[Chart]:
    """One for each station, or for the places of a grid. Those nearest to a threshold come first."""
    first, thresholds = weather.members[0], weather.thresholds
    speeds = np.array(
        [first.values[quantity] - thresholds.of[quantity] for quantity in (WIND, GUST)]
    )
    by_excess = np.argsort(-np.nan_to_num(speeds, nan=-np.inf).max(axis=(0, 1)), kind="stable")
    groups: dict[object, list[int]] = {}
    for row in by_excess[~thresholds.is_exempt[by_excess]].tolist():
        key = (
            loosely(thresholds.station[row])
            if first.is_of_stations
            else np.nan_to_num([first.values[q][:, row] for q in (WIND, GUST)]).tobytes()
        )
        groups.setdefault(key, []).append(row)
    shown = [*groups.values()][: None if first.is_of_stations else _MOST_PLACES]
    return [_chart(weather, rows) for rows in shown]


def watched_blocks(outlook: Outlook) -> Array:
    """[period, block]: live in the plan, but perhaps not under the weather within the margin."""
    live = np.array([own.state.live for own in outlook.outcomes])
    return live & (outlook.watch.may_go_off if outlook.watch else False)


def _chart(weather: Weather, rows: list[int]) -> Chart:
    (first, *others), thresholds, borders = weather.members, weather.thresholds, weather.borders
    x = ((borders - borders[0]) / (borders[-1] - borders[0]) * WIDTH).to_numpy()
    limits = {q: np.unique(thresholds.of[q][rows][thresholds.needs(q)[rows]]) for q in (GUST, WIND)}
    series = {q: first.values[q][:, rows[0]] for q in limits if len(limits[q])}
    for quantity in [*series] if others else ():
        series[f"{quantity} other"] = np.max([o.values[quantity][:, rows] for o in others], (0, 2))
    lowest = max(own[0] for own in limits.values() if len(own))
    top = 1.12 * max(np.nanmax([*series.values()]), lowest, 1)

    def y(speed: Array | float) -> Array:
        return np.round(HEIGHT * (1 - np.asarray(speed) / top), 1)

    def steps(speeds: Array) -> str:
        pairs = zip(np.repeat(x, 2)[1:-1].round(1), np.repeat(y(speeds), 2), strict=True)
        return " ".join(f"{a:g},{b:g}" for a, b in pairs if b == b)

    off, watch = (own.to_numpy()[:, rows].max(axis=1) for own in (weather.must_off, weather.watch))
    bands = [
        (state, round(x[a], 1), round(x[b] - x[a], 1))
        for state, marked in ((OFF, off), (WATCH, watch & ~off))
        for a, b in spans(marked)
    ]
    verdict = (
        "lines go off" if off.any() else "lines are watched" if watch.any() else "nothing goes off"
    )
    unit, ticks = SPEEDS[weather.unit], np.unique(np.arange(3) * (len(borders) - 1) // 3)
    step = next(own for own in (2, 5, 10, 20, 50, 100, np.inf) if top / unit / own < 5)
    return Chart(
        thresholds.station[rows[0]] if first.is_of_stations else "",
        [f"line {index}" for index in thresholds.names.index[rows]],
        verdict,
        bands,
        [(kind, steps(own)) for kind, own in reversed(series.items())],
        [
            (quantity, float(y(limit)), weather.said(limit))
            for quantity, own in limits.items()
            for limit in own[own < top][:_MOST_THRESHOLDS]
        ],
        [(float(y(n * unit)), f"{n:g}") for n in np.arange(0, top / unit, step)],
        [(round(x[t], 1), f"{borders[t]:%b %d %H:%M}") for t in ticks],
    )


def _crossings(weather: Weather) -> Table:
    """A row for the lines that share a station and their hours, with the reason at its strongest."""
    concerned, index = weather.concerned, weather.thresholds.names.index
    place = concerned.station if weather.members[0].is_of_stations else ""
    spells = concerned.assign(
        place=place, until=concerned.groupby(["row", "state", "since"]).t.transform("max") + 1
    )
    rows = []
    for (state, since, until, _), own in spells.groupby(["state", "since", "until", "place"]):
        strongest = own.sort_values("excess", ascending=False, kind="stable")
        cells = {
            "State": Flag("off") if state == OFF else "watched",
            "From": words.period(weather.borders[since]),
            "Until": words.period(weather.borders[until]),
            "Reason, at its strongest": strongest.reason.iloc[0],
            "Lines": Elements([f"line {index[row]}" for row in strongest.row.unique()]),
        }
        rows.append(Row(cells))
    return Table(
        "What the weather decides", rows, "No line comes within the margin of a threshold."
    )


def _watched_areas(outlook: Outlook, marks: Marks) -> Table:
    return Table(
        "Watched areas", [*_watched_rows(outlook, marks)], "Nobody is warned but those who go off."
    )


def _watched_rows(outlook: Outlook, marks: Marks) -> Iterator[Row]:
    """The loads that stay on throughout, but may not, and that the normal state holds together."""
    assert outlook.course
    course, reading = outlook.course, outlook.outcomes[0].reading
    network, loads = reading.network, np.array(reading.network.loads.labels)
    is_watched = course.possible.max(axis=0) & ~course.off.max(axis=0)
    joins = network.switches.normally_closed & is_watched[network.switch_blocks].all(axis=1)
    part = components(network.block_count, network.switch_blocks[joins])
    for number in np.unique(part[is_watched & network.block_has_load]):
        blocks = np.flatnonzero(part == number)
        own = loads[np.isin(network.load_block, blocks)].tolist()
        periods = np.flatnonzero(course.possible[:, blocks].any(axis=1))
        cells = {
            "May go off from": words.period(course.borders[periods[0]]),
            "Until": words.period(course.borders[periods[-1] + 1]),
            "Customers": network.block_customers[blocks].sum(),
            "Loads": Elements(own),
        }
        yield Row(cells, marks.of(own))
