"""The improvement step: runs of simulated annealing, each of which offers its best plan to the check.

A run starts from a plan that has failed, or from an LP's optimum. If the check turns its plan down, it
shuns the failed islands and tightens the broken limits for itself. That never touches the bound.
"""

from dataclasses import replace

import numpy as np

from pp_shutoff.network import FOLLOW, LEAD, Island, Limits, Topology
from pp_shutoff.network.limits import HELD_ROOM, FlowError
from pp_shutoff.search.annealing.build import Translation
from pp_shutoff.search.annealing.metropolis import walk
from pp_shutoff.search.loop import Feedback
from pp_shutoff.search.roots import interchangeable, with_largest_roots
from pp_shutoff.search.screen import eased
from pp_shutoff.search.verdict import Candidate, Verdict
from pp_shutoff.search.workspace import PeriodSearch
from pp_shutoff.support import Array, thresholds
from pp_shutoff.support.compiled import is_at_hand


class Improvement:
    def __init__(self, search: PeriodSearch) -> None:
        self._search, self._runs, scenario = search, 0, search.scenario
        self._started_s = search.clock.elapsed_s
        self._vigour, self._failed = 1, list[Island]()
        costs = np.abs(search.objective.cost[search.objective.cost != 0])
        self._heat = float(costs.mean()) if len(costs) else search.objective.switching_price
        self._losses = search.settings.ac_check
        # Its power flow knows no controller, so it gets the masters' margins for them.
        is_exact = self._losses and not scenario.judge.moves_controls
        self._limits = scenario.limits.ac if is_exact else scenario.limits.master
        # Those are far too wide for a slow judge. It starts from the likely ones, and feels its way out.
        if likely := search.workspace.check.likely:
            self._limits = eased(scenario, likely, 0)

    @property
    def is_worth_it(self) -> bool:
        """A small net has to be hard before it waits for the compiler."""
        search = self._search
        patience_s = min(thresholds.SMALL_NET_ANNEALS_AFTER_S, search.clock.left_s)
        is_hard = search.clock.elapsed_s - self._started_s > patience_s
        return is_hard or not search.network.is_small or is_at_hand(walk)

    def __call__(self, near: Topology) -> None:
        search = self._search
        if not self._heat:
            return
        if search.best.plan and not search.objective.cost.any():
            near = search.best.plan.topology  # a walk would hardly find a plan that ties with it
        if self._runs % 3 < 2:
            near = self._with_banks_closed(near)
        failures = len(self._failed)
        self._run_until_it_holds(near, self._work())
        if search.workspace.check.likely and len(self._failed) == failures:
            self._limits = eased(search.scenario, self._limits, thresholds.ANNEALING_EASED_PU)

    def _run_until_it_holds(self, start: Topology, work: float) -> None:
        search, limits = self._search, self._limits
        for _ in range(thresholds.ANNEALING_BACK_OFFS):
            if search.best.is_settled or search.clock.left_s < 0:
                return
            if (found := self._anneal(start, limits, work)) is None:
                # The walk has frozen beyond a budget or a limit.
                if self._vigour == thresholds.ANNEALING_VIGOUR:
                    return
                self._vigour = thresholds.ANNEALING_VIGOUR
                continue
            if not ((verdict := search.offer(Candidate(found))) and verdict.failing):
                return
            search.add_cuts(verdict, Feedback.NONE)
            islands = found.islands(search.network)
            self._failed += [islands[root] for root in verdict.failing]
            excess = self._excess(verdict)
            if not (verdict.broken or verdict.lossy):  # the error is in physics that a run lacks
                self._limits = _backed_off(self._limits, excess, 2)
            elif not (verdict.broken or verdict.hopeless):  # or in the losses of its dispatch
                output = _backed_off(self._limits, excess, 1).output
                self._limits = replace(self._limits, output=output)
            start, limits = found, self._at_dispatch(_backed_off(limits, excess, 2), verdict)

    def _work(self) -> float:
        """Runs grow to twice their length, and beyond that where a large grid has made them start short."""
        network = self._search.network
        most = max(thresholds.ANNEALING_WORK, thresholds.LEAST_WORK_A_BLOCK * network.block_count)
        whole = thresholds.ANNEALING_WORK_A_NODE * len(network.nodes.block)
        reduced = whole - thresholds.ANNEALING_WORK_A_NODE * len(
            self._search.scenario.inner_laterals
        )
        growth = 1 + self._runs / 4
        return max(min(whole, most), min(reduced, most * growth)) * min(growth, 2)

    def _with_banks_closed(self, plan: Topology) -> Topology:
        """A run cannot close a bank, and a master may leave one open for no reason."""
        network, closed = self._search.network, plan.closed.copy()
        for loop in map(list, network.bank_loops):
            closed[loop] |= not self._search.objective.off[network.switch_blocks[loop]].any()
        return replace(plan, closed=closed)

    def _anneal(self, start: Topology, limits: Limits, work: float) -> Topology | None:
        """A large grid gets less work for each block, so it starts colder: it could not undo more heat."""
        search, steps, self._runs = self._search, len(thresholds.TEMPERATURES), self._runs + 1
        share = min(thresholds.WARM_BLOCKS / search.network.block_count, 1)
        heat = share * self._heat * self._vigour
        translation = Translation(search.scenario, start)
        forest = translation.forest(limits, search.objective, self._losses, self._failed)
        for step, temperature in enumerate(heat * np.array(thresholds.TEMPERATURES)):
            search.clock.tick()
            if search.clock.left_s > 0 and len(forest.draws):
                walk(
                    forest,
                    temperature,
                    int(work * self._vigour / steps),
                    self._runs * steps + step,
                )
        plan = translation.best_plan(forest)
        units = interchangeable(
            search.scenario, search.workspace.check.limits, search.objective.moves.start
        )
        return plan and with_largest_roots(search.network, units, plan)

    def _at_dispatch(self, limits: Limits, verdict: Verdict) -> Limits:
        """With the followers as the check set them. A run lets each limit have its own dispatch."""
        state, output = verdict.reached_from(self._search.scenario.normal), limits.output.copy()
        follows = state.unit_live & ~state.root
        output[:, FOLLOW] = np.where(
            follows, state.dispatch.output * state.running, output[:, FOLLOW]
        )
        return replace(limits, output=output)

    def _excess(self, verdict: Verdict) -> dict[str, Array]:
        """By how much the check found each limit broken."""
        if verdict.result is None:
            return {}
        limits = self._search.workspace.check.limits
        reached = limits.widened(verdict.result, verdict.topology.root, HELD_ROOM)
        with np.errstate(invalid="ignore"):
            return {
                name: np.nan_to_num(getattr(reached, name) - getattr(limits, name))
                for name in FlowError._fields
            }


def _backed_off(limits: Limits, excess: dict[str, Array], times: float) -> Limits:
    """A run's power flow was too mild. Move each broken limit by so many times its excess."""
    moved = {name: getattr(limits, name) - times * own for name, own in excess.items()}
    if moved:
        # Or a run would let another unit lead, and have this one give the same.
        follows, is_over = moved["output"][:, FOLLOW, 0], excess["output"][1, LEAD, 0] > 0
        follows[1] = np.where(is_over, np.clip(moved["output"][1, LEAD, 0], *follows), follows[1])
    return replace(limits, **moved)
