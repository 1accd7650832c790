"""Random moves, each of which leaves the plan a rooted forest.

One kind sheds a subtree near a tip. The other grows from a live block or a new root into dead
blocks. Where it meets a live one, it takes over a piece of that tree: a branch exchange.
"""

from __future__ import annotations

from random import random

from pp_shutoff.compiled import inner
from pp_shutoff.search.annealing.flow import list_subtree, parent
from pp_shutoff.search.annealing.network import NONE, Network

_SHEDS = 0.4  # the share of the moves
_LONGEST = 60  # blocks that a move walks
_USUAL_SUBTREE = 20  # blocks
_DRAWS = 100  # to find a place for it


@inner
def move(net: Network) -> None:
    """At a random place that suits it."""
    sheds = random() < _SHEDS
    for draw in range(_DRAWS):
        net.tally[0].work += draw % 2
        number = net.draws[_below(len(net.draws))]
        head = net.arcs[number].head
        if sheds and net.blocks[head].arc != NONE and not net.blocks[head].children:
            _shed(net, _above(net, head, _length() - 1))
            break
        if not sheds and _is_open(net, number):
            _grow(net, number)
            break
    _trim_passages(net)


@inner
def _trim_passages(net: Network) -> None:
    """A passage that the move leaves with nothing to feed is switched off."""
    row = 0
    while row < net.tally[0].moved:
        block, before = net.moved[row, 0], net.moved[row, 1]
        for end in (block, block if before == NONE else net.arcs[before].tail):
            if end != NONE and net.blocks[end].is_passage and not net.blocks[end].children:
                feed(net, end, NONE)
        row += 1


@inner
def feed(net: Network, block: int, arc: int) -> None:
    """Feed a block by an arc, or by NONE, so that `undo` can take it back."""
    tally, before = net.tally[0], net.blocks[block].arc
    if arc == before:
        return
    net.moved[tally.moved, 0], net.moved[tally.moved, 1] = block, before
    tally.moved += 1
    _set_arc(net, block, arc)


@inner
def undo(net: Network) -> None:
    tally = net.tally[0]
    for row in range(tally.saved):
        block, entry = net.saved_at[row], net.blocks[net.saved_at[row]].entry
        net.blocks[block] = net.saved[row]
        net.blocks[block].entry = entry
    for row in range(tally.moved - 1, -1, -1):
        _set_arc(net, net.moved[row, 0], net.moved[row, 1])
    tally.saved = tally.moved = 0


@inner
def _set_arc(net: Network, number: int, arc: int) -> None:
    block = net.blocks[number]
    gain = int(arc != NONE) - int(block.arc != NONE)
    if parent(net, number) != NONE:
        net.blocks[parent(net, number)].children -= 1
    block.arc = arc
    if parent(net, number) != NONE:
        net.blocks[parent(net, number)].children += 1
    net.tally[0].cost += gain * block.cost
    for row in range(net.weights.shape[1]):
        net.constraints[row].total += gain * net.weights[number, row]


@inner
def _shed(net: Network, top: int) -> None:
    """A large subtree takes long and is seldom kept, so it is seldom tried."""
    most = int(_USUAL_SUBTREE / (1 - random()))
    count = list_subtree(net, top, 0, most)
    net.tally[0].work += count
    for place in range(count if count <= most else 0):
        feed(net, net.queue[place], NONE)


@inner
def _grow(net: Network, first: int) -> None:
    """Depth first, in a random order."""
    net.stack[0], count, left = first, 1, _length()
    while count and left:
        count -= 1
        number = net.stack[count]
        arc = net.arcs[number]
        block = net.blocks[arc.head]
        if block.arc != NONE:
            _take_over(net, number)
            return
        feed(net, arc.head, number)
        left -= not block.is_passage
        ways = block.end_arc - block.first_arc
        turn = _below(ways)
        for way in range(ways):
            onward = block.first_arc + (way + turn) % ways
            if onward != arc.back:
                net.stack[count] = onward
                count += 1


@inner
def _take_over(net: Network, arc: int) -> None:
    """Feed the arc's head by it, and from there some of the blocks that used to feed the head."""
    head, tail = net.arcs[arc].head, net.arcs[arc].tail
    top = head
    for _ in range(_length() - 1):
        if net.arcs[net.blocks[top].arc].back != NONE:
            top = parent(net, top)
    while tail != NONE:
        if tail == top:  # that would close a loop
            return
        tail = parent(net, tail)
    stub = parent(net, top)
    while True:
        before = net.blocks[head].arc
        feed(net, head, arc)
        if head == top:
            break
        head, arc = net.arcs[before].tail, net.arcs[before].back
    if stub != NONE and random() < 0.5:
        _shed(net, _above(net, stub, _length() - 1))


@inner
def _is_open(net: Network, number: int) -> bool:
    """Whether an arc is unused, and begins at a live block or is a root."""
    arc = net.arcs[number]
    if arc.tail != NONE and net.blocks[arc.tail].arc in (NONE, arc.back):
        return False
    return net.blocks[arc.head].arc != number


@inner
def _above(net: Network, block: int, steps: int) -> int:
    for _ in range(steps):
        if parent(net, block) != NONE:
            block = parent(net, block)
    return block


@inner
def _length() -> int:
    """At least k with a chance of 1 / k: mostly short, yet now and then across a whole section."""
    return int(1 / (random() + 1 / _LONGEST)) or 1


@inner
def _below(count: int) -> int:
    return int(random() * count)
