"""From a case and its objectives to a checked plan, or to the reason why there is none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pp_shutoff.case.prepare import Case
from pp_shutoff.clock import OutOfTime
from pp_shutoff.errors import SolverError
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.objective import Lexicographic
from pp_shutoff.search.conflicts import explain_infeasible, require_reachable_loads
from pp_shutoff.search.cuts import Cuts
from pp_shutoff.search.loop import minimize, minimize_in_order, stage_figures
from pp_shutoff.search.monitor import Monitor
from pp_shutoff.search.one_period import OnePeriod
from pp_shutoff.search.stage import Stage, StageFigures
from pp_shutoff.search.verdict import Verdict
from pp_shutoff.search.workspace import FULL_EFFORT, Effort, Workspace


class NoPlanYet(Exception):
    """The search has ended with no plan, and with no proof that there is none. Never reaches the user."""


@dataclass(frozen=True, eq=False)
class Found:
    verdict: Verdict
    stages: list[StageFigures]
    first: Stage[Verdict]  # the search for the first objective, for its counts
    rejections: int
    took_exact_model: bool = False  # the cheaper masters left the first objective open


def find_plan(
    workspace: Workspace,
    case: Case,
    objectives: Lexicographic,
    monitor: Monitor,
    starts: Sequence[Topology] = (),
    bound: float = -math.inf,
    effort: Effort = FULL_EFFORT,
) -> Found:
    """The best plan, confirmed by the judge. `starts` are plans to try, and `bound` is known already.

    `case` is the workspace's own, but with operations counted from where the steps start.
    """
    check, gap = workspace.check, case.options.mip_gap
    try:
        found = search_plan(workspace, case, objectives, gap, starts, bound, monitor, effort)
        if not (verdict := check.confirmed(found.verdict)).failing:
            return replace(found, verdict=verdict)
        workspace.use_judge_alone()
        return search_plan(
            workspace, case, objectives, gap, [verdict.topology, *starts], bound, monitor, effort
        )
    except NoPlanYet as error:
        raise SolverError(str(error)) from None


def search_plan(
    workspace: Workspace,
    case: Case,
    objectives: Lexicographic,
    gap: float,
    starts: Sequence[Topology] = (),
    bound: float = -math.inf,
    monitor: Monitor | None = None,
    effort: Effort = FULL_EFFORT,
) -> Found:
    require_reachable_loads(case.grid)
    cuts = Cuts(case, objectives.first, workspace.lazy)
    first = OnePeriod.first(workspace, cuts, objectives, gap, starts)
    first.effort = effort
    first.best.raise_bound(bound, True)
    searches = minimize_in_order(first, monitor, effort.seconds)
    if verdict := searches[-1].best.plan:
        return Found(
            verdict,
            stage_figures(searches, verdict),
            first.best,
            cuts.rejections,
            first.took_exact_model,
        )
    if first.best.is_settled:
        error = explain_infeasible(case.grid, case.options, partial(_is_infeasible, first))
        if first.best.bound == math.inf:
            raise error
        raise NoPlanYet(
            f"No safe plan was found, though another dispatch may give one. As far as tried: {error}"
        )
    failures = f"{cuts.rejections} plans failed the AC check"
    cause = "time_limit_s ran out" if first.best.timed_out else failures
    raise NoPlanYet(f"No safe plan meets the requirements yet, and {cause}.")


def _is_infeasible(failed: OnePeriod, objectives: Lexicographic, is_customized: bool) -> bool:
    """Whether a search for any plan at all, under fewer requirements, proves that there is none."""
    anything = replace(objectives.first, cost=np.zeros_like(objectives.first.cost))
    cuts = failed.cuts.for_objective(anything, needs_proof=False)
    search = OnePeriod(failed.workspace, cuts, objectives, "any plan", 1, ())
    if not is_customized:
        search.options = replace(search.options, customize=None)
    with suppress(OutOfTime):
        minimize(search)
    return search.best.plan is None and search.best.is_settled
