"""Losses as a second flow, from each root to where they arise. It holds on any route, under any root.

One number stands for their p and q: the part along a *direction*. Here p means that part of a flow, and
r that of an impedance. A branch loses at least r p^2 / w, and so at least the tangent
r (2 i p - i^2 highest w),  for any i. Its p is that of the linear model, plus the losses that pass it.

An *area* is a junction, or a series section as fed from one end. It takes the losses L with

    L  >=  sum of its tangents - k (L + allowance),   k = sum of its 2 r |i|.

The last term covers what else can change a p: the area's own losses, and shunts that draw other than in
the linear model. A root must give its linear p and its island's losses within its capacity.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.mip import Block, Term, constraint, dot
from pp_shutoff.model.section_constraints import SectionConstraints
from pp_shutoff.model.sections import Feed
from pp_shutoff.network import FOLLOW, Network
from pp_shutoff.network.bounds import VariableBounds
from pp_shutoff.network.rooted_lists import along, down_sums, up_sums
from pp_shutoff.powerflow.response import CONSTANT, FIRST_INJECTION, Response
from pp_shutoff.support import Array, thresholds


@dataclass(frozen=True, eq=False)
class LossData:
    """What is true of every plan that holds in AC. Powers are complex."""

    impedance: Array  # by branch; zero in a bank and in an inner lateral
    inner: Array  # by block: the least that its inner laterals lose
    highest_w: Array  # by branch, referred to its second end
    current: Array  # by branch: the most |s| / |v|; infinite in a bank and in an inner lateral
    capacity: Array  # by unit: its most p as a root
    shortfall: complex  # by how much all shunts can draw less than in the linear model
    excess: complex  # and more


@dataclass(frozen=True, eq=False)
class LossTangents:
    common: LossData
    flow: Array  # of one plan, by branch, from its first end to its second


class Junctions(NamedTuple):
    inputs: dict[int, list[Term]]  # by block
    boundary: list[list[int]]
    response: Response


class LossFlow:
    def __init__(
        self,
        model: Block,
        grid: Network,
        bounds: VariableBounds,
        data: LossData,
        sections: SectionConstraints,
        junctions: Junctions,
        direction: complex,
    ) -> None:
        self._model, self._grid, self._sections, self._junctions = model, grid, sections, junctions
        self.data, self.direction = data, direction
        self._resistance = np.append(
            along(direction, data.impedance), 0
        )  # the last is for no branch
        self._highest_w = np.append(data.highest_w, 1)
        self._inner = along(direction, data.inner)
        self._most = float((bounds.toward_child + bounds.toward_parent).sum(axis=0).max())
        self.into: defaultdict[int, Term] = defaultdict(int)  # by boundary bus
        self.through: dict[Feed, tuple[Term, Term]] = {}  # what enters, and what leaves
        model.loss_flow = pyo.VarList()
        model.loss_balance = pyo.ConstraintList()
        self._add_arcs()
        self._add_roots(bounds)
        for relation in self._first_constraints():
            model.loss_balance.add(relation)

    def worth(self, direction: complex) -> float:
        """The least that a unit of this flow adds along another direction of the first quadrant."""
        losses = np.append(self._grid.branches.impedance, self.data.inner)
        own = along(self.direction, losses)
        return float(
            (along(direction, losses)[own > 0] / own[own > 0]).min(initial=np.inf).clip(0, 2)
        )

    def constraints(self, tangents: LossTangents) -> Iterator[Term]:
        """At the flows of one plan, for each area that has any."""
        p = np.append(along(self.direction, tangents.flow), 0)
        yield from self._in_junctions(p)
        for feed in self.through:
            forward = self._grid.branches.lead_to(feed.branch, feed.node)
            if (outward := p[feed.branch] * np.where(forward, 1, -1)).any():
                yield self._in_section(feed, outward)

    def room(self, feed: Feed) -> float:
        """The most p and losses that can leave a section at its far end."""
        route, demand = feed.route(feed.outlet), along(self.direction, feed.demand)
        is_sure = np.isin(feed.member, feed.member[route])
        least = up_sums(np.where(is_sure, demand, np.minimum(demand, 0)), feed.end)
        most = np.append(self.data.current * np.sqrt(self.data.highest_w), np.inf)
        room = (most[feed.branch] - least)[route].min(initial=np.inf)
        return float(room + along(self.direction, self.data.shortfall))

    def _first_constraints(self) -> Iterator[Term]:
        """No area gives losses back. A section also gets tangents for some flows right through it."""
        yield from self._in_junctions(0 * self._resistance, everywhere=True)
        feeds = self._model.radiality.feeds
        for feed, (_, leaves) in self.through.items():
            own = along(self.direction, feed.flow)
            yield from (self._in_section(feed, p) for p in (0 * own, own))
            if feed.way_out in feeds and (room := self.room(feed)) < np.inf:
                passing = self._sections.passing(feed, self.direction)
                yield passing + leaves <= room * feeds[feed.way_out]
                for share in thresholds.TANGENT_SHARES:
                    yield self._in_section(feed, own + share * room * feed.route(feed.outlet))

    def _in_junctions(self, p: Array, everywhere: bool = False) -> Iterator[Term]:
        grid, block, (inputs_of, boundary, response) = (
            self._grid,
            self._grid.branch_block,
            self._junctions,
        )
        slope = (2 * self._resistance * p / self._highest_w)[:-1]
        slopes = grid.block_sum(block, np.abs(slope))
        weights, by_flow = np.zeros((2, grid.block_count, response.flow.shape[1]))
        np.add.at(weights, block, slope[:, None] * along(self.direction, response.flow))
        np.add.at(by_flow, block, slope[:, None] * response.flow.real)
        weights[:, CONSTANT] += self._inner - grid.block_sum(block, slope * p[:-1] / 2)
        for junction, inputs in inputs_of.items():
            if everywhere or slopes[junction]:
                into = [self.into[node] for node in boundary[junction]]
                lost = dot(weights[junction], inputs)
                lost += dot(by_flow[junction, FIRST_INJECTION::2], into[1:])
                yield self._balance(sum(into), lost, slopes[junction])

    def _in_section(self, feed: Feed, p: Array) -> Term:
        """`p` is by place, and outward."""
        slope = 2 * self._resistance[feed.branch] * p / self._highest_w[feed.branch]
        by_demand, (enters, leaves) = down_sums(slope, feed.end), self.through[feed]
        weights = feed.by_member(by_demand * along(self.direction, feed.demand) - slope * p / 2)
        lost = dot(weights + self._inner[feed.blocks], self._sections.fed[feed])
        by_passing = float(by_demand[feed.outlet])
        lost += self._sections.passing(feed, by_passing * self.direction) + by_passing * leaves
        return self._balance(enters - leaves, lost, np.abs(slope).sum(), -slope.clip(max=0).sum())

    def _balance(self, taken: Term, lost: Term, slopes: float, inward: float | None = None) -> Term:
        """Only in branches whose flow is `inward` can more losses or a greater draw lessen the flow."""
        inward = slopes if inward is None else inward
        errors = along(self.direction, np.array([self.data.shortfall, self.data.excess]))
        allowance = float(slopes * errors[0] + inward * errors[1])
        return constraint((1 + float(inward)) * taken >= lost - allowance)

    def _add_arcs(self) -> None:
        """Losses flow from parent to child."""
        feeds, grid, into = self._model.radiality.feeds, self._grid, self.into
        blocks, ends = grid.switch_blocks.tolist(), grid.switches.ends.tolist()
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
        model, worth = self._model, self.worth(1)
        model.root_losses = pyo.Expression(list(model.root))
        for unit, root in model.root.items():
            block = int(self._grid.unit_block[unit])
            model.root_losses[unit] = lost = self._flow(root)
            given = model.output[unit, "p"] + worth * lost
            self.into[int(self._grid.units.node[unit])] += lost
            leading = float(self.data.capacity[unit]) + self.data.shortfall.real
            following = float(bounds.output[1, FOLLOW, 0, unit]) * (model.live[block] - root)
            model.loss_balance.add(given <= leading * root + following)
