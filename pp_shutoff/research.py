"""The Pyomo model, and the radiality formulations for models of one's own."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import pyomo.environ as pyo

from pp_shutoff.errors import InputError, listing
from pp_shutoff.judges import judge_for
from pp_shutoff.mip import Block, Term
from pp_shutoff.model.build import add_element_names, add_full
from pp_shutoff.model.radiality import add_formulation
from pp_shutoff.model.radiality.graph import SwitchGraph
from pp_shutoff.model.radiality.loops import forbid_closed_loops
from pp_shutoff.net.options import Options
from pp_shutoff.net.reader import NetReader
from pp_shutoff.net.record.rules import read_call
from pp_shutoff.net.tables import Net
from pp_shutoff.network.objective import Problem
from pp_shutoff.support.clock import Clock

__all__ = ["add_radiality", "build_model"]


def build_model(net: Net, alpha: float | None = None, **settings: Any) -> Block:
    """The untightened model of a net, with its objective, ready for any solver.

    `settings` are arguments of `run_shutoff`. With "iterative_loop" the model has no loop rows yet.
    """
    clock = Clock(float("inf"))
    origin, options = read_call(net, {"alpha": alpha, **settings})
    reading = NetReader(origin, options, judge_for(net), clock).read()
    scenario = reading.scenario
    problem = Problem(scenario, scenario.limits.linear, reading.goal.objectives(scenario)[0])
    model = pyo.ConcreteModel()
    add_full(model, problem, options.formulation, clock)
    add_element_names(model, scenario.network)
    model.objective = pyo.Objective(expr=model.cost)
    if options.customize:
        options.customize(model)
    return model


def add_radiality(
    block: Block,
    formulation: str,
    *,
    live: Mapping[Any, Term],
    root: Mapping[Any, Term],
    switches: Mapping[Any, tuple[Hashable, Hashable]],
    closed: Mapping[Any, Term],
    lines: Iterable[tuple[Hashable, Hashable]] = (),
) -> Callable[[], int]:
    """Make the live part of a graph a forest with exactly one root in each tree.

    Args:
        block: An empty Pyomo block, which gets the variables and constraints.
        formulation: As in `run_shutoff`.
        live: A binary variable for each node.
        root: A binary variable for each node that can be a root.
        switches: The two nodes of each switch.
        closed: A binary variable for each switch.
        lines: The two nodes of each edge that has no switch.

    Returns:
        A function to call after each solve. It forbids the loops in the solution and returns their
        number; solve again until that is 0. Only "iterative_loop" ever has any.
    """
    lines, node = list(lines), {name: number for number, name in enumerate(live)}
    named = [*root, *(end for ends in (*switches.values(), *lines) for end in ends)]
    problems = Options(formulation=formulation).problems()
    if unknown := [name for name in dict.fromkeys(named) if name not in node]:
        problems.append(f"live has no entry for node {listing(unknown)}. Add one for each node.")
    if unknown := [name for name in switches if name not in closed]:
        problems.append(f"closed has no entry for switch {listing(unknown)}. Add one for each.")
    if problems:
        raise InputError(problems)
    graph = SwitchGraph(
        live={number: live[name] for name, number in node.items()},
        switches={number: (node[a], node[b]) for number, (a, b) in enumerate(switches.values())},
        closed={number: closed[name] for number, name in enumerate(switches)},
        root={node[name]: root[name] for name in root},
        lines={number: (node[a], node[b]) for number, (a, b) in enumerate(lines)},
    )
    block.consistent = pyo.ConstraintList()
    for name, ends in switches.items():
        for end in ends:
            block.consistent.add(closed[name] <= live[end])
    for a, b in lines:
        block.consistent.add(live[a] == live[b])
    by_block = graph.abstracted()
    for number, roots in by_block.root.items():
        block.consistent.add(roots <= by_block.live[number])
    add_formulation(block, formulation, graph)
    return lambda: forbid_closed_loops(block, by_block) if formulation == "iterative_loop" else 0
