"""Periods that shed customers only because their small risk is weighed as a share of itself."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_shutoff.errors import listing
from pp_shutoff.plan.reasons import shed_for_risk

_CALM = 0.25  # of the risk of the worst period


def calm_warnings(plans: pd.Series) -> list[str]:
    """A period is also calm if all of its risk is less than another period leaves live."""
    total = np.array([plan._case.grid.block_risk.sum() for plan in plans])
    calm = (total > 0) & (total < max(_CALM * total.max(), *(plan.risk for plan in plans)))
    shed = np.zeros(len(plans))
    for t in np.flatnonzero(calm):
        plan, grid = plans.iloc[t], plans.iloc[t]._case.grid
        blocks = shed_for_risk(grid, plan._setting.topology, plan._reasons)
        shed[t] = grid.block_customers[blocks].sum()
    if not shed.any():
        return []
    return [
        f"Period {listing(plans.index[shed > 0])} is calm, with at most "
        f"{total[shed > 0].max() / total.max():.2%} of the worst period's risk, yet up to "
        f"{shed.max():,.0f} customers are off. Each period's risk is weighed as a share of its own "
        'total. To spare calm periods, give max_risk, or alpha with normalize="event".'
    ]
