"""What a plan or a schedule means for the customers: who is warned, who is told, and who is spared."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.inputs.accounts import LOAD, MEDICAL, Accounts
from pp_shutoff.net.reader import NetReading
from pp_shutoff.net.titles import labels_of
from pp_shutoff.results.customers.course import Course, Outcome
from pp_shutoff.results.customers.feeders import MEASURES, Feeders
from pp_shutoff.results.customers.mailing import Mailing
from pp_shutoff.results.customers.notices import OUTAGES, Outage, Told
from pp_shutoff.results.customers.watch import Watch
from pp_shutoff.results.steps import element_names, with_feeders
from pp_shutoff.support import Array
from pp_shutoff.support.warning import Rank, RankedWarning, warn_of
from pp_shutoff.support.words import counted
from pp_shutoff.weather.rule import Weather


@dataclass(frozen=True, eq=False)
class Outlook:
    outcomes: Sequence[Outcome]
    hours: Array | None = None  # of each, in a schedule
    weather: Weather | None = None
    watch: Watch | None = None
    accounts: Accounts | None = None
    course: Course | None = None  # with either of those
    now: pd.Timestamp | None = None
    before: Told | None = None  # with a resume

    @cached_property
    def spared(self) -> pd.DataFrame:
        """By measure. Of a schedule, those who are never off, under the last measure that they need."""
        measures = self._measures
        never_off = np.all([own.state.live for own in self.outcomes], axis=0)
        measure = np.where(never_off, measures.max(axis=0), 0)
        cases = {name: (measure == n, measures == n) for n, name in enumerate(MEASURES, 1)}
        return self._counted(cases).rename_axis("measure")

    @cached_property
    def off_and_baseline(self) -> pd.DataFrame:
        """Who is ever off in the plan, who of them on a feeder without cause, and with whole feeders."""
        off = np.array([own.is_off for own in self.outcomes])
        whole = self._measures >= 0
        cases = {"off": off, "off_elsewhere": off & ~whole.any(axis=0), "whole_feeders": whole}
        return self._counted({name: (own.any(axis=0), own) for name, own in cases.items()})

    @cached_property
    def warned(self) -> pd.DataFrame:
        """The loads that go off or may, with the gravest `outage` of each, and the `earliest` time."""
        assert self.course
        reading = self._reading
        loads, coming = reading.network.loads, {}
        for row, label in enumerate(loads.labels):
            if outages := [own for own in self._outages.get(label, ()) if not own.has_begun]:
                kind = min((own.kind for own in outages), key=OUTAGES.index)
                coming[row] = kind, min(own.off for own in outages)
        rows, (kinds, times) = [*coming], np.array([*coming.values()], object).reshape(-1, 2).T
        columns = {
            "element": loads.table[rows],
            "index": loads.index[rows],
            "name": element_names(reading.net, loads.table[rows], loads.index[rows]),
            "group": loads.group[rows],
            "customers": loads.customers[rows],
            "critical": self._reading.goal.is_critical[rows],
            "outage": kinds,
            "earliest": self.course.times(pd.Series(times)),
        }
        table = with_feeders(reading.net, pd.DataFrame(columns))
        return table.sort_values("earliest", kind="stable", ignore_index=True)

    @cached_property
    def mailing(self) -> Mailing | None:
        if self.accounts is None:
            return None
        assert self.course
        given = self._outages, self.course, self.now, self.weather is not None, self.before
        return Mailing(self.accounts, self._critical_accounts, *given)

    @property
    def told(self) -> Told | None:
        """Without accounts, nobody has been told anything new."""
        return self.mailing.told if self.mailing else self.before

    @cached_property
    def warnings(self) -> list[RankedWarning]:
        found = [w for own in (self.weather, self.accounts) if own for w in own.warnings]
        if not self.accounts or not self.mailing:
            fact = "Customers have had notices, but none tells them of this schedule."
            advice = "Give accounts= again."
            return found + [RankedWarning(Rank.ACT, fact, advice=advice)] * bool(
                self.before and self.before.accounts
            )
        reading, late = self._reading, self.mailing.counts["late"]
        loads = reading.network.loads
        lacking = (
            label
            for label, customers in zip(loads.labels, loads.customers, strict=True)
            if customers and label in self._outages and label not in self.accounts.by_load.index
        )
        fact = f"A notice is already late for {counted(late, 'account')}. Send those first."
        return [
            *[RankedWarning(Rank.ACT, fact)] * bool(late),
            *warn_of(Rank.ACT, lacking, "{} may lose power, and [has|have] no account to notify."),
            *found,
        ]

    @property
    def files(self) -> list[str]:
        return [file for own in (self.weather, self.accounts) if own for file in own.files]

    @cached_property
    def headlines(self) -> dict[str, str]:
        lines = {}
        if self.weather and self.watch:
            lines["Weather"] = self.weather.in_short
            counts = self._warned_by_outage
            lines["Warned"] = (
                f"{sum(counts.values()):,.0f} customers: {counts['planned']:,.0f} go off, "
                f"{counts['possible']:,.0f} may, and {counts['brief']:,.0f} only briefly"
                + _counted_apart(self._by_block[self._is_warned].sum())
                + "; that counts on no tie or island" * (not self.watch.is_searched)
            )
        if self.mailing:
            notices, accounts, *kinds = self.mailing.counts.items()
            lines["Notices"] = (
                f"{notices[1]:,} to {accounts[1]:,} accounts, as of {self.mailing.now:%Y-%m-%d %H:%M}: "
                + ", ".join(f"{count:,} {name}" for name, count in kinds)
            )
        if whole := self.off_and_baseline.customers["whole_feeders"]:
            spared, elsewhere = self.spared.sum(), self.off_and_baseline.customers["off_elsewhere"]
            lines["Spared"] = (
                f"{spared.customers:,.0f} of the {whole:,.0f} that whole feeders would cut off: "
                + ", ".join(f"{n:,.0f} by {name}" for name, n in self.spared.customers.items())
                + _counted_apart(spared)
                + f"; {elsewhere:,.0f} on other feeders go off" * bool(elsewhere)
            )
        return lines

    def summary(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            "spared": pd.concat([self.spared, self.off_and_baseline]).to_dict("index")
        }
        if self.watch:
            found["warned"] = self._warned_by_outage | {"is_searched": self.watch.is_searched}
        if self.mailing:
            found["notices"] = self.mailing.counts | {"as_of": self.mailing.now.isoformat()}
        return found

    def _counted(self, cases: dict[str, tuple[Array, Array]]) -> pd.DataFrame:
        """For each case the customers of some blocks, and in a schedule the hours of those by period."""
        table = pd.DataFrame([self._by_block[own].sum() for own, _ in cases.values()], [*cases])
        if self.hours is not None:
            customers = self._by_block.customers.to_numpy()
            table["customer_hours"] = [self.hours @ own @ customers for _, own in cases.values()]
        return table

    @property
    def _is_warned(self) -> Array:
        """By block."""
        network = self._reading.network
        blocks = [network.block_by_label[label] for label in labels_of(self.warned)]
        return np.isin(range(network.block_count), blocks)

    @property
    def _warned_by_outage(self) -> dict[str, float]:
        warned = self.warned
        return {kind: float(warned.customers[warned.outage == kind].sum()) for kind in OUTAGES}

    @cached_property
    def _measures(self) -> Array:
        """[period, block]"""
        feeders, found = Feeders(self._reading), dict[bytes, Array]()
        keys = [own.state.topology.key() + own.cause.tobytes() for own in self.outcomes]
        for key, own in dict(zip(keys, self.outcomes, strict=True)).items():
            found[key] = feeders.measures(own.state, own.cause)
        return np.array([found[key] for key in keys])

    @cached_property
    def _outages(self) -> dict[str, list[Outage]]:
        """By the label of each load that has any, and under "" those of all as one."""
        assert self.course
        network = self._reading.network
        blocks = np.flatnonzero(network.block_has_load)
        by_block = {block: self.course.outages(np.array([block])) for block in blocks.tolist()}
        pairs = zip(network.loads.labels, network.load_block.tolist(), strict=True)
        found = {label: by_block[block] for label, block in pairs if by_block.get(block)}
        return found | {"": self.course.outages(blocks)}

    @property
    def _reading(self) -> NetReading:
        return self.outcomes[0].reading

    @cached_property
    def _critical_accounts(self) -> Array:
        """By their class. On a critical load where no class says so, all are."""
        assert self.accounts
        facts, loads = self.accounts.facts, self._reading.network.loads
        marked = {*np.array(loads.labels)[self._reading.goal.is_critical]} - {
            *facts[LOAD][facts.critical]
        }
        return (facts.critical | facts[LOAD].isin(marked)).to_numpy()

    @cached_property
    def _by_block(self) -> pd.DataFrame:
        """The customers, the critical ones, and with accounts the medical ones."""
        network = self._reading.network
        loads = network.loads
        counts = {
            "customers": loads.customers,
            "critical": loads.customers * self._reading.goal.is_critical,
        }
        if self.accounts:
            own = self.accounts.by_load.reindex(loads.labels, fill_value=0)
            counts["critical"] = np.where(own.critical, own.critical, counts["critical"])
            counts[MEDICAL] = own[MEDICAL].to_numpy()
        return pd.DataFrame(
            {k: network.block_sum(network.load_block, v) for k, v in counts.items()}
        )


def _counted_apart(counts: pd.Series) -> str:
    parts = [f"{counts[name]:,.0f} {name}" for name in (MEDICAL, "critical") if counts.get(name)]
    return f"; among them {' and '.join(parts)}" * bool(parts)
