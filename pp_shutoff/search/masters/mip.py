"""From a Pyomo model to a proposal. All masters with a MIP share this."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from pp_shutoff.mip import Answer, Block, Job, News, Start, Term
from pp_shutoff.model.build import ModelSize
from pp_shutoff.model.switching import fixed, read_topology, start_values
from pp_shutoff.search.loop import Feedback, Proposal, Proposed, Search
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.search.workspace import PeriodSearch
from pp_shutoff.support import thresholds
from pp_shutoff.support.clock import OutOfTime


class DispatchChange(NamedTuple):
    """For a model whose dispatch is part of the plan."""

    distance: Term  # from the given dispatch
    switching: Callable[[], Start]  # the binaries of the present solution


def propose(
    search: Search[Proposed, Any],
    job: Job,
    read: Callable[[], Proposed | None],
    feedback: Feedback = Feedback.NONE,
    bound_of: Callable[[float], float] = lambda bound: bound,
    change: DispatchChange | None = None,
    catch_up: Callable[[], Sequence[Term] | None] = tuple,
) -> Proposal[Proposed]:
    """Solve a master. The bounds and plans that the solver finds on the way count at once.

    `read` gives the plan in the model's variables. `bound_of` turns a bound on the job's cost into
    one on the search's objective. With `change`, a second solve keeps the switching and moves the
    dispatch as near to the given one as it can. For a lazy job, `catch_up` adds to the model what the
    search has learnt since, and returns it; or None if that takes a new model.
    """
    best = search.best
    best.solves, best.model_size = best.solves + 1, ModelSize.of(job.model)
    is_outdated = False

    def on_the_way(bound: float, news: News) -> Answer:
        nonlocal is_outdated
        best.raise_bound(bound_of(bound), search.bound_is_valid)
        constraints: Sequence[Term] | None = ()
        if news is News.NOTHING or change or (plan := read()) is None:
            return Answer()
        if news is News.FRACTION:
            search.improve(plan)
        elif (verdict := search.offer(plan)) and news is News.CANDIDATE and job.is_lazy:
            search.add_cuts(verdict, Feedback.LAZY)
        if job.is_lazy and news is not News.SOLUTION:
            is_outdated = (constraints := catch_up()) is None
        to_beat = best.value if job.is_own_objective else math.inf
        return Answer(to_beat, constraints or (), is_outdated or best.is_settled)

    with search.clock.share(thresholds.NEARLY_ALL_TIME if change else 1):
        outcome = search.solver.minimize(job, on_the_way)
    if outcome.solved and change:
        with fixed(change.switching()), suppress(OutOfTime):
            search.solver.minimize(Job(job.model, change.distance, 1, job.gap, kind=job.kind))
    plan = read() if outcome.solved and not is_outdated else None
    return Proposal(plan, bound_of(outcome.bound), feedback, False, is_outdated, outcome.timed_out)


def period_job(search: PeriodSearch, model: Block) -> Job:
    """Minimize `model.cost`, starting from the best plan."""
    best = search.best
    start = start_values(model, best.plan.topology) if best.plan else ()
    return Job(model, model.cost, best.scale, best.solver_gap, start, "switches", best.value, True)


def within_budgets(search: PeriodSearch, proposal: Proposal[Candidate]) -> Proposal[Candidate]:
    """Have the master try again if its plan is over a budget by the solver's tolerance."""
    is_over = proposal.plan is not None and search.cuts.back_off_budgets(proposal.plan.topology)
    return replace(proposal, has_more=proposal.has_more or is_over)


def read_plan(search: PeriodSearch, model: Block) -> Candidate:
    return Candidate(read_topology(model, search.network))


def no_bound(bound: float) -> float:
    """The `bound_of` a heuristic."""
    return -math.inf
