"""The report: one HTML file that works offline and prints."""

from collections.abc import Iterable, Mapping
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from pp_shutoff.errors import listing
from pp_shutoff.report.figures import event_cards, plan_cards
from pp_shutoff.report.markup import cards, note, table, warning_list, when
from pp_shutoff.report.sections import event_sections, impact_sections, order_sheet
from pp_shutoff.report.svg import Drawing, line_css
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.results.sentences import carried_in_words
from pp_shutoff.results.way_back import WayBack
from pp_shutoff.schedule.result import Schedule

_LIMITS = "The model is static. It does not check protection, inrush or synchronizing."


def report_html(
    plan: ShutoffResult | Schedule, inputs: Mapping[str, Any] | None = None, *, crs: Any = None
) -> str:
    """The page for a plan or a schedule.

    `inputs` are shown beside its settings, such as file names. `crs` is the net's coordinate
    system, for the scale bar.
    """
    is_event = isinstance(plan, Schedule)
    results = list(plan.plans) if isinstance(plan, Schedule) else [plan]
    name, drawing = results[0].net.name, Drawing(results, crs)
    title = (
        "Way back"
        if isinstance(plan, WayBack)
        else f"Shut-off {'schedule' if is_event else 'plan'}"
    )
    title += f": {name}" if isinstance(name, str) and name else ""
    read = [Path(path).name for path in plan.files]
    made = (
        f"Made {when(pd.Timestamp(plan.made).replace(second=0))}"
        + f" from {listing(read, 4)}" * bool(read)
    )
    stamp = f"{title}. {made}."
    if isinstance(plan, Schedule):
        opening, closing = _event(plan), event_sections(plan)
        titles = [f"Switching order at {when(period)}" for period in plan.periods.index]
        # What holds for the whole event stands above the periods, once.
        notices = [warning_list(w for w in r.warnings if w not in r.net_warnings) for r in results]
    else:
        opening, closing, titles = "", "", ["Switching order"]
        news = (f"{label}: {text}" for label, text in plan.news.items())
        notices = [(warning_list(plan.warnings) or note("No warnings.")) + "".join(map(note, news))]
    decisions = (cards(plan_cards(r)) + notice for r, notice in zip(results, notices, strict=True))
    orders = (
        order_sheet(heading, r.switching, r.headlines["Steps from"], drawing, stamp)
        for heading, r in zip(titles, results, strict=True)
    )
    end = "the last period's state" if is_event else "the planned state"
    style, script = (
        files(__package__).joinpath(f"page.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{style}{line_css()}</style></head>
<body><header><h1>{escape(title)}</h1><p>{escape(made)}.
<button id="print-orders">Print the switching orders</button></p></header>{opening}
{_by_period(decisions)}{drawing.html()}
{_by_period(orders, "orders")}{_by_period(map(impact_sections, results))}{closing}
<div class="orders">{order_sheet("The way back to normal", plan.switching_back, end, drawing, stamp)}</div>
<section><h2>Inputs</h2>{table(_inputs(plan, results[0], inputs or {}))}{note(_scope(results[0]))}</section>
<script>{script}</script></body></html>
"""


def _scope(result: ShutoffResult) -> str:
    physics = "phase by phase" if "Judge" in result.headlines else "as a balanced net"
    return f"Judged by {result.judge}, {physics}. The gap covers {result.bound_covers}. {_LIMITS}"


def _by_period(parts: Iterable[str], kind: str = "") -> str:
    return "".join(
        f'<div class="{kind}" data-period="{n}"{" hidden" * bool(n)}>{part}</div>'
        for n, part in enumerate(parts)
    )


def _event(schedule: Schedule) -> str:
    choices = "".join(
        f"<option>{escape(when(period))}</option>" for period in schedule.periods.index
    )
    return (
        f"<section>{cards(event_cards(schedule))}{warning_list(schedule.distinct_warnings)}</section>"
        f'<nav><button id="earlier">Earlier</button><label>Period '
        f'<select id="period" autocomplete="off">{choices}'
        '</select></label><button id="later">Later</button></nav>'
    )


def _inputs(
    plan: ShutoffResult | Schedule, first: ShutoffResult, inputs: Mapping[str, Any]
) -> pd.DataFrame:
    settings, net = dict(plan.settings), first.net
    settings |= {"carried over": carried_in_words(plan.carried)} if plan.carried else {}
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
