"""Which blocks are live, which gates closed and which units roots; and what that costs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.graphs import numbered
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import ROOT_CHANGE_EFFORT, Island, Topology
from pp_shutoff.model.algebra import Block, Term, dot, row
from pp_shutoff.model.problem import Goal
from pp_shutoff.model.radiality import SwitchGraph

# Sums of weights are scaled to this, far above the solvers' absolute tolerances.
SOLVER_SCALE = 1e4


def add_energization(model: Block, grid: Grid, blocks: Array | None = None) -> None:
    """The binary decisions, for all blocks or for those marked in `blocks`."""
    kept = np.ones(grid.block_count, dtype=bool) if blocks is None else blocks
    gates = np.flatnonzero(kept[grid.gate_blocks].all(axis=1)).tolist()
    ends, twin, stiff = grid.gate_blocks.tolist(), grid.gates.twin.tolist(), grid.units.stiff
    model.live = pyo.Var(np.flatnonzero(kept).tolist(), within=pyo.Binary)
    model.closed = pyo.Var(gates, within=pyo.Binary)
    model.root = pyo.Var(np.flatnonzero(grid.units.forms_grid).tolist(), within=pyo.Binary)
    loops = [n for n, loop in enumerate(grid.bank_loops) if all(g in model.closed for g in loop)]
    model.parallel = pyo.Var(loops, within=pyo.Binary)

    @model.Constraint(gates, (0, 1))
    def closed_switch_is_live(model: Block, gate: int, end: int) -> Term:
        """A closed switch joins two live blocks."""
        return model.closed[gate] <= model.live[ends[gate][end]]

    @model.Constraint([gate for gate in gates if twin[gate] > gate and twin[gate] in model.closed])
    def line_switches_as_one(model: Block, gate: int) -> Term:
        """Both ends of a switchable line move together."""
        return model.closed[gate] == model.closed[twin[gate]]

    @model.Constraint([block for block in model.live if grid.block_roots[block]])
    def one_root(model: Block, block: int) -> Term:
        """A live block holds at most one root."""
        roots = sum(model.root[unit] for unit in grid.block_roots[block])
        return roots <= model.live[block]

    @model.Constraint(np.flatnonzero(grid.block_is_stiff).tolist())
    def substation_is_root(model: Block, block: int) -> Term:
        """A substation feeds its block whenever that is live."""
        return sum(model.root[u] for u in grid.block_roots[block] if stiff[u]) == model.live[block]

    @model.Constraint([(loop, gate) for loop in loops for gate in grid.bank_loops[loop][:-1]])
    def parallel_path_is_closed(model: Block, loop: int, gate: int) -> Term:
        """The last gate of a bank's loop runs in parallel only if the others are closed."""
        return model.parallel[loop] <= model.closed[gate]

    spare = _parallel_terms(model, grid)

    @model.Constraint(list(spare))
    def parallel_gate_is_closed(model: Block, gate: int) -> Term:
        """A gate that runs in parallel is closed."""
        return sum(spare[gate]) <= model.closed[gate]


def switch_graph(model: Block, grid: Grid, by_node: bool = False) -> SwitchGraph:
    """The graph that must be a rooted forest. A gate that runs in parallel is not part of it."""
    spare = _parallel_terms(model, grid)
    closed = {g: var - sum(spare[g]) if g in spare else var for g, var in model.closed.items()}
    ends = (grid.gates.ends if by_node else grid.gate_blocks).tolist()
    place = (grid.units.node if by_node else grid.unit_block).tolist()
    root: defaultdict[int, Term] = defaultdict(int)
    for unit, variable in model.root.items():
        root[place[unit]] += variable
    switches = {gate: tuple(ends[gate]) for gate in closed}
    if by_node:
        live = {node: model.live[block] for node, block in enumerate(grid.nodes.block.tolist())}
        return SwitchGraph(live, switches, closed, dict(root), numbered(grid.branches.ends))
    stiff = frozenset(np.flatnonzero(grid.block_is_stiff).tolist())
    return SwitchGraph(dict(model.live.items()), switches, closed, dict(root), always_roots=stiff)


def add_goal(model: Block, grid: Grid, goal: Goal) -> None:
    """The requirements, and `model.cost`."""
    blocks, live = list(model.live), list(model.live.values())
    for block in np.flatnonzero(goal.on | goal.off).tolist():
        if block in model.live:
            model.live[block].setlb(int(goal.on[block]))
            model.live[block].setub(int(goal.on[block] or not goal.off[block]))
    if clashes := [block for block in blocks if goal.on[block] and goal.off[block]]:
        model.must_off = pyo.Constraint(expr=model.live[clashes[0]] <= 0)
    left_out = np.ones(grid.block_count, dtype=bool)
    left_out[blocks] = False

    @model.Constraint(range(len(goal.caps)))
    def budget(model: Block, number: int) -> Term:
        """The risk budget or the load floor holds."""
        cap = goal.caps[number]
        factor, limit = SOLVER_SCALE / cap.scale, -cap.excess(left_out & goal.on)
        return row(dot(cap.weights[blocks] * factor, live) <= limit * factor)

    cost = dot(goal.cost[blocks] / goal.scale, live) * goal.scale
    if goal.effort_cost or goal.max_operations is not None:
        _add_operations(model, grid)
        cost += goal.effort_cost * model.effort
    if goal.max_operations is not None:
        model.max_operations = pyo.Constraint(expr=model.operations <= goal.max_operations)
    model.cost = pyo.Expression(expr=cost)


def add_exclusions(model: Block, grid: Grid, islands: tuple[Island, ...]) -> None:
    @model.Constraint(range(len(islands)))
    def excluded_island(model: Block, number: int) -> Term:
        """An island that failed a power flow does not come back."""
        root, gates = islands[number]
        blocks = np.append(grid.gate_blocks[list(gates)], grid.unit_block[root])
        touching = np.flatnonzero(np.isin(grid.gate_blocks, blocks).any(axis=1))
        signs = np.where(np.isin(touching, gates), 1, -1)
        return model.root[root] + dot(signs, (model.closed[g] for g in touching)) <= len(gates)


def read_topology(model: Block, grid: Grid) -> Topology:
    sizes = (grid.block_count, len(grid.gates.closed), len(grid.units.node))
    states = [np.zeros(size, dtype=bool) for size in sizes]
    for state, variables in zip(states, (model.live, model.closed, model.root), strict=True):
        state[list(variables)] = [(variable.value or 0) > 0.5 for variable in variables.values()]
    return Topology(*states)


def start_values(model: Block, topology: Topology) -> list[tuple[Term, float]]:
    pairs = (
        (model.live, topology.live),
        (model.closed, topology.closed),
        (model.root, topology.root),
    )
    return [
        (var, float(state[key])) for variables, state in pairs for key, var in variables.items()
    ]


def fix_what_agrees(model: Block, plans: Sequence[Topology]) -> None:
    """Leave open only the decisions in which the plans differ. What the goal has fixed stays."""
    for (variable, value), *others in zip(*(start_values(model, p) for p in plans), strict=True):
        if variable.lb < variable.ub and all(other == value for _, other in others):
            variable.bounds = value, value


def _parallel_terms(model: Block, grid: Grid) -> dict[int, list[Term]]:
    terms = defaultdict(list)
    for loop, variable in model.parallel.items():
        terms[grid.bank_loops[loop][-1]].append(variable)
    return dict(terms)


def _add_operations(model: Block, grid: Grid) -> None:
    gates, sides = (
        [gate for gate in model.closed if grid.gate_counts[gate]],
        grid.gate_sides.tolist(),
    )
    shut = [gate for gate in gates if grid.gates.closed[gate]]
    model.opened = pyo.Var(shut, bounds=(0, 1))

    @model.Constraint(
        [(gate, block) for gate in shut for block in set(sides[gate]) if block in model.live]
    )
    def isolation_is_an_operation(model: Block, gate: int, block: int) -> Term:
        """A closed switch beside a live block must be opened if it is not to conduct."""
        return model.opened[gate] >= model.live[block] - model.closed[gate]

    switching = pyo.quicksum(model.opened.values())
    switching += dot(grid.gates.closing_operations[gates], (model.closed[gate] for gate in gates))
    changed = {u: 1 - root if grid.units.is_root[u] else root for u, root in model.root.items()}
    taken_out = sum(change for u, change in changed.items() if grid.units.table[u] == "ext_grid")
    model.operations = pyo.Expression(expr=switching + taken_out)
    model.effort = pyo.Expression(expr=switching + ROOT_CHANGE_EFFORT * sum(changed.values()))
