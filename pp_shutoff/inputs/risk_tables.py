"""Risk from a table with a row for each line."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.inputs.cells import Fit, Sheet, Table, Wanted, read_sheet
from pp_shutoff.inputs.keys import Keys
from pp_shutoff.inputs.lines import NO_VALUE, as_risk, settle
from pp_shutoff.inputs.operator import (
    Change,
    meant_columns,
    optional_columns,
    read_changes,
)
from pp_shutoff.inputs.risk_column import RiskColumn
from pp_shutoff.net.checks import require_net
from pp_shutoff.net.columns import RISK
from pp_shutoff.net.naming import Names
from pp_shutoff.net.tables import Net
from pp_shutoff.support.doubts import attach, reader

_WANTED = "the net's lines, by name or index, and a column of risk"


@reader
def from_table(
    net: Net,
    table: Table,
    *,
    column: str | None = None,
    values: Mapping[Any, float] | None = None,
    match: str | None = None,
    default: float | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """The risk of each line, from a CSV or xlsx file or a DataFrame. The net is not changed.

    What the table says of must_off or of a line's limit goes with the result, and counts in its plan.

    Args:
        net: The net whose lines the table names.
        table: It has a column of line names or indices, and a column of risk.
        column: The heading of the risk. Left out, a heading has to say so, as "Risk score" does.
        values: The risk of each class, where the column holds text such as "Tier 3".
        match: "index" or "name". By default the headings and the cells tell.
        default: The risk of lines that the table leaves out. Without it they are an error.
        decimal: "." or ",", for a file where that is ambiguous.
        sheet: The worksheet, if several hold a table.
        encoding: Only needed where the file's encoding is not recognized.
    """
    risk, changes = read_risk_table(
        net, table, RiskColumn(column, values, decimal), match, default, sheet, encoding
    )
    attach(risk, columns=as_cells(changes))
    return risk


def read_risk_table(
    net: Net,
    table: Table,
    wanted: RiskColumn,
    match: str | None = None,
    default: float | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> tuple[pd.Series, list[Change]]:
    """The risk, and what the table's other columns say about the lines."""
    require_net(net)
    names = Names(net, "line")
    found = read_sheet(
        table, Wanted(partial(_fit, names, wanted), _WANTED, names.names), sheet, encoding
    )
    keys = _keys(names, wanted, found)
    rows, risks = keys.rows(match), np.full(len(names), np.nan)
    own = columns_beside_risk(found, keys.others, wanted)
    at = wanted.find(found, [at for at in keys.others if at not in own.values()])
    risks[rows] = wanted.read(found, [at])[:, 0]
    settle(net, {NO_VALUE: np.isnan(risks)}, default, found.name)
    risk = as_risk(net, np.where(np.isnan(risks), default or 0, risks), found.name)
    return risk, read_changes(net, found, names, rows, own, wanted.decimal)


def columns_beside_risk(sheet: Sheet, columns: list[int], wanted: RiskColumn) -> dict[str, int]:
    """Which of `columns` are optional columns of the lines, such as must_off."""
    risks = [at for at, name in meant_columns(sheet, "line").items() if name == RISK]
    return optional_columns(
        sheet,
        "line",
        [at for at in columns if at not in risks and not wanted.is_heading(sheet.header[at])],
    )


def as_cells(changes: Iterable[Change]) -> dict[str, dict[int, Any]]:
    """By column and line."""
    return {
        column: dict(
            zip(names.index[pd.notna(values)].tolist(), values[pd.notna(values)], strict=True)
        )
        for names, column, values in changes
    }


def _keys(names: Names, wanted: RiskColumn, sheet: Sheet) -> Keys:
    risks = [at for at, cell in enumerate(sheet.header) if wanted.is_heading(cell)]
    return Keys.of(sheet, names, {*risks, *meant_columns(sheet, "line")})


def _fit(names: Names, wanted: RiskColumn, sample: Sheet) -> Fit:
    return _keys(names, wanted, sample).fit(any(map(wanted.is_heading, sample.header)))
