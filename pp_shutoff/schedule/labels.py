"""The tables that a schedule is given, with the net's indices and a row for each period."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.net.naming import as_indices
from pp_shutoff.net.record.memory import as_index
from pp_shutoff.net.tables import BUS_ELEMENTS, Net, flag_codes
from pp_shutoff.schedule.inputs import BUDGETS, Forecast, as_frame
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import carried_files, carried_warnings, requirements
from pp_shutoff.support.warning import Rank, RankedWarning

_SAME_HOUR = 1e-7


def relabelled(net: Net, given: Forecast) -> Forecast:
    """What is of the wrong type is left for `Forecast.problems` to name."""
    periods: Any = getattr(given.risk, "index", None)
    files, warnings = list[str](), list[RankedWarning]()

    def tidy(table: Any, element: str | None, argument: str) -> Any:
        if not isinstance(table := as_frame(table), pd.DataFrame | pd.Series):
            return table
        files.extend(carried_files(table))
        warnings.extend([*carried_warnings(table), *_time_warnings(table.index, periods, argument)])
        table = table.copy(deep=False)
        table.attrs = {}
        if _lacks_zone(table.index, periods):
            table.index = table.index.tz_localize(periods.tz, ambiguous="NaT", nonexistent="NaT")
        if element and isinstance(table, pd.DataFrame) and table.columns.dtype.kind not in "iu":
            table.columns = as_indices(net, element, table.columns, argument)
        return table

    profiles = given.profiles
    if isinstance(profiles, Mapping):
        profiles = {
            key: tidy(table, key[0], "profiles")
            if isinstance(key, tuple) and key[:1] and key[0] in BUS_ELEMENTS
            else table
            for key, table in profiles.items()
        }
    tables = {
        "risk": tidy(given.risk, "line", "risk"),
        "must_off": tidy(given.must_off, "line", "must_off"),
        **{name: tidy(getattr(given, name), None, name) for name in BUDGETS},
    }
    files = list(dict.fromkeys(files))
    return replace(given, profiles=profiles, files=files, warnings=warnings, **tables)


def must_off_beside(risk: Any) -> pd.DataFrame | None:
    """What the table of a forecast has also said."""
    if not (lines := requirements(risk, "periods")):
        return None
    return pd.DataFrame(
        [risk.columns.isin(own) for own in lines.values()], as_index(list(lines)), risk.columns
    )


def by_periods(
    forecast: Forecast, earlier: Mapping[Any, pd.DataFrame]
) -> tuple[Forecast, list[str]]:
    """With the `earlier` tables in place of those left out, and the names of these.

    Where a table changes inside a period, its strictest row counts: any must_off, the least budget,
    and the profiles of the time at which the most is drawn. Its last row holds until changed.
    """
    own = forecast.tables
    carried = {key: table for key, table in earlier.items() if own.get(key) is None}
    periods = forecast.risk.index
    starts = _hours(periods, periods[0])

    def rows_within(table: Any) -> list[slice]:
        at = _hours(table.index, periods[0])
        firsts = np.maximum(np.searchsorted(at, starts + _SAME_HOUR) - 1, 0)
        ends = np.searchsorted(at, starts + forecast.hours - _SAME_HOUR)
        return [slice(a, max(b, a + 1)) for a, b in zip(firsts, ends, strict=True)]

    tables = {k: t.sort_index() for k, t in own.items() if _has_other_times(t, periods)} | carried
    drawn = _net_demand({key: table for key, table in tables.items() if isinstance(key, tuple)})
    for key, table in tables.items():
        parts = [table.iloc[rows] for rows in rows_within(table)]
        if key == "must_off":
            rows = [part.apply(flag_codes).eq(1).any() for part in parts]
            own[key] = pd.DataFrame(rows, periods, table.columns, bool)
        elif key in BUDGETS:
            own[key] = pd.Series([part.to_numpy().min() for part in parts], periods)
        else:
            peaks = [part.iloc[np.argmax(drawn.reindex(part.index).fillna(0))] for part in parts]
            own[key] = pd.DataFrame(peaks).set_axis(periods)
    named = {name: own.pop(name) for name in ("must_off", *BUDGETS)}
    names = [key if isinstance(key, str) else "profiles" for key in carried]
    return replace(forecast, profiles=own, **named), list(dict.fromkeys(names))


def _hours(index: pd.Index, since: Any) -> Array:
    passed = index - since
    return (
        passed / pd.Timedelta(hours=1) if isinstance(index, pd.DatetimeIndex) else passed
    ).to_numpy(float)


def _has_other_times(table: Any, periods: pd.Index) -> bool:
    is_timed = isinstance(getattr(table, "index", None), pd.DatetimeIndex) and not table.empty
    return is_timed and isinstance(periods, pd.DatetimeIndex) and not table.index.equals(periods)


def _net_demand(profiles: Mapping[tuple[str, str], pd.DataFrame]) -> pd.Series:
    """By time. Without a profile of power, the scaling stands in."""
    column = "p_mw" if any(key[1] == "p_mw" for key in profiles) else "scaling"
    parts = [
        table.sum(axis=1) * (-1 if name.endswith("gen") else 1)
        for (name, own), table in profiles.items()
        if own == column
    ]
    return pd.concat(parts, axis=1).sum(axis=1) if parts else pd.Series(dtype=float)


def _lacks_zone(index: pd.Index, periods: Any) -> bool:
    timed = isinstance(index, pd.DatetimeIndex) and isinstance(periods, pd.DatetimeIndex)
    return timed and index.tz is None and periods.tz is not None


def _time_warnings(index: pd.Index, periods: Any, argument: str) -> Iterator[RankedWarning]:
    if _lacks_zone(index, periods):
        fact = f"Some times have no zone, and are read in that of the forecast, {periods.tz}."
        yield RankedWarning(Rank.CHECK, fact, advice=f"They are those of {argument}.")
