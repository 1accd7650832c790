"""Good sets on the surrogate, among too many to list: a greedy choice, and then exchanges.

The greedy choice adds the move that spares the most for its cost, until none fits. Its figures are
lazy, after Minoux (1978): after each choice those of the moves nearby are made anew, and that of any
other only once it leads. An exchange takes a measure out, or forces in a move that did not fit, and
then fills the budget again.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pp_shutoff.investment.moves import Neighbourhood
from pp_shutoff.investment.study import NOTHING, Chosen
from pp_shutoff.investment.surrogate import Surrogate
from pp_shutoff.support import Array, thresholds


class LocalSearch:
    def __init__(
        self, surrogate: Surrogate, around: Neighbourhood, days: Array, tick: Callable[[], None]
    ) -> None:
        """Only these `days` count."""
        self._surrogate, self._around, self._days, self._tick = surrogate, around, days, tick
        self._study, self._tries = surrogate.study, 0
        self.seen: dict[Chosen, float] = {}  # each set on the way, with its loss

    def greedy(self) -> Chosen:
        return self._filled(NOTHING, self._scan(NOTHING))

    def best(self) -> Chosen:
        best = self._pruned(self.greedy())
        most = (
            self._tries + thresholds.EXCHANGE_TRIES + thresholds.EXCHANGE_SCANS * len(self._moves)
        )
        while self._tries < most:
            first, offers = best, self._scan(best)
            best = self._better(best, self._filled(best, offers))
            for move in self._too_dear(best, offers):
                best = self._better(
                    best, self._exchanged(best, self._pruned(best | move, move), offers)
                )
            for at in sorted(best):
                if at in best and self._tries < most:
                    best = self._better(best, self._exchanged(best, best - {at}, offers))
            if best == first:
                break
        return best

    def loss(self, chosen: Chosen) -> float:
        self._tries += 1
        self._tick()
        return float(self._surrogate(chosen)[self._days].sum())

    def _note(self, chosen: Chosen) -> float:
        if chosen not in self.seen:
            self.seen[chosen] = self.loss(chosen)
        return self.seen[chosen]

    def _better(self, best: Chosen, other: Chosen) -> Chosen:
        study = self._study
        if (
            not study.affords(study.cost(other))
            or self._note(other) > self._note(best) + study.tolerance
        ):
            return best
        other = self._pruned(other)
        gains = self._note(other) < self._note(best) - study.tolerance
        return other if gains or study.cost(other) < study.cost(best) else best

    def _scan(self, chosen: Chosen) -> Array:
        """The offers, [gain or cost, move], of the moves that suit this set."""
        self._moves, self._within = (
            self._around.moves(chosen, self._days.tolist()),
            defaultdict(list),
        )
        for number, move in enumerate(self._moves):
            for place in set().union(*(self._around.places[at] for at in move)):
                self._within[place].append(number)
        offers = np.zeros((2, len(self._moves)))
        self._update(offers, chosen, range(len(self._moves)))
        return offers

    def _update(
        self, offers: Array, chosen: Chosen, moves: Iterable[int], barred: Chosen = NOTHING
    ) -> None:
        now = self._note(chosen)
        for number in moves:
            new = self._moves[number] - chosen
            gain = now - self.loss(chosen | new) if new and barred.isdisjoint(new) else 0.0
            offers[:, number] = gain * (gain > self._study.tolerance), self._study.cost(new) or 1.0

    def _near(self, changed: Chosen) -> set[int]:
        return {number for place in self._around.near(changed) for number in self._within[place]}

    def _filled(self, chosen: Chosen, offers: Array, barred: Chosen = NOTHING) -> Chosen:
        offers, fresh, study = offers.copy(), set[int](), self._study
        while (
            rates := offers[0] / offers[1] * study.affords(study.cost(chosen) + offers[1])
        ).any():
            if (top := int(rates.argmax())) not in fresh:
                self._update(offers, chosen, [top], barred)
                fresh.add(top)
                continue
            new = self._moves[top] - chosen
            chosen, fresh = chosen | new, self._near(new) | {top}
            self._update(offers, chosen, fresh, barred)
        return chosen

    def _exchanged(self, best: Chosen, other: Chosen, offers: Array) -> Chosen:
        offers = offers.copy()
        self._update(offers, other, self._near(best ^ other), best - other)
        return self._filled(other, offers, best - other)

    def _too_dear(self, chosen: Chosen, offers: Array) -> list[Chosen]:
        """The moves that gain the most, and those that gain the most for their cost."""
        left = np.flatnonzero(offers[0])
        orders = (
            left[np.argsort(-own[left], kind="stable")]
            for own in (offers[0], offers[0] / offers[1])
        )
        tops = dict.fromkeys(
            top for own in orders for top in own[: thresholds.FORCED_MOVES].tolist()
        )
        return [self._moves[top] for top in tops]

    def _pruned(self, chosen: Chosen, kept: Chosen = NOTHING) -> Chosen:
        """Within the budget, and without what spares nothing."""
        study = self._study
        for less in self.peeled(chosen, kept):
            if (
                study.affords(study.cost(chosen))
                and self._note(less) > self._note(chosen) + study.tolerance
            ):
                break
            chosen = less
        return chosen

    def peeled(self, chosen: Chosen, kept: Chosen = NOTHING) -> Iterator[Chosen]:
        """Ever smaller sets, each without the measure that spares the least for its cost."""

        def rate(at: int) -> tuple[float, float, int]:
            spared, cost = self.loss(chosen - {at}) - self._note(chosen), self._study.costs[at]
            return spared * (abs(spared) > self._study.tolerance) / cost, -cost, at

        heap = sorted(map(rate, chosen - kept))
        while heap:
            now = rate(heapq.heappop(heap)[2])
            if heap and now > heap[0]:
                heapq.heappush(heap, now)
            else:
                self._note(chosen := chosen - {now[2]})
                yield chosen
