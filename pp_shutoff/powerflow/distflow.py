"""DistFlow: the exact power flow of a radial island, which can also prove that the island fails.

`RadialFlow` solves its equations. Here they are put to three uses: as a power flow, as a proof that
no dispatch saves an island, and as a source of gradients for the redispatch and for cuts.
"""

import logging
from dataclasses import replace

import numpy as np

from pp_shutoff.network import (
    LEAD,
    Dispatch,
    FlowResult,
    Limits,
    Network,
    Scenario,
    State,
    Topology,
)
from pp_shutoff.network.limits import AC_TOLERANCE
from pp_shutoff.network.topology import radial_faults
from pp_shutoff.powerflow.gradients import broken_limits
from pp_shutoff.powerflow.radial import RadialFlow, Trees, is_radial_everywhere
from pp_shutoff.powerflow.response import CONSTANT, FIRST_INJECTION, REFERENCE
from pp_shutoff.powerflow.sweep import LIGHT
from pp_shutoff.support import Array, thresholds

_IRON_ERROR = 0.02  # of the no-load demand; w in the middle is within 1 % of the mean at the ends

log = logging.getLogger(__name__)


class DistFlow:
    def __init__(self, scenario: Scenario, limits: Limits) -> None:
        self._scenario, self._network, self._limits = scenario, scenario.network, limits
        self.radial = RadialFlow(scenario, limits, losses=True)

    def __call__(self, state: State) -> FlowResult:
        """Exact while the voltages keep their limits, and on the mild side beyond them."""
        network, (output, setpoint) = self._network, state.dispatch
        radial = self.radial.dispatched(output * state.running, setpoint**2)
        trees = Trees.of_plan(self._scenario, state.topology)
        swept, ratings = radial.solve(trees), radial.current_limits(trees).min(axis=0)
        result, rated = FlowResult.unknown(network), np.isfinite(ratings)
        result.vm[trees.walk.node] = np.sqrt(np.maximum(swept.w[LIGHT] * trees.gain, 0))
        use = 1 + radial.overcurrent(trees, swept)[rated] / ratings[rated]
        result.loading[trees.branch[rated]] = use * self._limits.loading[trees.branch[rated]]
        intake = swept.flow[LIGHT, trees.walk.start]
        result.output[:, trees.root] = intake.real, intake.imag
        return result

    def failing(self, plan: Topology) -> list[int]:
        """The roots of the islands that no dispatch keeps within the limits."""
        trees = Trees.of_plan(self._scenario, plan)
        return trees.root[self.radial.failing(trees)].tolist()

    def island(self, plan: Topology, root: int) -> Trees:
        return Trees.of_plan(self._scenario, replace(plan, root=np.arange(len(plan.root)) == root))

    def linearized(
        self, plan: Topology, root: int, followers: list[int], inputs: Array, margin: float = 0.0
    ) -> Array:
        """For each limit that one island breaks, the coefficients a of a constraint a . x <= 0.

        x is the input vector of the redispatch, and `inputs` its present value x0. With g the
        excess over the limit, which is convex, the constraint is g(x0) + grad g(x0) . (x - x0) <= 0.
        With a `margin`, it asks for that share less than the limit.
        """
        island, output = self.island(plan, root), np.zeros(self._scenario.output.shape)
        output[:, followers] = inputs[FIRST_INJECTION:].reshape(-1, 2).T
        radial, rows = self.radial.dispatched(output, inputs[REFERENCE]), []
        order = np.argsort(island.walk.node)
        places = order[
            np.searchsorted(island.walk.node[order], self._network.units.node[followers])
        ]
        for limit in broken_limits(radial, island, radial.solve(island), margin / 2):
            by_output = -limit.by_demand[places]
            row = np.append([0, limit.by_root_w], np.column_stack([by_output.real, by_output.imag]))
            row[CONSTANT] = limit.excess + margin * abs(limit.limit) - row @ inputs
            rows.append(row)
        return np.reshape(rows, (-1, len(inputs)))


def calibrated(scenario: Scenario, given: FlowResult) -> Limits | None:
    """The limits for DistFlow: opened by twice its error against the judge on the net as given.

    None if plans need not be trees, or if that error is large.
    """
    network, limits = scenario.network, scenario.limits.ac
    if not is_radial_everywhere(network) or not (radial := _radial_part(network)).root.any():
        return None
    dispatch = Dispatch(np.nan_to_num(given.output), network.units.setpoint)
    own = DistFlow(scenario, limits)(scenario.normal.moved_to(radial, dispatch))
    # The last digits are those of the two iterations, and must not steer the search.
    lower = round(np.nanmax(given.vm - own.vm, initial=0), 7)
    fuller = round(np.nanmax(own.loading - given.loading, initial=0), 4)
    log.debug("DistFlow reads %.2g pu lower and %.2g %% fuller than runpp", lower, fuller)
    if lower > thresholds.DISTFLOW_ERROR_PU or fuller > thresholds.DISTFLOW_ERROR_PERCENT:
        return None
    outward = np.array([-1, 1])
    # runpp puts a transformer's no-load demand in its middle, so a root's output is not quite ours.
    iron = (
        2
        * np.abs(
            network.branches.shunt[np.isin(network.branches.table, ("trafo", "trafo3w"))]
        ).sum()
    )
    output = limits.output + outward[:, None, None, None] * AC_TOLERANCE.power
    output[1, LEAD] += _IRON_ERROR * iron
    # Constant current draws v, and counts here as (1 + v^2) / 2. That is more by (1 - v)^2 / 2v.
    at, current = np.flatnonzero(scenario.current), np.abs(scenario.current).sum()
    band = limits.vm[:, at].clip(0.5, 1.5)
    excess, drop = (
        ((1 - band) ** 2 / (2 * band)).max(initial=0),
        np.ptp(band, axis=0).max(initial=0),
    )
    output[1, LEAD] += 2 * excess * current
    return Limits(
        limits.vm + outward[:, None] * (AC_TOLERANCE.vm_pu + 2 * lower + 2 * excess * drop),
        limits.loading * (1 + 2 * excess) + AC_TOLERANCE.loading_percent + 2 * fuller,
        output,
        limits.apparent
        + AC_TOLERANCE.power
        + np.array([[0], [_IRON_ERROR * iron + 2 * excess * current]]),
    )


def _radial_part(network: Network) -> Topology:
    """The islands of the net as given that have no loop."""
    state = Topology.given(network)
    feeding = state.block_root(network)
    looped = feeding[network.switch_blocks[radial_faults(network, state), 0]]
    return state.without(
        network, np.flatnonzero(np.isin(feeding[network.unit_block], looped)).tolist()
    )
