"""Telling a net that was renumbered after its shut-off from one that was only edited.

The record goes by index. So it also keeps a *mark* for each row: a checksum of what it is connected
to, and one of its name. An edit changes few marks. Renumbering moves them, or changes many.
"""

from __future__ import annotations

import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import compress

import numpy as np

from pp_shutoff.errors import InputError, listing
from pp_shutoff.grid.tables import HELPER, TERMINALS, Net, numbers, texts

Marks = Mapping[int, str]  # by index; empty text where the mark is not known

_ROWS_A_TEXT = 1000  # a cell of a spreadsheet holds 32,767 characters


def marks(net: Net, name: str) -> dict[int, str]:
    table = net[name]
    columns = ("bus", "element") if name == "switch" else TERMINALS.get(name, ("bus",))
    places = zip(texts(table, "et"), *(numbers(table, c).tolist() for c in columns), strict=True)
    wiring, is_own = _buses(net) if name == "bus" else places, texts(table, HELPER) == ""
    rows = compress(zip(table.index, wiring, _names(net, name), strict=True), is_own)
    return {int(index): f"{_checksum(place)}.{_checksum(title)}" for index, place, title in rows}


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


def _checksum(value: object) -> str:
    return f"{zlib.crc32(ascii(value).encode()):x}"


def _names(net: Net, name: str) -> list[str]:
    """Without those that a spreadsheet would read back as a number."""
    return [text * any(map(str.isalpha, text)) for text in texts(net[name], "name")]


def _buses(net: Net) -> list[list[str]]:
    """For each bus, the branches and switches at it."""
    around = defaultdict[float, list[str]](list)
    for name, ends in {**TERMINALS, "switch": ("bus",)}.items():
        for end in ends:
            for index, bus in zip(net[name].index, numbers(net[name], end).tolist(), strict=True):
                around[bus].append(f"{name} {index} {end}")
    return [sorted(around[bus]) for bus in np.asarray(net.bus.index, dtype=float).tolist()]
