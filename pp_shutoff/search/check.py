"""The check: it owns the limits, and judges a plan by a chain of power flows.

1. LinDistFlow picks the dispatch nearest to the wanted one that keeps the limits.
2. An island that no dispatch can save is turned down: by DistFlow, or since it is fed wrongly.
3. An AC power flow judges the rest. Where a limit breaks, the dispatch is corrected and tried again.

An island that still fails goes through the chain again with some of its units stopped.

So the linear flow turns a plan down only if the user has switched the AC check off.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.case.power_flows import judge, known_flows, quicker_flow
from pp_shutoff.case.prepare import Case
from pp_shutoff.clock import Clock
from pp_shutoff.grid.data import FOLLOW
from pp_shutoff.grid.limits import APPARENT, QUANTITIES, FlowResult, Limits
from pp_shutoff.grid.supply import misfed
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.powerflow.interface import Dispatch, OperatingPoint, PowerFlow
from pp_shutoff.powerflow.linear import LinDistFlow, redispatch
from pp_shutoff.powerflow.zbus import ZBus
from pp_shutoff.search.stops import with_stops
from pp_shutoff.search.verdict import Candidate, Verdict

NO_UNITS = np.zeros(0, dtype=np.int64)


class Check:
    """Its verdicts depend on the loads and the limits, and not on the risk or the objective."""

    def __init__(self, case: Case, clock: Clock, stores: Array = NO_UNITS) -> None:
        """`stores` are the units whose energy a schedule counts. They keep a candidate's p."""
        self.case, self._clock, self._stores = case, clock, stores
        self._judge, self._linear = judge(case), LinDistFlow(case.grid)
        self._verdicts: dict[bytes, Verdict] = {}
        self._confirmed: dict[Verdict, Verdict] = {}
        # Only the model knows which other dispatch keeps the constraints of `customize`.
        distflow = None if case.options.customize else case.distflow
        self._with_losses = distflow.linearized if distflow else None

    @property
    def limits(self) -> Limits:
        """Those that `Verdict.result` is held against, as a linear model can take them."""
        return self.case.limits.target if self.case.options.ac_check else self.case.limits.master

    @property
    def needs_no_net(self) -> bool:
        """Whether the grid's arrays are enough to check a plan during the search."""
        return not self.case.options.ac_check or (isinstance(self._ac, ZBus))

    def __call__(self, candidate: Candidate) -> Verdict:
        if (key := candidate.key()) not in self._verdicts:
            verdict = self._by_chain(candidate)
            if verdict.failing and not self.case.options.customize:
                verdict = with_stops(
                    self.case.grid, verdict, self._stoppable(verdict), self._by_chain
                )
            if len(self._verdicts) * len(self.case.grid.nodes.block) > thresholds.REMEMBERED_NODES:
                del self._verdicts[next(iter(self._verdicts))]
            self._verdicts[key] = verdict
        return self._verdicts[key]

    def confirmed(self, verdict: Verdict) -> Verdict:
        """The verdict of the judge on a plan that has passed, perhaps by a quicker power flow.

        The units go back to their given dispatch if that holds, whatever the linear flow said.
        """
        if not self.case.options.ac_check:
            return verdict
        if verdict not in self._confirmed:
            with self._clock.task("ac check"):
                plain = self._as_given(
                    verdict, np.flatnonzero(verdict.topology.root).tolist(), self._ac
                )
            best = verdict if plain.failing else plain
            is_final = self._ac is self._judge
            self._confirmed[verdict] = best if is_final else self._in_ac(best, self._judge)
        return self._confirmed[verdict]

    def use_judge_alone(self) -> None:
        """Forget what a quicker AC power flow has said."""
        self._ac = self._judge
        self._verdicts.clear()

    @cached_property
    def _ac(self) -> PowerFlow:
        known = known_flows(self.case)
        return (quicker_flow(self.case, known) if known else None) or self._judge

    def _by_chain(self, candidate: Candidate) -> Verdict:
        with self._clock.task("linear check"):
            verdict = self._by_radial_flows(candidate)
        if self.case.options.ac_check and not verdict.hopeless:
            return self._in_ac(verdict, self._ac)
        return verdict

    def _stoppable(self, verdict: Verdict) -> Array:
        """The running followers that a stop may help: those past their range first, then by size."""
        grid, flow = self.case.grid, verdict.result or verdict.linear
        free = grid.units.stop_helps & verdict.point(grid).running & ~verdict.topology.root
        if (wanted := verdict.candidate.dispatch) is not None:
            free[self._stores] &= wanted.output[0, self._stores] == 0
        low, high = self.limits.output[:, FOLLOW]
        beyond = np.fmax(np.fmax(low - flow.output, flow.output - high).max(axis=0), 0)
        order = np.lexsort((-np.nan_to_num(flow.apparent), -beyond.round(4)))
        return order[free[order]]

    def _by_radial_flows(self, candidate: Candidate) -> Verdict:
        case, (topology, wanted, stopped) = self.case, candidate
        grid, distflow = case.grid, case.distflow
        limits = self._pinning(case.limits.master, candidate)
        found = redispatch(grid, topology, limits, wanted, self._with_losses, stopped)
        stores = self._stores[~topology.root[self._stores]] if wanted else NO_UNITS
        pinned = frozenset(topology.block_root(grid)[grid.unit_block[stores]].tolist())
        hopeless = frozenset(distflow.failing(topology) if distflow else ())
        point = OperatingPoint.of_plan(grid, topology, found.dispatch, stopped)
        result = distflow(point) if distflow and hopeless else found.result
        lossy = sorted(hopeless.union(found.lossy) - found.broken.keys())
        if wrong := [violation.block for violation in misfed(grid, topology)]:
            hopeless |= set(topology.block_root(grid)[wrong].tolist())
        failing = list(dict.fromkeys([*found.broken, *lossy, *sorted(hopeless)]))
        certain = frozenset({*failing, *found.rigid} - pinned) | hopeless
        # The island of tied roots may hold with one of them as a follower, and no cut tells these apart.
        limited = [u for u in grid.tied_roots if topology.root[u] and not grid.units.stiff[u]]
        if limited:
            certain -= set(topology.block_root(grid)[grid.unit_block[limited]].tolist())
        return Verdict(
            candidate, found.dispatch, found.result, result, failing, found.broken, lossy, certain,
            hopeless, pinned,
        )  # fmt: skip

    def _in_ac(self, verdict: Verdict, flow: PowerFlow) -> Verdict:
        """With e = AC - linear at the last dispatch, redispatch for  linear + e <= limit."""
        target = self._pinning(self.case.limits.target, verdict.candidate)
        with self._clock.task("ac check"):
            verdict = self._solved(verdict, flow)
            for _ in range(0 if self.case.options.customize else thresholds.AC_REDISPATCHES):
                if not verdict.failing or verdict.result is None:
                    break
                before = verdict
                verdict = self._redispatched(verdict, *self._corrected(verdict, target), flow)
                if verdict is before:
                    break
            # Without DistFlow the linear flow may be far off, and have moved units for nothing.
            if verdict.failing and not self.case.distflow:
                plain = self._as_given(verdict, verdict.failing, flow)
                verdict = plain if set(plain.failing) < set(verdict.failing) else verdict
        return verdict

    def _corrected(self, verdict: Verdict, target: Limits) -> tuple[Dispatch, list[int]]:
        """A new dispatch, and the failed islands that it may save.

        The linear flow cannot see that a dispatch saves losses. Where it finds none, DistFlow has a
        try, and needs only the upper voltage limits corrected.
        """
        assert verdict.result
        grid, (topology, _, stopped) = self.case.grid, verdict.candidate
        corrected = target.shifted(verdict.result - verdict.linear, topology.root)
        found = redispatch(grid, topology, corrected, verdict.dispatch, None, stopped)
        saved = set(verdict.failing).difference(found.broken, found.rigid)
        left = set(verdict.failing).intersection(found.broken) - {*verdict.broken, *verdict.lossy}
        if not (self._with_losses and left):
            return found.dispatch, list(saved)
        limits = self._pinning(self.case.limits.master, verdict.candidate)
        limits = replace(limits, vm=np.array([limits.vm[0], corrected.vm[1]]))
        inside = partial(self._with_losses, margin=thresholds.REDISPATCH_MARGIN)
        again = redispatch(grid, topology, limits, verdict.dispatch, inside, stopped)
        left = left.difference(again.broken, again.rigid, again.lossy)
        dispatch = self._mixed(topology, again.dispatch, list(left), found.dispatch)
        return dispatch, list(saved | left)

    def _mixed(self, plan: Topology, own: Dispatch, roots: list[int], other: Dispatch) -> Dispatch:
        """One dispatch in these islands, and the other elsewhere."""
        is_own = np.isin(plan.block_root(self.case.grid)[self.case.grid.unit_block], roots)
        return Dispatch(*(np.where(is_own, *pair) for pair in zip(own, other, strict=True)))

    def _as_given(self, verdict: Verdict, roots: list[int], flow: PowerFlow) -> Verdict:
        """With the given dispatch in these islands, unless the master has set another."""
        if verdict.candidate.dispatch:
            return verdict
        return self._redispatched(verdict, Dispatch.given(self.case.grid), roots, flow)

    def _redispatched(
        self, verdict: Verdict, wanted: Dispatch, roots: list[int], flow: PowerFlow
    ) -> Verdict:
        grid = self.case.grid
        moved = replace(
            verdict, dispatch=self._mixed(verdict.topology, wanted, roots, verdict.dispatch)
        )
        if not any(map(np.any, verdict.point(grid).redispatched(grid, moved.dispatch))):
            return verdict
        return self._solved(replace(moved, linear=self._linear(moved.point(grid))), flow)

    def _solved(self, verdict: Verdict, flow: PowerFlow) -> Verdict:
        grid, topology = self.case.grid, verdict.topology
        if not topology.root.any():
            return verdict
        if (result := self._result(verdict, verdict.point(grid), flow)) is None:
            return self._diverged(verdict, flow)
        feeding, buses = topology.block_root(grid), grid.bus_node[grid.bus_node >= 0]
        violations = self.case.limits.ac.violations(grid, result, topology.root)
        # OpenDSS lacks the buses that only the net has, and reads a dead one as 0.
        unsolved = grid.nodes.block[buses[np.isnan(result.vm[buses]) & (not result.by_phase)]]
        failing = set(feeding[[*unsolved, *(v.block for v in violations)]].tolist()) - {-1}
        # The net as given cannot show that a quick flow has the output of a new root right.
        doubtful = {
            int(feeding[v.block]) for v in violations if v.quantity in (*QUANTITIES, APPARENT)
        }
        certain = verdict.certain - doubtful.difference(verdict.broken, verdict.lossy)
        return replace(verdict, result=result, failing=sorted(failing), certain=certain)

    def _diverged(self, verdict: Verdict, flow: PowerFlow) -> Verdict:
        """Blame the islands that fail in the linear flow, or else those that diverge on their own."""
        grid, topology = self.case.grid, verdict.topology
        roots = topology.leads(grid).tolist()

        def diverges(root: int) -> bool:
            alone = topology.without(grid, [other for other in roots if other != root])
            point = OperatingPoint.of_plan(grid, alone, verdict.dispatch, verdict.stopped)
            return self._clock.left_s > 0 and not self._result(verdict, point, flow)

        failing = list(verdict.broken) or (roots if len(roots) == 1 else [*filter(diverges, roots)])
        certain = verdict.certain if failing else frozenset()
        return replace(verdict, result=None, failing=failing or roots, certain=certain)

    def _result(
        self, verdict: Verdict, point: OperatingPoint, flow: PowerFlow
    ) -> FlowResult | None:
        """Newton's method may converge where a quicker one does not. OpenDSS has only one method.

        It takes long to diverge, so an island that the radial flows turn down too does not get it.
        """
        is_doomed = point.topology.root[[*verdict.broken, *verdict.lossy]].any()
        is_last = flow is self._judge or self.case.opendss or is_doomed
        return flow(point) or (None if is_last else self._judge(point))

    def _pinning(self, limits: Limits, candidate: Candidate) -> Limits:
        if candidate.dispatch is None:
            return limits
        output = limits.output.copy()
        output[:, FOLLOW, 0, self._stores] = candidate.dispatch.output[0, self._stores]
        return replace(limits, output=output)
