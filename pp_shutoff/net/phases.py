"""The column `phases`, as one bit for each of a, b and c."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pp_shutoff.errors import listing
from pp_shutoff.net.tables import ELEMENT_TABLES, Net, texts
from pp_shutoff.support import Array
from pp_shutoff.support.warning import Rank, RankedWarning

PHASES = "phases"
LETTERS = "abc"
ALL_PHASES = 0b111

_UNREADABLE = -1


def spelt(bits: int) -> str:
    return "".join(letter for place, letter in enumerate(LETTERS) if bits >> place & 1)


def stated_phases(table: pd.DataFrame, default: int = ALL_PHASES) -> Array:
    """The bits of each row, with `default` where none are stated."""
    bits = _read(table)
    return np.where(bits > 0, bits, default)


def has_phases(net: Net) -> bool:
    return any((_read(net[name]) > 0).any() for name in ELEMENT_TABLES if PHASES in net[name])


def phase_problems(name: str, table: pd.DataFrame) -> Iterator[str]:
    bits = _read(table)
    if (bits > 0).any() and (wrong := bits == _UNREADABLE).any():
        yield (
            f"{name}.phases names no phases for {name} {listing(table.index[wrong])}. Give letters "
            'such as "a" or "abc".'
        )


def phase_warnings(net: Net) -> Iterator[RankedWarning]:
    """A column without any letters may count phases, which does not say which they are."""
    for name in ELEMENT_TABLES:
        bits = _read(net[name])
        if (bits == _UNREADABLE).any():
            yield RankedWarning(
                Rank.CHECK,
                f"The column 'phases' of the net's {name} table is not read.",
                advice='If it is to count, give letters such as "a" or "abc".',
            )


def _read(table: pd.DataFrame) -> Array:
    if PHASES not in table:
        return np.zeros(len(table), dtype=np.int64)
    cells = texts(table, PHASES).tolist()
    bits = {cell: _bits(cell) for cell in set(cells)}
    return np.array([bits[cell] for cell in cells], dtype=np.int64)


def _bits(cell: str) -> int:
    """Such as "a", "ABC", "B-N" or "L1 L3"."""
    named = re.sub(r"l([123])", lambda match: LETTERS[int(match[1]) - 1], cell.lower())
    letters = set(re.sub(r"[\W_]", "", named))
    if letters and not set() < letters - {"n"} <= set(LETTERS):
        return _UNREADABLE
    return sum(1 << place for place, letter in enumerate(LETTERS) if letter in letters)
