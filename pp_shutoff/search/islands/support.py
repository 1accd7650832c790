"""How much the blocks that inject power can ease the limits of an island that reaches them.

Without such blocks, an island that fails has no larger island that holds. With them, the listing
must allow for an upper bound on their support:

    support = max over the k nearest injectors of (their supply - the toll of the farthest),

where a toll is the least load on any way to the injector, by Dijkstra's method.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pp_shutoff.network import Network
from pp_shutoff.network.rooted_lists import along
from pp_shutoff.search.islands.shapes import FORWARD, Shapes
from pp_shutoff.support import Array, thresholds


class Injectors:
    """Power is measured on two axes, between which every rating and every impedance points.

    On these a block with a capacitor still draws, where on the axes of p and q it would give.
    """

    def __init__(self, network: Network, shapes: Shapes) -> None:
        self._angle = np.angle(np.append(network.branches.impedance, FORWARD)).max()
        self.axes = np.exp(1j * np.array([[0], [self._angle]]))
        least = np.full((2, network.block_count), np.inf)
        entered = slice(len(shapes.block) - len(shapes.roots))
        for axis, load in enumerate(along(self.axes, shapes.load[entered])):
            np.minimum.at(least[axis], shapes.block[entered], load)
        self.blocks = np.flatnonzero((least < 0).any(axis=0))
        self.supply = np.maximum(-least[:, self.blocks], 0)  # [axis, injector]
        if len(self.blocks) > thresholds.MOST_INJECTORS:
            self.blocks, self.supply = np.array([-1]), self.supply.sum(axis=1, keepdims=True)
            self.toll = np.zeros((network.block_count, 2, 1))
        else:
            # [block, axis, injector]: the least load that lies between the two.
            self.toll = np.stack([self._tolls(network, load) for load in least], axis=1)

    def most(self, toll: Array, reached: Array) -> Array:
        """[island, axis]. To reach several injectors, an island takes on the toll of the farthest."""
        order = np.argsort(toll, axis=2)
        supply = np.take_along_axis(self.supply * ~reached[:, None], order, axis=2)
        return (supply.cumsum(axis=2) - np.take_along_axis(toll, order, axis=2)).max(2, initial=0)

    def as_power(self, support: Array) -> Array:
        """The complex power that measures as `support`, which is [island, axis]."""
        first, second = support.T
        return first + 1j * (second - first * np.cos(self._angle)) / np.sin(self._angle)

    def _tolls(self, network: Network, load: Array) -> Array:
        pairs = np.unique(
            np.vstack([network.switch_blocks, network.switch_blocks[:, ::-1]]), axis=0
        )
        near, far = pairs.T.astype(np.int32)
        leaving = np.clip(load, 1e-12, 1e12)
        leaving[self.blocks] = 1e-12
        graph = sparse.csr_array((leaving[near], (near, far)), (network.block_count,) * 2)
        return dijkstra(graph, indices=self.blocks).reshape(-1, network.block_count).T
