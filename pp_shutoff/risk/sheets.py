"""The cells of a CSV or xlsx file, below whichever row is its header."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

from pp_shutoff.errors import InputError, listing
from pp_shutoff.extras import require
from pp_shutoff.files import FilePath, decode, read_bytes

MAX_TABLE_MB = 100
_DELIMITERS = ("\t", ";", ",", "|")
_TITLE_ROWS = 50

Rows = list[tuple[int, list[Any]]]  # each with its number in the file


@dataclass(frozen=True)
class Sheet:
    name: str
    header: list[Any]
    rows: Rows
    delimiter: str = ""


def plain(cell: Any) -> str:
    """A cell as text, without what typing and spreadsheets add."""
    if isinstance(cell, float):
        return "" if cell != cell else str(int(cell)) if cell.is_integer() else repr(cell)
    text = unicodedata.normalize("NFKC", "" if cell is None else str(cell))
    return " ".join(text.replace("\u200b", "").replace("\ufeff", "").split())


def heading(cell: Any) -> str:
    return re.sub(r"[\W_]+", "", plain(cell).casefold())


def read_sheet(
    path: FilePath,
    is_header: Callable[[list[Any]], bool],
    wanted: str,
    names: Collection[str],
    sheet: str | None = None,
    encoding: str | None = None,
) -> Sheet:
    """`wanted` describes the header, and `names` are words that help to tell a code page."""
    data = read_bytes(path, MAX_TABLE_MB)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path} is an old or password-protected Excel file. Save it as xlsx or CSV."
        )
    found = []
    if data.startswith(b"PK\x03\x04"):
        for title, rows in _worksheets(data, path):
            if sheet in (None, title) and (body := _below_header(rows, is_header)):
                found.append(Sheet(f"{path}, sheet {title}", body[0][1], body[1:]))
        if len(found) > 1:
            titles = listing(table.name.rpartition("sheet ")[2] for table in found)
            raise InputError(
                f"{path} has a table on each of the sheets {titles}. Name one with sheet."
            )
    else:
        text = decode(data, path, names, encoding).rstrip("\x1a\0")
        for delimiter in _DELIMITERS:
            if body := _below_header(_text_rows(text, delimiter), is_header):
                found.append(Sheet(str(path), body[0][1], body[1:], delimiter))
    if not found:
        raise InputError(
            f"{path} has no header row with {wanted}" + f" on sheet {sheet}" * bool(sheet) + "."
        )
    return _squared(max(found, key=lambda table: sum(len(r) > 1 for _, r in table.rows)))


def _text_rows(text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, list(row)) for row in reader]
    except csv.Error:
        return []


def _worksheets(data: bytes, path: FilePath) -> Iterator[tuple[str, Rows]]:
    openpyxl = require("openpyxl", "excel")
    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 2 * MAX_TABLE_MB * 2**20
        ):
            raise InputError(f"{path} unpacks to more than the limit of {2 * MAX_TABLE_MB} MB.")
        for page in openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True
        ).worksheets:
            page.reset_dimensions()  # some writers state them wrongly
            yield page.title, list(enumerate(map(list, page.iter_rows(values_only=True)), 1))
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise InputError(
            f"{path} is no readable xlsx file. Save it again as xlsx or CSV."
        ) from error


def _below_header(rows: Rows, is_header: Callable[[list[Any]], bool]) -> Rows:
    rows = [(number, cells) for number, cells in rows if any(map(plain, cells))]
    headers = [at for at, (_, cells) in enumerate(rows[:_TITLE_ROWS]) if is_header(cells)]
    if not headers:
        return []
    # Of several in a row, the last is the header and the others are titles that resemble one.
    start = next(at for at in headers if at + 1 not in headers)
    header = list(map(heading, rows[start][1]))

    def is_data(cells: list[Any]) -> bool:
        is_comment = plain(cells[0]).startswith("#") and not any(map(plain, cells[1:]))
        return not is_comment and (
            heading(cells[0]) != header[0] or list(map(heading, cells)) != header
        )

    return [rows[start], *(row for row in rows[start + 1 :] if is_data(row[1]))]


def _squared(sheet: Sheet) -> Sheet:
    width = max(at for at, cell in enumerate(sheet.header) if plain(cell)) + 1
    long = [number for number, cells in sheet.rows if any(map(plain, cells[width:]))]
    if long and sheet.delimiter:
        raise InputError(
            f"{sheet.name}: row {listing(long)} has more cells than the header. Put quotes around "
            f"values that hold {sheet.delimiter!r}."
        )
    rows = [(number, (cells + [None] * width)[:width]) for number, cells in sheet.rows]
    return Sheet(sheet.name, sheet.header[:width], rows, sheet.delimiter)
