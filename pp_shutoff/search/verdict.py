"""A plan before its check, and after it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pp_shutoff.network import FOLLOW, Dispatch, FlowResult, Limits, Network, State, Topology
from pp_shutoff.powerflow.linear import LimitSet
from pp_shutoff.support import Array


class Candidate(NamedTuple):
    """A plan that has not been checked."""

    topology: Topology
    dispatch: Dispatch | None = None  # only where the master must set it
    stopped: tuple[int, ...] = ()  # units on live buses

    def key(self) -> bytes:
        values = (*(self.dispatch or ()), np.array(self.stopped))
        return self.topology.key() + b"".join(v.round(9).tobytes() for v in values)

    def pinning(self, limits: Limits, stores: Array) -> Limits:
        """With the p of these units held where the master has set it."""
        if self.dispatch is None:
            return limits
        output = limits.output.copy()
        output[:, FOLLOW, 0, stores] = self.dispatch.output[0, stores]
        return replace(limits, output=output)


def mixed(
    network: Network, plan: Topology, own: Dispatch, roots: list[int], other: Dispatch
) -> Dispatch:
    """One dispatch in these islands, and the other elsewhere."""
    is_own = np.isin(plan.block_root(network)[network.unit_block], roots)
    return Dispatch(*(np.where(is_own, *pair) for pair in zip(own, other, strict=True)))


@dataclass(frozen=True, eq=False)
class Verdict:
    """A plan that has been checked. Islands go by their roots."""

    candidate: Candidate
    dispatch: Dispatch
    linear: FlowResult
    result: FlowResult | None  # by the last flow of the chain that ran; None if that diverged
    failing: list[int]
    # What a failure teaches:
    broken: dict[int, LimitSet] = field(default_factory=dict)  # by the linear flow
    lossy: list[int] = field(default_factory=list)  # these fail by their losses alone
    certain: frozenset[int] = frozenset()  # if these fail, they do so under any dispatch
    hopeless: frozenset[int] = frozenset()  # that is shown without an AC flow, for any stops too
    pinned: frozenset[int] = frozenset()  # these hold a store whose output the master has set

    @property
    def topology(self) -> Topology:
        return self.candidate.topology

    @property
    def stopped(self) -> tuple[int, ...]:
        return self.candidate.stopped

    @property
    def is_linear_failure(self) -> bool:
        """Whether each island that fails does so in the linear flow already, with its stores free."""
        return set(self.failing) <= self.broken.keys() - self.pinned

    @property
    def flow(self) -> FlowResult:
        return self.result or self.linear

    def key(self) -> bytes:
        return self.candidate.key() + self.candidate._replace(dispatch=self.dispatch).key()

    def reached_from(self, start: State) -> State:
        return start.moved_to(self.topology, self.dispatch, self.stopped)
