"""The report: one HTML file that works offline and prints."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from html import escape
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import listing
from pp_shutoff.grid.data import of_live
from pp_shutoff.grid.tables import Net, texts
from pp_shutoff.plan.order.result import steps_in_words
from pp_shutoff.plan.result import ShutoffResult
from pp_shutoff.report.svg import line_css, map_html
from pp_shutoff.studies.schedule.result import Schedule

_MOST_ROWS = 500  # of an impact table; a switching order is always whole
_HEADINGS = {
    "load_change_mw": "Load change (MW)",
    "p_mw": "P (MW)",
    "q_mvar": "Q (Mvar)",
    "vm_pu": "Voltage (pu)",
    "off_step": "Off at step",
    "on_step": "On at step",
    "load_mw": "Load (MW)",
    "load_off_mw": "Load off (MW)",
    "source_p_mw": "Output (MW)",
    "source_q_mvar": "Output (Mvar)",
    "energy_not_served_mwh": "Energy not served (MWh)",
}


def report_html(plan: ShutoffResult | Schedule, inputs: Mapping[str, Any] | None = None) -> str:
    """The page for a plan or a schedule. `inputs` are shown beside its settings, such as file names."""
    results = list(plan.plans) if isinstance(plan, Schedule) else [plan]
    nets = [result._written_copy() for result in results]
    title = "Shut-off " + ("schedule" if isinstance(plan, Schedule) else "plan")
    title += f": {nets[0].name}" if isinstance(nets[0].name, str) and nets[0].name else ""
    opening, closing = (
        (_event(plan), _event_tables(plan)) if isinstance(plan, Schedule) else ("", "")
    )
    style, script = (
        files(__package__).joinpath(f"page.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{style}{line_css()}</style></head>
<body><h1>{escape(title)}</h1>{opening}
{_by_period(map(_decision, results, nets))}
<section class="map"><h2>Map</h2>
<p class="controls"><button id="zoom-in">Zoom in</button><button id="zoom-out">Zoom out</button>
<button id="zoom-reset">Whole net</button> Scroll to zoom, drag to move, point at a line for its figures.</p>
{map_html(nets)}<div id="tip" hidden></div></section>
{_by_period(_details(result, last=result is results[-1]) for result in results)}{closing}
<h2>Inputs</h2>{_table(_inputs(plan, results[0], inputs or {}))}
<p class="note">The model is balanced and static. It does not check protection, inrush or synchronizing.</p>
<script>{script}</script></body></html>
"""


def _by_period(parts: Iterable[str]) -> str:
    return "".join(
        f'<div data-period="{n}"{" hidden" * bool(n)}>{part}</div>' for n, part in enumerate(parts)
    )


def _cards(cards: Iterable[tuple[str, str, str, bool]]) -> str:
    """Each card is a label, a figure, a remark, and whether it calls for attention."""
    items = (
        f'<div class="card{" alert" * alert}"><span>{label}</span>'
        f"<b>{escape(figure)}</b><span>{escape(remark)}</span></div>"
        for label, figure, remark, alert in cards
    )
    return f'<div class="cards">{"".join(items)}</div>'


def _decision(result: ShutoffResult, net: Net) -> str:
    grid, lines = result._case.grid, result._lines()
    loads, off = grid.loads, ~of_live(result._setting.topology.live, grid.load_block)
    critical = loads.must_serve | (loads.priority > 1)
    lost = [
        texts(net[table].loc[[index]], "name")[0] or f"{table} {index}"
        for table, index in zip(
            loads.table[critical & off], loads.index[critical & off], strict=True
        )
    ]
    verdict, _, figures = lines["AC check"].partition(": ")
    status, _, search = lines["Plan"].partition(", ")
    removed = f"{1 - result.risk_fraction:.0%}" if grid.block_risk.any() else "no risk"
    marked = (
        "must_serve, or priority above 1" if critical.any() else "no load is marked as critical"
    )
    cards = [
        (
            "Risk removed",
            removed,
            f"{result.risk:,.4g} of {grid.block_risk.sum():,.4g} is left",
            False,
        ),
        (
            "Customers off",
            lines["Customers off"],
            f"{result.load_shed_mw:,.3g} MW; {result.load_served_fraction:.0%} of the load stays on",
            False,
        ),
        (
            "Critical loads off",
            f"{len(lost)} of {critical.sum()}",
            listing(lost) or marked,
            bool(lost),
        ),
        ("AC check", verdict, figures, result.ac is None),
        _steps_card(result.switching, lines["Steps from"]),
        (
            "Customers interrupted",
            f"{result.customers_interrupted:,.0f}",
            "on before and after, but off during the steps",
            bool(result._order.critical),
        ),
        ("Plan", status.replace("_", " "), search, result.status == "time_limit"),
    ]
    return _cards(cards) + (_warnings(result.warnings) or '<p class="note">No warnings.</p>')


def _steps_card(steps: pd.DataFrame, start: str) -> tuple[str, str, str, bool]:
    count, _, verdict = steps_in_words(steps).partition(", ")
    doubtful = bool((steps.violation != "").any() or not steps.checked.all())
    return "Steps", count, "; ".join(filter(None, [verdict, f"from {start}"])), doubtful


def _warnings(warnings: list[str]) -> str:
    items = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
    return items and f'<ul class="warnings">{items}</ul>'


def _order(steps: pd.DataFrame, start: str) -> str:
    """Without the columns that say nothing here, or that a note says in words."""
    unused = [name for name in ("p_mw", "q_mvar", "vm_pu") if steps[name].isna().all()]
    unused += ["violation"] * bool((steps.violation == "").all())
    shown = steps.drop(columns=["under_load", "checked", *unused])
    table = _table(shown, "Nothing to switch.", alerts=(steps.violation != "").tolist())
    return f"<p>From {escape(start)}. Steps: {steps_in_words(steps)}.</p>{table}"


def _details(result: ShutoffResult, last: bool) -> str:
    blocks = result.blocks
    dead = blocks[~blocks.live & (blocks.customers + blocks.load_mw > 0)].sort_values(
        "load_mw", ascending=False
    )
    dead = dead.assign(buses=dead.buses.map(listing))[
        ["load_mw", "customers", "risk", "reason", "buses"]
    ]
    sections = [
        ("Switching order", _order(result.switching, result._lines()["Steps from"])),
        ("Brief interruptions", _table(result.interruptions, "Nobody is interrupted.", _MOST_ROWS)),
        ("Impact by group", _table(_groups(result.impact))),
        ("Dead blocks with load", _table(dead.reset_index(), "No load is off.", _MOST_ROWS)),
        ("Islands", _table(result.islands.reset_index(), "Nothing is live.")),
    ]
    if last:
        sections.append(("Back to normal", _order(result.switching_back, "the planned state")))
    return "".join(f"<h2>{title}</h2>{table}" for title, table in sections)


def _event(schedule: Schedule) -> str:
    periods = schedule.periods
    cards = [
        (
            "Risk removed over the event",
            f"{1 - schedule.risk_fraction:.0%}",
            f"{len(periods)} periods, {periods.hours.sum():g} hours",
            False,
        ),
        (
            "Customer-hours off",
            f"{schedule.customer_hours:,.0f}",
            f"{schedule.energy_not_served_mwh:,.4g} MWh not served",
            False,
        ),
        (
            "Customers interrupted",
            f"{schedule.customers_interrupted:,.0f}",
            "briefly, added up over the periods",
            any(plan._order.critical for plan in schedule.plans),
        ),
        _steps_card(schedule.switching, schedule.plans.iloc[0]._lines()["Steps from"]),
        (
            "Operations",
            str(schedule.operations),
            f"{schedule.status.replace('_', ' ')}, gap {schedule.gap:.2%}",
            schedule.status == "time_limit",
        ),
    ]
    choices = "".join(f"<option>{escape(str(period))}</option>" for period in periods.index)
    return (
        f'{_cards(cards)}{_warnings(schedule._distinct_warnings())}<nav><button id="earlier">Earlier</button>'
        f'<label>Period <select id="period">{choices}'
        '</select></label><button id="later">Later</button></nav>'
    )


def _event_tables(schedule: Schedule) -> str:
    periods = schedule.periods[
        [
            "hours",
            "risk_fraction",
            "load_served_fraction",
            "customers_off",
            "operations",
            "customers_interrupted",
        ]
    ]
    return (
        f"<h2>All periods</h2>{_table(periods.reset_index())}"
        f"<h2>Impact over the event</h2>{_table(_groups(schedule.impact))}"
        f"<h2>Outages</h2>{_table(schedule.outages, 'No load is off.', _MOST_ROWS)}"
    )


def _groups(impact: pd.DataFrame) -> pd.DataFrame:
    return impact.rename(index={"": "(no group)"}).reset_index()


def _inputs(
    plan: ShutoffResult | Schedule, first: ShutoffResult, inputs: Mapping[str, Any]
) -> pd.DataFrame:
    options, net = first._case.options, first._case.net
    settings = {field.name: getattr(options, field.name) for field in fields(options)}
    settings |= {"alpha": options.weight} | (plan._settings if isinstance(plan, Schedule) else {})
    shown = {
        k: v
        for k, v in settings.items()
        if isinstance(v, str | int | float) and k not in ("risk", "gamma")
    }
    size = ", ".join(
        f"{len(net[name]):,} {word}"
        for name, word in (("bus", "buses"), ("line", "lines"), ("switch", "switches"))
    )
    rows = {**inputs, "size": size, **shown, "pp_shutoff": version("pp-shutoff")}
    return pd.DataFrame({"input": list(rows), "value": list(map(str, rows.values()))})


def _table(
    table: pd.DataFrame, if_empty: str = "", most: int | None = None, alerts: Sequence[bool] = ()
) -> str:
    """`alerts` marks the rows that call for attention."""
    if table.empty:
        return f'<p class="note">{if_empty}</p>'
    kinds = [' class="number"' * (dtype.kind in "iuf") for dtype in table.dtypes]
    for place in np.flatnonzero(table.columns.isin(["note", "violation"])):
        kinds[place] = ' class="words"' * bool(table.iloc[:, place].any())
    names = [_HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in table.columns]

    def row(cells: Iterable[str], tag: str, alert: bool = False) -> str:
        return (
            ('<tr class="alert">' if alert else "<tr>")
            + "".join(f"<{tag}{k}>{escape(c)}</{tag}>" for k, c in zip(kinds, cells, strict=True))
            + "</tr>"
        )

    body = "".join(
        row(map(_cell, cells), "td", bool(alerts) and alerts[number])
        for number, cells in enumerate(table.iloc[:most].itertuples(index=False))
    )
    cut = (
        f'<p class="note">The first {most} of {len(table):,} rows.</p>'
        if most and len(table) > most
        else ""
    )
    head = row(names, "th")
    return (
        f'<div class="scroll"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>{cut}'
    )


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        number = round(float(value), 6) + 0  # adding zero turns -0.0 into 0.0
        return f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.4g}"
    return str(value)
