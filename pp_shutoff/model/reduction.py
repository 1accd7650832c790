"""What the reduced model needs of a grid: its junctions and its sections."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_shutoff.model.sections import Feed, find_sections
from pp_shutoff.network import Scenario
from pp_shutoff.network.graphs import groups
from pp_shutoff.powerflow.response import (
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
