"""An event made ready for planning, and the bookkeeping of a sequence of plans through it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pp_shutoff.case.memory import Memory, as_time
from pp_shutoff.case.origin import Origin
from pp_shutoff.case.prepare import Case, prepare_from
from pp_shutoff.case.setting import Setting
from pp_shutoff.case.start import start_setting
from pp_shutoff.clock import Clock
from pp_shutoff.errors import InputError
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.tables import Array, numbers
from pp_shutoff.grid.units import is_store
from pp_shutoff.model.event import HOURS_ROUNDING, EventState, Rules, Stores, has_lines
from pp_shutoff.model.objective import ROUNDING, Lexicographic, read_objectives, shares
from pp_shutoff.options import Options, Scale
from pp_shutoff.schedule.ahead import moved_ahead
from pp_shutoff.schedule.inputs import Forecast
from pp_shutoff.search.verdict import Verdict
from pp_shutoff.search.workspace import Workspace

ENERGY_TOLERANCE_MWH = 1e-6


@dataclass(frozen=True, eq=False)
class Border:
    """Where things stand between two periods."""

    setting: Setting
    state: EventState


@dataclass(frozen=True, eq=False)
class PeriodPlan(Border):
    """A period's plan, and the border at its end."""

    verdict: Verdict
    operations: int
    keeps_rules: bool

    @property
    def holds(self) -> bool:
        return self.keeps_rules and not self.verdict.failing


@dataclass(frozen=True, eq=False)
class Event:
    forecast: Forecast
    cases: list[Case]
    objectives: list[Lexicographic]
    rules: Rules
    risk: Array  # [period, block], as shares of the event's risk
    workspaces: list[Workspace]  # by period; those with the same profile values share one

    @property
    def grid(self) -> Grid:
        """For what all periods share: the wiring."""
        return self.cases[0].grid

    @property
    def weights(self) -> Array:
        return shares(self.forecast.hours)

    def start(self) -> Border:
        """The state of the field, and what the event so far has left of each allowance."""
        setting, loads, memory = start_setting(self.cases[0]), self.grid.loads, self.memory
        caps = self.forecast.max_off_hours
        by_load = (
            [_named(caps).get(g, math.inf) for g in loads.group]
            if isinstance(caps, Mapping)
            else caps
        )
        allowed = np.full(self.grid.block_count + 1, math.inf)
        left = np.subtract(
            math.inf if by_load is None else by_load, memory.lost_by_load(self.grid)[0]
        )
        np.minimum.at(allowed, self.grid.load_block, np.maximum(left, 0))
        state = EventState(
            switches=setting.switches,
            to_close=setting.to_close(self.grid),
            live=setting.topology.live,
            root=setting.topology.root,
            energy=_stores(self.cases)[1],
            hours_dead=np.where(setting.topology.live, 0, memory.hours_dead(self.grid)),
            hours_allowed_off=allowed[:-1],
            risk_allowed=self._risk_allowed(),
        )
        return Border(setting, state)

    @cached_property
    def memory(self) -> Memory:
        """Up to the first steps."""
        case, now = self.cases[0], as_time(self.forecast.risk.index[0])
        memory = case.origin.memory
        return memory.switched(memory.stint_at(self.grid, start_setting(case).topology.live), now)

    def _risk_allowed(self) -> float:
        """As a share of the forecast's risk. The budget is one of the whole event, its past included."""
        if (budget := self.forecast.max_event_risk_fraction) is None:
            return math.inf
        coming = self.forecast.hours @ [case.grid.block_risk.sum() for case in self.cases]
        spare = budget * self.memory.total("risk_hours") - self.memory.total("live_risk_hours")
        return max(budget + spare / (coming or 1), 0.0)

    def advance(
        self, t: int, last: Border, verdict: Verdict, setting: Setting | None = None
    ) -> PeriodPlan:
        """`setting` is the plan's, if it moves more switches than it needs itself."""
        case, before, rules = self.cases[t], last.state, self.rules
        topology, hours, stores = verdict.topology, self.forecast.hours[t], self.rules.stores
        setting = setting or last.setting.moved_to(
            case, topology, verdict.dispatch, verdict.stopped
        )
        live = topology.live
        output = np.nan_to_num((verdict.result or verdict.linear).output[0, stores.unit])
        after = EventState(
            switches=setting.switches,
            to_close=setting.to_close(self.grid),
            live=live,
            root=topology.root,
            energy=before.energy + stores.gain(output, hours),
            hours_dead=np.where(live, 0, before.hours_dead + hours),
            hours_allowed_off=before.hours_allowed_off - hours * ~live,
            risk_allowed=before.risk_allowed - self.risk[t, live].sum(),
        )
        operations = setting.operations(case, last.setting)
        keeps_rules = (
            (rules.max_operations is None or operations <= rules.max_operations)
            and not (live & self.resting(before)).any()
            and (after.hours_allowed_off >= -HOURS_ROUNDING).all()
            and after.risk_allowed >= -10 * ROUNDING
            and (after.energy >= np.minimum(stores.low, before.energy) - ENERGY_TOLERANCE_MWH).all()
            and (
                after.energy <= np.maximum(stores.high, before.energy) + ENERGY_TOLERANCE_MWH
            ).all()
        )
        return PeriodPlan(setting, after, verdict, operations, bool(keeps_rules))

    def walk(self, first: int, last: Border, verdicts: Sequence[Verdict]) -> list[PeriodPlan]:
        def through(settings: Sequence[Setting | None]) -> list[PeriodPlan]:
            plans: list[PeriodPlan] = []
            for t, (verdict, setting) in enumerate(zip(verdicts, settings, strict=True), first):
                plans.append(self.advance(t, plans[-1] if plans else last, verdict, setting))
            return plans

        plans, limit = through([None] * len(verdicts)), self.rules.max_operations
        if limit is None or all(plan.operations <= limit for plan in plans):
            return plans
        return through(moved_ahead(self.cases[0], [plan.setting for plan in plans], limit))

    def resting(self, state: EventState) -> Array:
        """The blocks whose lines have not been off for long enough to come back."""
        too_soon = state.hours_dead < self.rules.min_off_hours - HOURS_ROUNDING
        return ~state.live & too_soon & has_lines(self.grid)

    def rationed(self, border: Border, span: range) -> Border:
        """With only these periods' share of the risk budget that is left."""
        if math.isinf(allowed := border.state.risk_allowed):
            return border
        share = self.risk[span].sum() / (self.risk[span[0] :].sum() or 1)
        return Border(border.setting, replace(border.state, risk_allowed=max(allowed, 0) * share))


def prepare_event(origin: Origin, forecast: Forecast, options: Options, clock: Clock) -> Event:
    cases, keys = list[Case](), [forecast.profile_key(t) for t in range(len(forecast.risk))]
    for t, period in enumerate(forecast.risk.index):
        own = replace(options, risk=forecast.risk.iloc[t], **forecast.budgets(t))
        try:
            now = replace(origin, normal=forecast.period_net(origin.normal, t), warnings=[])
            alike = cases[first] if (first := keys.index(keys[t])) < t else None
            cases.append(prepare_from(now, own, clock, counts_energy=True, alike=alike))
        except InputError as error:
            raise InputError(
                f"In period {period}: {problem}" for problem in error.problems
            ) from None
    risk = np.array([case.grid.block_risk for case in cases])
    load = np.array([_weighted_load(case, forecast.past_outage_weight) for case in cases])
    weights = shares(forecast.hours)
    if options.normalize == "event":
        scale = _scale(origin.memory, forecast.hours, risk.sum(axis=1), weights @ load.sum(axis=1))
        cases = [
            _weighed(case, scale, isinstance(forecast.max_risk_fraction, pd.Series))
            for case in cases
        ]
        amounts = risk / (scale.risk or 1), load / (scale.load or 1)
    elif options.normalize:
        amounts = np.array([*map(shares, risk)]), np.array([*map(shares, load)])
    else:
        amounts = risk, load
    objectives = [
        read_objectives(case.grid, replace(case.options, max_operations=None), amounts=(r, d))
        for case, r, d in zip(cases, *amounts, strict=True)
    ]
    limit = None if options.max_operations is None else int(options.max_operations)
    rules = Rules(limit, forecast.min_off_hours, _stores(cases)[0])
    shared = {
        key: Workspace(cases[keys.index(key)], clock, rules.stores.unit)
        for key in dict.fromkeys(keys)
    }
    workspaces = [shared[key] for key in keys]
    return Event(forecast, cases, objectives, rules, shares(risk * weights[:, None]), workspaces)


def _scale(memory: Memory, hours: Array, risk: Array, load: float) -> Scale:
    """Of the whole event. A storm still counts once it has passed, or has left the forecast."""
    before = Scale(*memory.rules.get("scale", (0.0, 0.0, 0.0)))
    mean = (memory.total("risk_hours") + hours @ risk) / (memory.total("hours") + hours.sum())
    if not memory.total("risk_hours"):  # the risk of the past is not known
        mean = hours @ risk / hours.sum()
    return Scale(
        float(max(mean, before.risk)), float(load), float(max(risk.max(), before.peak_risk))
    )


def _weighed(case: Case, scale: Scale, has_own_share: bool) -> Case:
    """A share that is given for one period is of that period's own risk."""
    options = replace(case.options, rules={**case.options.rules, "scale": list(scale)})
    if (
        has_own_share
        and options.max_risk_fraction is not None
        and 0 <= options.max_risk_fraction <= 1
    ):
        budget = options.max_risk_fraction * float(case.grid.block_risk.sum())
        options = replace(options, max_risk=budget, max_risk_fraction=None)
    return replace(case, options=options)


def _named(caps: Mapping[str, float]) -> dict[str, float]:
    return {str(group): hours for group, hours in caps.items()}


def _weighted_load(case: Case, past_outage_weight: float) -> Array:
    loads, table = case.grid.loads, case.net.load
    past = np.zeros(len(loads.index))
    mine = loads.table == "load"
    past[mine] = numbers(table, "past_outage_hours", 0)[table.index.get_indexer(loads.index[mine])]
    weight = loads.priority * (1 + past_outage_weight * past)
    return case.grid.block_sum(case.grid.load_block, np.maximum(loads.p_mw, 0) * weight)


def _stores(cases: list[Case]) -> tuple[Stores, Array]:
    """The stores, and their energy as given."""
    net, units, rows = cases[0].net, cases[0].grid.units, []
    for unit, (name, index) in enumerate(zip(units.table, units.index, strict=True)):
        own = net[name].loc[[index]]
        if name == "storage" and is_store(name, own)[0]:
            full = numbers(own, "max_e_mwh")[0]
            efficiency = numbers(own, "efficiency_percent", 100)[0] / 100
            rows.append(
                (
                    unit,
                    numbers(own, "min_e_mwh", 0)[0],
                    full,
                    efficiency,
                    full * numbers(own, "soc_percent")[0] / 100,
                )
            )
        elif name in ("gen", "sgen") and is_store(name, own)[0]:
            fuel = numbers(own, "fuel_mwh")[0]
            rows.append((unit, 0, fuel, 1, fuel))
    unit_numbers, low, high, efficiencies, energy = np.array(rows, dtype=float).reshape(-1, 5).T
    chosen = unit_numbers.astype(np.int64)
    ranges = np.array([case.limits.master.output[:, :, 0, chosen] for case in cases])
    most = np.array(
        [
            -ranges[:, 0].min(axis=(0, 1)) * (units.table[chosen] == "storage"),
            ranges[:, 1].max(axis=(0, 1)),
        ]
    )
    return Stores(chosen, low, high, efficiencies, np.maximum(most, 0)), energy
