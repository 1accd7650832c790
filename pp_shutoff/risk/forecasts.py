"""Risk by period and line, from one table or from a raster for each period."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.files import FilePath
from pp_shutoff.grid.checks import require_net
from pp_shutoff.grid.tables import Net, texts
from pp_shutoff.risk.dates import read_times, time_in_name
from pp_shutoff.risk.lines import finished, match_lines
from pp_shutoff.risk.numerals import read_numbers
from pp_shutoff.risk.rasters import from_raster
from pp_shutoff.risk.sheets import heading, plain, read_sheet

_TIME_HEADINGS = ("time", "date", "datetime", "timestamp", "period", "start", "day")
_WANTED = 'a column "time" or "date" and a column for each line'


def forecast_from_table(
    net: Net,
    path: FilePath,
    *,
    match: str | None = None,
    default: float | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """The risk for `run_schedule`, from a file with a row for each period and a column for each line.

    `day_first` settles dates such as 03/08/2025. The other arguments are those of `from_table`.
    """
    require_net(net)
    table = read_sheet(path, _is_header, _WANTED, texts(net.line, "name").tolist(), sheet, encoding)
    when = _time_columns(table.header)
    columns = [at for at, cell in enumerate(table.header) if plain(cell) and at not in when]
    spelled = [
        row[when[0]]
        if len(when) == 1
        else " ".join(plain(row[at]).removesuffix(" 00:00:00") for at in when)
        for _, row in table.rows
    ]
    times = read_times(spelled, table.name, day_first)
    values = np.full((len(times), len(net.line)), np.nan)
    lines = match_lines(net, [table.header[at] for at in columns], match, table.name)
    values[:, lines] = read_numbers(table, columns, decimal)
    rows = [
        finished(
            net, risk, default, f"{table.name}, row {number}", "has no risk. Add a value for each"
        )
        for (number, _), risk in zip(table.rows, values, strict=True)
    ]
    return _in_order(rows, times, table.name)


def forecast_from_rasters(
    net: Net,
    paths: Iterable[FilePath] | Mapping[Any, FilePath],
    *,
    day_first: bool | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """The risk for `run_schedule`, from rasters by time or with a date in each file name.

    `settings` are arguments of `from_raster`.
    """
    if isinstance(paths, Mapping):
        files, times = list(paths.values()), read_times(list(paths), "paths", day_first)
    else:
        files = list(paths)
        times = pd.DatetimeIndex(
            [time_in_name(Path(file).stem, day_first) for file in files], name="period"
        )
    return _in_order([from_raster(net, file, **settings) for file in files], times, "The rasters")


def _time_columns(header: list[Any]) -> list[int]:
    """Date and time of day may have a column each. pandas leaves its index without a heading."""
    named = [
        at for at, cell in enumerate(header) if heading(cell).removesuffix("utc") in _TIME_HEADINGS
    ]
    return named or [0] * (not heading(header[0]))


def _is_header(cells: list[Any]) -> bool:
    when = _time_columns(cells)
    others = sum(bool(plain(cell)) for at, cell in enumerate(cells) if at not in when)
    return bool(when) and others > (not heading(cells[when[0]]))


def _in_order(rows: list[pd.Series], times: pd.DatetimeIndex, source: str) -> pd.DataFrame:
    if not rows:
        raise InputError(f"{source}: there is no period.")
    if times.has_duplicates:
        raise InputError(
            f"{source}: the time {listing(times[times.duplicated()])} appears twice. Keep one."
        )
    return pd.DataFrame(rows).set_axis(times).sort_index()
