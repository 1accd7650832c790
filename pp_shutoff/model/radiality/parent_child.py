"""The paper's parent-child constraints with a virtual flow, on whatever graph they are given."""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from pp_shutoff.mip import Block, Term, constraint
from pp_shutoff.model.radiality.graph import SwitchGraph
from pp_shutoff.network.graphs import loop_closers


def add_parent_child(model: Block, graph: SwitchGraph) -> None:
    # A loop of lines cannot be opened, so it counts as the tree that spans it.
    kept_loops = set(loop_closers(graph.lines))
    lines = [ends for key, ends in graph.lines.items() if key not in kept_loops]
    ends = [*graph.switches.values(), *lines]
    conducts = [graph.closed[key] for key in graph.switches] + [graph.live[a] for a, _ in lines]
    edges, nodes, most = range(len(ends)), list(graph.live), len(graph.live)
    arriving = defaultdict(list)
    for edge, (a, b) in enumerate(ends):
        arriving[b].append((edge, 0))
        arriving[a].append((edge, 1))

    model.is_parent = pyo.Var(edges, (0, 1), within=pyo.Binary)
    model.virtual_flow = pyo.Var(edges, bounds=(-most, most))
    model.virtual_supply = pyo.Var(list(graph.root), bounds=(0, most))

    @model.Constraint(nodes)
    def one_parent(model: Block, node: Any) -> Term:
        """A live node has one parent, which for a root is the virtual source."""
        parents = sum(model.is_parent[arc] for arc in arriving[node])
        return constraint(parents + graph.root.get(node, 0) == graph.live[node])

    @model.Constraint(edges)
    def one_direction(model: Block, edge: int) -> Term:
        """One end of a conducting edge is the parent of the other."""
        return model.is_parent[edge, 0] + model.is_parent[edge, 1] == conducts[edge]

    @model.Constraint(nodes)
    def virtual_demand(model: Block, node: Any) -> Term:
        """Each live node draws one unit of virtual flow."""
        inflow = sum((-1) ** end * model.virtual_flow[edge] for edge, end in arriving[node])
        supply = model.virtual_supply[node] if node in graph.root else 0
        return constraint(inflow + supply == graph.live[node])

    @model.Constraint(list(graph.root))
    def virtual_supply_at_root(model: Block, node: Any) -> Term:
        """Virtual flow enters at roots only."""
        return model.virtual_supply[node] <= most * graph.root[node]

    @model.Constraint(range(len(graph.switches)), (1, -1))
    def virtual_flow_needs_switch(model: Block, edge: int, sign: int) -> Term:
        """No virtual flow crosses an open switch."""
        return sign * model.virtual_flow[edge] <= most * conducts[edge]
