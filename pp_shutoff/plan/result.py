"""What a run returns."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.case.origin import start_in_words
from pp_shutoff.case.prepare import Case
from pp_shutoff.case.setting import Setting
from pp_shutoff.case.start import normal_setting, start_doubts, start_setting
from pp_shutoff.clock import Clock
from pp_shutoff.doubts import carried
from pp_shutoff.grid.blocks import block_table
from pp_shutoff.grid.data import of_live
from pp_shutoff.grid.limits import FlowResult
from pp_shutoff.grid.naming import with_names
from pp_shutoff.grid.tables import Array, Net
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.objective import Objective, read_objectives, shares
from pp_shutoff.plan.areas import area_table, block_areas
from pp_shutoff.plan.costs import cost_warnings
from pp_shutoff.plan.display import printed, shown
from pp_shutoff.plan.figures import SearchFigures
from pp_shutoff.plan.order.result import Order, OrderWriter, steps_in_words
from pp_shutoff.plan.papers import load_table, patrol_table, to_notify
from pp_shutoff.plan.phases import (
    bound_scope,
    judge_name,
    phase_table,
    service_warnings,
    worst_phase,
)
from pp_shutoff.plan.reasons import dead_reasons, normally_dead_warnings
from pp_shutoff.plan.tables import block_islands, group_table, island_table
from pp_shutoff.plan.unit_notes import unit_warnings
from pp_shutoff.plan.write import require_same_net, verified_net, write_plan
from pp_shutoff.search.check import Check
from pp_shutoff.search.monitor import Monitor
from pp_shutoff.search.planner import Found

FIGURES = (
    *("status", "objective", "bound", "gap", "risk", "risk_fraction"),
    *("load_served_mw", "load_served_fraction", "load_shed_mw"),
    *("customers_served", "customers_off", "operations", "customers_interrupted"),
)


@dataclass(frozen=True)
class AcFigures:
    """Extremes of the AC power flow; NaN in a total blackout."""

    min_vm_pu: float
    max_vm_pu: float
    max_line_loading_percent: float
    max_trafo_loading_percent: float
    rounds: int


class Period(NamedTuple):
    """What makes a plan one of a schedule's."""

    start: str
    setting: Setting  # the one before
    net: Net  # the normal net, without the period's profiles
    is_last: bool
    objective: Objective | None = None  # where it is not the one that the case's options give
    live_earlier: Array | bool = False  # the blocks that any earlier period fed


class ShutoffResult(SearchFigures):
    """A plan and its figures. docs/reference.md lists the attributes."""

    def __init__(
        self,
        case: Case,
        found: Found,
        monitor: Monitor,
        check: Check,
        period: Period | None = None,
    ) -> None:
        grid, verdict, clock = case.grid, found.verdict, monitor.clock
        live = verdict.topology.live
        self.start, start, self._source, is_last, objective, self._live_earlier = period or Period(
            case.origin.start, start_setting(case), case.origin.normal, True
        )
        self._case, self._solved = case, verdict.result if case.options.ac_check else None
        self._flow_result = verdict.result or verdict.linear
        with clock.task("write"):
            self._setting = start.moved_to(
                case, verdict.topology, verdict.dispatch, verdict.stopped
            )
            self._planned = verified_net(case, self._setting)
        with clock.task("order"), clock.keeping_back(min(2 * case.ac_seconds, clock.limit_s / 10)):
            writer = self._writer(clock)
            self._order = writer.order(start, self._setting)
            # A crew goes back from the end of an event, so earlier periods get theirs on demand.
            self._back = self._way_back(writer) if is_last else None
        with clock.task("write"):
            self._objective = objective or read_objectives(grid, case.options).first
            # A warning is not worth overstepping the time limit for.
            costs = (
                cost_warnings(check, self._objective, verdict.topology) if clock.left_s > 0 else []
            )
        self.switching, self.interruptions = self._order.steps, self._order.interruptions
        self.customers_interrupted = self._order.customers_interrupted
        super().__init__(found.stages, case.options.mip_gap, monitor)
        self.load_served_mw = float(grid.loads.p_mw[of_live(live, grid.load_block)].sum())
        self.load_served_fraction = (
            1 - float(shares(grid.block_load)[~live].sum()) if live.any() else 0.0
        )
        self.load_shed_mw = float(grid.block_load[~live].sum())
        self.risk = float(grid.block_risk[live].sum())
        self.risk_fraction = self.risk / (float(grid.block_risk.sum()) or 1.0)
        self.customers_served = float(grid.block_customers[live].sum())
        self.customers_off = float(grid.block_customers[~live].sum())
        self.operations = self._setting.operations(case, start)
        self.ac = (
            _ac_figures(case, self._flow_result, 1 + found.rejections)
            if case.options.ac_check
            else None
        )
        self.judge, self.bound_covers = judge_name(case), bound_scope(case)
        self.model_size = asdict(found.first.model_size)
        self.rounds, self.loops = found.first.solves, found.first.loops
        self.warnings = (
            self._search_warnings() * (period is None)
            + case.warnings
            + [with_names(case.net, text) for text in costs + self._plan_warnings(start)]
            + service_warnings(case, self._flow_result)
        )
        self.timings, self._made = clock.timings(), datetime.now().astimezone()
        self._files = carried(case.options.risk, "files")

    @property
    def switching_back(self) -> pd.DataFrame:
        """The steps from the planned state back to normal."""
        if self._back is None:
            self._back = self._way_back(self._writer(Clock(self._case.options.time_limit_s)))
        return self._back.steps

    @cached_property
    def blocks(self) -> pd.DataFrame:
        case, topology = self._case, self._setting.topology
        return block_table(case.grid).assign(
            live=topology.live,
            island=block_islands(case, topology),
            reason=self._reasons,
        )

    @cached_property
    def areas(self) -> pd.DataFrame:
        """The outage areas: their loads and lines, the switches that bound them, and the reason."""
        return area_table(self._case, self._setting, self._area, self._reasons)

    @cached_property
    def customers(self) -> pd.DataFrame:
        """The loads to notify: those that are off, and those that the steps interrupt."""
        return to_notify(self._loads[self._case.grid.load_block >= 0])

    @cached_property
    def patrol(self) -> pd.DataFrame:
        """The lines that the plan holds dead, which need a patrol before they come back."""
        return patrol_table(self._case, self._was_live, self._area, self._order)

    @cached_property
    def islands(self) -> pd.DataFrame:
        return island_table(self._case, self._setting.topology, self._flow_result)

    @cached_property
    def phases(self) -> pd.DataFrame:
        """The extremes of voltage and loading on each phase, where OpenDSS is the judge."""
        return phase_table(self._case, self._flow_result)

    @cached_property
    def impact(self) -> pd.DataFrame:
        """MW and customers, in all and off, by `load.group`."""
        return group_table(self._case, self._setting.topology)

    def apply(self, net: Net) -> None:
        """Write this plan into the net that it was made for, or into a copy of it."""
        require_same_net(net, self._source, self._case.origin.start)
        self._write(net)

    def summary(self) -> dict[str, Any]:
        """The figures as plain values."""
        figures = {name: getattr(self, name) for name in FIGURES}
        return (
            figures
            | self._search_summary()
            | {
                "start": self.start,
                "interruptions": self.interruptions.to_dict("records"),
                "islands": len(self.islands),
                "ac": asdict(self.ac) if self.ac else None,
                "judge": self.judge,
                "bound_covers": self.bound_covers,
                "phases": self.phases.to_dict("index"),
                "model_size": self.model_size,
                "warnings": self.warnings,
                "timings": self.timings,
            }
        )

    @cached_property
    def _reasons(self) -> Array:
        case = self._case
        return dead_reasons(case.grid, case.options, self._objective, self._setting.topology)

    @cached_property
    def _was_live(self) -> Array:
        return Topology.given(self._case.grid).live | self._order.live_before | self._live_earlier

    @cached_property
    def _area(self) -> Array:
        return block_areas(self._case.grid, self._setting, self._was_live)

    @cached_property
    def _loads(self) -> pd.DataFrame:
        return load_table(self._case, self._setting.topology.live, self._area, self._order)

    def _warn_first(self, warnings: list[str]) -> None:
        self.warnings = list(dict.fromkeys(warnings + self.warnings))

    def _writer(self, clock: Clock) -> OrderWriter:
        solved = (self._setting, self._solved) if self._solved else None
        return OrderWriter(self._case, clock, solved)

    def _way_back(self, writer: OrderWriter) -> Order:
        return writer.order(self._setting, normal_setting(self._case, self._setting))

    def _write(self, net: Net) -> None:
        write_plan(net, self._case, self._setting, self._planned, self._flow_result)

    def _written_copy(self) -> Net:
        net = Net(dict(self._source))
        self._write(net)
        return net

    def _plan_warnings(self, start: Setting) -> list[str]:
        found = start_doubts(self._case, start) if self.start == "present" else []
        if not self._setting.topology.root.any():
            found.append("The plan is a total blackout: no source is left, so runpp cannot run.")
        found += normally_dead_warnings(self._case.grid, self._setting.topology)
        found += unit_warnings(self._case, self._setting, self._flow_result)
        found += self._order.warnings("switching")
        return found + (self._back.warnings("switching_back") if self._back else [])

    def _lines(self) -> dict[str, str]:
        sources = self.islands.source
        check, customers = "not run", self.customers_off + self.customers_served
        if self.ac and len(sources):
            loading = np.fmax(self.ac.max_line_loading_percent, self.ac.max_trafo_loading_percent)
            check = f"passed: {self.ac.min_vm_pu:.3f} to {self.ac.max_vm_pu:.3f} pu"
            check += f", loading up to {loading:.0f} %" * bool(np.isfinite(loading))
        elif self.ac:
            check = "nothing is live"
        return {
            "Plan": f"{self._status_in_words()}, {self.timings['total']:.1f} s",
            "Risk left": f"{self.risk:,.4g} ({self.risk_fraction:.1%})",
            "Load served": f"{self.load_served_mw:,.4g} MW ({self.load_served_fraction:.1%})",
            "Customers off": f"{self.customers_off:,.0f} of {customers:,.0f}",
            "Interrupted": f"{self.customers_interrupted:,.0f} more, briefly",
            "Islands": f"{len(sources)}, {(sources != 'ext_grid').sum()} of them on local units",
            "Steps from": start_in_words(self.start, self._case.origin),
            "Steps": steps_in_words(self.switching),
            "AC check": check,
        } | self._feeder_lines()

    def _feeder_lines(self) -> dict[str, str]:
        if not self._case.opendss:
            return {}
        worst = {} if self.phases.empty else {"Worst phase": worst_phase(self.phases)}
        return worst | {"Judge": self.judge, "Bound covers": self.bound_covers}

    def __repr__(self) -> str:
        return printed(self._lines(), self.warnings)

    def _repr_html_(self) -> str:
        tables = {"Switching order": self.switching, "Outage areas": self.areas.reset_index()}
        return shown(self._lines(), self.warnings, tables)


def _ac_figures(case: Case, result: FlowResult, rounds: int) -> AcFigures:
    table, vm, loading = case.grid.branches.table, result.vm, result.loading
    if result.by_phase:  # services aside
        vm = phase_table(case, result)[["min_vm_pu", "max_vm_pu"]].to_numpy(float).ravel()
        loading = np.where(np.isfinite(case.limits.ac.loading), loading, np.nan)
    highest = [
        float(np.fmax.reduce(values, initial=np.nan))
        for values in (
            -vm,
            vm,
            loading[table == "line"],
            loading[np.isin(table, ("trafo", "trafo3w"))],
        )
    ]
    return AcFigures(-highest[0], highest[1], highest[2], highest[3], rounds)
