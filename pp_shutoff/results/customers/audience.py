"""The arguments of a call that concern the customers: the weather, the accounts, and the time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.inputs.accounts import Accounts
from pp_shutoff.net.checks import require_net
from pp_shutoff.net.options import NO_RISK_GOAL, Options
from pp_shutoff.net.record.origin import Origin
from pp_shutoff.net.record.rules import under_weather
from pp_shutoff.net.tables import LOAD_TABLES, Net, labels
from pp_shutoff.results.customers.course import Course, Outcome
from pp_shutoff.results.customers.feeders import Feeders
from pp_shutoff.results.customers.mailing import read_time, time_of_decision
from pp_shutoff.results.customers.outlook import Outlook
from pp_shutoff.results.customers.watch import Watched, WatchSearch
from pp_shutoff.search.planner import Planner
from pp_shutoff.weather.rule import Weather


@dataclass(frozen=True)
class Audience:
    weather: Weather | None
    accounts: Accounts | None
    now: Any

    def check(self, net: Net) -> None:
        require_net(net)
        weather, accounts = self.weather, self.accounts
        if not isinstance(weather, Weather | None):
            raise InputError("weather must be what risk.from_weather(net, files) returns.")
        if not isinstance(accounts, Accounts | None):
            raise InputError("accounts must be what read_accounts(net, table) returns.")
        loads = (label for name in LOAD_TABLES for label in labels(name, net[name].index))
        if (weather and not weather.must_off.columns.equals(net.line.index)) or (
            accounts and not accounts.by_load.index.isin([*loads]).all()
        ):
            raise InputError(
                "The weather or the accounts were read for another net. Read them again."
            )
        if self.now is not None:
            time_of_decision(self.now, weather.borders) if weather else read_time(self.now)

    def origin(self, origin: Origin) -> Origin:
        """With the accounts as its customers, and under the weather's rule."""
        if accounts := self.accounts:
            for name in LOAD_TABLES:
                origin = origin.with_columns(name, {"customers": accounts.customers(name)})
        return under_weather(origin, self.weather.rule) if self.weather else origin

    def options(self, options: Options) -> Options:
        """The weather's lines take the place of the last forecast's."""
        if not self.weather:
            return options
        carried = {name: own for name, own in options.carried.items() if name != "must_off"}
        return replace(options, carried=carried | {**self.weather.carried})

    def of_plan(self, outcome: Outcome, planner: Planner, is_stopped: bool) -> Outlook:
        """One plan stands from the first hour in which a line must be off to the last."""
        weather, reading, watch = self.weather, outcome.reading, None
        if not weather and not self.accounts:
            return Outlook([outcome])
        if weather:
            off, possible = weather.must_off.to_numpy(), weather.possible
            lines = (own.max(axis=0) for own in (off, weather.certain, possible))
            period = Watched(reading.scenario, reading.goal, outcome.state, *lines)
            watch = WatchSearch(planner, Feeders(reading), is_stopped)([period])
            borders, windy = weather.borders, np.flatnonzero(off.any(axis=1))
            origin = reading.origin
            is_for_wind = NO_RISK_GOAL in reading.options.rules and len(windy) > 0
            is_for_wind &= reading.goal.must_off.sum() <= len(origin.memory.forecast_off)
            stands = range(
                windy[0] if len(windy) else 0, windy[-1] + 1 if is_for_wind else len(off)
            )
            may = watch.may_go_off & outcome.was_fed & possible.any(axis=1, keepdims=True)
        else:
            start = pd.Timestamp.now().floor("min") if self.now is None else read_time(self.now)
            borders = pd.DatetimeIndex([start, start + pd.Timedelta(hours=1)])
            stands, may = range(1), outcome.is_off[None]
        course = Course.of_plan(outcome, borders, stands, may)
        now = time_of_decision(self.now, borders)
        return Outlook([outcome], None, weather, watch, self.accounts, course, now)
