"""The check: it owns the limits, and judges a plan by a chain of power flows.

1. LinDistFlow picks the dispatch nearest to the wanted one that keeps the limits.
2. DistFlow, where it applies, turns down an island that no dispatch can save.
3. An AC power flow judges the rest. Where a limit breaks, the dispatch is corrected and tried again.

So the linear flow turns a plan down only if the user has switched the AC check off.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.case.power_flows import Runpp, fastest_flow, known_flows
from pp_shutoff.case.prepare import Case
from pp_shutoff.clock import Clock
from pp_shutoff.grid.data import FOLLOW
from pp_shutoff.grid.limits import QUANTITIES, FlowResult, Limits
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.powerflow.interface import Dispatch, OperatingPoint, PowerFlow
from pp_shutoff.powerflow.linear import LimitSet, LinDistFlow, redispatch

NO_UNITS = np.zeros(0, dtype=np.int64)


class Candidate(NamedTuple):
    """A plan that has not been checked."""

    topology: Topology
    dispatch: Dispatch | None = None  # only where the master must set it

    def key(self) -> bytes:
        return self.topology.key() + b"".join(v.round(9).tobytes() for v in self.dispatch or ())


@dataclass(frozen=True, eq=False)
class Verdict:
    """A plan that has been checked. Islands go by their roots."""

    candidate: Candidate
    dispatch: Dispatch
    linear: FlowResult
    result: FlowResult | None  # by the last flow of the chain that ran; None if that diverged
    failing: list[int]
    # What a failure teaches:
    broken: dict[int, LimitSet] = field(default_factory=dict)  # by the linear flow
    lossy: list[int] = field(default_factory=list)  # these fail by their losses alone
    certain: frozenset[int] = frozenset()  # if these fail, they do so under any dispatch
    pinned: frozenset[int] = frozenset()  # these hold a store whose output the master has set

    @property
    def topology(self) -> Topology:
        return self.candidate.topology


class Check:
    """Its verdicts depend on the loads and the limits, and not on the risk or the objective."""

    def __init__(self, case: Case, clock: Clock, stores: Array = NO_UNITS) -> None:
        """`stores` are the units whose energy a schedule counts. They keep a candidate's p."""
        self.case, self._clock, self._stores = case, clock, stores
        self._runpp, self._linear = Runpp(case), LinDistFlow(case.grid)
        self._verdicts: dict[bytes, Verdict] = {}
        self._confirmed: dict[Verdict, Verdict] = {}

    @property
    def limits(self) -> Limits:
        """Those that `Verdict.result` is held against, as a linear model can take them."""
        return self.case.target if self.case.options.ac_check else self.case.model_limits

    def __call__(self, candidate: Candidate) -> Verdict:
        if (key := candidate.key()) not in self._verdicts:
            with self._clock.task("linear check"):
                verdict = self._by_radial_flows(candidate)
            is_turned_down = verdict.result is not verdict.linear  # by DistFlow
            if self.case.options.ac_check and not is_turned_down:
                verdict = self._in_ac(verdict, self._ac)
            if len(self._verdicts) * len(self.case.grid.nodes.block) > thresholds.REMEMBERED_NODES:
                del self._verdicts[next(iter(self._verdicts))]
            self._verdicts[key] = verdict
        return self._verdicts[key]

    def confirmed(self, verdict: Verdict) -> Verdict:
        """The verdict of `runpp` on a plan that has passed, perhaps by a quicker power flow."""
        if not self.case.options.ac_check or isinstance(self._ac, Runpp):
            return verdict
        if verdict not in self._confirmed:
            self._confirmed[verdict] = self._in_ac(verdict, self._runpp)
        return self._confirmed[verdict]

    def use_runpp_alone(self) -> None:
        """Forget what a quicker AC power flow has said."""
        self._ac = self._runpp
        self._verdicts.clear()

    @cached_property
    def _ac(self) -> PowerFlow:
        known = known_flows(self.case)
        return fastest_flow(self.case, known) if known else self._runpp

    def _by_radial_flows(self, candidate: Candidate) -> Verdict:
        case, (topology, wanted) = self.case, candidate
        grid, distflow = case.grid, case.distflow
        # Only the model knows which other dispatch keeps the constraints of `customize`.
        with_losses = distflow.linearized if distflow and not case.options.customize else None
        limits = self._pinning(case.model_limits, candidate)
        found = redispatch(grid, topology, limits, wanted, with_losses)
        stores = self._stores[~topology.root[self._stores]] if wanted else NO_UNITS
        pinned = frozenset(topology.block_root(grid)[grid.unit_block[stores]].tolist())
        hopeless = set(distflow.failing(topology) if distflow else ())
        point = OperatingPoint.of_plan(grid, topology, found.dispatch)
        result = distflow(point) if distflow and hopeless else found.result
        lossy = sorted(hopeless.union(found.lossy) - found.broken.keys())
        failing = [*found.broken, *lossy]
        certain = frozenset(({*failing, *found.rigid} - pinned) | hopeless)
        return Verdict(
            candidate,
            found.dispatch,
            found.result,
            result,
            failing,
            found.broken,
            lossy,
            certain,
            pinned,
        )

    def _in_ac(self, verdict: Verdict, flow: PowerFlow) -> Verdict:
        """With e = AC - linear at the last dispatch, redispatch for  linear + e <= limit."""
        grid, topology = self.case.grid, verdict.topology
        target = self._pinning(self.case.target, verdict.candidate)
        with self._clock.task("ac check"):
            verdict = self._solved(verdict, flow)
            for _ in range(0 if self.case.options.customize else thresholds.AC_REDISPATCHES):
                if not verdict.failing or verdict.result is None:
                    break
                corrected = target.shifted(verdict.result - verdict.linear, topology.root)
                again = redispatch(grid, topology, corrected, verdict.dispatch)
                if not (saved := list(set(verdict.failing) - {*again.broken, *again.rigid})):
                    break
                moves = np.isin(topology.block_root(grid)[grid.unit_block], saved)
                pairs = zip(again.dispatch, verdict.dispatch, strict=True)
                dispatch = Dispatch(*(np.where(moves, new, old) for new, old in pairs))
                linear = self._linear(OperatingPoint.of_plan(grid, topology, dispatch))
                verdict = self._solved(replace(verdict, dispatch=dispatch, linear=linear), flow)
        return verdict

    def _solved(self, verdict: Verdict, flow: PowerFlow) -> Verdict:
        grid, topology = self.case.grid, verdict.topology
        if not topology.root.any():
            return verdict
        if (result := self._result(topology, verdict.dispatch, flow)) is None:
            return self._diverged(verdict, flow)
        feeding, buses = topology.block_root(grid), grid.bus_node[grid.bus_node >= 0]
        violations = self.case.ac_limits.violations(grid, result, topology.root)
        unsolved = grid.nodes.block[buses[np.isnan(result.vm[buses])]]
        failing = set(feeding[[*unsolved, *(v.block for v in violations)]].tolist()) - {-1}
        # The net as given cannot show that a quick flow has the output of a new root right.
        doubtful = {int(feeding[v.block]) for v in violations if v.quantity in QUANTITIES}
        certain = verdict.certain - (doubtful - verdict.broken.keys())
        return replace(verdict, result=result, failing=sorted(failing), certain=certain)

    def _diverged(self, verdict: Verdict, flow: PowerFlow) -> Verdict:
        """Blame the islands that fail in the linear flow, or else those that diverge on their own."""
        grid, topology = self.case.grid, verdict.topology
        roots = np.flatnonzero(topology.root).tolist()

        def diverges(root: int) -> bool:
            alone = topology.without(grid, [other for other in roots if other != root])
            return self._clock.left_s > 0 and not self._result(alone, verdict.dispatch, flow)

        failing = list(verdict.broken) or (roots if len(roots) == 1 else [*filter(diverges, roots)])
        certain = verdict.certain if failing else frozenset()
        return replace(verdict, result=None, failing=failing or roots, certain=certain)

    def _result(self, topology: Topology, dispatch: Dispatch, flow: PowerFlow) -> FlowResult | None:
        """Newton's method may converge where a quicker one does not."""
        point = OperatingPoint.of_plan(self.case.grid, topology, dispatch)
        return flow(point) or (None if isinstance(flow, Runpp) else self._runpp(point))

    def _pinning(self, limits: Limits, candidate: Candidate) -> Limits:
        if candidate.dispatch is None:
            return limits
        output = limits.output.copy()
        output[:, FOLLOW, 0, self._stores] = candidate.dispatch.output[0, self._stores]
        return replace(limits, output=output)
