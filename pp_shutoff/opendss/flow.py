"""OpenDSS as a `PowerFlow`: each phase, with regulators and capacitor controls acting."""

from __future__ import annotations

import math
from collections.abc import Iterator
from copy import copy

import numpy as np

from pp_shutoff.net.naming import ALIASES
from pp_shutoff.net.tables import TERMINALS, Net, bus_rows, numbers, texts
from pp_shutoff.network import FlowResult, Network, State
from pp_shutoff.network.limits import ByPhase
from pp_shutoff.opendss.circuit import (
    is_enabled,
    is_hot,
    read_terminals,
)
from pp_shutoff.opendss.engine import NO_VOLTS, Engine
from pp_shutoff.opendss.grounding import between_phases
from pp_shutoff.opendss.members import Members, bus_nodes
from pp_shutoff.opendss.session import session_of
from pp_shutoff.opendss.state import Commands
from pp_shutoff.opendss.survey import Survey, survey_of
from pp_shutoff.support import Array

_DEAD_PU = 0.05  # above it, something feeds a node that the plan calls dead
_LOW_VOLTS = 600.0  # to ground


class FeederFlow:
    """It compiles the feeder anew for each state, and so gives what a user's own run gives."""

    def __init__(self, net: Net, network: Network, script: str) -> None:
        survey, self.network, self._afresh = survey_of(script), network, True
        members = Members(net, survey.elements)
        self.recipe, self.seconds = survey.recipe, survey.seconds
        self.commands = Commands(net, network, survey, members)
        self._read_nodes(net, survey)
        ratings = np.array([*self._ratings(net, survey, members)]).reshape(-1, 4).T
        self._branch, self._phase, self._current = ratings[:3].astype(np.int64)
        self._rated_amps = ratings[3]
        self._lines = [
            (index, line.name, line.buses)
            for index, own in members.of["line"].items()
            for line in own
        ]
        self.lacking_bases = list(_lacking_bases(net, network, survey))

    def with_powers_of(self, net: Net) -> FeederFlow:
        other = copy(self)
        other.commands = self.commands.with_powers_of(net)
        return other

    def quick(self) -> FeederFlow:
        """The same on the circuit of the state before, with its controls put back. It gives up early."""
        other = copy(self)
        other._afresh = False
        return other

    def __call__(self, state: State) -> FlowResult | None:
        network, live = self.network, state.live
        changes = self.commands(
            state, state.topology.positions(network, network.switches.normally_closed)
        )
        with session_of(self.recipe) as session:
            if not session.solve(changes, self._afresh):
                return None
            (to_ground, vm), loading = self._voltages(session.dss), self._loadings(session.dss)
            output, apparent = self._outputs(session.dss, state)
        is_dead = ~live[network.nodes.block]
        if (to_ground[:, is_dead] > _DEAD_PU).any() or np.isinf(to_ground).any():
            return None
        vm[:, is_dead] = loading[:, ~live[network.branch_block]] = np.nan
        worst = np.nan_to_num(np.abs(vm - 1), nan=-1).argmax(axis=0)
        by_node = np.take_along_axis(vm, worst[None], 0)[0]
        by_phase = ByPhase(vm, loading, apparent, self._is_low)
        return FlowResult(by_node, np.fmax.reduce(loading), output, {}, by_phase)

    def contradictions(self, plan: list[str], live: Array) -> list[str] | None:
        """Where the user's own run of a `plan.dss` differs from the `live` blocks. None if it fails."""
        network = self.network
        with session_of(self.recipe) as session:
            dss = session.dss
            if session.own_run(plan):
                return None
            is_live, volts = (
                live[network.nodes.block[self._places[:, 1]]],
                np.abs(self._phasors(dss)),
            )
            has_voltage = volts > np.where(is_live, NO_VOLTS, _DEAD_PU * self._base_volts)
            buses = [name.rpartition(".")[0] for name in self._row_of]
            found = [
                f"bus {buses[row]} is {'dead' if is_live[row] else 'live'}"
                for row in np.flatnonzero((has_voltage != is_live) & ~np.isnan(volts))
            ]
            live_buses = {buses[row] for row in np.flatnonzero(has_voltage)}
            lines = network.branches.index[
                (network.branches.table == "line") & live[network.branch_block]
            ]
            live_lines = set(lines.tolist())
            for index, name, own in self._lines:
                is_doubtful = index not in live_lines and not live_buses.isdisjoint(own)
                if is_doubtful and is_enabled(dss, name):
                    ends = [t.bus for t in read_terminals(dss, name) if not t.is_open]
                    found += [f"{name} is live"] * (not live_buses.isdisjoint(ends))
        return list(dict.fromkeys(found))

    def _read_nodes(self, net: Net, survey: Survey) -> None:
        names = texts(net.bus, ALIASES)
        node_of = dict(zip(names, bus_nodes(self.network, net.bus.index).tolist(), strict=True))
        volts = dict(zip(names, 1e3 * numbers(net.bus, "vn_kv") / math.sqrt(3), strict=True))
        hot = [
            (bus, number)
            for bus, number in survey.tracing.bits
            if node_of.get(bus, -1) >= 0 and survey.tracing.counts((bus, number))
        ]
        self._row_of = {f"{bus}.{number}": row for row, (bus, number) in enumerate(hot)}
        self._places = np.array([(n - 1, node_of[bus]) for bus, n in hot], dtype=int).reshape(-1, 2)
        self._base_volts = np.array([volts[bus] for bus, _ in hot])
        self._is_low = np.zeros(len(self.network.nodes.block), dtype=bool)
        self._is_low[self._places[:, 1]] = self._base_volts < _LOW_VOLTS
        # Each row is measured against another, or against the ground, which is the last.
        self._against, self._nominal = np.full(len(hot), -1), self._base_volts.copy()
        for bus, rated_kv in survey.ungrounded.items():
            rows = [row for n in (1, 2, 3) if (row := self._row_of.get(f"{bus}.{n}")) is not None]
            if len(rows) > 1:
                self._against[rows] = np.roll(rows, -1)
                is_pair = len(rows) == 2
                self._nominal[rows] *= between_phases(volts[bus] / 1e3, rated_kv if is_pair else 0)

    def _ratings(
        self, net: Net, survey: Survey, members: Members
    ) -> Iterator[tuple[int, int, int, float]]:
        """For each rated conductor: its branch, its phase, its place among the currents, its amps."""
        branches = self.network.branches
        amps = {
            name: dict(zip(net[name].index, 1e3 * numbers(net[name], column), strict=True))
            for name, column in (("line", "max_i_ka"), ("switch", "in_ka"))
        }
        legs = np.flatnonzero(branches.table == "trafo3w").reshape(3, -1)  # hv, mv and lv
        leg_buses = np.array([texts(net.bus, ALIASES)[bus_rows(net, net.trafo3w, column)]
                              for column in TERMINALS["trafo3w"]])  # fmt: skip
        for branch in np.flatnonzero(np.isfinite(branches.current_rating.min(axis=0))).tolist():
            name, index = branches.table[branch], branches.index[branch]
            if name == "switch":
                terminals = members.terminals[index]
            else:
                own = members.of[name][index]
                terminals = [(e, at) for e in own for at in range(len(e.terminals))]
            if name == "trafo3w":
                bus = leg_buses[(legs == branch).any(axis=1), net.trafo3w.index.get_loc(index)]
                terminals = [(e, at) for e, at in terminals if e.terminals[at].bus == bus[0]]
            elif name == "trafo":
                terminals = [(e, at) for e, at in terminals if at == 0]
            for element, at in terminals:
                rated = amps[name][index] if name in amps else survey.winding_amps[element][at]
                nodes = element.terminals[at].nodes
                first = survey.first_current[element.name.lower()] + at * len(nodes)
                for k, node in enumerate(nodes[: element.phases]):
                    yield branch, node - 1 if is_hot(node) else 0, first + k, rated

    def _phasors(self, dss: Engine) -> Array:
        """By row; infinite where it has diverged. NaN for a node that only disabled elements touch."""
        rows = np.array([self._row_of.get(name, -1) for name in dss.Circuit.AllNodeNames()], int)
        volts = np.array(dss.Circuit.AllBusVolts()).view(complex)[rows >= 0]
        phasors = np.full(len(self._row_of), np.nan, dtype=complex)
        phasors[rows[rows >= 0]] = np.where(np.isfinite(volts), volts, np.inf)
        return phasors

    def _voltages(self, dss: Engine) -> Array:
        """[to ground or as customers get it, phase, node]"""
        phasors = self._phasors(dss)
        across = phasors - np.nan_to_num(np.append(phasors, 0))[self._against]
        vm = np.full((2, 3, len(self.network.nodes.block)), np.nan)
        vm[:, *self._places.T] = np.abs([phasors, across]) / [self._base_volts, self._nominal]
        return vm

    def _loadings(self, dss: Engine) -> Array:
        amps = np.array(dss.PDElements.AllCurrentsMagAng())[::2][self._current]
        loading = np.full((3, len(self.network.branches.index)), np.nan)
        np.fmax.at(loading, (self._phase, self._branch), 100 * amps / self._rated_amps)
        return loading

    def _outputs(self, dss: Engine, state: State) -> tuple[Array, Array]:
        """A root is as loaded as its worst phase. The others count as they are set."""
        output = np.where(state.running, state.dispatch.output, np.nan)
        apparent = np.hypot(*output)
        for unit in np.flatnonzero(state.root).tolist():
            mva: list[complex] = []
            for name in self.commands.sources(unit):
                dss.Circuit.SetActiveElement(name)
                drawn = np.array(dss.CktElement.Powers()).view(complex)
                mva += (-1e-3 * drawn[: dss.CktElement.NumPhases()]).tolist()
            output[:, unit] = sum(mva).real, sum(mva).imag
            apparent[unit] = len(mva) * max(map(abs, mva))
        return output, apparent


def _lacking_bases(net: Net, network: Network, survey: Survey) -> Iterator[tuple[int, str, float]]:
    """OpenDSS has none, or a stray one, for a bus that was dead or near a grid-forming inverter.

    Each comes with its block, its name and its kV.
    """
    blocks = network.block_at(bus_nodes(network, net.bus.index)).tolist()
    rows = zip(blocks, texts(net.bus, ALIASES), numbers(net.bus, "vn_kv"), strict=True)
    for block, name, kv in rows:
        is_doubtful = (
            block >= 0 and name and (survey.forming or name not in survey.tracing.fed_buses)
        )
        if is_doubtful and not math.isclose(
            math.sqrt(3) * survey.bases.get(name, 0), kv, rel_tol=0.01
        ):
            yield block, name, kv
