"""An event made ready for planning, and the bookkeeping of a sequence of plans through it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pp_shutoff.case.origin import Origin
from pp_shutoff.case.prepare import Case, prepare_from
from pp_shutoff.case.setting import Setting
from pp_shutoff.case.start import start_setting
from pp_shutoff.clock import Clock
from pp_shutoff.errors import InputError
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.tables import Array, numbers
from pp_shutoff.model.event import HOURS_ROUNDING, EventState, Rules, Stores, has_lines
from pp_shutoff.model.objective import ROUNDING, Lexicographic, read_objectives, shares
from pp_shutoff.options import Options
from pp_shutoff.schedule.inputs import Forecast, is_store
from pp_shutoff.schedule.log import Entry, Log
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

    def start(self, log: Log) -> Border:
        """The state in which the log ends, and what its periods have left of each allowance."""
        setting, loads = log.setting, self.grid.loads
        caps = self.forecast.max_off_hours
        by_load = (
            [_named(caps).get(g, math.inf) for g in loads.group]
            if isinstance(caps, Mapping)
            else caps
        )
        allowed = np.full(self.grid.block_count + 1, math.inf)
        np.minimum.at(allowed, self.grid.load_block, math.inf if by_load is None else by_load)
        budget, (hours_dead, hours_off) = self.forecast.max_event_risk_fraction, log.hours_off()
        state = EventState(
            switches=setting.switches,
            live=setting.topology.live,
            root=setting.topology.root,
            energy=log.entries[-1].energy,
            hours_dead=hours_dead,
            hours_allowed_off=np.maximum(allowed[:-1] - hours_off, 0),
            risk_allowed=math.inf if budget is None else budget,
        )
        return Border(setting, state)

    def new_log(self) -> Log:
        return Log([Entry(0, start_setting(self.cases[0]), _stores(self.cases)[1])])

    def advance(self, t: int, last: Border, verdict: Verdict) -> PeriodPlan:
        case, before, rules = self.cases[t], last.state, self.rules
        topology, hours, stores = verdict.topology, self.forecast.hours[t], self.rules.stores
        setting = last.setting.moved_to(case, topology, verdict.dispatch, verdict.stopped)
        live = topology.live
        output = np.nan_to_num((verdict.result or verdict.linear).output[0, stores.unit])
        after = EventState(
            switches=setting.switches,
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
        plans: list[PeriodPlan] = []
        for t, verdict in enumerate(verdicts, first):
            plans.append(self.advance(t, plans[-1] if plans else last, verdict))
        return plans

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


def prepare_event(
    origin: Origin, forecast: Forecast, options: Options, by_event: bool, clock: Clock
) -> Event:
    """`by_event` weighs each period against the event's mean risk and load, not against its own."""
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
    weights, scaled = shares(forecast.hours), []
    for amounts in (risk, load):
        totals = amounts.sum(axis=1, keepdims=True)
        divisor = weights @ totals if by_event else totals if options.normalize else np.ones(1)
        scaled.append(amounts / np.where(divisor > 0, divisor, 1))
    objectives = [
        read_objectives(case.grid, replace(case.options, max_operations=None), amounts=(r, d))
        for case, r, d in zip(cases, *scaled, strict=True)
    ]
    limit = None if options.max_operations is None else int(options.max_operations)
    rules = Rules(limit, forecast.min_off_hours, _stores(cases)[0])
    shared = {
        key: Workspace(cases[keys.index(key)], clock, rules.stores.unit)
        for key in dict.fromkeys(keys)
    }
    workspaces = [shared[key] for key in keys]
    return Event(forecast, cases, objectives, rules, shares(risk * weights[:, None]), workspaces)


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
