"""The report's tables."""

from html import escape

import numpy as np
import pandas as pd

from pp_shutoff.errors import listing
from pp_shutoff.net.naming import OWNER
from pp_shutoff.net.tables import Net
from pp_shutoff.report.markup import Html, note, table
from pp_shutoff.report.svg import Drawing
from pp_shutoff.results.areas import titles
from pp_shutoff.results.papers import INTERRUPTED, OFF, ON
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.results.steps import steps_in_words
from pp_shutoff.schedule.result import Schedule

_NAMES_SHOWN = 6
_PERIOD_COLUMNS = (
    "hours risk_fraction load_served_fraction customers_off operations customers_interrupted"
)


def order_sheet(title: str, steps: pd.DataFrame, start: str, drawing: Drawing, plan: str) -> str:
    """The steps to tick off. `plan` says which plan they are of, since the sheet travels alone."""
    if steps.empty:
        return (
            f'<section class="order"><h2>{escape(title)}</h2>{note("Nothing to switch.")}</section>'
        )
    rows = list(zip(steps.step, steps.element, steps["index"], steps["name"], strict=True))
    columns = {
        "done": [Html(f'<input type="checkbox" aria-label="Step {n} done">') for n in steps.step],
        "step": [_button(n, "at", drawing.spot(element, index)) for n, element, index, _ in rows],
        "action": steps.action,
        **steps.filter([OWNER]),
        "device": [
            Html(f"<b>{escape(name)}</b> " * bool(name) + f"<small>{element} {index}</small>")
            for _, element, index, name in rows
        ],
        "customers": [
            f"{change:+,.0f}" * bool(change)
            for change in steps.customers_picked_up - steps.customers_dropped
        ],
        "load_change_mw": steps.load_change_mw.where(steps.load_change_mw != 0),
        **{name: steps[name] for name in ("note", "violation") if (steps[name] != "").any()},
        "time": "",
        "by": "",
    }
    return (
        f'<section class="order sheet"><h2>{escape(title)}</h2><p class="printed">{escape(plan)}</p>'
        f"<p>From {escape(start)}. Steps: {steps_in_words(steps)}.</p>"
        + table(pd.DataFrame(columns), alerts=(steps.violation != "").tolist(), style="steps")
        + '<p class="printed signatures"><span>Checked by</span><span>Released by</span>'
        "<span>Date and time</span></p></section>"
    )


def impact_sections(result: ShutoffResult) -> str:
    brief = result.customers[result.customers.state == INTERRUPTED]
    return _titled(
        {
            "Outage areas": _areas(result),
            "Critical loads": _critical_loads(result),
            "Brief interruptions": _together(
                result.net, brief, ["off_step", "on_step"], "Nobody is interrupted."
            ),
            "Impact by group": _groups(result.impact),
            "Islands": table(result.islands.reset_index(), "Nothing is live."),
        }
        | ({"Phases": table(result.phases.reset_index())} if len(result.phases) else {})
    )


def event_sections(schedule: Schedule) -> str:
    spells, net = schedule.customers, schedule.plans.iloc[0].net
    critical = spells[spells.critical].filter(
        [OWNER, "name", "element", "index", "state", "off", "on", "hours"]
    )
    return _titled(
        {
            "All periods": table(schedule.periods[_PERIOD_COLUMNS.split()].reset_index()),
            "Critical loads over the event": table(critical, "No critical load loses power."),
            "Outages over the event": _together(
                net, spells[spells.state == OFF], ["off", "on", "hours"], "No load is off."
            ),
            "Impact over the event": _groups(schedule.impact),
        }
    )


def _button(number: int, kind: str, target: object) -> Html:
    return Html(
        f'<button class="show" data-{kind}="{target}" title="Show on the map">{number}</button>'
    )


def _titled(sections: dict[str, str]) -> str:
    return "".join(f"<section><h2>{title}</h2>{body}</section>" for title, body in sections.items())


def _together(net: Net, loads: pd.DataFrame, times: list[str], if_empty: str) -> str:
    """A row for the loads that go off and come on together, named with the critical ones first."""
    loads = loads.assign(name=titles(net, loads.element.to_numpy(), loads["index"].to_numpy()))
    ranked = loads.sort_values(["critical", "customers"], ascending=False, kind="stable")
    rows = ranked.groupby(times, dropna=False).agg(
        customers=("customers", "sum"),
        load_mw=("p_mw", "sum"),
        loads=("name", lambda names: listing(names, _NAMES_SHOWN)),
        critical=("critical", "any"),
    )
    alerts = rows.pop("critical").tolist()
    return table(rows.reset_index(), if_empty, alerts, "stack")


def _areas(result: ShutoffResult) -> str:
    areas = result.areas.reset_index()
    critical = result.loads.area[result.loads.critical].dropna()
    shown = areas.assign(
        area=[_button(n, "area", n) for n in areas.area],
        loads=[listing(names, _NAMES_SHOWN) for names in areas.loads],
        lines=[listing(names, _NAMES_SHOWN) for names in areas.lines],
        bounded_by=areas.bounded_by.map(", ".join),
    )
    columns = [
        "area",
        "customers",
        "load_mw",
        "reason",
        "loads",
        "lines",
        "length_km",
        "bounded_by",
    ]
    return table(
        shown[columns], "Nothing is off.", alerts=areas.area.isin(critical).tolist(), style="stack"
    )


def _critical_loads(result: ShutoffResult) -> str:
    loads = result.loads
    on_unit = np.append(result.islands.source != "ext_grid", False)[loads.island]
    shown = loads.assign(
        name=titles(result.net, loads.element.to_numpy(), loads["index"].to_numpy()),
        state=loads.state + np.where(on_unit, ", in a local island", ""),
        marked=np.where(
            loads.must_serve, "must_serve", [f"priority {p:g}" for p in loads.priority]
        ),
        rank=loads.state.map({OFF: 0, INTERRUPTED: 1, ON: 2}),
    )[loads.critical].sort_values("rank", kind="stable")
    columns = ["name", "state", "marked", "customers", "p_mw", "area", "off_step", "on_step"]
    return table(
        shown[columns].dropna(axis=1, how="all"),
        "No load is marked as critical, with must_serve or a priority above 1.",
        alerts=(shown["rank"] < 2).tolist(),
    )


def _groups(impact: pd.DataFrame) -> str:
    return table(impact.rename(index={"": "(no group)"}).reset_index(), "The net has no loads.")
