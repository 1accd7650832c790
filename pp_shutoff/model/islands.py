"""Island set packing: a plan is a choice of listed islands that share no block."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import pyomo.environ as pyo

from pp_shutoff.mip import Block, Term
from pp_shutoff.network import Island, Network


def add_islands(model: Block, grid: Network, islands: Sequence[Island]) -> None:
    """live(b) = sum of island(k) over the islands with block b, and likewise `closed` and `root`.

    Each island is radial and keeps its limits, so neither needs a constraint.
    """
    model.island = pyo.Var(range(len(islands)), within=pyo.Binary)
    holding, closing, starting = (defaultdict[int, list[Term]](list) for _ in range(3))
    sides, home = grid.switch_blocks.tolist(), grid.unit_block.tolist()
    for (root, switches), variable in zip(islands, model.island.values(), strict=True):
        starting[root].append(variable)
        for switch in switches:
            closing[switch].append(variable)
        for block in {home[root]}.union(*(sides[switch] for switch in switches)):
            holding[block].append(variable)
    for name, variables, terms in (
        ("one_island", model.live, holding),
        ("closed_in_island", model.closed, closing),
        ("root_of_island", model.root, starting),
    ):
        sums = {key: variable == sum(terms[key]) for key, variable in variables.items()}
        model.add_component(name, pyo.Constraint(list(sums), rule=sums))
