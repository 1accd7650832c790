"""What a run returns."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.case.memory import Memory, Stint, Time
from pp_shutoff.case.origin import start_in_words
from pp_shutoff.case.prepare import Case
from pp_shutoff.case.rules import risk_sum
from pp_shutoff.case.setting import Setting
from pp_shutoff.case.start import needing_steps, start_doubts, start_setting, still_live
from pp_shutoff.clock import Clock
from pp_shutoff.doubts import carried
from pp_shutoff.grid.blocks import block_table
from pp_shutoff.grid.data import of_live
from pp_shutoff.grid.limits import FlowResult
from pp_shutoff.grid.naming import with_names
from pp_shutoff.grid.tables import Array, Net
from pp_shutoff.model.objective import Objective, read_objectives, shares
from pp_shutoff.plan.areas import area_table, block_areas
from pp_shutoff.plan.costs import cost_warnings
from pp_shutoff.plan.display import printed, shown
from pp_shutoff.plan.energized import normally_live
from pp_shutoff.plan.figures import SearchFigures
from pp_shutoff.plan.order.result import Order, OrderWriter, steps_in_words
from pp_shutoff.plan.papers import load_table, patrol_table, to_notify
from pp_shutoff.plan.phases import (
    bound_scope,
    judge_name,
    phase_table,
    worst_phase,
)
from pp_shutoff.plan.reasons import dead_reasons, normally_dead_warnings
from pp_shutoff.plan.script import require_true
from pp_shutoff.plan.sentences import (
    carried_in_words,
    line_titles,
    resting_warnings,
    still_live_warnings,
    trade,
)
from pp_shutoff.plan.tables import block_islands, group_table, island_table
from pp_shutoff.plan.unit_notes import stores_under, unit_warnings
from pp_shutoff.plan.write import require_same_net, verified_net, write_plan
from pp_shutoff.search.check import Check
from pp_shutoff.search.home import quick_home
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


class Leg(NamedTuple):
    """Where a plan stands in its event."""

    start: str
    before: Setting
    memory: Memory  # up to its steps
    objective: Objective
    end: Setting | None = None  # where it is not simply the plan reached from `before`
    back: Setting | None = None  # where the way back ends, if that is known
    period: Time | None = None  # in a schedule
    is_last: bool = True


class ShutoffResult(SearchFigures):
    """A plan and its figures. docs/reference.md lists the attributes."""

    _island_gain = ""

    def __init__(
        self,
        case: Case,
        found: Found,
        monitor: Monitor,
        check: Check,
        leg: Leg | None = None,
    ) -> None:
        grid, verdict, clock, origin = case.grid, found.verdict, monitor.clock, case.origin
        live = verdict.topology.live
        self._leg = leg = leg or Leg(
            origin.start,
            start_setting(case),
            origin.memory,
            read_objectives(grid, case.options).first,
        )
        self.start, start, self._objective = leg.start, leg.before, leg.objective
        self._case, self._solved = case, verdict.result if case.options.ac_check else None
        self._flow_result = verdict.result or verdict.linear
        with clock.task("write"):
            self._setting = leg.end or start.moved_to(
                case, verdict.topology, verdict.dispatch, verdict.stopped
            )
            self._planned = verified_net(case, self._setting)
        if self.start != "previous":
            start = needing_steps(case, start, self._setting)
        with clock.task("order"):
            writer = self._writer(clock)
            self._order = writer.order(start, self._setting)
            if case.opendss and (self._order.moves or self.start != "previous"):
                with clock.task("ac check"):
                    require_true(case, self._order, self._setting.topology.live)
            # A crew goes back from the end of an event, so earlier periods get theirs on demand.
            self._back = self._way_back(writer, clock) if leg.is_last else None
        with clock.task("write"):
            # A warning is not worth overstepping the time limit for.
            costs = (
                cost_warnings(check, self._objective, verdict.topology) if clock.left_s > 0 else []
            )
        self._still_live = [] if self.start == "previous" else still_live(case, start)
        self.carried = dict(case.options.carried)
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
        self._alarms = still_live_warnings(case, self._still_live, live)
        self.warnings = (
            self._alarms
            + self._search_warnings() * (leg.period is None)
            + case.warnings
            + [with_names(case.net, text) for text in costs + self._plan_warnings()]
        )
        self.timings, self._made = clock.timings(), datetime.now().astimezone()
        self._files = carried(case.options.risk, "files")

    @property
    def switching_back(self) -> pd.DataFrame:
        """The steps from the planned state back to normal. They stop short of a must_off line."""
        if self._back is None:
            clock = Clock(self._case.options.time_limit_s)
            self._back = self._way_back(self._writer(clock), clock)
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
        """The lines to patrol: those that the plan holds dead, and those that it brings back."""
        back = self._was_fed & ~self._order.live_before & self._setting.topology.live
        return patrol_table(
            self._case, self._was_live & (self._area > 0) | back, self._area, self._order
        )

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
        require_same_net(net, self._case.origin)
        self._write(net)

    def summary(self) -> dict[str, Any]:
        """The figures as plain values."""
        figures = {name: getattr(self, name) for name in FIGURES}
        return (
            {"should_be_dead": line_titles(self._case, self._still_live)}
            | figures
            | self._search_summary()
            | {name.lower().replace(" ", "_"): text for name, text in self._news().items()}
            | {
                "carried": self.carried,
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
        return dead_reasons(self._case, self._objective, self._setting.topology)

    @cached_property
    def _was_fed(self) -> Array:
        """The blocks that were live in the normal state, or earlier in the event."""
        return np.isfinite(self._leg.memory.hours_dead(self._case.grid)) | normally_live(self._case)

    @cached_property
    def _was_live(self) -> Array:
        return self._was_fed | self._order.live_before

    @cached_property
    def _memory(self) -> Memory:
        """Once the steps are done."""
        case, leg, live = self._case, self._leg, self._setting.topology.live
        counts = {name: getattr(self, name) for name in ("operations", "customers_interrupted")}
        stint = Stint.of(case.grid, live, self._was_live, **counts)
        stint = stint._replace(stores=stores_under(case, self._flow_result))
        memory = leg.memory.switched(
            leg.memory.stint_at(case.grid, leg.before.topology.live), leg.period
        )
        memory = replace(
            memory.switched(stint, leg.period),
            rules=dict(case.options.rules),
            risk=case.options.risk if isinstance(case.options.risk, str) else None,
            risk_sum=risk_sum(case.origin.normal),
            stuck=case.origin.stuck,
        )
        return (
            memory
            if leg.period is not None
            else memory.with_plan(sorted(self._setting.open_devices), memory.rules)
        )

    @cached_property
    def _area(self) -> Array:
        return block_areas(self._case.grid, self._setting, self._was_live)

    @cached_property
    def _loads(self) -> pd.DataFrame:
        return load_table(self._case, self._setting.topology.live, self._area, self._order)

    def _warn_first(self, warnings: list[str]) -> None:
        self.warnings = list(dict.fromkeys(self._alarms + warnings + self.warnings))

    def _writer(self, clock: Clock) -> OrderWriter:
        solved = (self._setting, self._solved) if self._solved else None
        return OrderWriter(self._case, clock, solved)

    def _way_back(self, writer: OrderWriter, clock: Clock) -> Order:
        return writer.order(
            self._setting, self._leg.back or quick_home(self._case, self._setting, clock)
        )

    def _write(self, net: Net) -> None:
        write_plan(net, self._case, self._setting, self._planned, self._flow_result, self._memory)

    def _written_copy(self) -> Net:
        net = Net(dict(self._case.origin.bare))
        self._write(net)
        return net

    def _news(self) -> dict[str, str]:
        """The decision in words."""
        text = trade(self._case, self._setting.topology.live) * (self._leg.period is None)
        news = {"Trade": text, "More islands": self._island_gain}
        return {label: text for label, text in news.items() if text}

    def _plan_warnings(self) -> list[str]:
        found = [] if self.start == "previous" else start_doubts(self._case, self._leg.before)
        found += resting_warnings(self._case)
        if not self._setting.topology.root.any():
            found.append("The plan is a total blackout: no source is left, so runpp cannot run.")
        found += normally_dead_warnings(self._case, self._setting.topology)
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
        alarm = ", ".join(line_titles(self._case, self._still_live))
        return (
            ({"Should be dead": alarm} if alarm else {})
            | {
                "Plan": f"{self._status_in_words()}, {self.timings['total']:.1f} s",
                "Risk left": f"{self.risk:,.4g} ({self.risk_fraction:.1%})",
                "Load served": f"{self.load_served_mw:,.4g} MW ({self.load_served_fraction:.1%})",
                "Customers off": f"{self.customers_off:,.0f} of {customers:,.0f}",
                **self._news(),
                "Interrupted": f"{self.customers_interrupted:,.0f} more, briefly",
                "Islands": f"{len(sources)}, {(sources != 'ext_grid').sum()} of them on local units",
                "Steps from": start_in_words(self.start, self._case.origin),
                "Steps": steps_in_words(self.switching),
                "AC check": check,
                **({"Carried over": carried_in_words(self.carried)} if self.carried else {}),
            }
            | self._feeder_lines()
        )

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
    if result.by_phase:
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
