"""A schedule that follows each period's own best plan, and bridges the changes that are too large.

Planning each period from the one before gets stuck where a better layout takes more operations than
one period allows. A bridge begins the change early, and spreads it over a few periods.
"""

from __future__ import annotations

from pp_shutoff.clock import Clock
from pp_shutoff.plan.safe import SafePlan
from pp_shutoff.studies.schedule.event import Event, Step
from pp_shutoff.studies.schedule.period import Period
from pp_shutoff.studies.schedule.window import Window

_BEFORE, _AFTER = 2, 1  # periods around the one whose plan is out of reach
_TIME_SHARE = 0.5


def plan_with_bridges(
    event: Event, start: Step, apart: list[SafePlan], clock: Clock
) -> list[Step] | None:
    """None where no bridge is found."""
    steps, count = [start], len(apart)
    with clock.share(_TIME_SHARE):
        while (t := len(steps) - 1) < count:
            step = event.advance(t, steps[-1], apart[t].checked)
            if step.keeps_rules:
                steps.append(step)
                continue
            span = range(max(t - _BEFORE, 0), min(t + 1 + _AFTER, count))
            ends = [step.setting.topology for step in steps[span.start :]]
            ends += [apart[period].checked.flow.topology for period in span]
            periods = [Period.of(event, period, apart[period]) for period in span]
            window = Window(event, periods, span, steps[span.start], clock, between=ends)
            if (bridge := window.solve(None).steps) is None:
                return None
            steps[span.start + 1 :] = bridge
    return steps[1:]
