"""The feeders of the normal state, and what a plan spares against switching them off whole."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pp_shutoff.net.reader import NetReading
from pp_shutoff.net.tables import by_row, numbers
from pp_shutoff.network import State
from pp_shutoff.network.graphs import reached
from pp_shutoff.search.trees import without_blocks
from pp_shutoff.support import Array

MEASURES = ("sectionalizing", "ties", "islands")
_YARD_KM = 0.05  # lines this near to a substation's transformer are its busbars and breakers
# So neither a service transformer nor a regulator counts as a substation.
_PRIMARY_KV, _STEP_DOWN = 1.0, 1.2


class Feeders:
    """A feeder is all that lies behind one switch of a substation's busbar."""

    def __init__(self, reading: NetReading) -> None:
        network, self._normal = reading.network, reading.scenario.normal

        def by_block(read: Callable[[str, pd.DataFrame], Array]) -> Array:
            return network.block_sum(
                network.branch_block, by_row(reading.net, network.branches, read)
            )

        km = by_block(lambda _, table: numbers(table, "length_km", 0))
        is_station = by_block(_steps_down) > 0
        self._head, distance = np.full(network.block_count, -1), km.copy()
        tree = self._normal.tree
        for block, place in zip(tree.node.tolist(), tree.parent.tolist(), strict=True):
            above, self._head[block] = tree.node[place], block
            if place >= 0 and not is_station[block]:
                distance[block] += distance[above]
                if distance[above] > _YARD_KM:
                    self._head[block] = self._head[above]

    def behind(self, off: Array) -> Array:
        """The blocks that lose their normal supply with these."""
        normal = self._normal
        return normal.live & ~without_blocks(normal.network, normal.topology, off).live

    def whole(self, off: Array) -> Array:
        """Those that lose it if the feeders of these go off."""
        return self.behind(np.isin(self._head, self._head[off]))

    def foremost(self, blocks: Array) -> Array:
        """Of these blocks, those that lie behind none of the others."""
        tree, found, end = self._normal.tree, np.zeros_like(blocks), 0
        for place in np.flatnonzero(blocks[tree.node]).tolist():
            if place >= end:
                found[tree.node[place]], end = True, tree.end[place]
        return found

    def around(self, blocks: Array) -> Array:
        """The feeders of these blocks, and those that a tie joins to them, perhaps over a spare line."""
        network, is_fed = self._normal.network, self._normal.live
        # Over normally closed switches, the way would lead up to the busbar.
        ties = network.arcs(~self._normal.topology.closed)
        ahead = ties[(blocks | ~is_fed)[ties[:, 0]]]
        return self.whole(reached(network.block_count, ahead, np.flatnonzero(blocks)) & is_fed)

    def measures(self, state: State, cause: Array) -> Array:
        """By block: what spares it, counted from 1 in `MEASURES`.

        It is 0 for a block that is dead, and -1 for one whose feeder has none of the `cause`.
        """
        network = state.network
        is_island = state.topology.on_local_units(network)
        is_island &= ~self._normal.topology.on_local_units(network)
        cases = ~self.whole(cause), ~state.live, is_island, self.behind(~state.live)
        return np.select(cases, (-1, 0, 3, 2), 1)


def _steps_down(_: str, table: pd.DataFrame) -> Array:
    low = numbers(table, "vn_mv_kv", numbers(table, "vn_lv_kv"))
    return (low > _PRIMARY_KV) & (numbers(table, "vn_hv_kv") > _STEP_DOWN * low)
