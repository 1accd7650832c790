"""The call that chooses what to build."""

import logging
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any, NamedTuple

import pandas as pd

from pp_shutoff.errors import InputError, out_of_range
from pp_shutoff.inputs.accounts import Accounts
from pp_shutoff.inputs.cells import Table
from pp_shutoff.inputs.money import read_sum
from pp_shutoff.investment.answer import answer
from pp_shutoff.investment.arguments import normal_net, read_days, read_goal, read_measures
from pp_shutoff.investment.ledger import Ledger
from pp_shutoff.investment.result import Investments
from pp_shutoff.investment.search import SCREENING, Search
from pp_shutoff.investment.study import NOTHING, Chosen, Study
from pp_shutoff.investment.surrogate import Surrogate
from pp_shutoff.net.tables import Net
from pp_shutoff.search.monitor import Stopped
from pp_shutoff.support import thresholds
from pp_shutoff.support.clock import Clock, OutOfTime
from pp_shutoff.support.doubts import carried_files, carried_warnings, gathered, reader
from pp_shutoff.weather.rule import Weather

log = logging.getLogger(__name__)


class Progress(NamedTuple):
    """What `progress` is called with."""

    seconds: float
    step: str
    plans: int  # that are checked
    customer_hours: float  # of the best set that they cover; NaN before the first
    cost: float


@reader
def plan_investments(
    net: Net,
    candidates: Table | None = None,
    budget: float | str | None = None,
    *,
    must_off: pd.DataFrame | None = None,
    risk: pd.DataFrame | pd.Series | str | None = None,
    weather: Weather | Sequence[Weather] | None = None,
    hours: float | pd.Series = 24.0,
    alpha: float | None = None,
    max_risk: float | pd.Series | None = None,
    max_risk_fraction: float | pd.Series | None = None,
    min_load_fraction: float | None = None,
    switch_cost: float | str | None = None,
    bury_cost: float | str | None = None,
    cover_cost: float | str | None = None,
    cover_factor: float | None = None,
    cover_wind: str | None = None,
    cover_gust: str | None = None,
    accounts: Accounts | None = None,
    extra_plans: int | None = None,
    time_limit_s: float = math.inf,
    progress: Callable[[Progress], object] | None = None,
    executor: Executor | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **settings: Any,
) -> Investments:
    """Choose the measures within a budget that would have spared the most customer-hours on past days.

    Each day is planned as `run_shutoff` would plan it, from the normal state. An hour off weighs a
    load's `customers` times its `priority`. Among equal sets the cheaper wins. The net is not changed
    until `apply`. Ctrl-C ends the search with its best set so far.

    Args:
        net: A pandapower net.
        candidates: A table or a file with a row for each measure: its `kind`, its `cost` and its place.
        budget: The most that the set may cost; a number, or a text such as "2.5M".
        must_off: Flags by day and line.
        risk: A row for each day and a column for each line, or one risk for all days. Left out under
            a goal, it is the net's. With neither, each day serves the most load.
        weather: From `risk.past_weather` or `risk.from_weather`. A line is off on a day if it is so in
            any of its periods.
        hours: How long a day's outage lasts; a number, or a Series by day.
        alpha: The goal of each day, as in `run_shutoff`. So are the next three.
        max_risk: A number, or a Series by day.
        max_risk_fraction: Likewise. With `normalize="event"`, a number is a share of the worst day.
        min_load_fraction: A number.
        switch_cost: Proposes a switch on every primary line, for this much each.
        bury_cost: Proposes to bury each, for this much a mile. Or give a text such as "2M/km".
        cover_cost: Proposes to cover each, likewise. The next three say what that does.
        cover_factor: The share of a covered line's risk that is left.
        cover_wind: Its threshold of sustained wind, such as "40mph".
        cover_gust: Its threshold of gusts.
        accounts: From `read_accounts`. They count as the customers.
        extra_plans: How many plans may go to further sets, to the worth of each measure and to the
            curve. By default 10,000 on up to 100 buses, 200 on up to 1,000, and else one a day, up to 30.
        time_limit_s: Ends the search as Ctrl-C does. By default there is none.
        progress: Called about once a second, with a state that has `seconds`, `step`, `plans`,
            `customer_hours` and `cost`. If it returns true, the search ends.
        executor: Where to plan the days. Left out, long work uses the cores.
        decimal: "." or ",", for a file of candidates where that is ambiguous.
        encoding: Only needed where that file's encoding is not recognized.
        settings: Further arguments of `run_shutoff`, such as `max_operations` and `mip_gap`.

    Raises:
        InputError: The net, a candidate or an argument is wrong.
        SolverError: The solver is missing, or fails on some day.
    """
    given, clock = dict(locals()), Clock(math.inf)
    problems = out_of_range("time_limit_s", time_limit_s, 1e-9, math.inf)
    problems += (
        []
        if extra_plans is None
        else out_of_range("extra_plans=", extra_plans, 0, 1e18, whole=True)
    )
    if problems:
        raise InputError(problems)
    budget, days = read_sum("budget", budget), read_days(normal_net(net, risk, accounts), given)
    options, aims = read_goal(days, given, settings | {"progress": progress, "executor": executor})
    with gathered() as reading:
        measures, table = read_measures(days, candidates, given)
    surrogate = Surrogate(Study(days, measures, budget, options, aims))
    if extra_plans is None:
        by_size = (plans for buses, plans in thresholds.EXTRA_PLANS if len(net.bus) <= buses)
        extra_plans = next(by_size, min(len(days), thresholds.DAYS_WITH_EXTRA_PLAN))
    search = Search(
        surrogate, Ledger(surrogate, executor, clock), extra_plans, lambda: clock.tick()
    )
    clock.tick, ended_by = _Watch(search, clock, progress, time_limit_s), ""
    try:
        search.screen()
        search.run()
    except (KeyboardInterrupt, OutOfTime) as end:
        ended_by = "time_limit" if isinstance(end, OutOfTime) else "stopped"
    best = _best_so_far(search, clock) if ended_by else search.best()
    result = answer(search, best, table, ended_by)
    for own in (risk, must_off):
        result.note_inputs(carried_files(own), carried_warnings(own))
    for spell in days.spells:
        result.note_inputs(spell.files, spell.warnings)
    result.note_inputs(reading.files, reading.warnings)
    result.seconds = clock.elapsed_s
    for warning in result.warnings:
        log.warning(warning)
    return result


class _Watch:
    def __init__(
        self,
        search: Search,
        clock: Clock,
        progress: Callable[[Progress], object] | None,
        limit_s: float,
    ) -> None:
        self._search, self._clock, self._progress, self._limit_s = search, clock, progress, limit_s
        self._told_at_s = -math.inf

    def __call__(self) -> None:
        search, seconds = self._search, self._clock.elapsed_s
        if self._progress and seconds - self._told_at_s >= thresholds.PROGRESS_INTERVAL_S:
            self._told_at_s, known, study = seconds, search.ledger.complete, search.study
            best = search.best() if known else NOTHING
            hours = float(study.plain(known[best]).sum()) if known else math.nan
            state = Progress(seconds, search.step, search.ledger.plans, hours, study.cost(best))
            if self._progress(state):
                raise Stopped
        if seconds > self._limit_s:
            raise OutOfTime


def _best_so_far(search: Search, clock: Clock) -> Chosen:
    """Until checked plans cover a set with any measure in it, that is the surrogate's."""
    clock.tick = lambda: None
    if search.step == SCREENING:
        search.screen()
    ledger, deadline = search.ledger, clock.elapsed_s + thresholds.GRACE_S

    def tick() -> None:
        if clock.elapsed_s > deadline:
            raise OutOfTime

    clock.tick, sets = tick, [NOTHING, search.proposal, frozenset(search.ranking.taken)]
    if ledger.usual_s * sum(len(ledger.missing(own)) for own in sets) <= thresholds.GRACE_S:
        with suppress(OutOfTime):
            ledger.plan(sets)
    is_covered = search.proposal in ledger.complete or (len(ledger.complete) > 1 and search.best())
    return search.best() if is_covered else search.proposal
