"""Substations, generators and batteries, and what each may put out."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import listing
from pp_shutoff.net.elements.demand import power
from pp_shutoff.net.tables import (
    LOCAL_TABLES,
    UNIT_TABLES,
    Net,
    bus_rows,
    flags,
    labels,
    numbers,
    texts,
    with_cells,
)
from pp_shutoff.network import FOLLOW, LEAD
from pp_shutoff.network.elements import Units
from pp_shutoff.network.limits import QUANTITIES
from pp_shutoff.support import Array
from pp_shutoff.support.warning import Rank, RankedWarning, warn_of

_REGULATING = ("gen", "xward")  # they hold their voltage also as followers
_CURVES = "q_capability_curve_table"
_BY_WEATHER = re.compile(r"(?<![a-z])(pv|wt|wp)(?![a-z])|wind|solar|photovolt", re.IGNORECASE)


def read_units(net: Net, bus_node: Array, xward_node: Array) -> Units:
    parts = []
    for name in _unit_tables(net):
        table = net[name]
        node = xward_node if name == "xward" else bus_node[bus_rows(net, table)]
        used = flags(table, "in_service", True) & (node >= 0) & is_unit(name, table)
        parts.append((_traits(name, table) | {"node": node}, used))
    return Units(**_joined(parts))


def read_outputs(net: Net, units: Units) -> dict[str, Any]:
    """What a `Scenario` has by unit, and as "ranges" and "apparent" what its `Limits` have."""
    return _joined(
        [
            (
                _outputs(name, _within_curves(net, name)),
                net[name].index.isin(units.index[units.table == name]),
            )
            for name in _unit_tables(net)
        ]
    )


def _unit_tables(net: Net) -> list[str]:
    return [
        name for name in UNIT_TABLES if name == "ext_grid" or (len(net[name]) and name != "ward")
    ]


def _joined(parts: list[tuple[dict[str, Array], Array]]) -> dict[str, Array]:
    """The marked rows of each table, one table after the other."""
    return {
        key: np.concatenate([part[key][..., used] for part, used in parts], axis=-1)
        for key in parts[0][0]
    }


def curve_problems(net: Net) -> list[str]:
    known = net.get(_CURVES, pd.DataFrame()).get("id_q_capability_curve", ())
    return [
        f"{name} {listing(net[name].index[lost])} has a reactive capability curve that is not in "
        f"net.{_CURVES}. Add it, or set reactive_capability_curve to false."
        for name in ("gen", "sgen")
        if (lost := _has_curve(net, name) & ~np.isin(_curve_ids(net[name]), list(known))).any()
    ]


def _has_curve(net: Net, name: str) -> Array:
    return flags(net[name], "reactive_capability_curve", False) & is_unit(name, net[name])


def _curve_ids(table: pd.DataFrame) -> Array:
    return numbers(table, "id_q_capability_characteristic")


def _within_curves(net: Net, name: str) -> pd.DataFrame:
    """The table with the reactive ranges that its capability curves allow at any active power in range."""
    table = net[name]
    if not (rows := np.flatnonzero(_has_curve(net, name))).size:
        return table
    low, high = numbers(table, "min_q_mvar"), numbers(table, "max_q_mvar")
    least, most = numbers(table, "min_p_mw", 0), numbers(table, "max_p_mw", np.inf)
    for row in rows:
        curve = net[_CURVES][net[_CURVES].id_q_capability_curve == _curve_ids(table)[row]]
        p, q_min, q_max = (
            curve.sort_values("p_mw")[["p_mw", "q_min_mvar", "q_max_mvar"]].to_numpy(float).T
        )
        at = np.clip(p, least[row], most[row])
        low[row] = np.fmax(low[row], np.interp(at, p, q_min).max())
        high[row] = np.fmin(high[row], np.interp(at, p, q_max).min())
    return table.assign(min_q_mvar=low, max_q_mvar=high)


def exhausted(name: str, table: pd.DataFrame) -> Array:
    """[cannot take or cannot give, row]. A unit with no stated charge or fuel can do both."""
    if name == "storage":
        percent = numbers(table, "soc_percent")
        return np.array([percent >= 100, (percent <= 0) | (energy_left(name, table) <= 0)])
    return np.array([np.zeros(len(table), dtype=bool), energy_left(name, table) <= 0])


def energy_left(name: str, table: pd.DataFrame) -> Array:
    """The MWh that each row can still give, or NaN where that is not stated."""
    if name != "storage":
        return numbers(table, "fuel_mwh" if name in ("gen", "sgen") else "")
    size = numbers(table, "max_e_mwh")
    stored = np.where(size > 0, size, np.nan) * numbers(table, "soc_percent") / 100
    return (stored - numbers(table, "min_e_mwh", 0)).round(9)


def is_store(name: str, table: pd.DataFrame) -> Array:
    column = "soc_percent" if name == "storage" else "fuel_mwh"
    return np.isfinite(numbers(table, column)) & (name in LOCAL_TABLES)


def stored_energy(net: Net) -> dict[str, float]:
    """The MWh in each battery and tank that states them, by label."""
    found: dict[str, float] = {}
    for name in LOCAL_TABLES:
        if len(net[name]) and len(table := net[name][is_store(name, net[name])]):
            mwh = numbers(table, "fuel_mwh")
            if name == "storage":
                mwh = numbers(table, "max_e_mwh") * numbers(table, "soc_percent") / 100
            found |= dict(zip(labels(name, table.index), mwh.tolist(), strict=True))
    return found


def with_energy(net: Net, energy: Mapping[str, float]) -> Net:
    """A net whose batteries and tanks hold these MWh."""
    for label, held in stored_energy(net).items():
        if label in energy and abs((mwh := max(energy[label], 0.0)) - held) > 1e-12:
            name, index = label.split()[0], int(label.split()[1])
            if name == "storage":
                percent = min(100 * mwh / (float(net.storage.max_e_mwh[index]) or 1), 100.0)
                net = with_cells(net, name, "soc_percent", {index: percent})
            else:
                net = with_cells(net, name, "fuel_mwh", {index: mwh})
    return net


def idle_empty_batteries(net: Net) -> list[RankedWarning]:
    """A battery that is set to discharge, but is empty, gives nothing. Returns the warning."""
    storage = net.storage
    gives = (power("storage", storage).real < 0) & flags(storage, "in_service", True)
    if not (empty := gives & exhausted("storage", storage)[1] & ~is_unit("storage", storage)).any():
        return []
    storage["p_mw"] = storage.p_mw.mask(empty, 0)
    return warn_of(
        Rank.CHECK,
        labels("storage", storage.index[empty]),
        "{} [is|are] set to discharge, but empty, and so [counts|count] with 0 MW.",
        "See soc_percent.",
    )


def make_dispatchable(net: Net) -> None:
    """A unit whose energy is counted must be able to stop, and a battery to charge."""
    for name in LOCAL_TABLES:
        if (counted := is_store(name, table := net[name])).any():
            table["controllable"] = _controllable(name, table) | counted
            size = np.where(
                counted & (numbers(table, "sn_mva") > 0), numbers(table, "sn_mva"), np.nan
            )
            for column, sign in (("min_p_mw", -1), ("max_p_mw", 1)) if name == "storage" else ():
                table[column] = numbers(table, column, sign * size)


def generation(name: str, table: pd.DataFrame) -> Array:
    """Positive where a unit gives power. That of a neighbouring grid counts among the demand."""
    return power(name, table) * {"storage": -1, "xward": 0, "ward": 0}.get(name, 1)


def forms_grid(name: str, table: pd.DataFrame) -> Array:
    return _is_root(name, table) | flags(table, "grid_forming", name == "gen") & (
        name in LOCAL_TABLES
    )


def holds_up(name: str, table: pd.DataFrame) -> Array:
    """A machine, a battery or a neighbouring grid. Other inverters are left to their anti-islanding."""
    if name == "ward":
        return numbers(table, "ps_mw") < 0
    is_machine = ~flags(table, "current_source", True) | (texts(table, "type") == "Generator")
    is_machine |= np.isin(texts(table, "generator_type"), ("async", "async_doubly_fed"))
    return forms_grid(name, table) | is_machine | (name != "sgen")


def is_unit(name: str, table: pd.DataFrame) -> Array:
    """Whether a plan has a say in what it does. Any other row gives its output while its bus is live."""
    is_stuck = holds_up(name, table) & ~flags(table, "operable", True)
    is_free = forms_grid(name, table) | _controllable(name, table) | (name in _REGULATING)
    return (is_free | is_stuck) & (name != "ward")


def _is_root(name: str, table: pd.DataFrame) -> Array:
    return flags(table, "slack", False) & (name == "gen") | (name == "ext_grid")


def _controllable(name: str, table: pd.DataFrame) -> Array:
    return flags(table, "controllable", name == "gen") & (name in LOCAL_TABLES)


def _has_reserve(name: str, table: pd.DataFrame) -> Array:
    """Whether the data shows more power than a unit gives now. The rating of a turbine does not."""
    # pandapower fills the column of an sgen with False, which therefore does not overrule a tank.
    is_stored = is_store(name, table) & (flags(table, "controllable", True) | (name == "sgen"))
    by_weather = np.array([bool(_BY_WEATHER.search(kind)) for kind in texts(table, "type")], bool)
    by_weather &= np.isnan(numbers(table, "max_p_mw")) & (name != "storage")
    return _is_root(name, table) | is_stored | _controllable(name, table) & ~by_weather


def _may_stop(name: str, table: pd.DataFrame) -> Array:
    return flags(table, "may_stop", True) & flags(table, "operable", True) & (name in LOCAL_TABLES)


def _traits(name: str, table: pd.DataFrame) -> dict[str, Array]:
    count, is_substation = len(table), name == "ext_grid"
    is_locked = ~flags(table, "operable", True) & (name in LOCAL_TABLES)
    limits = [numbers(table, f"{side}_{q}") for q in QUANTITIES for side in ("min", "max")]
    return {
        "table": np.full(count, name, dtype=object),
        "index": table.index.to_numpy(dtype=np.int64),
        "forms_grid": forms_grid(name, table),
        "stiff": ~np.isfinite(limits).any(axis=0) & is_substation,
        "is_root": _is_root(name, table),
        "holds_up": holds_up(name, table),
        "is_stuck": holds_up(name, table) & is_locked,
        "regulates": np.full(count, name in _REGULATING),
        "setpoint": numbers(table, "vm_pu", 1),
        "angle": numbers(table, "va_degree", 0) * is_substation,
        "may_stop": _may_stop(name, table),
        "kept": np.zeros(count, dtype=bool),
    }


def _outputs(name: str, table: pd.DataFrame) -> dict[str, Array]:
    given = generation(name, table)
    output = np.array([given.real, given.imag])
    ranges = _ranges(name, table, output)
    setpoint, mva = numbers(table, "vm_pu", 1), numbers(table, "sn_mva")
    free = [numbers(table, "min_vm_pu", 0), numbers(table, "max_vm_pu", 2)]
    controllable, regulates = _controllable(name, table), name in _REGULATING
    held = np.where(
        controllable, [np.minimum(free[0], setpoint), np.maximum(free[1], setpoint)], setpoint
    )
    (low, high), is_held = ranges[:, FOLLOW], regulates & ((held[0] > 0) | (held[1] < 2))
    can_idle = ((low <= 0) & (high >= 0)).all(axis=0) & ~is_held
    mva = np.where(mva > 0, mva, np.inf)
    return {
        "output": output,
        "setpoint_range": held,
        "stop_helps": _may_stop(name, table) & ~can_idle,
        "exhausted": exhausted(name, table),
        # An output that is fixed is the user's word, whatever the rating.
        "apparent": np.array([np.where(controllable | regulates, mva, np.inf), mva]),
        "ranges": ranges,
    }


def _ranges(name: str, table: pd.DataFrame, output: Array) -> Array:
    stated = np.array(
        [[numbers(table, f"{side}_{q}") for q in ("p_mw", "q_mvar")] for side in ("min", "max")]
    )
    ranges = np.zeros((2, 2, 2, len(table)))
    unbounded = np.array([-np.inf, np.inf]).reshape(2, 1, 1)
    if name == "ext_grid":
        ranges[:, LEAD] = _or(stated, unbounded)
        return ranges
    if name == "xward":
        ranges[:, FOLLOW, 1] = unbounded[:, 0]
        return ranges
    if name == "storage":
        stated = -stated[::-1]  # pandapower counts charging as positive
    mva = numbers(table, "sn_mva")
    mva = np.where(mva > 0, mva, np.nan)
    most = _or(mva, np.maximum(np.abs(numbers(table, "p_mw")), np.abs(output[0])))
    if name == "storage":
        most = np.where(stated[0, 0] < 0, np.fmin(-stated[0, 0], mva), most)
    ranges[0, LEAD, 0] = _or(stated[0, 0], np.fmin(0, stated[1, 0]))
    ranges[1, LEAD, 0] = _or(stated[1, 0], np.maximum(most, ranges[0, LEAD, 0]))
    capped = np.minimum(ranges[:, LEAD, 0], np.maximum(output[0], 0))
    ranges[:, LEAD, 0] = np.where(_has_reserve(name, table), ranges[:, LEAD, 0], capped)
    ranges[:, LEAD, 1] = _or(
        stated[:, 1], unbounded[:, 0] if name == "gen" else _or(mva, np.inf) * [[-1], [1]]
    )
    # Without stated limits a unit can be turned down but not up: its wind or sun may be all used.
    curtailed = np.array(
        [[np.minimum(output[0], 0), output[1]], [np.maximum(output[0], 0), output[1]]]
    )
    low = _or(stated[0], np.fmin(curtailed[0], stated[1]))
    dispatched = np.array([low, _or(stated[1], np.maximum(curtailed[1], low))])
    ranges[:, FOLLOW] = np.where(_controllable(name, table), dispatched, output)
    if name == "gen":
        ranges[:, FOLLOW, 1] = ranges[:, LEAD, 1]
    return ranges


def _or(values: Array, default: Array | float) -> Array:
    return np.where(np.isnan(values), default, values)
