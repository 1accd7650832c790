"""How the devices of the field stand, in the net's own terms."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_shutoff.net.elements.units import forms_grid, generation, holds_up
from pp_shutoff.net.tables import HELPER, UNIT_TABLES, Net, flags, labels, numbers, texts
from pp_shutoff.network import Dispatch, Scenario, State
from pp_shutoff.support import Array

UNIT_STATE = ["on", "root", "p_mw", "q_mvar", "vm_pu"]


@dataclass(frozen=True, eq=False)
class Standing:
    open_switches: frozenset[int]
    moved_lines: frozenset[int]  # the switchable lines that are not as in the normal state
    units: pd.DataFrame  # UNIT_STATE by label, as numbers. Generation is positive.

    def state(self, scenario: Scenario) -> State:
        """What is live follows from the switches and the roots, not from the net's flags."""
        network = scenario.network
        lines = {lever for lever in network.normally_open if lever[0] == "line"}
        lines ^= {("line", line) for line in self.moved_lines if line in network.switches.line}
        opened = frozenset({("switch", device) for device in self.open_switches} | lines)
        state = State.of(network, opened, *unit_states(self.units, scenario))
        return replace(state, fixed_on=self.units.on.eq(1).to_dict())


def read_unit_states(
    net: Net, stuck: Mapping[str, bool], stated: Collection[str], stops_machines: bool = True
) -> pd.DataFrame:
    """From a net that may hold a plan.

    A plan flags every unit on a dead bus as out of service. Yet one that no step has stopped comes
    back with its bus, unless a sheet has `stated` otherwise. A plan of format 1 had no step that
    `stops_machines`, but only grid-forming units.
    """
    names, columns = [], []
    for name in (name for name in UNIT_TABLES if len(net[name])):
        table = net[name]
        own = labels(name, table.index)
        dead = ~flags(net.bus.reindex(table.bus), "in_service", True)
        waits = dead & ~(holds_up if stops_machines else forms_grid)(name, table)
        returns = [n not in stated and stuck.get(n, w) for n, w in zip(own, waits, strict=True)]
        on = flags(table, "in_service", True) | returns
        root = on & (flags(table, "slack", False) if name == "gen" else name == "ext_grid")
        output = generation(name, table)
        names += own
        columns.append([on, root, output.real, output.imag, numbers(table, "vm_pu", 1)])
    units = pd.DataFrame(np.hstack([np.zeros((5, 0)), *columns]).T, names, UNIT_STATE)
    slacks = net.gen[flags(net.gen, "slack", False) & flags(net.gen, "in_service", True)]
    for label, vm_pu in zip(texts(slacks, HELPER), numbers(slacks, "vm_pu"), strict=True):
        if label in units.index and (units.on[label] or label not in stated):
            units.loc[label, ["on", "root", "vm_pu"]] = 1.0, 1.0, vm_pu
    return units.drop(labels("gen", net.gen.index[texts(net.gen, HELPER) != ""]))


def unit_states(units: pd.DataFrame, scenario: Scenario) -> tuple[Array, Array, Dispatch]:
    """Which units of the network are roots, which are on, and what each is set to."""
    own = scenario.network.units
    given = np.vstack([np.ones(len(own.node)), own.is_root, *scenario.dispatch])
    known = units.reindex(own.labels).to_numpy(dtype=float).T
    on, root, p, q, vm = np.where(np.isnan(known), given, known)
    return root == 1, on == 1, Dispatch(np.array([p, q]), vm)
