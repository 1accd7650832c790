"""A district split into parts that no switch joins. Each is a scenario of its own for the search."""

from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from pp_shutoff.network import (
    Budget,
    Limits,
    Moves,
    Network,
    Objective,
    Scenario,
    State,
    Topology,
)
from pp_shutoff.network.elements import Supply
from pp_shutoff.network.limits import LimitsInForce
from pp_shutoff.network.network import of_live
from pp_shutoff.powerflow.zbus import ByZBus
from pp_shutoff.support import Array, thresholds

Table = TypeVar("Table")
_BY_UNIT = ("output", "setpoint_range", "stop_helps", "exhausted")


def part_of_block(network: Network) -> Array:
    """Small circuits are put together, until a part is worth a search of its own."""
    sizes, part, count, filled = np.bincount(network.block_circuit).tolist(), [], 0, 0
    for size in sizes:
        part.append(count)
        filled += size
        if filled >= thresholds.BLOCKS_A_PART:
            count, filled = count + 1, 0
    return np.minimum(part, max(count - 1, 0))[network.block_circuit]


class Part:
    """It knows the numbers that its blocks and so on have in the whole network."""

    def __init__(self, whole: Scenario, is_in: Array) -> None:
        network = whole.network
        homes = (
            network.nodes.block,
            network.branch_block,
            network.switch_blocks[:, 0],
            network.unit_block,
        )
        self.blocks, self.loads = (
            np.flatnonzero(is_in),
            np.flatnonzero(of_live(is_in, network.load_block)),
        )
        self.nodes, self.branches, self.switches, self.units = (
            np.flatnonzero(is_in[h]) for h in homes
        )
        limits = whole.limits
        kinds = limits.ac, limits.target, limits.linear, limits.master
        ac, target, linear, master = map(self._limits, kinds)
        # It needs no net, and so can be sent to another process.
        self.scenario = Scenario(
            self._network(network),
            ByZBus(),
            **{name: getattr(whole, name)[self.nodes] for name in ("demand", "shunt", "current")},
            load_mw=whole.load_mw[self.loads],
            rating=whole.rating[self.branches],
            **{name: getattr(whole, name)[..., self.units] for name in _BY_UNIT},
            limits=LimitsInForce(
                ac, target, linear, master, limits.lossy and self._limits(limits.lossy)
            ),
        )

    def objective(self, whole: Objective) -> Objective:
        """Each budget keeps its whole limit."""
        budgets = tuple(Budget(own.weights[self.blocks], own.limit) for own in whole.budgets)
        cost, on, off = (values[self.blocks] for values in (whole.cost, whole.on, whole.off))
        grid_first = None if whole.grid_first is None else whole.grid_first[self.blocks]
        start, own = whole.moves.start, self.scenario
        state = State.of(
            own.network, start.opened, start.root[self.units], start.on[self.units], own.dispatch
        )
        return Objective(
            Moves(state), cost, on, off, budgets, None, whole.switching_price, grid_first
        )

    def plan(self, whole: Topology) -> Topology:
        return Topology(
            whole.live[self.blocks], whole.closed[self.switches], whole.root[self.units]
        )

    def put(self, plan: Topology, whole: Topology) -> None:
        whole.live[self.blocks], whole.closed[self.switches] = plan.live, plan.closed
        whole.root[self.units] = plan.root

    def _network(self, network: Network) -> Network:
        def node(numbers: Array) -> Array:
            return _renumbered(numbers, self.nodes)

        buses, loads = np.flatnonzero(np.isin(network.bus_node, self.nodes)), self.loads
        nodes, branches, switches, units = (
            network.nodes,
            network.branches,
            network.switches,
            network.units,
        )
        loops = (_renumbered(np.array(loop), self.switches).tolist() for loop in network.bank_loops)
        return Network(
            network.buses[buses],
            network.lines,
            network.devices,
            node(network.bus_node[buses]),
            _rows(nodes, self.nodes, block=_renumbered(nodes.block[self.nodes], self.blocks)),
            _rows(branches, self.branches, ends=node(branches.ends[self.branches])),
            _rows(
                switches,
                self.switches,
                ends=node(switches.ends[self.switches]),
                devices=tuple(switches.devices[switch] for switch in self.switches.tolist()),
                other_end=_renumbered(switches.other_end[self.switches], self.switches),
            ),
            _rows(units, self.units, node=node(units.node[self.units])),
            _rows(network.loads, loads, node=node(network.loads.node[loads])),
            tuple(tuple(loop) for loop in loops if loop[0] >= 0),
            network.normally_open,
            network.disconnectors,
            supply=network.supply
            and Supply(network.supply.by_switch[self.switches], network.supply.by_unit[self.units]),
        )

    def _limits(self, limits: Limits) -> Limits:
        return limits.of_part(self.nodes, self.branches, self.units)


def _rows(table: Table, rows: Array, **given: Any) -> Table:
    """Each field that is not given has the rows as its last axis."""
    own: Any = table
    taken = {f.name: getattr(own, f.name)[..., rows] for f in fields(own) if f.name not in given}
    return type(table)(**taken, **given)


def _renumbered(numbers: Array, kept: Array) -> Array:
    """Their places among the sorted `kept`, or -1."""
    return np.where(np.isin(numbers, kept), np.searchsorted(kept, numbers), -1)
