"""The physics between blocks and at units, which every model with a power flow shares."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.mip import Block, Term, dot
from pp_shutoff.network import FOLLOW, LEAD, Limits, Network, Scenario
from pp_shutoff.network.bounds import VariableBounds
from pp_shutoff.powerflow.response import SIDES, root_angles

POWERS = ("p", "q")
_SIGNS = (1, -1)
_WIDEST_ANGLE = 1.0  # radians across an open switch of a loop


def add_stops(model: Block, scenario: Scenario) -> None:
    """`model.stopped` is 1 for a unit that stands still on a live bus."""
    model.stopped = pyo.Var(np.flatnonzero(scenario.stop_helps).tolist(), within=pyo.Binary)


def add_voltages(model: Block, network: Network, bounds: VariableBounds, nodes: list[int]) -> None:
    """`model.w` is the squared voltage of a live node, and zero for a dead one."""
    (low, high), block = bounds.w.tolist(), network.nodes.block.tolist()
    model.w = pyo.Var(nodes, bounds=lambda _, node: (0, high[node]))

    @model.Constraint(nodes, _SIGNS)
    def voltage_band(model: Block, node: int, sign: int) -> Term:
        """A live node stays within its limits:  low * live <= w <= high * live."""
        limit = high[node] if sign > 0 else low[node]
        return sign * model.w[node] <= sign * limit * model.live[block[node]]


def add_voltage_coupling(
    model: Block, network: Network, bounds: VariableBounds, switches: list[int]
) -> None:
    (low, high), block = bounds.w.tolist(), network.nodes.block.tolist()
    ends, units = network.switches.ends.tolist(), network.units

    @model.Constraint(switches, (0, 1))
    def closed_switch_joins_voltages(model: Block, switch: int, end: int) -> Term:
        """w_a - w_b <= high_a (live_a - closed) - low_b (live_b - closed),  which is 0 if closed."""
        a, b, closed = ends[switch][end], ends[switch][1 - end], model.closed[switch]
        apart = high[a] * model.live[block[a]] - low[b] * model.live[block[b]]
        return model.w[a] - model.w[b] <= apart - (high[a] - low[b]) * closed

    @model.Constraint(
        [u for u in range(len(units.node)) if units.regulates[u] or u in model.root], _SIGNS
    )
    def unit_holds_voltage(model: Block, unit: int, sign: int) -> Term:
        """A root or a running generator holds its set voltage, or one in its range if it is controllable."""
        node = int(units.node[unit])
        live = model.live[block[node]]
        holds = live - _or_zero(model.stopped, unit) if units.regulates[unit] else model.root[unit]
        held = float(bounds.scenario.setpoint_range[int(sign > 0), unit]) ** 2
        free = high[node] if sign > 0 else low[node]
        return sign * model.w[node] <= sign * (held * holds + free * (live - holds))


def add_injections(
    model: Block, network: Network, bounds: VariableBounds, switches: list[int]
) -> dict[tuple[int, str], Term]:
    """The flows through switches and out of units. Returns their sum into each node."""
    units = range(len(network.units.node))
    down, up = (dict(zip(POWERS, span.tolist(), strict=True)) for span in bounds.through_switches())
    feeds = getattr(model.radiality, "feeds", None)
    looped = set(network.looped_switches)
    # The constraints imply these bounds, but the dual simplex is far steadier with every variable boxed.
    most = {(switch, p): max(down[p][switch], up[p][switch]) for switch in switches for p in POWERS}
    model.switch_flow = pyo.Var(switches, POWERS, bounds=lambda _, *key: (-most[key], most[key]))
    reach = np.abs(bounds.output).max(axis=(0, 1)).tolist()
    model.output = pyo.Var(
        units,
        POWERS,
        bounds=lambda _, u, p: (-reach[POWERS.index(p)][u], reach[POWERS.index(p)][u]),
    )

    @model.Constraint(switches, POWERS, (0, 1))
    def open_switch_carries_nothing(model: Block, switch: int, power: str, end: int) -> Term:
        """Power leaves the given end of a switch only if that is closed."""
        flow = (-1) ** end * model.switch_flow[switch, power]
        if feeds is None or switch in looped:
            return flow <= most[switch, power] * model.closed[switch]
        by_arc = {(switch, end): down[power][switch], (switch, 1 - end): up[power][switch]}
        return flow <= sum(by_arc[arc] * feeds[arc] for arc in by_arc if arc in feeds)

    @model.Constraint(units, POWERS, _SIGNS)
    def unit_range(model: Block, unit: int, power: str, sign: int) -> Term:
        """output <= most as a follower * (live - root - stopped) + most as a root * root,  and below."""
        limit = bounds.running[int(sign > 0), :, POWERS.index(power), unit].tolist()
        leads = _or_zero(model.root, unit)
        follows = model.live[int(network.unit_block[unit])] - leads - _or_zero(model.stopped, unit)
        return sign * model.output[unit, power] <= sign * (
            limit[FOLLOW] * follows + limit[LEAD] * leads
        )

    @model.Constraint(list(model.stopped))
    def only_a_follower_stops(model: Block, unit: int) -> Term:
        leads = _or_zero(model.root, unit)
        return model.stopped[unit] + leads <= model.live[int(network.unit_block[unit])]

    into: defaultdict[tuple[int, str], Term] = defaultdict(int)
    for power in POWERS:
        for switch, (near, far) in zip(
            switches, network.switches.ends[switches].tolist(), strict=True
        ):
            into[near, power] -= model.switch_flow[switch, power]
            into[far, power] += model.switch_flow[switch, power]
        for unit, node in enumerate(network.units.node.tolist()):
            into[node, power] += model.output[unit, power]
    return into


def add_unit_ratings(model: Block, limits: Limits, bounds: VariableBounds) -> None:
    """A polygon around each circle of apparent power."""
    rated = np.flatnonzero(limits.apparent[LEAD] < np.inf).tolist()
    model.unit_rating = pyo.ConstraintList()
    for relation in unit_tangents(model, limits, bounds, product(rated, np.angle(SIDES).tolist())):
        model.unit_rating.add(relation)


def unit_tangents(
    model: Block, limits: Limits, bounds: VariableBounds, tangents: Iterable[tuple[int, float]]
) -> Iterator[Term]:
    """To the circles of apparent power, by unit and angle."""
    for unit, angle in sorted(tangents):
        normal = np.array([np.cos(angle), np.sin(angle)])
        reach = bounds.reach(unit, normal)
        if (reach > limits.apparent[:, unit]).any():
            follower, root = np.minimum(reach.clip(0), limits.apparent[:, unit]).tolist()
            leads = _or_zero(model.root, unit)
            output = dot(normal, (model.output[unit, power] for power in POWERS))
            yield output <= follower * (1 - leads) + root * leads


def angle_nodes(network: Network) -> list[int]:
    """The nodes whose angles `add_angles` needs."""
    ends = network.switches.ends[network.looped_switches]
    return np.union1d(ends, network.units.node[network.tied_roots]).tolist()


def add_angles(model: Block, network: Network, angle: dict[int, Term]) -> None:
    @model.Constraint(network.looped_switches, _SIGNS)
    def closed_switch_joins_angles(model: Block, switch: int, sign: int) -> Term:
        """Parallel paths share their load by impedance."""
        near, far = network.switches.ends[switch].tolist()
        return sign * (angle[near] - angle[far]) <= _WIDEST_ANGLE * (1 - model.closed[switch])

    @model.Constraint(network.tied_roots, _SIGNS)
    def tied_root_holds_angle(model: Block, unit: int, sign: int) -> Term:
        """So do tied roots."""
        error = angle[int(network.units.node[unit])] - float(root_angles(network, [unit])[0])
        return sign * error <= _WIDEST_ANGLE * (1 - model.root[unit])


def _or_zero(binary: pyo.Var, unit: int) -> Term:
    """A unit that cannot lead, or need not stop, has no variable for that."""
    return binary[unit] if unit in binary else 0
