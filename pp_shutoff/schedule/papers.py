"""The control room's lists for an event: each period's rows, joined into spells."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_shutoff.plan.papers import INTERRUPTED, OFF

_KEY = ["element", "index"]


def customer_spells(plans: pd.Series, hours: pd.Series) -> pd.DataFrame:
    """A row for each outage of a load, and for each time that the steps interrupt it."""
    tables = [plan.customers for plan in plans]
    off = _spells([table[table.state == OFF].drop(columns="on_step") for table in tables], hours)
    on_step = pd.array([pd.NA] * len(off), dtype="Int64")
    for t, rows in off.groupby("_end").indices.items():
        if t < len(plans):
            steps = plans.iloc[t]._loads.set_index(_KEY).on_step
            on_step[rows] = steps.loc[pd.MultiIndex.from_frame(off[_KEY].iloc[rows])].array
    brief = pd.concat(
        table[table.state == INTERRUPTED].assign(_start=t, _end=t, hours=0.0)
        for t, table in enumerate(tables)
    )
    spells = pd.concat([off.assign(on_step=on_step), brief], ignore_index=True)
    return _timed(spells[[*brief.columns]], plans.index)


def patrol_spells(plans: pd.Series, hours: pd.Series) -> pd.DataFrame:
    """A row for each time that a line is dead. It needs its patrol before `on`."""
    return _timed(_spells([plan.patrol for plan in plans], hours), plans.index)


def _spells(tables: list[pd.DataFrame], hours: pd.Series) -> pd.DataFrame:
    """Of an element's rows in periods that follow one another, the first, with their span."""
    rows = pd.concat([table.assign(_start=t) for t, table in enumerate(tables)], ignore_index=True)
    rows = rows.sort_values([*_KEY, "_start"])
    begins = (rows.groupby(_KEY)["_start"].diff() != 1).to_numpy()
    spells = rows[begins].reset_index(drop=True)
    start = spells["_start"].to_numpy()
    end, elapsed = start + np.bincount(np.cumsum(begins) - 1), np.append(0, hours.cumsum())
    return spells.assign(_end=end, hours=elapsed[end] - elapsed[start])


def _timed(spells: pd.DataFrame, periods: pd.Index) -> pd.DataFrame:
    """`on` is empty for a spell that outlasts the forecast."""
    spells = spells.sort_values(["_start", "off_step"], kind="stable").reset_index(drop=True)
    times = pd.Series(periods if isinstance(periods, pd.DatetimeIndex) else periods.astype("Int64"))
    off, on, hours = (spells.pop(name) for name in ("_start", "_end", "hours"))
    return spells.assign(off=times.reindex(off).array, on=times.reindex(on).array, hours=hours)
