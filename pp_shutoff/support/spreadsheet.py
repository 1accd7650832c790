"""CSV text that a spreadsheet shows as it is."""

import re
from typing import Any

import pandas as pd

# The start of a cell that would run as a formula, also where a spreadsheet splits the line on
# another separator than ours, and so no longer heeds our quotes.
_FORMULA = re.compile(r"(^|[;|\t\r\n])(?=[\s\"]*[=+@\-\uff1d\uff0b\uff20\uff0d])")


def guarded(cell: Any) -> Any:
    """With a quote before text that would run as a formula."""
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell


def as_csv(table: pd.DataFrame) -> str:
    """With a byte-order mark for Excel."""
    texts = {name: table[name].map(guarded) for name in table.select_dtypes(["object", "string"])}
    return "\ufeff" + table.assign(**texts).to_csv(
        index=False, float_format="%.10g", lineterminator="\r\n"
    )
