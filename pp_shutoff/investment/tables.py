"""The tables of an answer. A figure is that of checked plans wherever the search has made them."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from pp_shutoff.inputs.candidates import as_table
from pp_shutoff.investment.search import Search
from pp_shutoff.investment.study import NOTHING, Chosen
from pp_shutoff.support import Array


class Tables:
    def __init__(self, search: Search, best: Chosen, labels: pd.Index) -> None:
        """`labels` are those of the candidates."""
        self._search, self._study, self._best = search, search.study, best
        self._known, self._ranked = search.ledger.complete, frozenset(search.ranking.taken)
        self.measures = as_table(self._study.net, self._study.measures).set_axis(labels)

    def customer_hours(self, chosen: Chosen, toward: Chosen | None = None) -> float:
        return float(self._study.plain(self._loss(chosen, toward)).sum())

    def worth(self) -> tuple[pd.DataFrame, Array]:
        """What the best set would lose without each measure, the best buy first; and their positions."""
        best, rows = self._best, sorted(self._best)
        spared = [self.customer_hours(best - {at}) - self.customer_hours(best) for at in rows]
        table = self.measures.iloc[rows].assign(spared=np.array(spared))
        table = table.assign(
            spared_per_cost=table.spared / table.cost,
            spared_alone=self._search.ranking.spared[rows],
            checked=np.array(
                [{best, best - {at}} <= self._known.keys() for at in rows], dtype=bool
            ),
        )
        order = np.argsort(-table.spared_per_cost.to_numpy(), kind="stable")
        unused = [name for name in self.measures.columns[3:] if table[name].isna().all()]
        return table.drop(columns=unused).iloc[order], np.array(rows, dtype=int)[order]

    def curve(self) -> pd.DataFrame:
        search, study, best = self._search, self._study, self._best
        estimated = [] if search.has_whole_curve else search.on_the_way(best)
        least = self._loss(best).sum() + study.tolerance
        others = [own for own in (*self._known, *estimated) if study.cost(own) < study.cost(best)]
        sets = search.frontier(
            [NOTHING, best, *(o for o in others if self._loss(o).sum() > least)], self._loss
        )
        columns = {
            "budget": [study.cost(own) for own in sets],
            "customer_hours": [self.customer_hours(own) for own in sets],
            "checked": [own in self._known for own in sets],
            "measures": [self.measures.index[sorted(own)].tolist() for own in sets],
        }
        return pd.DataFrame(columns)

    def ranking(self) -> pd.DataFrame:
        """A row that is `taken` has the customer-hours with it and the taken ones above it."""
        ranking, count = self._search.ranking, len(self.measures)
        hours, is_checked = np.full(count, np.nan), np.zeros(count, dtype=bool)
        for number, at in enumerate(ranking.taken, 1):
            hours[at] = self.customer_hours(own := frozenset(ranking.taken[:number]), self._ranked)
            is_checked[at] = own in self._known
        table = self.measures.assign(
            spared_alone=ranking.spared,
            spared_per_cost=ranking.spared / self._study.costs,
            taken=np.isin(np.arange(count), ranking.taken),
            chosen=np.isin(np.arange(count), [*self._best]),
            customer_hours=hours,
            checked=is_checked,
        )
        return table.iloc[ranking.order]

    def days(self) -> pd.DataFrame:
        study, search, columns = self._study, self._search, dict[str, object]()
        for suffix, chosen in (("_before", NOTHING), ("", self._best), ("_ranking", self._ranked)):
            outcomes = search.ledger.outcomes(chosen)
            off = [study.loads.customers[[*own.off]].sum() if own else np.nan for own in outcomes]
            loss = self._loss(chosen, chosen)
            columns[f"customers_off{suffix}"] = off
            columns[f"customer_hours{suffix}"] = study.plain(loss)
            columns[f"feasible{suffix}"] = loss == study.plain(loss)
        later = search.held_back.days if search.held_back else np.zeros(0)
        return pd.DataFrame({"hours": study.days.hours} | columns, study.days.labels).assign(
            held_back=np.isin(np.arange(len(study.days)), later),
            gap=[own.gap if own else np.nan for own in search.ledger.outcomes(self._best)],
        )

    def held_back(self) -> pd.DataFrame | None:
        if not (split := self._search.held_back):
            return None
        study, rows = self._study, {}
        for name, chosen in {
            "nothing": NOTHING,
            "ours": split.ours,
            "ranking": split.ranking,
        }.items():
            loss = study.plain(self._known[chosen])
            rows[name] = {
                "cost": study.cost(chosen),
                "earlier_days": np.delete(loss, split.days).sum(),
                "later_days": loss[split.days].sum(),
                "measures": self.measures.index[sorted(chosen)].tolist(),
            }
        return pd.DataFrame.from_dict(rows, "index").rename_axis("set")

    def loads(self) -> pd.DataFrame:
        hours = {
            "hours_off_before": self._hours_off(NOTHING),
            "hours_off": self._hours_off(self._best),
        }
        return self._study.loads[["customers", "priority"]].assign(**hours)

    def _hours_off(self, chosen: Chosen) -> pd.Series:
        """By load, over the days that are planned."""
        study = self._study
        hours = pd.Series(0.0, study.loads.index)
        for outcome, length in zip(
            self._search.ledger.outcomes(chosen), study.days.hours, strict=True
        ):
            hours[[*(outcome.off if outcome else ())]] += length
        return hours

    def _loss(self, chosen: Chosen, toward: Chosen | None = None) -> Array:
        """An estimate is the surrogate's saving, scaled to be right for the set that it leads `toward`."""
        if chosen in self._known:
            return self._known[chosen]
        study, surrogate = self._study, self._search.surrogate
        toward = self._best if toward is None else toward
        if NOTHING not in self._known:
            return surrogate(chosen)

        def saving(loss: Callable[[Chosen], Array], own: Chosen) -> Array:
            return np.asarray(study.plain(loss(NOTHING)) - study.plain(loss(own)))

        real, guessed = partial(saving, self._known.__getitem__), partial(saving, surrogate)
        can_scale = toward in self._known and guessed(toward).sum() > study.tolerance
        scale = real(toward).sum() / guessed(toward).sum() if can_scale else 1.0
        penalties = surrogate(chosen) - study.plain(surrogate(chosen))
        return np.asarray(study.plain(self._known[NOTHING]) - scale * guessed(chosen) + penalties)
