"""What `run_schedule` returns."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.case.origin import Origin, start_in_words
from pp_shutoff.errors import InputError
from pp_shutoff.grid.data import of_live
from pp_shutoff.grid.tables import Array, Net
from pp_shutoff.plan.display import printed, shown
from pp_shutoff.plan.figures import SearchFigures
from pp_shutoff.plan.order.result import steps_in_words
from pp_shutoff.plan.papers import OFF
from pp_shutoff.plan.result import Period, ShutoffResult
from pp_shutoff.schedule.event import Event
from pp_shutoff.schedule.log import Log
from pp_shutoff.schedule.papers import customer_spells, patrol_spells
from pp_shutoff.schedule.search import FoundSchedule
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
        log: Log,
        found: FoundSchedule,
        settings: dict[str, Any],
        monitor: Monitor,
    ) -> None:
        self._origin, self._settings = origin, settings
        self._event = replace(event, workspaces=[])  # those are large, and of no more use
        self._past, self._plans = log, found.plans
        index, hours = event.forecast.risk.index.rename("period"), event.forecast.hours
        self.start = "resumed" if log.is_resumed else origin.start
        plans, before = list[ShutoffResult](), log.setting
        for t, (case, plan) in enumerate(zip(event.cases, found.plans, strict=True)):
            before = before.idle_as_given(case.grid) if t else before
            since, earlier = ("previous", plans[-1]._was_live) if t else (self.start, False)
            objective, is_last = event.objectives[t].first, t + 1 == len(index)
            period = Period(since, before, origin.normal, is_last, objective, earlier)
            own, check = found.of_period(event, t), event.workspaces[t].check
            plans.append(ShutoffResult(case, own, Monitor(None, monitor.clock), check, period))
            before = plan.setting
        self.plans = pd.Series(plans, index)
        figures = {
            name: [getattr(plan, name) for plan in plans] for name in _PERIOD_FIGURES.split()
        }
        self.periods = pd.DataFrame({"hours": hours, **figures}, index)
        super().__init__(found.stages, event.cases[0].options.mip_gap, monitor)
        self.risk_fraction = float((event.risk * [plan.state.live for plan in found.plans]).sum())
        self.energy_not_served_mwh = float(hours @ [plan.load_shed_mw for plan in plans])
        self.customer_hours = float(hours @ self.periods.customers_off)
        self.operations = int(self.periods.operations.sum())
        self.customers_interrupted = float(self.periods.customers_interrupted.sum())
        self._own_warnings = (
            self._search_warnings() + event.forecast.warnings + origin.warnings + log.warnings
        )
        self.warnings = self._own_warnings + [
            f"{period}: {text}" for period, plan in self.plans.items() for text in plan.warnings
        ]
        self.timings, self._made, self._files = (
            monitor.clock.timings(),
            plans[-1]._made,
            event.forecast.files,
        )

    def apply(self, net: Net, period: Any) -> None:
        """Write one period's plan into the net, with that period's profiles. `restore` undoes it.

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
        return customer_spells(self.plans, self.periods.hours)

    @cached_property
    def patrol(self) -> pd.DataFrame:
        """Each time that a line is dead. It needs a patrol before `on`."""
        return patrol_spells(self.plans, self.periods.hours)

    @cached_property
    def impact(self) -> pd.DataFrame:
        """Energy not served, customer-hours and the longest time off, by `load.group`."""
        loads, hours_off = (
            self._event.grid.loads,
            self._loads_off() * self.periods.hours.to_numpy()[:, None],
        )
        mw = np.maximum([case.grid.loads.p_mw for case in self._event.cases], 0)
        by_load = {
            "energy_not_served_mwh": (hours_off * mw).sum(axis=0),
            "customer_hours": hours_off.sum(axis=0) * loads.customers,
            "most_hours_off": hours_off.sum(axis=0),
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
            figures
            | self._search_summary()
            | {"interruptions": self.interruptions.to_dict("records")}
        )

    def _by_period(self, name: str) -> pd.DataFrame:
        tables = {period: getattr(plan, name) for period, plan in self.plans.items()}
        return (
            pd.concat(tables, names=["period"]).reset_index(level="period").reset_index(drop=True)
        )

    def _distinct_warnings(self) -> list[str]:
        """A warning on the net itself stands once, with the first period that has it."""
        found, seen = self._own_warnings.copy(), set[str]()
        for period, plan in self.plans.items():
            found += [f"{period}: {text}" for text in plan.warnings if text not in seen]
            seen.update(plan._case.warnings)
        return found

    def _loads_off(self) -> Array:
        blocks = self._event.grid.load_block
        return np.array([~of_live(plan.state.live, blocks) & (blocks >= 0) for plan in self._plans])

    def _warn_first(self, warnings: list[str]) -> None:
        new = [text for text in warnings if text not in self._own_warnings]
        self._own_warnings, self.warnings = new + self._own_warnings, new + self.warnings

    def _lines(self) -> dict[str, str]:
        return {
            "Schedule": f"{self._status_in_words()}, {self.timings['total']:.1f} s",
            "Periods": f"{len(self.periods)}, {self.periods.hours.sum():g} hours",
            "Risk left": f"{self.risk_fraction:.1%}",
            "Not served": f"{self.energy_not_served_mwh:,.4g} MWh, {self.customer_hours:,.0f} customer-hours",
            "Interrupted": f"{self.customers_interrupted:,.0f} customers, briefly",
            "Operations": str(self.operations),
            "Steps from": start_in_words(self.start, self._origin),
            "Steps": steps_in_words(self.switching),
            "Warnings": str(len(self.warnings)),
        }

    def __repr__(self) -> str:
        return printed(self._lines(), self._distinct_warnings())

    def _repr_html_(self) -> str:
        tables = {"Periods": self.periods.reset_index(), "Switching order": self.switching}
        return shown(self._lines(), self._distinct_warnings(), tables)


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
