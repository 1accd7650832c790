"""Series sections: runs of plain blocks between two junctions, with the laterals that hang on them.

A block is plain if it is a tree with no unit and no shunt. Any block in no section is a junction.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_shutoff.network import Scenario
from pp_shutoff.network.bounds import VariableBounds
from pp_shutoff.network.graphs import components, lateral_order, neighbours, numbered
from pp_shutoff.network.rooted_lists import along, down_sums, referred, up_sums, walk
from pp_shutoff.powerflow.response import SIDES
from pp_shutoff.support import Array

Arc = tuple[int, int]  # a switch, and the end of it that feeds the other


@dataclass(frozen=True, eq=False)
class Feed:
    """A section as a tree that hangs from one of its ends."""

    source: int  # the junction's node at that end
    blocks: Array
    arcs: list[Arc]  # by member of `blocks`: the arc that feeds it
    above: list[int]  # and the member that does, or -1
    member: Array  # from here on by place, depth first
    node: Array
    end: Array
    branch: Array  # the one above, or -1
    demand: Array
    gain: Array
    two_z: Array
    outlet: int  # the place at the other end, or -1 for a lateral
    way_out: Arc

    def route(self, place: int) -> Array:
        """Which places lie between the entry and `place`. None do for -1."""
        return (np.arange(len(self.end)) <= place) & (place < self.end)

    def by_member(self, values: Array) -> Array:
        return np.bincount(self.member, values, len(self.blocks))

    @cached_property
    def flow(self) -> Array:
        """With every block live, and nothing passing through."""
        return up_sums(self.demand, self.end)


def find_sections(scenario: Scenario) -> list[list[Feed]]:
    """The feeds of each section: one for a lateral, and two for a run between junctions."""
    network = scenario.network
    inside, switch_blocks = section_blocks(scenario), network.switch_blocks
    within = inside[switch_blocks[:, 0]] & inside[switch_blocks[:, 1]]
    label = components(network.block_count, switch_blocks[within])
    ways_in: dict[int, list[Arc]] = {}
    for switch, end in np.argwhere(
        ~inside[switch_blocks] & inside[switch_blocks[:, ::-1]]
    ).tolist():
        ways_in.setdefault(int(label[switch_blocks[switch, 1 - end]]), []).append((switch, end))
    count = len(network.branches.ends)
    edges = numbered(np.vstack([network.branches.ends, network.switches.ends]))
    around = neighbours({e: ends for e, ends in edges.items() if e < count or within[e - count]})
    return [[_feed(scenario, around, arc, arcs) for arc in arcs] for arcs in ways_in.values()]


def section_blocks(scenario: Scenario) -> Array:
    """Trees of branches with no unit and no shunt, that lie in a lateral or have two ways out."""
    network = scenario.network
    plain = (
        np.bincount(network.branch_block, minlength=network.block_count)
        == np.bincount(network.nodes.block) - 1
    )
    plain[network.unit_block] = plain[network.nodes.block[scenario.shunt != 0]] = False
    plain[network.switch_blocks[network.looped_switches]] = False
    plain[network.switch_blocks[network.switch_blocks[:, 0] == network.switch_blocks[:, 1]]] = False
    steps = lateral_order(numbered(network.switch_blocks), plain.tolist().__getitem__)
    tips, _, switches = np.array(steps, dtype=np.int64).reshape(-1, 3).T
    core = np.delete(network.switch_blocks, switches, axis=0)
    inside = plain & (np.bincount(core.ravel(), minlength=network.block_count) == 2)
    inside[tips] = True
    return inside


def _feed(
    scenario: Scenario, around: dict[int, dict[int, int]], way_in: Arc, ways: list[Arc]
) -> Feed:
    network = scenario.network
    ends, count = network.switches.ends, len(network.branches.ends)
    tree = walk(around, [int(ends[way_in[0], 1 - way_in[1]])])
    branch = np.where(tree.edge < count, tree.edge, -1)
    entries = np.flatnonzero(branch < 0)
    blocks = network.nodes.block[tree.node[entries]]
    order = np.argsort(blocks)
    member = order[np.searchsorted(blocks[order], network.nodes.block[tree.node])]
    switches = tree.edge[entries[1:]] - count
    feeding = (ends[switches, 0] == tree.node[entries[1:]]).astype(int)
    switch, end = next((way for way in ways if way != way_in), way_in)
    return Feed(
        int(ends[way_in]),
        blocks,
        [way_in, *zip(switches.tolist(), feeding.tolist(), strict=True)],
        [-1, *member[tree.parent[entries[1:]]].tolist()],
        member,
        tree.node,
        tree.end,
        branch,
        scenario.demand[tree.node],
        *referred(network, tree, branch),
        outlet=-1 if switch == way_in[0] else int(np.argmax(tree.node == ends[switch, 1 - end])),
        way_out=(switch, 1 - end),
    )


def likely_ratings(feed: Feed, rating: Array, sides: Array) -> Iterator[tuple[int, int]]:
    """Toward each side, the branch with the least room on the way through, and any that overloads."""
    room = np.append(rating, np.inf)[feed.branch] - along(SIDES[sides, None], feed.flow)
    through = np.where(feed.route(feed.outlet), room, np.inf)
    for side, on_way, anywhere in zip(sides.tolist(), through, room, strict=True):
        for left, most in ((on_way, np.inf), (anywhere, 0)):
            if left.min() < most:
                yield int(feed.branch[left.argmin()]), side


def likely_nodes(feed: Feed, bounds: VariableBounds) -> list[int]:
    """The nodes nearest to each voltage limit."""
    drop = down_sums(along(feed.two_z, feed.flow), feed.end)
    low, high = bounds.w[:, feed.node] / feed.gain + drop
    return feed.node[[low.argmax(), high.argmin()]].tolist()
