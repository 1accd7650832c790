"""One period inside a model of several: its block, and what its failed plans have taught."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

from pp_shutoff.case.prepare import Case
from pp_shutoff.clock import Clock
from pp_shutoff.grid.data import FOLLOW
from pp_shutoff.grid.limits import Limits
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Island, Topology
from pp_shutoff.model.algebra import Block
from pp_shutoff.model.build import add_topology, add_tuned
from pp_shutoff.model.objective import Objective, Problem
from pp_shutoff.model.reduced import Condensed, LazyLimits
from pp_shutoff.model.switching import add_exclusions, read_topology
from pp_shutoff.plan.ac_check import Checked, check
from pp_shutoff.plan.safe import SafePlan, tightened
from pp_shutoff.powerflow.linear import Dispatch, LinearFlow, linear_flow
from pp_shutoff.powerflow.losses import Losses
from pp_shutoff.schedule.event import Event
from pp_shutoff.search.full import read_dispatch
from pp_shutoff.search.search import FEW_SWITCHES

_EXACT_FAILURES = 10
_DISPATCH_FAILURES = 4


@dataclass(eq=False)
class Period:
    """What is known about one period. It gets a power flow in the model only once it needs one."""

    case: Case
    objective: Objective
    limits: Limits
    stores: Array
    has_flow: bool
    lazy: LazyLimits = field(default_factory=LazyLimits)
    excluded: list[Island] = field(default_factory=list)
    ac_failures: int = 0
    passed: dict[bytes, Checked] = field(default_factory=dict)
    _cut: set[bytes] = field(default_factory=set)

    @classmethod
    def of(cls, event: Event, t: int, alone: SafePlan) -> Period:
        """`alone` is the period's plan where the others do not matter."""
        case, stores = event.cases[t], event.rules.stores.unit
        has_flow = bool(len(stores)) or alone.statistics.rounds > 1
        period = cls(case, event.aims[t].objective, case.model_limits, stores, has_flow)
        period.lazy.update(event.watches[t])
        return period

    @cached_property
    def condensed(self) -> Condensed:
        condensed = Condensed.of(self.case.grid)
        self.lazy.update(condensed.likely_limits(self.case.grid, self.limits))
        return condensed

    def add_to(self, block: Block, clock: Clock) -> None:
        grid = self.case.grid
        if self.has_flow:
            add_tuned(
                block,
                Problem(grid, self.limits, self.objective, tuple(self.excluded)),
                self.condensed,
                self.lazy,
                clock,
            )
        else:
            add_topology(block, grid, self.objective)
            add_exclusions(block, grid, tuple(self.excluded))

    def judge(self, block: Block, clock: Clock) -> Checked | None:
        """The checked plan in a solved block, or None once the model has learnt why it fails."""
        grid, case, limits, wanted = self.case.grid, self.case, self.limits, None
        topology = read_topology(block, grid)
        key = topology.key()
        if len(self.stores):
            wanted = Dispatch(read_dispatch(block, grid).output, grid.units.setpoint)
            key += wanted.output.round(9).tobytes()
            case = replace(case, target=self._pinned(case.target, wanted))
            limits = self._pinned(limits, wanted)
        if key in self.passed:
            return self.passed[key]
        flow, known = linear_flow(grid, topology, limits, wanted), (len(self.lazy), self.has_flow)
        if flow.failing:
            self.lazy.update(flow.lazy)
            self.lazy.voltage |= self.has_flow and (
                bool(flow.lazy.nodes) or len(self.lazy) == known[0]
            )
            self.has_flow = True
            if (len(self.lazy), self.has_flow) == known:
                self._exclude(topology, flow.failing)
            return None
        if self._needs_rows_for_losses(flow):
            return None
        checked = check(case, flow, clock)
        if not checked.failing:
            self.passed[key] = checked
            return checked
        self._learn(checked)
        return None

    def _needs_rows_for_losses(self, flow: LinearFlow) -> bool:
        """Gives the model those rows, unless this plan has slipped past them before."""
        plan = flow.topology
        if not self.case.loss_limits or plan.key() in self._cut:
            return False
        self._cut.add(plan.key())
        losses = Losses(self.case.grid, self.case.loss_limits)
        cuts = losses.cuts(plan, losses.failing(plan), flow.dispatch.output)
        self.lazy.add_cuts(cuts)
        self.has_flow |= bool(cuts)
        return bool(cuts)

    def _learn(self, checked: Checked) -> None:
        self.ac_failures += 1
        # With stores, the same island may well hold under another dispatch.
        exact = _EXACT_FAILURES * (
            len(self.case.grid.switches.closed) <= FEW_SWITCHES and not len(self.stores)
        )
        if not len(self.stores) or self.ac_failures > _DISPATCH_FAILURES:
            self._exclude(checked.flow.topology, checked.failing)
        if self.ac_failures > exact:
            self.limits, self.has_flow = (
                tightened(self.case, self.limits, checked, self.ac_failures - exact),
                True,
            )

    def _exclude(self, topology: Topology, roots: list[int]) -> None:
        self.excluded += [topology.islands(self.case.grid)[root] for root in roots]

    def _pinned(self, limits: Limits, wanted: Dispatch) -> Limits:
        output = limits.output.copy()
        output[:, FOLLOW, 0, self.stores] = wanted.output[0, self.stores]
        return replace(limits, output=output)
