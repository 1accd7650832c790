"""OpenDSS as the judge of a net that was read from a feeder."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, SolverError, listing
from pp_shutoff.net.elements.units import holds_up
from pp_shutoff.net.judge import NetJudge
from pp_shutoff.net.naming import ALIASES
from pp_shutoff.net.runpp.control import tap_reach
from pp_shutoff.net.runpp.judge import Runpp
from pp_shutoff.net.tables import ELEMENT_TABLES, Net, flags, numbers, texts
from pp_shutoff.network import FlowResult, Network, PowerFlow, Scenario, State
from pp_shutoff.network.scenario import Solved
from pp_shutoff.opendss.flow import FeederFlow
from pp_shutoff.opendss.format_1 import is_format_1, upgraded
from pp_shutoff.opendss.runpp_options import feeder_options
from pp_shutoff.opendss.stored import FEEDER, JUMPER, feeder_problems, has_feeder
from pp_shutoff.opendss.writer import script_lines
from pp_shutoff.order import Order
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.support import Array

SCRIPT = "plan.dss"
_MENTION = re.compile(rf"\b({'|'.join(ELEMENT_TABLES)}) (\d+(?:, \d+)*)\b(?! \(|\.\d)")


class OpenDSS(NetJudge):
    name = "OpenDSS"
    is_modelled = is_balanced = outlasts_quicker = False
    moves_controls = True
    islands_interact = True  # a control may measure across an open switch
    restarts_sources = True  # plan.dss disables one whenever its bus is dead
    flows_for_steps, share_for_steps = 60, 0.4  # each step takes a good part of a whole run
    script_names = (SCRIPT,)

    def __init__(self, net: Net, network: Network, run_control: bool) -> None:
        super().__init__(net, network, run_control)
        self._feeder, self.records_held_limits = FeederFlow(net, network), not is_format_1(net)

    claims, problems = staticmethod(has_feeder), staticmethod(feeder_problems)

    @staticmethod
    def prepared(net: Net, switchable: Array) -> tuple[Net, Array]:
        """No line inside a regulator bank can be switched alone."""
        return upgraded(net), switchable & (texts(net.line, "type") != JUMPER)

    def flow(self, scenario: Scenario) -> PowerFlow:
        return self._feeder

    def quicker(self, scenario: Scenario, solved: Sequence[Solved]) -> PowerFlow:
        return self._feeder.quick()

    def as_given(self, scenario: Scenario, unlocked: Net) -> tuple[FlowResult | None, float]:
        return self._feeder.quick()(scenario.normal), self._feeder.seconds

    def tap_reach(self) -> Array:
        """Only its regulators have a range of taps."""
        return tap_reach(self.network, [(name, self.net[name]) for name in ("trafo", "trafo3w")])

    def as_found(self, start: State, end: State) -> State:
        """A master file may leave a unit on in a dead area. That matters if it gives the area a
        voltage, or if the area is to come on.
        """
        units, strays = self.network.units, self._feeder.commands.strays
        woken = end.unit_live & ~start.unit_live & units.is_local
        on = start.on | woken | np.isin(units.labels, strays)
        return replace(start, on=on, fixed_on=dict.fromkeys(strays, True))

    def worded(self, text: str) -> str:
        """A feeder's user knows no indices, so "bus 7" becomes "bus 7 (mill)"."""

        def titled(table: str, index: str) -> str:
            name = self.net[table].name.get(int(index))
            return f"{index} ({name})" if isinstance(name, str) else index

        return _MENTION.sub(
            lambda m: f"{m[1]} {', '.join(titled(m[1], n) for n in m[2].split(', '))}", text
        )

    def runpp_options(self, scenario: Scenario, state: State, flow: FlowResult) -> dict[str, Any]:
        return feeder_options(self.net, scenario, state) if state.root.any() else {}

    def scripts(self, order: Order, steps: pd.DataFrame) -> dict[str, str]:
        return {SCRIPT: "\n".join([*script_lines(self.net, self._feeder, order, steps), ""])}

    def confirm(self, scripts: dict[str, str], end: State, must_solve: bool) -> None:
        """Runs the master file, `plan.dss` and `solve` with nothing else changed."""
        found = self._feeder.contradictions(scripts[SCRIPT].splitlines(), end.live)
        if found or (found is None and must_solve and end.live.any()):
            raise SolverError(
                "The plan is not given out. After the master file, plan.dss and solve, "
                f"{listing(found or ['OpenDSS has no solution'])}, against what the plan says."
            )

    def could_form_islands(self) -> dict[str, tuple[str, float]]:
        """Each machine or battery that has a rating."""
        found: dict[str, tuple[str, float]] = {}
        for name in ("sgen", "storage"):
            table, most = self.net[name], numbers(self.net[name], "max_p_mw")
            rows = holds_up(name, table) & ~flags(table, "grid_forming", False)
            rows &= flags(table, "in_service", True) & (most > 0)
            own = zip(table.index[rows], texts(table, ALIASES)[rows], most[rows], strict=True)
            found |= {f"{name} {index}": (title, mw) for index, title, mw in own}
        return found


class LostFeeder(Runpp):
    """For a net that was read from a feeder, and has since lost it."""

    @staticmethod
    def claims(net: Net) -> bool:
        return ALIASES in net.bus

    @staticmethod
    def warnings(net: Net) -> list[str]:
        return [
            f"The net was read from OpenDSS, but net.{FEEDER} is gone. So runpp judges the plan, as a "
            "balanced net with its taps fixed. Read the feeder again to have each phase checked.",
            *Runpp.warnings(net),
        ]


def plan_dss(result: ShutoffResult) -> str:
    """The text of `plan.dss`: the commands that take the master file through the steps of a plan."""
    if SCRIPT not in result.scripts:
        raise InputError("This plan is not of an OpenDSS feeder. Read the net with from_opendss.")
    return result.scripts[SCRIPT]
