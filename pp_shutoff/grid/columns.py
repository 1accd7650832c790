"""The optional columns of a net, and the headings that people give them."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from pp_shutoff.grid.tables import LOAD_TABLES, Net, texts
from pp_shutoff.words import heading, nearest, words

RISK = "wildfire_risk"
FLAGS = ("must_off", "must_serve", "operable", "grid_forming", "controllable", "may_stop")
UNIT = "unit"  # no table, but a sheet for these:
SHEET_TABLES = {UNIT: ("gen", "sgen", "storage"), "load": LOAD_TABLES}
LOCKED = "locked"  # the opposite of operable

_OF_LOADS = ("must_serve", "priority", "customers", "group")
OPTIONAL = {
    "line": ("must_off", RISK, "max_loading_percent"),
    "switch": ("operable", "type"),
    **dict.fromkeys(LOAD_TABLES, _OF_LOADS),
    "load": (*_OF_LOADS, "past_outage_hours"),
    **dict.fromkeys(("trafo", "trafo3w"), ("must_off", RISK, "max_loading_percent")),
    **dict.fromkeys(("gen", "sgen"), ("grid_forming", "controllable", "may_stop", "fuel_mwh")),
    "storage": ("grid_forming", "controllable", "may_stop", "efficiency_percent"),
    "bus": (),
    UNIT: ("grid_forming", "controllable", "may_stop"),
}
_SYNONYMS = {
    "must_off": ("mustbeoff", "forceoff", "forcedoff"),
    "must_serve": ("mustbeserved", "critical", "criticalload"),
    "customers": ("numberofcustomers", "noofcustomers", "customercount"),
    "operable": (LOCKED,),
    "max_loading_percent": ("maxloading",),
    RISK: ("risk",),
}
_ANSWERS = ("yesno", "yn", "truefalse", "x")  # as in "Must off (yes/no)"
_LIKENESS = 0.8
_MISPLACED = {"must_off": "line", "must_serve": "load", "operable": "switch"}


def flag_default(table: str, column: str) -> bool:
    return column in ("operable", "may_stop") or (table == "gen" and column in FLAGS)


def column_meant(table: str, cell: Any) -> str | None:
    """The optional column that a heading spells."""
    spelt = heading(cell)
    forms = {spelt, *(spelt.removesuffix(answer) for answer in _ANSWERS)}
    return next((name for form, name in _spellings(table).items() if form in forms), None)


@lru_cache(maxsize=4096)  # each period of a schedule asks again
def column_near(table: str, cell: Any) -> str | None:
    """The optional column that a heading spells or nearly spells."""
    if words(cell)[-1:] in (["id"], ["name"]):
        return None
    spellings, spelt = _spellings(table), heading(cell)
    within = [name for name in OPTIONAL[table] if name in FLAGS and heading(name) in spelt]
    near = spellings.get(nearest(spelt, spellings, _LIKENESS) or "")
    return column_meant(table, cell) or near or next(iter(within), None)


def column_warnings(net: Net, risk: Any = None) -> list[str]:
    """Columns that were meant to count, and do not. `risk` is the argument of `run_shutoff`."""
    found = []
    for table, own in OPTIONAL.items():
        for column in (
            net[table].columns.difference(own, sort=False) if len(net.get(table, ())) else ()
        ):
            near, home = column_near(table, column), _MISPLACED.get(str(column))
            # A net may hold many scenarios of risk, and the call says which one it means.
            is_risk = table == "line" and (
                near == RISK or (isinstance(risk, str) and column == risk)
            )
            if (near or home) and not is_risk and np.any(texts(net[table], column) != ""):
                fix = f"If it means {table}.{near}, put its values there"
                fix = fix if near else f"{column} counts only in net.{home}"
                found.append(f"The column {column!r} of net.{table} is not read. {fix}.")
    return found


def _spellings(table: str) -> dict[str, str]:
    return {
        form: name for name in OPTIONAL[table] for form in (heading(name), *_SYNONYMS.get(name, ()))
    }
