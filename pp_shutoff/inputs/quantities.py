"""The quantities of weather, and speeds and durations, as people and agencies spell them."""

import re
from datetime import timedelta
from typing import Any

from pp_shutoff.errors import InputError
from pp_shutoff.support.words import plain, words

WIND, GUST, FIRE_INDEX = "wind", "gust", "fire index"
U, V = "u part of the wind", "v part of the wind"
SPEEDS = {"m/s": 1.0, "mph": 0.44704, "km/h": 1 / 3.6, "kt": 1852 / 3600, "ft/s": 0.3048}  # in m/s
KM_A_MILE = 1.609344
SPEED_UNITS = "mph, km/h, m/s or kt"

_PER, _SECOND, _HOUR = "(per |p )?", "(s|sec|second)", "(h|hr|hour)"
_SPELLINGS = {
    "m/s": rf"ms|mps|(m|meters?|metres?) {_PER}{_SECOND}",
    "mph": rf"mph|m p h|(mi|miles?) {_PER}{_HOUR}",
    "km/h": rf"kmh|kph|kmph|(km|kilometers?|kilometres?) {_PER}{_HOUR}",
    "kt": r"kts?|kn|knots?",
    "ft/s": rf"fps|(ft|feet) {_PER}{_SECOND}",
}
_SPELT = {unit: re.compile(rf"\b({pattern})\b") for unit, pattern in _SPELLINGS.items()}
_HOURS = {"min": 1 / 60, "minute": 1 / 60, "h": 1.0, "hr": 1.0, "hour": 1.0, "d": 24.0, "day": 24.0}
_AMOUNT = re.compile(r"(.*\d\.?) ?([^\W\d].*)")
_FIGURE = re.compile(r"\d+([.,]\d+)?(?<!,\d{3})|\.\d+")
_FIRE = {"fire", "fpi", "wfpi", "fwi", "ffwi", "fosberg", "haines", "erc"}
_GUSTS = {"gust", "gusts", "windgust", "wgust", "fg", "peak"}
_WINDS = {"wind", "winds", "windspeed", "sustained", "speed", "wspd", "ws", "si"}
_NO_SPEED = {"direction", "dir", "deg", "degrees", "chill", "threshold", "limit", "time", "stress"}
_PARTS = {U: {"u", "ugrd", "uwnd", "eastward", "x"}, V: {"v", "vgrd", "vwnd", "northward", "y"}}


def quantity_meant(name: Any) -> str:
    """Of a heading, a variable or a file name. Empty if it is none of ours."""
    said = set(words(name))
    if said & _NO_SPEED:
        return ""
    part = next((part for part, own in _PARTS.items() if said & own), "")
    if said & _GUSTS:
        return GUST * (not part)
    if part and said & (_WINDS | {"10", "ugrd", "vgrd", "uwnd", "vwnd"}):
        return part
    if said & _FIRE and not speed_unit(name):
        return FIRE_INDEX
    return WIND * bool(said & _WINDS)


def speed_unit(text: Any) -> str:
    """The key in `SPEEDS` that a heading or a unit names, as in "Gust (km/h)" or "m s**-1"."""
    spelt = " ".join(words(text))
    found = [unit for unit, pattern in _SPELT.items() if pattern.search(spelt)]
    return found[0] if len(found) == 1 else ""


def hours_in(text: Any) -> float | None:
    """In the unit of time that a heading or a unit names."""
    found = {_HOURS[unit] for word in words(text) if (unit := word.removesuffix("s")) in _HOURS}
    return found.pop() if len(found) == 1 else None


def split_amount(cell: Any) -> tuple[Any, str]:
    """Such as ("45", "mph"). A cell without a unit stays as it is."""
    text = plain(cell).removesuffix("-1").removesuffix("\u22121")
    found = isinstance(cell, str) and _AMOUNT.fullmatch(text)
    return (found[1], found[2]) if found else (cell, "")


def read_speed(name: str, value: Any) -> float:
    """An argument such as "45mph", in m/s."""
    figure, unit = _figure_and_unit(value)
    if figure == 0 or (figure is not None and speed_unit(unit)):
        return figure * SPEEDS.get(speed_unit(unit), 0.0)
    raise InputError(
        f'{name}= is {value!r}. Give a speed with its unit, such as "45mph". It may be in {SPEED_UNITS}.'
    )


def read_hours(name: str, value: Any) -> float:
    """An argument such as "2h"."""
    if isinstance(value, timedelta) and value >= timedelta(0):
        return value / timedelta(hours=1)
    figure, unit = _figure_and_unit(value)
    if figure == 0 or (figure is not None and hours_in(unit)):
        return figure * (hours_in(unit) or 0.0)
    raise InputError(
        f'{name}= is {value!r}. Give a duration with its unit, such as "2h" or "90min".'
    )


def _figure_and_unit(value: Any) -> tuple[float | None, str]:
    figure, unit = split_amount(plain(value))
    return float(figure.replace(",", ".")) if _FIGURE.fullmatch(figure) else None, unit
