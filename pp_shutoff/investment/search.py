"""The search for the best set of measures: the surrogate proposes, and checked plans judge.

Where the budget allows few sets, all are listed. Else a local search on the surrogate gives a short
list. The sets are planned in the order of the surrogate's losses. One whose floor is no better than
the best so far is left out, so a full list that is worked through proves the optimum.

The best set, the plain ranking's and the net as it is are always planned. An allowance of further
plans goes to the rest of the list, then to the worth of each measure, and then to the curve.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from pp_shutoff.investment.ledger import Ledger
from pp_shutoff.investment.local_search import LocalSearch
from pp_shutoff.investment.moves import Neighbourhood
from pp_shutoff.investment.study import NOTHING, Chosen
from pp_shutoff.investment.surrogate import Surrogate
from pp_shutoff.support import Array, thresholds

SCREENING = "screening"


class Ranking(NamedTuple):
    """Each measure by what it spares alone for its cost. The set takes each in turn that still fits."""

    spared: Array  # by measure; NaN for one above the budget
    order: list[int]
    taken: list[int]


class HeldBack(NamedTuple):
    days: Array
    ours: Chosen  # these two are chosen on the other days
    ranking: Chosen


class Search:
    """After `screen`, its attributes hold the best so far, so `run` may be stopped at any moment."""

    def __init__(
        self, surrogate: Surrogate, ledger: Ledger, allowance: int, tick: Callable[[], None]
    ) -> None:
        self.surrogate, self.ledger, self.study = surrogate, ledger, surrogate.study
        self._allowance, self._left, self._tick = allowance, 0, tick
        self._around, self._all = Neighbourhood(surrogate), np.arange(len(self.study.days))
        self.step, self.is_proven, self.has_whole_curve = SCREENING, False, False
        self.held_back: HeldBack | None = None

    def screen(self) -> None:
        """A first set and a first ranking, from the surrogate alone."""
        first = LocalSearch(self.surrogate, self._around, self._all, self._tick)
        self.proposal, self.short_list = first.greedy(), [*first.seen]
        self.ranking = self._ranked(self._all)

    def run(self) -> None:
        self.step = "the net as it is"
        self.ledger.plan([NOTHING])
        if len(self._all) >= thresholds.LEAST_DAYS_TO_HOLD_BACK:
            self.step, self._left = "the earlier days", self._allowance // 2
            earlier, later = np.split(self._all, [len(self._all) - len(self._all) // 3])
            self._choose(earlier)
            taken = frozenset(self._checked_ranking(earlier).taken)
            self.held_back = HeldBack(later, self.best(earlier), taken)
        # Runners-up seldom win, so half is kept for the figures. A proof may take it all.
        kept = 0 if self.every_set else self._allowance // 2
        self.step, self._left = "all days", self._allowance - kept
        self.is_proven = self._choose(self._all) and self.every_set is not None
        self.step, self._left = "worth and curve", self._left + kept
        self.ranking = self._checked_ranking(self._all)
        self._settle_figures()

    def best(self, days: Array | slice = slice(None)) -> Chosen:
        """Of the sets that are known whole. Among equal ones the cheaper wins."""
        known = {chosen: loss[days].sum() for chosen, loss in self.ledger.complete.items()}
        least = min(known.values()) + self.study.tolerance
        return min((own for own, loss in known.items() if loss <= least), key=self.study.cost)

    @cached_property
    def every_set(self) -> list[Chosen] | None:
        """That the budget allows, unless they are too many."""
        study, found = self.study, [NOTHING]
        for at in self._around.singles:
            found += [own | {at} for own in found if study.affords(study.cost(own | {at}))]
            if len(found) > thresholds.MOST_SETS:
                return None
        return found

    def _choose(self, days: Array) -> bool:
        """True if the list has been worked through."""
        self._fit(days)
        sets = self._listed(days)
        self.ledger.plan(sets[:1])
        for _ in range(thresholds.MOST_REFITS * (self.every_set is None)):
            if self._left < len(self._all) or not self._fit(days):
                break
            sets = self._listed(days)
            if sets[0] in self.ledger.complete or not self._plan_if_allowed(sets[:1]):
                break
        return self._settle(sets, days)

    def _checked_ranking(self, days: Array) -> Ranking:
        if len(singles := self._around.singles) <= thresholds.FEW_CANDIDATES:
            self._plan_if_allowed([frozenset([at]) for at in singles])
        ranking = self._ranked(days)
        self.ledger.plan([frozenset(ranking.taken)])
        return ranking

    def _fit(self, days: Array) -> bool:
        known = [*self.ledger.complete]
        latest = dict.fromkeys([NOTHING, *known[-thresholds.FITTED_SETS :]])
        return self.surrogate.fit([self.ledger.evidence(own, days) for own in latest])

    def _listed(self, days: Array) -> list[Chosen]:
        """The likeliest first."""
        study, search = self.study, LocalSearch(self.surrogate, self._around, days, self._tick)
        best = [] if self.every_set else [search.best()]
        losses = search.seen if best else {own: search.loss(own) for own in self.every_set or ()}
        losses = {own: loss for own, loss in losses.items() if study.affords(study.cost(own))}
        ordered = sorted(
            losses, key=lambda own: (round(losses[own] / study.tolerance), study.cost(own))
        )
        self.short_list = list(dict.fromkeys(best + ordered))
        self.proposal = self.short_list[0]
        return self.short_list if self.every_set else self.short_list[: thresholds.RUNNERS_UP]

    def _ranked(self, days: Array) -> Ranking:
        study, singles, known = self.study, self._around.singles, self.ledger.complete
        is_checked = all(frozenset(own) in known for own in ((), *([at] for at in singles)))
        loss = known.__getitem__ if is_checked else self.surrogate
        spared, before = np.full((2, len(study.costs)), np.nan), loss(NOTHING)[days]
        for at in singles:
            after = loss(frozenset([at]))[days]
            spared[:, at] = (before - after).sum(), (study.plain(before) - study.plain(after)).sum()
        spared[abs(spared) <= study.tolerance] = 0
        order, taken = np.argsort(-spared[0] / study.costs, kind="stable").tolist(), list[int]()
        for at in (at for at in order if spared[0, at] > 0):
            taken += [at] * study.affords(study.cost([*taken, at]))
        return Ranking(spared[1], order, taken)

    def _settle(self, sets: Iterable[Chosen], days: Array, for_curve: bool = False) -> bool:
        """Plan each set that could be the best, or `for_curve` the best at its own cost.

        False if the allowance does not cover them.
        """
        study, ledger, noted = self.study, self.ledger, 0
        front = list[tuple[float, float]]()  # the costs and losses of known sets that none beats

        def is_beaten(cost: float, loss: float) -> bool:
            return any(
                own <= loss + study.tolerance
                if price <= cost
                else own < loss - study.tolerance and not for_curve
                for price, own in front
            )

        def could_win(chosen: Chosen) -> bool:
            nonlocal noted
            self._tick()
            least = ledger.least(chosen)[days].sum()
            for known, loss in islice(ledger.complete.items(), noted, None):
                point, noted = (study.cost(known), loss[days].sum()), noted + 1
                front.extend([point] * (not is_beaten(*point)))
            return not is_beaten(study.cost(chosen), least)

        waiting, size = filter(could_win, sets), 1
        while batch := list(islice(waiting, size)):
            if not (
                self._plan_if_allowed(batch) or all(self._plan_if_allowed([own]) for own in batch)
            ):
                return False
            size = min(2 * size, thresholds.SETS_A_BATCH)
        return True

    def _settle_figures(self) -> None:
        """A set less one measure may turn out as good, and then takes its place."""
        before, best = None, self.best()
        while best != before:
            self._plan_if_allowed([best - {at} for at in best])
            before, best = best, self.best()
        sets = self.every_set or self.frontier(self.on_the_way(best))
        is_settled = self._settle(sorted(sets, key=self.study.cost), self._all, for_curve=True)
        self.has_whole_curve = is_settled and self.every_set is not None
        taken = self.ranking.taken
        self._plan_if_allowed([frozenset(taken[:count]) for count in range(len(taken))])

    def on_the_way(self, best: Chosen) -> list[Chosen]:
        """The sets for smaller budgets."""
        search = LocalSearch(self.surrogate, self._around, self._all, lambda: None)
        cost = self.study.cost
        return [*search.peeled(best), *(own for own in self.short_list if cost(own) < cost(best))]

    def frontier(
        self, sets: Iterable[Chosen], loss: Callable[[Chosen], Array] | None = None
    ) -> list[Chosen]:
        """Those that lose less than any cheaper one, by default on the surrogate."""
        found, least, study = [], np.inf, self.study
        losses = {own: (loss or self.surrogate)(own).sum() for own in sets}
        for chosen in sorted(losses, key=lambda own: (study.cost(own), losses[own])):
            if losses[chosen] < least - study.tolerance:
                found.append(chosen)
                least = losses[chosen]
        return found

    def _plan_if_allowed(self, sets: list[Chosen]) -> bool:
        count = len({key for chosen in sets for key in self.ledger.missing(chosen)})
        if count > self._left:
            return False
        self._left -= count
        self.ledger.plan(sets)
        return True
