"""The reduced MIP: the exact model, with each block's inside solved beforehand and lazy limits."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyomo.environ as pyo

from pp_shutoff.search.loop import Feedback, Proposal
from pp_shutoff.search.masters.mip import period_job, propose, read_plan, within_budgets
from pp_shutoff.search.verdict import Candidate
from pp_shutoff.search.workspace import PeriodSearch
from pp_shutoff.support import thresholds


def reduced_model(search: PeriodSearch) -> Iterator[Proposal[Candidate]]:
    """It branches on the switches of banks first, since the LP is weak until they are settled."""
    search.cuts.lazy.voltages |= search.is_near_a_voltage_limit  # or the tree would be lost halfway
    while True:
        search.clock.require(thresholds.BUILD_SECONDS_A_BLOCK * search.network.block_count)
        with search.clock.task("build"), search.clock.share(thresholds.SOME_TIME):
            model = pyo.ConcreteModel()
            flow = search.workspace.add_period(model, search.cuts)
        assert flow
        banks = [model.closed[switch] for switch in search.network.looped_switches]
        job = replace(
            period_job(search, model),
            is_lazy=True,
            goes_first=banks,
            memory=search.workspace.memory,
        )
        read = partial(read_plan, search, model)
        yield within_budgets(
            search, propose(search, job, read, Feedback.ALL, catch_up=flow.catch_up)
        )
