"""Building Pyomo constraints from arrays."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo

from pp_shutoff.support import Array

Block: TypeAlias = Any
Term: TypeAlias = Any  # a number, a variable, an expression or a relation between them

_NEGLIGIBLE = 1e-12

# Sums of weights are scaled to this, far above the solvers' absolute tolerances.
SOLVER_SCALE = 1e4


def dot(weights: Array | Sequence[float], terms: Iterable[Term]) -> Term:
    """Stops at the shorter of the two, since rows of coefficients are padded with zeros."""
    numbers = weights if isinstance(weights, Sequence) else weights.tolist()
    pairs = zip(numbers, terms, strict=False)
    return pyo.quicksum(weight * term for weight, term in pairs if abs(weight) > _NEGLIGIBLE)


def constraint(relation: Term) -> Term:
    """A relation, also where it has no variable left in it."""
    if isinstance(relation, bool | np.bool_):
        return pyo.Constraint.Skip if relation else pyo.Constraint.Infeasible
    return relation
