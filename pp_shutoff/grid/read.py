"""From a checked net to a `Grid` and its `Limits`."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
from pandapower import topology

from pp_shutoff.grid.data import Branches, Grid, Nodes
from pp_shutoff.grid.demand import read_demand, read_loads
from pp_shutoff.grid.graphs import components, simple_loops
from pp_shutoff.grid.limits import Limits, read_limits
from pp_shutoff.grid.supply import feeding_jointly, read_supply
from pp_shutoff.grid.tables import Array, Net, flags
from pp_shutoff.grid.units import read_units
from pp_shutoff.grid.wiring import Wiring

# Loops of one bank that may stay closed. Ten lines side by side make 45.
_MOST_BANK_LOOPS = 500


def read_grid(
    net: Net, line_risk: Array, switchable: Array, band: tuple[float, float] = (0.9, 1.1)
) -> tuple[Grid, Limits]:
    grid, limits = _as_wired(net, line_risk, switchable, band)
    if joint := feeding_jointly(net, grid):
        switches = grid.switches
        devices = [device for switch in joint for device in switches.devices[switch]]
        operable = flags(net.switch, "operable", True) & ~net.switch.index.isin(devices)
        net = Net({**net, "switch": net.switch.assign(operable=operable)})
        switchable = switchable & ~net.line.index.isin(switches.line[joint])
        grid, limits = _as_wired(net, line_risk, switchable, band)
        names = dict.fromkeys(f"{name} {index}" for name, index in map(switches.lever, joint))
        grid = replace(grid, welded=tuple(names))
    supply = read_supply(net, grid)
    return replace(grid, supply=supply) if supply else grid, limits


def _as_wired(
    net: Net, line_risk: Array, switchable: Array, band: tuple[float, float]
) -> tuple[Grid, Limits]:
    wiring = Wiring(net, line_risk, switchable)
    branches, switches = wiring.branches(), wiring.switches()
    units, output, apparent = read_units(net, wiring.bus_node, wiring.xward_node)
    demand, shunt, current = read_demand(net, wiring.bus_node, wiring.node_count, units)
    block = _node_blocks(net, wiring, branches, switchable)
    no_load = wiring.branch_shunts()
    bank_loops = {
        tuple(sorted(loop)): None
        for bank in wiring.bank_switches()
        for loop in islice(
            simple_loops({switch: tuple(block[switches.ends[switch]].tolist()) for switch in bank}),
            _MOST_BANK_LOOPS,
        )
    }
    grid = Grid(
        buses=net.bus.index,
        bus_node=wiring.bus_node,
        nodes=Nodes(block, demand + no_load, no_load, shunt, current),
        branches=branches,
        switches=switches,
        units=units,
        loads=read_loads(net, wiring.bus_node),
        bank_loops=tuple(bank_loops),
    )
    return grid, read_limits(net, grid, output, apparent, band)


def with_meshes(grid: Grid) -> Grid:
    """The grid under `keep_meshes`: all that is closed or a root now may stay so, banks included."""
    return replace(
        grid,
        switches=replace(grid.switches, kept=grid.switches.closed),
        units=replace(grid.units, kept=grid.units.is_root),
        bank_loops=(),
    )


def rated_at(grid: Grid, vm: Array) -> Grid:
    """Turn current ratings into MVA at the highest voltage that each branch is likely to see.

    That is the voltage as given, or a root's if higher, so that the ratings err on the loose side.
    """
    branches, units = grid.branches, grid.units
    highest = np.ones(grid.block_count)
    np.maximum.at(highest, grid.block_circuit[grid.unit_block], units.setpoint * units.forms_grid)
    voltage = np.fmax(highest[grid.block_circuit[grid.branch_block]], np.fmax(*vm[branches.ends.T]))
    return replace(grid, branches=replace(branches, rating=branches.rating * voltage))


def _node_blocks(net: Net, wiring: Wiring, branches: Branches, switchable: Array) -> Array:
    """pandapower groups the buses with every operable switch open; branches bring the rest."""
    opened = Net(dict(net))
    locked = ~flags(net.switch, "operable", True)
    opened.switch = net.switch.assign(closed=flags(net.switch, "closed", True) & locked)
    opened.line = net.line.assign(in_service=flags(net.line, "in_service", True) & ~switchable)
    graph = topology.create_nxgraph(opened, multi=False, include_dclines=False, include_tcsc=False)
    node = dict(zip(net.bus.index.tolist(), wiring.bus_node.tolist(), strict=True))
    joined = [
        (node[a], node[b])
        for part in topology.connected_components(graph)
        for a, b in pairwise(part)
    ]
    inside = branches.ends.max(axis=1, initial=-1) > wiring.bus_node.max(initial=-1)
    pairs = np.array(joined, dtype=np.int64).reshape(-1, 2)
    return components(wiring.node_count, np.vstack([pairs, branches.ends[inside]]))
