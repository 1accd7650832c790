"""What `run_schedule` returns."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.case.memory import Memory
from pp_shutoff.case.origin import Origin, start_in_words
from pp_shutoff.case.prepare import Case
from pp_shutoff.errors import InputError
from pp_shutoff.grid.tables import Net
from pp_shutoff.grid.units import with_energy
from pp_shutoff.plan.display import printed, shown
from pp_shutoff.plan.figures import SearchFigures
from pp_shutoff.plan.order.result import steps_in_words
from pp_shutoff.plan.papers import OFF
from pp_shutoff.plan.result import Leg, ShutoffResult
from pp_shutoff.plan.sentences import carried_in_words, line_titles
from pp_shutoff.schedule.event import Border, Event, PeriodPlan
from pp_shutoff.schedule.inputs import BUDGETS
from pp_shutoff.schedule.papers import customer_spells, patrol_spells
from pp_shutoff.schedule.resume import Cells, sheet_cells
from pp_shutoff.schedule.search import FoundSchedule
from pp_shutoff.schedule.state_file import FORMAT_VERSION, State, borders, stored_setting, wiring
from pp_shutoff.search.monitor import Monitor

_PERIOD_FIGURES = (
    "risk risk_fraction load_served_mw load_served_fraction customers_off operations "
    "customers_interrupted"
)
_OUTAGE_COLUMNS = "element index name group customers off on hours"
_FIGURES = (
    "status objective bound gap risk_fraction energy_not_served_mwh customer_hours operations "
    "customers_interrupted start"
)


class Schedule(SearchFigures):
    """A plan for each period. docs/schedules.md lists the attributes."""

    def __init__(
        self,
        origin: Origin,
        event: Event,
        nets: dict[str, Cells],
        found: FoundSchedule,
        monitor: Monitor,
    ) -> None:
        self._origin, self._nets, self._plans = origin, nets, found.plans
        self._event = replace(event, workspaces=[])  # those are large, and of no more use
        index, hours = event.forecast.risk.index.rename("period"), event.forecast.hours
        self.start, self.carried = origin.start, dict(event.cases[0].options.carried)
        times, before = borders(index, hours[-1]), event.start()
        traits = times, [sorted(plan.setting.open_devices) for plan in found.plans]
        self._start, self._past = (
            before.setting,
            event.memory.with_plan(traits, event.cases[0].options.rules),
        )
        plans, memory = list[ShutoffResult](), self._past
        for t, plan in enumerate(found.plans):
            case, memory = _in_period(origin, event, t, before, plan, memory)
            start = before.setting.idle_as_given(case.grid) if t else before.setting
            leg = Leg(
                "previous" if t else self.start, start, memory, event.objectives[t].first,
                end=plan.setting, period=times[t], is_last=t + 1 == len(index),
            )  # fmt: skip
            own, check = found.of_period(event, t), event.workspaces[t].check
            plans.append(ShutoffResult(case, own, Monitor(None, monitor.clock), check, leg))
            before, memory = plan, plans[-1]._memory.after(float(hours[t]), times[t + 1])
        self._memory = memory
        self.plans = pd.Series(plans, index)
        figures = {
            name: [getattr(plan, name) for plan in plans] for name in _PERIOD_FIGURES.split()
        }
        self.periods = pd.DataFrame({"hours": hours, **figures}, index)
        super().__init__(found.stages, event.cases[0].options.mip_gap, monitor)
        self.risk_fraction = memory.total("live_risk_hours") / (memory.total("risk_hours") or 1)
        self.energy_not_served_mwh = memory.total("energy_not_served_mwh")
        self.customer_hours = memory.total("customer_hours")
        self.operations = round(memory.total("operations"))
        self.customers_interrupted = memory.total("customers_interrupted")
        self._alarms = plans[0]._alarms
        self._own_warnings = (
            self._alarms + self._search_warnings() + event.forecast.warnings + origin.warnings
        )
        self.warnings = self._own_warnings + [
            f"{period}: {text}"
            for period, plan in self.plans.items()
            for text in plan.warnings
            if text not in self._alarms
        ]
        self.timings, self._made, self._files = (
            monitor.clock.timings(),
            plans[-1]._made,
            event.forecast.files,
        )

    def apply(self, net: Net, period: Any) -> None:
        """Write one period's plan into the net, with its loads, charges and must_off lines.

        Later plans go by those too, and `restore` undoes it all.
        `period` is a label of the forecast's index or, where that holds times, a position.
        """
        self.plans.iloc[period_position(self.periods.index, period)].apply(net)

    @cached_property
    def switching(self) -> pd.DataFrame:
        """The steps at the start of each period, from the period before."""
        return self._by_period("switching")

    @cached_property
    def interruptions(self) -> pd.DataFrame:
        """The loads that each period's steps switch off and on again."""
        return self._by_period("interruptions")

    @property
    def switching_back(self) -> pd.DataFrame:
        """The steps from the last period back to normal."""
        return self.plans.iloc[-1].switching_back

    @cached_property
    def outages(self) -> pd.DataFrame:
        """Each time that a load is off. `on` is empty if it is still off when the forecast ends."""
        off = self.customers[self.customers.state == OFF]
        loads = pd.MultiIndex.from_arrays(
            [self._event.grid.loads.table, self._event.grid.loads.index]
        )
        by_load = np.argsort(
            loads.get_indexer(pd.MultiIndex.from_frame(off[["element", "index"]])), kind="stable"
        )
        return off.iloc[by_load][_OUTAGE_COLUMNS.split()].reset_index(drop=True)

    @cached_property
    def customers(self) -> pd.DataFrame:
        """The loads to notify: each outage and each brief interruption, with its times and steps."""
        return customer_spells(self.plans, self.periods.hours, self._past)

    @cached_property
    def patrol(self) -> pd.DataFrame:
        """Each time that a line is dead. It needs a patrol before `on`."""
        return patrol_spells(self.plans, self.periods.hours, self._past)

    @cached_property
    def impact(self) -> pd.DataFrame:
        """Energy not served, customer-hours and the longest time off, by `load.group`."""
        loads, (hours_off, mwh) = (
            self._event.grid.loads,
            self._memory.lost_by_load(self._event.grid),
        )
        by_load = {
            "energy_not_served_mwh": mwh,
            "customer_hours": hours_off * loads.customers,
            "most_hours_off": hours_off,
        }
        sums = {name: "max" if name == "most_hours_off" else "sum" for name in by_load}
        return pd.DataFrame(by_load).groupby(loads.group).agg(sums).rename_axis("group")

    @cached_property
    def energy(self) -> pd.DataFrame:
        """MWh in each battery and tank at the end of each period, from the AC results."""
        labels = self._event.grid.units.labels
        names = [labels[unit] for unit in self._event.rules.stores.unit]
        return pd.DataFrame([plan.state.energy for plan in self._plans], self.periods.index, names)

    def summary(self) -> dict[str, Any]:
        """The figures as plain values."""
        figures = {name: getattr(self, name) for name in (*_FIGURES.split(), "warnings", "timings")}
        return (
            {
                "should_be_dead": line_titles(
                    self.plans.iloc[0]._case, self.plans.iloc[0]._still_live
                )
            }
            | figures
            | self._search_summary()
            | {"carried": self.carried, "interruptions": self.interruptions.to_dict("records")}
        )

    def _state(self) -> State:
        """Everything that a later schedule needs to go on from any hour of this one."""
        event, origin, case = self._event, self._origin, self._event.cases[0]
        hours = self.periods.hours.tolist()
        return {
            "version": FORMAT_VERSION,
            "wiring": wiring(origin.normal),
            "switchable_lines": case.net.line.index[case.switchable].tolist(),
            "units": event.grid.units.labels,
            "borders": borders(self.periods.index, hours[-1]),
            "memory": replace(self._past, rules=dict(case.options.rules), stuck=origin.stuck),
            "before": stored_setting(event.grid, self._start),
            "periods": [
                stored_setting(event.grid, plan._setting)
                | {"hours": own, "stint": plan._memory.stint}
                for own, plan in zip(hours, self.plans, strict=True)
            ],
            "by_period": event.forecast.by_period(),
            "sheets": sheet_cells(origin.normal),
            "nets": self._nets,
            "statements": sorted({entry.after for entry in origin.stated}),
        }

    def _by_period(self, name: str) -> pd.DataFrame:
        tables = {period: getattr(plan, name) for period, plan in self.plans.items()}
        return (
            pd.concat(tables, names=["period"]).reset_index(level="period").reset_index(drop=True)
        )

    def _distinct_warnings(self) -> list[str]:
        """A warning on the net itself stands once, with the first period that has it."""
        found, seen = self._own_warnings.copy(), set(self._alarms)
        for period, plan in self.plans.items():
            found += [f"{period}: {text}" for text in plan.warnings if text not in seen]
            seen.update(plan._case.warnings)
        return found

    def _warn_first(self, warnings: list[str]) -> None:
        new = [text for text in warnings if text not in self._own_warnings]
        at = len(self._alarms)
        self._own_warnings[at:at] = self.warnings[at:at] = new

    def _lines(self) -> dict[str, str]:
        alarm, past = self.plans.iloc[0]._lines().get("Should be dead"), self._past.total("hours")
        return ({"Should be dead": alarm} if alarm else {}) | {
            "Schedule": f"{self._status_in_words()}, {self.timings['total']:.1f} s",
            "Periods": f"{len(self.periods)}, {self.periods.hours.sum():g} hours"
            + f"; the totals include {past:g} hours before them" * bool(past),
            "Risk left": f"{self.risk_fraction:.1%}",
            "Not served": f"{self.energy_not_served_mwh:,.4g} MWh, {self.customer_hours:,.0f} customer-hours",
            "Interrupted": f"{self.customers_interrupted:,.0f} customers, briefly",
            "Operations": str(self.operations),
            "Steps from": start_in_words(self.start, self._origin),
            "Steps": steps_in_words(self.switching),
            **({"Carried over": carried_in_words(self.carried)} if self.carried else {}),
            "Warnings": str(len(self.warnings)),
        }

    def __repr__(self) -> str:
        return printed(self._lines(), self._distinct_warnings())

    def _repr_html_(self) -> str:
        tables = {"Periods": self.periods.reset_index(), "Switching order": self.switching}
        return shown(self._lines(), self._distinct_warnings(), tables)


def _in_period(
    origin: Origin, event: Event, t: int, before: Border, plan: PeriodPlan, memory: Memory
) -> tuple[Case, Memory]:
    """As the period's net is to have them: with the charges at its start, and its part of the goal."""
    case, forecast = event.cases[t], event.forecast
    stores = [event.grid.units.labels[unit] for unit in event.rules.stores.unit]
    energy = dict(zip(stores, before.state.energy.tolist(), strict=True))
    rules = {name: value for name, value in case.options.rules.items() if name not in BUDGETS}
    if forecast.max_event_risk_fraction is not None:
        rules["max_risk"] = float(case.grid.block_risk[plan.state.live].sum())
    else:
        rules |= {
            n: getattr(case.options, n) for n in BUDGETS if getattr(case.options, n) is not None
        }
    case = replace(
        case,
        options=replace(case.options, rules=rules, carried={}),
        origin=replace(case.origin, normal=with_energy(case.origin.normal, energy)),
        net=with_energy(case.net, energy),
    )
    marked = origin.memory.forecast_off + forecast.lines_off(origin.normal, t)
    return case, replace(memory, forecast_off=marked)


def period_position(index: pd.Index, period: Any) -> int:
    """`period` is a label or, where the index holds times, a position."""
    try:
        if isinstance(index, pd.DatetimeIndex):
            if isinstance(period, int | np.integer):
                return range(len(index))[period]
            period = pd.Timestamp(period)
            period = period.tz_localize(index.tz) if period.tz is None else period
        return int(index.get_loc(period))
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError(
            f"{period!r} starts no period. They run from {index[0]} to {index[-1]}."
        ) from None
