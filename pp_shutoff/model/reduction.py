"""What the reduced model needs of a grid: its junctions and sections, and the limits likely to bind."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain

import numpy as np

from pp_shutoff.model.sections import (
    Feed,
    find_sections,
    likely_nodes,
    likely_ratings,
)
from pp_shutoff.network import Scenario
from pp_shutoff.network.bounds import VariableBounds
from pp_shutoff.network.graphs import groups
from pp_shutoff.powerflow.linear import LimitSet
from pp_shutoff.powerflow.response import (
    CONSTANT,
    FIRST_INJECTION,
    REFERENCE,
    SIDES,
    Response,
    respond,
)
from pp_shutoff.support import Array


@dataclass(frozen=True, eq=False)
class Reduction:
    boundary: list[list[int]]  # by block; the first is its reference
    response: Response
    sections: list[list[Feed]]
    is_junction: Array  # by block: in no section

    @classmethod
    def of(cls, scenario: Scenario) -> Reduction:
        network = scenario.network
        nodes = np.union1d(network.switches.ends, network.units.node)
        boundary = [
            nodes[rows].tolist() for rows in groups(network.nodes.block[nodes], network.block_count)
        ]
        first_nodes = np.unique(network.nodes.block, return_index=True)[1].tolist()
        boundary = [mine or [first] for mine, first in zip(boundary, first_nodes, strict=True)]
        all_open = np.zeros(network.switch_count, dtype=bool)
        response = respond(scenario, all_open, [p[0] for p in boundary], [p[1:] for p in boundary])
        sections, is_junction = find_sections(scenario), np.ones(network.block_count, dtype=bool)
        for feeds in sections:
            is_junction[feeds[0].blocks] = False
        return cls(boundary, response, sections, is_junction)

    def likely_limits(self, scenario: Scenario) -> LimitSet:
        """The weakest branch on each route between boundary buses, and the lowest node that hangs on it."""
        network, limits = scenario.network, scenario.limits.master
        flow, w, likely = self.response.flow, self.response.w, LimitSet()
        demand = scenario.demand[scenario.demand.real > 0].sum()
        first = int(np.angle(demand) // np.angle(SIDES[1]))
        rating = limits.mva(scenario.rating)
        route = np.round(flow[:, FIRST_INJECTION::2].real, 1)
        rating[rating >= 2 * np.abs(scenario.demand).sum()] = np.inf
        can_bind = route.any(axis=1) & (rating < np.inf) & self.is_junction[network.branch_block]
        branches, sides = np.flatnonzero(can_bind), (np.array([0, 1, 6, 7]) + first) % len(SIDES)
        for side in sides:
            room = rating - (flow[:, CONSTANT] * SIDES[side].conjugate()).real
            worst = _least(room[branches], network.branch_block[branches], route[branches])
            likely.sides.update((branch, int(side)) for branch in branches[worst].tolist())
        room = w[:, CONSTANT] + w[:, REFERENCE] - limits.vm[0] ** 2
        lowest = _least(room, network.nodes.block, np.zeros((len(room), 0)))
        likely.nodes.update(lowest[self.is_junction].tolist())
        bounds = VariableBounds.of(scenario, limits)
        for feed in chain.from_iterable(self.sections):
            likely.sides.update(likely_ratings(feed, rating, sides))
            likely.nodes.update(likely_nodes(feed, bounds))
        return likely


def _least(values: np.ndarray, blocks: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """The position of the least value among rows with the same block and pattern."""
    order = np.argsort(values, kind="stable")
    keys = np.column_stack([blocks, patterns + 0.0])[order]
    return order[np.unique(keys, axis=0, return_index=True)[1]]
