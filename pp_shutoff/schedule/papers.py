"""The control room's lists for an event: each period's rows, joined into spells."""

import numpy as np
import pandas as pd

from pp_shutoff.net.naming import OWNER
from pp_shutoff.net.record.memory import Memory, Spell, as_time, hours_between
from pp_shutoff.net.titles import labels_of
from pp_shutoff.results.papers import INTERRUPTED, OFF
from pp_shutoff.support import Array

_KEY = ["element", "index"]


def customer_spells(plans: pd.Series, hours: pd.Series, past: Memory) -> pd.DataFrame:
    """A row for each outage of a load, and for each time that the steps interrupt it."""
    tables, first = [plan.customers for plan in plans], plans.iloc[0].loads
    ended = first[_were_off(first, past) & (first.state != OFF)].assign(state=OFF)
    off = _spells([table[table.state == OFF] for table in tables], ended, hours, past)
    brief = pd.concat(
        table[table.state == INTERRUPTED].assign(_start=t, _end=t, hours=0.0, _since=None)
        for t, table in enumerate(tables)
    )
    off = _with_on_steps(off, [plan.loads for plan in plans])
    return _timed(pd.concat([off, brief], ignore_index=True)[[*brief.columns]], plans.index)


def patrol_spells(plans: pd.Series, hours: pd.Series, past: Memory) -> pd.DataFrame:
    """A row for each time that a line is dead. It needs its patrol before `on`."""
    tables = [plan.patrol for plan in plans]
    ended = tables[0][tables[0].area.isna()]
    dead = _spells([table[table.area.notna()] for table in tables], ended, hours, past)
    return _timed(_with_on_steps(dead, tables), plans.index)


def area_spells(plans: pd.Series, hours: pd.Series, members: pd.DataFrame) -> pd.DataFrame:
    """A row for each time that an area is off. `members` has the spells of the loads and the lines."""
    tables = [
        plan.areas_by_label.filter([OWNER, "customers", "load_mw", "length_km"])
        .reset_index()
        .assign(element="area", index=lambda own: own.area, off_step=0)
        for plan in plans
    ]
    spells = _timed(_spells(tables, tables[0][:0], hours, Memory()), plans.index)
    # An area that was off before the forecast has been so since its first member went off.
    members = members[members.area.notna()].astype({"area": "int64"})
    earliest = members.groupby(["area", "on"], dropna=False).agg({"off": "min", "hours": "max"})
    spells.update(spells[["area", "on"]].join(earliest, on=["area", "on"]))
    return spells.drop(columns=[*_KEY, "off_step"])


def _were_off(table: pd.DataFrame, past: Memory) -> Array:
    return np.array([label in past.spells for label in labels_of(table)], dtype=bool)


def _spells(
    tables: list[pd.DataFrame], ended: pd.DataFrame, hours: pd.Series, past: Memory
) -> pd.DataFrame:
    """Of an element's rows in periods that follow one another, the first, with their span.

    A spell that began before the forecast keeps its start. Those that its first steps end are `ended`.
    """
    rows = pd.concat([table.assign(_start=t) for t, table in enumerate(tables)], ignore_index=True)
    rows = rows.sort_values([*_KEY, "_start"])
    begins = (rows.groupby(_KEY)["_start"].diff() != 1).to_numpy()
    spells = rows[begins].reset_index(drop=True)
    start = spells["_start"].to_numpy()
    end, elapsed = start + np.bincount(np.cumsum(begins) - 1), np.append(0, hours.cumsum())
    spells = spells.assign(_end=end, hours=elapsed[end] - elapsed[start])
    spells = pd.concat([ended.assign(_start=0, _end=0, hours=0.0), spells], ignore_index=True)
    goes_on = (spells["_start"] == 0) & spells.off_step.isna()
    before = [
        past.spells.get(n, Spell()) if on else Spell()
        for n, on in zip(labels_of(spells), goes_on, strict=True)
    ]
    since = pd.Series([spell.since for spell in before], dtype=object)
    return spells.assign(hours=spells.hours + [spell.hours for spell in before], _since=since)


def _with_on_steps(spells: pd.DataFrame, tables: list[pd.DataFrame]) -> pd.DataFrame:
    on_step = pd.array([pd.NA] * len(spells), dtype="Int64")
    for t, rows in spells.groupby("_end").indices.items():
        if t < len(tables):
            steps = tables[t].set_index(_KEY).on_step
            on_step[rows] = steps.reindex(pd.MultiIndex.from_frame(spells[_KEY].iloc[rows])).array
    return spells.assign(on_step=on_step)


def _timed(spells: pd.DataFrame, periods: pd.Index) -> pd.DataFrame:
    """`on` is empty for a spell that outlasts the forecast."""
    spells = spells.sort_values(["_start", "off_step"], kind="stable").reset_index(drop=True)
    times = pd.Series(periods if isinstance(periods, pd.DatetimeIndex) else periods.astype("Int64"))
    start, end, hours, since = (spells.pop(name) for name in ("_start", "_end", "hours", "_since"))
    off = times.reindex(start).array
    for time in since.dropna().unique():
        if hours_between(time, as_time(periods[0])) is not None:
            off[(since == time).to_numpy()] = pd.Timestamp(time) if isinstance(time, str) else time
    return spells.assign(off=off, on=times.reindex(end).array, hours=hours)
