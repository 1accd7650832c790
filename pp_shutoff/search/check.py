"""The check: it owns the limits, and judges a plan by a chain of power flows.

1. LinDistFlow picks the dispatch nearest to the wanted one that keeps the limits.
2. DistFlow, where it applies, turns down an island that no dispatch can save.
3. An AC power flow judges the rest. Where a limit breaks, the dispatch is corrected and tried again.

An island that still fails goes through the chain again with some of its units stopped.

So the linear flow turns a plan down only if the user has switched the AC check off.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.case.power_flows import Runpp, fastest_flow, known_flows
from pp_shutoff.case.prepare import Case
from pp_shutoff.clock import Clock
from pp_shutoff.grid.data import FOLLOW, Grid
from pp_shutoff.grid.limits import APPARENT, QUANTITIES, FlowResult, Limits
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology
from pp_shutoff.powerflow.interface import Dispatch, OperatingPoint, PowerFlow
from pp_shutoff.powerflow.linear import LimitSet, LinDistFlow, redispatch

NO_UNITS = np.zeros(0, dtype=np.int64)


class Candidate(NamedTuple):
    """A plan that has not been checked."""

    topology: Topology
    dispatch: Dispatch | None = None  # only where the master must set it
    stopped: tuple[int, ...] = ()  # units on live buses

    def key(self) -> bytes:
        values = (*(self.dispatch or ()), np.array(self.stopped))
        return self.topology.key() + b"".join(v.round(9).tobytes() for v in values)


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
    hopeless: frozenset[int] = frozenset()  # DistFlow has shown that, for any stops too
    pinned: frozenset[int] = frozenset()  # these hold a store whose output the master has set

    @property
    def topology(self) -> Topology:
        return self.candidate.topology

    @property
    def stopped(self) -> tuple[int, ...]:
        return self.candidate.stopped

    def point(self, grid: Grid) -> OperatingPoint:
        return OperatingPoint.of_plan(grid, self.topology, self.dispatch, self.stopped)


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
        return self.case.limits.target if self.case.options.ac_check else self.case.limits.master

    def __call__(self, candidate: Candidate) -> Verdict:
        if (key := candidate.key()) not in self._verdicts:
            verdict = self._by_chain(candidate)
            if verdict.failing and not self.case.options.customize:
                verdict = self._with_stops(verdict)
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

    def _by_chain(self, candidate: Candidate) -> Verdict:
        with self._clock.task("linear check"):
            verdict = self._by_radial_flows(candidate)
        if self.case.options.ac_check and not verdict.hopeless:
            return self._in_ac(verdict, self._ac)
        return verdict

    def _with_stops(self, failed: Verdict) -> Verdict:
        """Each failed island gets the first choice of stops under which it holds.

        Failing that, it gets one that the linear flow allows, since a master may have meant that one.
        """
        grid, plan = self.case.grid, failed.candidate
        units = self._stoppable(failed)
        feeding = plan.topology.block_root(grid)[grid.unit_block]
        choices = {root: stop_choices(units[feeding[units] == root]) for root in failed.failing}
        choices = {
            root: own for root, own in choices.items() if own and root not in failed.hopeless
        }
        if not choices:
            return failed
        certain = failed.certain - {root for root, own in choices.items() if not is_complete(own)}
        chosen, holding, broken = dict[int, tuple[int, ...]](), set[int](), failed.broken

        def stopping(stops: dict[int, tuple[int, ...]]) -> Verdict:
            stopped = tuple(sorted({*plan.stopped, *chain(*stops.values())}))
            return self._by_chain(plan._replace(stopped=stopped)) if stops else failed

        # While any island is hopeless, no AC flow runs, and the plan fails whatever is stopped.
        for turn in range(0 if failed.hopeless else max(map(len, choices.values()))):
            tried = {
                r: own[turn] for r, own in choices.items() if turn < len(own) and r not in holding
            }
            if not tried:
                break
            verdict = stopping(chosen | tried)
            if not verdict.failing:
                return verdict
            for root, stops in tried.items():
                is_first_allowed = (
                    root in failed.broken.keys() - chosen.keys() - verdict.broken.keys()
                )
                if verdict.result and root not in verdict.failing:
                    holding.add(root)
                if root in holding or is_first_allowed:
                    chosen[root] = stops
            certain -= tried.keys() - verdict.certain
            broken = {r: own | verdict.broken.get(r, LimitSet()) for r, own in broken.items()}
        verdict = stopping(chosen)
        certain -= choices.keys() if failed.hopeless else set()
        broken = {root: own | broken.get(root, LimitSet()) for root, own in verdict.broken.items()}
        return replace(verdict, broken=broken, certain=certain)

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
        # Only the model knows which other dispatch keeps the constraints of `customize`.
        with_losses = distflow.linearized if distflow and not case.options.customize else None
        limits = self._pinning(case.limits.master, candidate)
        found = redispatch(grid, topology, limits, wanted, with_losses, stopped)
        stores = self._stores[~topology.root[self._stores]] if wanted else NO_UNITS
        pinned = frozenset(topology.block_root(grid)[grid.unit_block[stores]].tolist())
        hopeless = frozenset(distflow.failing(topology) if distflow else ())
        point = OperatingPoint.of_plan(grid, topology, found.dispatch, stopped)
        result = distflow(point) if distflow and hopeless else found.result
        lossy = sorted(hopeless.union(found.lossy) - found.broken.keys())
        failing = [*found.broken, *lossy]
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
        grid, topology = self.case.grid, verdict.topology
        target = self._pinning(self.case.limits.target, verdict.candidate)
        with self._clock.task("ac check"):
            verdict = self._solved(verdict, flow)
            for _ in range(0 if self.case.options.customize else thresholds.AC_REDISPATCHES):
                if not verdict.failing or verdict.result is None:
                    break
                corrected = target.shifted(verdict.result - verdict.linear, topology.root)
                again = redispatch(
                    grid, topology, corrected, verdict.dispatch, None, verdict.stopped
                )
                if not (saved := list(set(verdict.failing) - {*again.broken, *again.rigid})):
                    break
                verdict = self._redispatched(verdict, again.dispatch, saved, flow)
            # Without DistFlow the linear flow may be far off, and have moved units for nothing.
            if verdict.failing and not (self.case.distflow or verdict.candidate.dispatch):
                plain = self._redispatched(verdict, Dispatch.given(grid), verdict.failing, flow)
                verdict = plain if set(plain.failing) < set(verdict.failing) else verdict
        return verdict

    def _redispatched(
        self, verdict: Verdict, wanted: Dispatch, roots: list[int], flow: PowerFlow
    ) -> Verdict:
        grid = self.case.grid
        moves = np.isin(verdict.topology.block_root(grid)[grid.unit_block], roots)
        pairs = zip(wanted, verdict.dispatch, strict=True)
        moved = replace(verdict, dispatch=Dispatch(*(np.where(moves, *pair) for pair in pairs)))
        if not any(map(np.any, verdict.point(grid).redispatched(grid, moved.dispatch))):
            return verdict
        return self._solved(replace(moved, linear=self._linear(moved.point(grid))), flow)

    def _solved(self, verdict: Verdict, flow: PowerFlow) -> Verdict:
        grid, topology = self.case.grid, verdict.topology
        if not topology.root.any():
            return verdict
        if (result := self._result(verdict.point(grid), flow)) is None:
            return self._diverged(verdict, flow)
        feeding, buses = topology.block_root(grid), grid.bus_node[grid.bus_node >= 0]
        violations = self.case.limits.ac.violations(grid, result, topology.root)
        unsolved = grid.nodes.block[buses[np.isnan(result.vm[buses])]]
        failing = set(feeding[[*unsolved, *(v.block for v in violations)]].tolist()) - {-1}
        # The net as given cannot show that a quick flow has the output of a new root right.
        doubtful = {
            int(feeding[v.block]) for v in violations if v.quantity in (*QUANTITIES, APPARENT)
        }
        certain = verdict.certain - (doubtful - verdict.broken.keys())
        return replace(verdict, result=result, failing=sorted(failing), certain=certain)

    def _diverged(self, verdict: Verdict, flow: PowerFlow) -> Verdict:
        """Blame the islands that fail in the linear flow, or else those that diverge on their own."""
        grid, topology = self.case.grid, verdict.topology
        roots = topology.leads(grid).tolist()

        def diverges(root: int) -> bool:
            alone = topology.without(grid, [other for other in roots if other != root])
            point = OperatingPoint.of_plan(grid, alone, verdict.dispatch, verdict.stopped)
            return self._clock.left_s > 0 and not self._result(point, flow)

        failing = list(verdict.broken) or (roots if len(roots) == 1 else [*filter(diverges, roots)])
        certain = verdict.certain if failing else frozenset()
        return replace(verdict, result=None, failing=failing or roots, certain=certain)

    def _result(self, point: OperatingPoint, flow: PowerFlow) -> FlowResult | None:
        """Newton's method may converge where a quicker one does not."""
        return flow(point) or (None if isinstance(flow, Runpp) else self._runpp(point))

    def _pinning(self, limits: Limits, candidate: Candidate) -> Limits:
        if candidate.dispatch is None:
            return limits
        output = limits.output.copy()
        output[:, FOLLOW, 0, self._stores] = candidate.dispatch.output[0, self._stores]
        return replace(limits, output=output)


def stop_choices(units: Array) -> list[tuple[int, ...]]:
    """The fewest first: every choice among a few units, and among more the first 1, 2, 4 and so on."""
    order = units.tolist()
    if len(order) <= thresholds.STOPS_COMPARED:
        return [c for size in range(len(order)) for c in combinations(order, size + 1)]
    return [tuple(order[: 2**power]) for power in range((len(order) - 1).bit_length() + 1)]


def is_complete(choices: list[tuple[int, ...]]) -> bool:
    return len(choices) == 2 ** len(choices[-1]) - 1
