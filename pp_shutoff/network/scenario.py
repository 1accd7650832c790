"""A scenario: the network under one set of loads, with the limits in force and their judge."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from pp_shutoff.network.graphs import lateral_order, numbered
from pp_shutoff.network.limits import FlowResult, LimitsInForce
from pp_shutoff.network.network import Network
from pp_shutoff.network.parts import Part
from pp_shutoff.network.state import Dispatch, State
from pp_shutoff.network.topology import Topology
from pp_shutoff.support import Array, thresholds

Solved = tuple[State, FlowResult]
NO_UNITS = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Scenario:
    """It decides which states hold. Risk and the state of the field have no say in that."""

    network: Network
    judge: Judge
    demand: (
        Array  # by node: complex constant power with the no-load demand, net of fixed generation
    )
    shunt: Array  # complex demand at 1 pu that grows with the squared voltage
    current: Array  # complex demand of constant current, half of which is in each of those two
    load_mw: Array  # by load
    rating: Array  # by branch: MVA at 100 % loading; infinite where there is none
    output: Array  # [p or q, unit] as given
    setpoint_range: Array  # [low or high, unit]
    stop_helps: Array  # by unit: it may stop, and no dispatch does the same
    exhausted: Array  # [cannot take or cannot give, unit]: a full battery; an empty one, or tank
    limits: LimitsInForce
    given: FlowResult | None = None  # the judge's flow of the normal state
    judge_s: float = 0.0  # the time that one such flow takes
    # The units whose energy a schedule counts. The check keeps their p as a master has set it.
    stores: Array = field(default_factory=lambda: NO_UNITS)

    @cached_property
    def dispatch(self) -> Dispatch:
        """As given."""
        return Dispatch(self.output, self.network.units.setpoint)

    @cached_property
    def normal(self) -> State:
        network = self.network
        on = Topology.given(network).units_on(network)
        return State.of(network, network.normally_open, network.units.is_root, on, self.dispatch)

    @property
    def solved(self) -> list[Solved]:
        return [(self.normal, self.given)] if self.given else []

    @cached_property
    def block_load(self) -> Array:
        return self.weighted_load(1.0)

    @cached_property
    def block_mva(self) -> Array:
        """A measure of what a block draws or gives besides the charging of its lines."""
        network, nodes = self.network, self.network.nodes
        draws = network.block_sum(nodes.block, abs(self.demand - nodes.no_load) + abs(self.shunt))
        return draws + network.block_sum(network.unit_block, np.hypot(*self.output))

    @cached_property
    def block_is_loaded(self) -> Array:
        """Whether load current can flow in it."""
        has_unit = np.isin(np.arange(self.network.block_count), self.network.unit_block)
        return has_unit | (self.block_mva + self.block_load > 1e-12)

    @cached_property
    def node_is_passive(self) -> Array:
        """Whether it has no switch, unit or shunt."""
        passive = self.shunt == 0
        passive[self.network.switches.ends] = passive[self.network.units.node] = False
        return passive

    @cached_property
    def inner_laterals(self) -> Array:
        """The nodes beyond which all are passive, each with its parent; tips first."""
        pairs = np.unique(np.sort(self.network.branches.ends, axis=1), axis=0)
        return self.passive_laterals(pairs[self.node_is_passive[pairs].any(axis=1)])[:, :2]

    def passive_laterals(self, ends: Array) -> Array:
        """Among these edges, a row of tip, parent and edge for each passive tip in turn."""
        steps = lateral_order(numbered(ends), self.node_is_passive.tolist().__getitem__)
        return np.array(steps, dtype=np.int64).reshape(-1, 3)

    def weighted_load(self, weight: Array | float) -> Array:
        """By block. A negative load is generation, which shedding must not count as gain."""
        return self.network.block_sum(self.network.load_block, np.maximum(self.load_mw, 0) * weight)

    @property
    def is_screened(self) -> bool:
        """Whether its judge is slow and hard to foresee, and so is spared what has no chance."""
        return len(self.demand) > thresholds.SCREENED_NODES and not self.judge.is_modelled

    @cached_property
    def parts(self) -> list[tuple[Part, Scenario]]:
        """Those that the judge solves each on its own."""
        return [(part, self.of_part(part, judge)) for part, judge in self.judge.parts]

    def of_part(self, part: Part, judge: Judge) -> Scenario:
        by_unit = ("output", "setpoint_range", "stop_helps", "exhausted")
        return Scenario(
            part.network,
            judge,
            **{name: getattr(self, name)[part.nodes] for name in ("demand", "shunt", "current")},
            load_mw=self.load_mw[part.loads],
            rating=self.rating[part.branches],
            **{name: getattr(self, name)[..., part.units] for name in by_unit},
            limits=part.limits(self.limits),
            given=self.given and part.flow(self.given),
            judge_s=self.judge_s * len(part.nodes) / len(self.demand),
            stores=np.array(part.own_units(self.stores), dtype=np.int64),
        )

    def with_stores_idle(self) -> Scenario:
        """With no store taking or giving power, so that there is no energy to count."""
        barred = np.zeros_like(self.exhausted)
        barred[:, self.stores] = True
        limits = replace(self.limits.barring(self.network, barred), admitted=None)
        return replace(self, limits=limits, stores=NO_UNITS)


class PowerFlow(Protocol):
    def __call__(self, state: State) -> FlowResult | None:
        """Voltages, loadings and outputs in the live islands, or None if there is no solution."""


class Judge(ABC):
    """The power flow that has the last word. The search and the order know it by these traits alone."""

    name: str
    is_modelled = True  # the linear model is a good guide to it
    moves_controls = False  # taps or set points act in it, which the other flows hold still
    islands_interact = False  # a step in one island may change the flow in another
    restarts_sources = False  # a fixed source needs its steps even for a brief interruption
    outlasts_quicker = True  # it may converge where its quicker flow does not
    # Where it solves the network in parts: each with a judge that can go to another process.
    parts: Sequence[tuple[Part, Judge]] = ()
    # The search leaves time for at least so many of its flows, up to this share of the limit.
    flows_for_steps, share_for_steps = 8, 0.25

    @abstractmethod
    def flow(self, scenario: Scenario) -> PowerFlow: ...

    def quicker(self, scenario: Scenario, solved: Sequence[Solved]) -> PowerFlow | None:
        """A stand-in that agrees with it on the states that it has `solved`, if there is one."""
        return None
