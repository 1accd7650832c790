"""The constraints that the reduced model gets only once a plan has shown the need."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from pp_shutoff.model.loss_flow import LossTangents
from pp_shutoff.model.losses import LossCut
from pp_shutoff.model.switching import NoGood
from pp_shutoff.powerflow.gradients import Output, Undervoltage
from pp_shutoff.powerflow.linear import LimitSet


@dataclass
class LazyConstraints:
    """Each is valid for every objective, so searches under the same loads may share them."""

    limits: LimitSet = field(default_factory=LimitSet)
    loss_cuts: dict[bytes, list[LossCut]] = field(default_factory=dict)  # by the plan that failed
    tangents: dict[bytes, LossTangents] = field(default_factory=dict)  # for the loss flow, likewise
    no_goods: dict[NoGood, None] = field(default_factory=dict)  # a set that keeps its order
    flows: bool = True  # whether there is a power flow at all
    voltages: bool = False  # whether neighbouring blocks must agree on their voltages
    has_full_root: bool = False  # whether a root's capacity counts the loss flow

    def __len__(self) -> int:
        cuts = sum(map(len, self.loss_cuts.values()))
        return (
            len(self.limits)
            + cuts
            + len(self.tangents)
            + len(self.no_goods)
            + self.flows
            + self.voltages
        )

    def add_limits(self, limits: LimitSet) -> None:
        self.limits |= limits

    def add_loss_cuts(self, plan: bytes, cuts: list[LossCut]) -> None:
        self.loss_cuts[plan] = cuts
        nodes = {cut.quantity.node for cut in cuts if isinstance(cut.quantity, Undervoltage)}
        self.limits.nodes |= nodes
        self.voltages |= bool(nodes)
        self.has_full_root |= any(isinstance(cut.quantity, Output) for cut in cuts)

    def copy(self, newest_plans: int) -> LazyConstraints:
        """With the loss cuts of the last few plans only: they are long, and soon out of date."""
        cuts = dict(list(self.loss_cuts.items())[-newest_plans:])
        tangents = dict(list(self.tangents.items())[-newest_plans:])
        limits, no_goods = self.limits | LimitSet(), dict(self.no_goods)
        return replace(self, limits=limits, loss_cuts=cuts, tangents=tangents, no_goods=no_goods)
