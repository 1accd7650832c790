"""A schedule that follows each period's own best plan, and bridges the changes that are too large.

Planning each period from the one before gets stuck where a better layout takes more operations than
one period allows. A bridge begins the change early, and spreads it over a few periods.
"""

from __future__ import annotations

from pp_shutoff.clock import Clock
from pp_shutoff.plan.safe import SafePlan
from pp_shutoff.schedule.event import Event, Step
from pp_shutoff.schedule.period import Period
from pp_shutoff.schedule.stepwise import best_next_step
from pp_shutoff.schedule.window import Window

_BEFORE, _AFTER = 2, 1  # periods around the one whose plan is out of reach
_TIME_SHARE = 0.3  # of what is left, for one bridge
_SLACK_SHARE = 0.25  # of the gap still to spare, which one period may lose without a bridge


def plan_with_bridges(
    event: Event, start: Step, apart: list[SafePlan], clock: Clock
) -> list[Step] | None:
    """None at a dead end."""
    steps, bounds = [start], [plan.bound for plan in apart]
    allowed = event.cases[0].options.mip_gap * abs(float(event.weights @ bounds))
    while (t := len(steps) - 1) < len(apart):
        step: Step | None = event.advance(t, steps[-1], apart[t].checked)
        if step and not step.keeps_rules:
            step = best_next_step(event, t, steps[-1], apart[t], clock)
            lost = sum(
                event.cost(n, s) - event.weights[n] * bounds[n] for n, s in enumerate(steps[1:])
            )
            loss = event.cost(t, step) - event.weights[t] * apart[t].objective
            if loss > _SLACK_SHARE * max(allowed - lost, 0) and (
                bridged := _with_bridge(event, steps, apart, clock)
            ):
                steps = bridged
                continue
        if step is None:
            return None
        steps.append(step)
    return steps[1:]


def _with_bridge(
    event: Event, steps: list[Step], apart: list[SafePlan], clock: Clock
) -> list[Step] | None:
    t = len(steps) - 1
    span = range(max(t - _BEFORE, 0), min(t + 1 + _AFTER, len(apart)))
    ends = [step.setting.topology for step in steps[span.start :]]
    ends += [apart[period].checked.flow.topology for period in span]
    periods = [Period.of(event, period, apart[period]) for period in span]
    with clock.share(_TIME_SHARE):
        solved = Window(event, periods, span, steps[span.start], clock, between=ends).solve(None)
    return solved.steps and steps[: span.start + 1] + solved.steps
