"""OpenDSS as the judge of a net that was read from feeders."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, SolverError, listing
from pp_shutoff.net.elements.units import holds_up
from pp_shutoff.net.judge import NetJudge
from pp_shutoff.net.naming import ALIASES, OWNER, full_names
from pp_shutoff.net.runpp.control import tap_reach
from pp_shutoff.net.runpp.judge import Runpp
from pp_shutoff.net.tables import Net, flags, numbers, texts
from pp_shutoff.network import FlowResult, Judge, Network, PowerFlow, Scenario, State
from pp_shutoff.network.parts import joined_flows
from pp_shutoff.network.scenario import Solved
from pp_shutoff.opendss.feeders import feeder_nets, feeder_parts
from pp_shutoff.opendss.flow import FeederFlow
from pp_shutoff.opendss.format_1 import is_format_1, upgraded
from pp_shutoff.opendss.runpp_options import feeder_options
from pp_shutoff.opendss.stored import (
    ALONE,
    FEEDER,
    JUMPER,
    feeder_names,
    feeder_problems,
    has_feeder,
    stored_scripts,
)
from pp_shutoff.opendss.writer import script_name, script_text
from pp_shutoff.order import Order
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.support import Array
from pp_shutoff.support.clock import Clock
from pp_shutoff.support.warning import Rank, RankedWarning
from pp_shutoff.support.workers import Done, run_all


class _Traits(Judge):
    name = "OpenDSS"
    is_modelled = outlasts_quicker = False
    moves_controls = True
    islands_interact = True  # a control may measure across an open switch
    restarts_sources = True  # plan.dss disables one whenever its bus is dead
    flows_for_steps, share_for_steps = 25, 0.45  # each step takes a good part of a whole run


class OneFeeder(_Traits):
    """It needs no net, and so can go to another process."""

    def __init__(self, feeder: FeederFlow) -> None:
        self._feeder = feeder

    def flow(self, scenario: Scenario) -> PowerFlow:
        return self._feeder

    def quicker(self, scenario: Scenario, solved: Sequence[Solved]) -> PowerFlow:
        return self._feeder.quick()


class OpenDSS(_Traits, NetJudge):
    is_balanced = False

    def __init__(
        self, net: Net, network: Network, run_control: bool, executor: Executor | None = None
    ) -> None:
        super().__init__(net, network, run_control, executor)
        self.records_held_limits, scripts = not is_format_1(net), stored_scripts(net)
        self._names, nets = list(scripts), feeder_nets(net, list(scripts))
        self._parts = feeder_parts(network, nets) if len(nets) > 1 else []
        networks = [part.network for part in self._parts] or [network]
        rows = zip(nets, networks, scripts.values(), strict=True)
        self._take(self._run([partial(FeederFlow, *own) for own in rows]))

    claims, problems = staticmethod(has_feeder), staticmethod(feeder_problems)

    @staticmethod
    def prepared(net: Net, switchable: Array) -> tuple[Net, Array]:
        """No line inside a regulator bank can be switched alone."""
        return upgraded(net), switchable & (texts(net.line, "type") != JUMPER)

    @staticmethod
    def script_names(net: Net) -> list[str]:
        return list(map(script_name, feeder_names(net) or [ALONE]))

    def with_powers_of(self, net: Net) -> Self:
        other, pairs = copy(self), zip(self._feeders, feeder_nets(net, self._names), strict=True)
        other.net, other.unsolved = net, ()
        other._take([feeder.with_powers_of(own) for feeder, own in pairs])
        return other

    def flow(self, scenario: Scenario) -> PowerFlow:
        return partial(self._solved, self._feeders)

    def quicker(self, scenario: Scenario, solved: Sequence[Solved]) -> PowerFlow:
        return partial(self._solved, [feeder.quick() for feeder in self._feeders])

    def as_given(self, scenario: Scenario, unlocked: Net) -> tuple[FlowResult | None, float]:
        """A feeder without a solution reads as dead, so that the others still hold their limits."""
        seconds = sum(feeder.seconds for feeder in self._feeders)
        flows = self._flows([feeder.quick() for feeder in self._feeders], scenario.normal)
        if not (self._parts and any(flows)):
            return flows[0], seconds
        self.unsolved = [name for name, flow in zip(self._names, flows, strict=True) if not flow]
        pairs = zip(self._parts, flows, strict=True)
        known = [flow or FlowResult.unknown(part.network) for part, flow in pairs]
        return joined_flows(self.network, self._parts, known), seconds

    def tap_reach(self) -> Array:
        """Only its regulators have a range of taps."""
        return tap_reach(self.network, [(name, self.net[name]) for name in ("trafo", "trafo3w")])

    def as_found(self, start: State, end: State) -> State:
        """A master file may leave a unit on in a dead area. That matters if it gives the area a
        voltage, or if the area is to come on.
        """
        units = self.network.units
        strays = [label for feeder in self._feeders for label in feeder.commands.strays]
        woken = end.unit_live & ~start.unit_live & units.is_local
        on = start.on | woken | np.isin(units.labels, strays)
        return replace(start, on=on, fixed_on=dict.fromkeys(strays, True))

    def runpp_options(self, scenario: Scenario, state: State, flow: FlowResult) -> dict[str, Any]:
        return feeder_options(self.net, scenario, state) if state.root.any() else {}

    def scripts(self, order: Order, steps: pd.DataFrame) -> dict[str, str]:
        found, all_steps, starts = {}, order.steps, self._states(order.start)
        for number, (name, feeder) in enumerate(zip(self._names, self._feeders, strict=True)):
            rows = np.flatnonzero((texts(steps, OWNER) == name) | (name == ALONE))
            own = [all_steps[row] for row in rows]
            own = list(map(self._parts[number].step, own)) if self._parts else own
            found[script_name(name)] = script_text(feeder, starts[number], own, steps.iloc[rows])
        return found

    def confirm(
        self, scripts: dict[str, str], end: State, must_solve: bool, steps: pd.DataFrame | None
    ) -> None:
        """Runs each master file, its `plan.dss` and `solve` with nothing else changed."""
        moved = self._names if steps is None else {own or ALONE for own in texts(steps, OWNER)}
        rows = zip(self._names, self._feeders, self._states(end), strict=True)
        runs = [(script_name(name), f, state.live) for name, f, state in rows if name in moved]
        calls = [
            partial(f.contradictions, scripts[name].splitlines(), live) for name, f, live in runs
        ]
        for (name, _, live), own in zip(runs, self._run(calls), strict=True):
            if own or (own is None and must_solve and live.any()):
                raise SolverError(
                    f"The plan is not given out. After the master file, {name} and solve, "
                    f"{listing(own or ['OpenDSS has no solution'])}, against what the plan says."
                )

    def could_form_islands(self) -> dict[str, tuple[str, float]]:
        """Each machine or battery that has a rating."""
        found: dict[str, tuple[str, float]] = {}
        for name in ("sgen", "storage"):
            table, most = self.net[name], numbers(self.net[name], "max_p_mw")
            rows = holds_up(name, table) & ~flags(table, "grid_forming", False)
            rows &= flags(table, "in_service", True) & (most > 0)
            own = zip(table.index[rows], full_names(table, ALIASES)[rows], most[rows], strict=True)
            found |= {f"{name} {index}": (title, mw) for index, title, mw in own}
        return found

    def _take(self, feeders: list[FeederFlow]) -> None:
        self._feeders = feeders
        self.parts = list(zip(self._parts, map(OneFeeder, feeders), strict=False))

    def _states(self, whole: State) -> list[State]:
        return [part.state(whole) for part in self._parts] or [whole]

    def _solved(self, feeders: list[FeederFlow], state: State) -> FlowResult | None:
        flows = self._flows(feeders, state)
        if not (self._parts and all(flows)):
            return flows[0] if all(flows) else None
        return joined_flows(self.network, self._parts, [flow for flow in flows if flow])

    def _flows(self, feeders: list[FeederFlow], state: State) -> list[FlowResult | None]:
        return self._run([*map(partial, feeders, self._states(state))])

    def _run(self, calls: Sequence[Callable[[], Done]]) -> list[Done]:
        return run_all(_called, calls, self.executor if self._parts else None, Clock(math.inf))


def _called(call: Callable[[], Done], clock: Clock) -> Done:
    return call()


class LostFeeder(Runpp):
    """For a net that was read from a feeder, and has since lost it."""

    @staticmethod
    def claims(net: Net) -> bool:
        return ALIASES in net.bus

    @staticmethod
    def warnings(net: Net) -> list[RankedWarning]:
        fact = (
            "The net was read from OpenDSS, but has lost its feeder. So the plan is checked as a "
            "balanced net with its taps fixed."
        )
        advice = f"net.{FEEDER} is gone. Read the feeder again to have each phase checked."
        return [RankedWarning(Rank.CHECK, fact, advice=advice), *Runpp.warnings(net)]


def plan_dss(result: ShutoffResult, feeder: str | None = None) -> str:
    """The text of `plan.dss`: the commands that take the master file through the steps of a plan.

    A net of several feeders has one for each, so name the `feeder`.
    """
    if not result.scripts:
        raise InputError("This plan is not of an OpenDSS feeder. Read the net with from_opendss.")
    if (name := script_name(ALONE if feeder is None else feeder)) not in result.scripts:
        known = feeder_names(result.net)
        fix = f"Give one of {listing(known)}" if known else "The net has only one, so leave it out"
        raise InputError(f"feeder is {feeder!r}. {fix}.")
    return result.scripts[name]
