"""Whether the last tie-break has to look for a way from a local unit back to the grid."""

import numpy as np

from pp_shutoff.network import Goal, Objective, Topology
from pp_shutoff.network.graphs import reached
from pp_shutoff.support import Array


def grid_could_feed(goal: Goal, objective: Objective, plan: Topology) -> Array | None:
    """The blocks with customers that the normal sources may reach in a plan as good as this one.

    Such a plan adds blocks without risk, or trades a live one for another of the same risk. None
    where no local unit could take any of them over, which spares most searches the term.
    """
    network, units = goal.network, goal.network.units
    if not (units.forms_grid & units.is_local).any():
        return None
    tradable = np.isin(goal.block_risk, [0, *goal.block_risk[plan.live & ~network.block_has_load]])
    usable = (plan.live | tradable) & ~objective.off
    sources = network.unit_block[~units.is_local]
    arcs = network.arcs(np.logical_and(*usable[network.switch_blocks].T))
    near = reached(network.block_count, arcs, sources[usable[sources]]) & network.block_has_load
    return near if near.any() else None
