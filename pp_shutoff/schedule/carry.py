"""What a schedule takes over from the event so far: the time that has passed, its rules and tables."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.net.elements.units import stored_energy, with_energy
from pp_shutoff.net.options import NO_RISK_GOAL, Options
from pp_shutoff.net.record.memory import GOAL_UNKNOWN
from pp_shutoff.net.record.origin import Origin
from pp_shutoff.net.record.rules import GOALS, OF_SCHEDULES, WEATHER_RULE, rules_in_force
from pp_shutoff.schedule.inputs import BUDGETS, Forecast
from pp_shutoff.schedule.labels import by_periods
from pp_shutoff.schedule.resume import Resumed

OF_FORECAST = (*BUDGETS, *OF_SCHEDULES, "min_off_hours")  # the rules that `Options` does not hold


def at_start(origin: Origin, now: str | int, is_resumed: bool) -> Origin:
    """The present state has stood until the forecast begins, and has drawn on its stores.

    A charge that someone has changed in the net is a reading, and counts as it is.
    """
    memory, held = origin.memory, stored_energy(origin.normal)
    if not is_resumed:
        stores = memory.stint.stores.items()
        unread = {unit: own for unit, own in stores if np.isclose(held.get(unit, np.nan), own[0])}
        memory = replace(memory, stint=memory.stint._replace(stores=unread)).until(now)
    energy = {unit: mwh for unit, (mwh, _) in memory.stint.stores.items()}
    return replace(origin, normal=with_energy(origin.normal, energy), memory=memory)


def under_rules(
    past: Resumed, forecast: Forecast, given: dict[str, Any]
) -> tuple[Forecast, Options]:
    """With the goal, limits, rules and tables that the call leaves out as they were before."""
    before = dict(past.origin.memory.rules)
    if "max_event_risk_fraction" in before:  # beside it stands the period's part, for single plans
        before.pop("max_risk", None)
    if sum(goal in given for goal in GOALS) > 1:
        raise InputError(f"Give only one of {', '.join(GOALS[:-1])} and {GOALS[-1]}.")
    rules, carried = rules_in_force(before, given)
    tables = {
        k: t for k, t in past.by_period.items() if k not in BUDGETS or carried.get(k) == "by period"
    }
    forecast, names = by_periods(forecast, tables)
    rules |= {
        name: "by period" for name in BUDGETS if isinstance(getattr(forecast, name), pd.Series)
    }
    scalars = {k: v for k, v in carried.items() if k in OF_FORECAST and k not in names}
    apart = ("scale", GOAL_UNKNOWN, NO_RISK_GOAL, *WEATHER_RULE)
    carried = {k: v for k, v in carried.items() if k not in apart and v != "event"}
    shared = {"normalize": "event"} | carried | given
    options = Options.from_settings(
        {k: v for k, v in shared.items() if k not in (*OF_FORECAST, "risk")}
    )
    carried |= dict.fromkeys(names, "by period") | (
        {"sheets": ", ".join(past.sheets)} if past.sheets else {}
    )
    rules = rules | {"normalize": options.normalize}
    return replace(forecast, **scalars), replace(options, rules=rules, carried=carried)
