"""A schedule that follows each period's own best plan, as fast as `max_operations` allows.

Planning each period from the one before gets stuck where a better layout takes more operations than
one period allows. So each period also pays a look-ahead penalty for leaving the next one's plan out
of reach. Its MIP is small, since it moves only the switches in which the plans involved differ.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

from pp_shutoff import thresholds
from pp_shutoff.clock import OutOfTime
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.event import Reach
from pp_shutoff.model.switching import agreed_values, fixed
from pp_shutoff.schedule.by_period import WholeEvent
from pp_shutoff.schedule.cuts import EventCuts
from pp_shutoff.schedule.event import Border, PeriodPlan
from pp_shutoff.schedule.objective import LookAhead
from pp_shutoff.schedule.window import Candidates, WindowSearch, build_window, solve_window
from pp_shutoff.search.loop import Master, Proposal, minimize
from pp_shutoff.search.masters.mip import no_bound


def look_ahead(search: WholeEvent) -> Iterator[Proposal[Candidates]]:
    yield from _passes(search, thresholds.LOOK_AHEAD_WEIGHTS[:1])


def look_further(search: WholeEvent) -> Iterator[Proposal[Candidates]]:
    yield from _passes(search, thresholds.LOOK_AHEAD_WEIGHTS[::-1])


def _passes(search: WholeEvent, weights: Sequence[float]) -> Iterator[Proposal[Candidates]]:
    clock = search.clock
    if search.event.rules.max_operations is None:
        return
    for_later = clock.left_s * (1 - thresholds.LOOK_AHEAD_TIME)
    for weight in weights:
        with clock.task("look ahead"), clock.keeping_back(for_later):
            found = _one_pass(search, weight) if clock.left_s > 0 else None
        yield Proposal(found, has_more=True)


def _one_pass(search: WholeEvent, weight: float) -> Candidates | None:
    """None at a dead end, or out of time."""
    last, found = search.before, Candidates()
    for t, own in enumerate(search.apart):
        alone = search.event.advance(t, last, own.verdict)
        plan = alone if alone.keeps_rules else None
        penalty = _penalty(search, t, plan or last, weight)
        if penalty or not plan:
            plan = _toward(search, t, last, penalty) or plan
        if plan is None:
            return None
        found.append(plan.verdict.candidate)
        last = plan
    return found


def _penalty(search: WholeEvent, t: int, now: Border, weight: float) -> LookAhead | None:
    """price = weight * regret / (operations too many to reach the next period's own plan)

    The regret is what staying as `now` would lose against their own plans in the next few periods.
    """
    event, apart, limit = search.event, search.apart, search.event.rules.max_operations
    if t + 1 == len(apart) or limit is None:
        return None
    target = apart[t + 1].verdict
    if (too_many := event.advance(t + 1, now, target).operations - limit) <= 0:
        return None
    regret = sum(
        abs(search.objective.cost[n] @ (1.0 * now.state.live - apart[n].verdict.topology.live))
        for n in range(t + 1, min(t + 1 + thresholds.LOOK_AHEAD_PERIODS, len(apart)))
    )
    return LookAhead(Reach(target.topology, limit), weight * float(regret) / too_many)


def _toward(
    search: WholeEvent, t: int, last: Border, penalty: LookAhead | None
) -> PeriodPlan | None:
    event = search.event
    period = _Between(event, range(t, t + 1), last, EventCuts(event), penalty)
    if isinstance(last, PeriodPlan):  # to stay is a way out, should time run short
        period.offer([last.verdict.candidate])
    period.plans = [last.setting.topology, search.apart[t].verdict.topology]
    period.plans += [penalty.reach.plan] if penalty else []
    with search.clock.share(thresholds.LOOK_AHEAD_PERIOD_TIME), suppress(OutOfTime):
        minimize(period)
    return event.advance(t, last, period.best.plan[0].verdict) if period.best.plan else None


class _Between(WindowSearch):
    """Fix and optimize in one period: what all of `plans` agree on stays."""

    plans: list[Topology]

    def masters(self) -> Sequence[Master[_Between]]:
        return [_Between._fixed_where_agreed]

    def _fixed_where_agreed(self) -> Iterator[Proposal[Candidates]]:
        while True:
            model = build_window(self)
            with fixed(agreed_values(model.period[0], self.plans)):
                proposal = solve_window(self, model, no_bound, to_beat=self.best.value)
            yield proposal
