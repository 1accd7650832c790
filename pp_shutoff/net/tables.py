"""Reading pandapower's tables, however untidy their dtypes."""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandapower as pp
import pandas as pd
from numpy.typing import ArrayLike

from pp_shutoff.support import Array

Net: TypeAlias = pp.pandapowerNet

TERMINALS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
LOAD_TABLES = ("load", "asymmetric_load", "motor")
LOCAL_TABLES = ("gen", "sgen", "storage")
NEIGHBOURS = ("xward", "ward")  # the equivalents of other grids
UNIT_TABLES = ("ext_grid", *LOCAL_TABLES, *NEIGHBOURS)
BUS_ELEMENTS = (*LOAD_TABLES, *UNIT_TABLES, "asymmetric_sgen", "shunt")
ELEMENT_TABLES = ("bus", "switch", *TERMINALS, *BUS_ELEMENTS)
PROFILE_COLUMNS = ("p_mw", "q_mvar", "scaling")
STATE_FLAGS = ("in_service", "closed", "slack")
BURIED = "cs"  # the type of a line that is a cable
HELPER = "shutoff_helper"  # the column of net.gen that names the unit a helper stands for

# With the words for TRUE and FALSE that a spreadsheet in another language saves.
_YES = "true t yes y x 1 1.0 1,0 \u2713 \u2714 \u2611"
_YES += " ja wahr waar oui vrai si sí sim vero verdadero verdadeiro"
_NO = "false f no n 0 0.0 0,0 \u2610 nein falsch onwaar non faux não falso"
_FLAG_WORDS = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0) | {"": np.nan}


def flag_codes(column: pd.Series) -> Array:
    """1 for true, 0 for false, NaN for empty, and anything else for what is not a flag."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.array([_flag_code(value) for value in column], dtype=float)


def _flag_code(value: Any) -> float:
    if isinstance(value, str):
        return _FLAG_WORDS.get(value.strip(" \t\xa0\ufe0f").lower(), -1.0)
    if isinstance(value, bool | int | float | np.bool_ | np.number):
        return float(value)
    return np.nan if value is None or value is pd.NA else -1.0


def flags(table: pd.DataFrame, name: str, default: bool) -> Array:
    if name not in table:
        return np.full(len(table), default)
    codes = flag_codes(table[name])
    return np.where(np.isnan(codes), default, codes == 1)


def numbers(table: pd.DataFrame, name: str, default: ArrayLike = np.nan) -> Array:
    """A column as floats, with `default` where it is absent, empty or not a number."""
    if name not in table:
        return np.full(len(table), default, dtype=float)
    return as_numbers(table[name], default)


def as_numbers(column: pd.Series, default: ArrayLike = np.nan) -> Array:
    if column.dtype.kind not in "biuf":
        column = pd.to_numeric(column.astype(object), errors="coerce")
    values = column.to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def texts(table: pd.DataFrame, name: str) -> Array:
    """A column as strings, empty where it has no value."""
    if name not in table:
        return np.full(len(table), "", dtype=object)
    values = table[name].to_numpy(dtype=object)
    return np.where(pd.isna(values), "", np.array([*map(str, values)], dtype=object))


def labels(name: str, index: Iterable[int]) -> list[str]:
    """Such as "storage 0"."""
    return [f"{name} {row}" for row in index]


def with_cells(
    net: Net, name: str, column: str, cells: Mapping[int, Any], default: Any = np.nan
) -> Net:
    """A net with these values in one column. It shares the other tables."""
    table = net[name]
    if not (cells := {row: value for row, value in cells.items() if row in table.index}):
        return net
    values = (table[column] if column in table else pd.Series(default, table.index)).astype(object)
    values.loc[list(cells)] = np.array(list(cells.values()), dtype=object)
    return Net({**net, name: table.assign(**{column: values.infer_objects()})})


def bus_rows(net: Net, table: pd.DataFrame, column: str = "bus") -> Array:
    """The row of `net.bus` that each row of `table` names."""
    return net.bus.index.get_indexer(table[column])


def copy_net(net: Net, only: Iterable[str] | None = None) -> Net:
    """A copy that a power flow or a plan may change. Profiles and standard types are shared.

    With `only`, so is every table but these.
    """
    clone = pp.pandapowerNet(dict(net))
    for key in net if only is None else only:
        if isinstance(net[key], pd.DataFrame | dict) and not key.startswith("_empty"):
            clone[key] = copy.copy(net[key])
    return clone


def by_row(net: Net, elements: Any, read: Callable[[str, pd.DataFrame], Array]) -> Array:
    """For each of the branches, units or loads of a network, what `read` gives for its row of the net."""
    values = np.zeros(len(elements.index))
    for name in dict.fromkeys(elements.table):
        mine = elements.table == name
        values[mine] = read(name, net[name])[net[name].index.get_indexer(elements.index[mine])]
    return values
