"""`runpp` as the judge: Newton's method on the net as a plan would leave it."""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from time import perf_counter

import numpy as np

from pp_shutoff.net.judge import NetJudge
from pp_shutoff.net.planned import planned_net
from pp_shutoff.net.runpp.control import controlled_taps, tap_reach
from pp_shutoff.net.runpp.divergence import explain_divergence
from pp_shutoff.net.runpp.flow import COLLAPSED_VM_PU, has_other_physics, mixes_load_models, run_ac
from pp_shutoff.net.runpp.stored_options import option_warnings
from pp_shutoff.net.tables import Net
from pp_shutoff.network import FlowResult, Network, PowerFlow, Scenario, State
from pp_shutoff.network.limits import AC_TOLERANCE
from pp_shutoff.network.scenario import Solved
from pp_shutoff.powerflow.zbus import ZBus
from pp_shutoff.support import Array
from pp_shutoff.support.warning import RankedWarning

log = logging.getLogger(__name__)


class Runpp(NetJudge):
    name = "runpp"

    def __init__(
        self, net: Net, network: Network, run_control: bool, executor: Executor | None = None
    ) -> None:
        super().__init__(net, network, run_control)
        self.moves_controls, self._agreed = run_control, dict[FlowResult, bool]()
        self.follows_distflow = not has_other_physics(net, run_control)

    @staticmethod
    def claims(net: Net) -> bool:
        return True

    @staticmethod
    def warnings(net: Net) -> list[RankedWarning]:
        return option_warnings(net)

    def flow(self, scenario: Scenario) -> PowerFlow:
        def solve(state: State) -> FlowResult | None:
            moved = replace(
                scenario.normal.moved_to(state.topology, state.dispatch), on=state.running
            )
            return self.of_switched(scenario, planned_net(self.net, scenario, moved), state)

        return solve

    def quicker(self, scenario: Scenario, solved: Sequence[Solved]) -> PowerFlow | None:
        quick = ZBus(scenario)
        for state, result in solved if self.follows_distflow else ():
            if result not in self._agreed:
                self._agreed[result] = not state.root.any() or self._agree(quick(state), result)
        if self.follows_distflow and all(self._agreed[result] for _, result in solved):
            return quick
        log.debug("The Z-bus method does not serve this net, so every flow is by runpp.")
        return None

    def as_given(self, scenario: Scenario, unlocked: Net) -> tuple[FlowResult | None, float]:
        started, has_root = perf_counter(), self.network.units.is_root.any()
        given = self.of_switched(scenario, unlocked, scenario.normal) if has_root else None
        if given and np.nanmin(given.vm) < COLLAPSED_VM_PU:  # no limit may be held at that
            given = None
        return given, perf_counter() - started

    def unsolved_warnings(
        self, scenario: Scenario, unlocked: Net, ac_check: bool
    ) -> list[RankedWarning]:
        if not self.network.units.is_root.any():
            return []
        return [explain_divergence(unlocked, scenario, ac_check, self.run_control)]

    def tap_reach(self) -> Array | None:
        """Where runpp gives some loads another model than ours, they may draw less, as if a tap had moved."""
        if self.run_control or mixes_load_models(self.net):
            return tap_reach(self.network, controlled_taps(self.net) if self.run_control else [])
        return None

    def of_switched(self, scenario: Scenario, switched: Net, state: State) -> FlowResult | None:
        return run_ac(switched, scenario, state, self.run_control)

    def _agree(self, quick: FlowResult | None, runpp: FlowResult) -> bool:
        if quick is None:
            return False
        error, limited = quick - runpp, ~self.network.units.stiff
        errors = error.vm, error.loading, error.output[:, limited]
        pairs = zip(errors, AC_TOLERANCE, strict=True)
        return not any((np.abs(values) > tolerance / 2).any() for values, tolerance in pairs)
