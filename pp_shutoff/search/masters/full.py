"""The paper's four formulations as they stand, and any model that the user has added to."""

import math
from collections.abc import Iterator
from dataclasses import replace

import pyomo.environ as pyo

from pp_shutoff.mip import Job
from pp_shutoff.model.build import add_element_names, add_full, customize_model
from pp_shutoff.model.dispatch import add_dispatch_change, read_dispatch, read_stops
from pp_shutoff.model.radiality.loops import closed_loops, forbid_closed_loops
from pp_shutoff.model.switching import fixed, read_topology, start_values, switch_graph
from pp_shutoff.search.loop import Feedback, Proposal
from pp_shutoff.search.masters.mip import DispatchChange, no_bound, propose, within_budgets
from pp_shutoff.search.masters.start import obvious_plans
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.search.workspace import PeriodSearch


def full_model(search: PeriodSearch) -> Iterator[Proposal[Candidate]]:
    """Under "iterative_loop" the cost gains  gamma * closed switches,  which discourages loops.

    That penalty may move the optimum, and it blurs the bound. If the gap stays open, it is dropped.
    """
    settings, model = search.settings, _FullModel(search)
    gamma = settings.gamma * (settings.formulation == "iterative_loop")
    if settings.customize and not search.best.plan:
        yield from model.obvious_plans()
    while True:
        proposal = model.solve(gamma)
        if proposal.plan is None:
            yield replace(proposal, has_more=model.forbids_loops(proposal))
            continue
        problem = search.cuts.problem
        yield within_budgets(search, replace(proposal, has_more=gamma > 0))
        if search.cuts.problem is problem:
            gamma = 0
        else:
            model = _FullModel(search)


class _FullModel:
    def __init__(self, search: PeriodSearch) -> None:
        self._search, settings, network = search, search.settings, search.network
        self._is_iterative, self._change = settings.formulation == "iterative_loop", None
        search.clock.require()
        with search.clock.task("build"):
            model = self._model = pyo.ConcreteModel()
            add_full(model, search.cuts.problem, settings.formulation, search.clock)
            if settings.customize:
                add_element_names(model, network)
                customize_model(model, settings.customize)
                self._change = DispatchChange(
                    add_dispatch_change(model, search.scenario),
                    lambda: start_values(model, read_topology(model, network)),
                )

    def solve(self, gamma: float) -> Proposal[Candidate]:
        search, model, best = self._search, self._model, self._search.best
        best.loops = len(getattr(model.radiality, "open_each_loop", ()))
        cost, penalty = model.cost + gamma * sum(model.closed.values()), gamma * len(model.closed)
        start = start_values(model, best.plan.topology) if best.plan else ()
        job = Job(model, cost, best.scale + penalty, best.solver_gap, start)
        return propose(
            search, job, self._read, Feedback.NO_GOODS, lambda b: b - penalty, self._change
        )

    def obvious_plans(self) -> Iterator[Proposal[Candidate]]:
        """Each with its switching fixed, since only the solver knows whether the user allows it."""
        search, model, best = self._search, self._model, self._search.best
        for plan in obvious_plans(search):
            if search.could_be_best(plan):
                with fixed(start_values(model, plan)):
                    job = Job(model, model.cost, best.scale, best.solver_gap)
                    found = propose(search, job, self._read, bound_of=no_bound, change=self._change)
                yield replace(found, has_more=True)

    def forbids_loops(self, proposal: Proposal[Candidate]) -> bool:
        """Add a constraint for each loop in the solution. False if there is no solution."""
        if proposal.timed_out or proposal.bound == math.inf:
            return False
        graph = switch_graph(self._model, self._search.network)
        return forbid_closed_loops(self._model.radiality, graph) > 0

    def _read(self) -> Candidate | None:
        model, network = self._model, self._search.network
        if self._is_iterative and any(closed_loops(switch_graph(model, network))):
            return None
        if not self._change:
            return Candidate(read_topology(model, network))
        return Candidate(
            read_topology(model, network),
            read_dispatch(model, self._search.scenario),
            read_stops(model),
        )
