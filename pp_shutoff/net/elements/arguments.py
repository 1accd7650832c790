"""The arguments that refer to rows of the net: risk and switchable lines."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.net.checks import faulty
from pp_shutoff.net.columns import RISK
from pp_shutoff.net.naming import as_indices, chosen_lines
from pp_shutoff.net.options import Lines
from pp_shutoff.net.tables import Net, as_numbers, numbers, texts
from pp_shutoff.support import Array
from pp_shutoff.support.words import nearest

_TRANSFORMERS = ("trafo", "trafo3w")


def read_line_risk(net: Net, risk: Any) -> tuple[Array, list[str]]:
    """The risk of each row of `net.line`, and what is wrong with it or the transformers' risk."""
    lines, nothing = net.line.index, np.zeros(len(net.line))
    if isinstance(risk, str):
        if risk not in net.line and len(lines):
            near = nearest(risk, map(str, net.line.columns), 0.7)
            return nothing, [
                f"line.{risk} is missing. Add the column with a risk for each line, or pass risk=."
                + f" Did you mean {near!r}?" * bool(near)
            ]
        column, values, problems = risk, numbers(net.line, risk), list[str]()
    elif isinstance(risk, pd.Series | Mapping):
        series = risk if isinstance(risk, pd.Series) else pd.Series(dict(risk), dtype=object)
        try:
            if not (series.index.dtype == lines.dtype and series.index.equals(lines)):
                series = series.set_axis(as_indices(net, "line", series.index, "risk"))
        except InputError as error:
            return nothing, error.problems
        if not series.index.is_unique:
            twice = series.index[series.index.duplicated()]
            return nothing, [f"risk names line {listing(twice)} more than once. Keep one value."]
        column, values = "risk", as_numbers(series.reindex(lines))
        problems = []
    else:
        return nothing, [
            f"risk is a {type(risk).__name__}. Give a column name of net.line, or a Series or "
            "mapping by line index or name."
        ]
    missing = "is missing or no number. Give each a value; use 0 for a buried cable."
    problems += faulty("line", lines, np.isnan(values), column, missing)
    problems += _out_of_range("line", lines, values, column)
    for name, own in product(_TRANSFORMERS, {RISK, risk if isinstance(risk, str) else RISK}):
        if own not in (table := net[name]):
            continue
        unreadable = (texts(table, own) != "") & np.isnan(numbers(table, own))
        problems += faulty(name, table.index, unreadable, own, "is no number. Give one, or NaN.")
        problems += _out_of_range(name, table.index, numbers(table, own), own)
    return values, problems


def with_risk(net: Net, risk: Any) -> Net:
    """A net whose transformers have the risk of the column that `risk` names, where that has one."""
    tables = {
        name: net[name].assign(**{RISK: numbers(net[name], risk, numbers(net[name], RISK))})
        for name in _TRANSFORMERS
        if isinstance(risk, str) and risk != RISK and risk in net[name]
    }
    return Net({**net, **tables})


def read_switchable(net: Net, lines: Lines | None) -> tuple[Array, list[str]]:
    """Which rows of `net.line` are switched through `in_service`, and any problems."""
    nothing = np.zeros(len(net.line), dtype=bool)
    if lines is None:
        return nothing, []
    if isinstance(lines, str) and lines == "all":
        return ~nothing, []
    try:
        return chosen_lines(net, lines, "switchable_lines"), []
    except InputError as error:
        return nothing, error.problems


def _out_of_range(name: str, index: pd.Index, values: Array, column: str) -> list[str]:
    return [
        *faulty(name, index, values < 0, column, "is negative. Give 0 or more."),
        *faulty(
            name,
            index,
            values == np.inf,
            column,
            "is infinite. Give a number; line.must_off forces a line off.",
        ),
    ]
