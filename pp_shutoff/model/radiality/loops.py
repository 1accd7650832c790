"""The paper's loop constraints: all of them at once, or those that a solution breaks."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import pyomo.environ as pyo

from pp_shutoff.errors import InputError
from pp_shutoff.mip import Block, Term, constraint
from pp_shutoff.model.radiality.graph import SwitchGraph
from pp_shutoff.network.graphs import simple_loops

MAX_LOOPS = 10_000
_MOST_LOOPS_A_ROUND = 1000


def add_naive_loops(model: Block, graph: SwitchGraph) -> None:
    """For every simple cycle C:  sum of closed(s) over C <= |C| - 1."""
    loops = list(islice(simple_loops(graph.switches), MAX_LOOPS + 1))
    if len(loops) > MAX_LOOPS:
        raise InputError(
            f'formulation "naive_loop" takes at most {MAX_LOOPS:,} loops, and this net has more. '
            'Use "auto", "iterative_loop", "abstract_parent_child" or "parent_child".'
        )
    add_one_root_a_tree(model, graph)
    _forbid(model, graph, loops)


def forbid_closed_loops(model: Block, graph: SwitchGraph) -> int:
    """Add a constraint for each loop in the present solution, and return how many."""
    loops = list(islice(closed_loops(graph), _MOST_LOOPS_A_ROUND))
    _forbid(model, graph, loops)
    return len(loops)


def closed_loops(graph: SwitchGraph) -> Iterable[list[Any]]:
    """The switches of each loop in the present solution."""
    closed = {k: ends for k, ends in graph.switches.items() if pyo.value(graph.closed[k]) > 0.5}
    return simple_loops(closed)


def add_one_root_a_tree(model: Block, graph: SwitchGraph) -> None:
    """Give each tree of a forest exactly one root. Loop constraints alone say nothing of roots.

    A forest has  live nodes - closed switches  trees, so that must be the number of roots. Labels then
    keep two roots out of one tree.
    """
    trees = sum(graph.live.values()) - sum(graph.closed[key] for key in graph.switches)
    model.one_root_a_tree = pyo.Constraint(expr=constraint(sum(graph.root.values()) == trees))
    model.open_each_loop = pyo.ConstraintList()
    number, span = {node: n for n, node in enumerate(graph.root)}, len(graph.root) - 1
    if span < 1:
        return
    switches = list(graph.switches)
    model.label = pyo.Var(list(graph.live), bounds=(0, span))

    @model.Constraint(list(graph.root), (1, -1))
    def root_sets_label(model: Block, node: Any, sign: int) -> Term:
        """Each root has a label of its own."""
        return sign * (model.label[node] - number[node]) <= span * (1 - graph.root[node])

    @model.Constraint(range(len(switches)), (1, -1))
    def roots_stay_apart(model: Block, edge: int, sign: int) -> Term:
        """A closed switch joins equal labels, so no path ties two roots."""
        a, b = graph.switches[switches[edge]]
        return sign * (model.label[a] - model.label[b]) <= span * (1 - graph.closed[switches[edge]])


def _forbid(model: Block, graph: SwitchGraph, loops: Iterable[list[Any]]) -> None:
    for loop in loops:
        model.open_each_loop.add(pyo.quicksum(graph.closed[key] for key in loop) <= len(loop) - 1)
