"""A Pyomo model as arrays. Handing these over is several times faster than Pyomo's HiGHS interface."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins import standard_form
from scipy import sparse

from pp_shutoff.mip.algebra import Block, Term
from pp_shutoff.mip.job import Start
from pp_shutoff.support import Array

ZERO = 1e-9

# Newer releases of Pyomo have another name for this.
_MIXED_FORM = (
    {"format": standard_form.StandardFormFormat.MIXED_STANDARD_FORM}
    if hasattr(standard_form, "StandardFormFormat")
    else {"mixed_form": True}
)


@dataclass(frozen=True, eq=False)
class Rows:
    """sides[0] <= matrix @ x <= sides[1]"""

    matrix: sparse.csr_array
    sides: Array

    def __getitem__(self, rows: Array) -> Rows:
        return Rows(self.matrix[rows], self.sides[:, rows])

    def __add__(self, other: Rows) -> Rows:
        matrix = sparse.csr_array(sparse.vstack([self.matrix, other.matrix], format="csr"))
        return Rows(matrix, np.hstack([self.sides, other.sides]))

    def through(self, mapping: sparse.csr_array, shift: Array) -> Rows:
        """In terms of y, where  x = mapping @ y + shift."""
        matrix = sparse.csr_array(self.matrix @ mapping)
        matrix.data[np.abs(matrix.data) < ZERO] = 0
        matrix.eliminate_zeros()
        return Rows(matrix, self.sides - self.matrix @ shift)

    def add_to(self, highs: Any) -> None:
        matrix = self.matrix
        highs.addRows(
            matrix.shape[0],
            *self.sides,
            matrix.nnz,
            matrix.indptr[:-1],
            matrix.indices,
            matrix.data,
        )


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize  cost . x + offset."""

    cost: Array
    offset: float
    rows: Rows
    bounds: Array  # [low or high, column]
    is_whole: Array
    goes_first: Array  # the columns to branch on before any other
    set_sizes: Sequence[int] | Array = ()  # of the special ordered sets, whose columns come first

    @classmethod
    def of(cls, lp: Any) -> Program:
        stored, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
        matrix = sparse.csc_array((stored.value_, stored.index_, stored.start_), shape).tocsr()
        whole = np.array(
            [kind != highspy.HighsVarType.kContinuous for kind in lp.integrality_]
            or [False] * shape[1],
            dtype=bool,
        )
        rows = Rows(matrix, np.array([lp.row_lower_, lp.row_upper_]))
        return cls(
            np.array(lp.col_cost_),
            lp.offset_,
            rows,
            np.array([lp.col_lower_, lp.col_upper_]),
            whole,
            whole & False,
        )

    def load(self, highs: Any, relaxed: bool = False) -> None:
        columns = np.arange(len(self.cost), dtype=np.int32)
        highs.addVars(len(columns), *self.bounds)
        highs.changeColsCost(len(columns), columns, self.cost)
        highs.changeObjectiveOffset(self.offset)
        self.rows.add_to(highs)
        if not relaxed:
            highs.changeColsIntegrality(len(columns), columns, self.is_whole.astype(np.uint8))


class Matrices:
    def __init__(self, model: Block, goes_first: Sequence[Term] = ()) -> None:
        form = standard_form.LinearStandardFormCompiler().write(model, **_MIXED_FORM)
        self._variables = form.columns
        self._column = {id(variable): number for number, variable in enumerate(form.columns)}
        sense = np.array([row.bound_type for row in form.rows])
        rhs = np.array(form.rhs, dtype=float)
        sides = np.array([np.where(sense > 0, -np.inf, rhs), np.where(sense < 0, np.inf, rhs)])
        self.program = Program(
            form.c.toarray()[0],
            float(form.c_offset[0]),
            Rows(sparse.csr_array(form.A), sides),
            _spans([variable.bounds for variable in form.columns]),
            np.array([variable.is_integer() for variable in form.columns], dtype=bool),
            np.isin(
                np.arange(len(form.columns)), [self._column.get(id(v), -1) for v in goes_first]
            ),
        )

    def by_column(self, values: Start) -> dict[int, float]:
        return {self._column[id(v)]: value for v, value in values if id(v) in self._column}

    def assign(self, values: Array | None) -> bool:
        """Put a solution into the model's variables. False if there is none."""
        for variable, value in () if values is None else zip(self._variables, values, strict=True):
            variable.set_value(float(value), skip_validation=True)
        return values is not None

    def rows(self, constraints: Sequence[Term]) -> Rows | None:
        """Of constraints that came later, on variables that the model had in use."""
        if not constraints:
            return None
        matrix = np.zeros((len(constraints), len(self._variables)))
        sides = _spans([(c.lb, c.ub) for c in constraints])
        for row, relation in enumerate(constraints):
            body = generate_standard_repn(relation.body, quadratic=False)
            matrix[row, [self._column[id(v)] for v in body.linear_vars]] = body.linear_coefs
            sides[:, row] -= body.constant
        return Rows(sparse.csr_array(matrix), sides)


def _spans(pairs: Sequence[tuple[float | None, float | None]]) -> Array:
    spans = np.array(pairs, dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(spans), [[-np.inf], [np.inf]], spans)
