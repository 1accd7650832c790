"""Which blocks are live, kept up to date as single gates and roots change."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.graphs import neighbours, numbered
from pp_shutoff.grid.tables import Array

_AT_ROOT = -1


class Feeding:
    """Each change returns the blocks that it turned on or off, at a cost of about their number."""

    def __init__(self, grid: Grid, closed: Array, root: Array) -> None:
        self.ends = numbered(grid.gate_blocks)
        self.around = neighbours(self.ends)
        self.closed: list[bool] = closed.tolist()
        self.roots: list[int] = grid.block_sum(grid.unit_block, root).astype(int).tolist()
        self.fed_by: dict[int, int] = {}  # for each live block, the gate toward its root
        self._feed(np.flatnonzero(self.roots).tolist())

    def set_gate(self, gate: int, closed: bool) -> list[int]:
        self.closed[gate] = closed
        if closed:
            return self._feed(list(self.ends[gate]))
        return self._drop([block for block in self.ends[gate] if self.fed_by.get(block) == gate])

    def set_root(self, block: int, running: bool) -> list[int]:
        self.roots[block] += 1 if running else -1
        return self._feed([block]) if running else self._drop([block])

    def region(self, start: int, crosses: Callable[[int], bool]) -> list[int]:
        """The blocks joined to `start` by the closed gates that `crosses` accepts."""
        found, seen = [start], {start}
        for block in found:
            for gate, other in self.around[block].items():
                if other not in seen and self.closed[gate] and crosses(gate):
                    seen.add(other)
                    found.append(other)
        return found

    def gates_to_root(self, block: int) -> list[int]:
        path = []
        while (gate := self.fed_by[block]) != _AT_ROOT:
            path.append(gate)
            block = self.around[block][gate]
        return path

    def _feed(self, candidates: list[int]) -> list[int]:
        fed = []
        for block in candidates:
            if block in self.fed_by:
                continue
            near = self.around[block].items()
            sources = [gate for gate, other in near if self.closed[gate] and other in self.fed_by]
            if self.roots[block] or sources:
                self.fed_by[block] = _AT_ROOT if self.roots[block] else sources[0]
                fed.append(block)
                candidates += [other for gate, other in near if self.closed[gate]]
        return fed

    def _drop(self, dropped: list[int]) -> list[int]:
        for block in dropped:
            del self.fed_by[block]
            near = self.around[block].items()
            dropped += [other for gate, other in near if self.fed_by.get(other) == gate]
        self._feed(list(dropped))
        return [block for block in dropped if block not in self.fed_by]
