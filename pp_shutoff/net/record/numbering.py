"""Telling a net that was renumbered after its shut-off from one that was only edited.

The record goes by index. So it also keeps a *mark* for each row: a checksum of what it is connected
to, and one of its name. An edit changes few marks. Renumbering moves them, or changes many.
"""

import zlib
from collections.abc import Collection, Iterator, Mapping
from itertools import compress

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.net.tables import HELPER, TERMINALS, Net, numbers, texts
from pp_shutoff.support import Array

Marks = Mapping[int, str]  # by index; empty text where the mark is not known

_ROWS_A_TEXT = 1000  # a cell of a spreadsheet holds 32,767 characters


def marks(net: Net, name: str) -> dict[int, str]:
    table = net[name]
    wiring = _around_buses(net) if name == "bus" else _ends(table, name)
    rows = zip(table.index, wiring.tolist(), texts(table, "name"), strict=True)
    return {
        int(index): f"{place:x}.{_name_checksum(title):x}"
        for index, place, title in compress(rows, texts(table, HELPER) == "")
    }


def as_texts(by_index: Marks) -> Iterator[str]:
    pairs = [f"{index}={mark}" for index, mark in by_index.items()]
    return (" ".join(pairs[n : n + _ROWS_A_TEXT]) for n in range(0, len(pairs), _ROWS_A_TEXT))


def from_texts(stored: Collection[str]) -> dict[int, str]:
    pairs = (pair.split("=") for text in stored for pair in text.split())
    return {int(index): mark for index, mark in pairs}


def require_same_numbering(net: Net, name: str, old: Marks, rows: Collection[int]) -> None:
    """Refuse unless each of `rows` is still the element that it was, or has been dropped."""
    new = marks(net, name)
    lost, gained = old.keys() - new.keys(), new.keys() - old.keys()
    edited = {index for index, mark in old.items() if mark and new.get(index, mark) != mark}
    changed = {i for i in edited if old[i].partition(".")[0] != new[i].partition(".")[0]}
    doubtful, missed = ((lost | other).intersection(rows) for other in (changed, edited))
    has_moved = not {new[index] for index in edited | gained}.isdisjoint(old[i] for i in missed)
    # Without marks, any row may have slid into the place of another.
    has_slid = lost and gained and (min(gained) < max(old) or len(gained) >= len(lost))
    is_unsure = has_slid and (lost & doubtful or not all(old.values()))
    is_rewired = name == "switch" and changed & doubtful
    # Dropping a bus changes the marks of its neighbours.
    is_shuffled = len(changed) > max(len(old) / 2, 2) or (lost and changed and name != "bus")
    if has_moved or (rows and is_unsure) or is_rewired or (doubtful and is_shuffled):
        raise InputError(
            f"The net was renumbered after the shut-off: {name} {listing(sorted(missed or rows))} "
            "is gone or is another one. Go back to a saved copy, and call restore(net) before "
            "renumbering."
        )


def _name_checksum(name: str) -> int:
    """A name that a spreadsheet would read back as a number counts as none."""
    return zlib.crc32(name.encode(errors="replace")) if any(map(str.isalpha, name)) else 0


def _ends(table: pd.DataFrame, name: str) -> Array:
    columns = ("bus", "element") if name == "switch" else TERMINALS.get(name, ("bus",))
    kinds = np.array([_name_checksum(kind) for kind in texts(table, "et")])
    return _checksum(kinds, *(numbers(table, column, -1) for column in columns))


def _around_buses(net: Net) -> Array:
    """For each bus, the sum of a checksum for each branch end and each switch at it."""
    buses, row = np.unique(net.bus.index, return_inverse=True)
    total = np.zeros(len(buses) + 1, dtype=np.uint32)  # the last is for buses that are gone
    for name, ends in {**TERMINALS, "switch": ("bus",)}.items():
        for end in ends if len(table := net[name]) else ():
            kind = np.full(len(table), _name_checksum(f"{name} {end}"))
            at = pd.Index(buses).get_indexer(table[end])
            np.add.at(total, at, _checksum(kind, table.index.to_numpy()))
    return total[row]


def _checksum(*columns: Array) -> Array:
    """Of each row of whole numbers, modulo 2^32. It is stored, so it must never change."""
    mixed = np.zeros(len(columns[0]), dtype=np.uint32)
    for column in columns:
        mixed += column.astype(np.int64).astype(np.uint32)
        for _ in range(2):
            mixed = (mixed ^ mixed >> np.uint32(16)) * np.uint32(0x9E3779B1)
    return mixed
