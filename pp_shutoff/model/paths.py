"""The model by feeding paths: a plan is a set of routes from roots, each extending another."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import pyomo.environ as pyo
from scipy import sparse

from pp_shutoff.model.algebra import Block, Term, dot, row


class Path(NamedTuple):
    parent: int  # its position among the paths; -1 for a root's own block
    gate: int
    block: int
    unit: int


def add_paths(model: Block, paths: list[Path], limits: sparse.csr_array) -> None:
    model.path = pyo.Var(range(len(paths)), within=pyo.Binary)
    chosen = list(model.path.values())
    ending, crossing, starting = (defaultdict[int, list[Term]](list) for _ in range(3))
    for path, variable in zip(paths, chosen, strict=True):
        ending[path.block].append(variable)
        (starting[path.unit] if path.parent < 0 else crossing[path.gate]).append(variable)

    @model.Constraint([number for number, path in enumerate(paths) if path.parent >= 0])
    def path_extends_path(model: Block, number: int) -> Term:
        """A route is used only with the route that it extends."""
        return chosen[number] <= chosen[paths[number].parent]

    for name, variables, terms in (
        ("one_path", model.live, ending),
        ("closed_on_path", model.closed, crossing),
        ("root_starts_path", model.root, starting),
    ):
        sums = {key: variable == sum(terms[key]) for key, variable in variables.items()}
        model.add_component(name, pyo.Constraint(list(sums), rule=sums))

    @model.Constraint(range(limits.shape[0]))
    def path_limit(model: Block, number: int) -> Term:
        """A rating, a unit's range or a voltage limit holds for the load on the chosen routes."""
        mine = slice(limits.indptr[number], limits.indptr[number + 1])
        return row(dot(limits.data[mine], (chosen[n] for n in limits.indices[mine])) <= 0)
