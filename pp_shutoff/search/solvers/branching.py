"""Plain branch and cut on HiGHS's simplex.

Our own models need few nodes. HiGHS's search spends seconds on cuts before its first one, gains
little from them here, and has no option to leave them out. Nor does it take lazy constraints. So this
search goes first, and hands over after a fixed amount of work.
"""

from __future__ import annotations

import heapq
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.grid.tables import Array
from pp_shutoff.search.solvers.job import Memory
from pp_shutoff.search.solvers.matrices import Program, Rows
from pp_shutoff.search.solvers.ordered_sets import set_ranges
from pp_shutoff.search.solvers.relaxation import GiveUp, Relaxation

_WHOLE = 1e-6
_ABSOLUTE_GAP = 1e-7
_NO_GAIN = 1e-6

log = logging.getLogger(__name__)


class Found(NamedTuple):
    values: Array | None  # of the best solution below the cutoff
    bound: float
    finished: bool


class Reply(NamedTuple):
    """What the search is told when it asks."""

    cutoff: float = math.inf
    rows: Rows | None = None  # lazy constraints; the solution counts only if it comes up again
    ends: bool = False


# With the bound, an LP's optimum, and whether that is whole.
Ask = Callable[[float, Array, bool], Reply]


def branch_and_cut(
    program: Program,
    cutoff: float,
    gap: float,
    work: float,
    left_s: Callable[[], float],
    ask: Ask,
    memory: Memory,
) -> Found:
    """Search for solutions below `cutoff`. It asks about each, and between dives at steps of work."""
    tree = _Tree(program, left_s, gap, ask, memory)
    tree.lower_cutoff(cutoff)
    with suppress(GiveUp):
        tree.search(work)
    log.debug("%d nodes: bound %.6g, finished: %s", tree.nodes, tree.bound, tree.is_finished)
    return Found(tree.solution, tree.bound, tree.is_finished)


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

    def __init__(
        self, program: Program, left_s: Callable[[], float], gap: float, ask: Ask, memory: Memory
    ) -> None:
        self._lp, self._gap, self._ask = Relaxation(program, left_s), gap, ask
        self._goes_first = program.goes_first[self._lp.columns]
        # A branch on a member of an ordered set decides between those before it and the rest.
        self._starts, self._ends = set_ranges(program)
        self._root = _Node(-math.inf, self._lp.bounds.astype(np.float32))
        self._open, self._proven = [self._root], -math.inf  # by earlier trees
        shape = (2, *self._lp.bounds.shape)
        self._gains, self._counts = memory.setdefault(len(self._lp.columns), np.zeros(shape))
        self.solution: Array | None = None
        self.nodes, self._best, self._in_hand = 0, math.inf, math.inf

    @property
    def bound(self) -> float:
        own = min([self._in_hand, *(node.bound for node in self._open[:1])])
        return min(max(own, self._proven), self._best)

    @property
    def is_finished(self) -> bool:
        return self.bound >= self._enough

    def search(self, work: float) -> None:
        pause_at, review_at, earlier = thresholds.FIRST_PAUSE, thresholds.FIRST_REVIEW, -math.inf
        while not self.is_finished and self._lp.work < work:
            if self._lp.work > review_at:
                self._restart_if_stalled(earlier)
                review_at, earlier = 2 * self._lp.work, self.bound
            elif self._lp.work > pause_at:
                pause_at = self._lp.work + thresholds.BETWEEN_PAUSES
                earlier = self.bound if earlier == -math.inf else earlier
                self._obey(self._ask(self.bound, self._lp.x, False))
            else:
                self._dive(heapq.heappop(self._open))

    def _restart_if_stalled(self, earlier: float) -> None:
        """The first branches were chosen blind, and a poor one doubles all the work below it."""
        if self.bound - earlier < thresholds.STALLED_SHARE * (self._enough - earlier) < math.inf:
            self._open, self._proven = [self._root], self.bound

    def lower_cutoff(self, value: float) -> None:
        self._best = value = min(value, self._best)
        margin = max(self._gap * abs(value), _ABSOLUTE_GAP) if value < math.inf else 0
        self._enough = value - margin  # a bound this high closes the gap
        self._lp.highs.setOptionValue("objective_bound", value)

    def _dive(self, node: _Node | None) -> None:
        if node and node.basis:
            self._lp.start_from(node.basis)
        while node:
            self._in_hand = node.bound
            children = sorted(self._expand(node))
            self._in_hand = math.inf
            near = thresholds.DIVE_DEPTH * self._best + (1 - thresholds.DIVE_DEPTH) * self.bound
            dives = children and children[0].bound < min(near + _NO_GAIN, self._enough)
            node = children.pop(0) if dives else None
            for child in children:
                heapq.heappush(self._open, child)

    def _obey(self, reply: Reply) -> None:
        self.lower_cutoff(reply.cutoff)
        if reply.rows:
            self._lp.add(reply.rows)
        if reply.ends:
            raise GiveUp

    def _expand(self, node: _Node) -> list[_Node]:
        if not self.nodes:
            self._lp.drop_slack_rows()
        value = self._lp.solve(node.bounds)
        self.nodes += 1
        if node.origin:
            self._learn(value, *node.origin)
        if value >= self._best:
            return []
        x, reduced = self._lp.x[self._lp.columns], self._lp.reduced_cost[self._lp.columns]
        sums = np.append(0, x.cumsum())
        onward = sums[self._ends] - sums[:-1]
        distance, self._in_hand = np.array([onward % 1, -onward % 1]), value
        # In an ordered set, a branch just before a member that is in use gains the most.
        is_split = (distance.min(axis=0) > _WHOLE) & (np.abs(x) > _WHOLE)
        if not is_split.any():
            reply = self._ask(self.bound, self._lp.x, True)
            if not reply.rows:
                self.solution = self._lp.x
                self.lower_cutoff(value)
            self._obey(reply)
            return [_Node(value, node.bounds)] if reply.rows else []
        if value >= self._enough:
            return [_Node(value, node.bounds)]
        # A column that is too dear to move stays where it is.
        is_fixed = np.abs(reduced) > self._best - value + _ABSOLUTE_GAP
        bounds = np.where(is_fixed, x.round(), node.bounds).astype(np.float32)
        basis, best, best_score = self._lp.basis(), list[_Node](), -1.0
        for column, gains in self._candidates(distance, is_split):
            pair = []
            # A column that has gained nothing so far may well gain further down.
            trials = 1 if gains.min() > _NO_GAIN else thresholds.FLAT_PROBES
            untried = self._counts[:, column].min() < trials
            for side in (0, 1):
                origin = value, side, column, distance[side, column]
                child = _Node(value, self._branched(bounds, column, side, x[column]), basis, origin)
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

    def _branched(self, bounds: Array, column: int, side: int, value: float) -> Array:
        bounds, start, end = bounds.copy(), self._starts[column], self._ends[column]
        if end - start > 1:
            bounds[1, slice(start, column) if side else slice(column, end)] = 0
        else:
            bounds[1 - side, column] = np.floor(value) + side
        return bounds

    def _candidates(self, distance: Array, is_split: Array) -> Iterator[tuple[int, Array]]:
        """The most promising columns, each with its two expected gains.

        Those with the same value mostly move as one, so one will do.
        """
        columns = np.flatnonzero(is_split & (self._goes_first | ~self._goes_first[is_split].any()))
        counts, distance = self._counts[:, columns], distance[:, columns]
        usual = self._gains.sum() / total if (total := self._counts.sum()) else 1.0
        rates = np.where(counts > 0, self._gains[:, columns] / np.maximum(counts, 1), usual)
        order = np.argsort(-_score(gains := rates * distance), kind="stable")
        firsts = np.unique(distance.min(axis=0)[order].round(6), return_index=True)[1]
        chosen = order[np.sort(firsts)[: thresholds.BRANCHING_CANDIDATES]]
        return zip(columns[chosen].tolist(), gains.T[chosen], strict=True)

    def _learn(self, value: float, before: float, side: int, column: int, distance: float) -> None:
        if value == math.inf:  # all that is known is that it lies beyond the best solution
            value = 2 * self._best - before
        if math.isfinite(value):
            self._gains[side, column] += max(value - before, 0) / distance
            self._counts[side, column] += 1


def _score(gains: Array) -> Any:
    return np.maximum(gains, _NO_GAIN).prod(axis=0)
