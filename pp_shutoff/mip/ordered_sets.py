"""Chains of binaries as special ordered sets.

Along a feeder each block is fed only if the one before is:  1 >= x(1) >= x(2) >= ... >= x(n) >= 0.
With y(k) = 1 where the feed ends after k blocks,

    x(i) = y(i) + ... + y(n),   y(0) + ... + y(n) = 1.

One equation so replaces n - 1 constraints that mostly bind, and the simplex moves an end in one
iteration where it took one for each block. The LP's optimum stays the same.
"""

import numpy as np
from scipy import sparse

from pp_shutoff.mip.matrices import Program, Rows
from pp_shutoff.network.rooted_lists import runs
from pp_shutoff.support import Array, thresholds


def with_ordered_sets(program: Program) -> tuple[Program, sparse.csr_array]:
    """The same MIP, and the matrix that gives its former columns from the new ones."""
    chains, links = _chains(program)
    count, members = len(program.cost), [column for chain in chains for column in chain]
    former = np.array([*members, *np.setdiff1d(np.arange(count), members)], dtype=np.int64)
    sizes = np.array([*map(len, chains), *[1] * (count - len(members))], dtype=np.int64)
    in_set = np.arange(len(sizes)) < len(chains)
    ends = (sizes + in_set).cumsum()
    starts, owner = ends - sizes - in_set, np.repeat(np.arange(len(sizes)), sizes + in_set)
    own = np.delete(np.arange(len(owner)), starts[in_set])  # all but each y(0)
    place, column = runs(own, ends[owner[own]])
    mapping = sparse.csr_array((np.ones(len(place)), (former[place], column)), (count, len(owner)))
    row, column = runs(starts[in_set], ends[in_set])
    sums = sparse.csr_array((np.ones(len(row)), (row, column)), (len(chains), len(owner)))
    others = program.rows[np.delete(np.arange(program.rows.sides.shape[1]), links)]
    bounds = np.tile([[0.0], [1.0]], len(owner))
    is_whole, goes_first = np.ones(len(owner), dtype=bool), np.zeros(len(owner), dtype=bool)
    bounds[:, own], is_whole[own] = program.bounds[:, former], program.is_whole[former]
    goes_first[own] = program.goes_first[former]
    rows = others.through(mapping, np.zeros(count)) + Rows(sums, np.ones((2, len(chains))))
    restated = Program(
        program.cost @ mapping,
        program.offset,
        rows,
        bounds,
        is_whole,
        goes_first,
        sizes[in_set] + 1,
    )
    return restated, mapping


def set_ranges(program: Program) -> tuple[Array, Array]:
    """For each integer column, where its set starts and ends among them. One in no set stands alone."""
    alone = np.ones(program.is_whole.sum() - np.sum(program.set_sizes, dtype=int))
    sizes = np.append(program.set_sizes, alone).astype(int)
    ends = np.repeat(sizes.cumsum(), sizes)
    return ends - np.repeat(sizes, sizes), ends


def _chains(program: Program) -> tuple[list[list[int]], list[int]]:
    """Their columns, and the rows of the form  x(i + 1) - x(i) <= 0  that link them."""
    is_binary = program.is_whole & (program.bounds[0] == 0) & (program.bounds[1] == 1)
    rows = np.flatnonzero(np.diff(program.rows.matrix.indptr) == 2)
    short = program.rows[rows]
    pairs, weights = short.matrix.indices.reshape(-1, 2), short.matrix.data.reshape(-1, 2)
    at_least, at_most = (short.sides == 0) & np.isinf(short.sides[::-1])
    is_link = is_binary[pairs].all(axis=1) & (weights.sum(axis=1) == 0) & (at_least | at_most)
    pairs = np.where(((weights[:, 0] < 0) == at_most)[:, None], pairs, pairs[:, ::-1])
    after, followers = dict[int, tuple[int, int]](), set[int]()
    for row, (first, second) in zip(rows[is_link].tolist(), pairs[is_link].tolist(), strict=True):
        if first not in after and second not in followers:
            after[first] = second, row
            followers.add(second)
    chains, links = [[head] for head in after if head not in followers], []
    for chain in chains:
        while chain[-1] in after:
            column, row = after[chain[-1]]
            if len(chain) == thresholds.LONGEST_SET:
                chains.append([column])
                break
            chain.append(column)
            links.append(row)
    return chains, links
