"""The report's tables of a whole schedule, and its timeline."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.net.titles import labels_of
from pp_shutoff.report import words
from pp_shutoff.report.cells import Elements, Link, Mark, Marks, Row, Table
from pp_shutoff.report.sections import area_link, critical_flag, critical_of, groups
from pp_shutoff.results.papers import OFF
from pp_shutoff.schedule.result import Schedule

_MOST_TICKS = 3


class Spell(NamedTuple):
    """A time that an area is off."""

    position: int  # of its first period
    left: float  # these two in percent of the schedule's hours
    width: float
    off: str
    on: str  # empty if it outlasts the schedule
    hours: float


class Outage(NamedTuple):
    area: int
    customers: float
    names: list[Any]  # a cell
    spells: list[Spell]
    marks: Sequence[Mark]


class Timeline:
    def __init__(self, schedule: Schedule, marks: Marks) -> None:
        index, hours = schedule.periods.index, schedule.periods.hours.to_numpy()
        self.edges = 100 * np.append(0, hours.cumsum()) / hours.sum()
        every = np.arange(_MOST_TICKS) * 100 / _MOST_TICKS
        starts = np.unique(np.minimum(np.searchsorted(self.edges, every - 1e-9), len(index) - 1))
        self.ticks = [(self.edges[t], _tick(index[t])) for t in starts]
        # The heading gives the zone, unless the clocks change.
        zones = {words.period(start).partition(" UTC")[1:] for start in index}
        self.zone = "".join(zones.pop()) if len(zones) == 1 else ""

        def said(time: Any) -> str:
            return "" if pd.isna(time) else words.period(time).removesuffix(self.zone)

        self.outages, critical = [], critical_of(schedule.plans.iloc[0])
        for number, own in schedule.areas.groupby("area"):
            spells, off = [], set[int]()
            for spell in own.itertuples():
                first = _position(index, spell.off)
                end = len(index) if pd.isna(spell.on) else _position(index, spell.on)
                left, right = self.edges[[first, end]]
                spells.append(
                    Spell(first, left, right - left, said(spell.off), said(spell.on), spell.hours)
                )
                off.update(range(first, end))
            plan = schedule.plans.iloc[spells[0].position]
            area = plan.areas_by_label.loc[number]
            names = [*critical_flag(critical, area.loads), Elements(area.loads or area.lines)]
            concerned = [
                mark
                for mark in marks.of(area.loads + area.lines)
                if not mark.periods or off.intersection(mark.periods)
            ]
            self.outages.append(Outage(number, area.customers, names, spells, concerned))
        spells = schedule.customers
        self.ended = Elements(labels_of(spells[(spells.state == OFF) & spells.area.isna()]))


def event_tables(schedule: Schedule, marks: Marks) -> list[Table]:
    return [
        _periods(schedule, marks),
        _critical_loads(schedule, marks),
        groups("Impact over the event", schedule.impact),
    ]


def _position(index: pd.Index, period: Any) -> int:
    """A time before the schedule counts as its start."""
    return max(int(index.get_indexer([period])[0]), 0)


def _tick(period: Any) -> str:
    return period.strftime("%b %d %H:%M") if isinstance(period, pd.Timestamp) else str(period)


def _periods(schedule: Schedule, marks: Marks) -> Table:
    rows, count = [], len(schedule.periods)
    for position, (own, plan) in enumerate(
        zip(schedule.periods.itertuples(), schedule.plans, strict=True)
    ):
        cells = {
            "Period": Link(words.period(own.Index), f"period={position}"),
            "Hours": own.hours,
            "Risk left (%)": round(100 * own.risk_fraction, 1),
            "Load served (%)": round(100 * own.load_served_fraction, 1),
            "Customers off": own.customers_off,
            "Operations": own.operations,
            "Customers interrupted": own.customers_interrupted,
            "Past a limit, as in the normal state": Elements(list(plan.old_violations)),
        }
        rows.append(
            Row(cells, [m for m in marks.all if position in m.periods and len(m.periods) < count])
        )
    return Table("All periods", rows)


def _critical_loads(schedule: Schedule, marks: Marks) -> Table:
    spells, rows = schedule.customers[schedule.customers.critical], []
    for label, spell in zip(labels_of(spells), spells.itertuples(), strict=True):
        cells = {
            "Name": Elements([label]),
            "State": spell.state,
            "Area": area_link(spell.area),
            "Off": words.period(spell.off),
            "On": "still off at the end" if pd.isna(spell.on) else words.period(spell.on),
            "Hours": spell.hours,
        }
        rows.append(Row(cells, marks.of([label])))
    return Table("Critical loads over the event", rows, "No critical load loses power.")
