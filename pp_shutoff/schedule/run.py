"""Planning a whole wind event."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.inputs.accounts import Accounts
from pp_shutoff.inputs.cells import Table
from pp_shutoff.inputs.crews import crew_arguments
from pp_shutoff.judges import judge_for
from pp_shutoff.net.options import LEFT_OUT, Options
from pp_shutoff.net.record.memory import as_time
from pp_shutoff.net.record.rules import origin_of_call, really_given
from pp_shutoff.net.tables import Net
from pp_shutoff.network.goal import CAPS
from pp_shutoff.results.customers.audience import Audience
from pp_shutoff.results.customers.mailing import time_of_decision
from pp_shutoff.results.customers.notices import Told
from pp_shutoff.results.sentences import naming_still_live
from pp_shutoff.schedule.carry import OF_FORECAST, at_start, under_rules
from pp_shutoff.schedule.inputs import Forecast
from pp_shutoff.schedule.labels import must_off_beside, relabelled
from pp_shutoff.schedule.outlook import outlook_of
from pp_shutoff.schedule.patrol import find_patrolled
from pp_shutoff.schedule.periods import read_periods
from pp_shutoff.schedule.result import Schedule
from pp_shutoff.schedule.search import find_schedule
from pp_shutoff.schedule.weather import resumed_from, risk_by_period, with_weather
from pp_shutoff.search.monitor import Monitor
from pp_shutoff.support.clock import Clock
from pp_shutoff.support.files import FilePath
from pp_shutoff.support.garbage import collected_seldom
from pp_shutoff.weather.rule import Weather

_REFUSED = ("risk", "formulation", "gamma", "customize")


@collected_seldom()
def run_schedule(
    net: Net,
    risk: pd.DataFrame | pd.Series | None = None,
    alpha: float | None = None,
    *,
    max_risk: float | pd.Series | None = None,
    max_risk_fraction: float | pd.Series | None = None,
    max_event_risk_fraction: float | None = None,
    max_operations: int | None = LEFT_OUT,
    max_manual_operations: int | None = LEFT_OUT,
    operation_cost: float = LEFT_OUT,
    profiles: Mapping[tuple[str, str], pd.DataFrame] | None = None,
    must_off: pd.DataFrame | None = None,
    weather: Weather | None = None,
    accounts: Accounts | None = None,
    now: str | datetime | None = None,
    crews: int | Table | None = LEFT_OUT,
    patrol_kmh: float = LEFT_OUT,
    daylight: tuple[str, str] | None = LEFT_OUT,
    min_off_hours: float = LEFT_OUT,
    max_off_hours: float | Mapping[str, float] | None = LEFT_OUT,
    past_outage_weight: float = LEFT_OUT,
    normalize: bool | str = LEFT_OUT,
    horizon: int | None = None,
    resume: Schedule | FilePath | None = None,
    time_limit_s: float = 300.0,
    **settings: Any,
) -> Schedule:
    """Plan every period of a forecast together. The net is not changed.

    On a net that holds a plan, and with `resume`, the goal and each limit or rule that is left out
    are as before. The event's hours off and its totals go on.

    Args:
        net: A pandapower net. A storage with `soc_percent` and a generator with `fuel_mwh` have
            their energy counted.
        risk: A row for each period and a column for each line, by index or name. A
            DatetimeIndex gives the durations. With `must_off`, it may be None. With `weather`, it
            may be a Series for all periods, and left out it is the net's.
        alpha: As in `run_shutoff`. The objective is the mean over the event's hours.
        max_risk: In place of alpha: a budget for each period in the risk's own units, or a Series
            of them.
        max_risk_fraction: The same, as a share of the worst period's risk. In a Series, each is a
            share of its own period's.
        max_event_risk_fraction: In place of alpha: one budget for the whole event.
        max_operations: For each period; the first counts from the state that the field is in.
        max_manual_operations: The same, for the switches that are not `remote`.
        operation_cost: Added to the objective for each operation.
        profiles: Tables by period and element, under keys such as ("load", "p_mw").
        must_off: Flags by period and line.
        weather: From `risk.from_weather`. It gives the periods, and the lines that must be off.
            Unless a goal or a risk is given too, the schedule serves the most load.
        accounts: From `read_accounts`. They count as the customers, and get their `notices`.
        now: The time of the decision, which tells the notices that are late. By default the clock's.
        crews: As for `plan_restoration`. A line then comes back only once it has been patrolled, and
            a new period begins there. Without crews, the times back are those of the all-clear.
        patrol_kmh: The speed of a patrol. It has no default.
        daylight: When lines can be patrolled; ("07:00", "18:00"). None is around the clock.
        min_off_hours: A line that goes off stays off for at least this long.
        max_off_hours: The most hours that any load is off, or such a cap by `load.group`.
        past_outage_weight: A load weighs 1 + this times its `past_outage_hours`.
        normalize: By default "event": each period is weighed against the whole event. True weighs
            it against its own totals, and False not at all.
        horizon: Plan this many periods at a time rather than all at once.
        resume: An earlier schedule of this net, or the folder that `pp-shutoff schedule` wrote it
            to. Planning starts from the state in which it stands when the new forecast begins.
        time_limit_s: For the whole call.
        settings: Further arguments of `run_shutoff`, such as `start`, `mip_gap` and `progress`.
    """
    arguments = dict(locals())
    clock = Clock(time_limit_s)
    names = (*OF_FORECAST, *CAPS, "alpha", "normalize", "crews", "patrol_kmh", "daylight")
    given = really_given({name: arguments[name] for name in names} | settings)
    Options.from_settings({k: v for k, v in settings.items() if v is not None}, _REFUSED)
    (audience := Audience(weather, accounts, now)).check(net)
    given |= {} if risk is None else {"risk": risk}
    origin = origin_of_call(net, given)
    given = crew_arguments(origin.normal, given)
    must_off = must_off_beside(risk) if must_off is None else must_off
    own = {name: given[name] for name in OF_FORECAST if name in given}
    forecast = Forecast(risk, profiles or {}, must_off, **own, horizon=horizon)
    forecast = _checked(origin.normal, forecast, audience)
    first = as_time(forecast.risk.index[0])
    past = resumed_from(origin, resume, first, given.get("start"))
    past = past._replace(origin=audience.origin(past.origin))
    origin = at_start(past.origin, first, is_resumed=resume is not None)
    forecast, options = under_rules(past, forecast, given | {"time_limit_s": time_limit_s})
    options = audience.options(options)
    if weather:
        forecast = with_weather(
            forecast, weather, origin, options, risk is not None, must_off is not None
        )
    origin = origin.under_forecast(() if forecast.must_off is None else forecast.must_off.columns)
    if problems := options.problems():
        raise InputError(problems)
    periods = read_periods(origin, forecast, options, judge_for(net), clock)
    event, monitor = periods.event, Monitor(options.progress, clock)
    # Each period has few steps, and only the last a way back.
    judge, judge_s = event.scenarios[0].judge, sum(own.judge_s for own in event.scenarios) / 5
    with event.planner.leaving_time(judge, judge_s), naming_still_live(periods.readings[0]):
        if options.crews:
            periods, found, monitor = find_patrolled(periods, monitor)
        else:
            found = find_schedule(event, monitor)
    schedule = Schedule(origin, periods, past.nets, found, monitor.rows())
    told = past.told or (None if resume is None else Told({}, [], {}))
    schedule.outlook = outlook_of(periods.event, schedule.outcomes, audience, told, monitor.stopped)
    schedule.timings = clock.timings()
    return schedule


def _checked(net: Net, given: Forecast, audience: Audience) -> Forecast:
    """With a risk for each period. That of a forecast without one is zero so far."""
    risk, weather = given.risk, audience.weather
    if weather:
        risk = risk_by_period(pd.Series(0.0, net.line.index) if risk is None else risk, weather)
    elif risk is None and isinstance(given.must_off, pd.DataFrame):
        risk = pd.DataFrame(0.0, given.must_off.index, net.line.index)
    forecast = relabelled(net, replace(given, risk=risk))
    if problems := forecast.problems(net):
        raise InputError(problems)
    if audience.accounts:
        if not isinstance(forecast.risk.index, pd.DatetimeIndex):
            raise InputError("Notices need times. Give the forecast a DatetimeIndex.")
        time_of_decision(audience.now, forecast.risk.index)
    return forecast
