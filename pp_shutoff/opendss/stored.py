"""The table `net.opendss`: the feeders that a net was read from, so that they travel with the net.

Its rows are the commands of each script, and a sum of each column that the scripts stand for.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.net.naming import ALIASES, OWNER
from pp_shutoff.net.phases import stated_phases
from pp_shutoff.net.tables import ELEMENT_TABLES, HELPER, Net, flags, numbers, texts

FEEDER = "opendss"
FORMAT_VERSION = 2
ALONE = "/"  # in place of a name, for the one feeder of a net; no file is called so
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


def store(net: Net, scripts: Mapping[str, str]) -> None:
    """`scripts` go by the names of the feeders, or under `ALONE`.

    Each text begins with a letter, so that no spreadsheet takes it for a formula or a number.
    """
    rows = [
        ("script", "-" if name == ALONE else f"n:{name}:", f"s:{text[at : at + _CELL]}:")
        for name, text in scripts.items()
        for at in range(0, len(text), _CELL)
    ]
    rows += [
        ("sum", key, f"f:{value!r}:")
        for key, value in _sums(net, [n for n in scripts if n != ALONE])
    ]
    table = pd.DataFrame(rows, columns=["kind", "key", "text"])
    table.insert(0, "version", FORMAT_VERSION)
    net[FEEDER] = table


def stored_scripts(net: Net) -> dict[str, str]:
    pieces = defaultdict(list)
    for key, text in _rows(net, "script"):
        pieces[_name(key)].append(text)
    return {name: "".join(own) for name, own in pieces.items()}


def feeder_names(net: Net) -> list[str]:
    """Empty for a net that was read from one path."""
    keys = texts(net[FEEDER], "key")[texts(net[FEEDER], "kind") == "script"]
    return [name for name in map(_name, dict.fromkeys(keys)) if name != ALONE]


def _name(key: str) -> str:
    return key[2:-1] if key.startswith("n:") else ALONE


def elements_of(table: pd.DataFrame) -> list[list[str]]:
    """The OpenDSS elements that each row stands for, in lower case."""
    return [cell.lower().split("\n") if cell else [] for cell in texts(table, ALIASES)]


def feeder_problems(net: Net) -> list[str]:
    """The edits of a net that OpenDSS would not see."""
    found, then, names = [], dict(_rows(net, "sum")), feeder_names(net)
    for name in ELEMENT_TABLES:
        table = net[name]
        strange = (texts(table, ALIASES) == "") & (texts(table, HELPER) == "")
        strange &= flags(table, "in_service", True) & (name != "bus")
        if name == "switch":
            strange &= texts(table, "et") == "b"
        if names:
            strange |= ~np.isin(texts(table, OWNER), names) & (texts(table, ALIASES) != "")
        if strange.any():
            found.append(f"{name} {listing(table.index[strange])} is not in the OpenDSS feeder.")
    if edited := [
        k for k, x in _sums(net, names) if not math.isclose(x, float(then.get(k, x)), rel_tol=1e-8)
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


def _sums(net: Net, names: list[str]) -> Iterator[tuple[str, float]]:
    """They survive renumbering and files. The arc tangent keeps a small value from drowning."""
    for name, columns in _AS_READ.items():
        table = net[name][texts(net[name], HELPER) == ""]
        yield f"the number of rows of {name}", float(len(table))
        yield f"{name}.phases", float(stated_phases(table).sum())
        if names:
            yield f"{name}.{OWNER}", float(pd.Index(names).get_indexer(texts(table, OWNER)).sum())
        for column in columns.split():
            yield f"{name}.{column}", float(np.arctan(numbers(table, column, 0)).sum())
