"""Dates and times as people spell them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import pandas as pd
from dateutil import parser

from pp_shutoff.errors import InputError, listing
from pp_shutoff.risk.sheets import plain

_DAY_AND_MONTH = re.compile(r"(?<![\d:./-])(\d{1,2}) ?[./-] ?(\d{1,2}) ?[./-] ?(\d{4}|\d{2})(?!\d)")
_IN_FILE_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?:[T_ -]?(\d\d)(?:[-:h]?(\d\d))?(?:[-:]?\d\d)?)?(?!\d)"
)


def read_times(
    cells: Sequence[Any], source: str, day_first: bool | None = None
) -> pd.DatetimeIndex:
    """One order of day and month holds for all cells. If they do not tell which, that is an error."""
    texts = [plain(cell) for cell in cells if not isinstance(cell, date)]
    doubtful = [found for text in texts if (found := _DAY_AND_MONTH.search(text))]
    if day_first is None:
        orders = {
            int(found[1]) > 12 for found in doubtful if max(int(found[1]), int(found[2])) > 12
        }
        unclear = [found[0] for found in doubtful if int(found[1]) != int(found[2])]
        if unclear and len(orders) != 1:
            raise InputError(
                f"{source}: in {unclear[0]!r} the order of day and month is not clear. Write dates "
                "as 2025-08-03, or say whether the day comes first (day_first, --date-order)."
            )
        day_first = orders == {True}
    times = [cell if isinstance(cell, date) else _parse(plain(cell), day_first) for cell in cells]
    if wrong := [
        repr(plain(cell)) for cell, time in zip(cells, times, strict=True) if time is None
    ]:
        raise InputError(
            f"{source}: {listing(wrong)} is no whole date. Write it as 2025-08-03 14:00."
        )
    zones = {getattr(time, "tzinfo", None) and time.utcoffset() for time in times}  # type: ignore[union-attr]
    if None in zones and len(zones) > 1:
        raise InputError(
            f"{source}: some times have a time zone and some have none. Make them alike."
        )
    return pd.DatetimeIndex(pd.to_datetime(times, utc=len(zones) > 1), name="period")


def time_in_name(name: str, day_first: bool | None = None) -> pd.Timestamp:
    """The last date in a file name, since a forecast's own day follows the day of issue."""
    if found := _IN_FILE_NAME.findall(name):
        year, month, day, hour, minute = found[-1]
        return read_times([f"{year}-{month}-{day} {hour or 0}:{minute or '00'}"], name)[0]
    if spelled := _DAY_AND_MONTH.search(re.sub(r"(?<!\d)[-.]|_", " ", name)):
        return read_times([spelled[0]], name, day_first)[0]
    raise InputError(f"{name} has no date in its name. Add one, such as 2025-08-03 or 20250803T14.")


def _parse(text: str, day_first: bool) -> datetime | None:
    def as_iso(found: re.Match[str]) -> str:
        day, month = (found[1], found[2]) if day_first else (found[2], found[1])
        return f"{found[3].rjust(3, '0').rjust(4, '2')}-{month:0>2}-{day:0>2}"

    text = _DAY_AND_MONTH.sub(as_iso, text)
    if (numbers := re.match(r"\d{4}[-./](\d{1,2})[-./]", text)) and int(numbers[1]) > 12:
        return None  # the parser would silently swap day and month
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", parser.UnknownTimezoneWarning)
            # Two different defaults show whether the text leaves a part of the date out.
            times = [parser.parse(text, default=datetime(2000 + n, n, n)) for n in (1, 3)]
    except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
        return None
    return times[0] if times[0] == times[1] else None
