"""Where the way back ends: the normal state, or as much of it as the requirements allow."""

from dataclasses import replace

import numpy as np

from pp_shutoff.net.reader import NetReading
from pp_shutoff.network import Goal, State
from pp_shutoff.network.objective import shares
from pp_shutoff.search.monitor import Monitor
from pp_shutoff.search.plan import Plan, state_of
from pp_shutoff.search.planner import Planner
from pp_shutoff.search.workspace import Effort
from pp_shutoff.support import thresholds
from pp_shutoff.support.clock import Clock

_LEAST_WEIGHT = 1e-3  # of the mean: customers come back even if they draw nothing now


def is_barred(reading: NetReading) -> bool:
    """Whether a must_off line or a stuck device stands in the way of the normal state."""
    units = reading.network.units
    is_damaged = (reading.goal.block_must_off & reading.scenario.normal.live).any()
    return bool(is_damaged or reading.origin.locked or (units.stiff & units.is_local).any())


def home_goal(reading: NetReading) -> Goal:
    """The most load, with must_serve before all other. Ties go to the plan nearest to normal.

    A must_serve load that cannot be reached must keep nobody else off, so it is no requirement here.
    """
    scenario, goal = reading.scenario, reading.goal
    # Behind a switch that is stuck open, the network no longer shows who is normally fed.
    wanted = reading.network.block_has_load & (scenario.normal.live | bool(reading.origin.locked))
    load = shares(scenario.weighted_load(goal.priority) * wanted)
    worth = (load + _LEAST_WEIGHT / max(wanted.sum(), 1) + 2 * goal.block_must_serve) * wanted
    lifted = goal.resting & False, goal.must_serve & False
    return Goal(
        scenario.normal,
        goal.risk,
        goal.must_off,
        *lifted,
        goal.priority,
        alpha=1,
        transfer=goal.transfer,
        worth=worth,
    )


def home_state(reading: NetReading, now: State, found: Plan | None) -> State:
    """`found` is the plan for `home_goal`, if the way is barred. A dead area then stays as it stands."""
    end, units = reading.scenario.normal, reading.network.units
    if found:
        end = state_of(reading.scenario, now, found.verdict)
    elif reading.goal.must_off.any():
        end = now.moved_to(end.topology, end.dispatch)
    is_extra = np.isin(units.labels, reading.origin.extra_units) & ~units.is_stuck
    return replace(end, on=end.on & (end.root | ~is_extra))


def quick_home(reading: NetReading, now: State, clock: Clock) -> State:
    """For the way back that comes with every plan. It is checked, but not proven to be the best."""
    if not is_barred(reading):
        return home_state(reading, now, None)
    planner, goal = Planner(reading.options.plain, clock), home_goal(reading)
    with clock.within(thresholds.WAY_BACK_S):
        found = planner.solve(
            reading.scenario, goal, Monitor(None, clock), [now.topology], effort=Effort(exact=False)
        )
    return home_state(reading, now, found)
