"""Synthetic risk, for studies and demonstrations."""

import numpy as np
import pandas as pd

from pp_shutoff.net.columns import RISK
from pp_shutoff.net.elements.blocks import read_without_flow
from pp_shutoff.net.geometry import bus_points, line_routes
from pp_shutoff.net.tables import Net, numbers

_HOT_SPOTS = 4


def paper_risk(net: Net, seed: int) -> pd.Series:
    """The paper's recipe: a level from 1 to 10 for each block, and lines around it with variance 0.25."""
    risk = pd.Series(0.0, net.line.index, name=RISK)
    network, random = read_without_flow(net, risk, None)[0].network, np.random.default_rng(seed)
    is_line = network.branches.table == "line"
    level = random.uniform(1, 10, network.block_count)[network.branch_block[is_line]]
    risk.loc[network.branches.index[is_line]] = np.maximum(random.normal(level, 0.5), 0)
    return risk


def synthetic_risk(net: Net, seed: int = 0, drift: float = 0.0) -> pd.Series:
    """Length times a field of a few hot spots, moved east by `drift` widths of the net.

    A line without coordinates is put at a random place.
    """
    random = np.random.default_rng(seed)
    spots = random.uniform(0, 1, (_HOT_SPOTS, 2)) + np.array([drift, 0])
    middle = np.array([route.mean(axis=0) for route in line_routes(net, bus_points(net))]).reshape(
        -1, 2
    )
    place, known = random.uniform(0, 1, middle.shape), np.isfinite(middle).all(axis=1)
    if known.any():
        place[known] = (middle[known] - middle[known].min(axis=0)) / np.maximum(
            np.ptp(middle[known], axis=0), 1e-12
        )
    field = 0.05 + np.exp(-((place[:, None] - spots) ** 2).sum(axis=2) / 0.03).sum(axis=1)
    return pd.Series(field * numbers(net.line, "length_km"), net.line.index, name=RISK)
