"""Breadth-first search among the blocks. It is compiled, since an order may try 100,000 openings."""

from __future__ import annotations

import numpy as np

from pp_shutoff.compiled import entry
from pp_shutoff.grid.tables import Array

_WHOLE = np.zeros(0, dtype=np.int64)


class Regions:
    def __init__(self, count: int, ends: Array) -> None:
        """`ends` has the two blocks of each switch."""
        order = np.argsort(ends.ravel(), kind="stable").astype(np.int64)
        first = np.searchsorted(ends.ravel()[order], np.arange(count + 1)).astype(np.int64)
        self._ways = first, order // 2, ends.ravel()[order ^ 1].astype(np.int64)

    def __call__(self, starts: Array | list[int], crossed: Array) -> Array:
        """The blocks that the switches marked in `crossed` join to `starts`, the nearest first."""
        return _search(*self._ways, np.array(starts, dtype=np.int64), np.array(crossed, dtype=bool))


@entry(_WHOLE, _WHOLE, _WHOLE, _WHOLE, np.zeros(0, dtype=bool))
def _search(first: Array, switch: Array, beyond: Array, starts: Array, crossed: Array) -> Array:
    seen, found, count = np.zeros(len(first), np.bool_), np.empty(len(first), np.int64), 0
    for block in starts:
        if not seen[block]:
            seen[block], found[count] = True, block
            count += 1
    place = 0
    while place < count:
        for way in range(first[found[place]], first[found[place] + 1]):
            if crossed[switch[way]] and not seen[beyond[way]]:
                seen[beyond[way]], found[count] = True, beyond[way]
                count += 1
        place += 1
    return found[:count]
