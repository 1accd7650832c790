"""From where a block may be fed: on all the phases that it needs, and through no regulator backward.

A *conductor* is one phase of some nodes that branches hold together. A block *needs* the conductors
that are in use and live in the normal state, and those of its loads. A switch or a root may feed it
only if it reaches them all. So every live block is live on all that it needs, and that is what the
next switch can count on. The rule is therefore one of single switches, and of their direction.
"""

from collections.abc import Iterator

import numpy as np

from pp_shutoff.errors import InputError, listing
from pp_shutoff.net.phases import ALL_PHASES, has_phases, stated_phases
from pp_shutoff.net.tables import SWITCHED_TABLES, Net, by_row, flags, texts
from pp_shutoff.network import Network, Topology
from pp_shutoff.network.elements import Branches, Loads, Supply, Units
from pp_shutoff.network.graphs import components, on_loops
from pp_shutoff.network.topology import misfed
from pp_shutoff.support import Array
from pp_shutoff.support.warning import Rank, RankedWarning, warn_of

_BITS = np.array([1, 2, 4])


def read_supply(net: Net, network: Network) -> Supply | None:
    """None if any switch and any unit may feed."""
    by_switch, by_unit = (
        np.ones(network.switches.ends.shape, bool),
        np.ones_like(network.units.is_root),
    )
    if has_phases(net):
        by_switch, by_unit = _Conductors(net, network).entries()
    is_ahead = _ahead_of_regulators(net, network)
    by_switch &= is_ahead[network.switches.ends[:, ::-1]]
    by_unit = by_unit & is_ahead[network.units.node] | ~network.units.forms_grid
    return None if by_switch.all() and by_unit.all() else Supply(by_switch, by_unit)


def feeding_jointly(net: Net, network: Network) -> list[int]:
    """Closed switches in a loop that is none for any phase: each brings some phases to one area."""
    if not has_phases(net):
        return []
    closed = np.flatnonzero(network.switches.normally_closed).tolist()
    looped = on_loops({s: tuple(network.switch_blocks[s].tolist()) for s in closed})
    if not looped:
        return []
    wires = _Conductors(net, network)
    poles = {
        (switch, phase): tuple(wires.at_switch[switch, :, phase].tolist())
        for switch in looped
        for phase in np.flatnonzero(wires.poles[switch])
    }
    return sorted(set(looped) - {switch for switch, _ in on_loops(poles)})


def supply_warnings(network: Network) -> Iterator[RankedWarning]:
    yield from warn_of(
        Rank.NOTE,
        network.welded,
        "{} [carries|carry] only some of the phases of an area, and a path beside it the others. "
        "That counts as not operable, since opening it would leave a phase dead.",
    )
    for violation in misfed(network, Topology.given(network)):
        fact = f"In the normal state, {violation}. No plan keeps that."
        yield RankedWarning(Rank.CHECK, fact, (violation.label,))


class _Conductors:
    def __init__(self, net: Net, network: Network) -> None:
        self._net, self._network, count = net, network, len(network.nodes.block)
        of_node, is_in = np.full(count, ALL_PHASES), network.bus_node >= 0
        np.bitwise_and.at(of_node, network.bus_node[is_in], stated_phases(net.bus)[is_in])

        def carried(bits: Array, ends: Array) -> Array:
            return (bits & of_node[ends[:, 0]] & of_node[ends[:, 1]])[:, None] & _BITS > 0

        branches, switches = network.branches, network.switches
        self._wires = carried(self._stated(branches), branches.ends)
        self.poles = carried(self._of_switches(), switches.ends)  # [switch, phase]
        terminal = np.arange(3 * count).reshape(count, 3)
        joined = terminal[branches.ends].swapaxes(1, 2)[self._wires]
        self._at_node = components(3 * count, joined).reshape(count, 3)
        self.at_switch = self._at_node[switches.ends]  # [switch, end, phase]
        self._block = np.zeros(self._at_node.max(initial=-1) + 1, dtype=np.int64)
        self._block[self._at_node] = network.nodes.block[:, None]
        self._unit_poles = self._stated(network.units)[:, None] & _BITS > 0

    def entries(self) -> tuple[Array, Array]:
        """As `Supply` has them, for the phases alone."""
        network, needed = self._network, self._needed()
        count = np.bincount(self._block[needed], minlength=network.block_count)
        passing = (self.poles & needed[self.at_switch].all(axis=1)).sum(axis=1)
        giving = (self._unit_poles & needed[self._at_node[network.units.node]]).sum(axis=1)
        far_count = count[network.switch_blocks[:, ::-1]]
        return passing[:, None] == far_count, giving == count[network.unit_block]

    def _needed(self) -> Array:
        network, units, size = self._network, self._network.units, len(self._block)
        pairs, at_unit = self.at_switch.swapaxes(1, 2), self._at_node[units.node]
        part = components(size, pairs[self.poles & network.switches.normally_closed[:, None]])
        is_live = np.isin(part, part[at_unit[self._unit_poles & units.is_root[:, None]]])
        ways_in = np.bincount(
            np.append(pairs[self.poles], at_unit[self._unit_poles & units.forms_grid[:, None]]),
            minlength=size,
        )
        in_use = ways_in > 1  # it passes power on, or else it is a wire
        is_wire = self._wires & (network.branches.table != "switch")[:, None]
        in_use[self._at_node[network.branches.ends[:, 0]][is_wire]] = True
        is_given = Topology.given(network).live[self._block]
        needed = in_use & (is_live | ~is_given)
        loads, at_load = network.loads, self._at_node[network.loads.node]
        draws = (self._stated(loads, default=0) * (loads.node >= 0))[:, None] & _BITS > 0
        # The way into a dead area may be a switch that no plan can close. It then stays dead.
        lacks = draws & (ways_in == 0)[at_load] & is_given[at_load]
        if (rows := np.flatnonzero(lacks.any(axis=1))).size:
            raise InputError(
                f"{listing(f'{loads.table[row]} {loads.index[row]}' for row in rows)} has a phase "
                "that does not reach its bus. Correct its phases, or those of the lines to it."
            )
        needed[at_load[draws]] = True
        return needed

    def _stated(self, elements: Branches | Units | Loads, default: int = ALL_PHASES) -> Array:
        bits = by_row(self._net, elements, lambda _, table: stated_phases(table, default))
        return bits.astype(np.int64)

    def _of_switches(self) -> Array:
        """A switch has no more phases than its line or transformer."""
        net, switches, devices = self._net, self._network.switches, self._net.switch
        bits, kinds = stated_phases(devices), texts(devices, "et")
        for kind, name in SWITCHED_TABLES.items():
            rows = net[name].index.get_indexer(devices.element[kinds == kind])
            bits[kinds == kind] &= stated_phases(net[name])[rows]
        of_device = dict(zip(devices.index, bits, strict=True))
        of_line = dict(zip(net.line.index, stated_phases(net.line), strict=True))
        return np.array(
            [
                np.bitwise_and.reduce([of_device[d] for d in own]) if own else of_line[line]
                for own, line in zip(switches.devices, switches.line.tolist(), strict=True)
            ],
            dtype=np.int64,
        )


def _ahead_of_regulators(net: Net, network: Network) -> Array:
    """The nodes from which all of their block is reached with no one-way transformer fed from behind."""
    branches = network.branches
    one_way = np.zeros(len(branches.index), dtype=bool)
    for name in ("trafo", "trafo3w"):
        legs = np.flatnonzero(branches.table == name)
        legs = legs[: len(legs) // 3] if name == "trafo3w" else legs  # those at the hv bus
        rows = net[name].index.get_indexer(branches.index[legs])
        one_way[legs] = ~flags(net[name], "reversible", True)[rows]
    if not one_way.any():
        return np.ones(len(network.nodes.block), dtype=bool)
    zone = components(len(network.nodes.block), branches.ends[~one_way])
    ahead, behind = zone[branches.ends[one_way]].T
    is_first = ~np.isin(zone, behind[ahead != behind])
    # Where two such zones feed into one, neither reaches the other.
    firsts = np.unique(zone[is_first], return_index=True)[1]
    count = np.bincount(network.nodes.block[is_first][firsts], minlength=network.block_count)
    return is_first & (count[network.nodes.block] == 1)
