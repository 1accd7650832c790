"""Numbers as people write them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from pp_shutoff.errors import InputError
from pp_shutoff.grid.tables import Array
from pp_shutoff.risk.sheets import Sheet, plain

_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_EMPTY = ("", "-", "na", "n/a", "nan", "null", "none", "#n/a")


def _pattern(decimal: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), re.escape("," if decimal == "." else ".")
    whole = rf"([1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?({whole}({point}\d*)?|{point}\d+)([eE][+-]?\d+)? ?%?")


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


def read_numbers(sheet: Sheet, columns: Sequence[int], decimal: str | None = None) -> Array:
    """[row, column]; NaN for an empty cell. One decimal mark holds for all of them."""
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal is {decimal!r}. Give "." or ",".')
    values = np.full((len(sheet.rows), len(columns)), np.nan)
    texts = {}
    for row, (_, cells) in enumerate(sheet.rows):
        for place, cell in enumerate(cells[column] for column in columns):
            if isinstance(cell, Real) and not isinstance(cell, bool):
                values[row, place] = cell
            elif (text := _unadorned(cell)).casefold() not in _EMPTY:
                texts[row, place] = text
    decimal = decimal or _decimal_mark(sheet, texts)
    wrong = [at for at, text in texts.items() if not _PATTERNS[decimal].fullmatch(text)]
    if wrong:
        raise InputError(
            f"{sheet.name}: {texts[at]!r} in row {sheet.rows[at[0]][0]} is not a number with "
            f"{decimal!r} as its decimal mark. Correct it."
            for at in wrong[:10]
        )
    for at, text in texts.items():
        digits = re.sub(rf"[^\deE+\-{decimal}]", "", text).replace(",", ".")
        values[at] = float(digits) / (100 if text.endswith("%") else 1)
    return values


def _unadorned(cell: Any) -> str:
    return plain(cell).replace("\u2212", "-").removeprefix("'")


def _decimal_mark(sheet: Sheet, texts: dict[tuple[int, int], str]) -> str:
    fits = {mark: sum(map(bool, map(p.fullmatch, texts.values()))) for mark, p in _PATTERNS.items()}
    if fits["."] != fits[","]:
        return max(fits, key=fits.__getitem__)
    # Only a file with semicolons suggests a country where a point can group thousands.
    for (row, _), text in texts.items():
        if _COULD_BE_THOUSANDS.match(text) and ("," in text or sheet.delimiter == ";"):
            raise InputError(
                f"{sheet.name}: {text!r} in row {sheet.rows[row][0]} may be a decimal or a "
                'thousands number. Say which mark is the decimal one: decimal="," or decimal=".".'
            )
    return "."
