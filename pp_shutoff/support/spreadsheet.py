"""CSV text that a spreadsheet shows as it is."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.support import Array

# The start of a cell that would run as a formula, also where a spreadsheet splits the line on
# another separator than ours, and so no longer heeds our quotes.
_FORMULA = re.compile(r"(^|[;|\t\r\n])(?=[\s\"]*[=+@\-\uff1d\uff0b\uff20\uff0d])")
_ROWS = 20_000


def guarded(cell: Any) -> Any:
    """With a quote before text that would run as a formula."""
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell


def as_csv(table: pd.DataFrame) -> str:
    return "".join(csv_parts(table))


def csv_parts(table: pd.DataFrame) -> Iterator[str]:
    """With a byte-order mark for Excel. A long table need never be one text."""
    columns = table.select_dtypes(["object", "string", "datetime", "datetimetz"]).columns
    cells = pd.DataFrame(
        {name: _texts(own) if name in columns else own for name, own in table.items()}, table.index
    ).rename(columns=guarded)
    yield "\ufeff"
    for at in range(0, len(cells) or 1, _ROWS):
        yield cells[at : at + _ROWS].to_csv(
            header=not at, index=False, float_format="%.10g", lineterminator="\r\n"
        )


def _texts(column: pd.Series) -> Array:
    """Each distinct cell is worked on once, since the notices repeat theirs a million times."""
    codes, cells = pd.factorize(column)
    texts = cells.astype(str) if column.dtype.kind == "M" else map(guarded, cells)
    return np.array([*texts, None], dtype=object)[codes]
