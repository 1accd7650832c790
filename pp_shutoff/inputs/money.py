"""Sums of money as people write them, such as "$120,000" or "2.5M". All are in one currency."""

import math
import re
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pp_shutoff.errors import InputError
from pp_shutoff.inputs.cells import Sheet
from pp_shutoff.inputs.numerals import read_numbers
from pp_shutoff.inputs.quantities import KM_A_MILE
from pp_shutoff.support import Array
from pp_shutoff.support.words import plain, words

_SCALES = {
    **dict.fromkeys(("k", "thousand", "thousands", "000", "1000"), 1e3),
    **dict.fromkeys(("m", "mm", "mio", "million", "millions"), 1e6),
    **dict.fromkeys(("b", "bn", "billion", "billions"), 1e9),
}
_CURRENCY = r"(?:us|c|a)?[$\u20ac\u00a3]|usd|eur|gbp|cad|aud"
_SCALE = "|".join(filter(str.isalpha, _SCALES))
_SUM = re.compile(rf"(?i)(?:{_CURRENCY})? ?(.*?) ?({_SCALE})? ?(?:{_CURRENCY})?")
_FIGURE = re.compile(r"(\d{1,3}(,\d{3})+|\d*)(\.\d+)?(e\+?\d+)?|inf")
_FOR_A_LENGTH = re.compile(r"(.*?)(?: ?(?:/|per |a ) ?(km|mi|mile))?")
_FILLERS = (
    "cost costs capex price total estimated capital in of s us usd eur gbp cad aud dollars euros"
)


def read_sum(name: str, value: Any, is_for_length: bool = False) -> float:
    """An argument. One for a length is for a mile unless it says "/km", and comes back for a km."""
    text, unit = plain(value).lower(), None
    if is_for_length and (parts := _FOR_A_LENGTH.fullmatch(text)):
        text, unit = parts.groups()
    figure, scale = _split(text)
    if isinstance(value, Real) and not isinstance(value, bool):
        amount = float(value)
    else:
        is_figure = figure and _FIGURE.fullmatch(figure)
        amount = float(figure.replace(",", "")) * (scale or 1) if is_figure else math.nan
    if not amount >= 0:
        raise InputError(f"{name}= is {value!r}. Give a sum such as 150000, 150k or 2.5M.")
    return amount / (KM_A_MILE if is_for_length and unit != "km" else 1)


def read_sums(sheet: Sheet, column: int, decimal: str | None) -> Array:
    """NaN for an empty cell. A scale that a cell names comes before that of its heading."""
    said = set(words(re.sub(r"1,000", "1000", plain(sheet.header[column])))) - {*_FILLERS.split()}
    if not said <= _SCALES.keys() or len(said) > 1:
        raise InputError(
            f"{sheet.name}: the heading {sheet.title(column)} is not clear. Give the whole cost of "
            'each row, under "Cost" or under one such as "Cost ($M)".'
        )
    sheet.require_results([column])
    cells, headed = sheet.column(column), _SCALES[said.pop()] if said else 1.0
    parts = [_split(plain(cell)) if isinstance(cell, str) else (cell, None) for cell in cells]
    rows = [(n, [figure]) for (n, _), (figure, _) in zip(sheet.rows, parts, strict=True)]
    is_english = any(
        re.match(r"(?i)(us)?[$\u00a3] ?\d{1,3},\d{3}\b", plain(cell)) for cell in cells
    )
    figures = replace(sheet, header=[sheet.header[column]], rows=rows)
    values = read_numbers(figures, [0], decimal or ("." if is_english else None))[:, 0]
    return values * np.array([scale or headed for _, scale in parts])


def _split(text: str) -> tuple[str, float | None]:
    found = _SUM.fullmatch(text)
    assert found
    return found[1], _SCALES.get((found[2] or "").lower())
