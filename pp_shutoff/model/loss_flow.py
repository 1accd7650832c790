"""Losses as a second flow, from each root to where they arise. It holds on any route, under any root.

An *area* is a junction, or a series section as fed from one end. A branch with the resistance r loses
at least r p^2 / w, and so at least the tangent  r (2 i p - i^2 highest w),  for any i. Here p is that of
the linear model, plus the losses that pass through the area. So an area takes the losses L with

    L  >=  sum of its tangents - k (L + allowance),   k = sum of its 2 r |i|.

The last term covers what else can lower a p: the area's own losses, and shunts that draw less than in
the linear model. A root must give its linear p and its island's losses within its capacity.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.grid.bounds import VariableBounds
from pp_shutoff.grid.data import FOLLOW, Grid
from pp_shutoff.grid.rooted_lists import down_sums
from pp_shutoff.grid.tables import Array
from pp_shutoff.model.algebra import Block, Term, constraint, dot
from pp_shutoff.model.section_constraints import SectionConstraints
from pp_shutoff.model.sections import Feed
from pp_shutoff.powerflow.response import CONSTANT, FIRST_INJECTION, Response


@dataclass(frozen=True, eq=False)
class IslandLosses:
    """What holds in every plan."""

    inner: Array  # by block: the least that its inner laterals lose
    capacity: Array  # by unit: its most p as a root
    allowance: float  # by how much shunts can draw less than in the linear model


@dataclass(frozen=True, eq=False)
class LossTangents:
    """At the flows of one plan, by branch. They are zero in the inner laterals."""

    common: IslandLosses
    slope: Array  # 2 r i, for the p from the first end to the second
    offset: Array  # r i^2 highest w


class Junctions(NamedTuple):
    inputs: dict[int, list[Term]]  # by block
    boundary: list[list[int]]
    response: Response


class LossFlow:
    def __init__(
        self,
        model: Block,
        grid: Grid,
        bounds: VariableBounds,
        common: IslandLosses,
        sections: SectionConstraints,
        junctions: Junctions,
    ) -> None:
        self._grid, self._common, self._sections = grid, common, sections
        self._inputs, self._boundary, self._response = junctions
        model.loss_flow = pyo.VarList()
        model.loss_balance = pyo.ConstraintList()
        self._model, self._most = (
            model,
            float((bounds.toward_child + bounds.toward_parent)[0].max()),
        )
        self._into: defaultdict[int, Term] = defaultdict(int)  # by boundary bus
        self._through: dict[Feed, tuple[Term, Term]] = {}
        self._add_arcs()
        self._add_roots(bounds)
        none = np.zeros(len(grid.branches.index))
        for relation in self.constraints(LossTangents(common, none, none), everywhere=True):
            model.loss_balance.add(relation)

    def constraints(self, tangents: LossTangents, everywhere: bool = False) -> Iterator[Term]:
        """For each area that has a tangent, or else `everywhere`."""
        grid, slope, block = self._grid, tangents.slope, self._grid.branch_block
        constant = self._common.inner - grid.block_sum(block, tangents.offset)
        slopes = grid.block_sum(block, np.abs(slope))
        weights = np.zeros((grid.block_count, self._response.flow.shape[1]))
        np.add.at(weights, block, slope[:, None] * self._response.flow.real)
        weights[:, CONSTANT] += constant
        for junction, inputs in self._inputs.items():
            if everywhere or slopes[junction]:
                by_p = weights[junction, FIRST_INJECTION::2]
                lost = dot(weights[junction], inputs)
                lost += dot(by_p, (self._into[node] for node in self._boundary[junction][1:]))
                taken = sum(self._into[node] for node in self._boundary[junction])
                yield self._balance(taken, lost, slopes[junction])
        for feed, fed in self._sections.fed.items():
            if everywhere or slopes[feed.blocks].any():
                forward = grid.branches.lead_to(feed.branch, feed.node)
                outward = np.append(slope, 0)[feed.branch] * np.where(forward, 1, -1)
                by_demand, (enters, leaves) = down_sums(outward, feed.end), self._through[feed]
                lost = dot(
                    feed.by_member(by_demand * feed.demand.real) + constant[feed.blocks], fed
                )
                by_passing = float(by_demand[feed.outlet])
                lost += self._sections.passing(feed, by_passing) + by_passing * leaves
                yield self._balance(enters - leaves, lost, slopes[feed.blocks].sum())

    def _balance(self, taken: Term, lost: Term, slopes: float) -> Term:
        k = float(slopes)
        return constraint((1 + k) * taken >= lost - k * self._common.allowance)

    def _add_arcs(self) -> None:
        """Losses flow from parent to child."""
        feeds, grid, into = self._model.radiality.feeds, self._grid, self._into
        blocks, ends = grid.switch_blocks.tolist(), grid.switches.ends.tolist()
        for switch, end in feeds:
            if all(block in self._inputs for block in blocks[switch]):
                flow = self._flow(feeds[switch, end])
                into[ends[switch][end]] -= flow
                into[ends[switch][1 - end]] += flow
        for feed, fed in self._sections.fed.items():
            enters, leaves, (switch, end) = self._flow(fed[0]), 0, feed.way_out
            into[feed.source] -= enters
            if feed.outlet >= 0 and feed.way_out in feeds:
                leaves = self._flow(feeds[feed.way_out])
                into[ends[switch][1 - end]] += leaves
            self._through[feed] = enters, leaves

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
            block = int(self._grid.unit_block[unit])
            model.root_losses[unit] = lost = self._flow(root)
            given = model.output[unit, "p"] + lost
            self._into[int(self._grid.units.node[unit])] += lost
            leading = float(self._common.capacity[unit]) + self._common.allowance
            following = float(bounds.output[1, FOLLOW, 0, unit]) * (model.live[block] - root)
            model.loss_balance.add(given <= leading * root + following)
