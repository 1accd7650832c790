"""From the arguments of `plan_investments` to a `Study`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, out_of_range
from pp_shutoff.inputs.candidates import MAX_CANDIDATES, as_table, read_candidates
from pp_shutoff.inputs.cells import Table
from pp_shutoff.inputs.money import read_sum
from pp_shutoff.inputs.quantities import read_speed
from pp_shutoff.investment.days import Days, by_day
from pp_shutoff.investment.proposals import UnitCosts, propose
from pp_shutoff.judges import judge_for
from pp_shutoff.net.checks import net_problems
from pp_shutoff.net.columns import RISK, column_problems
from pp_shutoff.net.elements.arguments import read_switchable, with_risk
from pp_shutoff.net.elements.blocks import read_without_flow
from pp_shutoff.net.measures import COVER, Measure
from pp_shutoff.net.options import OF_CREWS, Options
from pp_shutoff.net.record.rules import origin_of_call
from pp_shutoff.net.tables import Net
from pp_shutoff.network.goal import AIMS, Scale
from pp_shutoff.opendss.format_1 import upgraded
from pp_shutoff.opendss.measures import on_feeders
from pp_shutoff.opendss.stored import has_feeder
from pp_shutoff.results.customers.audience import Audience
from pp_shutoff.schedule.inputs import BUDGETS
from pp_shutoff.schedule.labels import must_off_beside

_REFUSED = ("risk", "customize", "start", "min_off_hours", "time_limit_s", *OF_CREWS)


def normal_net(net: Net, risk: Any, accounts: Any) -> Net:
    """Checked, without any plan that it holds, and with the accounts as its customers."""
    (audience := Audience(None, accounts, None)).check(net)
    normal = audience.origin(origin_of_call(net, {"start": "normal", "risk": risk})).normal
    problems = net_problems(normal) + column_problems(normal, risk)
    if problems := problems or judge_for(normal).problems(normal):
        raise InputError(problems)
    return with_risk(upgraded(normal), risk)


def read_days(net: Net, given: Mapping[str, Any]) -> Days:
    """Without a goal or a risk, each day serves the most load, whatever risk the net holds."""
    risk, must_off = given["risk"], given["must_off"]
    if risk is None and any(given[name] is not None for name in AIMS):
        risk = RISK if RISK in net.line or must_off is given["weather"] is None else None
    must_off = must_off_beside(risk) if must_off is None else must_off
    return Days.read(net, must_off, risk, given["weather"], given["hours"])


def read_goal(
    days: Days, given: Mapping[str, Any], settings: dict[str, Any]
) -> tuple[Options, list[dict[str, Any]]]:
    """The options of all days, and what each day changes in them."""
    net, aim = days.net, {name: given[name] for name in AIMS if given[name] is not None}
    budgets = {name: by_day(days.labels, aim[name], name) for name in BUDGETS if name in aim}
    options = Options.from_settings(
        settings | aim | {name: own.max() for name, own in budgets.items()}, _REFUSED
    )
    switchable, problems = read_switchable(net, options.switchable_lines)
    if problems := options.problems() + problems:
        raise InputError(problems)
    options = replace(
        options, switchable_lines=net.line.index[switchable].tolist(), executor=None, progress=None
    )
    scenario, goal = read_without_flow(
        net, pd.Series(0.0, net.line.index), options.switchable_lines
    )
    counted = net.line.index.isin(
        goal.network.branches.index[goal.network.branches.table == "line"]
    )
    risks = days.risk[:, counted].sum(axis=1) + goal.risk.sum()
    if options.min_load_fraction is None and not (days.risk.any() or (aim and risks.any())):
        return replace(options, alpha=1, max_risk=None, max_risk_fraction=None), [{}] * len(days)
    if options.normalize == "event":
        load = scenario.weighted_load(goal.priority).sum()
        scale = Scale(float(np.average(risks, weights=days.hours)), float(load), float(risks.max()))
        options = replace(options, rules={"scale": list(scale)})
        if "max_risk_fraction" in budgets:
            totals = risks if isinstance(aim["max_risk_fraction"], pd.Series) else risks.max()
            budgets = {"max_risk": budgets["max_risk_fraction"] * totals}
    aims = [{name: float(own[day]) for name, own in budgets.items()} for day in range(len(days))]
    return replace(options, max_risk=None, max_risk_fraction=None), aims


def read_measures(
    days: Days, table: Table | None, given: Mapping[str, Any]
) -> tuple[list[Measure], pd.DataFrame]:
    """Those of the table and then those that unit costs propose; and a row for each."""
    net, costs = days.net, _unit_costs(given)
    if table is None and not any(costs):
        raise InputError(
            "There are no candidates. Give a table of them, or a unit cost such as switch_cost=."
        )
    listed, labels = list[Measure](), pd.Index([])
    if table is not None:
        listed, labels = read_candidates(net, table, given["decimal"], given["encoding"])
    proposed = propose(days, costs, listed) if any(costs) else []
    if len(listed) + len(proposed) > MAX_CANDIDATES:
        raise InputError(
            f"There are {len(listed) + len(proposed):,} candidates. The limit is {MAX_CANDIDATES:,}."
        )
    parts = [
        table if isinstance(table, pd.DataFrame) else as_table(net, listed).set_axis(labels),
        as_table(net, proposed).rename(index=lambda at: f"proposed {at + 1}"),
    ]
    parts = [own for own in parts if len(own)] or parts[1:]
    measures = on_feeders(net, listed + proposed) if has_feeder(net) else listed + proposed
    return days.with_real_thresholds(measures), pd.concat(parts) if parts[1:] else parts[0].copy()


def _unit_costs(given: Mapping[str, Any]) -> UnitCosts:
    names = "switch_cost", "bury_cost", "cover_cost"
    costs = {n: read_sum(n, given[n], n != "switch_cost") for n in names if given[n] is not None}
    if wrong := [name for name, cost in costs.items() if not 0 < cost < np.inf]:
        raise InputError(f"{wrong[0]}= is {given[wrong[0]]!r}. Give a cost above 0.")
    effect = {
        field: read_speed(name, given[name])
        for field, name in (("max_wind_ms", "cover_wind"), ("max_gust_ms", "cover_gust"))
        if given[name] is not None
    }
    if (factor := given["cover_factor"]) is not None:
        if problems := out_of_range("cover_factor=", factor, 0, 1):
            raise InputError(problems)
        effect["factor"] = factor
    if bool(effect) != ("cover_cost" in costs):
        raise InputError(
            "Give cover_cost= together with its effect: cover_factor=, cover_gust= or cover_wind=."
        )
    cover = replace(Measure(COVER, costs["cover_cost"], ""), **effect) if effect else None  # type: ignore[arg-type]
    return UnitCosts(costs.get("switch_cost"), costs.get("bury_cost"), cover)
