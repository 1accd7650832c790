"""The search for a schedule: cheap steps first, each only if the gap is still open."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace

from pp_shutoff.clock import Clock
from pp_shutoff.errors import InfeasibleError, SolverError
from pp_shutoff.plan.safe import SafePlan
from pp_shutoff.schedule.bridges import plan_with_bridges
from pp_shutoff.schedule.event import Event, Step
from pp_shutoff.schedule.period import Period
from pp_shutoff.schedule.pursuit import plan_in_pursuit
from pp_shutoff.schedule.stepwise import finish_apart, plan_apart, plan_greedily
from pp_shutoff.schedule.window import Solved, Window

_HASTES = (0.3, 1.0, 0.1)  # none suits every event, and a pass is cheap
_PURSUIT_SHARE = 0.2  # of the time left

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Planned:
    steps: list[Step]
    apart: list[SafePlan]
    objective: float
    bound: float
    gap: float
    timed_out: bool


def find_schedule(event: Event, start: Step, clock: Clock) -> Planned:
    options, count = event.cases[0].options, len(event.cases)
    clock.reserve_s = min(3 * sum(case.ac_seconds for case in event.cases), clock.limit_s / 2)
    with clock.stage("periods apart"):
        apart = plan_apart(event, start, clock)
    bound = float(event.weights @ [plan.bound for plan in apart])
    timed_out = any(plan.timed_out for plan in apart)
    best: list[Step] | None = event.walk(0, start, [plan.checked for plan in apart])

    def gap(bound: float) -> float:
        value = event.value(best)
        log.info("schedule %.6g, bound %.6g", value, bound)
        return event.aims[0].objective.gap(value, bound)

    # Plans that keep every rule on their own cannot be bettered by planning them together.
    done = event.value(best) < math.inf and not (event.forecast.operation_cost or timed_out)
    rationed = not done and event.rules.max_operations is not None
    if rationed:
        with clock.stage("pursuit"), clock.share(_PURSUIT_SHARE):
            for haste in _HASTES:
                if clock.left_s > 0 and gap(bound) > options.mip_gap:
                    pursued = plan_in_pursuit(event, start, apart, haste, clock)
                    best = min(best, pursued, key=event.value)
    if timed_out and gap(bound) > options.mip_gap:
        with clock.stage("periods apart"):
            apart = finish_apart(event, start, apart, clock)
        bound = float(event.weights @ [plan.bound for plan in apart])
        best = min(best, event.walk(0, start, [plan.checked for plan in apart]), key=event.value)
    if not done and gap(bound) > options.mip_gap:
        with clock.stage("period by period"):
            best = min(best, plan_greedily(event, start, apart, clock), key=event.value)
    if rationed and gap(bound) > options.mip_gap:
        with clock.stage("bridges"):
            best = min(best, plan_with_bridges(event, start, apart, clock), key=event.value)
    solved = Solved()
    if not done and gap(bound) > options.mip_gap:
        horizon = min(int(event.forecast.horizon or count), count)
        solved = _by_windows(event, start, apart, best, horizon, clock)
        best, timed_out = min(solved.steps, best, key=event.value), solved.timed_out
        bound = max(bound, solved.bound) if horizon == count else bound
    if best is None or event.value(best) == math.inf:
        raise _failure(event, solved)
    bound = min(bound, event.value(best))
    return Planned(best, apart, event.value(best), bound, gap(bound), timed_out)


def _by_windows(
    event: Event,
    start: Step,
    apart: list[SafePlan],
    known: list[Step] | None,
    horizon: int,
    clock: Clock,
) -> Solved:
    """Plan `horizon` periods at a time, and keep the first half of each window but the last."""
    count, steps = len(event.cases), [start]
    periods = [Period.of(event, t, plan) for t, plan in enumerate(apart)]
    kept = math.ceil(horizon / 2)
    while True:
        first = len(steps) - 1
        span = range(first, min(first + horizon, count))
        usable = known and event.value(known) < math.inf
        with clock.share(1 / (1 + math.ceil((count - span.stop) / kept)) ** 0.5):
            solved = Window(event, periods[first : span.stop], span, steps[-1], clock).solve(
                known[first:] if known and usable else None
            )
        if solved.steps is None:
            return solved
        if span.stop == count:
            return replace(solved, steps=steps[1:] + solved.steps)
        steps += solved.steps[:kept]


def _failure(event: Event, solved: Solved) -> Exception:
    forecast, rules = event.forecast, event.rules
    if not solved.infeasible:
        cause = (
            "time_limit_s ran out" if solved.timed_out else "the plans kept failing the AC check"
        )
        return SolverError(f"No safe schedule meets the requirements yet, and {cause}.")
    in_force = {
        "max_operations": rules.max_operations is not None,
        "min_off_hours": rules.min_off_hours > 0,
        "max_off_hours": forecast.max_off_hours is not None,
        "max_event_risk_fraction": forecast.max_event_risk_fraction is not None,
        "the stored energy": len(rules.stores.unit) > 0,
        "horizon": (forecast.horizon or math.inf) < len(event.cases),
    }
    names = [name for name, applies in in_force.items() if applies]
    message = f"Each period has a plan of its own, but no schedule is possible under {' and '.join(names)}."
    return InfeasibleError(message, [(name, None) for name in names])
