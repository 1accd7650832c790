"""What a tree does with its matrix at every node. SciPy takes ten times as long for a part of it."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pp_shutoff.support import Array
from pp_shutoff.support.compiled import entry

_INDICES, _VALUES = np.zeros(0, dtype=np.int32), np.zeros(0)


def submatrix(matrix: sparse.csr_array, rows: Array, columns: Array) -> tuple[Array, Array, Array]:
    """The starts of its rows, and the column and value of each entry."""
    place = np.full(matrix.shape[1], -1, dtype=np.int32)
    place[columns] = np.arange(len(columns))
    starts, indices = (np.asarray(own, np.int32) for own in (matrix.indptr, matrix.indices))
    return _gather(starts, indices, matrix.data, rows.astype(np.int32), place)


@entry(_INDICES, _INDICES, _VALUES, _INDICES, _INDICES)
def _gather(
    starts: Array, indices: Array, values: Array, rows: Array, place: Array
) -> tuple[Array, Array, Array]:
    own_starts, count = np.zeros(len(rows) + 1, np.int32), 0
    own_indices, own_values = np.empty(len(values), np.int32), np.empty(len(values))
    for number, row in enumerate(rows):
        for at in range(starts[row], starts[row + 1]):
            own_indices[count], own_values[count] = place[indices[at]], values[at]
            count += own_indices[count] >= 0
        own_starts[number + 1] = count
    return own_starts, own_indices[:count], own_values[:count]
