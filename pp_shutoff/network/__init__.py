"""The planner's frozen types, and graph routines on them. It knows nothing of pandapower."""

from pp_shutoff.network.elements import FOLLOW, LEAD, Lever
from pp_shutoff.network.goal import Goal
from pp_shutoff.network.limits import FlowResult, Limits, Violation
from pp_shutoff.network.moves import Moves
from pp_shutoff.network.network import Network
from pp_shutoff.network.objective import Budget, Objective
from pp_shutoff.network.parts import Part
from pp_shutoff.network.scenario import Judge, PowerFlow, Scenario
from pp_shutoff.network.state import Dispatch, State, Step
from pp_shutoff.network.topology import Island, Topology

__all__ = [
    "FOLLOW",
    "LEAD",
    "Budget",
    "Dispatch",
    "FlowResult",
    "Goal",
    "Island",
    "Judge",
    "Lever",
    "Limits",
    "Moves",
    "Network",
    "Objective",
    "Part",
    "PowerFlow",
    "Scenario",
    "State",
    "Step",
    "Topology",
    "Violation",
]
