"""Risk by period and line, from one table or from rasters."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.inputs.bands import band_times
from pp_shutoff.inputs.cells import Sheet, Table
from pp_shutoff.inputs.dates import read_times
from pp_shutoff.inputs.lines import NO_VALUE, as_risk, settle
from pp_shutoff.inputs.numerals import read_flags
from pp_shutoff.inputs.operator import Change, read_changes
from pp_shutoff.inputs.periods import BY_ELEMENT, BY_PERIOD, Cells, Periods, in_order
from pp_shutoff.inputs.rasters import band_risks, only_band, risk_bands
from pp_shutoff.inputs.risk_column import RiskColumn, says_risk
from pp_shutoff.inputs.risk_tables import as_cells, columns_beside_risk
from pp_shutoff.net.checks import require_net
from pp_shutoff.net.columns import column_meant, column_near
from pp_shutoff.net.naming import Names
from pp_shutoff.net.tables import Net
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import attach, doubt, reader
from pp_shutoff.support.files import FilePath
from pp_shutoff.support.words import words

_MUST_OFF = "must_off"


class TableForecast(NamedTuple):
    risk: pd.DataFrame
    must_off: pd.DataFrame | None  # where it differs by period
    changes: list[Change]  # the optional columns that hold for all periods


@reader
def forecast_from_table(
    net: Net,
    path: Table,
    *,
    column: str | None = None,
    values: Mapping[Any, float] | None = None,
    match: str | None = None,
    default: float | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """The risk for `run_schedule`, with a row for each period and a column for each line.

    The table has a row for each period, or a row for each line with dates in its headings, or a
    row for each time and line. `day_first` settles dates such as 03/08/2025. With
    a column of must_off, those flags go with the risk to `run_schedule`. With
    `column="must_off"`, the result is the table's flags for the argument of that name. The other
    arguments are those of `from_table`.
    """
    require_net(net)
    periods = Periods.read(path, Names(net, "line"), match, day_first, sheet, encoding)
    source = periods.sheet.name
    if column is not None and column_meant("line", column) == _MUST_OFF:
        if (must_off := _must_off(net, periods)) is None:
            raise InputError(
                f"{source} has no must_off by period. For all periods, use apply_sheets."
            )
        return must_off
    found = read_forecast_table(net, periods, RiskColumn(column, values, decimal), default)
    rows = () if found.must_off is None else found.must_off.iterrows()
    by_period = {time.isoformat(): row.index[row].tolist() for time, row in rows}
    attach(found.risk, columns=as_cells(found.changes), periods=by_period)
    return found.risk


@reader
def forecast_from_rasters(
    net: Net,
    paths: Iterable[FilePath] | Mapping[Any, FilePath],
    *,
    day_first: bool | None = None,
    band: int | None = None,
    variable: str | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """The risk for `run_schedule`, from rasters by time, or from rasters that tell their times.

    GRIB and NetCDF files hold them. For others, the date is that in the file's name. The other
    arguments are those of `from_raster`.
    """
    if isinstance(paths, Mapping):
        bands = [only_band(risk_bands([path], band, variable)) for path in paths.values()]
        times = read_times(list(paths), "The rasters", day_first)
    else:
        bands = risk_bands([paths] if isinstance(paths, str | Path) else [*paths], band, variable)
        if others := [own for own in bands if own.member != bands[0].member]:
            doubt(others[0].path, "only the first member of the ensemble gives the risk.")
            bands = [own for own in bands if own.member == bands[0].member]
        for own in (own for own in bands if own.start is None):
            only_band([other for other in bands if other.path == own.path])
        times = band_times(bands, day_first)
    times, places = in_order(times, "The rasters")
    risks = band_risks(net, [bands[at] for at in np.argsort(places)], **settings)
    return pd.DataFrame([risk.to_numpy() for risk in risks], times, net.line.index)


def read_forecast_table(
    net: Net, periods: Periods, wanted: RiskColumn, default: float | None
) -> TableForecast:
    sheet = periods.sheet
    own = columns_beside_risk(sheet, periods.others, wanted)
    must_off = _must_off(net, periods)
    is_long = periods.layout not in (BY_PERIOD, BY_ELEMENT)
    if (
        must_off is not None and is_long and periods.others == [own[_MUST_OFF]]
    ):  # a list needs no risk
        return TableForecast(0.0 * must_off, must_off, [])
    times, cells = _risk_cells(periods, wanted, own)
    risk = periods.spread(times, cells, wanted.read(sheet, cells.columns))
    gaps: Array = np.isnan(risk)
    lines, cause = np.any(gaps, axis=0), NO_VALUE.cause
    if not gaps[:, lines].all():
        cause += f" at {listing(times[gaps.any(axis=1)], 3)}"
    settle(
        net, {NO_VALUE._replace(cause=cause + periods.unread): np.array(lines)}, default, sheet.name
    )
    risk[gaps] = default or 0
    for extreme in (risk.min(axis=0), risk.max(axis=0)):
        as_risk(net, extreme, sheet.name)
    if must_off is not None:
        must_off = must_off.reindex(times.union(must_off.index), fill_value=False)
        if len(must_off) > len(times):
            raise InputError(f"{sheet.name} gives must_off for a time that has no risk. Add it.")
    changes = []
    if periods.layout == BY_ELEMENT:
        changes = read_changes(net, sheet, periods.names, periods.elements, own, wanted.decimal)
    elif unused := [sheet.title(at) for name, at in own.items() if name != _MUST_OFF]:
        raise InputError(
            f"{sheet.name}: {listing(unused)} cannot change by period. Give it in a sheet of lines."
        )
    return TableForecast(pd.DataFrame(risk, times, net.line.index), must_off, changes)


def _risk_cells(
    periods: Periods, wanted: RiskColumn, own: dict[str, int]
) -> tuple[pd.DatetimeIndex, Cells]:
    sheet = periods.sheet
    if periods.layout == BY_PERIOD:
        if _MUST_OFF in own or wanted.column is not None:
            what = sheet.title(own[_MUST_OFF]) if _MUST_OFF in own else "column="
            raise InputError(
                f"{sheet.name} has a column for each line, so {what} cannot apply. Use a table with "
                "a row for each line, or for each time and line."
            )
        return periods.by_column()
    if periods.layout != BY_ELEMENT:
        return periods.by_row(
            wanted.find(sheet, [at for at in periods.others if at not in own.values()])
        )
    families = [name for name in periods.families if column_near("line", name) != _MUST_OFF]
    if (
        len(families) == 1
        and wanted.column is None
        and (says_risk(families[0]) or not words(families[0]))
    ):
        return periods.by_heading(families[0])
    # Each family stands as one column, under the words of its headings.
    rows = [(n, [row[periods.families[name][0]] for name in families]) for n, row in sheet.rows]
    at = wanted.find(Sheet(sheet.name, families, rows), range(len(families)))
    return periods.by_heading(families[at])


def _must_off(net: Net, periods: Periods) -> pd.DataFrame | None:
    sheet = periods.sheet
    if periods.layout == BY_ELEMENT:
        found = [
            periods.by_heading(name)
            for name in periods.families
            if column_near("line", name) == _MUST_OFF
        ]
    else:
        found = [
            periods.by_row(at)
            for at in periods.others
            if column_meant("line", sheet.header[at]) == _MUST_OFF
        ]
    if not found:
        return None
    times, cells = found[0]
    marks = np.column_stack([read_flags(sheet, at) for at in cells.columns])
    return pd.DataFrame(periods.spread(times, cells, marks) == 1, times, net.line.index)
