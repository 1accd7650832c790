"""When each notice goes out: the usual windows, and a sheet that changes them."""

from typing import NamedTuple

import numpy as np

from pp_shutoff.errors import InputError, listing
from pp_shutoff.inputs.cells import Fit, Sheet, Table, Wanted, read_sheet
from pp_shutoff.inputs.numerals import read_durations
from pp_shutoff.support.words import heading, plain, words


class Window(NamedTuple):
    """In hours after what the notice tells of, so those ahead of it are negative."""

    earliest: float
    due: float


# In the order in which they go out.
WINDOWS = {
    "partners": Window(-72, -48),
    "advance": Window(-48, -24),
    "imminent": Window(-4, -1),
    "off": Window(0, 0),
    "restoring": Window(-1, 0),
    "restored": Window(0, 0),
    "cancelled": Window(0, 2),
}
PARTNERS, ADVANCE, IMMINENT, GONE_OFF, RESTORING, RESTORED, CANCELLED = WINDOWS
_AFTERWARDS = (GONE_OFF, RESTORED, CANCELLED)
_HEADINGS = ("notice", *Window._fields)
_HEADER = 'the columns "Notice", "Earliest (hours)" and "Due (hours)"'
_MOST_MB, _LONGEST_HOURS = 1, 1000


def read_windows(table: Table, decimal: str | None, encoding: str | None) -> dict[str, Window]:
    """The sheet counts without a sign: before a warning's event, and after one that has happened."""
    sheet = read_sheet(table, Wanted(_fit, _HEADER, (), "Windows", _MOST_MB), encoding=encoding)
    notice, *ends = _columns(sheet)
    hours, found = np.column_stack([read_durations(sheet, at, decimal) for at in ends]), {}
    for row, (cell, own) in enumerate(zip(sheet.column(notice), hours, strict=True)):
        name, place = heading(cell).replace("canceled", CANCELLED), sheet.places([row])
        if name not in WINDOWS or name in found:
            raise InputError(
                f"{sheet.name}: {plain(cell)!r} in {place} is no notice, or is there twice. Name each "
                f"of {listing(WINDOWS)} at most once."
            )
        side = "after" if name in _AFTERWARDS else "before"
        window = Window(
            *np.where(np.isnan(own), WINDOWS[name], own * (1 if side == "after" else -1)).tolist()
        )
        if (own < 0).any() or (own > _LONGEST_HOURS).any() or window.earliest > window.due:
            raise InputError(
                f"{sheet.name}: the window in {place} is out of range, or ends before it begins. "
                f"Give 0 to {_LONGEST_HOURS:,} hours {side} the time that {name!r} tells of."
            )
        found[name] = window
    return found


def _columns(sheet: Sheet) -> list[int]:
    firsts = ["".join(words(cell)[:1]) for cell in sheet.header]
    return [firsts.index(name) for name in _HEADINGS if name in firsts]


def _fit(sample: Sheet) -> Fit:
    return Fit.BY_HEADINGS if len(_columns(sample)) == len(_HEADINGS) else Fit.NONE
