"""What each move counts and costs. The masters, the models and the results all ask here."""

import numpy as np

from pp_shutoff.network.state import State
from pp_shutoff.network.topology import Topology

# Changing a source weighs a little more than a switch, so that a breaker is opened rather than a
# substation taken out where both do the same.
ROOT_CHANGE_COST = 1.25
# For each block of customers on a local unit: more than any transfer back to the grid takes.
LOCAL_FEED_COST = 100


class Moves:
    """The moves away from `start`. An operation moves a lever, or takes a substation out or in.

    A switch costs its operations. A switchable line has them at both ends, of which `switch_counts`
    marks the one to add up.
    """

    def __init__(self, start: State) -> None:
        self.start, self.network = start, start.network
        levers = start.network.switches.levers
        self.opening = 1 * start.closed  # by switch
        self.closing = 1 * ~start.closed
        for switch in np.flatnonzero(~start.closed).tolist():
            self.closing[switch] = max(len(start.opened.intersection(levers[switch])), 1)
        self.root_operations = 1 * (start.network.units.table == "ext_grid")  # by unit that changes
        self.root_cost = np.full(len(start.root), ROOT_CHANGE_COST)

    def operations(self, plan: Topology) -> int:
        return self._switching(plan) + int(self.root_operations[plan.root != self.start.root].sum())

    def cost(self, plan: Topology) -> float:
        """What decides between plans that are otherwise equal."""
        return self._switching(plan) + float(self.root_cost[plan.root != self.start.root].sum())

    def _switching(self, plan: Topology) -> int:
        moved = plan.positions(self.network, self.start.closed) != self.start.closed
        return int((self.opening + self.closing)[moved & self.network.switch_counts].sum())


def operations_between(before: State, after: State) -> int:
    """As `Moves.operations`, with the moves inside dead areas too."""
    substations = (before.root != after.root) & (before.network.units.table == "ext_grid")
    return len(before.opened ^ after.opened) + int(substations.sum())
