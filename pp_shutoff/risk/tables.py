"""Risk from a table with a row for each line."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.files import FilePath
from pp_shutoff.grid.checks import require_net
from pp_shutoff.grid.tables import Array, Net, texts
from pp_shutoff.risk.lines import finished, match_lines
from pp_shutoff.risk.numerals import read_numbers
from pp_shutoff.risk.sheets import Sheet, heading, plain, read_sheet

_KEYS = {
    **dict.fromkeys(("index", "lineindex", "idx", "lineidx"), "index"),
    **dict.fromkeys(("name", "linename"), "name"),
    **dict.fromkeys(("line", "lines", "id", "lineid", "lineno", "linenumber")),
}
_WANTED = 'a column "line", "index" or "name" and a column of risk'


def from_table(
    net: Net,
    table: FilePath | pd.DataFrame,
    *,
    column: str | None = None,
    match: str | None = None,
    default: float | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """The risk of each line, from a CSV or xlsx file or a DataFrame.

    Args:
        net: The net whose lines the table names.
        table: It has a column "line", "index" or "name", and a column of risk.
        column: The heading of the risk. By default it is the one with "risk" in it, or the only other.
        match: "index" or "name". By default the headings and the values tell.
        default: The risk of lines that the table leaves out. Without it they are an error.
        decimal: "." or ",", for a file where that is ambiguous.
        sheet: The worksheet, if several hold a table.
        encoding: Only needed where the file's encoding is not recognized.
    """
    require_net(net)
    if isinstance(table, pd.DataFrame):
        if not _key_columns(list(table.columns)):
            table = table.rename_axis("line").reset_index()
        cells = table.astype(object).where(table.notna(), None).to_numpy().tolist()
        found = Sheet("The table", list(table.columns), list(enumerate(cells, 1)))
    else:
        found = read_sheet(
            table, _is_header, _WANTED, texts(net.line, "name").tolist(), sheet, encoding
        )
    values = np.full(len(net.line), np.nan)
    risk = read_numbers(found, [_risk_column(found, column)], decimal)[:, 0]
    values[_lines(net, found, match)] = risk
    return finished(net, values, default, found.name, "has no risk. Add a value for each")


def _key_columns(header: list[Any]) -> dict[int, str | None]:
    return {at: _KEYS[word] for at, word in enumerate(map(heading, header)) if word in _KEYS}


def _keys_or_unnamed(header: list[Any]) -> dict[int, str | None]:
    """pandas writes its index as a first column without a heading."""
    unnamed = len(header) > 1 and heading(header[0]) in ("", "unnamed0")
    return _key_columns(header) or ({0: None} if unnamed and "risk" in heading(header[1:]) else {})


def _is_header(cells: list[Any]) -> bool:
    keys = _keys_or_unnamed(cells)
    return bool(keys) and any(heading(cell) and at not in keys for at, cell in enumerate(cells))


def _risk_column(sheet: Sheet, column: str | None) -> int:
    keys = _key_columns(sheet.header)
    others = {
        at: word for at, word in enumerate(map(heading, sheet.header)) if word and at not in keys
    }
    if column is None:
        fits = [at for at, word in others.items() if word in ("risk", "wildfirerisk")]
        fits = fits or [at for at, word in others.items() if "risk" in word] or list(others)
    else:
        fits = [at for at, word in others.items() if word == heading(column)]
    if len(fits) != 1:
        headings = listing(repr(plain(sheet.header[at])) for at in others)
        fault = (
            "the risk column is not clear"
            if column is None
            else f"not exactly one column is {column!r}"
        )
        raise InputError(f"{sheet.name}: {fault}. Name one of {headings} as the column.")
    return fits[0]


def _lines(net: Net, sheet: Sheet, match: str | None) -> Array:
    keys = _keys_or_unnamed(sheet.header)
    cells = {at: [row[at] for _, row in sheet.rows] for at in keys}
    preference = [match, None] if match else ["index", None, "name"]
    first = min(keys, key=lambda at: [*preference, keys[at]].index(keys[at]))
    if blank := [number for number, row in sheet.rows if not plain(row[first])]:
        raise InputError(
            f"{sheet.name}: row {listing(blank)} names no line. Fill it in or drop it."
        )
    rows = match_lines(net, cells[first], match or keys[first], sheet.name)
    named = [at for at in keys if keys[at] == "name" and at != first]
    if named and match is None:
        # Two keys that disagree mean that the table was made for another version of the net.
        names = [
            (plain(a).casefold(), plain(b).casefold())
            for a, b in zip(cells[named[0]], texts(net.line, "name")[rows], strict=True)
        ]
        if other := [
            number
            for (number, _), (a, b) in zip(sheet.rows, names, strict=True)
            if a and b and a.lstrip("'0") != b.lstrip("'0")
        ]:
            raise InputError(
                f"{sheet.name}: in row {listing(other)} the name is not that of the line with this "
                'index. Say which counts with match="index" or match="name".'
            )
    return rows
