"""The check: it owns the limits, and judges a plan by a chain of power flows.

1. LinDistFlow picks the dispatch nearest to the wanted one that keeps the limits.
2. An island that no dispatch can save is turned down: by DistFlow, or since it is fed wrongly.
   Before a slow judge, `screen` also turns down what has no chance.
3. An AC power flow judges the rest. Where a limit breaks, the dispatch is corrected and tried again.

An island that still fails goes through the chain again with some of its units stopped.

But for that screen, the linear flow turns a plan down only if the AC check is switched off.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from pp_shutoff.network import (
    FOLLOW,
    Dispatch,
    FlowResult,
    Limits,
    PowerFlow,
    Scenario,
    State,
)
from pp_shutoff.network.limits import APPARENT, QUANTITIES
from pp_shutoff.network.scenario import NO_UNITS
from pp_shutoff.network.topology import misfed
from pp_shutoff.powerflow.distflow import DistFlow
from pp_shutoff.powerflow.linear import LinDistFlow, redispatch
from pp_shutoff.powerflow.zbus import ZBus
from pp_shutoff.search.screen import eased, helpful_stops, likeliest, likely_limits, screened
from pp_shutoff.search.settings import Settings
from pp_shutoff.search.stops import with_stops
from pp_shutoff.search.verdict import Candidate, Verdict, mixed
from pp_shutoff.support import Array, thresholds
from pp_shutoff.support.clock import Clock


@dataclass
class Verdicts:
    """What a check has found. It can travel to another process, and back."""

    first: dict[bytes, Verdict] = field(default_factory=dict)  # by candidate
    confirmed: dict[bytes, Verdict] = field(default_factory=dict)  # by the verdict before
    by_judge_alone: bool = False

    def distrust_quicker(self) -> None:
        self.first, self.confirmed, self.by_judge_alone = {}, {}, True


class Check:
    """Its verdicts depend on the loads and the limits, and not on the risk or the objective."""

    def __init__(
        self, scenario: Scenario, settings: Settings, clock: Clock, known: Verdicts | None = None
    ) -> None:
        self.scenario, self._network, self._settings = scenario, scenario.network, settings
        self._clock, self._stores, lossy = clock, scenario.stores, scenario.limits.lossy
        self._judge, self._linear = scenario.judge.flow(scenario), LinDistFlow(scenario)
        self.distflow, self.known = (
            DistFlow(scenario, lossy) if lossy else None,
            known or Verdicts(),
        )
        self.likely = (
            likely_limits(scenario)
            if scenario.is_screened and settings.ac_check and not settings.customize
            else None
        )
        # Only the model knows which other dispatch keeps the constraints of `customize`.
        distflow = None if settings.customize else self.distflow
        self._with_losses = distflow.linearized if distflow else None

    @property
    def limits(self) -> Limits:
        """Those that `Verdict.result` is held against, as a linear model can take them."""
        return (
            self.scenario.limits.target if self._settings.ac_check else self.scenario.limits.master
        )

    @property
    def needs_no_net(self) -> bool:
        """Whether the grid's arrays are enough to check a plan during the search."""
        return not self._settings.ac_check or (isinstance(self._ac, ZBus))

    def __call__(self, candidate: Candidate) -> Verdict:
        known = self.known.first
        if (key := candidate.key()) not in known:
            verdict = self._by_chain(candidate)
            if verdict.failing and not self._settings.customize:
                verdict = self._with_stops(verdict)
            if len(known) * len(self._network.nodes.block) > thresholds.REMEMBERED_NODES:
                del known[next(iter(known))]
            known[key] = verdict
        return known[key]

    def confirmed(self, verdict: Verdict) -> Verdict:
        """The verdict of the judge on a plan that has passed, perhaps by a quicker power flow.

        The units go back to their given dispatch if that holds, whatever the linear flow said.
        """
        if not self._settings.ac_check:
            return verdict
        if (key := verdict.key()) not in self.known.confirmed:
            with self._clock.task("ac check"):
                plain = self._as_given(
                    verdict, np.flatnonzero(verdict.topology.root).tolist(), self._ac
                )
            best = verdict if plain.failing else plain
            is_final = self._ac is self._judge
            self.known.confirmed[key] = best if is_final else self._in_ac(best, self._judge)
        return self.known.confirmed[key]

    def use_judge_alone(self) -> None:
        """Forget what a quicker AC power flow has said."""
        self.known.distrust_quicker()

    @property
    def _ac(self) -> PowerFlow:
        return self._judge if self.known.by_judge_alone else self._quicker

    @cached_property
    def _quicker(self) -> PowerFlow:
        scenario = self.scenario
        quicker = scenario.judge.quicker(scenario, scenario.solved) if scenario.solved else None
        return quicker or self._judge

    def _by_chain(self, candidate: Candidate) -> Verdict:
        with self._clock.task("linear check"):
            verdict = self._by_radial_flows(candidate)
            if not self._settings.ac_check or verdict.hopeless:
                return verdict
            if self.likely:
                verdict, is_lost = screened(self.scenario, verdict, self.likely)
                if is_lost:
                    return verdict
        return self._in_ac(verdict, self._ac)

    def _with_stops(self, verdict: Verdict) -> Verdict:
        units = self._stoppable(verdict)
        if self.likely:
            leads = verdict.topology.block_root(self._network)[self._network.unit_block[units]]
            units = helpful_stops(self.scenario, verdict, units)
            verdict = replace(verdict, certain=verdict.certain.difference(leads.tolist()))
        return with_stops(self._network, verdict, units, self._by_chain)

    def _stoppable(self, verdict: Verdict) -> Array:
        """The running followers that a stop may help: those past their range first, then by size."""
        flow = verdict.flow
        free = self.scenario.stop_helps & self._state(verdict).running & ~verdict.topology.root
        if (wanted := verdict.candidate.dispatch) is not None:
            free[self._stores] &= wanted.output[0, self._stores] == 0
        low, high = self.limits.output[:, FOLLOW]
        beyond = np.fmax(np.fmax(low - flow.output, flow.output - high).max(axis=0), 0)
        order = np.lexsort((-np.nan_to_num(flow.apparent), -beyond.round(4)))
        return order[free[order]]

    def _by_radial_flows(self, candidate: Candidate) -> Verdict:
        scenario, (topology, wanted, stopped) = self.scenario, candidate
        network, distflow = self._network, self.distflow
        limits = candidate.pinning(scenario.limits.master, self._stores)
        found = redispatch(scenario, topology, limits, wanted, self._with_losses, stopped)
        stores = self._stores[~topology.root[self._stores]] if wanted else NO_UNITS
        pinned = frozenset(topology.block_root(network)[network.unit_block[stores]].tolist())
        hopeless = frozenset(distflow.failing(topology) if distflow else ())
        result = found.result
        if distflow and hopeless:
            result = distflow(scenario.normal.moved_to(topology, found.dispatch, stopped))
        lossy = sorted(hopeless.union(found.lossy) - found.broken.keys())
        if wrong := [violation.block for violation in misfed(network, topology)]:
            hopeless |= set(topology.block_root(network)[wrong].tolist())
        failing = list(dict.fromkeys([*found.broken, *lossy, *sorted(hopeless)]))
        certain = frozenset({*failing, *found.rigid} - pinned) | hopeless
        # The island of tied roots may hold with one of them as a follower, and no cut tells these apart.
        limited = [u for u in network.tied_roots if topology.root[u] and not network.units.stiff[u]]
        if limited:
            certain -= set(topology.block_root(network)[network.unit_block[limited]].tolist())
        return Verdict(
            candidate, found.dispatch, found.result, result, failing, found.broken, lossy, certain,
            hopeless, pinned,
        )  # fmt: skip

    def _in_ac(self, verdict: Verdict, flow: PowerFlow) -> Verdict:
        """With e = AC - linear at the last dispatch, redispatch for  linear + e <= limit."""
        scenario, is_free = self.scenario, not self._settings.customize
        target = verdict.candidate.pinning(scenario.limits.target, self._stores)
        is_as_given = not self._state(verdict).differs_from(scenario.dispatch)
        with self._clock.task("ac check"):
            verdict = self._solved(verdict, flow)
            if is_free and not (verdict.result or scenario.judge.is_modelled):
                steady = likeliest(scenario, verdict, self.likely or target, verdict.failing)
                verdict = self._redispatched(verdict, steady, verdict.failing, flow)
            for _ in range(thresholds.AC_REDISPATCHES * is_free):
                if not verdict.failing or verdict.result is None:
                    break
                before = verdict
                verdict = self._redispatched(verdict, *self._corrected(verdict, target), flow)
                if verdict is before:
                    break
            # Without DistFlow the linear flow may be far off, and have moved units for nothing.
            if verdict.failing and not (self.distflow or is_as_given or self.likely):
                plain = self._as_given(verdict, verdict.failing, flow)
                verdict = plain if set(plain.failing) < set(verdict.failing) else verdict
        return verdict

    def _corrected(self, verdict: Verdict, target: Limits) -> tuple[Dispatch, list[int]]:
        """A new dispatch, and the failed islands that it may save.

        The linear flow cannot see that a dispatch saves losses. Where it finds none, DistFlow has a
        try, and needs only the upper voltage limits corrected.
        """
        assert verdict.result
        scenario, (topology, _, stopped) = self.scenario, verdict.candidate
        corrected = target.shifted(verdict.result - verdict.linear, topology.root)
        found = redispatch(scenario, topology, corrected, verdict.dispatch, None, stopped)
        if self.likely and found.broken:  # regulators take back much of a rise
            loose = eased(scenario, corrected, 0)
            found = redispatch(scenario, topology, loose, verdict.dispatch, None, stopped)
        saved = set(verdict.failing).difference(found.broken, found.rigid)
        left = set(verdict.failing).intersection(found.broken) - {*verdict.broken, *verdict.lossy}
        if not (self._with_losses and left):
            return found.dispatch, list(saved)
        limits = verdict.candidate.pinning(self.scenario.limits.master, self._stores)
        limits = replace(limits, vm=np.array([limits.vm[0], corrected.vm[1]]))
        inside = partial(self._with_losses, margin=thresholds.REDISPATCH_MARGIN)
        again = redispatch(scenario, topology, limits, verdict.dispatch, inside, stopped)
        left = left.difference(again.broken, again.rigid, again.lossy)
        dispatch = mixed(self._network, topology, again.dispatch, list(left), found.dispatch)
        return dispatch, list(saved | left)

    def _as_given(self, verdict: Verdict, roots: list[int], flow: PowerFlow) -> Verdict:
        """With the given dispatch in these islands, unless the master has set another."""
        if verdict.candidate.dispatch:
            return verdict
        return self._redispatched(verdict, self.scenario.dispatch, roots, flow)

    def _redispatched(
        self, verdict: Verdict, wanted: Dispatch, roots: list[int], flow: PowerFlow
    ) -> Verdict:
        dispatch = mixed(self._network, verdict.topology, wanted, roots, verdict.dispatch)
        moved = replace(verdict, dispatch=dispatch)
        if not (state := self._state(moved)).differs_from(verdict.dispatch):
            return verdict
        return self._solved(replace(moved, linear=self._linear(state)), flow)

    def _state(self, verdict: Verdict) -> State:
        return verdict.reached_from(self.scenario.normal)

    def _solved(self, verdict: Verdict, flow: PowerFlow) -> Verdict:
        network, topology = self._network, verdict.topology
        if not topology.root.any():
            return verdict
        if (result := self._result(verdict, self._state(verdict), flow)) is None:
            return self._diverged(verdict, flow)
        feeding, buses = topology.block_root(network), network.bus_node[network.bus_node >= 0]
        violations = self.scenario.limits.ac.violations(network, result, topology.root)
        # A flow by phase lacks the buses that only the net has, and reads a dead one as 0.
        unsolved = network.nodes.block[buses[np.isnan(result.vm[buses]) & (not result.by_phase)]]
        failing = set(feeding[[*unsolved, *(v.block for v in violations)]].tolist()) - {-1}
        # The net as given cannot show that a quick flow has the output of a new root right.
        doubtful = {
            int(feeding[v.block]) for v in violations if v.quantity in (*QUANTITIES, APPARENT)
        }
        certain = verdict.certain - doubtful.difference(verdict.broken, verdict.lossy)
        return replace(verdict, result=result, failing=sorted(failing), certain=certain)

    def _diverged(self, verdict: Verdict, flow: PowerFlow) -> Verdict:
        """Blame the islands that fail in the linear flow, or else those that diverge on their own."""
        network, topology = self._network, verdict.topology
        roots, state = topology.leads(network).tolist(), self._state(verdict)

        def diverges(root: int) -> bool:
            alone = state.only(state.joined_to([network.unit_block[root]]))
            return self._clock.left_s > 0 and not self._result(verdict, alone, flow)

        failing = list(verdict.broken) or (roots if len(roots) == 1 else [*filter(diverges, roots)])
        certain = verdict.certain if failing else frozenset()
        return replace(verdict, result=None, failing=failing or roots, certain=certain)

    def _result(self, verdict: Verdict, state: State, flow: PowerFlow) -> FlowResult | None:
        """Newton's method may converge where a quicker one does not.

        It takes long to diverge, so an island that the radial flows turn down too does not get it.
        """
        is_doomed = state.topology.root[[*verdict.broken, *verdict.lossy]].any()
        is_last = flow is self._judge or not self.scenario.judge.outlasts_quicker or is_doomed
        return flow(state) or (None if is_last else self._judge(state))
