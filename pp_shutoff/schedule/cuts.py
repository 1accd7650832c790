"""What failed schedules have taught: each period's own cuts, and a back-off on stored energy."""

from collections.abc import Sequence

import numpy as np

from pp_shutoff.schedule.event import Event, PeriodPlan
from pp_shutoff.search.cuts import Cuts
from pp_shutoff.search.loop import Feedback
from pp_shutoff.support import thresholds


class EventCuts:
    def __init__(self, event: Event) -> None:
        self._event = event
        self._periods: dict[int, Cuts] = {}
        # [high or low, period, store]: the MWh that a root may need beyond the linear flow's
        self.losses = np.zeros((2, len(event.scenarios), len(event.rules.stores.unit)))

    def __getitem__(self, t: int) -> Cuts:
        """A period gets no power flow until a plan has failed under its loads."""
        if t not in self._periods:
            event = self._event
            lazy = event.workspaces[t].lazy.copy(thresholds.KEPT_LOSS_CUTS)
            lazy.flows = (
                len(event.rules.stores.unit) > 0 or len(lazy.limits) + len(lazy.loss_cuts) > 0
            )
            self._periods[t] = Cuts(event.workspaces[t].check, event.objectives[t][0], lazy)
        return self._periods[t]

    @property
    def bound_is_valid(self) -> bool:
        return all(cuts.bound_is_valid for cuts in self._periods.values()) and not self.losses.any()

    def add(self, span: range, plans: Sequence[PeriodPlan], feedback: Feedback) -> bool:
        pairs = list(zip(span, plans, strict=True))
        added = [self[t].add(plan.verdict, feedback) for t, plan in pairs]
        if feedback is not Feedback.ALL or any(plan.verdict.failing for plan in plans):
            return any(added)
        known = self.losses.copy()
        if not all(plan.keeps_rules for plan in plans):
            for t, plan in pairs:
                self._back_off_energy(t, plan)
        return bool((self.losses != known).any())

    def withdraw_back_offs(self) -> bool:
        withdrawn = [cuts.withdraw_back_offs() for cuts in self._periods.values()]
        return any(withdrawn)

    def _back_off_energy(self, t: int, plan: PeriodPlan) -> None:
        """Charge each root with what the AC flow drew beyond the linear one."""
        stores = self._event.rules.stores
        hours = self._event.forecast.hours[t]
        verdict = plan.verdict
        linear, true = (
            stores.gain(np.nan_to_num(flow.output[0, stores.unit]), hours)
            for flow in (verdict.linear, verdict.flow)
        )
        missed = thresholds.ENERGY_BACK_OFF * (linear - true) * plan.state.root[stores.unit]
        self.losses[0, t] = np.maximum(self.losses[0, t], missed)
        self.losses[1, t] = np.minimum(self.losses[1, t], missed)
