"""What is remembered of an event from one plan to the next. The net's record holds it.

A line goes by its index, and a load or a unit by a label such as "load 3". All values are plain, so
that the memory is its own JSON.
"""

from __future__ import annotations

import json
import zlib
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pp_shutoff.network import Goal, Network, Scenario
from pp_shutoff.support import Array

Time: TypeAlias = str | int  # ISO 8601, or the number of an hour
GOAL_UNKNOWN = "goal unknown"  # among the rules of a plan that was stored in format 1


class Stint(NamedTuple):
    """What one state of the field does for as long as it stands."""

    lines: list[int]  # that the event holds dead
    loads: dict[str, float]  # that are off, with their MW
    rates: dict[str, float]  # what each hour adds to the totals
    counts: dict[str, float]  # what the steps to it have added
    stores: dict[str, list[float]]  # by unit: its MWh, and what it gains in an hour

    @classmethod
    def of(
        cls, scenario: Scenario, goal: Goal, live: Array, was_live: Array, **counts: float
    ) -> Stint:
        """`was_live` marks the blocks that the normal state or an earlier one has fed."""
        network, branches, loads = goal.network, goal.network.branches, goal.network.loads
        dead = (branches.table == "line") & (was_live & ~live)[network.branch_block]
        off = np.flatnonzero(np.append(~live, False)[network.load_block])
        rates = {
            "hours": 1.0,
            "customer_hours": network.block_customers[~live].sum(),
            "energy_not_served_mwh": scenario.block_load[~live].sum(),
            "risk_hours": goal.block_risk.sum(),
            "live_risk_hours": goal.block_risk[live].sum(),
        }
        return cls(
            branches.index[dead].tolist(),
            {loads.labels[row]: max(float(scenario.load_mw[row]), 0.0) for row in off},
            {name: float(rate) for name, rate in rates.items()},
            counts,
            {},
        )


class Spell(NamedTuple):
    """A time off that has not ended."""

    hours: float = 0.0
    since: Time | None = None  # a single plan has no time, so its hours do not count yet


@dataclass(frozen=True)
class Memory:
    plans: list[str] = field(default_factory=list)  # a checksum of each so far; the last stands
    rules: dict[str, Any] = field(default_factory=dict)  # the goal, limits and rules in force
    risk: str | None = None  # the column of the last plan; None if it was given the values
    risk_sum: float = 0.0  # of line.wildfire_risk then, to tell whether that has been changed
    forecast_off: list[int] = field(default_factory=list)  # lines that are must_off by period
    stuck: dict[str, bool] = field(default_factory=dict)  # units that no step moves: do they run?
    time: Time | None = None  # up to which the hours are counted
    stint: Stint = field(default_factory=lambda: Stint([], {}, {}, {}, {}))
    spells: dict[str, Spell] = field(default_factory=dict)  # of lines and loads, by label
    lost: dict[str, list[float]] = field(default_factory=dict)  # by load: hours off, and MWh
    totals: dict[str, float] = field(default_factory=dict)

    @classmethod
    def from_plain(cls, values: dict[str, Any]) -> Memory:
        spells = {label: Spell(*spell) for label, spell in values["spells"].items()}
        return replace(cls(**values), stint=Stint(*values["stint"]), spells=spells)

    def total(self, name: str) -> float:
        return self.totals.get(name, 0.0)

    def switched(self, stint: Stint, time: Time | None = None) -> Memory:
        """Once the field has gone to another state, at `time` if that is known."""
        spells = {}
        for label in [*(f"line {line}" for line in stint.lines), *stint.loads]:
            spell = self.spells.get(label)
            spells[label] = spell if spell and spell.since is not None else Spell(0.0, time)
        totals = Counter(self.totals)
        totals.update(stint.counts)
        time = self.time if time is None else time
        return replace(self, time=time, stint=stint, spells=spells, totals=dict(totals))

    def stint_at(self, scenario: Scenario, goal: Goal, live: Array) -> Stint:
        """What is left of the last stint in the state that the field is found in."""
        was_live = np.isfinite(self.hours_dead(scenario.network)) | scenario.normal.live
        stint = Stint.of(scenario, goal, live, was_live)
        return stint._replace(stores=self.stint.stores)

    def after(self, hours: float, time: Time) -> Memory:
        """Once the present state has stood for so long, until `time`."""
        stint, totals, lost = self.stint, Counter(self.totals), dict(self.lost)
        totals.update({name: rate * hours for name, rate in stint.rates.items()})
        for label, mw in stint.loads.items():
            hours_off, mwh = lost.get(label, (0.0, 0.0))
            lost[label] = [hours_off + hours, mwh + mw * hours]
        spells = {
            label: spell if spell.since is None else Spell(spell.hours + hours, spell.since)
            for label, spell in self.spells.items()
        }
        stores = {unit: [mwh + gain * hours, gain] for unit, (mwh, gain) in stint.stores.items()}
        stint = stint._replace(stores=stores)
        return replace(self, time=time, stint=stint, spells=spells, lost=lost, totals=dict(totals))

    def until(self, time: Time) -> Memory:
        """A time that does not follow the remembered one adds no hour."""
        return self.after(max(hours_between(self.time, time) or 0.0, 0.0), time)

    def with_plan(self, *traits: object) -> Memory:
        """With one more plan, which its `traits` tell from another that could have come now."""
        return replace(self, plans=[*self.plans, checksum([self.plans, traits])])

    def hours_dead(self, network: Network) -> Array:
        """By block, without a break; infinite for one with no line that the event holds dead."""
        branches, hours = network.branches, np.full(network.block_count, np.inf)
        rows = np.flatnonzero(
            (branches.table == "line") & np.isin(branches.index, self.stint.lines)
        )
        known = [self.spells[f"line {line}"].hours for line in branches.index[rows]]
        np.minimum.at(hours, network.branch_block[rows], known)
        return hours

    def lost_by_load(self, network: Network) -> Array:
        """[hours or MWh, load]"""
        lost = [self.lost.get(label, (0.0, 0.0)) for label in network.loads.labels]
        return np.array(lost, dtype=float).reshape(-1, 2).T


def as_time(period: Any) -> Time:
    return period.isoformat() if isinstance(period, pd.Timestamp) else int(period)


def as_index(times: list[Any]) -> pd.Index:
    """Times with a zone become UTC, since their offsets differ where the clocks change."""
    if isinstance(times[0], int):
        return pd.Index(times)
    return pd.to_datetime(times, utc=pd.Timestamp(times[0]).tz is not None, format="ISO8601")


def hours_between(first: Time | None, last: Time) -> float | None:
    """None for times of different kinds, such as one with a zone and one without."""
    if isinstance(first, int) and isinstance(last, int):
        return float(last - first)
    if isinstance(first, str) and isinstance(last, str):
        start, end = pd.Timestamp(first), pd.Timestamp(last)
        if (start.tz is None) == (end.tz is None):
            return (end - start) / pd.Timedelta(hours=1)
    return None


def as_text(values: Any) -> str:
    return json.dumps(values, separators=(",", ":"), default=_plain)


def checksum(values: Any) -> str:
    return f"{zlib.crc32(as_text(values).encode()):08x}"


def _plain(value: Any) -> Any:
    if isinstance(value, Memory):
        return vars(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
