"""Planning a whole wind event."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pp_shutoff.clock import Clock
from pp_shutoff.errors import InputError
from pp_shutoff.grid.checks import require_net
from pp_shutoff.grid.tables import Net, copy_net
from pp_shutoff.options import Options
from pp_shutoff.plan.record import undone
from pp_shutoff.plan.write import require_same_net
from pp_shutoff.studies.schedule.event import Event, Step, prepare_event
from pp_shutoff.studies.schedule.inputs import Forecast
from pp_shutoff.studies.schedule.result import Schedule
from pp_shutoff.studies.schedule.search import find_schedule


def run_schedule(
    net: Net,
    risk: pd.DataFrame,
    alpha: float | None = None,
    *,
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
    resume: Schedule | None = None,
    time_limit_s: float = 300.0,
    **settings: Any,
) -> Schedule:
    """Plan every period of a forecast together. The net is not changed.

    Args:
        net: A pandapower net. A storage with `soc_percent` and a generator with `fuel_mwh` have
            their energy counted.
        risk: A row for each period and a column for each line. A DatetimeIndex gives the durations.
        alpha: As in `run_shutoff`. The objective is the mean over the event's hours.
        max_risk_fraction: In place of alpha: a budget for each period, or a Series of them.
        max_event_risk_fraction: In place of alpha: one budget for the whole event.
        max_operations: For each period; the first counts from the net as given.
        operation_cost: Added to the objective for each operation.
        profiles: Tables by period and element index, under keys such as ("load", "p_mw").
        must_off: Flags by period and line.
        min_off_hours: A line that goes off stays off for at least this long.
        max_off_hours: The most hours that any load is off, or such a cap by `load.group`.
        past_outage_weight: A load weighs 1 + this times its `past_outage_hours`.
        normalize: As in `run_shutoff`, or "event" to weigh against the event's mean risk and load.
        horizon: Plan this many periods at a time rather than all at once.
        resume: An earlier schedule of this net. Planning starts from the state in which it stands
            when the new forecast begins.
        time_limit_s: For the whole call.
        settings: Further arguments of `run_shutoff`, such as `mip_gap` and `solver`.
    """
    clock = Clock(time_limit_s)
    require_net(net)
    before = copy_net(undone(net))
    own: dict[str, Any] = {
        "max_event_risk_fraction": max_event_risk_fraction,
        "operation_cost": operation_cost,
        "min_off_hours": min_off_hours,
        "max_off_hours": max_off_hours,
        "past_outage_weight": past_outage_weight,
        "horizon": horizon,
    }
    forecast = Forecast(risk, profiles or {}, must_off, max_risk_fraction, **own)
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
    if (
        sum(
            goal is not None
            for goal in (
                alpha,
                options.min_load_fraction,
                max_risk_fraction,
                max_event_risk_fraction,
            )
        )
        > 1
    ):
        problems.append(
            "Give only one of alpha, min_load_fraction, max_risk_fraction and max_event_risk_fraction."
        )
    if problems:
        raise InputError(problems)
    event = prepare_event(before, forecast, options, normalize == "event", clock)
    past = [] if resume is None else _elapsed(resume, before, event)
    planned = find_schedule(event, event.start(past), clock)
    return Schedule(
        before,
        event,
        past,
        planned,
        own | {"normalize": normalize, "max_risk_fraction": max_risk_fraction},
        clock,
    )


def _elapsed(earlier: Schedule, net: Net, event: Event) -> list[tuple[Step, float]]:
    """The steps that were carried out before the new forecast begins, with their hours."""
    if not isinstance(earlier, Schedule):
        raise InputError("resume must be a schedule from run_schedule.")
    require_same_net(net, earlier._net)
    if (earlier._event.cases[0].switchable != event.cases[0].switchable).any():
        raise InputError("switchable_lines must be the same as in the schedule to resume.")
    index, hours, now = earlier.periods.index, earlier.periods.hours, event.forecast.risk.index[0]
    end = index[-1] + (
        pd.Timedelta(hours=hours.iloc[-1]) if isinstance(index, pd.DatetimeIndex) else 1
    )
    if now not in (borders := index.append(pd.Index([end]))):
        raise InputError(
            f"The new forecast begins at {now}, where no period of the schedule to resume begins or "
            f"ends. Begin it at one of its borders, from {index[0]} to {end}."
        )
    return [*earlier._past, *list(zip(earlier._steps, hours, strict=True))[: borders.get_loc(now)]]
