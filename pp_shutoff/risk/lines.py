"""What every source of risk shares: naming lines, and dealing with those that it leaves out."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.grid.inputs import RISK, read_line_risk
from pp_shutoff.grid.tables import Array, Net, texts
from pp_shutoff.options import out_of_range
from pp_shutoff.risk.sheets import plain

_WHOLE_NUMBER = re.compile(r"\+?(\d+)([.,]0*)?")


def match_lines(net: Net, keys: Sequence[Any], match: str | None, source: str) -> Array:
    """The row of `net.line` that each key names, by "index", by "name", or by whichever fits."""
    if match not in (None, "index", "name"):
        raise InputError(f'match is {match!r}. Give "index" or "name".')
    words = [plain(key) for key in keys]
    readings = {"index": _by_index(net, words), "name": _by_name(net, words)}
    if match is None:
        known = {how: sum(map(bool, rows)) for how, rows in readings.items()}
        if known["index"] == known["name"] == len(words) and readings["index"] != readings["name"]:
            raise InputError(
                f"{source}: the lines fit both as indices and as names, but not the same way. "
                'Say which with match="index" or match="name".'
            )
        match = max(known, key=known.__getitem__)
    rows = readings[match]
    times = Counter(row for found in rows for row in found)
    faults = {
        "is not in the net. Correct or drop it": [not found for found in rows],
        "belongs to several lines of the net. Use indices": [len(found) > 1 for found in rows],
        "appears more than once. Keep one": [
            len(found) == 1 and times[found[0]] > 1 for found in rows
        ],
    }
    problems = [
        f"{source}: the line {match} {listing(dict.fromkeys(named))} {fault}."
        for fault, marks in faults.items()
        if (named := [repr(word) for word, marked in zip(words, marks, strict=True) if marked])
    ]
    if problems:
        raise InputError(problems)
    return np.array([found[0] for found in rows], dtype=np.int64)


def finished(net: Net, values: Array, default: float | None, source: str, lack: str) -> pd.Series:
    """`values` by line, with NaN as the default if there is one, and as an error if not."""
    if default is not None:
        if problems := out_of_range("default", default, 0, 1e300):
            raise InputError(problems)
        values = np.where(np.isnan(values), default, values)
    if (missing := np.isnan(values)).any():
        names = zip(net.line.index[missing], texts(net.line, "name")[missing], strict=True)
        lines = listing(f"{index} ({name})" if name else index for index, name in names)
        raise InputError(f"{source}: line {lines} {lack}, or give a default risk.")
    risk = pd.Series(values, net.line.index, name=RISK)
    if problems := read_line_risk(net, risk)[1]:
        raise InputError(f"{source}: {problem}" for problem in problems)
    return risk


def _by_index(net: Net, words: list[str]) -> list[list[int]]:
    row_of = {index: [row] for row, index in enumerate(net.line.index.tolist())}
    return [
        row_of.get(int(n[1]), []) if (n := _WHOLE_NUMBER.fullmatch(word)) else [] for word in words
    ]


def _by_name(net: Net, words: list[str]) -> list[list[int]]:
    exact, loose = defaultdict(list), defaultdict(list)
    for row, name in enumerate(map(plain, net.line.get("name", ()))):
        if name:
            exact[name].append(row)
            loose[_loosely(name)].append(row)
    return [exact.get(word) or loose.get(_loosely(word), []) for word in words]


def _loosely(name: str) -> str:
    """Spreadsheets drop leading zeros, and guard a name that looks like a formula with a quote."""
    number = _WHOLE_NUMBER.fullmatch(name)
    return str(int(number[1])) if number else name.removeprefix("'").casefold()
