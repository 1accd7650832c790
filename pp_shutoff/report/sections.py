"""The report's tables of one plan: who is off, and what stays live."""

from collections import defaultdict

import numpy as np
import pandas as pd

from pp_shutoff.net.naming import OWNER
from pp_shutoff.net.titles import labels_of
from pp_shutoff.report import words
from pp_shutoff.report.cells import Elements, Flag, Length, Link, Marks, Row, Table
from pp_shutoff.results.customers.outlook import Outlook
from pp_shutoff.results.papers import INTERRUPTED, OFF, ON
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.results.steps import Switching

_GROUP_HEADINGS = {
    "load_mw": "Load (MW)",
    "load_off_mw": "Load off (MW)",
    "energy_not_served_mwh": "Energy not served (MWh)",
    "customer_hours": "Customer-hours",
}
_SPARED = {
    "whole_feeders": "Off, if whole feeders were switched off",
    "sectionalizing": "Spared by sectionalizing",
    "ties": "Spared by ties",
    "islands": "Spared by islands",
    "off": "Off in this plan",
    "off_elsewhere": "Of those, on other feeders",
}


def plan_tables(result: ShutoffResult, marks: Marks) -> list[Table]:
    return [
        _areas(result, marks),
        _critical_loads(result, marks),
        interruptions("Brief interruptions", result, result.orders.there, marks),
        groups("Impact by group", result.impact),
        _islands(result, marks),
        *([_phases(result, marks)] if len(result.phases) else []),
    ]


def area_link(number: int | None) -> Link | None:
    return None if pd.isna(number) else Link(f"Area {number}", f"area={number}")


def critical_of(result: ShutoffResult) -> set[str]:
    return set(labels_of(result.loads[result.loads.critical]))


def critical_flag(critical: set[str], loads: list[str]) -> list[Flag]:
    count = len(critical.intersection(loads))
    return [Flag(f"{count} critical")] * bool(count)


def interruptions(title: str, result: ShutoffResult, switching: Switching, marks: Marks) -> Table:
    """A row for the loads that go off and come on together, with each time that they do."""
    order, loads = switching.order, result.loads.assign(block=result.reading.network.load_block)
    by_steps = defaultdict[tuple[bool, tuple[int, ...]], list[int]](list)
    for block, steps in order.changes.items():
        was_on = bool(order.start.live[block])
        if len(steps) >= (2 if was_on else 3):
            by_steps[was_on, tuple(steps)].append(block)
    rows, critical = [], critical_of(result)
    for (was_on, own), blocks in sorted(by_steps.items(), key=lambda item: item[0][1]):
        hit = loads[loads.block.isin(blocks)].sort_values(
            ["critical", "customers"], ascending=False, kind="stable"
        )
        turns = own if was_on else own[1:]
        spells = [f"{off} to {on}" for off, on in zip(turns[::2], turns[1::2], strict=False)]
        cells = {
            "Off during steps": ", and ".join(spells)
            + f"; for good from {turns[-1]}" * (len(turns) % 2),
            "Lose power": words.times((len(turns) + 1) // 2),
            "Customers": hit.customers.sum(),
            "Load (MW)": hit.p_mw.sum(),
            "Loads": [*critical_flag(critical, names := labels_of(hit)), Elements(names)],
        }
        rows += [Row(cells, marks.of(names), hit.critical.any())] * bool(names)
    return Table(title, rows, "Nobody is interrupted.")


def groups(title: str, impact: pd.DataFrame) -> Table:
    headings = {name: _GROUP_HEADINGS.get(name, words.setting(name)) for name in impact}
    rows = impact.rename(columns=headings).to_dict("index")
    return Table(
        title,
        [Row({"Group": group or "(no group)", **own}) for group, own in rows.items()],
        "The net has no loads.",
    )


def spared_table(outlook: Outlook) -> Table:
    figures = pd.concat([outlook.off_and_baseline, outlook.spared])
    headings = {name: _GROUP_HEADINGS.get(name, words.setting(name)) for name in figures}
    rows = [
        Row({"Who": text, **figures.rename(columns=headings).loc[name]})
        for name, text in _SPARED.items()
        if name != "off_elsewhere" or figures.customers[name]
    ]
    is_any_off = figures.customers["whole_feeders"] > 0
    return Table("What planning saved", rows * int(is_any_off), "No feeder with customers is hit.")


def _areas(result: ShutoffResult, marks: Marks) -> Table:
    rows, is_area, critical = [], result.block_areas > 0, critical_of(result)
    part = dict(sorted(zip(result.block_areas[is_area], result.state.part[is_area], strict=True)))
    for area in result.areas_by_label.itertuples():
        joined = [n for n in part if part[n] == part[area.Index] and n != area.Index]
        flag = critical_flag(critical, area.loads)
        cells = {
            "Area": area_link(area.Index),
            "Feeder": getattr(area, OWNER, ""),
            "Customers": area.customers,
            "Load (MW)": area.load_mw,
            "Reason": words.reason(area.reason),
            "Loads": [*flag, Elements(area.loads)] * bool(area.loads),
            "Lines": Elements(area.lines),
            "Length": Length(area.length_km),
            "Bounded by": Elements(area.bounded_by),
            "Joined to areas": [Link(str(n), f"area={n}") for n in joined],
        }
        rows.append(Row(cells, marks.of(area.loads + area.lines + area.bounded_by), bool(flag)))
    return Table("Outage areas", rows, "Nothing is off.")


def _critical_loads(result: ShutoffResult, marks: Marks) -> Table:
    on_unit = np.append(result.islands.source != "ext_grid", False)
    loads = result.loads[result.loads.critical].sort_values(
        "state", key=lambda state: state.map({OFF: 0, INTERRUPTED: 1, ON: 2}), kind="stable"
    )
    rows = []
    for label, load in zip(labels_of(loads), loads.itertuples(), strict=True):
        cells = {
            "Name": Elements([label]),
            "State": load.state + ", in a local island" * int(on_unit[load.island]),
            "Marked": "must be served" if load.must_serve else f"priority {load.priority:g}",
            "Customers": load.customers,
            "Load (MW)": load.p_mw,
            "Area": area_link(load.area),
            "Off at step": None if pd.isna(load.off_step) else load.off_step,
            "On at step": None if pd.isna(load.on_step) else load.on_step,
        }
        rows.append(Row(cells, marks.of([label]), load.state != ON))
    return Table(
        "Critical loads", rows, "No load is marked as critical, or has a priority above 1."
    )


def _islands(result: ShutoffResult, marks: Marks) -> Table:
    rows, islands = [], result.islands
    for label, island in zip(
        labels_of(islands, "source", "source_index"), islands.itertuples(), strict=True
    ):
        cells = {
            "Source": Elements([label]),
            "Output (MW)": island.source_p_mw,
            "Output (Mvar)": island.source_q_mvar,
            "Buses": island.buses,
            "Load (MW)": island.load_mw,
            "Customers": island.customers,
            "Risk": island.risk,
        }
        rows.append(Row(cells, marks.of([label])))
    return Table("Islands", rows, "Nothing is live.")


def _phases(result: ShutoffResult, marks: Marks) -> Table:
    def figure(value: float, label: str) -> list[object]:
        is_old = label in result.old_violations and result.old_violations[label].is_broken_by(value)
        old = [Flag("past its limit in the normal state too")] * is_old
        return [value, "at", Elements([label]), *old] if label else []

    rows = []
    for own in result.phases_by_label.itertuples():
        cells = {
            "Phase": own.Index,
            "Lowest voltage (pu)": figure(own.min_vm_pu, own.lowest_bus),
            "Highest voltage (pu)": figure(own.max_vm_pu, own.highest_bus),
            "Most loading (%)": figure(own.max_loading_percent, own.most_loaded),
        }
        rows.append(Row(cells, marks.of([own.lowest_bus, own.highest_bus, own.most_loaded])))
    return Table("Phases", rows)
