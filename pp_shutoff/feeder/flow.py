"""OpenDSS as a `PowerFlow`: each phase, with regulators and capacitor controls acting."""

from __future__ import annotations

import math
from collections.abc import Iterator
from copy import copy

import numpy as np

from pp_shutoff.feeder.circuit import Element, amounts, as_array, is_hot
from pp_shutoff.feeder.engine import Engine
from pp_shutoff.feeder.session import Session, session_of
from pp_shutoff.feeder.state import Commands
from pp_shutoff.feeder.stored import stored_script
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.limits import ByPhase, FlowResult
from pp_shutoff.grid.naming import ALIASES
from pp_shutoff.grid.tables import Array, Net, numbers, texts
from pp_shutoff.powerflow.interface import OperatingPoint

_DEAD_PU = 0.05  # above it, something feeds a node that the plan calls dead


class OpenDSS:
    """It compiles the feeder anew for each state, and so gives what a user's own run gives."""

    def __init__(self, net: Net, grid: Grid) -> None:
        self._grid, self.script, self._afresh = grid, stored_script(net), True
        with session_of(self.script) as session:
            self.commands, self.seconds = Commands(net, grid, session), session.seconds
            self._read_nodes(net, session)
            ratings = np.array([*self._ratings(net, session)]).reshape(-1, 4).T
        self._branch, self._phase, self._current = ratings[:3].astype(np.int64)
        self._rated_amps = ratings[3]

    def quick(self) -> OpenDSS:
        """The same on the circuit of the state before, with its taps and capacitors put back."""
        other = copy(self)
        other._afresh = False
        return other

    def __call__(self, point: OperatingPoint) -> FlowResult | None:
        grid, live = self._grid, point.topology.live
        changes = self.commands(point, point.topology.positions(grid))
        with session_of(self.script) as session:
            if not session.solve(changes, self._afresh):
                return None
            vm, loading = self._voltages(session.dss), self._loadings(session.dss)
            output, apparent = self._outputs(session.dss, point)
        is_dead = ~live[grid.nodes.block]
        if (vm[:, is_dead] > _DEAD_PU).any() or np.isinf(vm).any():
            return None
        vm[:, is_dead] = loading[:, ~live[grid.branch_block]] = np.nan
        worst = np.nan_to_num(np.abs(vm - 1), nan=-1).argmax(axis=0)
        by_node = np.take_along_axis(vm, worst[None], 0)[0]
        return FlowResult(
            by_node, np.fmax.reduce(loading), output, {}, ByPhase(vm, loading, apparent)
        )

    def _read_nodes(self, net: Net, session: Session) -> None:
        names = texts(net.bus, ALIASES)
        node_of = dict(zip(names, self._grid.bus_node.tolist(), strict=True))
        volts = dict(zip(names, 1e3 * numbers(net.bus, "vn_kv") / math.sqrt(3), strict=True))
        hot = [
            (bus, number)
            for bus, number in session.tracing.bits
            if node_of.get(bus, -1) >= 0 and session.tracing.counts((bus, number))
        ]
        self._row_of = {f"{bus}.{number}": row for row, (bus, number) in enumerate(hot)}
        self._places = np.array([(n - 1, node_of[bus]) for bus, n in hot], dtype=int).reshape(-1, 2)
        self._base_volts = np.array([volts[bus] for bus, _ in hot])

    def _ratings(self, net: Net, session: Session) -> Iterator[tuple[int, int, int, float]]:
        """For each rated conductor: its branch, its phase, its place among the currents, its amps."""
        branches, commands = self._grid.branches, self.commands
        amps = {
            name: dict(zip(net[name].index, 1e3 * numbers(net[name], column), strict=True))
            for name, column in (("line", "max_i_ka"), ("switch", "in_ka"))
        }
        for branch in np.flatnonzero(np.isfinite(branches.rating)).tolist():
            name, index = branches.table[branch], branches.index[branch]
            if name == "switch":
                terminals = commands.terminals[index]
            else:
                ends = (0, 1) if name == "line" else (0,)
                terminals = [(e, at) for e in commands.members[name][index] for at in ends]
            for element, at in terminals:
                rated = amps[name][index] if name in amps else _winding_amps(session.dss, element)
                nodes = element.terminals[at].nodes
                first = session.first_current[element.name.lower()] + at * len(nodes)
                for k, node in enumerate(nodes[: element.phases]):
                    yield branch, node - 1 if is_hot(node) else 0, first + k, rated

    def _voltages(self, dss: Engine) -> Array:
        rows = np.array([self._row_of.get(name, -1) for name in dss.Circuit.AllNodeNames()], int)
        volts, rows = np.array(dss.Circuit.AllBusVMag())[rows >= 0], rows[rows >= 0]
        vm = np.full((3, len(self._grid.nodes.block)), np.nan)
        vm[*self._places[rows].T] = np.nan_to_num(volts, nan=np.inf) / self._base_volts[rows]
        return vm

    def _loadings(self, dss: Engine) -> Array:
        amps = np.array(dss.PDElements.AllCurrentsMagAng())[::2][self._current]
        loading = np.full((3, len(self._grid.branches.index)), np.nan)
        np.fmax.at(loading, (self._phase, self._branch), 100 * amps / self._rated_amps)
        return loading

    def _outputs(self, dss: Engine, point: OperatingPoint) -> tuple[Array, Array]:
        """A root is as loaded as its worst phase. The others count as they are set."""
        output = np.where(point.running, point.dispatch.output, np.nan)
        apparent = np.hypot(*output)
        for unit in np.flatnonzero(point.topology.root).tolist():
            mva: list[complex] = []
            for name in self.commands.sources(unit):
                dss.Circuit.SetActiveElement(name)
                drawn = np.array(dss.CktElement.Powers()).view(complex)
                mva += (-1e-3 * drawn[: dss.CktElement.NumPhases()]).tolist()
            output[:, unit] = sum(mva).real, sum(mva).imag
            apparent[unit] = len(mva) * max(map(abs, mva))
        return output, apparent


def _winding_amps(dss: Engine, transformer: Element) -> float:
    """The current of the first winding at its nameplate rating."""
    amps, normal_kva = amounts(dss, transformer.name, "NormAmps", "NormHkVA")
    return amps * as_array(dss.Properties.Value("kVAs"))[0] / normal_kva
