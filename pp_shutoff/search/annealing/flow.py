"""DistFlow in one backward sweep, so that a move solves only the blocks between it and its root.

Each node sums up all that lies beyond it: the power s that arrives, and the least squared voltage
`need` under which every limit there holds. Across a branch with the impedance z and the rating i,

    loss = z |s|^2 / w
    need of the parent >= max(need, |s|^2 / i^2) + 2 Re(conj(z) (s + loss / 2)).

`allow` is the same for the upper voltage limits. An island holds if its root can hold a voltage
between the two, and give the power. Only the losses use w, which `settle` brings up to date.

Followers may give anything in their ranges, and each limit is judged under the output that suits it.
"""

import math

from pp_shutoff.search.annealing.records import NONE, Forest
from pp_shutoff.support.compiled import Records, inner

_HALF_SIDE = math.pi / 12  # of the polygon that stands for a rating in the linear model
_FAILED_EXCESS = 0.1  # of an island that the check has turned down; as if it were a tenth too heavy


@inner
def solve_moved(forest: Forest) -> None:
    """After a move: each block that it has touched, and all from there to the root."""
    blocks, tally, ready = forest.blocks, forest.tally[0], 0
    for change in range(tally.moved):
        block, before = forest.moved[change, 0], forest.moved[change, 1]
        _mark_upward(forest, block)
        if before != NONE and forest.arcs[before].tail != NONE:
            _mark_upward(forest, forest.arcs[before].tail)
    for row in range(tally.saved):
        if blocks[forest.saved_at[row]].waiting == 1:
            forest.stack[ready] = forest.saved_at[row]
            ready += 1
    while ready:
        ready -= 1
        block, excess = forest.stack[ready], blocks[forest.stack[ready]].excess
        _solve_block(forest, block)
        tally.excess += blocks[block].excess - excess
        blocks[block].waiting = 0
        above = parent(forest, block)
        if above != NONE:
            blocks[above].waiting -= 1
            if blocks[above].waiting == 1:
                forest.stack[ready] = above
                ready += 1


@inner
def settle(forest: Forest, sweeps: int) -> None:
    """Solve the whole plan, with so many forward sweeps between backward ones."""
    blocks, count = forest.blocks, 0
    for block in range(len(blocks)):
        blocks[block].excess = 0
        if blocks[block].arc != NONE and parent(forest, block) == NONE:
            count = list_subtree(forest, block, count, len(blocks))
    for sweep in range(sweeps + 1):
        forest.tally[0].excess = 0
        for place in range(count - 1, -1, -1):
            _solve_block(forest, forest.queue[place])
            forest.tally[0].excess += blocks[forest.queue[place]].excess
        for place in range(count if sweep < sweeps else 0):
            _set_voltages(forest, forest.queue[place])


@inner
def parent(forest: Forest, block: int) -> int:
    return NONE if forest.blocks[block].arc == NONE else forest.arcs[forest.blocks[block].arc].tail


@inner
def list_subtree(forest: Forest, top: int, place: int, most: int) -> int:
    """Write a block and those that it feeds into `forest.queue` from `place` on. It stops past `most`."""
    forest.queue[place], end = top, place + 1
    while place < end <= most:
        block = forest.blocks[forest.queue[place]]
        for arc in range(block.first_arc, block.end_arc):
            if forest.blocks[forest.arcs[arc].head].arc == arc:
                forest.queue[end] = forest.arcs[arc].head
                end += 1
        place += 1
    return end


@inner
def _mark_upward(forest: Forest, block: int) -> None:
    """Save each block on the way to the root, and have it wait for the one before."""
    tally, children = forest.tally[0], 0
    while block != NONE:
        is_new = forest.blocks[block].waiting == 0
        if is_new:
            forest.saved[tally.saved], forest.saved_at[tally.saved] = forest.blocks[block], block
            tally.saved += 1
        forest.blocks[block].waiting += children + is_new
        block, children = parent(forest, block) if is_new else NONE, 1


@inner
def _solve_block(forest: Forest, number: int) -> None:
    block, nodes = forest.blocks[number], forest.nodes
    block.excess = 0
    if block.arc == NONE:
        return
    feed = forest.arcs[block.arc]
    block.mark = feed.mark
    if block.entry != feed.head_node:
        _orient(forest, block, feed.head_node)
    for own in range(block.first_node, block.end_node):
        begin(nodes[own])
    for arc in range(block.first_arc, block.end_arc):
        child = forest.blocks[forest.arcs[arc].head]
        if child.arc == arc:
            block.mark += child.mark
            _join(
                nodes[forest.arcs[arc].tail_node],
                child.flow,
                child.spare_flow,
                child.need,
                child.allow,
            )
    for place in range(block.end_node - 1, block.first_node, -1):
        block.excess += pass_up(nodes, forest.links, nodes[forest.order[place]])
    top = nodes[block.entry]
    block.flow = top.flow
    block.spare_flow = top.spare_flow
    block.need = top.need
    block.allow = top.allow
    forest.tally[0].work += block.end_node - block.first_node
    if feed.tail == NONE:
        block.excess += _root_excess(feed, top)
        for row in range(len(forest.failed)):
            block.excess += _FAILED_EXCESS * (forest.failed[row] == block.mark)


@inner
def begin(node: Records) -> None:
    """As if nothing lay beyond it."""
    node.flow, node.spare_flow = node.demand + _times(node.shunt, node.w), node.spare
    node.need, node.allow = node.low, node.high


@inner
def pass_up(nodes: Records, links: Records, node: Records) -> float:
    """Returns the share by which the link is past its rating in the linear model."""
    link = links[node.link]
    w, least = node.w * link.head_gain, _nearest_zero(node.flow, node.spare_flow)
    # Losses decide where the units only just cover the load, and each then gives all its p.
    loss = _times(link.lossy, (node.flow.real**2 + least.imag**2) / w)
    charging = _times(link.shunt, w)
    for_current = max(
        _squared(least - charging) * link.head_rating, _squared(least + charging) * link.tail_rating
    )
    drop = _drop(link, node.flow, loss)
    need = max(node.need * link.head_gain, for_current) + drop
    allow = node.allow * link.head_gain + drop + _drop(link, node.spare_flow, 0j)
    tail = nodes[link.tail]
    _join(tail, node.flow + loss, node.spare_flow, need / link.tail_gain, allow / link.tail_gain)
    return max(_by_polygon(least) / link.mva - 1, 0.0) if _squared(least) > link.mva**2 else 0.0


@inner
def _join(node: Records, flow: complex, spare: complex, need: float, allow: float) -> None:
    node.flow += flow
    node.spare_flow += spare
    node.need, node.allow = max(node.need, need), min(node.allow, allow)


@inner
def _root_excess(root: Records, top: Records) -> float:
    """In squared voltage, and in shares of the power."""
    light, spare = top.flow + root.supply, top.spare_flow - root.spare
    over, under = light - root.most, root.least - light - spare
    size = math.sqrt(_squared(_nearest_zero(light, spare)))
    power = max(over.real, over.imag, under.real, under.imag, size - root.mva, 0.0)
    voltage = max(top.need - root.high, 0.0) + max(
        max(root.low, min(top.need, root.high)) - top.allow, 0.0
    )
    return voltage + power / (size + power + 1e-9)


@inner
def _set_voltages(forest: Forest, number: int) -> None:
    block, nodes = forest.blocks[number], forest.nodes
    feed = forest.arcs[block.arc]
    held = max(min(feed.high, block.allow), feed.low)
    nodes[block.entry].w = held if feed.tail == NONE else nodes[feed.tail_node].w
    for place in range(block.first_node + 1, block.end_node):
        pass_down(nodes, forest.links, nodes[forest.order[place]])


@inner
def pass_down(nodes: Records, links: Records, node: Records) -> None:
    """Voltages are kept within their limits, which rules out a collapse."""
    link, least = links[node.link], _nearest_zero(node.flow, node.spare_flow)
    loss = _times(link.lossy, _squared(least) / (node.w * link.head_gain))
    w = (nodes[link.tail].w * link.tail_gain - _drop(link, least, loss)) / link.head_gain
    node.w = max(min(w, node.high), node.low, 0.1)


@inner
def _orient(forest: Forest, block: Records, entry: int) -> None:
    """A spanning tree of the block, breadth first. It leaves out a branch of each loop."""
    for node in forest.nodes[block.first_node : block.end_node]:
        node.link = NONE
    block.entry, forest.order[block.first_node], end = entry, entry, block.first_node + 1
    for place in range(block.first_node, block.end_node):
        tail = forest.nodes[forest.order[place]]
        for link in range(tail.first_link, tail.end_link):
            head = forest.links[link].head
            if head != entry and forest.nodes[head].link == NONE:
                forest.nodes[head].link, forest.order[end] = link, head
                end += 1


@inner
def _drop(link: Records, flow: complex, loss: complex) -> float:
    z = link.impedance
    return z.real * (2 * flow.real + loss.real) + z.imag * (2 * flow.imag + loss.imag)


@inner
def _by_polygon(power: complex) -> float:
    turn = (math.atan2(power.imag, power.real) + _HALF_SIDE) % (2 * _HALF_SIDE) - _HALF_SIDE
    return math.sqrt(_squared(power)) * math.cos(turn)


@inner
def _nearest_zero(light: complex, spare: complex) -> complex:
    heavy = light + spare
    return complex(max(light.real, min(heavy.real, 0.0)), max(light.imag, min(heavy.imag, 0.0)))


@inner
def _squared(power: complex) -> float:
    return power.real**2 + power.imag**2


@inner
def _times(power: complex, factor: float) -> complex:
    return complex(power.real * factor, power.imag * factor)
