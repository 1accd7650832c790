"""Plain branch and cut on HiGHS's simplex.

Our own models need few nodes. HiGHS's search spends seconds on cuts before its first one, gains
little from them here, and has no option to leave them out. Nor does it take lazy constraints. So this
search goes first, and hands over after a fixed amount of work.
"""

import heapq
import logging
import math
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pp_shutoff.mip.diving import ABSOLUTE_GAP, NO_GAIN, Diver, Levels, Node
from pp_shutoff.mip.job import PseudoCosts
from pp_shutoff.mip.matrices import Program, Rows
from pp_shutoff.mip.relaxation import GiveUp, release_thread
from pp_shutoff.support import Array, thresholds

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
    memory: PseudoCosts,
) -> Found:
    """Search for solutions below `cutoff`. It asks about each, and between dives at steps of work."""
    tree = _Tree(program, left_s, gap, ask, memory)
    tree.lower_cutoff(cutoff)
    with ThreadPoolExecutor(1, "HiGHS") as other_core:
        with suppress(GiveUp):
            tree.search(work, other_core)
        other_core.submit(release_thread)
    log.debug("%d nodes: bound %.6g, finished: %s", tree.nodes, tree.bound, tree.is_finished)
    return Found(tree.solution, tree.bound, tree.is_finished)


class _Tree:
    """Best bound first, in rounds.

    In a round, two divers each get half of the lowest nodes and a fixed amount of work. What one finds
    reaches the other only afterwards, so the search is the same on any number of cores.
    """

    def __init__(
        self,
        program: Program,
        left_s: Callable[[], float],
        gap: float,
        ask: Ask,
        memory: PseudoCosts,
    ) -> None:
        self._divers, self._gap, self._ask = [Diver(program, left_s) for _ in range(2)], gap, ask
        bounds = program.bounds[:, program.is_whole].astype(np.float32)
        self._open = [Node(-math.inf, bounds)]
        shape = (2, *bounds.shape)
        self._history = memory.setdefault(shape[-1], np.zeros(shape))
        self.solution: Array | None = None
        self._best = math.inf

    @property
    def nodes(self) -> int:
        return sum(diver.nodes for diver in self._divers)

    @property
    def bound(self) -> float:
        nodes = *self._open[:1], *(diver.in_hand for diver in self._divers)
        own = min((node.bound for node in nodes if node), default=math.inf)
        return min(own, self._best)

    @property
    def is_finished(self) -> bool:
        return self.bound >= self._enough

    def search(self, work: float, other_core: Executor) -> None:
        """Work is that of the first diver, which takes part in every round."""
        pause_at, lp = thresholds.FIRST_PAUSE, self._divers[0].lp
        while not self.is_finished and lp.work < work:
            if lp.work > pause_at:
                pause_at = lp.work + thresholds.BETWEEN_PAUSES
                self._obey(self._ask(self.bound, lp.x, False))
            else:
                self._round(min(thresholds.ROUND_WORK, work - lp.work), other_core)

    def lower_cutoff(self, value: float) -> None:
        self._best = value = min(value, self._best)
        margin = max(self._gap * abs(value), ABSOLUTE_GAP) if value < math.inf else 0
        self._enough = value - margin  # a bound this high closes the gap

    def _round(self, work: float, other_core: Executor) -> None:
        best, depth = self._best, thresholds.DIVE_DEPTH
        near = depth * best + (1 - depth) * self.bound if best < math.inf else best
        levels = Levels(min(near + NO_GAIN, self._enough), self._enough, self._best)
        count = min(len(self._open), thresholds.NODES_A_ROUND)
        lowest = [heapq.heappop(self._open) for _ in range(count)]
        (first, second), heaps = self._divers, (lowest[::2], lowest[1::2])
        before, copy = self._history.copy(), self._history.copy()
        helper = other_core.submit(second.explore, heaps[1], levels, copy, work)
        first.explore(heaps[0], levels, self._history, work)
        helper.result()
        self._history += copy - before
        for node in (left := heaps[0] + heaps[1]):
            heapq.heappush(self._open, node)
        for node in sorted(node for node in left if node.solution is not None):
            self._offer(node)
        if first.has_given_up or second.has_given_up:
            raise GiveUp

    def _offer(self, node: Node) -> None:
        """The node stays open. It is solved again under new rows, or else lies at the cutoff."""
        solution, node.solution = node.solution, None
        if solution is not None and node.bound < self._best:
            reply = self._ask(self.bound, solution, True)
            if not reply.rows:
                self.solution = solution
                self.lower_cutoff(node.bound)
            self._obey(reply)

    def _obey(self, reply: Reply) -> None:
        self.lower_cutoff(reply.cutoff)
        if reply.rows:
            for diver in self._divers:
                diver.lp.add(reply.rows)
        if reply.ends:
            raise GiveUp
