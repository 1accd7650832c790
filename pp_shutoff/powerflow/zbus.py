"""A quick AC power flow of a few islands, radial or meshed: the implicit Z-bus method.

Closed switches fuse nodes. With Y the admittance matrix of the other nodes, Y_r its columns toward
the roots and s(v) the complex power that is fed in, one factorization of Y serves the iteration

    v <- Y^-1 (conj(s(v) / v) - Y_r v_r).

A generator that holds its voltage gets its reactive power by compensation: with Z = Y^-1,

    d|v_i| / dq_j = Im(Z_ij conj(v_i) / conj(v_j)) / |v_i|,

and each iteration takes one Newton step on those.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from pp_shutoff.network import (
    LEAD,
    FlowResult,
    Judge,
    PowerFlow,
    Scenario,
    State,
    Topology,
)
from pp_shutoff.network.graphs import components
from pp_shutoff.support import Array

_SETTLED_PU = 1e-7  # the error that is left is a thousandth of what the limits tolerate
_MOST_ITERATIONS = 100
_COLLAPSED_PU = 0.2
_UNLIMITED_MVAR = 1e9  # what runpp takes for a generator without reactive limits


class _Circuit(NamedTuple):
    """The live part of a grid. A junction is a set of nodes that closed switches fuse."""

    nodes: Array
    junction: Array  # by node; -1 for a dead one
    size: int
    branches: Array
    ends: Array  # [first or second, live branch], as junctions

    def total(self, junctions: Array, values: Array) -> Array:
        real, imag = (np.bincount(junctions, v, self.size) for v in (values.real, values.imag))
        return real + 1j * imag


class ByZBus(Judge):
    """For a network that has no net behind it, such as one circuit of a district."""

    name = "Z-bus"

    def flow(self, scenario: Scenario) -> PowerFlow:
        return ZBus(scenario)


class ZBus:
    def __init__(self, scenario: Scenario) -> None:
        network = self._network = scenario.network
        branches, no_load, self._current = network.branches, network.nodes.no_load, scenario.current
        self._turns = branches.ratio * np.exp(1j * np.deg2rad(branches.shift))
        # runpp puts a transformer's no-load demand in its middle. This is the equivalent pi section.
        half = branches.shunt.conj()
        t_model = 1 + np.isin(branches.table, ("trafo", "trafo3w")) * branches.impedance * half / 2
        series = self._series = 1 / (branches.impedance * t_model)
        self._half = half / t_model
        own = series + self._half - half  # the nodes' shunts hold `half` already
        self._admittance = np.array(
            [own / branches.ratio**2, -series / self._turns.conj(), -series / self._turns, own]
        )
        # A node draws constant + current |v| + shunt |v|^2.
        self._constant = scenario.demand - no_load - scenario.current / 2
        self._shunt = scenario.shunt + no_load - scenario.current / 2
        # Units at one junction share reactive power by their ranges.
        limited = np.clip(scenario.limits.ac.output[:, LEAD, 1], -_UNLIMITED_MVAR, _UNLIMITED_MVAR)
        self._q_range = np.where(network.units.table == "ext_grid", 0, limited)
        # runpp rates a three-winding transformer at its terminals, and not at its star point.
        legs = np.flatnonzero(branches.table == "trafo3w").reshape(3, -1)
        self._rating = branches.current_rating.copy()
        self._rating[1, legs[0]] = self._rating[0, legs[1:]] = np.inf

    def __call__(self, state: State) -> FlowResult | None:
        """None if the iteration does not settle."""
        topology, (output, setpoint), running = state.topology, state.dispatch, state.running
        network, circuit = self._network, self._circuit(topology)
        units, nodes = network.units, circuit.nodes
        at, root = circuit.junction[units.node], topology.root
        holds = running & (root | units.regulates)
        held = np.zeros(circuit.size)
        held[at[holds]] = setpoint[holds]
        if not np.allclose(held[at[holds]], setpoint[holds]):
            return None
        fixed = np.where(running & ~root, output[0] + 1j * output[1] * ~holds, 0)
        constant, current, shunt = (
            circuit.total(circuit.junction[nodes], draw[nodes])
            for draw in (self._constant, self._current, self._shunt)
        )
        constant -= circuit.total(at[running], fixed[running])
        source, (rows, columns, values) = self._source(circuit, state), self._matrix(circuit, shunt)
        inverse = _factorized(rows, columns, values, source != 0)
        v = None if inverse is None else _iterate(inverse, source, held, constant, current)
        if v is None:
            return None
        fed = v * circuit.total(rows, values * v[columns]).conj() + constant + current * np.abs(v)
        result = FlowResult.unknown(network)
        result.vm[nodes] = np.abs(v)[circuit.junction[nodes]]
        result.loading[circuit.branches] = self._loading(circuit.branches, v[circuit.ends])
        result.output[:, running] = fixed.real[running], fixed.imag[running]
        result.output[0, root] = fed.real[at[root]] / np.bincount(at[root])[at[root]]
        result.output[1, holds] = _shared(fed.imag, at[holds], self._q_range[:, holds])
        return result

    def no_load_voltages(self, state: State) -> Array:
        """Complex, by node: what the roots and the transformers alone set up. NaN where dead."""
        circuit = self._circuit(state.topology)
        source = self._source(circuit, state)
        inverse = _factorized(*self._matrix(circuit, 0 * source), source != 0)
        return np.append(inverse(source) if inverse else source * np.nan, np.nan)[circuit.junction]

    def _source(self, circuit: _Circuit, state: State) -> Array:
        """The roots' voltages by junction, and 0 elsewhere."""
        units, root = self._network.units, state.topology.root
        source, turn = np.zeros(circuit.size, dtype=complex), np.exp(1j * np.deg2rad(units.angle))
        source[circuit.junction[units.node[root]]] = (state.dispatch.setpoint * turn)[root]
        return source

    def _matrix(self, circuit: _Circuit, shunt: Array) -> tuple[Array, Array, Array]:
        """The rows, columns and values of Y. The shunts come last."""
        (first, second), every = circuit.ends, np.arange(circuit.size)
        rows = np.concatenate([first, first, second, second, every])
        columns = np.concatenate([first, second, first, second, every])
        return rows, columns, np.append(self._admittance[:, circuit.branches], shunt.conj())

    def _circuit(self, topology: Topology) -> _Circuit:
        network = self._network
        nodes = np.flatnonzero(topology.live[network.nodes.block])
        junction = np.full(len(network.nodes.block), -1)
        junction[nodes] = np.arange(len(nodes))
        junction[nodes] = components(len(nodes), junction[network.switches.ends[topology.closed]])
        branches = np.flatnonzero(topology.live[network.branch_block])
        ends = junction[network.branches.ends[branches].T]
        return _Circuit(nodes, junction, int(junction.max()) + 1, branches, ends)

    def _loading(self, live: Array, v: Array) -> Array:
        """Of the fuller end. Currents are referred to the second end, as the ratings are."""
        near = v[0] / self._turns[live]
        series, shunt = (near - v[1]) * self._series[live], self._half[live]
        currents = np.abs([series + shunt * near, series - shunt * v[1]])
        return 100 * (currents / self._rating[:, live]).max(axis=0)


def _factorized(
    rows: Array, columns: Array, values: Array, is_root: Array
) -> Callable[[Array], Array] | None:
    """Solves Y v = i, where the equation of each root is replaced by v = i."""
    values = np.where(is_root[rows], 0, values)
    values[-len(is_root) :] += is_root
    matrix = csc_array((values, (rows, columns)), shape=(len(is_root),) * 2)
    try:
        # The matrix is nearly symmetric and that of a tree, in which supernodes only cost time.
        return splu(matrix, "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1).solve
    except RuntimeError:  # singular
        return None


def _iterate(
    inverse: Callable[[Array], Array], source: Array, held: Array, constant: Array, current: Array
) -> Array | None:
    is_root, v = source != 0, inverse(source)
    holders = np.flatnonzero((held > 0) & ~is_root)
    z = np.zeros((len(v), len(holders)), dtype=complex)
    z[holders, np.arange(len(holders))] = 1
    z, drawn = inverse(z) if len(holders) else z, constant.copy()
    for _ in range(_MOST_ITERATIONS):
        size, before = np.abs(v), v
        if not size.min() > _COLLAPSED_PU:
            return None
        v = inverse(np.where(is_root, source, -((drawn + current * size) / v).conj()))
        if len(holders):
            own, per_mvar = v[holders], -1j / before[holders].conj()
            slope = (z[holders] * per_mvar * (own.conj() / np.abs(own))[:, None]).real
            more = np.linalg.lstsq(slope, held[holders] - np.abs(own), rcond=1e-12)[0]
            drawn[holders] -= 1j * more
            v = v + z @ (per_mvar * more)
        if np.abs(v - before).max() < _SETTLED_PU:
            return v if np.allclose(np.abs(v[holders]), held[holders]) else None
    return None


def _shared(total: Array, junction: Array, q_range: Array) -> Array:
    """Each unit's part of its junction's reactive power, in proportion to its range."""
    middle, width = q_range.mean(axis=0), q_range[1] - q_range[0]
    count, middles, widths = (np.bincount(junction, w)[junction] for w in (None, middle, width))
    by_range = middle + (total[junction] - middles) * width / np.where(widths > 0, widths, 1)
    return np.where((widths > 0) & (count > 1), by_range, total[junction] / count)
