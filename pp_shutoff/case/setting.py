"""Where every switch stands and what every unit does, and the net that this makes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pp_shutoff.case.prepare import Case
from pp_shutoff.grid.data import LEAD, Grid, of_live
from pp_shutoff.grid.limits import QUANTITIES
from pp_shutoff.grid.tables import (
    BUS_ELEMENTS,
    ELEMENT_TABLES,
    HELPER,
    TERMINALS,
    Array,
    Net,
    bus_rows,
    copy_net,
    texts,
)
from pp_shutoff.grid.topology import Topology
from pp_shutoff.powerflow.interface import Dispatch, OperatingPoint


@dataclass(frozen=True, eq=False)
class Setting:
    topology: Topology
    dispatch: Dispatch
    switches: Array  # also inside dead areas
    open_devices: frozenset[int]
    on: Array  # by unit: whether it runs whenever its bus is live
    # By label, what is known of the fixed sources. Any other runs just where its bus is live.
    fixed_on: Mapping[str, bool] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        grid: Grid,
        open_devices: Iterable[int],
        open_lines: Iterable[int],
        root: Array,
        dispatch: Dispatch,
        on: Array | None = None,
    ) -> Setting:
        opened = frozenset(open_devices)
        switches = grid.switches.closed_but(opened, open_lines)
        topology = Topology.fed(grid, switches, root)
        return cls(
            topology, dispatch, switches, opened, topology.units_on(grid) if on is None else on
        )

    @classmethod
    def given(cls, case: Case) -> Setting:
        grid, switch = case.grid, case.net.switch
        dispatch = Dispatch.given(grid)
        opened = frozenset(switch.index[~switch.closed.to_numpy(dtype=bool)].tolist())
        topology = Topology.given(grid)
        return cls(topology, dispatch, grid.switches.closed, opened, topology.units_on(grid))

    def moved_to(
        self, case: Case, topology: Topology, dispatch: Dispatch, stopped: Sequence[int] = ()
    ) -> Setting:
        """Reach a topology from here. Of switches in series, a breaker is the one to open."""
        switches, weak = topology.positions(case.grid, self.switches), disconnectors(case.net)
        opened = set(self.open_devices)
        for switch in np.flatnonzero(switches != self.switches):
            devices = case.grid.switches.devices[switch]
            if switches[switch]:
                opened.difference_update(devices)
            elif devices:
                opened.add(min(devices, key=weak.__contains__))
        setting = Setting(
            topology, dispatch, switches, frozenset(opened), topology.units_on(case.grid, stopped)
        )
        return setting.idle_as_given(case.grid)

    def idle_as_given(self, grid: Grid) -> Setting:
        """With the normal set points for the units that do not run, as the planned net has them."""
        pairs = zip(self.dispatch, (grid.units.output, grid.units.setpoint), strict=True)
        running = self.running(grid)
        return replace(self, dispatch=Dispatch(*(np.where(running, *pair) for pair in pairs)))

    def operations(self, case: Case, before: Setting) -> int:
        """Switches and lines that stand otherwise than before, and substations taken out or in."""
        grid = case.grid
        lines = (self.switches != before.switches) & grid.switch_counts & (grid.switches.line >= 0)
        substations = (self.topology.root != before.topology.root) & (
            grid.units.table == "ext_grid"
        )
        return len(self.open_devices ^ before.open_devices) + int(lines.sum() + substations.sum())

    def to_close(self, grid: Grid) -> Array:
        """By switch: how many of its devices are open."""
        counts = np.zeros(len(self.switches), dtype=np.int64)
        for switch in np.flatnonzero(~self.switches).tolist():
            counts[switch] = len(self.open_devices.intersection(grid.switches.devices[switch]))
        return counts

    def running(self, grid: Grid) -> Array:
        """Which units are in service."""
        return self.topology.live[grid.unit_block] & self.on

    def point(self, grid: Grid) -> OperatingPoint:
        return OperatingPoint(self.topology, self.dispatch, self.running(grid))


def disconnectors(net: Net) -> set[int]:
    kinds = zip(net.switch.index.tolist(), texts(net.switch, "type"), strict=True)
    return {switch for switch, kind in kinds if kind.strip().upper() == "DS"}


def live_rows(net: Net, grid: Grid, live: Array, name: str) -> Array:
    """Which rows of a branch table are live."""
    mine = (grid.branches.table == name) & live[grid.branch_block]
    return net[name].index.isin(grid.branches.index[mine])


def planned_net(case: Case, setting: Setting) -> Net:
    net, grid, live = copy_net(case.net, ELEMENT_TABLES), case.grid, setting.topology.live
    if len(net.switch):
        net.switch["closed"] = ~net.switch.index.isin(setting.open_devices)
    net.bus["in_service"] = bus_live = of_live(live, grid.bus_block)
    for name in TERMINALS:
        if len(net[name]):
            net[name]["in_service"] = live_rows(net, grid, live, name)
    for name in BUS_ELEMENTS:
        if len(net[name]):
            net[name]["in_service"] &= bus_live[bus_rows(net, net[name])]
    for unit in np.flatnonzero(live[grid.unit_block] & ~setting.on):
        net[grid.units.table[unit]].loc[grid.units.index[unit], "in_service"] = False
    _write_dispatch(net, grid, setting)
    _write_roots(net, case, setting)
    return net


def _write_dispatch(net: Net, grid: Grid, setting: Setting) -> None:
    units = grid.units
    output, setpoint = setting.point(grid).redispatched(grid, Dispatch.given(grid))
    for unit in np.flatnonzero(setpoint & (units.table == "gen")):
        _put(net.gen, units.index[unit], "vm_pu", setting.dispatch.setpoint[unit])
    for unit in np.flatnonzero(output.any(axis=0)):
        table, index = net[units.table[unit]], units.index[unit]
        columns = output[:, unit]
        if table.scaling[index] == 0:
            _put(table, index, "scaling", 1)
            columns = np.array([True, not units.regulates[unit]])
        factor = table.scaling[index] * (-1 if units.table[unit] == "storage" else 1)
        for quantity in np.flatnonzero(columns):
            _put(
                table, index, QUANTITIES[quantity], setting.dispatch.output[quantity, unit] / factor
            )


def _write_roots(net: Net, case: Case, setting: Setting) -> None:
    units, root = case.grid.units, setting.topology.root
    for name, column in (("ext_grid", "in_service"), ("gen", "slack")):
        if len(net[name]):
            net[name][column] = net[name].index.isin(units.index[root & (units.table == name)])
    helpers = []
    for unit in np.flatnonzero(root & np.isin(units.table, ("sgen", "storage"))):
        name, index = units.table[unit], units.index[unit]
        helper = {
            HELPER: f"{name} {index}",
            "name": f"slack for {name} {index}",
            "bus": net[name].bus[index],
            "vm_pu": setting.dispatch.setpoint[unit],
            "p_mw": 0.0,
            "scaling": 1.0,
            "slack_weight": 1.0,
            "slack": True,
            "in_service": True,
        }
        for side, span in zip(("min", "max"), case.limits.ac.output[:, LEAD, :, unit], strict=True):
            for quantity, limit in zip(QUANTITIES, span, strict=True):
                helper[f"{side}_{quantity}"] = limit if np.isfinite(limit) else np.nan
                _put(net[name], index, quantity, 0)
        if np.isfinite(rating := case.limits.ac.apparent[LEAD, unit]):
            helper["sn_mva"] = rating
        helpers.append(helper)
    if helpers:
        net.gen = _with_rows(net.gen, pd.DataFrame(helpers))


def _put(table: pd.DataFrame, index: int, column: str, value: float) -> None:
    table[column] = table[column].astype(float)
    table.loc[index, column] = value


def _with_rows(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Append rows. `create_gen` would trip over the user's own columns of flags."""
    rows.index += max(table.index, default=-1) + 1
    grown = table.reindex(table.index.append(rows.index))
    for column in dict.fromkeys([*table, *rows]):
        if column in rows or table[column].dtype == bool:
            old = table[column].tolist() if column in table else [np.nan] * len(table)
            new = rows[column].tolist() if column in rows else [False] * len(rows)
            keeps = column in table and (table[column].dtype.kind in "bO" or column == "bus")
            grown[column] = pd.Series(
                old + new, grown.index, table[column].dtype if keeps else None
            )
    return grown
