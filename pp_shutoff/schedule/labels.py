"""The tables that a schedule is given, with the net's indices and the forecast's time zone."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pp_shutoff.doubts import carried
from pp_shutoff.grid.naming import as_indices
from pp_shutoff.grid.tables import BUS_ELEMENTS, Net
from pp_shutoff.schedule.inputs import BUDGETS, Forecast, as_frame


def relabelled(net: Net, given: Forecast) -> Forecast:
    """What is of the wrong type is left for `Forecast.problems` to name."""
    periods: Any = getattr(given.risk, "index", None)
    files, warnings = [], []

    def tidy(table: Any, element: str | None, argument: str) -> Any:
        if not isinstance(table := as_frame(table), pd.DataFrame | pd.Series):
            return table
        files.extend(carried(table, "files"))
        warnings.extend(
            [*carried(table, "warnings"), *_time_warnings(table.index, periods, argument)]
        )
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
    once = [list(dict.fromkeys(items)) for items in (files, warnings)]
    return replace(given, profiles=profiles, files=once[0], warnings=once[1], **tables)


def _lacks_zone(index: pd.Index, periods: Any) -> bool:
    timed = isinstance(index, pd.DatetimeIndex) and isinstance(periods, pd.DatetimeIndex)
    return timed and index.tz is None and periods.tz is not None


def _time_warnings(index: pd.Index, periods: Any, argument: str) -> Iterator[str]:
    if _lacks_zone(index, periods):
        yield f"The times of {argument} have no zone, and are read in that of risk, {periods.tz}."
        periods = periods.tz_localize(None)
    both_timed = isinstance(index, pd.DatetimeIndex) and isinstance(periods, pd.DatetimeIndex)
    if both_timed and len(periods) and (index.tz is None) == (periods.tz is None):
        within = index[(index > periods[0]) & (index < periods[-1])]
        if not within.isin(periods).all():
            yield f"{argument} has times inside the periods of risk. Only each period's start is read."
