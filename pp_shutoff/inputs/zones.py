"""What may follow a time of day: a time zone, or the end of a range of hours."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from datetime import UTC, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pp_shutoff.errors import InputError
from pp_shutoff.support.doubts import doubt

# In hours. CST, BST and IST each name several zones, so they are left out, and refused.
_OFFSETS = {
    "HST": -10,
    "AKST": -9,
    "AKDT": -8,
    "PST": -8,
    "PDT": -7,
    "MST": -7,
    "MDT": -6,
    "CDT": -5,
    "EST": -5,
    "EDT": -4,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "AWST": 8,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
_FROM_UTC = re.compile(
    r"(?<![A-Za-z])(?:UTC|GMT) ?([+\u2212\u2013-]) ?(\d{1,2})(?::?(\d\d))?(?!\d)( ?\([A-Za-z ]+\))?",
    re.I,
)
_ABBREVIATED = re.compile(rf"(?<![A-Za-z])({'|'.join(_OFFSETS)}|utc|gmt)(?![A-Za-z])")
_REGION = re.compile(r"[A-Z][A-Za-z]+(/[A-Z][A-Za-z_-]+){1,2}")
_CLOCK = r"(\d{1,2})(:?\d\d)?(:\d\d)? ?([ap](?=\.?m))?(?:\.?m\.?|h|uhr)?"
_RANGE = re.compile(
    rf"(?:^|(?<=[ T,(])){_CLOCK}(?P<dash> ?(?:[\u2013\u2014-]|to|until|bis) ?){_CLOCK}(?=$|[ ,)])",
    re.I,
)
_FARTHEST_WEST = 10 * 60  # minutes; a later end is an hour of the day, not Samoa's offset


def split_zone(text: str) -> tuple[str, tzinfo | None]:
    """The text without the zone that it names, and that zone. A bare offset stays in the text."""

    def without(found: re.Match[str]) -> str:
        return (
            text[: found.start()].rstrip(" ([_") + " " + text[found.end() :].lstrip(")]")
        ).strip()

    if (found := _FROM_UTC.search(text)) and int(found[2]) < 24:
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return without(found), timezone(offset if found[1] == "+" else -offset)
    if found := _REGION.search(text):
        try:
            return without(found), ZoneInfo(found[0])
        except (ZoneInfoNotFoundError, ValueError, OSError):
            pass
    if found := _ABBREVIATED.search(text):
        hours = _OFFSETS[found[1].upper()]
        return without(found), timezone(timedelta(hours=hours)) if hours else UTC
    return text, None


class _Span(NamedTuple):
    """Two times of day with a dash between them."""

    start: int  # minutes
    end: int
    as_start: str  # the whole text, if this is a range
    is_range: bool  # no offset is written so
    is_offset: bool  # as programs write one


def range_starts(
    texts: Iterable[str], is_time: Callable[[str], bool], source: str
) -> dict[str, str]:
    """The texts that hold a range of hours, each with its start in place of the range.

    "06:00-09:00" is spelt like six o'clock at UTC-09:00, so the whole column decides.
    """
    bounds = {text: span for text in texts if (span := _span(text)) and is_time(span.as_start)}
    found = list(bounds.values())
    if not found:
        return {}
    hours = sorted({(span.start, span.end) for span in found})
    same_length = len({(end - start) % 1440 for start, end in hours}) == 1
    in_a_chain = all(a[1] == b[0] for a, b in pairwise(hours))
    if any(span.is_range for span in found) or (len(hours) > 1 and (same_length or in_a_chain)):
        return {text: span.as_start for text, span in bounds.items()}
    if all(span.is_offset for span in found) or (len(hours) > 1 and any(a >= b for a, b in hours)):
        return {}
    text = next(iter(bounds))
    fix = 'Write an offset as "UTC-07:00", and a range as "06:00 to 09:00".'
    if all(0 < start < end for start, end in hours):
        raise InputError(
            f"{source}: {text!r} may end in a UTC offset or be a range of hours. {fix}"
        )
    doubt(source, f"{text!r} is read as a time with a UTC offset, not as a range of hours. {fix}")
    return {}


def _span(text: str) -> _Span | None:
    if not (found := _RANGE.search(text)):
        return None
    first, dash, last = found.groups()[:4], found["dash"], found.groups()[5:]
    start, end = _minutes(*first), _minutes(*last)
    if last[3] and not first[3]:  # "2-3 PM", or "11-1 PM"
        start = end - ((end - start) % 720 or 720)
    if not 0 <= start <= 1440 or end > 1440:
        return None
    lengths = [[len(part or "") for part in clock[1:3]] for clock in (first, last)]
    before, after = text[: found.start()], text[found.end() :]
    is_offset = dash == " -" or lengths[0] != lengths[1] or before.endswith("T")
    in_words = dash not in ("-", " -") or found[0][-1].isalpha() or bool(last[2])
    is_short = len(last[0]) < 2 or not last[1]
    is_late = end > 12 * 60 or (not is_offset and start < end > _FARTHEST_WEST)
    is_range = in_words or is_late or (is_short and not is_offset)
    as_start = f"{before}{start // 60:02}:{start % 60:02}{first[2] or ''} {after}"
    return _Span(start, end, as_start.strip(), is_range, is_offset)


def _minutes(hour: str, minute: str | None, _: str | None, half: str | None) -> int:
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    return 60 * hours + int((minute or "0").lstrip(":"))
