"""What `plan_investments` returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.net.checks import require_net
from pp_shutoff.net.measures import COVERED, Measure, built
from pp_shutoff.net.record.entries import commit, holds_plan, read_record, undone
from pp_shutoff.net.tables import Net, flags
from pp_shutoff.opendss.format_1 import upgraded
from pp_shutoff.opendss.measures import script_texts, store_built
from pp_shutoff.opendss.stored import feeder_problems, has_feeder
from pp_shutoff.results.figures import printed, shown
from pp_shutoff.support.warning import RankedWarning, ranked
from pp_shutoff.support.words import counted


@dataclass(eq=False, repr=False)
class Investments:
    """docs/investments.md describes the tables. Customer-hours are weighted by `load.priority`."""

    net: Net  # as it was studied, without the measures
    budget: float
    status: str
    checked: bool  # the days before and after have been planned
    bound: float
    plans: int
    sets: int | None  # within the budget, if they are few
    candidates: pd.DataFrame
    chosen: pd.DataFrame
    worth: pd.DataFrame
    curve: pd.DataFrame
    ranking: pd.DataFrame
    days: pd.DataFrame
    held_back: pd.DataFrame | None
    loads: pd.DataFrame
    lines: pd.DataFrame
    must_off: pd.DataFrame  # these two for the net after `apply`
    risk: pd.DataFrame
    measures: list[Measure]  # in the order of `chosen`
    by_worth: list[Measure]
    ranked_warnings: list[RankedWarning]
    files: list[str] = field(default_factory=list)
    seconds: float = 0.0
    made: datetime = field(default_factory=lambda: datetime.now().astimezone())

    @property
    def cost(self) -> float:
        return float(self.worth.cost.sum())

    @property
    def customer_hours(self) -> float:
        return float(self.days.customer_hours.sum())

    @property
    def customer_hours_before(self) -> float:
        return float(self.days.customer_hours_before.sum())

    @property
    def ranking_cost(self) -> float:
        return float(self.ranking.cost[self.ranking.taken].sum())

    @property
    def ranking_customer_hours(self) -> float:
        return float(self.days.customer_hours_ranking.sum())

    @property
    def scripts(self) -> dict[str, str]:
        """For OpenDSS feeders: by file name, the commands that build the measures."""
        return script_texts(self.net, self.measures)

    def note_inputs(self, files: Iterable[str], warnings: Iterable[RankedWarning]) -> None:
        self.files = list(dict.fromkeys([*self.files, *files]))
        self.ranked_warnings = ranked([*self.ranked_warnings, *warnings])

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
        new = built(upgraded(net), self.measures).net
        if has_feeder(net):
            store_built(new, self.measures)
        commit(net, new)

    @property
    def warnings(self) -> list[str]:
        return list(map(str, self.ranked_warnings))

    @property
    def headlines(self) -> dict[str, str]:
        """Those before "Held back" begin with their figure."""
        before = self.customer_hours_before
        weighted = ", weighted by priority" * bool((self.loads.priority != 1).any())
        kinds = ", ".join(
            f"{count} {kind}" for kind, count in self.worth.kind.value_counts().items()
        )
        chosen = f"{len(self.chosen):,} of {counted(len(self.candidates), 'candidate')}"

        def about(suffix: str) -> str:
            return ", estimated" * bool(self.days[f"customers_off{suffix}"].isna().any())

        after, by_ranking = (
            f"{hours:,.0f} customer-hours, {_fewer(hours, before)}"
            for hours in (self.customer_hours, self.ranking_customer_hours)
        )
        days = counted(len(self.days), "day")
        lines = {
            "Measures": chosen + f": {kinds}" * bool(kinds),
            "Cost": f"{money(self.cost)} of a budget of {money(self.budget)}",
            "Before": f"{before:,.0f} customer-hours on {days}{weighted}{about('_before')}",
            "After": after + about(""),
            "Plain ranking": f"{by_ranking}, for {money(self.ranking_cost)}{about('_ranking')}",
        }
        if (scores := self.held_back) is not None:
            later, earlier = (
                {name: _fewer(own[name], own.nothing) for name in scores.index}
                for own in (scores.later_days, scores.earlier_days)
            )
            held, used = self.days.held_back.sum(), (~self.days.held_back).sum()
            lines["Held back"] = (
                f"Chosen on the first {used} days alone, our set has {earlier['ours']} on those and "
                f"{later['ours']} on the last {held}. The ranking's has {earlier['ranking']} and "
                f"{later['ranking']}."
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
            "chosen": [measure.name for measure in self.measures],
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


def money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"


def _fewer(after: float, before: float) -> str:
    share = 1 - after / before if before else 0.0
    return f"{abs(share):.1%} {'fewer' if share >= 0 else 'more'}"
