"""The report: one HTML file that works offline and prints. `templates/page.html` lays it out."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from numbers import Real
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup

from pp_shutoff.inputs.quantities import KM_A_MILE
from pp_shutoff.investment.result import Investments
from pp_shutoff.net.options import OF_CREWS
from pp_shutoff.net.tables import Net
from pp_shutoff.net.titles import LABEL, Titles
from pp_shutoff.report import words
from pp_shutoff.report.cards import Card, event_cards, outlook_cards, plan_cards
from pp_shutoff.report.cells import Elements, Mark, Marks, Row, Table
from pp_shutoff.report.crews import CrewsPart, returns
from pp_shutoff.report.drawing import Drawing
from pp_shutoff.report.event import Timeline, event_tables
from pp_shutoff.report.investments import investment_parts
from pp_shutoff.report.lookup import lookup
from pp_shutoff.report.order_sheet import OrderSheet
from pp_shutoff.report.scene import STYLES, WIDTH_NOTE
from pp_shutoff.report.sections import interruptions, plan_tables, spared_table
from pp_shutoff.report.weather import HEIGHT, WIDTH, watched_blocks, weather_part
from pp_shutoff.results.restoration import Restoration
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.results.sentences import rule_in_words, runs
from pp_shutoff.results.way_back import WayBack
from pp_shutoff.schedule.result import Schedule
from pp_shutoff.support.doubts import short_names
from pp_shutoff.support.words import duration


class Period(NamedTuple):
    name: str  # empty for a single plan
    cards: list[Card]
    marks: list[Mark]  # those that do not stand above all periods
    order: OrderSheet
    tables: list[Table]
    has_flag: bool


def report_html(
    plan: ShutoffResult | Schedule | Investments,
    inputs: Mapping[str, Any] | None = None,
    *,
    crs: Any = None,
    miles: bool = False,
) -> str:
    """The page for a plan, a schedule or investments.

    `inputs` are shown beside its settings, such as file names. `crs` is the net's coordinate
    system, for the scale bar. With `miles`, the page opens with its lengths in miles.
    """
    if isinstance(plan, Investments):
        page = templates().get_template("investments.html")
        return page.render(investment_parts(plan), **_heading(plan.net, plan))
    results = list(plan.plans) if isinstance(plan, Schedule) else [plan]
    first, last = results[0], results[-1]
    titles, drawing, marks = Titles(first.net, words.KINDS), Drawing(results, crs), _marks(plan)
    end = "the last period's state" if isinstance(plan, Schedule) else "the planned state"
    parts = (
        _of_schedule(plan, marks, titles)
        if isinstance(plan, Schedule)
        else _of_plan(plan, marks, titles)
    )
    return (
        templates()
        .get_template("page.html")
        .render(
            parts,
            **_heading(first.net, plan),
            plan_id=_identity(plan),
            miles=miles,
            titles=titles,
            lists=_Lists(),
            drawing=drawing,
            lookup=lookup(results, titles, drawing, watched_blocks(plan.outlook)),
            wind=weather_part(plan.outlook, marks),
            spared=spared_table(plan.outlook),
            way_back=OrderSheet(last, marks, titles, end, is_way_back=True),
            way_back_interruptions=interruptions(
                "Brief interruptions on the way back", last, last.orders.back, Marks([])
            ),
            inputs=_inputs(plan, first, inputs or {}),
            first=first,
            crews=_crews(plan, parts["periods"][0].order, drawing),
            returns=returns(plan, marks) if isinstance(plan, Restoration) else None,
        )
    )


def _heading(net: Net, plan: ShutoffResult | Schedule | Investments) -> dict[str, Any]:
    return {
        "net_name": net.name if isinstance(net.name, str) else "",
        "made": words.said(pd.Timestamp(plan.made).replace(second=0)),
        "files": list(dict.fromkeys(short_names(plan.files).values())),
    }


def _crews(plan: ShutoffResult | Schedule, order: OrderSheet, drawing: Drawing) -> CrewsPart | None:
    if isinstance(plan, Schedule) or not (timing := plan.orders.there.timing) or not order.steps:
        return None
    return CrewsPart(plan, timing, order, drawing)


def _of_plan(result: ShutoffResult, marks: Marks, titles: Titles) -> dict[str, Any]:
    return {
        "kind": {WayBack: "Way back", Restoration: "Restoration"}.get(
            type(result), "Shut-off plan"
        ),
        "periods": [_period("", result, marks, marks.all, titles)],
        "news": result.news,
        "event": None,
    }


def _of_schedule(schedule: Schedule, marks: Marks, titles: Titles) -> dict[str, Any]:
    """What needs action, or holds throughout, stands above the periods."""
    throughout = (0, len(schedule.periods))
    periods = []
    for position, (label, result) in enumerate(schedule.plans.items()):
        own = Marks(mark for mark in marks.all if not mark.periods or position in mark.periods)
        listed = [mark for mark in own.all if len(mark.periods) not in throughout]
        periods.append(_period(words.period(label), result, own, listed, titles))
    event = {
        "cards": event_cards(schedule) + outlook_cards(schedule.outlook),
        "marks": [m for m in marks.all if m.needs_action or len(m.periods) in throughout],
        "timeline": Timeline(schedule, marks),
        "tables": event_tables(schedule, marks),
        "times_back": schedule.of_crews.get("Times back"),
    }
    return {"kind": "Shut-off schedule", "periods": periods, "news": {}, "event": event}


def _period(
    name: str, result: ShutoffResult, marks: Marks, listed: list[Mark], titles: Titles
) -> Period:
    lines = result.headlines
    order = OrderSheet(result, marks, titles, lines["Steps from"], is_way_back=False)
    has_flag = bool(result.old_violations) or any(mark.needs_action for mark in listed)
    cards = plan_cards(result, lines) + ([] if name else outlook_cards(result.outlook))
    return Period(name, cards, listed, order, plan_tables(result, marks), has_flag)


def _marks(plan: ShutoffResult | Schedule) -> Marks:
    ranked = plan.ranked_warnings
    pairs = ranked.items() if isinstance(ranked, dict) else ((own, []) for own in ranked)
    return Marks(Mark(number, *pair) for number, pair in enumerate(pairs, 1))


def _identity(plan: ShutoffResult | Schedule) -> str:
    """Ticks are kept under it. The same steps, planned again tomorrow, are another plan."""
    text = f"{plan.made.isoformat()} {plan.switching.to_csv()} {plan.switching_back.to_csv()}"
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _inputs(
    plan: ShutoffResult | Schedule, first: ShutoffResult, inputs: Mapping[str, Any]
) -> Table:
    unsaid = {"risk", "gamma", *(() if first.orders.there.timing else OF_CREWS)}
    settings = {
        words.setting(name): value
        for name, value in plan.settings.items()
        if (isinstance(value, str | int | float) or (name in OF_CREWS and value))
        and name not in unsaid
    }
    size = ", ".join(
        f"{len(first.net[name]):,} {word}"
        for name, word in (("bus", "buses"), ("line", "lines"), ("switch", "switches"))
    )
    if plan.carried:
        settings["Carried over from the plan before"] = "; ".join(
            f"{words.setting(name)}: {_input_in_words(own)}" for name, own in plan.carried.items()
        )
    rows = {**inputs, "Size": size, **settings, "pp_shutoff": version("pp-shutoff")}
    return Table(
        "Inputs",
        [Row({"Input": str(name), "Value": _input_in_words(own)}) for name, own in rows.items()],
    )


def _input_in_words(value: Any) -> str:
    """With all of its digits."""
    if isinstance(value, list | tuple):
        return rule_in_words(value)
    return (
        words.said(value)
        if isinstance(value, bool)
        else str(value).removesuffix(".0" * isinstance(value, float))
    )


class _Lists:
    """A long list is written out once. Where it comes again, the page's script copies it."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[str, ...], int] = {}

    def number(self, labels: Sequence[str]) -> tuple[int, bool]:
        """Its number, and whether it is new."""
        count = len(self._numbers)
        return (number := self._numbers.setdefault(tuple(labels), count)), number == count


@cache
def templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("pp_shutoff.report")
    found = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    found.filters |= {
        "said": words.said,
        "clock": words.clock,
        "duration": duration,
        "split_at_labels": LABEL.split,
    }
    found.filters["runs"] = lambda positions, periods: runs(positions, lambda at: periods[at].name)
    found.filters["kind"] = lambda cell: type(cell).__name__
    found.tests["figure"] = lambda cell: isinstance(cell, Real)
    found.globals |= {
        "asset": lambda name: Markup(loader.get_source(found, name)[0]),
        "Elements": Elements,
        "CHART": (WIDTH, HEIGHT),
        "STYLES": STYLES,
        "WIDTH_NOTE": WIDTH_NOTE,
        "KM_A_MILE": KM_A_MILE,
    }
    return found
