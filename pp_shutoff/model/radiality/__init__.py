"""Formulations that make the live part of a graph a forest with one root in each tree."""

from pp_shutoff.mip import Block
from pp_shutoff.model.radiality.graph import SwitchGraph
from pp_shutoff.model.radiality.loops import (
    add_naive_loops,
    add_one_root_a_tree,
    closed_loops,
    forbid_closed_loops,
)
from pp_shutoff.model.radiality.parent_child import add_parent_child
from pp_shutoff.model.radiality.rooted import add_rooted

__all__ = ["SwitchGraph", "add_formulation", "closed_loops", "forbid_closed_loops"]

_ON_BLOCKS = {
    "auto": add_rooted,
    "abstract_parent_child": add_parent_child,
    "naive_loop": add_naive_loops,
    "iterative_loop": add_one_root_a_tree,
}


def add_formulation(model: Block, formulation: str, graph: SwitchGraph) -> None:
    if formulation == "parent_child":
        add_parent_child(model, graph)
    else:
        _ON_BLOCKS[formulation](model, graph.abstracted())
