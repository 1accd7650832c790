"""The masters of a schedule that plan one period at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.case.prepare import Case
from pp_shutoff.case.start import starting_from
from pp_shutoff.clock import Clock, OutOfTime
from pp_shutoff.errors import InfeasibleError, SolverError
from pp_shutoff.grid.data import FOLLOW
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.event import HOURS_ROUNDING
from pp_shutoff.model.objective import Budget, Objective
from pp_shutoff.powerflow.interface import Dispatch
from pp_shutoff.schedule.cuts import EventCuts
from pp_shutoff.schedule.event import Border, Event, PeriodPlan
from pp_shutoff.schedule.window import Candidates, WindowSearch
from pp_shutoff.search.loop import Proposal
from pp_shutoff.search.masters.start import unchanged
from pp_shutoff.search.planner import Found, NoPlanYet, search_plan
from pp_shutoff.search.trees import prune
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.search.workspace import FULL_EFFORT, Effort, Workspace


class WholeEvent(WindowSearch):
    """The window of all periods, with each period's best plan if the others did not matter."""

    def __init__(self, event: Event, start: Border, starts: Sequence[Candidates] = ()) -> None:
        self.apart, self.starts = list[Found](), starts
        super().__init__(event, range(len(event.cases)), start, EventCuts(event))


def start_schedules(search: WholeEvent) -> Iterator[Proposal[Candidates]]:
    """The start held throughout, its tree pruned once or for each period, and a blackout."""
    event, allowed = search.event, search.before.state.risk_allowed
    grid = starting_from(event.cases[0], search.before.setting).grid
    given, count = Topology.given(grid), len(event.cases)
    each = [objectives.first for objectives in event.objectives]
    on, off = np.any([o.on for o in each], axis=0), np.any([o.off for o in each], axis=0)
    once = Objective(search.objective.cost.sum(axis=0), on, off)
    if np.isfinite(allowed):
        once = once.with_budget(Budget(event.risk.sum(axis=0), allowed))
        pairs = zip(each, event.risk, strict=True)
        each = [own.with_budget(Budget(risk, allowed * risk.sum())) for own, risk in pairs]
    held = unchanged(grid, given), prune(grid, once, given), Topology.blackout(grid)
    schedules = [*([plan] * count for plan in held), [prune(grid, own, given) for own in each]]
    schedules.sort(key=lambda plans: (search.objective.cost * [p.live for p in plans]).sum())
    for candidates in search.starts:
        yield Proposal(candidates, has_more=True)
    for plans in schedules:
        yield Proposal([Candidate(plan) for plan in plans], has_more=True)
        if len(event.rules.stores.unit):
            periods = zip(event.cases, map(Candidate, plans), strict=True)
            idle = [_idle(event.rules.stores.unit, case, plan) for case, plan in periods]
            yield Proposal(idle, has_more=True)


def periods_in_turn(search: WholeEvent) -> Iterator[Proposal[Candidates]]:
    """Each period with a short proof, or else by its cheap masters.

    So there is a good schedule before any long proof.
    """
    event, clock = search.event, search.clock
    proofs_s = min(
        thresholds.FIRST_PROOFS_S_A_PERIOD * len(search.span),
        thresholds.FIRST_PROOFS_TIME * clock.left_s,
    )
    for_later = clock.left_s - proofs_s
    most_s = proofs_s * min(thresholds.PROOF_SHARES / len(search.span), 1)
    with clock.task("periods apart", whole=True):
        for t in search.span:
            try:
                _first_search(search, t, most_s if clock.left_s > for_later else 0)
            except InfeasibleError as error:
                message = f"In period {event.forecast.risk.index[t]}: {error}"
                raise InfeasibleError(message, error.conflict) from None
            except NoPlanYet as error:
                raise (OutOfTime() if search.best.plan else SolverError(str(error))) from None
    yield _added_up(search)


def _first_search(search: WholeEvent, t: int, proof_s: float) -> None:
    apart, clock = search.apart, search.clock
    if proof_s > 0:
        # The cheap masters would hardly settle what they could not a period earlier.
        is_hard = t > 0 and apart[-1].first.is_settled and apart[-1].took_exact_model
        with _time_for_one(clock, len(search.span) - t), suppress(NoPlanYet):
            apart.append(_alone(search, t, Effort(cheap=not is_hard, seconds=proof_s)))
    if not any(own.first.is_settled or own.took_exact_model for own in apart[t:]):
        with _time_for_one(clock, len(search.span) - t):
            apart[t:] = [_alone(search, t, Effort(exact=False))]


def periods_apart(search: WholeEvent) -> Iterator[Proposal[Candidates]]:
    """A relaxation: without the rules that join the periods, their bounds add up to one."""
    apart, clock = search.apart, search.clock
    unproven = [t for t, own in enumerate(apart) if not own.first.is_settled]
    for done, t in enumerate(unproven):
        clock.require()
        ahead = min(len(unproven) - done, thresholds.PROOFS_AHEAD)
        with clock.task("periods apart", whole=True), _time_for_one(clock, ahead):
            apart[t] = _alone(search, t, Effort(cheap=False))
        yield _added_up(search)
    # No model of all periods can do better than the periods' own masters.
    bounds = [min(own.first.master_bound, own.first.value) for own in apart]
    yield Proposal(bound=float(search.event.weights @ bounds), is_restricted=True)


def _added_up(search: WholeEvent) -> Proposal[Candidates]:
    bound = float(search.event.weights @ [own.stages[0].bound for own in search.apart])
    return Proposal([own.verdict.candidate for own in search.apart], bound, has_more=True)


def period_by_period(search: WholeEvent) -> Iterator[Proposal[Candidates]]:
    """A greedy heuristic: each period's best plan from the one before, with the stores idle."""
    last, found = search.before, Candidates()
    search.clock.require()
    with search.clock.task("period by period", whole=True):
        for t in search.span:
            if (plan := _best_next(search, t, last)) is None:
                return
            found.append(plan.verdict.candidate)
            last = plan
    yield Proposal(found)


def _alone(search: WholeEvent, t: int, effort: Effort) -> Found:
    """By period t no more than t + 1 times the operations of one period can have been made."""
    event, start, limit = search.event, search.before, search.event.rules.max_operations
    case, objective = starting_from(event.cases[t], start.setting), event.objectives[t].first
    near = search.apart[max(t - thresholds.NEIGHBOURS, 0) : t + thresholds.NEIGHBOURS + 1]
    starts, workspace = [own.verdict.topology for own in near], event.workspaces[t]
    bound = search.apart[t].first.bound if t < len(search.apart) else -math.inf
    plan = partial(_plan, event, t, workspace, case, starts=starts, effort=effort)
    if limit is None:
        return plan(objective, bound=bound)
    if t:  # the limit makes a search slower, and soon stops binding
        with search.clock.share(thresholds.UNLIMITED_TIME), suppress(NoPlanYet):
            found = plan(objective, bound=bound)
            bound = found.first.bound
            if event.advance(t, start, found.verdict).operations <= limit * (t + 1):
                return found
    return plan(replace(objective, max_operations=limit * (t + 1)), bound=bound)


def _best_next(search: WholeEvent, t: int, last: Border) -> PeriodPlan | None:
    event, span = search.event, range(t, t + 1)
    price = event.forecast.operation_cost
    rules = event.rules
    state = event.rationed(last, span).state
    own = event.advance(t, last, search.apart[t].verdict)
    is_within = event.risk[t, own.state.live].sum() <= state.risk_allowed
    if own.keeps_rules and is_within and not (price and own.operations):
        return own
    objective = event.objectives[t].first
    objective = replace(
        objective,
        on=objective.on | (state.hours_allowed_off < event.forecast.hours[t] - HOURS_ROUNDING),
        off=objective.off | event.resting(state),
        max_operations=rules.max_operations,
        # An operation pays off over the periods to come, of which about half may be like this.
        switching_price=2 * price / (event.weights[t] + event.weights[t:].sum()),
    )
    if np.isfinite(state.risk_allowed):
        objective = objective.with_budget(Budget(event.risk[t], state.risk_allowed))
    case, workspace, stores = event.cases[t], event.workspaces[t], rules.stores.unit
    if len(stores):
        workspace = Workspace(_with_idle(case, stores), search.clock)
    try:
        with _time_for_one(search.clock, len(search.span) - t):
            verdict = _plan(
                event, t, workspace, starting_from(workspace.case, last.setting), objective
            ).verdict
    except (InfeasibleError, NoPlanYet):
        return None
    if len(stores):
        verdict = event.workspaces[t].check(
            _idle(stores, case, verdict.candidate._replace(dispatch=verdict.dispatch))
        )
    return event.advance(t, last, verdict)


def _plan(
    event: Event,
    t: int,
    workspace: Workspace,
    case: Case,
    objective: Objective,
    starts: Sequence[Topology] = (),
    bound: float = -math.inf,
    effort: Effort = FULL_EFFORT,
) -> Found:
    workspace.lazy = workspace.lazy.copy(thresholds.KEPT_LOSS_CUTS)
    case = replace(case, options=replace(case.options, max_operations=objective.max_operations))
    gap = thresholds.PERIOD_GAP_SHARE * case.options.mip_gap
    objectives = event.objectives[t]._replace(first=objective)
    return search_plan(workspace, case, objectives, gap, starts, bound, effort=effort)


def _time_for_one(clock: Clock, periods_left: int) -> AbstractContextManager[None]:
    return clock.share(thresholds.PASS_TIME / periods_left**0.5)


def _idle(stores: Array, case: Case, plan: Candidate) -> Candidate:
    """The plan with its stores at 0 MW. One that cannot run so low is stopped."""
    grid, topology = case.grid, plan.topology
    output, setpoint = plan.dispatch or Dispatch.given(grid)
    output = output.copy()
    output[0, stores] = 0
    follows = grid.units.may_stop & topology.live[grid.unit_block] & ~topology.root
    stops = stores[follows[stores] & (case.limits.ac.output[0, FOLLOW, 0, stores] > 0)]
    stopped = tuple(sorted({*plan.stopped, *stops.tolist()}))
    return Candidate(topology, Dispatch(output, setpoint), stopped)


def _with_idle(case: Case, stores: Array) -> Case:
    """With the stores as if they were both full and empty."""
    exhausted = np.zeros_like(case.grid.units.exhausted)
    exhausted[:, stores] = True
    grid = replace(case.grid, units=replace(case.grid.units, exhausted=exhausted))
    return replace(case, limits=replace(case.limits.within_charge(grid), admitted=None))
