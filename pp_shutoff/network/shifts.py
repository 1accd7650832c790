"""Phase shifts around loops."""

import numpy as np

from pp_shutoff.network.network import Network
from pp_shutoff.network.rooted_lists import down_sums, spanning
from pp_shutoff.network.topology import Topology
from pp_shutoff.support import Array

_SAME_SHIFT_DEGREE = 0.01


def shifts_differ(network: Network, topology: Topology) -> bool:
    """Whether the transformers' phase shifts add up to other than zero around some loop."""
    used = np.flatnonzero(np.append(topology.live[network.branch_block], topology.closed))
    shift = np.append(network.branches.shift, np.zeros(len(topology.closed)))
    ends = np.vstack([network.branches.ends, network.switches.ends])
    walk = spanning(
        len(network.nodes.block), ends, used, np.unique(network.units.node[topology.root])
    )
    forward = np.where(ends[walk.edge, 1] == walk.node, 1, -1) * (walk.edge >= 0)
    lag = np.zeros(len(network.nodes.block))
    lag[walk.node] = down_sums(shift[walk.edge] * forward, walk.end)
    return largest_angle(lag[ends[used, 1]] - lag[ends[used, 0]] - shift[used]) > _SAME_SHIFT_DEGREE


def largest_angle(degrees: Array) -> float:
    return float(np.abs((degrees + 180) % 360 - 180).max(initial=0))
