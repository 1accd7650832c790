"""Planning one period at a time with the one-period search: for a bound, and for a first schedule."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pp_shutoff.case.prepare import Case
from pp_shutoff.case.start import starting_from
from pp_shutoff.clock import Clock
from pp_shutoff.errors import InfeasibleError, SolverError
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.event import HOURS_ROUNDING
from pp_shutoff.model.objective import Aim, Budget
from pp_shutoff.model.reduced import LazyLimits
from pp_shutoff.plan.safe import SafePlan, find_safe_plan
from pp_shutoff.schedule.event import Event, Step

_CUTS_KEPT = 4
_TIME_SHARE = 0.5  # of what is left, for one pass over the periods
_GAP_SHARE = 0.25  # the rest of the gap is for what ties the periods together


def plan_apart(event: Event, start: Step, clock: Clock) -> list[SafePlan]:
    """Each period's best plan if the others did not matter, so that their bounds add up to one."""
    plans: list[SafePlan] = []
    for t in range(len(event.cases)):
        seconds = _seconds(clock, len(event.cases) - t)
        try:
            plans.append(_plan_alone(event, start, t, plans[-1:], seconds))
        except InfeasibleError as error:
            raise InfeasibleError(
                f"In period {event.forecast.risk.index[t]}: {error}", error.conflict
            ) from None
    return plans


def finish_apart(event: Event, start: Step, apart: list[SafePlan], clock: Clock) -> list[SafePlan]:
    """Another search of each period that was cut short, now that few share the time."""
    plans, late = apart.copy(), [t for t, plan in enumerate(apart) if plan.timed_out]
    for done, t in enumerate(sorted(late, key=lambda t: apart[t].bound - apart[t].objective)):
        with suppress(InfeasibleError, SolverError):
            again = _plan_alone(event, start, t, [apart[t]], _seconds(clock, len(late) - done))
            better = min(again, apart[t], key=lambda plan: plan.objective)
            bound = min(max(again.bound, apart[t].bound), better.objective)
            gap = event.aims[t].objective.gap(better.objective, bound)
            plans[t] = replace(better, bound=bound, gap=gap, timed_out=again.timed_out)
    return plans


def _plan_alone(
    event: Event, start: Step, t: int, alike: list[SafePlan], seconds: float
) -> SafePlan:
    """By period t no more than t + 1 times the operations of one period can have been made."""
    case, aim, limit = (
        starting_from(event.cases[t], start.setting),
        event.aims[t],
        event.rules.max_operations,
    )
    forests, clock = [plan.checked.flow.topology for plan in alike], Clock(seconds)
    if limit is None:
        return _plan(case, aim, None, forests, seconds, event.watches[t])
    if t:  # the limit makes a search slower, and soon stops binding
        plan = _plan(case, aim, None, forests, seconds / 2, event.watches[t])
        if event.advance(t, start, plan.checked).operations <= limit * (t + 1):
            return plan
    return _plan(case, aim, limit * (t + 1), forests, clock.left_s, event.watches[t])


def plan_greedily(
    event: Event, start: Step, apart: list[SafePlan], clock: Clock
) -> list[Step] | None:
    """Each period's best plan from the one before. None at a dead end."""
    steps = [start]
    for t, own in enumerate(apart):
        if (step := best_next_step(event, t, steps[-1], own, clock)) is None:
            return None
        steps.append(step)
    return steps[1:]


def best_next_step(event: Event, t: int, last: Step, own: SafePlan, clock: Clock) -> Step | None:
    """The best plan after `last`, with the stores idle. `own` is the period's plan apart."""
    hours, cost, state = event.forecast.hours, event.forecast.operation_cost, last.state
    share = event.risk[t].sum() / (event.risk[t:].sum() or 1)
    step, aim = event.advance(t, last, own.checked), event.aims[t]
    within_share = not share or event.risk[t, step.state.live].sum() <= state.risk_allowed * share
    if step.keeps_rules and within_share and not (cost and step.operations):
        return step
    due = state.hours_allowed_off < hours[t] - HOURS_ROUNDING
    objective = replace(
        aim.objective, on=aim.objective.on | due, off=aim.objective.off | event.resting(state)
    )
    # An operation pays off over the periods to come, of which about half may be like this.
    objective = replace(
        objective, switching_price=2 * cost / (event.weights[t] + event.weights[t:].sum())
    )
    if np.isfinite(state.risk_allowed):
        objective = objective.with_budget(Budget(event.risk[t], max(state.risk_allowed, 0) * share))
    idle = _with_idle(starting_from(event.cases[t], last.setting), event.rules.stores.unit)
    limit, seconds = event.rules.max_operations, _seconds(clock, len(hours) - t)
    try:
        plan = _plan(idle, aim._replace(objective=objective), limit, [], seconds, event.watches[t])
    except (InfeasibleError, SolverError):
        return None
    return event.advance(t, last, plan.checked)


def _seconds(clock: Clock, periods_left: int) -> float:
    """More than an even share, since most periods need far less."""
    return _TIME_SHARE * clock.left_s / periods_left**0.5


def _plan(
    case: Case,
    aim: Aim,
    max_operations: int | None,
    forests: list[Topology],
    seconds: float,
    lazy: LazyLimits,
) -> SafePlan:
    options = replace(
        case.options, max_operations=max_operations, mip_gap=_GAP_SHARE * case.options.mip_gap
    )
    del lazy.cuts[:-_CUTS_KEPT]
    clock = Clock(max(seconds, 1e-3))
    aim = aim._replace(objective=replace(aim.objective, max_operations=max_operations))
    case = replace(case, options=options)
    return find_safe_plan(case, case.search(clock, lazy), aim, clock, forests)


def _with_idle(case: Case, units: Array) -> Case:
    def idle(limits: Limits) -> Limits:
        output = limits.output.copy()
        output[:, :, 0, units] = 0
        return replace(limits, output=output)

    if not len(units):
        return case
    return replace(
        case, model_limits=idle(case.model_limits), target=idle(case.target), admitted=None
    )
