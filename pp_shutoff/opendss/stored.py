"""The table `net.opendss`: the feeder that a net was read from, so that it travels with the net.

Its rows are the commands of the script, and a sum of each column that the script stands for.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.net.naming import ALIASES
from pp_shutoff.net.phases import stated_phases
from pp_shutoff.net.tables import ELEMENT_TABLES, HELPER, Net, flags, numbers, texts

FEEDER = "opendss"
FORMAT_VERSION = 2
JUMPER = "jumper"  # the type of a line that is part of a regulator bank

_CELL = 30_000  # characters; Excel keeps 32,767
_AS_READ = {
    "bus": "vn_kv",
    "line": "r_ohm_per_km x_ohm_per_km length_km parallel df",
    "trafo": "sn_mva vk_percent vn_hv_kv vn_lv_kv tap_pos parallel df",
    "trafo3w": "sn_hv_mva vk_hv_percent vn_hv_kv vn_mv_kv vn_lv_kv tap_pos",
    "impedance": "rft_pu xft_pu",
    "shunt": "q_mvar step",
    "ext_grid": "vm_pu",
    "load": "",
    "gen": "vm_pu",
    "sgen": "",
    "storage": "",
}


def has_feeder(net: Net) -> bool:
    return isinstance(net.get(FEEDER), pd.DataFrame)


def store(net: Net, script: Iterable[str]) -> None:
    """Each text begins with a letter, so that no spreadsheet takes it for a formula or a number."""
    text = "\n".join(script)
    rows = [("script", "-", f"s:{text[at : at + _CELL]}:") for at in range(0, len(text), _CELL)]
    rows += [("sum", key, f"f:{value!r}:") for key, value in _sums(net)]
    table = pd.DataFrame(rows, columns=["kind", "key", "text"])
    table.insert(0, "version", FORMAT_VERSION)
    net[FEEDER] = table


def stored_script(net: Net) -> str:
    return "".join(text for _, text in _rows(net, "script"))


def elements_of(table: pd.DataFrame) -> list[list[str]]:
    """The OpenDSS elements that each row stands for, in lower case."""
    return [cell.lower().split("\n") if cell else [] for cell in texts(table, ALIASES)]


def feeder_problems(net: Net) -> list[str]:
    """The edits of a net that OpenDSS would not see."""
    found, then = [], dict(_rows(net, "sum"))
    for name in ELEMENT_TABLES:
        table = net[name]
        strange = (texts(table, ALIASES) == "") & (texts(table, HELPER) == "")
        strange &= flags(table, "in_service", True) & (name != "bus")
        if name == "switch":
            strange &= texts(table, "et") == "b"
        if strange.any():
            found.append(f"{name} {listing(table.index[strange])} is not in the OpenDSS feeder.")
    if edited := [
        k for k, x in _sums(net) if not math.isclose(x, float(then.get(k, x)), rel_tol=1e-8)
    ]:
        found.append(f"{listing(edited)} has changed since the OpenDSS feeder was read.")
    return [
        f"{text} Make the change in the OpenDSS files, and read them again." for text in found[:1]
    ]


def _rows(net: Net, kind: str) -> list[tuple[str, str]]:
    table = net[FEEDER]
    if not {"version", "kind", "key", "text"} <= set(table):
        raise InputError(f"net.{FEEDER} is damaged. Read the OpenDSS files again.")
    if (newest := table["version"].max()) > FORMAT_VERSION:
        raise InputError(
            f"net.{FEEDER} has format version {newest}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade pp_shutoff."
        )
    mine = table[table["kind"] == kind].sort_index()
    return [(key, text[2:-1]) for key, text in zip(mine["key"], texts(mine, "text"), strict=True)]


def _sums(net: Net) -> Iterator[tuple[str, float]]:
    """They survive renumbering and files. The arc tangent keeps a small value from drowning."""
    for name, columns in _AS_READ.items():
        table = net[name][texts(net[name], HELPER) == ""]
        yield f"the number of rows of {name}", float(len(table))
        yield f"{name}.phases", float(stated_phases(table).sum())
        for column in columns.split():
            yield f"{name}.{column}", float(np.arctan(numbers(table, column, 0)).sum())
