"""A schedule that pursues each period's own best plan, as fast as the limit on operations allows.

Planning each period from the one before gets stuck where a better layout takes more operations than
one period allows. Here each period also pays for leaving the next one's plan out of reach.
"""

from __future__ import annotations

from pp_shutoff.clock import Clock
from pp_shutoff.plan.safe import SafePlan
from pp_shutoff.schedule.event import Event, Step
from pp_shutoff.schedule.period import Period
from pp_shutoff.schedule.window import Pull, Window

_FORESIGHT = 4  # periods over which a better layout may repay the way there
_TIME_SHARE = 0.3  # of what is left, for one period


def plan_in_pursuit(
    event: Event, start: Step, apart: list[SafePlan], haste: float, clock: Clock
) -> list[Step] | None:
    """`haste` scales the price of staying out of reach. None at a dead end, or out of time."""
    steps = [start]
    for t, own in enumerate(apart):
        last = steps[-1]
        alone = event.advance(t, last, own.checked)
        pull = _pull(event, t, alone if alone.keeps_rules else last, apart, haste)
        step = alone if alone.keeps_rules else None
        if pull or not step:
            step = _toward(event, t, last, own, pull, clock) or step
        if step is None:
            return None
        steps.append(step)
    return steps[1:]


def _pull(event: Event, t: int, state: Step, apart: list[SafePlan], haste: float) -> Pull | None:
    """What staying in `state` would lose after period t, spread over the operations too many."""
    limit = event.rules.max_operations
    if t + 1 == len(apart) or limit is None:
        return None
    target = apart[t + 1].checked
    too_many = event.advance(t + 1, state, target).operations - limit
    if too_many <= 0:
        return None
    regret = sum(
        event.weights[n] * abs(event.aims[n].objective.cost @ state.state.live - apart[n].objective)
        for n in range(t + 1, min(t + 1 + _FORESIGHT, len(apart)))
    )
    return Pull(target.flow.topology, haste * float(regret) / too_many)


def _toward(
    event: Event, t: int, last: Step, own: SafePlan, pull: Pull | None, clock: Clock
) -> Step | None:
    """The best plan that moves only switches in which these plans differ."""
    ends = [last.setting.topology, own.checked.flow.topology, *([pull.plan] if pull else [])]
    window = Window(event, [Period.of(event, t, own)], range(t, t + 1), last, clock, ends, pull)
    with clock.share(_TIME_SHARE):
        steps = window.solve(None).steps
    return steps[0] if steps else None
