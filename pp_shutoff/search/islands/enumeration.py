"""The cheapest islands of one root that LinDistFlow under the lightest load does not rule out.

An island is a set of paths that holds the parent of each. It grows in depth-first order, so that it
is found once, and what may join it next depends on its last path alone. When a block with the load
s joins, each member that shares the impedance z with its route loses

    2 Re(conj(z) s)  of its voltage margin,

and each member that carries it loses s of its room to the rating. Growth stops where a margin or a
room is below zero by more than the injectors still to come could make up.

It also stops where no completion is cheap enough. With k the load that the root can still take, a
knapsack on the paths from p on bounds that cost:

    least(p, k) = min(cost(p) + least(p + 1, k - load(p)),  least(end of p's subtree, k)).
"""

import heapq
import math

import numpy as np

from pp_shutoff.powerflow.radial import SLACK
from pp_shutoff.search.islands.shapes import FORWARD
from pp_shutoff.support import Array
from pp_shutoff.support.compiled import Records, entry, inner, layout

PATH = layout(
    end=int,
    block=int,
    load=complex,
    units=int,  # its load in the knapsack, rounded down
    impedance=complex,
    margin=float,
    room=complex,  # toward the two sides of FORWARD, as the two parts
    support=complex,  # the most that the injectors still to come can give
    mark=np.uint64,  # sums of these tell islands apart
    first_move=int,
    end_move=int,
)
# What can follow a path, and the impedance up to where they fork.
MOVE = layout(path=int, fork=complex)
# `shared` is the impedance that a member's route has in common with that of the last one.
_MEMBER = layout(shared=complex, margin=float, room=complex)
_LEVEL = layout(path=int, move=int, cost=float, left=int, mark=np.uint64)
_FIRST_SIDE, _SECOND_SIDE = FORWARD[:, 0]


@inner
def _along(direction: complex, power: complex) -> float:
    return direction.real * power.real + direction.imag * power.imag


@inner
def _toward_sides(power: complex) -> complex:
    return complex(_along(_FIRST_SIDE, power), _along(_SECOND_SIDE, power))


@inner
def _spare(margin: float, room: complex) -> float:
    return min(margin, room.real, room.imag) + SLACK


@inner
def _extend(paths: Records, levels: Records, members: Records, size: int, move: Records) -> bool:
    """Fill in the members of the island with one more path. False if nothing can come of it."""
    new, before, after = paths[move.path], members[size - 1], members[size]
    load, support, margin = _toward_sides(new.load), _toward_sides(new.support), new.margin
    for member in range(size):
        path, old, own = paths[levels[member].path], before[member], after[member]
        carries = move.path < path.end
        own.shared = complex(
            min(old.shared.real, move.fork.real), min(old.shared.imag, move.fork.imag)
        )
        own.margin = old.margin - _along(own.shared, new.load)
        own.room = old.room - load if carries else old.room
        margin -= 0.0 if carries else _along(own.shared, path.load)
        helped = (
            own.margin + _along(own.shared, new.support),
            own.room + support if carries else own.room,
        )
        if path.block == new.block or _spare(*helped) < 0:
            return False
    own = after[size]
    own.shared, own.margin, own.room = new.impedance, margin, new.room
    return _spare(margin + _along(new.impedance, new.support), new.room + support) >= 0


@inner
def _fits(members: Records, size: int) -> bool:
    least = 0.0
    for member in range(size):
        least = min(least, _spare(members[member].margin, members[member].room))
    return least >= 0


@inner
def _fill(least: Array, paths: Records, cost: Array, root: int, empty: int) -> None:
    """Rows are paths from the root on. Column `empty` stands for k = 0."""
    width, last = least.shape[1], paths[root].end - root
    for left in range(width):
        least[last, left] = 0 if left >= empty else math.inf
    for row in range(last - 1, 0, -1):
        path, own = paths[root + row], least[row]
        without, beyond = least[path.end - root], least[row + 1]
        for left in range(width):
            after = min(left - path.units, width - 1)
            own[left] = min(
                without[left], cost[root + row] + beyond[after] if after >= 0 else math.inf
            )


_WHOLE = np.zeros(0, dtype=np.int64)


@entry(
    np.zeros(0, PATH),
    np.zeros(0, MOVE),
    np.zeros(0),
    _WHOLE.astype(np.uint64),
    (0, 0, 0, 0),
    0.0,
    0,
    0,
)
def cheapest_islands(
    paths: Records,
    moves: Records,
    cost: Array,
    skipped: Array,
    knapsack: tuple[int, int, int, int],
    below: float,
    count: int,
    work: int,
) -> tuple[Array, float, int]:
    """Up to `count` islands that cost less than `below`, as rows of paths that are padded with -1.

    Also a cost below which there is no other, and the work that is left. `skipped` holds sorted marks.
    `knapsack` is the root, the most blocks of an island, the most support and the root's capacity.
    """
    root, largest, support, capacity = knapsack
    least = np.empty((paths[root].end - root + 1, 2 * support + capacity + 1))
    _fill(least, paths, cost, root, support)
    found, heap = np.full((count, largest), -1), [(0.0, 0) for _ in range(0)]
    levels, members = np.zeros(largest + 1, _LEVEL), np.zeros((largest + 1, largest + 1), _MEMBER)
    top, own, path = levels[0], members[0, 0], paths[root]
    top.path = root
    top.move = -1
    top.cost = cost[root]
    top.left = support + capacity
    top.mark = path.mark
    own.margin, own.room, size = path.margin, path.room, 1
    while size and work:
        level = levels[size - 1]
        if level.move < 0:
            level.move, place = paths[level.path].first_move, np.searchsorted(skipped, level.mark)
            is_skipped = place < len(skipped) and skipped[place] == level.mark
            if level.cost < below and not is_skipped and _fits(members[size - 1], size):
                row = len(heap) if len(heap) < count else heapq.heappop(heap)[1]
                heapq.heappush(heap, (-level.cost, row))
                for member in range(largest):
                    found[row, member] = levels[member].path if member < size else -1
                below = -heap[0][0] if len(heap) == count else below
        if level.move == paths[level.path].end_move:
            size -= 1
            continue
        move, after = moves[level.move], levels[size]
        level.move, work, path = level.move + 1, work - 1, paths[move.path]
        after.path, after.move, after.mark = move.path, -1, level.mark + path.mark
        after.cost = level.cost + cost[move.path]
        after.left = min(level.left - path.units, least.shape[1] - 1)
        if after.left >= 0 and after.cost + least[move.path + 1 - root, after.left] < below:
            size += _extend(paths, levels, members, size, move)
    if size:  # the work has run out
        below = min(below, cost[root] + least[1, support + capacity])
    return found[: len(heap)], below, work
