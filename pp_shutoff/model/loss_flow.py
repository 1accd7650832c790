"""Losses as a second flow, from each root to where they arise. It holds on any route, under any root.

A branch loses at least r p^2 / w, and so at least the tangent  r (2 i p - i^2 highest w),  for any i.
Its p is that of the linear model, plus the losses that pass it.

An *area* is a junction, or a series section as fed from one end. It takes the losses L with

    L  >=  sum of its tangents - k (L + allowance),   k = sum of its 2 r |i|.

The last term covers what else can change a p: the area's own losses, and shunts that draw other than in
the linear model. A root must give its linear p and its island's losses within its capacity.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.mip import Block, Term, constraint, dot
from pp_shutoff.model.section_constraints import SectionConstraints
from pp_shutoff.model.sections import Feed
from pp_shutoff.network import FOLLOW
from pp_shutoff.network.bounds import VariableBounds
from pp_shutoff.network.rooted_lists import down_sums
from pp_shutoff.powerflow.response import CONSTANT, FIRST_INJECTION, Response
from pp_shutoff.support import Array


@dataclass(frozen=True, eq=False)
class LossData:
    """What is true of every plan that holds in AC. Powers are in MW."""

    resistance: Array  # by branch; zero in a bank and in an inner lateral
    inner: Array  # by block: the least that its inner laterals lose
    highest_w: Array  # by branch, referred to its second end
    capacity: Array  # by unit: its most p as a root
    shortfall: float  # by how much all shunts can draw less than in the linear model
    excess: float  # and more


@dataclass(frozen=True, eq=False)
class LossTangents:
    common: LossData
    flow: Array  # the p of one plan, by branch, from its first end to its second


class Junctions(NamedTuple):
    inputs: dict[int, list[Term]]  # by block
    boundary: list[list[int]]
    response: Response


class LossFlow:
    def __init__(
        self,
        model: Block,
        bounds: VariableBounds,
        data: LossData,
        sections: SectionConstraints,
        junctions: Junctions,
    ) -> None:
        self._model, self._network, self.data = model, bounds.scenario.network, data
        self._sections, self._junctions = sections, junctions
        self._resistance = np.append(data.resistance, 0)  # the last is for no branch
        self._highest_w = np.append(data.highest_w, 1)
        self._most = float((bounds.toward_child + bounds.toward_parent).sum(axis=0).max())
        self.into: defaultdict[int, Term] = defaultdict(int)  # by boundary bus
        self.through: dict[Feed, tuple[Term, Term]] = {}  # what enters, and what leaves
        model.loss_flow = pyo.VarList()
        model.loss_balance = pyo.ConstraintList()
        self._add_arcs()
        self._add_roots(bounds)
        for relation in self._first_constraints():
            model.loss_balance.add(relation)

    def constraints(self, tangents: LossTangents) -> Iterator[Term]:
        """At the flows of one plan, for each area that has any."""
        p = np.append(tangents.flow, 0)
        yield from self._in_junctions(p)
        for feed in self.through:
            forward = self._network.branches.lead_to(feed.branch, feed.node)
            if (outward := p[feed.branch] * np.where(forward, 1, -1)).any():
                yield self._in_section(feed, outward)

    def _first_constraints(self) -> Iterator[Term]:
        """No area gives losses back. A section also gets the tangents at its own flows."""
        yield from self._in_junctions(0 * self._resistance, everywhere=True)
        for feed in self.through:
            yield from (self._in_section(feed, share * feed.flow.real) for share in (0, 1))

    def _in_junctions(self, p: Array, everywhere: bool = False) -> Iterator[Term]:
        network, (inputs_of, boundary, response) = self._network, self._junctions
        block = network.branch_block
        slope = (2 * self._resistance * p / self._highest_w)[:-1]
        slopes = network.block_sum(block, np.abs(slope))
        by_flow = np.zeros((network.block_count, response.flow.shape[1]))
        np.add.at(by_flow, block, slope[:, None] * response.flow.real)
        by_flow[:, CONSTANT] += self.data.inner - network.block_sum(block, slope * p[:-1] / 2)
        for junction, inputs in inputs_of.items():
            if everywhere or slopes[junction]:
                into = [self.into[node] for node in boundary[junction]]
                lost = dot(by_flow[junction], inputs)
                lost += dot(by_flow[junction, FIRST_INJECTION::2], into[1:])
                yield self._balance(sum(into), lost, slopes[junction])

    def _in_section(self, feed: Feed, p: Array) -> Term:
        """`p` is by place, and outward."""
        slope = 2 * self._resistance[feed.branch] * p / self._highest_w[feed.branch]
        by_demand, (enters, leaves) = down_sums(slope, feed.end), self.through[feed]
        weights = feed.by_member(by_demand * feed.demand.real - slope * p / 2)
        lost = dot(weights + self.data.inner[feed.blocks], self._sections.fed[feed])
        by_passing = float(by_demand[feed.outlet])
        lost += self._sections.passing(feed, by_passing) + by_passing * leaves
        return self._balance(enters - leaves, lost, np.abs(slope).sum(), -slope.clip(max=0).sum())

    def _balance(self, taken: Term, lost: Term, slopes: float, inward: float | None = None) -> Term:
        """Only in branches whose flow is `inward` can more losses or a greater draw lessen the flow."""
        inward = slopes if inward is None else inward
        allowance = float(slopes * self.data.shortfall + inward * self.data.excess)
        return constraint((1 + float(inward)) * taken >= lost - allowance)

    def _add_arcs(self) -> None:
        """Losses flow from parent to child."""
        feeds, network, into = self._model.radiality.feeds, self._network, self.into
        blocks, ends = network.switch_blocks.tolist(), network.switches.ends.tolist()
        for switch, end in feeds:
            if all(block in self._junctions.inputs for block in blocks[switch]):
                flow = self._flow(feeds[switch, end])
                into[ends[switch][end]] -= flow
                into[ends[switch][1 - end]] += flow
        for feed, fed in self._sections.fed.items():
            enters, leaves, (switch, end) = self._flow(fed[0]), 0, feed.way_out
            into[feed.source] -= enters
            if feed.outlet >= 0 and feed.way_out in feeds:
                leaves = self._flow(feeds[feed.way_out])
                into[ends[switch][1 - end]] += leaves
            self.through[feed] = enters, leaves

    def _flow(self, in_use: Term) -> Term:
        flow = self._model.loss_flow.add()
        flow.bounds = 0, self._most
        self._model.loss_balance.add(flow <= self._most * in_use)
        return flow

    def _add_roots(self, bounds: VariableBounds) -> None:
        """p + losses <= capacity * root + most as a follower * (live - root)."""
        model = self._model
        model.root_losses = pyo.Expression(list(model.root))
        for unit, root in model.root.items():
            block = int(self._network.unit_block[unit])
            model.root_losses[unit] = lost = self._flow(root)
            given = model.output[unit, "p"] + lost
            self.into[int(self._network.units.node[unit])] += lost
            leading = float(self.data.capacity[unit]) + self.data.shortfall
            following = float(bounds.output[1, FOLLOW, 0, unit]) * (model.live[block] - root)
            model.loss_balance.add(given <= leading * root + following)
