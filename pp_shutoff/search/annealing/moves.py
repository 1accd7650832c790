"""Random moves, each of which leaves the plan a rooted forest.

One kind sheds a subtree near a tip. The other grows from a live block or a new root into dead
blocks. Where it meets a live one, it takes over a piece of that tree: a branch exchange.
"""

from random import random

from pp_shutoff.search.annealing.flow import list_subtree, parent
from pp_shutoff.search.annealing.records import NONE, Forest
from pp_shutoff.support.compiled import inner

_SHEDS = 0.4  # the share of the moves
_LONGEST = 60  # blocks that a move walks
_USUAL_SUBTREE = 20  # blocks
_DRAWS = 100  # to find a place for it


@inner
def move(forest: Forest) -> None:
    """At a random place that suits it."""
    sheds = random() < _SHEDS
    for draw in range(_DRAWS):
        forest.tally[0].work += draw % 2
        number = forest.draws[_below(len(forest.draws))]
        head = forest.arcs[number].head
        if sheds and forest.blocks[head].arc != NONE and not forest.blocks[head].children:
            _shed(forest, _above(forest, head, _length() - 1))
            break
        if not sheds and _is_open(forest, number):
            _grow(forest, number)
            break
    _trim_passages(forest)


@inner
def _trim_passages(forest: Forest) -> None:
    """A passage that the move leaves with nothing to feed is switched off."""
    row = 0
    while row < forest.tally[0].moved:
        block, before = forest.moved[row, 0], forest.moved[row, 1]
        for end in (block, block if before == NONE else forest.arcs[before].tail):
            if end != NONE and forest.blocks[end].is_passage and not forest.blocks[end].children:
                feed(forest, end, NONE)
        row += 1


@inner
def feed(forest: Forest, block: int, arc: int) -> None:
    """Feed a block by an arc, or by NONE, so that `undo` can take it back."""
    tally, before = forest.tally[0], forest.blocks[block].arc
    if arc == before:
        return
    forest.moved[tally.moved, 0], forest.moved[tally.moved, 1] = block, before
    tally.moved += 1
    _set_arc(forest, block, arc)


@inner
def undo(forest: Forest) -> None:
    tally = forest.tally[0]
    for row in range(tally.saved):
        block, entry = forest.saved_at[row], forest.blocks[forest.saved_at[row]].entry
        forest.blocks[block] = forest.saved[row]
        forest.blocks[block].entry = entry
    for row in range(tally.moved - 1, -1, -1):
        _set_arc(forest, forest.moved[row, 0], forest.moved[row, 1])
    tally.saved = tally.moved = 0


@inner
def _set_arc(forest: Forest, number: int, arc: int) -> None:
    block = forest.blocks[number]
    gain = int(arc != NONE) - int(block.arc != NONE)
    if parent(forest, number) != NONE:
        forest.blocks[parent(forest, number)].children -= 1
    block.arc = arc
    if parent(forest, number) != NONE:
        forest.blocks[parent(forest, number)].children += 1
    forest.tally[0].cost += gain * block.cost
    for row in range(forest.weights.shape[1]):
        forest.constraints[row].total += gain * forest.weights[number, row]


@inner
def _shed(forest: Forest, top: int) -> None:
    """A large subtree takes long and is seldom kept, so it is seldom tried."""
    most = int(_USUAL_SUBTREE / (1 - random()))
    count = list_subtree(forest, top, 0, most)
    forest.tally[0].work += count
    for place in range(count if count <= most else 0):
        feed(forest, forest.queue[place], NONE)


@inner
def _grow(forest: Forest, first: int) -> None:
    """Depth first, in a random order."""
    forest.stack[0], count, left = first, 1, _length()
    while count and left:
        count -= 1
        number = forest.stack[count]
        arc = forest.arcs[number]
        block = forest.blocks[arc.head]
        if block.arc != NONE:
            _take_over(forest, number)
            return
        feed(forest, arc.head, number)
        left -= not block.is_passage
        ways = block.end_arc - block.first_arc
        turn = _below(ways)
        for way in range(ways):
            onward = block.first_arc + (way + turn) % ways
            if onward != arc.back:
                forest.stack[count] = onward
                count += 1


@inner
def _take_over(forest: Forest, arc: int) -> None:
    """Feed the arc's head by it, and from there some of the blocks that used to feed the head."""
    head, tail = forest.arcs[arc].head, forest.arcs[arc].tail
    top = head
    for _ in range(_length() - 1):
        if forest.arcs[forest.blocks[top].arc].back != NONE:
            top = parent(forest, top)
    while tail != NONE:
        if tail == top:  # that would close a loop
            return
        tail = parent(forest, tail)
    stub = parent(forest, top)
    while True:
        before = forest.blocks[head].arc
        feed(forest, head, arc)
        if head == top:
            break
        head, arc = forest.arcs[before].tail, forest.arcs[before].back
    if stub != NONE and random() < 0.5:
        _shed(forest, _above(forest, stub, _length() - 1))


@inner
def _is_open(forest: Forest, number: int) -> bool:
    """Whether an arc is unused, and begins at a live block or is a root."""
    arc = forest.arcs[number]
    if arc.tail != NONE and forest.blocks[arc.tail].arc in (NONE, arc.back):
        return False
    return forest.blocks[arc.head].arc != number


@inner
def _above(forest: Forest, block: int, steps: int) -> int:
    for _ in range(steps):
        if parent(forest, block) != NONE:
            block = parent(forest, block)
    return block


@inner
def _length() -> int:
    """At least k with a chance of 1 / k: mostly short, yet now and then across a whole section."""
    return int(1 / (random() + 1 / _LONGEST)) or 1


@inner
def _below(count: int) -> int:
    return int(random() * count)
