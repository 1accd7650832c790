"""Judging plans by a power flow with losses, which is far quicker than runpp."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import cached_property

import numpy as np

from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.limits import AC_TOLERANCE, FlowResult, Limits
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology, radial_faults
from pp_shutoff.model.losses import LossCut
from pp_shutoff.powerflow.gradients import broken_limits
from pp_shutoff.powerflow.radial import LIGHT, RadialFlow, Trees, is_radial_everywhere
from pp_shutoff.powerflow.response import CONSTANT, FIRST_INJECTION, REFERENCE
from pp_shutoff.search.outer_approximation import CutMaker

# A sweep that reads the net as given worse than runpp does by more than this is not trusted.
_MOST_SAG_PU, _MOST_PERCENT = 2e-4, 0.2

log = logging.getLogger(__name__)


def limits_with_losses(grid: Grid, ac_limits: Limits, given: FlowResult) -> Limits | None:
    """The limits for a sweep, opened by twice its error on the net as given. None if that is large."""
    if (
        not is_radial_everywhere(grid)
        or not (radial := _radial_part(grid, Topology.given(grid))).root.any()
    ):
        return None
    swept = Losses(grid, ac_limits).result(radial)
    sag = np.nanmax(given.vm - swept.vm, initial=0)
    percent = np.nanmax(swept.loading - given.loading, initial=0)
    log.debug("The sweep reads %.2g pu lower and %.2g %% fuller than runpp", sag, percent)
    if sag > _MOST_SAG_PU or percent > _MOST_PERCENT:
        return None
    outward = np.array([-1, 1])
    return Limits(
        ac_limits.vm + outward[:, None] * (AC_TOLERANCE.vm_pu + 2 * sag),
        ac_limits.loading + AC_TOLERANCE.loading_percent + 2 * percent,
        ac_limits.output + outward[:, None, None, None] * AC_TOLERANCE.power,
    )


def _radial_part(grid: Grid, state: Topology) -> Topology:
    feeding = state.block_root(grid)
    looped = feeding[grid.switch_blocks[radial_faults(grid, state), 0]]
    return state.without(grid, np.flatnonzero(np.isin(feeding[grid.unit_block], looped)).tolist())


class Losses:
    def __init__(self, grid: Grid, limits: Limits) -> None:
        self._grid, self._limits = grid, limits
        self.sweep = RadialFlow(grid, limits, losses=True)

    def failing(self, plan: Topology) -> list[int]:
        """The roots of the islands that no dispatch keeps within the limits."""
        trees = Trees.of_plan(self._grid, plan)
        return trees.root[self.sweep.failing(trees)].tolist()

    def result(self, plan: Topology) -> FlowResult:
        """Under the dispatch that is easiest on each limit."""
        grid, sweep, trees = self._grid, self.sweep, Trees.of_plan(self._grid, plan)
        state, ratings = sweep.solve(trees), sweep.current_limits(trees).min(axis=0)
        result, rated = FlowResult.unknown(grid), np.isfinite(ratings)
        result.vm[trees.walk.node] = np.sqrt(np.maximum(state.w[LIGHT] * trees.gain, 0))
        use, branches = (
            1 + sweep.overcurrent(trees, state)[rated] / ratings[rated],
            trees.branch[rated],
        )
        result.loading[branches] = use * self._limits.loading[branches]
        intake = state.flow[LIGHT, trees.walk.start]
        result.output[:, trees.root] = intake.real, intake.imag
        return result

    def tangents(self, plan: Topology, root: int, followers: list[int], inputs: Array) -> Array:
        """Rows over the inputs of one island, as `linear_flow` takes them."""
        island, output = self._alone(plan, root), np.zeros(self._grid.units.output.shape)
        output[:, followers] = inputs[FIRST_INJECTION:].reshape(-1, 2).T
        sweep, rows = self.sweep.dispatched(output, inputs[REFERENCE]), []
        order = np.argsort(island.walk.node)
        places = order[np.searchsorted(island.walk.node[order], self._grid.units.node[followers])]
        for tangent in broken_limits(sweep, island, sweep.solve(island)):
            by_output = -tangent.by_demand[places]
            row = np.append(
                [0, tangent.by_root_w], np.column_stack([by_output.real, by_output.imag])
            )
            row[CONSTANT] = tangent.excess - row @ inputs
            rows.append(row)
        return np.reshape(rows, (-1, len(inputs)))

    def cuts(self, plan: Topology, roots: list[int], output: Array) -> list[LossCut]:
        """Rows that these islands break at this output of the units."""
        return [cut for root in roots for cut in self._maker.cuts(self._alone(plan, root), output)]

    @cached_property
    def _maker(self) -> CutMaker:
        return CutMaker(self.sweep)

    def _alone(self, plan: Topology, root: int) -> Trees:
        return Trees.of_plan(self._grid, replace(plan, root=np.arange(len(plan.root)) == root))
