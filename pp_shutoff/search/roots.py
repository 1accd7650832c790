"""Units that can trade roles. Which of them leads an island makes no difference to its power flow."""

from dataclasses import replace

import numpy as np

from pp_shutoff.network import FOLLOW, LEAD, Limits, Network, Scenario, State, Topology
from pp_shutoff.support import Array


def interchangeable(scenario: Scenario, limits: Limits, start: State) -> Array:
    """The units with the same range in either role and a free voltage, the largest first."""
    network = scenario.network
    units, output, (low, high) = network.units, limits.output, limits.vm[:, network.units.node]
    is_alike = (output[:, FOLLOW] == output[:, LEAD]).all(axis=(0, 1))
    is_alike &= limits.apparent[FOLLOW] == limits.apparent[LEAD]
    is_free = (scenario.setpoint_range[0] <= low) & (scenario.setpoint_range[1] >= high)
    is_plain = units.forms_grid & ~start.root & ~scenario.stop_helps & (network.supply is None)
    order = np.argsort(-output[1, LEAD, 0], kind="stable")
    return order[(is_alike & is_free & is_plain)[order]]


def with_largest_roots(network: Network, units: Array, plan: Topology) -> Topology:
    """A small one of the interchangeable `units` leaves the dispatch little room, and often diverges."""
    root = plan.root.copy()
    leads = plan.block_root(network)[network.unit_block[units]]
    for lead in units[root[units]].tolist():
        root[lead] = False
        root[units[leads == lead][:1]] = True
    return replace(plan, root=root)
