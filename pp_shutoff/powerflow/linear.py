"""The linear power flow of one topology, with the dispatch nearest to the given one that fits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.graphs import groups
from pp_shutoff.grid.limits import FlowResult, Limits
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.model.reduced import LazyLimits
from pp_shutoff.powerflow.response import (
    CONSTANT,
    FIRST_INJECTION,
    REFERENCE,
    SIDES,
    Response,
    respond,
)

TOLERANCE = 2e-6
_MOST_TANGENT_ROUNDS = 10
_UNCHANGED = 1e-9
_VOLTAGE_WEIGHT = 0.1  # moving a set voltage comes before moving power


# For a plan, a root, its followers and the island's inputs: rows for what breaks with losses there.
Tangents = Callable[[Topology, int, list[int], Array], Array]


class Dispatch(NamedTuple):
    output: Array  # [p or q, unit]
    setpoint: Array


@dataclass(frozen=True, eq=False)
class LinearFlow:
    topology: Topology
    dispatch: Dispatch
    result: FlowResult
    failing: list[int]  # roots of the islands that no dispatch keeps within limits
    lazy: LazyLimits  # the limits at which they fail
    lossy: list[int] = field(default_factory=list)  # those of them that fail by their losses alone


def linear_flow(
    grid: Grid,
    topology: Topology,
    limits: Limits | None,
    wanted: Dispatch | None = None,
    tangents: Tangents | None = None,
) -> LinearFlow:
    """Without limits, the units keep the wanted dispatch, which by default is the given one."""
    units, feeding = grid.units, topology.block_root(grid)
    wanted = wanted or Dispatch(units.output, units.setpoint)
    roots = np.unique(feeding[feeding >= 0]).tolist()
    nodes, branches, members = (
        groups(feeding[blocks], len(units.node))
        for blocks in (grid.nodes.block, grid.branch_block, grid.unit_block)
    )
    followers = [[unit for unit in members[root] if unit != root] for root in roots]
    boundary_buses = [units.node[mine].tolist() for mine in followers]
    response = respond(grid, topology.closed, units.node[roots].tolist(), boundary_buses)
    dispatch = Dispatch(wanted.output.copy(), wanted.setpoint.copy())
    flow = LinearFlow(topology, dispatch, FlowResult.unknown(grid), [], LazyLimits())
    for part, root in enumerate(roots):
        holders = [unit for unit in followers[part] if units.regulates[unit] or topology.root[unit]]
        island = _Island(
            grid, response, part, [root, *holders], followers[part], nodes[root], branches[root]
        )
        inputs = island.wanted_inputs(wanted)
        if limits is not None:
            inputs, fits = island.nearest_fit(inputs, wanted, limits, flow.lazy)
            if fits and tangents and island.can_follow(limits):
                more = partial(tangents, topology, root, followers[part])
                inputs, fits = island.fit_with_losses(inputs, wanted, limits, more)
                flow.lossy.extend([root] * (not fits))
            if not fits:
                flow.failing.append(root)
        island.write(inputs, flow)
    return flow


class _Island:
    """Rows over an island's inputs: 1, the root's squared voltage, and p and q of each follower."""

    def __init__(
        self,
        grid: Grid,
        response: Response,
        part: int,
        holders: list[int],
        followers: list[int],
        nodes: list[int],
        branches: list[int],
    ) -> None:
        width = FIRST_INJECTION + 2 * len(followers)
        self.grid, self.holders, self.followers, self.nodes = grid, holders, followers, nodes
        self.rated = [branch for branch in branches if grid.branches.rating[branch] < np.inf]
        self.w, self.flow = response.w[nodes, :width], response.flow[self.rated, :width]
        self.held_w = response.w[grid.units.node[holders], :width]
        self.intake = response.intake[part, :width]
        self.free_q = [FIRST_INJECTION + 2 * followers.index(unit) + 1 for unit in holders[1:]]

    def wanted_inputs(self, wanted: Dispatch) -> Array:
        held = wanted.setpoint[self.holders] ** 2
        inputs = np.concatenate([[1, held[0]], wanted.output[:, self.followers].T.ravel()])
        if self.free_q:
            miss = held[1:] - self.held_w[1:] @ inputs
            sensitivity = self.held_w[1:, self.free_q]
            inputs[self.free_q] += np.linalg.lstsq(sensitivity, miss, rcond=1e-10)[0]
        return inputs

    def nearest_fit(
        self, inputs: Array, wanted: Dispatch, limits: Limits, lazy: LazyLimits
    ) -> tuple[Array, bool]:
        """Solve an LP, and give it rows for broken limits until none is broken or it fails."""
        unit_rows = self._unit_rows(limits)
        self._rows, self._broken, self._aim = [unit_rows], LazyLimits(), inputs
        inputs, fits = self._fit(
            inputs, bool((unit_rows @ inputs <= TOLERANCE).all()), wanted, limits
        )
        if not fits:
            self._broken.voltage = bool(self._broken.nodes) and not self._broken.sides
            lazy.update(self._broken)
        return inputs, fits

    def can_follow(self, limits: Limits) -> bool:
        """Whether the dispatch can answer losses, and no set voltage decides an output instead."""
        held = self.grid.units.setpoint_range[:, self.holders[1:]]
        return self._movable(limits) and bool((held[1] > held[0]).all())

    def fit_with_losses(
        self, inputs: Array, wanted: Dispatch, limits: Limits, tangents: Callable[[Array], Array]
    ) -> tuple[Array, bool]:
        """Go on from `nearest_fit`. Tangents cut off no sound dispatch, so a failure is certain."""
        for _ in range(_MOST_TANGENT_ROUNDS):
            if not (rows := tangents(inputs)).size:
                break
            self._rows.append(rows)
            inputs, fits = self._fit(inputs, False, wanted, limits)
            if not fits:
                return inputs, False
        return inputs, True

    def _fit(
        self, inputs: Array, fits: bool, wanted: Dispatch, limits: Limits
    ) -> tuple[Array, bool]:
        movable = self._movable(limits)
        while (new := self._broken_rows(inputs, limits, self._broken)).size or not fits:
            self._rows.append(new)
            moved = self._nearest(self._aim, wanted, np.vstack(self._rows)) if movable else None
            if moved is None:
                return inputs, False
            inputs, fits = moved, True
        return inputs, True

    def write(self, inputs: Array, flow: LinearFlow) -> None:
        result, (output, setpoint) = flow.result, flow.dispatch
        result.vm[self.nodes] = np.sqrt(np.maximum(self.w @ inputs, 0))
        apparent = np.outer(self.flow @ inputs, SIDES.conj()).real.max(axis=1)
        result.loading[self.rated] = 100 * apparent / self.grid.branches.rating[self.rated]
        intake = self.intake @ inputs
        result.output[:, self.holders[0]] = intake.real, intake.imag
        result.output[:, self.followers] = inputs[FIRST_INJECTION:].reshape(-1, 2).T
        output[:, self.followers] = _snapped(
            result.output[:, self.followers], output[:, self.followers]
        )
        held = result.vm[self.grid.units.node[self.holders]]
        held = np.clip(held, *self.grid.units.setpoint_range[:, self.holders])
        setpoint[self.holders] = _snapped(held, setpoint[self.holders])

    def _movable(self, limits: Limits) -> bool:
        follows = np.zeros(len(self.grid.units.node), dtype=bool)
        low, high = limits.output_range(follows)[..., self.followers]
        lowest, highest = self.grid.units.setpoint_range[:, self.holders[0]]
        return bool((high > low).any() or highest > lowest)

    def _unit_rows(self, limits: Limits) -> Array:
        """Rows that must not be positive, for the units' ranges and set voltages."""
        root, width = self.holders[0], len(self.intake)
        ranges = limits.output_range(np.arange(len(self.grid.units.node)) == root)
        ranges = ranges[..., [root, *self.followers]].swapaxes(1, 2).reshape(2, -1)
        values = np.vstack(
            [self.intake.real, self.intake.imag, np.eye(width)[FIRST_INJECTION:], self.held_w]
        )
        held = self.grid.units.setpoint_range[:, self.holders] ** 2
        return _between(values, np.hstack([ranges, held]))

    def _broken_rows(self, inputs: Array, limits: Limits, broken: LazyLimits) -> Array:
        """For each block, the rows of its worst voltage and its worst overload, if they are new."""
        rows = [np.zeros((0, len(inputs)))]
        band, w = np.maximum(limits.vm[:, self.nodes], 0) ** 2, self.w @ inputs
        beyond = np.maximum(band[0] - w, w - band[1])
        for row in _worst(beyond, self.grid.nodes.block[self.nodes]):
            if self.nodes[row] not in broken.nodes:
                broken.nodes.add(self.nodes[row])
                rows.append(_between(self.w[[row]], band[:, [row]]))
        allowed = np.zeros(self.flow.shape)
        allowed[:, CONSTANT] = np.minimum(limits.mva(self.grid)[self.rated], 1e12)
        excess = np.outer(self.flow @ inputs, SIDES.conj()).real - (allowed @ inputs)[:, None]
        for row in _worst(excess.max(axis=1), self.grid.branch_block[self.rated]):
            for side in ((excess[row].argmax() + np.array([-1, 0, 1])) % len(SIDES)).tolist():
                if (self.rated[row], side) not in broken.sides:
                    broken.sides.add((self.rated[row], side))
                    rows.append((self.flow[[row]] * SIDES[side].conjugate()).real - allowed[[row]])
        return np.vstack(rows)

    def _nearest(self, aim: Array, wanted: Dispatch, rows: Array) -> Array | None:
        distance = np.vstack([self.held_w, np.eye(len(aim))[FIRST_INJECTION:]])
        distance[:, CONSTANT] -= np.append(
            wanted.setpoint[self.holders] ** 2, aim[FIRST_INJECTION:]
        )
        weights = np.ones(len(aim))
        weights[self.free_q] = 1e-5
        weights = np.append(np.full(len(self.holders), _VOLTAGE_WEIGHT), weights[FIRST_INJECTION:])
        spread = -np.eye(len(distance))
        padding = np.zeros((len(rows), len(distance)))
        matrix = np.block([[rows, padding], [distance, spread], [-distance, spread]])
        cost = np.append(np.zeros(len(aim) - 1), weights)
        result = linprog(cost, matrix[:, REFERENCE:], -matrix[:, CONSTANT], bounds=(None, None))
        return np.append(1, result.x[: len(aim) - 1]) if result.success else None


def _between(values: Array, span: Array) -> Array:
    rows = np.vstack([-values, values])
    rows[:, CONSTANT] += np.concatenate([span[0], -span[1]])
    return rows[np.isfinite(rows[:, CONSTANT])]


def _worst(excess: Array, blocks: Array) -> list[int]:
    rows = np.flatnonzero(excess > TOLERANCE)
    rows = rows[np.argsort(-excess[rows], kind="stable")]
    return rows[np.unique(blocks[rows], return_index=True)[1]].tolist()


def _snapped(values: Array, given: Array) -> Array:
    return np.where(np.abs(values - given) < _UNCHANGED, given, values)
