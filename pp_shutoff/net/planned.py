"""The net that a state makes."""

import numpy as np
import pandas as pd

from pp_shutoff.net.tables import (
    BUS_ELEMENTS,
    ELEMENT_TABLES,
    HELPER,
    TERMINALS,
    Net,
    bus_rows,
    copy_net,
)
from pp_shutoff.network import LEAD, Network, Scenario, State
from pp_shutoff.network.limits import QUANTITIES
from pp_shutoff.network.network import of_live
from pp_shutoff.support import Array


def live_rows(net: Net, network: Network, live: Array, name: str) -> Array:
    """Which rows of a branch table are live."""
    mine = (network.branches.table == name) & live[network.branch_block]
    return net[name].index.isin(network.branches.index[mine])


def planned_net(normal: Net, scenario: Scenario, state: State) -> Net:
    net, network, live = copy_net(normal, ELEMENT_TABLES), scenario.network, state.live
    if len(net.switch):
        net.switch["closed"] = ~net.switch.index.isin(state.open_rows("switch"))
    net.bus["in_service"] = bus_live = of_live(live, network.bus_block)
    for name in TERMINALS:
        if len(net[name]):
            net[name]["in_service"] = live_rows(net, network, live, name)
    for name in BUS_ELEMENTS:
        if len(net[name]):
            net[name]["in_service"] &= bus_live[bus_rows(net, net[name])]
    for unit in np.flatnonzero(live[network.unit_block] & ~state.on):
        net[network.units.table[unit]].loc[network.units.index[unit], "in_service"] = False
    _write_dispatch(net, scenario, state)
    _write_roots(net, scenario, state)
    return net


def _write_dispatch(net: Net, scenario: Scenario, state: State) -> None:
    units = scenario.network.units
    output, setpoint = state.redispatched(scenario.dispatch)
    for unit in np.flatnonzero(setpoint & (units.table == "gen")):
        _put(net.gen, units.index[unit], "vm_pu", state.dispatch.setpoint[unit])
    for unit in np.flatnonzero(output.any(axis=0)):
        table, index = net[units.table[unit]], units.index[unit]
        columns = output[:, unit]
        if table.scaling[index] == 0:
            _put(table, index, "scaling", 1)
            columns = np.array([True, not units.regulates[unit]])
        factor = table.scaling[index] * (-1 if units.table[unit] == "storage" else 1)
        for quantity in np.flatnonzero(columns):
            _put(table, index, QUANTITIES[quantity], state.dispatch.output[quantity, unit] / factor)


def _write_roots(net: Net, scenario: Scenario, state: State) -> None:
    units, root = scenario.network.units, state.root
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
            "vm_pu": state.dispatch.setpoint[unit],
            "p_mw": 0.0,
            "scaling": 1.0,
            "slack_weight": 1.0,
            "slack": True,
            "in_service": True,
        }
        for side, span in zip(
            ("min", "max"), scenario.limits.ac.output[:, LEAD, :, unit], strict=True
        ):
            for quantity, limit in zip(QUANTITIES, span, strict=True):
                helper[f"{side}_{quantity}"] = limit if np.isfinite(limit) else np.nan
                _put(net[name], index, quantity, 0)
        if np.isfinite(rating := scenario.limits.ac.apparent[LEAD, unit]):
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
