"""LinDistFlow for one topology, and the redispatch: the least change that keeps every limit.

In an island, voltages and flows are affine in x = (1, w of the root, p and q of each follower).
With x0 the wanted dispatch, the redispatch is the LP

    minimize  sum c |x - x0|   subject to   A x <= 0,

where A holds the units' ranges and, added as they break, the voltage limits and ratings. A
unit's circle of apparent power enters by its tangents. Tied roots share by their angles.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy.optimize import linprog

from pp_shutoff.network import (
    FOLLOW,
    Dispatch,
    FlowResult,
    Limits,
    Scenario,
    State,
    Topology,
)
from pp_shutoff.network.graphs import groups
from pp_shutoff.powerflow.response import (
    CONSTANT,
    FIRST_INJECTION,
    REFERENCE,
    SIDES,
    Response,
    respond,
    root_angles,
)
from pp_shutoff.support import Array, thresholds

TOLERANCE = 2e-6
_UNCHANGED = 1e-9
_TANGENT_DIGITS = 3  # of its angle in radians; so it strays from the circle by a ten-millionth
_VOLTAGE_WEIGHT = 0.1  # moving a set voltage comes before moving power


# For a plan, a root, its followers and x: the rows of A for the limits that break with losses.
Linearized = Callable[[Topology, int, list[int], Array], Array]


@dataclass
class LimitSet:
    """Some voltage limits and ratings."""

    nodes: set[int] = field(default_factory=set)
    sides: set[tuple[int, int]] = field(default_factory=set)  # a branch, and a side of its polygon
    tangents: set[tuple[int, float]] = field(default_factory=set)  # a unit, and the angle of p + jq

    def __len__(self) -> int:
        return len(self.nodes) + len(self.sides) + len(self.tangents)

    def __or__(self, other: LimitSet) -> LimitSet:
        return LimitSet(
            self.nodes | other.nodes, self.sides | other.sides, self.tangents | other.tangents
        )


@dataclass(frozen=True, eq=False)
class Redispatch:
    """A dispatch and its linear flow. Islands go by their roots."""

    dispatch: Dispatch
    result: FlowResult
    broken: dict[int, LimitSet]  # where no dispatch keeps the limits of the linear flow
    lossy: list[int]  # where some dispatch does, but none keeps them with the losses
    rigid: list[int]  # where there is nothing to dispatch


class LinDistFlow:
    """The linear power flow as a `PowerFlow`. A unit that holds a voltage gives the q for it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def __call__(self, state: State) -> FlowResult:
        stopped = np.flatnonzero(~state.running & state.network.units.may_stop).tolist()
        return redispatch(
            self._scenario, state.topology, None, state.dispatch, stopped=stopped
        ).result


def redispatch(
    scenario: Scenario,
    topology: Topology,
    limits: Limits | None,
    wanted: Dispatch | None = None,
    with_losses: Linearized | None = None,
    stopped: Sequence[int] = (),
) -> Redispatch:
    """Without limits, the units keep the wanted dispatch, which by default is the given one."""
    network = scenario.network
    units, feeding = network.units, topology.block_root(network)
    wanted = wanted or scenario.dispatch
    roots = np.unique(feeding[feeding >= 0]).tolist()
    nodes, branches, members = (
        groups(feeding[blocks], len(units.node))
        for blocks in (network.nodes.block, network.branch_block, network.unit_block)
    )
    followers = [[unit for unit in members[root] if unit != root] for root in roots]
    if stopped:
        followers = [sorted(set(mine).difference(stopped)) for mine in followers]
    injections = [units.node[mine].tolist() for mine in followers]
    response = respond(scenario, topology.closed, units.node[roots].tolist(), injections)
    dispatch = Dispatch(wanted.output.copy(), wanted.setpoint.copy())
    found = Redispatch(dispatch, FlowResult.unknown(network), {}, [], [])
    for part, root in enumerate(roots):
        running = [root, *followers[part]]
        island = _Island(
            scenario, response, part, topology.root, running, nodes[root], branches[root]
        )
        inputs = island.wanted_inputs(wanted)
        if limits is not None:
            inputs, fits = island.nearest_fit(inputs, wanted, limits)
            if not fits:
                found.broken[root] = island.broken
            elif island.is_rigid(limits):
                found.rigid.append(root)
            elif with_losses and island.has_free_voltages():
                more = partial(with_losses, topology, root, followers[part])
                inputs, fits = island.fit_with_losses(inputs, wanted, limits, more)
                found.lossy.extend([root] * (not fits))
        island.write(inputs, found)
    return found


class _Island:
    """The LP of one island. Its first unit is the reference, and `holders` all that hold a voltage."""

    def __init__(
        self,
        scenario: Scenario,
        response: Response,
        part: int,
        is_root: Array,
        running: list[int],
        nodes: list[int],
        branches: list[int],
    ) -> None:
        network, self.scenario = scenario.network, scenario
        units, followers, self.running, self.is_root = network.units, running[1:], running, is_root
        holders = [unit for unit in running if is_root[unit] or units.regulates[unit]]
        tied, width = [u for u in followers if is_root[u]], FIRST_INJECTION + 2 * len(followers)
        self.network, self.holders, self.followers, self.nodes = network, holders, followers, nodes
        self.rated = [branch for branch in branches if scenario.rating[branch] < np.inf]
        self.w, self.flow = response.w[nodes, :width], response.flow[self.rated, :width]
        self.held_w = response.w[network.units.node[holders], :width]
        self.intake = response.intake[part, :width]
        column = {unit: FIRST_INJECTION + 2 * place for place, unit in enumerate(followers)}
        # The outputs that follow from the set voltages and angles.
        self.free = [column[unit] + 1 for unit in holders[1:]] + [column[unit] for unit in tied]
        self.angle_error = response.angle[units.node[tied], :width]
        angles = root_angles(network, [running[0], *tied])
        self.angle_error[:, CONSTANT] -= angles[1:] - angles[0]

    def wanted_inputs(self, wanted: Dispatch) -> Array:
        held = wanted.setpoint[self.holders] ** 2
        inputs = np.concatenate([[1, held[0]], wanted.output[:, self.followers].T.ravel()])
        if self.free:
            rows = np.vstack([self.held_w[1:], self.angle_error])
            miss = np.append(held[1:], np.zeros(len(self.angle_error))) - rows @ inputs
            inputs[self.free] += np.linalg.lstsq(rows[:, self.free], miss, rcond=1e-10)[0]
        return inputs

    def nearest_fit(self, inputs: Array, wanted: Dispatch, limits: Limits) -> tuple[Array, bool]:
        """Solve the LP, adding the limits that break, until none does or it is infeasible."""
        unit_rows = self._unit_rows(limits)
        self._rows, self.broken, self._target = [unit_rows], LimitSet(), inputs
        return self._fit(inputs, bool((unit_rows @ inputs <= TOLERANCE).all()), wanted, limits)

    def is_rigid(self, limits: Limits) -> bool:
        """Whether no output and no set voltage can be chosen."""
        low, high = limits.output[:, FOLLOW]
        free = (high > low) & ~self.is_root
        free[1, self.holders] = False  # that q follows from the set voltage
        lowest, highest = self.scenario.setpoint_range[:, self.holders]
        return not (free[:, self.followers].any() or (highest > lowest).any())

    def has_free_voltages(self) -> bool:
        """False if a follower holds a fixed voltage, which then decides its q, and not the LP."""
        lowest, highest = self.scenario.setpoint_range[:, self.holders[1:]]
        return bool((highest > lowest).all())

    def fit_with_losses(
        self, inputs: Array, wanted: Dispatch, limits: Limits, linearized: Callable[[Array], Array]
    ) -> tuple[Array, bool]:
        """Kelley's cutting planes after `nearest_fit`. They remove no dispatch that holds."""
        for _ in range(thresholds.CUTTING_PLANES):
            if not (rows := linearized(inputs)).size:
                break
            self._rows.append(rows)
            inputs, fits = self._fit(inputs, False, wanted, limits)
            if not fits:
                return inputs, False
        return inputs, True

    def _fit(
        self, inputs: Array, fits: bool, wanted: Dispatch, limits: Limits
    ) -> tuple[Array, bool]:
        low, high = limits.output[:, FOLLOW][..., self.followers]
        movable = (high > low).any() or not self.is_rigid(limits)
        while (new := self._broken_rows(inputs, limits, self.broken)).size or not fits:
            self._rows.append(new)
            moved = self._nearest(self._target, wanted, np.vstack(self._rows)) if movable else None
            if moved is None:
                return inputs, False
            inputs, fits = moved, True
        return inputs, True

    def write(self, inputs: Array, found: Redispatch) -> None:
        result, (output, setpoint) = found.result, found.dispatch
        result.vm[self.nodes] = np.sqrt(np.maximum(self.w @ inputs, 0))
        apparent = np.outer(self.flow @ inputs, SIDES.conj()).real.max(axis=1)
        result.loading[self.rated] = 100 * apparent / self.scenario.rating[self.rated]
        intake = self.intake @ inputs
        result.output[:, self.holders[0]] = intake.real, intake.imag
        result.output[:, self.followers] = inputs[FIRST_INJECTION:].reshape(-1, 2).T
        output[:, self.followers] = _snapped(
            result.output[:, self.followers], output[:, self.followers]
        )
        held = result.vm[self.network.units.node[self.holders]]
        held = np.clip(held, *self.scenario.setpoint_range[:, self.holders])
        setpoint[self.holders] = _snapped(held, setpoint[self.holders])

    def _unit_rows(self, limits: Limits) -> Array:
        """Rows that must not be positive, for the units' ranges and set voltages."""
        ranges = limits.output_range(self.is_root)[..., self.running].swapaxes(1, 2).reshape(2, -1)
        held = self.scenario.setpoint_range[:, self.holders] ** 2
        spans = np.hstack([ranges, held, np.zeros((2, len(self.angle_error)))])
        return _between(np.vstack([self._outputs, self.held_w, self.angle_error]), spans)

    @cached_property
    def _outputs(self) -> Array:
        """The rows of p and q for each unit in turn."""
        followers = np.eye(len(self.intake))[FIRST_INJECTION:]
        return np.vstack([self.intake.real, self.intake.imag, followers])

    def _broken_rows(self, inputs: Array, limits: Limits, broken: LimitSet) -> Array:
        """The new rows of each block's worst voltage and worst overload, and of each overrated unit."""
        rows = [np.zeros((0, len(inputs)))]
        band, w = np.maximum(limits.vm[:, self.nodes], 0) ** 2, self.w @ inputs
        beyond = np.maximum(band[0] - w, w - band[1])
        for row in _worst(beyond, self.network.nodes.block[self.nodes]):
            if self.nodes[row] not in broken.nodes:
                broken.nodes.add(self.nodes[row])
                rows.append(_between(self.w[[row]], band[:, [row]]))
        allowed = np.zeros(self.flow.shape)
        allowed[:, CONSTANT] = np.minimum(limits.mva(self.scenario.rating)[self.rated], 1e12)
        excess = np.outer(self.flow @ inputs, SIDES.conj()).real - (allowed @ inputs)[:, None]
        for row in _worst(excess.max(axis=1), self.network.branch_block[self.rated]):
            for side in ((excess[row].argmax() + np.array([-1, 0, 1])) % len(SIDES)).tolist():
                if (self.rated[row], side) not in broken.sides:
                    broken.sides.add((self.rated[row], side))
                    rows.append((self.flow[[row]] * SIDES[side].conjugate()).real - allowed[[row]])
        p, q = (self._outputs @ inputs).reshape(-1, 2).T
        rated = limits.apparent_limit(self.is_root)
        for row in np.flatnonzero(np.hypot(p, q) > rated[self.running] + TOLERANCE).tolist():
            unit = self.running[row]
            angle = round(float(np.arctan2(q[row], p[row])), _TANGENT_DIGITS)
            if (unit, angle) not in broken.tangents:
                broken.tangents.add((unit, angle))
                rows.append([[np.cos(angle), np.sin(angle)]] @ self._outputs[2 * row : 2 * row + 2])
                rows[-1][0, CONSTANT] -= rated[unit]
        return np.vstack(rows)

    def _nearest(self, target: Array, wanted: Dispatch, rows: Array) -> Array | None:
        distance = np.vstack([self.held_w, np.eye(len(target))[FIRST_INJECTION:]])
        distance[:, CONSTANT] -= np.append(
            wanted.setpoint[self.holders] ** 2, target[FIRST_INJECTION:]
        )
        weights = np.ones(len(target))
        weights[self.free] = 1e-5
        weights = np.append(np.full(len(self.holders), _VOLTAGE_WEIGHT), weights[FIRST_INJECTION:])
        spread = -np.eye(len(distance))
        padding = np.zeros((len(rows), len(distance)))
        matrix = np.block([[rows, padding], [distance, spread], [-distance, spread]])
        cost = np.append(np.zeros(len(target) - 1), weights)
        result = linprog(cost, matrix[:, REFERENCE:], -matrix[:, CONSTANT], bounds=(None, None))
        return np.append(1, result.x[: len(target) - 1]) if result.success else None


def _between(values: Array, span: Array) -> Array:
    rows = np.vstack([-values, values])
    rows[:, CONSTANT] += np.concatenate([span[0], -span[1]])
    return rows[np.isfinite(rows[:, CONSTANT])]


def _worst(excess: Array, blocks: Array) -> list[int]:
    rows = np.flatnonzero(excess > TOLERANCE)
    rows = rows[np.argsort(-excess[rows], kind="stable")]
    firsts = np.unique(blocks[rows], return_index=True)[1]
    return rows[np.sort(firsts)[: thresholds.BROKEN_AT_ONCE]].tolist()


def _snapped(values: Array, given: Array) -> Array:
    return np.where(np.abs(values - given) < _UNCHANGED, given, values)
