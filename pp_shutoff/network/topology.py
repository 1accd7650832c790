"""The masters' view of a state: which blocks are live, which switches conduct, and the roots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_shutoff.network.graphs import components, groups, loop_closers, reached
from pp_shutoff.network.limits import SUPPLY, Violation
from pp_shutoff.network.network import Network
from pp_shutoff.support import Array


class Island(NamedTuple):
    root: int
    switches: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Topology:
    live: Array  # by block
    closed: Array  # by switch; a dead switch counts as open, wherever it stands
    root: Array  # by unit

    @classmethod
    def fed(cls, network: Network, closed: Array, root: Array) -> Topology:
        """What these roots reach through these switches."""
        part = components(network.block_count, network.switch_blocks[closed])
        live = np.bincount(part[network.unit_block[root]], minlength=len(part))[part] > 0
        return cls(live, closed & live[network.switch_blocks[:, 0]], root)

    @classmethod
    def given(cls, network: Network) -> Topology:
        return cls.fed(network, network.switches.normally_closed, network.units.is_root)

    @classmethod
    def blackout(cls, network: Network) -> Topology:
        return cls.fed(
            network, network.switches.normally_closed, np.zeros_like(network.units.is_root)
        )

    def key(self) -> bytes:
        return self.closed.tobytes() + self.root.tobytes()

    def block_root(self, network: Network) -> Array:
        """The unit that feeds each block, or -1."""
        part = components(network.block_count, network.switch_blocks[self.closed])
        root_of_part = np.full(network.block_count, -1)
        roots = np.flatnonzero(self.root)[::-1]
        root_of_part[part[network.unit_block[roots]]] = roots
        return root_of_part[part]

    def leads(self, network: Network) -> Array:
        """The root by which each island goes. Of tied roots, that is the first."""
        return np.flatnonzero(
            self.block_root(network)[network.unit_block] == np.arange(len(self.root))
        )

    def islands(self, network: Network) -> dict[int, Island]:
        feeding = np.where(self.closed, self.block_root(network)[network.switch_blocks[:, 0]], -1)
        switches = groups(feeding, len(self.root))
        return {
            root: Island(root, tuple(switches[root])) for root in np.flatnonzero(self.root).tolist()
        }

    def without(self, network: Network, roots: list[int]) -> Topology:
        """This state with some islands dead."""
        feeding = self.block_root(network)[network.unit_block]
        return Topology.fed(network, self.closed, self.root & ~np.isin(feeding, feeding[roots]))

    def units_on(self, network: Network, stopped: Sequence[int] = ()) -> Array:
        """Besides `stopped`, a plan stops idle substations, and what could hold a dead area up."""
        follows = self.live[network.unit_block] & (network.units.table != "ext_grid")
        on = self.root | follows | ~network.units.holds_up | network.units.is_stuck
        on[list(stopped)] = False
        return on

    def fixes(self, network: Network) -> Array:
        """The switches whose position matters. The others lie inside a dead area."""
        return np.asarray((self.live | network.block_is_held)[network.switch_sides].any(axis=1))

    def positions(self, network: Network, before: Array) -> Array:
        """Where each switch really stands: those inside a dead area stay as they were."""
        return np.where(self.fixes(network), self.closed, before)

    def on_local_units(self, network: Network) -> Array:
        """The blocks that a local unit feeds."""
        if not (self.root & network.units.is_local).any():
            return np.zeros_like(self.live)
        return np.append(network.units.is_local, False)[self.block_root(network)]


def opens_meshes(network: Network) -> bool:
    """Whether the radial rule alone forbids the state as given."""
    homes = network.unit_block[network.units.is_root & ~network.units.kept]
    return len(set(homes)) < len(homes) or bool(radial_faults(network, Topology.given(network)))


def radial_faults(network: Network, topology: Topology) -> list[int]:
    """The closed switches that close a loop or tie two roots, other than in a bank or a kept mesh."""
    spare = {loop[-1] for loop in network.bank_loops if topology.closed[list(loop)].all()}
    source = np.arange(network.block_count + 1)
    if (meshed := np.flatnonzero(topology.closed & network.switch_in_mesh)).size:
        source[network.unit_block[topology.root & network.units.kept]] = network.block_count
        ends = source[network.switch_blocks[meshed]].tolist()
        spare.update(loop_closers(dict(zip(meshed.tolist(), ends, strict=True))))
    source[network.unit_block[topology.root]] = network.block_count
    switches = [
        switch for switch in np.flatnonzero(topology.closed).tolist() if switch not in spare
    ]
    ends = source[network.switch_blocks[switches]]
    if len(switches) == len(source) - components(len(source), ends).max() - 1:
        return []
    # Switches that were closed as given come first, so that the blame falls on one that was moved.
    order = sorted(
        range(len(switches)), key=lambda row: not network.switches.normally_closed[switches[row]]
    )
    return loop_closers({switches[row]: tuple(ends[row].tolist()) for row in order})


def misfed(network: Network, topology: Topology) -> list[Violation]:
    """The roots and closed switches of a state that feed what they may not."""
    if network.supply is None:
        return []
    roots = np.flatnonzero(topology.root)
    arcs = network.arcs(topology.closed)
    fed = reached(
        network.block_count, arcs, network.unit_block[roots[network.supply.by_unit[roots]]]
    )
    units, sides = network.units, fed[network.switch_blocks]
    culprits = [(units.table[u], int(units.index[u]), network.unit_block[u]) for u in roots]
    for switch in np.flatnonzero(topology.closed & (sides[:, 0] != sides[:, 1])).tolist():
        block = network.switch_blocks[switch, sides[switch].argmin()]
        culprits.append((*network.switches.levers[switch][0], block))
    return [Violation(name, index, SUPPLY, 1, 0, b) for name, index, b in culprits if not fed[b]]
