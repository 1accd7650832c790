"""The cards that open the report: the decision in a few figures."""

import pandas as pd

from pp_shutoff.errors import listing
from pp_shutoff.report.markup import Card
from pp_shutoff.results.areas import titles
from pp_shutoff.results.papers import OFF
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.results.steps import steps_in_words
from pp_shutoff.schedule.result import Schedule


def plan_cards(result: ShutoffResult) -> list[Card]:
    total, lines = result.blocks.risk.sum(), result.headlines
    critical = result.loads[result.loads.critical]
    off = critical[critical.state == OFF]
    lost = titles(result.net, off.element.to_numpy(), off["index"].to_numpy())
    verdict, _, figures = lines["AC check"].partition(": ")
    status, _, search = lines["Plan"].partition(", ")
    phase, _, where = lines.get("Worst phase", "").partition(": ")
    marked = "must_serve, or priority above 1" if len(critical) else "no load is marked as critical"
    served = (
        f"{result.load_shed_mw:,.3g} MW; {result.load_served_fraction:.0%} of the load stays on"
    )
    return [
        *_alarm_card(lines),
        Card(
            "Risk removed",
            f"{1 - result.risk_fraction:.0%}" if total else "no risk",
            f"{_amount(result.risk)} of {_amount(total)} is left",
        ),
        Card("Customers off", lines["Customers off"], served),
        Card(
            "Critical loads off",
            f"{len(lost)} of {len(critical)}",
            listing(lost, 5) or marked,
            bool(lost),
        ),
        Card(
            "AC check", verdict, figures + f", by {result.judge}" * bool(figures), result.ac is None
        ),
        *[Card("Worst phase", phase, where)] * bool(phase),
        _steps_card(result.switching, lines["Steps from"]),
        Card(
            "Customers interrupted",
            f"{result.customers_interrupted:,.0f}",
            "on before and after, but off during the steps",
            bool(result.critical_interruptions),
        ),
        Card("Plan", status.replace("_", " "), search, result.timed_out),
    ]


def event_cards(schedule: Schedule) -> list[Card]:
    periods = schedule.periods
    return [
        *_alarm_card(schedule.headlines),
        Card(
            "Risk removed over the event",
            f"{1 - schedule.risk_fraction:.0%}",
            f"{len(periods)} periods, {periods.hours.sum():g} hours",
        ),
        Card(
            "Customer-hours off",
            f"{schedule.customer_hours:,.0f}",
            f"{schedule.energy_not_served_mwh:,.4g} MWh not served",
        ),
        Card(
            "Customers interrupted",
            f"{schedule.customers_interrupted:,.0f}",
            "briefly, added up over the periods",
            any(plan.critical_interruptions for plan in schedule.plans),
        ),
        _steps_card(schedule.switching, schedule.headlines["Steps from"]),
        Card(
            "Operations",
            str(schedule.operations),
            schedule.status_in_words.replace("_", " "),
            schedule.timed_out,
        ),
    ]


def _alarm_card(lines: dict[str, str]) -> list[Card]:
    names = lines.get("Should be dead")
    return [Card("Should be dead", "still live", names, True)] if names else []


def _steps_card(steps: pd.DataFrame, start: str) -> Card:
    count, _, verdict = steps_in_words(steps).partition(", ")
    doubtful = bool((steps.violation != "").any() or not steps.checked.all())
    return Card("Steps", count, "; ".join(filter(None, [verdict, f"from {start}"])), doubtful)


def _amount(risk: float) -> str:
    return f"{risk:,.0f}" if risk >= 1000 else f"{risk:.4g}"
