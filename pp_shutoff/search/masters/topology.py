"""The topology relaxation: the model without its power flow.

Dropping constraints can only lower the optimum, so this gives a bound. Where no limit binds, its
plan passes the check and the search is over.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import pyomo.environ as pyo

from pp_shutoff.grid.topology import Topology, radial_faults
from pp_shutoff.model.build import add_topology
from pp_shutoff.model.switching import read_topology
from pp_shutoff.search.loop import Proposal
from pp_shutoff.search.masters.mip import period_job, propose
from pp_shutoff.search.trees import fold_laterals, with_loops
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.search.workspace import PeriodSearch


def topology_relaxation(search: PeriodSearch) -> Iterator[Proposal[Candidate]]:
    grid = search.grid
    search.clock.require()
    with search.clock.task("build"):
        folded, model = fold_laterals(grid, search.objective), pyo.ConcreteModel()
        add_topology(model, grid, folded.objective, blocks=folded.blocks)

    def read() -> Candidate:
        return Candidate(folded.unfold(read_topology(model, grid)))

    job = replace(period_job(search, model), scale=folded.objective.scale)
    proposal = propose(search, job, read)
    if proposal.plan and grid.looped_switches:
        banked = Candidate(_with_banks(search, proposal.plan.topology))
        yield replace(proposal, plan=banked, has_more=True, timed_out=False)
    yield proposal


def _with_banks(search: PeriodSearch, plan: Topology) -> Topology:
    """Close again each parallel path that costs nothing. A model without flows sees no use in it."""
    grid, objective = search.grid, search.objective
    for loop in map(list, grid.bank_loops or [grid.looped_switches]):
        closed = plan.closed.copy()
        closed[loop] = True
        wider = Topology.fed(grid, closed, plan.root)
        no_dearer = objective.value(grid, wider) <= objective.value(grid, plan)
        if no_dearer and objective.admits(grid, wider) and not radial_faults(grid, wider):
            plan = wider
    return with_loops(grid, plan, grid.switches.kept) if grid.has_meshes else plan
