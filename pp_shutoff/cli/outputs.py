"""Tables and figures as the text of a file."""

from __future__ import annotations

import json
import math
import re
from typing import Any

import pandas as pd

# The start of a cell that would run as a formula, also where a spreadsheet splits the line on
# another separator than ours, and so no longer heeds our quotes.
_FORMULA = re.compile(r"(^|[;|\t\r\n])(?=[\s\"]*[=+@\-\uff1d\uff0b\uff20\uff0d])")


def as_csv(table: pd.DataFrame) -> str:
    """With a byte-order mark for Excel, and a quote before text that it would run as a formula."""

    def guarded(cell: Any) -> Any:
        return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell

    texts = {name: table[name].map(guarded) for name in table.select_dtypes(["object", "string"])}
    return "\ufeff" + table.assign(**texts).to_csv(
        index=False, float_format="%.10g", lineterminator="\r\n"
    )


def as_json(value: Any, indent: int | None = 2) -> str:
    return json.dumps(_finite(value), indent=indent, default=str, allow_nan=False) + "\n"


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
