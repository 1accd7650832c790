"""The work at the nodes of a tree: solve the LP, pick a column, and dive while that stays near the bound."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pp_shutoff.mip.matrices import Program
from pp_shutoff.mip.ordered_sets import set_ranges
from pp_shutoff.mip.relaxation import Basis, GiveUp, Relaxation
from pp_shutoff.support import Array, thresholds

ABSOLUTE_GAP = 1e-7
NO_GAIN = 1e-6
_WHOLE = 1e-6


class Branch(NamedTuple):
    before: float  # the parent's optimum
    side: int
    column: int
    distance: float  # by which it moves that column


@dataclass(order=True)
class Node:
    bound: float
    bounds: Array = field(compare=False)  # of the integer columns
    basis: Basis | None = field(default=None, compare=False)
    branch: Branch | None = field(default=None, compare=False)
    solution: Array | None = field(default=None, compare=False)  # its optimum, if that is whole


class Levels(NamedTuple):
    """Of the objective, in rising order."""

    near: float  # a dive goes on below this
    enough: float  # a bound this high closes the gap
    best: float


class Diver:
    """It has an LP of its own, and shares nothing while it works. Reliability branching picks the column.

    A column's pseudo-cost is the mean gain of the bound for each unit that a branch has moved it,
    begun by a few dual simplex iterations. Its score is the product of its two expected gains.
    """

    def __init__(self, program: Program, left_s: Callable[[], float]) -> None:
        self.lp, self.nodes, self.has_given_up = Relaxation(program, left_s), 0, False
        self.in_hand: Node | None = None  # where a dive goes on
        self._goes_first = program.goes_first[self.lp.columns]
        # A branch on a member of an ordered set decides between those before it and the rest.
        self._starts, self._ends = set_ranges(program)

    def explore(self, heap: list[Node], levels: Levels, history: Array, work: float) -> None:
        """Replace nodes in the heap by their children, up to a whole solution or for so much work.

        `history` has the sum of the gains and their count, by side and column. It is added to.
        """
        self._levels, (self._gains, self._counts) = levels, history
        self.lp.cut_off_at(levels.best)
        work += self.lp.work
        while self.lp.work < work and (self.in_hand or (heap and heap[0].bound < levels.enough)):
            node = self.in_hand = self.in_hand or heapq.heappop(heap)
            try:
                children = sorted(self._expand(node))
            except GiveUp:
                self.has_given_up = True
                return
            is_whole = node.solution is not None
            dives = children and children[0].bound < levels.near and not is_whole
            self.in_hand = children.pop(0) if dives else None
            for child in children:
                heapq.heappush(heap, child)
            if is_whole:
                return

    def _expand(self, node: Node) -> list[Node]:
        """Its children; or itself, with its own bound, if there is no need to branch."""
        lp, (_, enough, best) = self.lp, self._levels
        value = lp.solve(node.bounds, node.basis)
        self.nodes += 1
        if node.branch:
            self._learn(value, node.branch)
        if value >= best:
            return []
        node.bound, node.basis, node.branch = value, lp.basis, None
        x, reduced = lp.x[lp.columns], lp.reduced_cost[lp.columns]
        sums = np.append(0, x.cumsum())
        onward = sums[self._ends] - sums[:-1]
        distance = np.array([onward % 1, -onward % 1])
        # In an ordered set, a branch just before a member that is in use gains the most.
        is_split = (distance.min(axis=0) > _WHOLE) & (np.abs(x) > _WHOLE)
        if not is_split.any():
            node.solution = lp.x
        if node.solution is not None or value >= enough:
            return [node]
        # A column that is too dear to move stays where it is.
        is_fixed = np.abs(reduced) > best - value + ABSOLUTE_GAP
        bounds = np.where(is_fixed, x.round(), node.bounds).astype(np.float32)

        def children(column: int) -> list[Node]:
            branches = (Branch(value, side, column, distance[side, column]) for side in (0, 1))
            return [Node(value, self._branched(bounds, b, x), node.basis, b) for b in branches]

        probed, gains_of = dict[int, list[Node]](), dict[int, list[float]]()
        for column, gains in self._candidates(distance, is_split):
            if not min(self._counts[:, column]):
                pair = probed[column] = children(column)
                gains = [self._probe(child) for child in pair]
                if any(child.bound >= enough for child in pair):
                    return pair
            gains_of[column] = gains
        column = max(gains_of, key=lambda own: math.prod(max(g, NO_GAIN) for g in gains_of[own]))
        down, up = gains_of[column]
        return (probed.get(column) or children(column))[:: 1 if down < up - NO_GAIN else -1]

    def _probe(self, child: Node) -> float:
        """What it gains in a few iterations. That raises its bound only if they reach the optimum."""
        assert child.branch
        reached, is_optimum = self.lp.probe(child.bounds)
        self._learn(reached, child.branch)
        child.bound = reached if is_optimum else child.bound
        return reached - child.branch.before

    def _branched(self, bounds: Array, branch: Branch, x: Array) -> Array:
        _, side, column, _ = branch
        bounds, start, end = bounds.copy(), self._starts[column], self._ends[column]
        if end - start > 1:
            bounds[1, slice(start, column) if side else slice(column, end)] = 0
        else:
            bounds[1 - side, column] = np.floor(x[column]) + side
        return bounds

    def _candidates(self, distance: Array, is_split: Array) -> Iterator[tuple[int, list[float]]]:
        """The most promising columns, each with its two expected gains.

        Those with the same value mostly move as one, so one will do.
        """
        columns = np.flatnonzero(is_split & (self._goes_first | ~self._goes_first[is_split].any()))
        counts, distance = self._counts[:, columns], distance[:, columns]
        usual = self._gains.sum() / total if (total := self._counts.sum()) else 1.0
        rates = np.where(counts > 0, self._gains[:, columns] / np.maximum(counts, 1), usual)
        gains = rates * distance
        order = np.argsort(-np.maximum(gains, NO_GAIN).prod(axis=0), kind="stable")
        firsts = np.unique(distance.min(axis=0)[order].round(6), return_index=True)[1]
        chosen = order[np.sort(firsts)[: thresholds.BRANCHING_CANDIDATES]]
        return zip(columns[chosen].tolist(), gains.T[chosen].tolist(), strict=True)

    def _learn(self, value: float, branch: Branch) -> None:
        before, side, column, distance = branch
        if value == math.inf:  # all that is known is that it lies beyond the best solution
            value = 2 * self._levels.best - before
        if math.isfinite(value):
            self._gains[side, column] += max(value - before, 0) / distance
            self._counts[side, column] += 1
