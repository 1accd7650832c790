"""What `plan_investments` returns."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.investment.search import Search
from pp_shutoff.investment.study import NOTHING, Chosen
from pp_shutoff.investment.tables import Tables
from pp_shutoff.net.checks import require_net
from pp_shutoff.net.measures import COVER, COVERED, TIE, built, is_cable
from pp_shutoff.net.record.entries import commit, holds_plan, read_record, undone
from pp_shutoff.net.tables import Net, flags
from pp_shutoff.net.titles import Titles
from pp_shutoff.opendss.format_1 import upgraded
from pp_shutoff.opendss.measures import script_texts, store_built
from pp_shutoff.opendss.stored import feeder_problems, has_feeder
from pp_shutoff.results.figures import printed, shown
from pp_shutoff.support.warning import Rank, RankedWarning, ranked
from pp_shutoff.support.words import counted

_UNEVEN = 2  # times the least risk of a day, from which a share of each day's own misleads


class Investments:
    """docs/investments.md lists the attributes. Customer-hours are weighted by `load.priority`."""

    def __init__(
        self, search: Search, best: Chosen, candidates: pd.DataFrame, ended_by: str
    ) -> None:
        """`ended_by` is "stopped" or "time_limit", if the search was cut short."""
        study, tables = search.study, Tables(search, best, candidates.index)
        self.net, self.measures = (
            study.net,
            dict(zip(candidates.index[sorted(best)], study.listed(best), strict=True)),
        )
        self._built, by_ranking = study.listed(best), frozenset(search.ranking.taken)
        self.candidates, self.chosen = candidates, candidates.iloc[sorted(best)]
        self.worth, self.curve, self.ranking = tables.worth(), tables.curve(), tables.ranking()
        self.days, self.held_back = tables.days(), tables.held_back()
        self.budget, self.cost, self.ranking_cost = (
            study.budget,
            study.cost(best),
            study.cost(by_ranking),
        )
        self.customer_hours = float(self.days.customer_hours.sum())
        self.customer_hours_before = float(self.days.customer_hours_before.sum())
        self.ranking_customer_hours = float(self.days.customer_hours_ranking.sum())
        self.checked = {NOTHING, best} <= search.ledger.complete.keys()
        self.status = "optimal" if search.is_proven else ended_by or "feasible"
        self.plans, self.sets = search.ledger.plans, search.every_set and len(search.every_set)
        everything = frozenset(range(len(study.measures)))
        floor = (
            search.surrogate.floor(range(study.circuit_count), everything).weight @ study.days.hours
        )
        self.bound = (
            self.customer_hours if search.is_proven else min(float(floor), self.customer_hours)
        )
        self.loads = study.loads[["customers", "priority"]].assign(
            hours_off_before=tables.hours_off(NOTHING), hours_off=tables.hours_off(best)
        )
        lines = built(study.net, self._built).net.line.index
        self.must_off, self.risk = (
            pd.DataFrame(own, self.days.index, lines) for own in study.days.after(self._built)
        )
        self.days_off = pd.Series(study.days.off.sum(axis=0), study.net.line.index)
        self.mean_risk = pd.Series(study.days.risk.mean(axis=0), study.net.line.index)
        self.scripts = script_texts(self.net, self._built) if has_feeder(self.net) else {}
        self.made, self.files, self.seconds = datetime.now().astimezone(), list[str](), 0.0
        own = [*self._warnings(search, best), *search.ledger.warnings]
        self.ranked_warnings = [*map(Titles(self.net).in_warning, ranked(own))]

    def apply(self, net: Net) -> None:
        """Build the chosen measures into the net that they were chosen for, or into a copy of it."""
        require_net(net)
        if holds_plan(read_record(net)):
            raise InputError(
                "The net holds a shut-off plan. Call restore(net) first, and then build."
            )
        tables = "bus", "line", "switch", "sgen"
        is_same = all(net[name].index.equals(self.net[name].index) for name in tables)
        if (
            not is_same
            or (flags(net.line, COVERED, False) != flags(self.net.line, COVERED, False)).any()
        ):
            raise InputError(
                "The net is not the one that these measures were chosen for, or has them already."
            )
        if has_feeder(net) and (problems := feeder_problems(undone(net))):
            raise InputError(problems)
        new = built(upgraded(net), self._built).net
        if has_feeder(net):
            store_built(new, self._built)
        commit(net, new)

    @property
    def warnings(self) -> list[str]:
        return list(map(str, self.ranked_warnings))

    @property
    def headlines(self) -> dict[str, str]:
        """Each begins with its figure."""
        before, about = self.customer_hours_before, "" if self.checked else ", estimated"
        weighted = ", weighted by priority" * bool((self.loads.priority != 1).any())
        kinds = ", ".join(
            f"{count} {kind}" for kind, count in self.worth.kind.value_counts().items()
        )
        chosen = f"{len(self.chosen):,} of {counted(len(self.candidates), 'candidate')}"

        def against_before(hours: float) -> str:
            return f"{hours:,.0f} customer-hours, {_fewer(hours, before)}"

        lines = {
            "Measures": chosen + f": {kinds}" * bool(kinds),
            "Cost": f"{money(self.cost)} of a budget of {money(self.budget)}",
            "Before": f"{before:,.0f} customer-hours on {counted(len(self.days), 'day')}{weighted}{about}",
            "After": against_before(self.customer_hours) + about,
            "Plain ranking": f"{against_before(self.ranking_customer_hours)}, for {money(self.ranking_cost)}"
            + ", estimated" * bool(self.days.customers_off_ranking.isna().any()),
        }
        if (scores := self.held_back) is not None:
            later, earlier = (
                {name: _fewer(own[name], own.nothing) for name in scores.index}
                for own in (scores.later_days, scores.earlier_days)
            )
            lines["Held back"] = (
                f"{later['ours']} on the last {self.days.held_back.sum()} days, by a set that was chosen "
                f"on the others and has {earlier['ours']} there. The ranking has {later['ranking']} and "
                f"{earlier['ranking']}."
            )
        return lines | {
            "Status": f"{self.status}, {self._proof}; {counted(self.plans, 'checked plan')}"
        }

    def summary(self) -> dict[str, Any]:
        names = "status checked budget cost customer_hours customer_hours_before bound"
        names += " ranking_cost ranking_customer_hours plans seconds warnings"
        scores = None if self.held_back is None else self.held_back.to_dict("index")
        return {name: getattr(self, name) for name in names.split()} | {
            "days": len(self.days),
            "candidates": len(self.candidates),
            "chosen": [measure.name for measure in self._built],
            "held_back": scores,
        }

    def __repr__(self) -> str:
        return printed(self.headlines, self.warnings)

    def _repr_html_(self) -> str:
        return shown(self.headlines, self.warnings, {"Measures": self.worth})

    @property
    def _proof(self) -> str:
        if self.status == "optimal":
            return f"the best of all {counted(self.sets or 1, 'set')} within the budget"
        return "the best set that was tried, which is no proof"

    def _warnings(self, search: Search, best: Chosen) -> Iterator[RankedWarning]:
        study = search.study
        if not self.checked:
            fact = "The search ended before the days were planned, so the figures are estimates."
            yield RankedWarning(Rank.ACT, fact)
        outcomes = zip(self.days.index.astype(str), search.ledger.outcomes(best), strict=True)
        if conflicts := {day: own.conflict for day, own in outcomes if own and own.conflict}:
            fact = (
                f"Even with these measures, the requirements cannot hold on the day {listing(conflicts, 5)}, "
                f"which is planned without them. {next(iter(conflicts.values()))}"
            )
            yield RankedWarning(Rank.ACT, fact)
        ties = (own for own in self._built if own.kind == TIE and own.like is None)
        has_tables = study.weighs_risk or study.days.listed.any()
        if has_tables and (bare := [own.name for own in ties if not is_cable(self.net, own)]):
            fact = f"The days do not know the new overhead line of {listing(bare)}, so it counts as safe."
            yield RankedWarning(
                Rank.CHECK, fact, advice='Under "like", name a line whose days it would share.'
            )
        covers = (own for own in study.measures if own.kind == COVER)
        if not study.days.spells and any(own.max_wind_ms or own.max_gust_ms for own in covers):
            fact = "The days have no wind, so a cover's thresholds keep no line on."
            yield RankedWarning(Rank.CHECK, fact, advice="Give them as weather.")
        risks = study.days.risk.sum(axis=1)
        is_own_share = (
            study.weighs_risk
            and study.options.aims["normalize"]
            and not study.options.aims["scale"]
        )
        if (
            is_own_share
            and "max_risk" not in study.aims[0]
            and risks.max() > _UNEVEN * risks.min() > 0
        ):
            fact = "Each day is weighed against its own risk, so a calm day sheds as much as the worst."
            yield RankedWarning(Rank.CHECK, fact, advice='Give max_risk, or normalize="event".')


def money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"


def _fewer(after: float, before: float) -> str:
    share = 1 - after / before if before else 0.0
    return f"{abs(share):.1%} {'fewer' if share >= 0 else 'more'}"
