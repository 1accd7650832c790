"""Who has power on each day, on a graph of cells.

A cell is a load block of the net in which all candidates are built. An edge is a switch or a unit; a
unit joins the last cell, the source, to its own. Unbuilt switches weld cells into blocks.

For a day and a price p of risk, a block is worth  value - p * risk.  A forest of shortest paths grows
from the source (Dijkstra), where a block that is worth less than nothing is that much longer. It
enters no block that must be off, and takes no more through an edge than its capacity. Then each
subtree that is worth less than nothing is pruned.

With p = 0 and no capacities, it reaches every block that any plan can reach.
"""

import heapq
from typing import NamedTuple

import numpy as np

from pp_shutoff.support import Array
from pp_shutoff.support.compiled import entry, helper, inner

ABSENT, OPERABLE, WELDED = 0, 1, 2  # an edge
OFF, RISK = 0, 1  # a hazard
WEIGHT, LOADS, NEEDED, MW, VALUE = range(5)  # an amount; NEEDED counts the must_serve loads
LIVE_RISK, ALL_RISK = 3, 4  # in a result, after the first three amounts that are off
NEVER = -1.0  # the capacity of a direction that may not feed


class Cells(NamedTuple):
    amounts: Array  # [cell, amount]
    depth: Array  # by cell: how many one-way edges lie on the normal way to it
    ends: Array  # [edge, end]
    capacity: Array  # [edge, the end that feeds] in MW
    length: Array  # by edge; a tie and a local unit are long, so that the normal ways go first


class _Arcs(NamedTuple):
    first: Array  # by block: where its arcs begin
    tail: Array
    head: Array
    capacity: Array
    length: Array


def _example() -> tuple[object, ...]:
    hazards, numbers = np.zeros((0, 2, 0), np.float32), np.zeros(0, np.int64)
    table, ends = np.zeros((0, 0)), np.zeros((0, 2), np.int64)
    return (
        hazards,
        Cells(table, numbers, ends, table, np.zeros(0)),
        numbers,
        numbers,
        hazards,
        table,
    )


@inner
def _top(above: Array, cell: int) -> int:
    while above[cell] != cell:
        above[cell] = above[above[cell]]
        cell = above[cell]
    return cell


@inner
def _has_room(room: Array, outer: Array, feed: int, mw: float) -> bool:
    while feed >= 0 and room[feed] >= mw:
        feed = outer[feed]
    return feed < 0


@entry(*_example())
def losses(
    hazards: Array, cells: Cells, edges: Array, changed: Array, changes: Array, prices: Array
) -> Array:
    """[day, price, result]. `hazards` is [cell, hazard, day], and some cells are `changed` by so much."""
    count, days = len(hazards), len(prices)
    above = np.arange(count)
    for edge in range(len(edges)):
        if edges[edge] == WELDED:
            above[_top(above, cells.ends[edge, 1])] = _top(above, cells.ends[edge, 0])
    block, blocks = np.full(count, -1), 0
    for cell in range(count):
        top = _top(above, cell)
        if block[top] < 0:
            block[top], blocks = blocks, blocks + 1
        block[cell] = block[top]
    amounts, depth = np.zeros((blocks, 5)), np.full(blocks, count)
    hazard, flat = np.zeros((blocks, 2 * days), np.float32), hazards.reshape(count, 2 * days)
    for cell in range(count):
        own = block[cell]
        depth[own] = min(depth[own], cells.depth[cell])
        for amount in range(5):
            amounts[own, amount] += cells.amounts[cell, amount]
        for at in range(2 * days):
            hazard[own, at] += flat[cell, at]
    for row in range(len(changed)):
        hazard[block[changed[row]]] += changes[row].reshape(2 * days)
    arcs = _arcs(cells, edges, block, depth)
    found = np.zeros((days, prices.shape[1], 5))
    for day in range(days):
        is_off, risk = hazard[:, day] > 0.5, np.maximum(hazard[:, days + day], 0)
        for level in range(prices.shape[1]):
            if level and prices[day, level] == prices[day, level - 1]:
                found[day, level] = found[day, level - 1]
                continue
            live = _live(arcs, amounts, is_off, prices[day, level] * risk, block[count - 1])
            for own in range(blocks):
                found[day, level, ALL_RISK] += risk[own]
                found[day, level, LIVE_RISK] += risk[own] * live[own]
                for amount in range(3):
                    found[day, level, amount] += amounts[own, amount] * (1 - live[own])
    return found


@helper
def _arcs(cells: Cells, edges: Array, block: Array, depth: Array) -> _Arcs:
    """A block can be fed only where none of its own one-way edges would have to run backward."""
    found = [(0, 0, 0.0, 0.0)][:0]
    for edge in range(len(edges)):
        for end in range(2 if edges[edge] == OPERABLE else 0):
            tail, head = cells.ends[edge, end], cells.ends[edge, 1 - end]
            if cells.capacity[edge, end] >= 0 and cells.depth[head] == depth[block[head]]:
                found.append(
                    (block[tail], block[head], cells.capacity[edge, end], cells.length[edge])
                )
    found.sort()
    tails = np.array([arc[0] for arc in found])
    return _Arcs(
        np.searchsorted(tails, np.arange(len(depth) + 1)),
        tails,
        np.array([arc[1] for arc in found]),
        np.array([arc[2] for arc in found]),
        np.array([arc[3] for arc in found]),
    )


@helper
def _live(arcs: _Arcs, amounts: Array, is_off: Array, toll: Array, source: int) -> Array:
    """A feed is named by the first block behind an edge with a capacity."""
    count = len(amounts)
    gain = amounts[:, VALUE] - toll
    parent, feed, outer, room = (
        np.full(count, -1),
        np.full(count, -1),
        np.full(count, -1),
        np.zeros(count),
    )
    parent[source], order = source, [source]
    heap = [(arcs.length[arc], arc) for arc in range(arcs.first[source], arcs.first[source + 1])]
    heapq.heapify(heap)
    while heap:
        distance, arc = heapq.heappop(heap)
        tail, own = arcs.tail[arc], arcs.head[arc]
        mw = amounts[own, MW]
        if parent[own] >= 0 or is_off[own] or arcs.capacity[arc] < mw:
            continue
        if not _has_room(room, outer, feed[tail], mw):
            continue
        parent[own], feed[own] = tail, feed[tail]
        if arcs.capacity[arc] < np.inf:
            feed[own], outer[own], room[own] = own, feed[tail], arcs.capacity[arc]
        used = feed[own]
        while used >= 0:
            room[used] -= mw
            used = outer[used]
        order.append(own)
        distance += max(-gain[own], 0.0)
        for out in range(arcs.first[own], arcs.first[own + 1]):
            if parent[arcs.head[out]] < 0:
                heapq.heappush(heap, (distance + arcs.length[out], out))
    for own in order[:0:-1]:
        gain[own] = np.inf if amounts[own, NEEDED] else gain[own]
        gain[parent[own]] += max(gain[own], 0.0)
    live = np.zeros(count)
    live[source] = 1
    for own in order[1:]:
        live[own] = live[parent[own]] * (gain[own] >= 0)
    return live
