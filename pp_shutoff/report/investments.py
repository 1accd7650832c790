"""The parts of the page on investments: its map, its curve and its tables."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.investment.result import Investments, money
from pp_shutoff.net.measures import GENERATOR, SWITCH, built
from pp_shutoff.net.tables import TERMINALS
from pp_shutoff.report.cards import split_cards
from pp_shutoff.report.cells import Row, Table
from pp_shutoff.report.drawing import Canvas
from pp_shutoff.report.scene import widths
from pp_shutoff.support import Array

_CHART = np.array([640, 280])
_MOST_NUMBERED, _MOST_RANKED = 40, 25
_ESTIMATE = "\N{ALMOST EQUAL TO}\N{NO-BREAK SPACE}"


class Place(NamedTuple):
    number: int | None  # its row in the table
    kind: str
    name: str
    point: str
    routes: list[str]


class Series(NamedTuple):
    kind: str
    steps: str
    dots: list[tuple[float, float, bool, str]]  # the place, whether it is checked, and its figures


def investment_parts(found: Investments) -> dict[str, Any]:
    lines = found.headlines
    news = {name: lines.pop(name) for name in ("Held back", "Status") if name in lines}
    return {
        "cards": split_cards(lines),
        "news": news,
        "warnings": found.ranked_warnings,
        "map": _map(found),
        "chart": _chart(found),
        "measures": _measures(found),
        "tables": [*_held_back(found), _ranking(found), _days(found)],
    }


def _map(found: Investments) -> dict[str, Any]:
    net, rows = built(found.net, found.measures)
    canvas, places = Canvas(net), []
    for number, own in enumerate(found.by_worth, 1):
        table = {SWITCH: "switch", GENERATOR: "sgen"}.get(own.kind, "line")
        index = rows.get(own, own.line or 0)
        routes = canvas.routes(net.line.index.get_loc(index)) if table == "line" else []
        point = canvas.text(canvas.places(table, [index]))
        places.append(
            Place(number if number <= _MOST_NUMBERED else None, own.kind, own.name, point, routes)
        )
    by_wind = bool(found.lines.days_off.any())
    hazard = found.lines["days_off" if by_wind else "mean_risk"].to_numpy()
    width, spared = (
        widths(hazard, hazard.max(initial=0)).round(1),
        found.loads.query("hours_off < hours_off_before"),
    )
    loads = pd.Series(spared.index, dtype=object).str.split()
    return {
        "canvas": canvas,
        "by_wind": by_wind,
        "lines": [
            (hazard[row] > 0, width[row], own)
            for row in np.argsort(hazard)
            for own in canvas.routes(row)
        ],
        "links": [
            canvas.text(canvas.places("bus", ends))
            for name in [*TERMINALS][1:]
            for ends in net[name][list(TERMINALS[name])].to_numpy()
        ],
        "sources": [
            canvas.text(own[None]) for own in canvas.places("ext_grid", net.ext_grid.index)
        ],
        "spared": {
            canvas.text(point[None]): None
            for name, own in loads.str[1].astype(int).groupby(loads.str[0])
            for point in canvas.places(name, own)
        }
        if len(spared) and found.checked
        else {},
        "places": places[::-1],
    }


def _chart(found: Investments) -> dict[str, Any]:
    taken = found.ranking[found.ranking.taken]
    ranking = pd.DataFrame(
        {
            "budget": [0, *taken.cost.cumsum()],
            "customer_hours": [found.customer_hours_before, *taken.customer_hours],
            "checked": [found.checked, *taken.checked],
        }
    )
    tables = {"ranking": ranking, "ours": found.curve}
    end = found.budget if found.budget < np.inf else max(found.cost, found.ranking_cost)
    top = np.array([end, max(own.customer_hours.max() for own in tables.values())])
    top[top == 0] = 1

    def placed(points: Any) -> Array:
        return np.asarray(((0, 1) + np.asarray(points) / top * (1, -1)) * _CHART).round(1)

    def series(kind: str, table: pd.DataFrame) -> Series:
        at = placed(table[["budget", "customer_hours"]].to_numpy(dtype=float))
        corners = np.column_stack(
            [np.append(at[:, 0].repeat(2)[1:], _CHART[0]), at[:, 1].repeat(2)]
        )
        rows = zip(at.tolist(), table.itertuples(), strict=True)
        dots = [
            (x, y, row.checked, f"{money(row.budget)}: {_figure(row.customer_hours, row.checked)}")
            for (x, y), row in rows
        ]
        return Series(kind, Canvas.text(corners), dots)

    across, down = (_ticks(own) for own in top)
    return {
        "size": _CHART,
        "series": [series(*own) for own in tables.items()],
        "across": [(placed((own, 0))[0], money(own)) for own in across],
        "down": [(placed((0, own))[1], money(own)) for own in down],
    }


def _ticks(top: float) -> Array:
    steps = 10 ** np.floor(np.log10(top / 5)) * np.array([1, 2, 5, 10])
    return np.arange(0, top * 1.0001, steps[top / steps <= 5][0])


def _figure(hours: float, is_checked: bool) -> str:
    return _ESTIMATE * (not is_checked) + f"{hours:,.0f}"


def _per_cost(found: Investments) -> tuple[str, float]:
    """A sum that makes the figures readable, whatever the currency."""
    costs = found.ranking.cost
    unit = 10 ** (3 * np.floor(np.log10(costs.median()) / 3)) if len(costs) else 1.0
    return f"Spared for each {money(unit)}", float(unit)


def _measures(found: Investments) -> Table:
    (heading, unit), rows = _per_cost(found), []
    for number, row in enumerate(found.worth.itertuples(), 1):
        cells = {"No.": number, "Measure": row.name, "Kind": row.kind, "Cost": row.cost}
        figures = {"Customer-hours spared": row.spared, heading: unit * row.spared_per_cost}
        alone = {
            "Spared alone": row.spared_alone,
            "Figures": "checked" if row.checked else "estimated",
        }
        rows.append(Row(cells | figures | alone))
    return Table("Measures", rows, "No set within the budget spares anybody.")


def _held_back(found: Investments) -> Iterator[Table]:
    if found.held_back is not None:
        names = {"nothing": "Nothing", "ours": "Ours", "ranking": "The plain ranking"}
        count = found.days.held_back.sum()
        rows = [
            Row(
                {
                    "Set": names[row.Index],
                    "Cost": row.cost,
                    f"Customer-hours on the {len(found.days) - count} days that chose it": row.earlier_days,
                    f"On the {count} days held back": row.later_days,
                }
            )
            for row in found.held_back.itertuples()
        ]
        yield Table("On days that the choice has not seen", rows)


def _ranking(found: Investments) -> Table:
    (heading, unit), table = (
        _per_cost(found),
        found.ranking.assign(rank=range(1, len(found.ranking) + 1)),
    )
    table = table[(table.spared_alone > 0) & (table["rank"] <= _MOST_RANKED) | table.taken]
    rows = [
        Row(
            {
                "Rank": row.rank,
                "Measure": row.name,
                "Cost": row.cost,
                "Spared alone": row.spared_alone,
                heading: unit * row.spared_per_cost,
                "In its set": row.taken,
                "In ours": row.chosen,
            }
        )
        for row in table.itertuples()
    ]
    return Table("The plain ranking", rows, "No measure spares anybody alone.")


def _days(found: Investments) -> Table:
    days = found.days
    rows = [
        Row(
            {
                "Day": label,
                "Hours": row.hours,
                "Customers off before": row.customers_off_before,
                "With ours": row.customers_off,
                "With the ranking": row.customers_off_ranking,
                "Remark": ", ".join(
                    ["held back"] * row.held_back
                    + ["requirements cannot hold"] * (not row.feasible)
                ),
            },
            is_alert=not row.feasible,
        )
        for label, row in zip(days.index.astype(str), days.itertuples(), strict=True)
    ]
    return Table("Days", rows)
