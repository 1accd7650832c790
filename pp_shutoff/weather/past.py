"""The weather of past days, which may lie far apart."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.inputs.cells import Table
from pp_shutoff.net.checks import require_net
from pp_shutoff.net.options import MAX_PAST_PERIODS
from pp_shutoff.net.record.entries import undone
from pp_shutoff.net.record.rules import WEATHER_RULE
from pp_shutoff.net.tables import Net
from pp_shutoff.support.doubts import gathered, reader
from pp_shutoff.weather.forecast import Part, spells_of
from pp_shutoff.weather.reader import Member, members_of, read_parts
from pp_shutoff.weather.rule import Weather
from pp_shutoff.weather.thresholds import Thresholds


@reader
def past_weather(
    net: Net,
    files: Table | Iterable[Table],
    *,
    max_wind: str | None = None,
    max_gust: str | None = None,
    min_fire_index: float | None = None,
    station: str | None = None,
    min_duration: str | None = None,
    timezone: str | None = None,
    crs: Any = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[Weather]:
    """The `weather` of `plan_investments`: one for each run of days that the files hold.

    The files and the arguments are those of `from_weather`, but whole days may be missing.
    """
    rule = {k: v for k, v in locals().items() if k in WEATHER_RULE and str(v).lower() != "none"}
    require_net(net)
    thresholds, most = Thresholds.read(undone(net), rule), MAX_PAST_PERIODS
    with gathered() as reading:
        parts = read_parts(
            net, files, thresholds, rule.get("timezone"), crs, day_first, decimal, encoding, most
        )
        spells = [_members(own, thresholds, reading.files) for own in spells_of(parts)]
    was_off = np.zeros(len(net.line), dtype=bool)
    found = [Weather(net.line.index, *spell, thresholds, was_off) for spell in spells]
    for weather in found:
        weather.rule, weather.files, weather.warnings = rule, reading.files, reading.warnings
    return found


def _members(
    spell: list[Part], thresholds: Thresholds, paths: list[str]
) -> tuple[pd.DatetimeIndex, list[Member]]:
    try:
        return members_of(spell, thresholds, paths, MAX_PAST_PERIODS)
    except InputError as error:
        since = f"In the days from {min(own.start for own in spell):%Y-%m-%d}: " if spell else ""
        raise InputError(since + text for text in error.problems) from None
