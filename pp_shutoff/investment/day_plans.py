"""Planning some days on a net with some measures, as `run_shutoff` would. It runs in any process."""

import math
from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.errors import InfeasibleError, ShutoffError
from pp_shutoff.investment.study import built_for_planning
from pp_shutoff.judges import judge_for
from pp_shutoff.net.measures import Measure
from pp_shutoff.net.options import Options
from pp_shutoff.net.reader import NetReader, NetReading
from pp_shutoff.net.record.origin import Origin
from pp_shutoff.net.tables import Net
from pp_shutoff.network import Goal
from pp_shutoff.search.plan import Plan
from pp_shutoff.search.planner import Planner
from pp_shutoff.support import Array
from pp_shutoff.support.clock import Clock
from pp_shutoff.support.garbage import collected_seldom
from pp_shutoff.support.warning import RankedWarning


class Day(NamedTuple):
    label: Any
    off: Array  # these two by row of net.line, and then for each tie
    risk: Array
    aims: dict[str, Any]


class Job(NamedTuple):
    net: Net
    wiring: Sequence[Measure]  # those that harden a line are in the days
    options: Options
    days: Sequence[Day]


class Outcome(NamedTuple):
    off: tuple[str, ...]  # the labels of the loads
    gap: float
    conflict: str  # why the day's requirements cannot hold, if so. It is then planned without them.


class Done(NamedTuple):
    outcomes: list[Outcome]
    warnings: list[RankedWarning]
    seconds: float


@collected_seldom()
def plan_days(job: Job, clock: Clock) -> Done:
    """The days share a reading, but no planner: what one has learnt could change another's plan."""
    started, net = perf_counter(), built_for_planning(job.net, job.wiring)
    reader, reading, outcomes = None, None, []
    for day in job.days:
        clock.tick()
        own = Net({**net, "line": net.line.assign(must_off=day.off)})
        origin = Origin("normal", own, own, own)
        options = replace(job.options, risk=pd.Series(day.risk, net.line.index), **day.aims)
        reader = reader or NetReader(origin, options, judge_for(net), Clock(math.inf))
        reading = reader.read(origin, options, reading)
        try:
            outcomes.append(_outcome(reading))
        except ShutoffError as error:
            raise type(error)(f"On day {day.label}: {error}") from None
    return Done(outcomes, reading.warnings if reading else [], perf_counter() - started)


def _outcome(reading: NetReading) -> Outcome:
    try:
        plan, conflict = _solved(reading, reading.goal), ""
    except InfeasibleError as error:
        plan, conflict = _solved(reading, _without_requirements(reading.goal)), str(error)
    network = reading.network
    is_off = (network.load_block >= 0) & ~plan.state.live[network.load_block]
    return Outcome(
        tuple(np.array(network.loads.labels)[is_off].tolist()), plan.proof.stages[0].gap, conflict
    )


def _solved(reading: NetReading, goal: Goal) -> Plan:
    planner, scenario = (
        Planner(reading.options, Clock(reading.options.time_limit_s)),
        reading.scenario,
    )
    with planner.leaving_time(scenario.judge, scenario.judge_s):
        return planner.solve(scenario, goal)


def _without_requirements(goal: Goal) -> Goal:
    """Its must_off lines and its budget of risk stay, since safety comes first."""
    goal = replace(
        goal,
        must_serve=np.zeros_like(goal.must_serve),
        max_operations=None,
        max_manual_operations=None,
    )
    return (
        goal if goal.min_load_fraction is None else replace(goal, min_load_fraction=None, alpha=1)
    )
