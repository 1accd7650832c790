"""What may follow a time of day: a time zone, or the end of a range of hours."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pp_shutoff.errors import InputError

# In hours. CST, BST and IST each name several zones, so they are left out, and refused.
_OFFSETS = {
    "HST": -10, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CDT": -5,
    "EST": -5, "EDT": -4, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2,
    "EEST": 3, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip
_FROM_UTC = re.compile(
    r"(?<![A-Za-z])(?:UTC|GMT) ?([+\u2212\u2013-]) ?(\d{1,2})(?::?(\d\d))?(?!\d)( ?\([A-Za-z ]+\))?",
    re.I,
)
_ABBREVIATED = re.compile(rf"(?<![A-Za-z])({'|'.join(_OFFSETS)}|utc|gmt)(?![A-Za-z])")
_REGION = re.compile(r"[A-Z][A-Za-z]+(/[A-Z][A-Za-z_-]+){1,2}")
_CLOCK = r"(\d{1,2}):?(\d\d)?(?::\d\d)? ?(?:([ap])\.?m\.?|h)?"
_RANGE = re.compile(
    rf"(?:^|(?<=[ T,(])){_CLOCK} ?(?:[\u2013\u2014-]|to|until) ?{_CLOCK}(?=$|[ ,)])", re.I
)
_OFFSET = r"-(0\d|1[0-2])(:?[03]0)?$"
_MAY_END_IN_OFFSET = re.compile(rf"(T\d\d|\d:\d\d|\d{{4}}) ?{_OFFSET}")
# As programs write one: after a T or after seconds, or with a space before the sign alone.
_ENDS_IN_OFFSET = re.compile(rf"(T[\d:]+|:\d\d:\d\d| ){_OFFSET}")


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


def range_starts(
    texts: Iterable[str], is_time: Callable[[str], bool], source: str
) -> dict[str, str]:
    """The texts that hold a range of hours, each with its start in place of the range.

    "06:00-09:00" is spelt like six o'clock at UTC-09:00, so the whole column decides.
    """
    starts, hours = {}, set()
    for text, found in ((text, found) for text in texts if (found := _RANGE.search(text))):
        start, end = _minutes(*found.groups()[:3]), _minutes(*found.groups()[3:])
        if found[6] and not found[3]:  # "2-3 PM", or "11-1 PM"
            start = end - ((end - start) % 720 or 720)
        own = f"{text[: found.start()]}{start // 60:02}:{start % 60:02}{text[found.end() :]}"
        if is_time(own):
            starts[text] = own
            hours.add((start, end))
    ends = [end for _, end in hours]
    # An offset changes by an hour at the most.
    if not (starts and all(map(_MAY_END_IN_OFFSET.search, starts))) or max(ends) - min(ends) > 60:
        return starts
    if all(map(_ENDS_IN_OFFSET.search, starts)):
        return {}
    if len(hours) > 1:
        return starts if len({end - start for start, end in hours}) == 1 else {}
    raise InputError(
        f"{source}: {next(iter(starts))!r} may end in a UTC offset or be a range of hours. Write an "
        'offset as "UTC-07:00", and a range as "06:00 to 09:00".'
    )


def _minutes(hour: str, minute: str | None, half: str | None) -> int:
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    return 60 * hours + int(minute or 0)
