"""The formulation of "auto": a direction for each switch, and each short loop fed from outside.

One parent for each live block leaves only loops that feed themselves. For a loop C and a junction
b on it, the cutset inequality

    live(b) <= arcs that enter C's blocks by another switch + roots on C

forbids that, and has no big-M.
"""

from collections import defaultdict
from functools import lru_cache
from typing import Any

import pyomo.environ as pyo

from pp_shutoff.mip import Block, Term, constraint
from pp_shutoff.model.radiality.graph import SwitchGraph
from pp_shutoff.network.graphs import Chain, chains, lateral_order, short_loops
from pp_shutoff.support import thresholds


def add_rooted(model: Block, graph: SwitchGraph) -> None:
    """`model.feeds[switch, end]` is 1 where that end is the parent of the other."""
    ends = graph.switches
    dead_ends = {(edge, tip) for tip, _, edge in lateral_order(ends, lambda n: n not in graph.root)}
    arcs = [
        (edge, end)
        for edge, pair in ends.items()
        for end in (0, 1)
        if pair[0] != pair[1]
        and pair[1 - end] not in graph.always_roots
        and (edge, pair[end]) not in dead_ends
        and (edge, end) not in graph.barred
    ]
    model.feeds = pyo.Var(arcs, within=pyo.Binary)
    arriving, along = defaultdict(list), defaultdict(list)
    for edge, end in arcs:
        arriving[ends[edge][1 - end]].append((edge, end))
        along[edge].append(model.feeds[edge, end])

    @model.Constraint(list(graph.live))
    def one_parent(model: Block, node: Any) -> Term:
        """A live block has one parent, unless it holds a root."""
        parents = sum(model.feeds[arc] for arc in arriving[node])
        return constraint(parents + graph.root.get(node, 0) == graph.live[node])

    @model.Constraint(list(ends))
    def one_direction(model: Block, edge: Any) -> Term:
        """A closed switch feeds in one direction."""
        return constraint(sum(along[edge]) == graph.closed[edge])

    inner = {
        e: pair for e, pair in ends.items() if along[e] and graph.always_roots.isdisjoint(pair)
    }
    runs, loops, complete = _short_loops(tuple(inner.items()), thresholds.SPARE_LOOPS)

    def supply(node: Any, own_edges: set[Any]) -> Term:
        outside = (model.feeds[arc] for arc in arriving[node] if arc[0] not in own_edges)
        return sum(outside) + graph.root.get(node, 0)

    model.loop_is_fed = pyo.ConstraintList()
    for loop in loops:
        edges = {edge for run in loop for edge in run.edges}
        nodes = dict.fromkeys(node for run in loop for edge in run.edges for node in ends[edge])
        fed = sum(supply(node, edges) for node in nodes)
        for junction in dict.fromkeys(node for run in loop for node in (run.start, run.end)):
            model.loop_is_fed.add(graph.live[junction] <= fed)
    if not complete:
        _add_virtual_flow(model, graph, runs, supply)


@lru_cache(maxsize=8)
def _short_loops(edges: tuple[Any, ...], spare: int) -> tuple[list[Chain], list[list[Chain]], bool]:
    """The graph's chains, as many of its shortest loops as pay, and whether these are all."""
    runs = chains(dict(edges))
    most, loops = len(runs) + spare, list[list[Chain]]()
    for longest in (3, 4, 5, 6, 8, 12, len(runs)):
        longer = short_loops(runs, longest, thresholds.LISTING_WORK_A_LOOP * most)
        if longer is None or len(longer) > most:
            return runs, loops, False
        loops = longer
    return runs, loops, True


def _add_virtual_flow(model: Block, graph: SwitchGraph, runs: list[Chain], supply: Any) -> None:
    """Forbid the loops without a constraint: a unit of flow must reach each live junction."""
    own_edges = {edge for run in runs for edge in run.edges}
    junctions = {node for run in runs for node in (run.start, run.end)}
    # A leg runs between nodes with a choice of parents. Its last arc feeds only if all of it does.
    legs = {}
    for run in runs:
        for start, edges in ((run.start, run.edges), (run.end, run.edges[::-1])):
            node = start
            for edge in edges:
                end = graph.switches[edge].index(node)
                node = graph.switches[edge][1 - end]
                if node in junctions or not isinstance(supply(node, own_edges), int):
                    legs[edge, end], start = (start, node), node
    arcs = [arc for arc in legs if arc in model.feeds]
    model.virtual_flow = pyo.Var(arcs, bounds=(0, len(junctions)))
    inflow: defaultdict[Any, Term] = defaultdict(int)
    for arc in arcs:
        inflow[legs[arc][0]] -= model.virtual_flow[arc]
        inflow[legs[arc][1]] += model.virtual_flow[arc]

    @model.Constraint(arcs)
    def virtual_flow_follows_feed(model: Block, edge: Any, end: int) -> Term:
        """Virtual flow runs from parent to child."""
        return model.virtual_flow[edge, end] <= len(junctions) * model.feeds[edge, end]

    @model.Constraint(list(inflow))
    def virtual_demand(model: Block, node: Any) -> Term:
        """It enters where the looped part is fed from outside."""
        demand = graph.live[node] if node in junctions else 0
        return inflow[node] + len(junctions) * supply(node, own_edges) >= demand
