"""What a run returns."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.net.elements.blocks import block_table
from pp_shutoff.net.home import quick_home
from pp_shutoff.net.reader import NetReading
from pp_shutoff.net.record.memory import Memory, Stint, Time
from pp_shutoff.net.record.origin import start_in_words
from pp_shutoff.net.record.rules import risk_sum
from pp_shutoff.net.result_tables import block_islands
from pp_shutoff.net.start import needing_steps, start_doubts, still_live
from pp_shutoff.net.tables import Net
from pp_shutoff.net.write import require_same_net, verify, write_plan
from pp_shutoff.network import State
from pp_shutoff.network.moves import operations_between
from pp_shutoff.results.areas import area_table, block_areas
from pp_shutoff.results.costs import cost_warnings
from pp_shutoff.results.figures import Searched, in_summary, printed, shown
from pp_shutoff.results.papers import load_table, patrol_table, to_notify
from pp_shutoff.results.phases import (
    ac_figures,
    bound_scope,
    check_in_words,
    judge_name,
    phase_table,
    worst_phase,
)
from pp_shutoff.results.reasons import dead_reasons, normally_dead_warnings
from pp_shutoff.results.sentences import (
    accuracy_in_words,
    carried_in_words,
    line_titles,
    resting_warnings,
    still_live_warnings,
    stores_under,
    trade,
    unit_warnings,
)
from pp_shutoff.results.steps import Switching, steps_in_words
from pp_shutoff.results.tables import group_table, island_table
from pp_shutoff.search.monitor import Progress
from pp_shutoff.search.plan import Plan
from pp_shutoff.search.planner import Planner
from pp_shutoff.support import Array
from pp_shutoff.support.clock import Clock
from pp_shutoff.support.doubts import carried

FIGURES = (
    *("status", "objective", "bound", "gap", "risk", "risk_fraction"),
    *("load_served_mw", "load_served_fraction", "load_shed_mw"),
    *("customers_served", "customers_off", "operations", "customers_interrupted"),
)


class Leg(NamedTuple):
    """Where a plan stands in its event."""

    start: str
    memory: Memory  # up to its steps
    back: State | None = None  # where the way back ends, if that is known
    period: Time | None = None  # in a schedule
    is_last: bool = True  # a crew goes back from the end of an event


class ShutoffResult(Searched):
    """A plan and its figures. docs/reference.md lists the attributes."""

    def __init__(
        self,
        reading: NetReading,
        plan: Plan,
        planner: Planner,
        history: list[Progress],
        leg: Leg | None = None,
        on_demand: bool = False,
    ) -> None:
        """With `on_demand`, the orders are made when they are first asked for, and not by `planner`."""
        super().__init__(plan.proof, history, carried(reading.options.risk, "files"))
        origin, clock, self._state = reading.origin, planner.clock, plan.state
        self._reading, self._plan, self._flow = reading, plan, plan.verdict.flow
        self._leg = leg or Leg(origin.start, origin.memory)
        self.start, self.carried = self._leg.start, dict(reading.options.carried)
        self._before, self.should_be_dead, self.alarms = plan.goal.start, list[str](), []
        if self.start != "previous":
            self._before = needing_steps(origin, self._before, plan.state)
            if origin.standing is None:
                self._before = reading.judge.as_found(self._before, plan.state)
            lines = still_live(origin, reading.goal, self._before)
            self.should_be_dead = line_titles(reading, lines)
            self.alarms = still_live_warnings(reading, lines, plan.state.live)
        self.risk, self.risk_fraction = plan.risk, plan.risk_fraction
        self.load_served_mw, self.load_shed_mw = plan.load_served_mw, plan.load_shed_mw
        self.load_served_fraction = plan.load_served_fraction
        self.customers_served, self.customers_off = plan.customers_served, plan.customers_off
        self.operations = operations_between(self._before, plan.state)
        rounds = 1 + plan.rejections
        self.ac = ac_figures(reading, self._flow, rounds) if reading.options.ac_check else None
        self.judge, self.bound_covers = judge_name(reading), bound_scope(reading)
        self.model_size = asdict(plan.first.model_size)
        self.rounds, self.loops = plan.first.solves, plan.first.loops
        with clock.task("write"):
            verify(reading, plan.state)
        if not on_demand:
            self._there = self._order_there(planner)
            if self._leg.is_last:
                self._back = self._order_back(planner)
        with clock.task("write"):
            check, self._costs = planner.workspace(plan.scenario).check, list[str]()
            if clock.left_s > 0:  # a warning is not worth overstepping the time limit for
                self._costs = cost_warnings(reading, check, plan.goal, plan.state.topology)
        self.timings = clock.timings()

    @property
    def switching(self) -> pd.DataFrame:
        return self._there[0].steps

    @property
    def switching_back(self) -> pd.DataFrame:
        """The steps from the planned state back to normal. They stop short of a must_off line."""
        return self._back.steps

    @property
    def interruptions(self) -> pd.DataFrame:
        return self._there[0].interruptions

    @property
    def customers_interrupted(self) -> float:
        return self._there[0].customers_interrupted

    @property
    def critical_interruptions(self) -> list[str]:
        """The must_serve loads that the steps interrupt."""
        return self._there[0].critical

    @property
    def scripts(self) -> dict[str, str]:
        """By file name, the steps in the language of the judge, if it has one."""
        return self._there[1]

    @property
    def net(self) -> Net:
        """The normal net, as it was read. It is not to be changed."""
        return self._reading.net

    @property
    def net_warnings(self) -> list[str]:
        """Those that hold whatever the plan."""
        return self._reading.warnings

    @property
    def warnings(self) -> list[str]:
        return list(
            dict.fromkeys(self._leading_warnings() + self.net_warnings + self._own_warnings)
        )

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments in force."""
        return vars(self._reading.options) | {"alpha": self._reading.goal.weight}

    @cached_property
    def news(self) -> dict[str, str]:
        """The decision in words."""
        text = trade(self._reading, self._state.live) * (self._leg.period is None)
        accuracy = accuracy_in_words(self._proof, self._plan.spared)
        return ({"Trade": text} if text else {}) | accuracy

    @cached_property
    def blocks(self) -> pd.DataFrame:
        reading, topology = self._reading, self._state.topology
        return block_table(reading.net, reading.scenario, reading.goal).assign(
            live=topology.live, island=block_islands(reading, topology), reason=self._reasons
        )

    @cached_property
    def areas(self) -> pd.DataFrame:
        """The outage areas: their loads and lines, the switches that bound them, and the reason."""
        return area_table(self._reading, self._state, self.block_areas, self._reasons)

    @cached_property
    def block_areas(self) -> Array:
        """The outage area of each block; 0 for none."""
        return block_areas(self._reading, self._state, self._was_live)

    @cached_property
    def loads(self) -> pd.DataFrame:
        """Every load, with what the plan and its steps do to it."""
        return load_table(self._reading, self._state, self.block_areas, self._there[0].order)

    @cached_property
    def customers(self) -> pd.DataFrame:
        """The loads to notify: those that are off, and those that the steps interrupt."""
        return to_notify(self.loads)

    @cached_property
    def patrol(self) -> pd.DataFrame:
        """The lines to patrol: those that the plan holds dead, and those that it brings back."""
        back, area = self._was_fed & ~self._before.live & self._state.live, self.block_areas
        listed = self._was_live & (area > 0) | back
        return patrol_table(self._reading, listed, area, self._there[0].order)

    @cached_property
    def islands(self) -> pd.DataFrame:
        return island_table(self._reading, self._state.topology, self._flow)

    @cached_property
    def phases(self) -> pd.DataFrame:
        """The extremes of voltage and loading on each phase, where the judge tells them apart."""
        return phase_table(self._reading, self._flow)

    @cached_property
    def impact(self) -> pd.DataFrame:
        """MW and customers, in all and off, by `load.group`."""
        return group_table(self._reading, self._state.topology)

    def apply(self, net: Net) -> None:
        """Write this plan into the net that it was made for, or into a copy of it."""
        require_same_net(net, self._reading.origin)
        self.write_into(net)

    def write_into(self, net: Net) -> None:
        """As `apply`, for a net that is known to be unchanged."""
        write_plan(net, self._reading, self._state, self._flow, self.memory)

    def planned_net(self) -> Net:
        """A net that holds this plan. It shares the tables that the plan leaves alone."""
        self.write_into(net := Net(dict(self._reading.origin.bare)))
        return net

    def summary(self) -> dict[str, Any]:
        """The figures as plain values."""
        figures = {name: getattr(self, name) for name in FIGURES}
        return (
            {"should_be_dead": self.should_be_dead}
            | figures
            | self._search_summary()
            | in_summary(self.news)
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
    def memory(self) -> Memory:
        """Of the event, once the steps are done."""
        reading, (_, memory, _, period, _) = self._reading, self._leg
        scenario, goal, options = reading.scenario, reading.goal, reading.options
        counts = {name: getattr(self, name) for name in ("operations", "customers_interrupted")}
        stint = Stint.of(scenario, goal, self._state.live, self._was_live, **counts)
        memory = memory.switched(
            memory.stint_at(scenario, goal, self._plan.goal.start.live), period
        )
        memory = replace(
            memory.switched(stint._replace(stores=stores_under(reading, self._flow)), period),
            rules=dict(options.rules),
            risk=options.risk if isinstance(options.risk, str) else None,
            risk_sum=risk_sum(reading.origin.normal),
            stuck=reading.origin.stuck,
        )
        if period is not None:
            return memory
        return memory.with_plan(self._state.open_rows("switch"), memory.rules)

    @cached_property
    def _there(self) -> tuple[Switching, dict[str, str]]:
        return self._order_there(self._new_planner())

    @cached_property
    def _back(self) -> Switching:
        return self._order_back(self._new_planner())

    def _new_planner(self) -> Planner:
        return Planner(self._reading.options.plain, Clock(self._reading.options.time_limit_s))

    def _order_there(self, planner: Planner) -> tuple[Switching, dict[str, str]]:
        reading, end = self._reading, self._state
        with planner.clock.task("order"):
            there = Switching(reading, planner.order(self._plan, self._before, end), end)
            if not reading.judge.script_names(reading.net):
                return there, {}
            scripts = reading.judge.scripts(there.order, there.steps)
        with planner.clock.task("ac check"):
            steps = there.steps if self.start == "previous" else None
            reading.judge.confirm(scripts, end, reading.options.ac_check, steps)
        return there, scripts

    def _order_back(self, planner: Planner) -> Switching:
        with planner.clock.task("order"):
            end = self._leg.back or quick_home(self._reading, self._state, planner.clock)
            return Switching(self._reading, planner.order(self._plan, self._state, end), end)

    @cached_property
    def _reasons(self) -> Array:
        return dead_reasons(self._reading, self._plan.goal, self._state.topology)

    @cached_property
    def _was_fed(self) -> Array:
        """The blocks that were live in the normal state, or earlier in the event."""
        hours_dead = self._leg.memory.hours_dead(self._reading.network)
        return np.isfinite(hours_dead) | self._reading.normally_live

    @property
    def _was_live(self) -> Array:
        return self._was_fed | self._before.live

    @cached_property
    def _own_warnings(self) -> list[str]:
        return [self._reading.judge.worded(text) for text in self._costs + self._plan_warnings()]

    def _plan_warnings(self) -> list[str]:
        reading, state = self._reading, self._state
        found = (
            [] if self.start == "previous" else start_doubts(reading.origin, self._plan.goal.start)
        )
        found += resting_warnings(reading)
        if not state.root.any():
            found.append("The plan is a total blackout: no source is left, so runpp cannot run.")
        found += normally_dead_warnings(reading, state.topology)
        found += unit_warnings(reading, state, self._flow, self._leg.period is not None)
        found += self._there[0].warnings("switching")
        return found + (self._back.warnings("switching_back") if self._leg.is_last else [])

    @property
    def headlines(self) -> dict[str, str]:
        """The summary as it is printed, by label."""
        sources, customers = self.islands.source, self.customers_off + self.customers_served
        alarm = ", ".join(self.should_be_dead)
        return (
            ({"Should be dead": alarm} if alarm else {})
            | {
                "Plan": f"{self.status_in_words}, {self.timings['total']:.1f} s",
                "Risk left": f"{self.risk:,.4g} ({self.risk_fraction:.1%})",
                "Load served": f"{self.load_served_mw:,.4g} MW ({self.load_served_fraction:.1%})",
                "Customers off": f"{self.customers_off:,.0f} of {customers:,.0f}",
                **self.news,
                "Interrupted": f"{self.customers_interrupted:,.0f} more, briefly",
                "Islands": f"{len(sources)}, {(sources != 'ext_grid').sum()} of them on local units",
                "Steps from": start_in_words(self.start, self._reading.origin),
                "Steps": steps_in_words(self.switching),
                "AC check": check_in_words(self.ac, bool(len(sources))),
                **({"Carried over": carried_in_words(self.carried)} if self.carried else {}),
            }
            | self._phase_lines()
        )

    def _phase_lines(self) -> dict[str, str]:
        if self._reading.judge.is_balanced:
            return {}
        worst = {} if self.phases.empty else {"Worst phase": worst_phase(self.phases)}
        return worst | {"Judge": self.judge, "Bound covers": self.bound_covers}

    def __repr__(self) -> str:
        return printed(self.headlines, self.warnings)

    def _repr_html_(self) -> str:
        tables = {"Switching order": self.switching, "Outage areas": self.areas.reset_index()}
        return shown(self.headlines, self.warnings, tables)
