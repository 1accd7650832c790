"""What units would gain if they could form islands, where the data seldom says that they can."""

from dataclasses import replace

import numpy as np

from pp_shutoff.errors import listing
from pp_shutoff.net.reader import NetReader, NetReading
from pp_shutoff.net.tables import with_cells
from pp_shutoff.network import Topology
from pp_shutoff.network.objective import ROUNDING
from pp_shutoff.search.cuts import Cuts
from pp_shutoff.search.loop import run_stage
from pp_shutoff.search.monitor import Monitor
from pp_shutoff.search.one_period import OnePeriod
from pp_shutoff.search.plan import Plan
from pp_shutoff.search.workspace import Workspace
from pp_shutoff.support.clock import Clock

_LEAST_S, _SHARE = 3.0, 0.2  # of the time that the plan itself has taken
_GAP = 0.01
_FIX = "A unit forms one only where the files or a sheet of units call it grid-forming."


def island_gain(reading: NetReading, plan: Plan, clock: Clock) -> tuple[str, list[str]] | None:
    """In words, and the labels of those units.

    It comes from a short second search in which they may. Its plan has passed the same check.
    """
    others, off_mw = reading.judge.could_form_islands(), plan.load_shed_mw
    if not others or reading.options.customize or not (off_mw or plan.risk):
        return None
    better, leads, is_settled = plan.state.topology, list[str](), False
    if clock.left_s > 0 and not reading.judge.parts:  # it would have to read each feeder again
        with clock.task("other", whole=True), clock.within(max(_LEAST_S, _SHARE * clock.elapsed_s)):
            better, leads, is_settled = _searched(reading, list(others), better, clock)
    if leads := [label for label in leads if label in others]:
        mw, customers, risk = (
            values[better.live].sum() - values[plan.state.live].sum()
            for values in (
                reading.scenario.block_load,
                reading.network.block_customers,
                reading.goal.block_risk,
            )
        )
        gain = f"{mw:,.4g} MW and {customers:,.0f} customers more would stay on"
        gain = gain if mw > 0 else f"the risk would be less by {-risk:,.4g}"
        gain += ", or better" * (not is_settled)
        return (
            f"If {listing(others[n][0] for n in leads)} could form an island, {gain}. {_FIX}",
            leads,
        )
    titles, ratings = zip(*others.values(), strict=True)
    text = (
        f"If {listing(titles, 3)} could form islands, they could carry up to {sum(ratings):,.4g} MW, "
        f"and {off_mw:,.4g} MW is off. There was no time to plan with them. {_FIX}"
    )
    return None if is_settled else (text, list(others))


def _searched(
    reading: NetReading, others: list[str], plan: Topology, clock: Clock
) -> tuple[Topology, list[str], bool]:
    """The best plan; the labels of its roots, if it is better than `plan`; and whether it is proven."""
    normal = reading.origin.normal
    for name, index in map(str.split, others):
        normal = with_cells(normal, name, "grid_forming", {int(index): True}, False)
    wider = NetReader(
        replace(reading.origin, normal=normal), reading.options, type(reading.judge), clock
    ).read()
    labels = np.array(wider.network.units.labels)  # a battery has become a unit
    roots = np.isin(labels, np.array(reading.network.units.labels)[plan.root])
    start, goal = replace(plan, root=roots), wider.goal.objectives(wider.scenario)[0]
    workspace = Workspace(wider.scenario, wider.options, clock)
    cuts = Cuts(workspace.check, goal, workspace.lazy)
    search = OnePeriod(workspace, cuts, max(reading.options.gap, _GAP), [start])
    run_stage(search, search, Monitor(None, clock))  # with a monitor, Ctrl-C ends only this
    best = search.best.plan.topology if search.best.plan else start
    is_better = goal.value(start) - goal.value(best) > ROUNDING * goal.scale
    return best, labels[best.root].tolist() * int(is_better), search.best.is_settled
