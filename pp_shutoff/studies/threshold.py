"""A threshold on each line's risk, beside the optimal plan at the same risk."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InfeasibleError, InputError, out_of_range
from pp_shutoff.net.tables import Net
from pp_shutoff.network import Goal, Topology
from pp_shutoff.network.objective import shares
from pp_shutoff.search.trees import without_blocks
from pp_shutoff.studies.budgets import Budgets
from pp_shutoff.support import Array


def threshold_rule(net: Net, thresholds: float | Iterable[float], **settings: Any) -> pd.DataFrame:
    """For each threshold: switch off every line with more risk, and reconfigure nothing.

    Each row holds the risk and load that this leaves, the load of the optimal plan with no more
    risk, and the gain. `settings` are arguments of `run_shutoff`. The net is not changed.
    """
    levels = list(thresholds) if isinstance(thresholds, Iterable) else [thresholds]
    if problems := [
        text for level in levels for text in out_of_range("threshold", level, 0, np.inf)
    ]:
        raise InputError(problems)
    budgets, rows = Budgets(net, settings), []
    scenario, goal = budgets.reading.scenario, budgets.reading.goal
    for level in levels:
        live = _live_under_rule(goal, level)
        risk_fraction, load = (
            float(shares(goal.block_risk)[live].sum()),
            float(scenario.block_load[live].sum()),
        )
        try:
            plan = budgets.plan(risk_fraction)
            best, status = float(scenario.block_load.sum()) - plan.load_shed_mw, plan.status
        except InfeasibleError:  # the rule itself drops a must_serve load
            plan, best, status = None, np.nan, "infeasible"
        rows.append((level, risk_fraction, load, best, best - load, status, plan))
    columns = "threshold risk_fraction rule_load_mw optimal_load_mw gain_mw status plan"
    return pd.DataFrame(rows, columns=columns.split())


def _live_under_rule(goal: Goal, threshold: float) -> Array:
    network, branches = goal.network, goal.network.branches
    too_risky = (branches.table == "line") & (goal.risk > threshold) | goal.must_off
    off = network.block_sum(network.branch_block, too_risky) > 0
    return without_blocks(network, Topology.given(network), off).live
