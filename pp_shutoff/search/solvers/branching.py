"""Plain branch and bound on HiGHS's presolve and simplex.

Our own models need few nodes. HiGHS's search spends seconds on cuts before its first one, gains
little from them here, and has no option to leave them out. So this search goes first, and hands
over after a fixed amount of work.
"""

from __future__ import annotations

import heapq
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import highspy
import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.grid.tables import Array
from pp_shutoff.search.solvers.relaxation import GiveUp, Relaxation

_WHOLE = 1e-6
_ABSOLUTE_GAP = 1e-7
_NO_GAIN = 1e-6

_PRESOLVE = highspy.HighsPresolveStatus

log = logging.getLogger(__name__)


class Found(NamedTuple):
    values: Array | None  # of the best solution below the cutoff
    bound: float
    finished: bool


def branch_and_bound(
    highs: Any,
    cutoff: float,
    gap: float,
    left_s: Callable[[], float],
    tell: Callable[[float, Array | None], None],
) -> Found:
    """Search the MIP in `highs` for solutions below `cutoff`. It gives up where it does not suit.

    Now and then it calls `tell` with its bound, and with its best solution if that is new.
    """
    highs.presolve()
    if highs.getModelPresolveStatus() == _PRESOLVE.kInfeasible:
        return Found(None, math.inf, True)
    if highs.getModelPresolveStatus() not in (_PRESOLVE.kReduced, _PRESOLVE.kNotReduced):
        return Found(None, -math.inf, False)
    program = highs.getPresolvedLp()
    whole = [kind != highspy.HighsVarType.kContinuous for kind in program.integrality_]
    tree, told = _Tree(Relaxation(program, np.flatnonzero(whole), left_s), cutoff, gap), None

    def values() -> Array:
        highs.postsolve(tree.solution)
        return np.array(highs.getSolution().col_value)

    for _ in tree.search():
        tell(tree.bound, None if tree.solution is told else values())
        told = tree.solution
    log.debug("%d nodes: bound %.6g, finished: %s", tree.nodes, tree.bound, tree.is_finished)
    return Found(None if tree.solution is None else values(), tree.bound, tree.is_finished)


@dataclass(order=True)
class _Node:
    bound: float
    bounds: Array = field(compare=False)
    basis: Any = field(default=None, compare=False)
    # The parent's optimum, and the side, column and distance of the branch from there.
    origin: tuple[float, int, int, float] | None = field(default=None, compare=False)


class _Tree:
    """Best bound first, with dives and reduced-cost fixing. Reliability branching picks the column.

    A column's pseudo-cost is the mean gain of the bound for each unit that a branch has moved it,
    begun by a few dual simplex iterations. Its score is the product of its two expected gains.
    """

    def __init__(self, relaxation: Relaxation, cutoff: float, gap: float) -> None:
        self._lp, self._gap = relaxation, gap
        self._open = [_Node(-math.inf, relaxation.bounds)]
        self._gains, self._counts = np.zeros((2, *relaxation.bounds.shape))
        self.solution: Any = None
        self.nodes = 0
        self._improve(cutoff)

    @property
    def bound(self) -> float:
        return min([self._best, *(node.bound for node in self._open[:1])])

    @property
    def is_finished(self) -> bool:
        return self.bound >= self._enough

    def search(self) -> Iterator[None]:
        """It pauses between dives, at equal steps of work."""
        paused_at = 0.0
        while not self.is_finished:
            if self._lp.work > paused_at + thresholds.BRANCHING_WORK / thresholds.BRANCHING_REPORTS:
                paused_at = self._lp.work
                yield
            node: _Node | None = heapq.heappop(self._open)
            if node and node.basis:
                self._lp.start_from(node.basis)
            while node:
                try:
                    children = sorted(self._expand(node))
                except GiveUp:
                    heapq.heappush(self._open, node)
                    return
                halfway = (self.bound + self._best) / 2
                dives = children and children[0].bound < min(halfway + _NO_GAIN, self._enough)
                node = children.pop(0) if dives else None
                for child in children:
                    heapq.heappush(self._open, child)

    def _improve(self, value: float) -> None:
        margin = max(self._gap * abs(value), _ABSOLUTE_GAP) if value < math.inf else 0
        self._best, self._enough = value, value - margin  # a bound this high closes the gap
        self._lp.highs.setOptionValue("objective_bound", value)

    def _expand(self, node: _Node) -> list[_Node]:
        if not self.nodes:
            self._lp.drop_slack_rows()
        value = self._lp.solve(node.bounds)
        self.nodes += 1
        if node.origin:
            self._learn(value, *node.origin)
        if value >= self._best:
            return []
        solution, columns = self._lp.highs.getSolution(), self._lp.columns
        x, reduced = np.array([solution.col_value, solution.col_dual])[:, columns]
        distance = np.array([x - np.floor(x), np.ceil(x) - x])
        if (distance.min(axis=0) <= _WHOLE).all():
            self.solution = solution
            self._improve(value)
            return []
        if value >= self._enough:
            return [_Node(value, node.bounds)]
        # A column that is too dear to move stays where it is.
        bounds = np.where(np.abs(reduced) > self._best - value + _ABSOLUTE_GAP, x, node.bounds)
        basis, best, best_score = self._lp.basis(), list[_Node](), -1.0
        for tried, column in enumerate(self._candidates(distance)):
            if tried >= thresholds.FLAT_CANDIDATES and best_score < 10 * _NO_GAIN**2:
                break
            pair, gains = [], self._expected(distance, column)
            untried = not self._counts[:, column].all()
            for side in (0, 1):
                origin = value, side, column, distance[side, column]
                child = _Node(value, bounds.copy(), basis, origin)
                child.bounds[1 - side, column] = np.floor(x[column]) + side
                if untried:
                    reached, proven = self._lp.probe(child.bounds, basis)
                    self._learn(reached, *origin)
                    gains[side], child.bound = reached - value, reached if proven else value
                pair.append(child)
            if any(child.bound >= self._enough for child in pair):
                return pair
            if (score := _score(gains)) > best_score:
                best, best_score = pair[:: 1 if gains[0] < gains[1] - _NO_GAIN else -1], score
        return best

    def _candidates(self, distance: Array) -> list[int]:
        """The most promising columns. Those with the same value mostly move as one, so one will do."""
        columns = np.flatnonzero(distance.min(axis=0) > _WHOLE)
        columns = columns[np.argsort(-_score(self._expected(distance, columns)), kind="stable")]
        firsts = np.unique(distance[:, columns].min(axis=0).round(6), return_index=True)[1]
        return columns[np.sort(firsts)[: thresholds.BRANCHING_CANDIDATES]].tolist()

    def _expected(self, distance: Array, columns: Array | int) -> Array:
        counts = self._counts[:, columns]
        usual = self._gains.sum() / self._counts.sum() if self._counts.any() else 1.0
        rates = np.where(counts > 0, self._gains[:, columns] / np.maximum(counts, 1), usual)
        return rates * distance[:, columns]

    def _learn(self, value: float, before: float, side: int, column: int, distance: float) -> None:
        if math.isfinite(value):
            self._gains[side, column] += max(value - before, 0) / distance
            self._counts[side, column] += 1


def _score(gains: Array) -> Any:
    return np.maximum(gains, _NO_GAIN).prod(axis=0)
