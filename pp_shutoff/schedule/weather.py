"""The weather of an event: read under the rule that holds so far, and with the risk on its periods."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.inputs.cells import Table
from pp_shutoff.inputs.quantities import read_hours
from pp_shutoff.net.elements.arguments import read_line_risk
from pp_shutoff.net.options import MAX_PERIODS, NO_RISK_GOAL, Options
from pp_shutoff.net.record.memory import Time, as_time, hours_between
from pp_shutoff.net.record.origin import Origin, read_origin
from pp_shutoff.net.record.rules import GOALS, WEATHER_RULE, risk_left_out
from pp_shutoff.net.tables import Net, flag_codes
from pp_shutoff.schedule.inputs import Forecast
from pp_shutoff.schedule.result import Schedule
from pp_shutoff.schedule.resume import Resumed, not_resumed, resumed
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import gathered, reader
from pp_shutoff.support.files import FilePath
from pp_shutoff.weather.forecast import highest, with_end
from pp_shutoff.weather.reader import members_of, read_parts
from pp_shutoff.weather.rule import Weather
from pp_shutoff.weather.thresholds import Thresholds


@reader
def from_weather(
    net: Net,
    files: Table | Iterable[Table],
    *,
    max_wind: str | None = None,
    max_gust: str | None = None,
    min_fire_index: float | None = None,
    station: str | None = None,
    min_duration: str | timedelta | None = None,
    watch_margin: str | None = None,
    timezone: str | None = None,
    crs: Any = None,
    start: str | None = None,
    resume: Schedule | FilePath | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Weather:
    """The lines that must be off and those to watch, by period, with the reasons.

    Pass the result to `run_shutoff` or `run_schedule` as `weather`. On a net that holds a plan, and
    with `resume`, the arguments up to `timezone` that are left out are as before, and "none" lifts one.

    Args:
        net: Its lines may have a `station`, `max_wind_ms`, `max_gust_ms` and `min_fire_index`.
            Those of type "cs" or with `weather_exempt` never go off for the weather.
        files: Tables of stations, or GRIB, NetCDF or GeoTIFF grids. The first forecast that they
            hold decides, and any others widen the watch.
        max_wind: The threshold of sustained wind for lines that have none, such as "31mph".
        max_gust: The same for gusts.
        min_fire_index: The gate for lines that have none. Below it, no wind turns a line off.
        station: The station for lines that have none.
        min_duration: A shorter crossing is let pass, such as "2h". By default none is.
        watch_margin: A line this near to a threshold is watched; "7mph".
        timezone: That of the times that have none, and of the result, such as "America/Denver".
        crs: The net's coordinate system, for grids. The default is longitude and latitude.
        start: As in the call that is to plan.
        resume: Likewise. Its sheets count, and a crossing that has begun goes on.
        day_first: For dates such as 03/08/2025.
        decimal: "." or ",", for a table where that is ambiguous.
        encoding: Only needed where a table's encoding is not recognized.
    """
    given = {k: v for k, v in locals().items() if k in WEATHER_RULE and v is not None}
    if isinstance(min_duration, timedelta):
        given["min_duration"] = f"{60 * read_hours('min_duration', min_duration):f}min"
    past = resumed_from(read_origin(net, start), resume, None, start)
    rules = past.origin.memory.rules
    carried = {name: rules[name] for name in WEATHER_RULE if name in rules and name not in given}
    rule = {name: own for name, own in (carried | given).items() if str(own).lower() != "none"}
    thresholds = Thresholds.read(past.origin.normal, rule)
    with gathered() as reading:
        parts = read_parts(
            net, files, thresholds, rule.get("timezone"), crs, day_first, decimal, encoding, MAX_PERIODS
        )  # fmt: skip
        borders, members = members_of(parts, thresholds, reading.files, MAX_PERIODS)
    was_off = _off_before(past.origin, past.by_period.get("must_off"), borders[0])
    weather = Weather(net.line.index, borders, members, thresholds, was_off)
    weather.rule, weather.carried = rule, carried
    weather.files, weather.warnings = reading.files, reading.warnings
    return weather


def resumed_from(
    origin: Origin, resume: Schedule | FilePath | None, now: Time | None, start: str | None
) -> Resumed:
    if resume is None:
        return not_resumed(origin)
    state = resume.stored() if isinstance(resume, Schedule) else resume
    return resumed(origin, state, now, as_net_stands=start == "present")


def with_weather(
    forecast: Forecast,
    weather: Weather,
    origin: Origin,
    options: Options,
    has_risk: bool,
    has_must_off: bool,
) -> Forecast:
    """Its lines take the place of the last forecast's. A risk that the call lacks is the net's."""
    must_off, risk, net = weather.must_off, forecast.risk, origin.normal
    if has_must_off and (own := forecast.must_off) is not None:
        flagged = own.apply(flag_codes).eq(1).reindex(columns=net.line.index, fill_value=False)
        must_off = must_off | flagged.to_numpy()
    if not has_risk:
        is_needless, memory = NO_RISK_GOAL in options.rules, origin.memory
        values, problems = read_line_risk(net, risk_left_out(origin, is_needless)[0])
        is_weighed = options.rules.keys() & {*GOALS} or memory.rules.get("scale", [1])[0]
        if problems and is_weighed:
            raise InputError(problems)
        risk = risk_by_period(pd.Series(np.nan_to_num(values), net.line.index), weather)
    return replace(forecast, risk=risk, must_off=must_off)


def risk_by_period(risk: pd.DataFrame | pd.Series, weather: Weather) -> pd.DataFrame:
    """On the weather's periods, each with the highest risk that holds in it."""
    borders = weather.borders
    if isinstance(risk, pd.Series):
        found = pd.DataFrame([risk.to_numpy()] * (len(borders) - 1), borders[:-1], risk.index)
        found.attrs = risk.attrs
        return found
    if not isinstance(times := getattr(risk, "index", None), pd.DatetimeIndex) or not len(times):
        raise InputError("With weather, risk must be a Series by line, or a DataFrame by time.")
    if (times.tz is None) != (borders.tz is None) and "timezone" not in weather.rule:
        raise InputError(
            "Of the risk and the weather, only one has a zone to its times. Name that of the other "
            'with timezone=, such as "America/Los_Angeles".'
        )
    order = times.argsort()
    own = with_end(times[order], pd.Timedelta(days=1))
    own = own if own.tz or not borders.tz else own.tz_localize(borders.tz, True, "shift_forward")
    values, is_covered = highest(risk.to_numpy(dtype=float)[order], own, borders)
    if not is_covered.all():
        raise InputError(
            f"The weather has a period at {listing(borders[:-1][~is_covered], 3)}, and the risk has "
            "no value for it. Add one."
        )
    found = pd.DataFrame(values, borders[:-1], risk.columns)
    found.attrs = risk.attrs
    return found


def _off_before(origin: Origin, table: pd.DataFrame | None, now: pd.Timestamp) -> Array:
    """By line: whether the forecast before had it off until `now`."""
    lines = origin.memory.forecast_off
    if table is not None and hours_between(as_time(table.index[0]), as_time(now)) is not None:
        begun = table[table.index < now]
        lines = begun.columns[begun.iloc[-1]] if len(begun) else lines
    return np.isin(origin.normal.line.index, lines)
