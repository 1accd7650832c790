"""Planning a whole wind event."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pp_shutoff.case.origin import read_origin
from pp_shutoff.clock import Clock
from pp_shutoff.errors import InputError
from pp_shutoff.feeder.stored import has_feeder
from pp_shutoff.files import FilePath
from pp_shutoff.garbage import collected_seldom
from pp_shutoff.grid.tables import Net
from pp_shutoff.options import Options
from pp_shutoff.plan.order.result import time_to_finish
from pp_shutoff.plan.write import require_same_net
from pp_shutoff.schedule.calm import calm_warnings
from pp_shutoff.schedule.event import prepare_event
from pp_shutoff.schedule.inputs import Forecast
from pp_shutoff.schedule.labels import relabelled
from pp_shutoff.schedule.result import Schedule
from pp_shutoff.schedule.resume import read_earlier
from pp_shutoff.schedule.search import find_schedule
from pp_shutoff.search.monitor import Monitor


@collected_seldom()
def run_schedule(
    net: Net,
    risk: pd.DataFrame,
    alpha: float | None = None,
    *,
    max_risk: float | pd.Series | None = None,
    max_risk_fraction: float | pd.Series | None = None,
    max_event_risk_fraction: float | None = None,
    max_operations: int | None = None,
    operation_cost: float = 0.0,
    profiles: Mapping[tuple[str, str], pd.DataFrame] | None = None,
    must_off: pd.DataFrame | None = None,
    min_off_hours: float = 0.0,
    max_off_hours: float | Mapping[str, float] | None = None,
    past_outage_weight: float = 0.0,
    normalize: bool | str = True,
    horizon: int | None = None,
    resume: Schedule | FilePath | None = None,
    time_limit_s: float = 300.0,
    **settings: Any,
) -> Schedule:
    """Plan every period of a forecast together. The net is not changed.

    Args:
        net: A pandapower net. A storage with `soc_percent` and a generator with `fuel_mwh` have
            their energy counted.
        risk: A row for each period and a column for each line, by index or name. A
            DatetimeIndex gives the durations.
        alpha: As in `run_shutoff`. The objective is the mean over the event's hours.
        max_risk: In place of alpha: a budget for each period in the risk's own units, or a Series
            of them. A calm period then sheds nobody.
        max_risk_fraction: The same, as a share of each period's total risk.
        max_event_risk_fraction: In place of alpha: one budget for the whole event.
        max_operations: For each period; the first counts from `start`, or from `resume`.
        operation_cost: Added to the objective for each operation.
        profiles: Tables by period and element, under keys such as ("load", "p_mw").
        must_off: Flags by period and line.
        min_off_hours: A line that goes off stays off for at least this long.
        max_off_hours: The most hours that any load is off, or such a cap by `load.group`.
        past_outage_weight: A load weighs 1 + this times its `past_outage_hours`.
        normalize: As in `run_shutoff`, or "event" to weigh against the event's mean risk and load.
        horizon: Plan this many periods at a time rather than all at once.
        resume: An earlier schedule of this net, or the folder that `pp-shutoff schedule` wrote it
            to. Planning starts from the state in which it stands when the new forecast begins.
        time_limit_s: For the whole call.
        settings: Further arguments of `run_shutoff`, such as `start`, `mip_gap` and `progress`.
    """
    clock = Clock(time_limit_s)
    earlier = None if resume is None else read_earlier(resume)
    origin = read_origin(net, settings.get("start") or (earlier.start if earlier else None))
    before = origin.normal
    own: dict[str, Any] = {
        "max_risk": max_risk,
        "max_risk_fraction": max_risk_fraction,
        "max_event_risk_fraction": max_event_risk_fraction,
        "operation_cost": operation_cost,
        "min_off_hours": min_off_hours,
        "max_off_hours": max_off_hours,
        "past_outage_weight": past_outage_weight,
        "horizon": horizon,
    }
    forecast = relabelled(before, Forecast(risk, profiles or {}, must_off, **own))
    shared: dict[str, Any] = {
        "alpha": alpha,
        "max_operations": max_operations,
        "time_limit_s": time_limit_s,
    }
    shared["normalize"] = normalize == "event" or normalize
    options = Options.from_settings(
        shared | settings, refused=("risk", "formulation", "gamma", "customize")
    )
    problems = options.problems() + forecast.problems(before)
    objectives = (
        alpha,
        options.min_load_fraction,
        max_risk,
        max_risk_fraction,
        max_event_risk_fraction,
    )
    if sum(objective is not None for objective in objectives) > 1:
        problems.append(
            "Give only one of alpha, min_load_fraction, max_risk, max_risk_fraction and "
            "max_event_risk_fraction."
        )
    if problems:
        raise InputError(problems)
    if isinstance(resume, Schedule):
        require_same_net(net, resume._origin.normal, origin.start)
    event = prepare_event(origin, forecast, options, normalize == "event", clock)
    log = event.new_log()
    if earlier:
        log = earlier.resumed(event, log, as_net_stands=options.start == "present")
    monitor = Monitor(options.progress, clock)
    judge_s = (
        sum(case.ac_seconds for case in event.cases) / 5
    )  # each has few steps, and only the last a way back
    with clock.keeping_back(time_to_finish(time_limit_s, judge_s, has_feeder(net))):
        found = find_schedule(event, event.start(log), monitor)
    schedule = Schedule(origin, event, log, found, own | {"normalize": normalize}, monitor)
    by_share = (
        max_risk is None
        and max_event_risk_fraction is None
        and not isinstance(max_risk_fraction, pd.Series)
    )
    if by_share and (normalize not in (False, "event") or event.cases[0].options.weight is None):
        schedule._warn_first(calm_warnings(schedule.plans))
    return schedule
