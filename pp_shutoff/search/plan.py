"""A plan: the state that a search has found, with its figures and its proof."""

from __future__ import annotations

from dataclasses import dataclass, replace

from pp_shutoff.network import Goal, Scenario, State
from pp_shutoff.network.network import of_live
from pp_shutoff.network.objective import shares
from pp_shutoff.search.idle_steps import NOTHING_OMITTED, Omitted
from pp_shutoff.search.stage import Proof, Stage
from pp_shutoff.search.verdict import Verdict


@dataclass(frozen=True, eq=False)
class Plan:
    scenario: Scenario
    goal: Goal
    state: State
    verdict: Verdict  # of its check, with its power flow
    proof: Proof
    first: Stage[Verdict]  # the search for the first objective, for its bounds and counts
    rejections: int = 0  # plans that the linear model rightly admitted, and that failed
    took_exact_model: bool = False  # the cheaper masters left the first objective open
    omitted: Omitted = NOTHING_OMITTED

    @property
    def risk(self) -> float:
        return float(self.goal.block_risk[self.state.live].sum())

    @property
    def risk_fraction(self) -> float:
        return self.risk / (float(self.goal.block_risk.sum()) or 1.0)

    @property
    def load_served_mw(self) -> float:
        is_served = of_live(self.state.live, self.state.network.load_block)
        return float(self.scenario.load_mw[is_served].sum())

    @property
    def load_served_fraction(self) -> float:
        live = self.state.live
        return 1 - float(shares(self.scenario.block_load)[~live].sum()) if live.any() else 0.0

    @property
    def load_shed_mw(self) -> float:
        return float(self.scenario.block_load[~self.state.live].sum())

    @property
    def customers_served(self) -> float:
        return float(self.state.network.block_customers[self.state.live].sum())

    @property
    def customers_off(self) -> float:
        return float(self.state.network.block_customers[~self.state.live].sum())

    def checked_as(self, verdict: Verdict) -> Plan:
        """With another verdict on the same switching, which may have another dispatch."""
        return replace(
            self, verdict=verdict, state=state_of(self.scenario, self.goal.start, verdict)
        )


def state_of(scenario: Scenario, start: State, verdict: Verdict) -> State:
    return verdict.reached_from(start).idle_at(scenario.dispatch)
