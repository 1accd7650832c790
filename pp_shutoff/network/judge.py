"""The judge: the power flow that has the last word on a state, and its traits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

from pp_shutoff.network.limits import FlowResult
from pp_shutoff.network.state import State

if TYPE_CHECKING:
    from pp_shutoff.network.scenario import Scenario

Solved = tuple[State, FlowResult]


class PowerFlow(Protocol):
    def __call__(self, state: State) -> FlowResult | None:
        """Voltages, loadings and outputs in the live islands, or None if there is no solution."""


class Judge(ABC):
    """The search and the order know a judge by these traits alone."""

    name: str
    is_modelled = True  # the linear model is a good guide to it
    moves_controls = False  # taps or set points act in it, which the other flows hold still
    islands_interact = False  # a step in one island may change the flow in another
    restarts_sources = False  # a fixed source needs its steps even for a brief interruption
    outlasts_quicker = True  # it may converge where its quicker flow does not
    # The search leaves time for at least so many of its flows, up to this share of the limit.
    flows_for_steps, share_for_steps = 8, 0.25

    @abstractmethod
    def flow(self, scenario: Scenario) -> PowerFlow: ...

    def quicker(self, scenario: Scenario, solved: Sequence[Solved]) -> PowerFlow | None:
        """A stand-in that agrees with it on the states that it has `solved`, if there is one."""
        return None
