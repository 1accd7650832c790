"""Which column of a table or a map holds the risk, and its values as numbers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pp_shutoff.errors import InputError, listing, out_of_range
from pp_shutoff.inputs.cells import Sheet
from pp_shutoff.inputs.numerals import is_empty, is_number, read_numbers
from pp_shutoff.net.columns import RISK
from pp_shutoff.support import Array
from pp_shutoff.support.words import heading, plain, words

_SHAPEFILE_NAME_LENGTH = 10
# A heading names the risk if it has one of the first words, and no word that is in neither set.
_RISK_WORDS = {"risk", "wfpi"}
_NEUTRAL_WORDS = {
    *("wildfire", "fire", "ignition", "line", "forecast", "the", "of"),
    *("score", "index", "value", "level", "class", "rating", "total", "max", "mean", "avg"),
}
_UNIT = re.compile(r"[(\[][\d\s%.,/\u2013-]*(pu|to)?[\d\s.,]*[)\]]")
_HOW = 'Give each class a risk with values=, or with --risk-value "Tier 3=5".'


@dataclass(frozen=True)
class RiskColumn:
    """What the user has said about it: its heading, the risk of each class, the decimal mark."""

    column: str | None = None
    values: Mapping[Any, float] | None = None
    decimal: str | None = None

    def is_heading(self, cell: Any) -> bool:
        if self._key(cell) in self._classes:
            return False
        return heading(cell) == heading(self.column) if self.column else "risk" in heading(cell)

    def find(self, sheet: Sheet, columns: Sequence[int]) -> int:
        """The one that the user names, whose heading says risk, or that holds the given classes."""
        if self.column is not None:
            fits = _headed(sheet, columns, self.column)
            if len(fits) != 1:
                raise _unclear(sheet, columns, f"not exactly one column is {self.column!r}")
            return fits[0]
        named = [at for at in columns if says_risk(sheet.header[at])]
        exact = _headed(sheet, named, RISK) or _headed(sheet, named, "risk")
        readable = [at for at in named if self._can_read(sheet, at)]
        classed = [at for at in columns if self.values and self._can_read(sheet, at)]
        fits = (
            [at for at in exact if at in readable or not self.values]
            or readable
            or classed
            or named
        )
        if len(fits) != 1:
            raise _unclear(sheet, columns, "the risk column is not clear")
        return fits[0]

    def read(self, sheet: Sheet, columns: Sequence[int]) -> Array:
        """[row, column]; NaN for an empty cell."""
        sheet.require_results(columns)
        if self.values is None:
            texts = [c for at in columns for c in sheet.column(at) if not is_empty(c)]
            if texts and not any(map(is_number, texts)):
                raise InputError(
                    f"{sheet.name}: the risk is text, not numbers: {_spelt(texts)}. {_HOW}"
                )
            return read_numbers(sheet, columns, self.decimal)
        cells = [[row[at] for at in columns] for _, row in sheet.rows]
        if unknown := [
            c for row in cells for c in row if self._key(c) not in self._classes and not is_empty(c)
        ]:
            raise InputError(f"{sheet.name}: values gives no risk for {_spelt(unknown)}. {_HOW}")
        risks = [[self._classes.get(self._key(cell), np.nan) for cell in row] for row in cells]
        return np.array(risks, dtype=float).reshape(len(cells), len(columns))

    def _can_read(self, sheet: Sheet, at: int) -> bool:
        cells = sheet.column(at)
        if self.values:
            known = [self._key(cell) in self._classes for cell in cells if not is_empty(cell)]
            return any(known) and (all(known) or not all(map(is_number, cells)))
        return any(map(is_number, cells))

    @cached_property
    def _classes(self) -> dict[str, float]:
        if self.values is None:
            return {}
        if not hasattr(self.values, "items"):
            raise InputError('values must be a dict such as {"Tier 2": 1, "Tier 3": 5}.')
        found: dict[str, float] = {}
        for name, risk in self.values.items():
            if problems := out_of_range(f"values[{name!r}]", risk, 0, 1e300):
                raise InputError(problems)
            if found.setdefault(self._key(name), risk) != risk:
                raise InputError(
                    f"values gives {name!r} two risks, in different spellings. Keep one."
                )
        return found

    @staticmethod
    def _key(cell: Any) -> str:
        return plain(cell).casefold().replace(" ", "")


def _headed(sheet: Sheet, columns: Sequence[int], name: str) -> list[int]:
    """A shapefile cuts its names short."""
    for form in (name, str(name)[:_SHAPEFILE_NAME_LENGTH]):
        if found := [at for at in columns if heading(sheet.header[at]) == heading(form)]:
            return found
    return []


def says_risk(cell: Any) -> bool:
    """Not so "Risk reduction" or "Customers at risk". A date or a range does not count."""
    if heading(cell) in (
        heading(RISK),
        heading(RISK[:_SHAPEFILE_NAME_LENGTH]),
        "firerisk",
        "riskscore",
    ):
        return True
    said = {word for word in words(_UNIT.sub("", plain(cell))) if not word.isdigit()}
    return bool(said & _RISK_WORDS) and said <= _RISK_WORDS | _NEUTRAL_WORDS


def _unclear(sheet: Sheet, columns: Sequence[int], fault: str) -> InputError:
    if not columns:
        return InputError(f"{sheet.name} has no column of risk. Add one.")
    cells = {at: [c for c in sheet.column(at) if not is_empty(c)] for at in columns}
    classes = [
        f" {sheet.title(at)} holds {_spelt(found)}."
        for at, found in cells.items()
        if not all(map(is_number, found))
    ]
    return InputError(
        f"{sheet.name}: {fault}. Name one of {listing(map(sheet.title, columns), 30)} as the column, "
        "with column= or --risk-column." + "".join(classes[:30]) + f" {_HOW}" * bool(classes)
    )


def _spelt(cells: list[Any]) -> str:
    return listing(dict.fromkeys(repr(plain(cell)[:40]) for cell in cells))
