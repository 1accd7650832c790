"""Who may go off, if the weather turns out otherwise within the margin.

Such weather turns off the certain lines, and some set S of the other blocks that are off or watched.
It is not enough to plan with all of them off: a tie that then carries a clinic may have to carry a mill
in its place, if the mill's line stays up. So the sets are searched, from the empty one upward. The best
plan under S is also the best under S and any blocks that it has dead, so only its live ones are added.

Where the sets are too many, or the periods depend on each other, no tie or island is counted on. Then
everyone behind a watched line may go off too, and whoever does so in two plans that are tried. If a
limit keeps anyone off in those, so may all on the feeders that could be asked to make room.
"""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_shutoff.errors import InfeasibleError
from pp_shutoff.network import Goal, Network, Scenario, State
from pp_shutoff.network.graphs import reached
from pp_shutoff.network.network import of_live
from pp_shutoff.results.customers.feeders import Feeders
from pp_shutoff.search.planner import NoPlanYet, Planner
from pp_shutoff.search.trees import without_blocks
from pp_shutoff.search.workspace import Effort
from pp_shutoff.support import Array, thresholds


class Watched(NamedTuple):
    """One period with its plan. The flags are by row of net.line."""

    scenario: Scenario
    goal: Goal
    state: State
    off: Array  # for the weather
    certain: Array
    possible: Array


class Watch(NamedTuple):
    may_go_off: Array  # [period, block]
    is_searched: bool  # or else it counts on no tie and no island


class WatchSearch:
    def __init__(self, planner: Planner, feeders: Feeders, is_stopped: bool) -> None:
        self._planner, self._feeders, self._is_stopped = planner, feeders, is_stopped
        self._crowded: Array = np.array(False)  # feeders that may have to make room in some period
        self._dead: dict[Hashable, Array | None] = {}

    def __call__(
        self, periods: Sequence[Watched], are_joined: bool = False, counts_operations: bool = False
    ) -> Watch:
        """Periods that count operations may open a feeder's breaker in place of several switches."""
        network, found, is_searched = periods[0].state.network, [], True
        doubtful = [_blocks(network, own.possible & ~own.certain) for own in periods]
        are_joined &= bool(np.any(doubtful))
        for t, (own, blocks) in enumerate(zip(periods, doubtful, strict=True)):
            must_off = own.goal.must_off & ~_branches(network, own.off & ~own.certain)
            goal, dead = replace(own.goal, must_off=must_off), ~own.state.live
            blocks = blocks & ~goal.block_stays_off
            with self._planner.clock.share(thresholds.MOST_TIME / (len(periods) - t) ** 0.5):
                searched = self._of_every_set(own.scenario, goal, blocks)
                dead |= False if searched is None else searched
                if searched is None or are_joined:
                    is_searched = False
                    dead |= self._without_ties(own._replace(goal=goal), blocks, counts_operations)
            found.append(dead)
        return Watch(np.array(found), is_searched)

    def _without_ties(self, own: Watched, doubtful: Array, counts_operations: bool) -> Array:
        feeders, goal, state, network = self._feeders, own.goal, own.state, own.goal.network
        off = doubtful | goal.block_must_off
        behind = (
            feeders.behind(off) | state.live & ~without_blocks(network, state.topology, off).live
        )
        found = behind | (feeders.whole(off) if counts_operations else False)
        around = feeders.around(behind)
        if doubtful.any() and around.any() and not (around & ~self._crowded).any():
            return found | self._crowded
        # With only the first watched block of each path off, the ties have the most to carry.
        for tried in (doubtful, feeders.foremost(doubtful)) if doubtful.any() else ():
            is_planned = not (tried & state.live).any()
            dead = ~state.live if is_planned else self._dead_under(own.scenario, goal, tried)
            if dead is not None:
                shed = (
                    dead
                    & network.block_has_load
                    & _reachable(network, tried | goal.block_stays_off)
                )
                shed &= own.scenario.normal.live & (goal.alpha == 1 or state.live & ~behind)
                crowded = (around | feeders.whole(shed)) & shed.any()
                found |= dead | crowded
                self._crowded = self._crowded | crowded
        return found

    def _of_every_set(self, scenario: Scenario, goal: Goal, doubtful: Array) -> Array | None:
        network, found = goal.network, np.zeros_like(doubtful)
        most = thresholds.WATCH_PLANS if network.is_small else thresholds.WATCH_PLANS_IF_LARGE
        if doubtful.sum() > np.log2(most):
            return None
        sets, seen = [frozenset[int]()] * bool(doubtful.any()), set[frozenset[int]]()
        while sets and (network.block_has_load & ~found).any():
            off = np.isin(range(len(found)), [*(own := sets.pop())])
            if (dead := self._dead_under(scenario, goal, off, most)) is None:
                return None
            off |= goal.block_stays_off
            found |= dead
            # Where not all can be fed, another plan may be as good, and leave others off.
            if (dead & network.block_has_load & _reachable(network, off)).any():
                if not network.is_small:  # its plans are not proven
                    return None
                found |= self._feeders.behind(off | dead & doubtful)
            larger = {own | {block} for block in np.flatnonzero(doubtful & ~dead).tolist()} - seen
            seen |= larger
            sets += sorted(larger, key=sorted)
        return found | doubtful

    def _dead_under(
        self, scenario: Scenario, goal: Goal, off: Array, most: float = np.inf
    ) -> Array | None:
        """None if there is no plan in time. A must_serve load that cannot be served gives way."""
        network, clock, off = goal.network, self._planner.clock, off | goal.block_stays_off
        key = scenario, goal.block_risk.tobytes(), goal.risk_budget, off.tobytes()
        if key in self._dead or len(self._dead) >= most or self._is_stopped or clock.left_s <= 0:
            return self._dead.get(key)
        served = goal.must_serve & of_live(_reachable(network, off), network.load_block)
        self._dead[key] = None
        for must_serve in [served, served & False][: 1 + served.any()]:
            with clock.task("watch", whole=True), suppress(InfeasibleError, NoPlanYet):
                own = replace(goal, keep_off=off, must_serve=must_serve)
                plan = self._planner.search(scenario, own, effort=Effort(exact=network.is_small))
                self._dead[key] = ~plan.state.live
                break
        return self._dead[key]


def _branches(network: Network, lines: Array) -> Array:
    branches = network.branches
    return (branches.table == "line") & np.isin(branches.index, network.lines[lines])


def _blocks(network: Network, lines: Array) -> Array:
    return network.block_sum(network.branch_block, _branches(network, lines)) > 0


def _reachable(network: Network, off: Array) -> Array:
    arcs, roots = network.arcs(), network.unit_block[network.units.forms_grid]
    return reached(network.block_count, arcs[~off[arcs].any(axis=1)], roots[~off[roots]])
