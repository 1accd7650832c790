"""The limits that one island breaks with its losses, and how each grows with the demand.

Each is stated as g <= 0 with g convex in the demands, so that its gradient gives a valid cut:

    current        |s| - rating * sqrt(w)
    undervoltage   lowest w - w
    root's output  p, q or |s| - its limit
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pp_shutoff.network import LEAD
from pp_shutoff.network.rooted_lists import along, down_sums, up_sums
from pp_shutoff.powerflow.radial import SLACK, RadialFlow, Sweep, Trees
from pp_shutoff.powerflow.sweep import LIGHT
from pp_shutoff.support import Array

_CURRENTS = 3
_ADJOINT_SWEEPS = 6


class Current(NamedTuple):
    branch: int
    direction: complex  # of the flow from its first end to its second


class Undervoltage(NamedTuple):
    """The negative of a squared voltage."""

    node: int
    route: frozenset[int]  # the switches that feed it


class Output(NamedTuple):
    unit: int
    direction: complex  # 1 for p, and j for q


Quantity = Current | Undervoltage | Output


class BrokenLimit(NamedTuple):
    quantity: Quantity
    place: int
    limit: float
    excess: float
    by_flow: complex  # how the linear model's quantity grows with the flow to the place
    by_w: float  # and with the voltage there
    by_demand: Array  # how the excess grows with the demand at each place
    by_root_w: float


def broken_limits(
    radial: RadialFlow, island: Trees, state: Sweep, near: float = 0.0
) -> Iterator[BrokenLimit]:
    """The worst of each kind. `radial` has losses, and nothing left to dispatch.

    With `near`, a current or an output counts from this share below its limit.
    """
    network, excess, (_, node, _, end, edge) = (
        radial.network,
        radial.excess(island, state),
        island.walk,
    )
    flow, w = state.flow[LIGHT], np.maximum(state.w[LIGHT], radial.bounds.w[0, node] / 2)
    places, ratings = np.arange(len(node)), radial.current_limits(island).min(axis=0)

    def slopes(place: int, by_flow: complex, by_w: float) -> tuple[Array, float]:
        return adjoint(island, place, by_flow, by_w, (flow / w, True))[:2]

    overload = np.fmax(np.nan_to_num((excess.rating - SLACK) / np.minimum(ratings, 1e12)) + near, 0)
    for _ in range(_CURRENTS):
        if overload[place := int(overload.argmax())] > 0:
            # Apparent power less the rating times the voltage is convex, where current is not.
            branch, vm, toward = int(edge[place]), np.sqrt(w[place]), flow[place] / abs(flow[place])
            by_demand, by_root_w = slopes(place, toward, -ratings[place] / (2 * vm))
            # Whatever passes the branch adds this much, however it is routed beyond.
            by_flow = complex(by_demand[place])
            sign = 1 if network.branches.ends[branch, 1] == node[place] else -1
            yield BrokenLimit(
                Current(branch, complex(sign * by_flow / island.share[branch])),
                place, vm * ratings[place], vm * excess.rating[place], by_flow, 0, by_demand, by_root_w,
            )  # fmt: skip
            overload[np.maximum(places, place) < np.minimum(end, end[place])] = 0
    if excess.low_voltage[place := int(excess.low_voltage.argmax())] > SLACK:
        switches = edge[(places <= place) & (place < end)] - len(network.branches.index)
        gain, limit = island.gain[place], -(radial.limits.vm[0, node[place]] ** 2)
        quantity = Undervoltage(int(node[place]), frozenset(switches[switches >= 0].tolist()))
        yield BrokenLimit(
            quantity, place, limit, excess.low_voltage[place], 0, -gain, *slopes(place, 0, -gain)
        )
    root = int(island.root[0])
    limits = *radial.limits.output[1, LEAD, :, root], radial.limits.apparent[LEAD, root]
    directions = 1, 1j, complex(np.exp(1j * np.angle(flow[0])))
    for toward, limit, over in zip(directions, limits, excess.high_output[:, 0], strict=True):
        if over > SLACK - near * abs(flow[0]):
            yield BrokenLimit(
                Output(root, toward), 0, limit, over, toward, 0, *slopes(0, toward, 0)
            )


def adjoint(
    island: Trees,
    place: int,
    by_flow: complex,
    by_w: float,
    at: tuple[Array, Array | bool] | None = None,
) -> tuple[Array, float, Array]:
    """The gradient of  y = by_flow . s + by_w * w  at `place`, by each demand, the root's w and each l.

    It is the adjoint method: the sweep run in reverse, which gives all derivatives at the cost of one
    power flow. With i = s / w and l = |s|^2 / w, the fixed point of

        dy/dw = sum over the subtree of (by_w at `place` - dy/dl |i|^2)
        dy/ds = sum over the route of (by_flow at `place` + 2 dy/dl i - 2 z dy/dw)
        dy/dl = (dy/ds of the parent) . z - |z|^2 dy/dw

    `at` holds i from DistFlow, and marks the branches whose l depends on w. Without it, l = 0 and the
    answer is that of LinDistFlow.
    """
    two_z, parent, end = island.two_z, island.walk.parent, island.walk.end
    here, (current, by_own_w) = np.arange(len(end)) == place, at or (np.zeros(len(end)), True)
    squared = np.abs(current) ** 2 * by_own_w
    by_drop = by_demand = np.zeros(len(end))
    for _ in range(_ADJOINT_SWEEPS if at else 1):
        by_loss = along(by_demand[parent], two_z / 2) - np.abs(two_z / 2) ** 2 * by_drop
        by_drop = up_sums(by_w * here - by_loss * squared, end)
        by_demand = down_sums(by_flow * here + 2 * by_loss * current - two_z * by_drop, end)
    return by_demand, float(by_drop[0]), by_loss
