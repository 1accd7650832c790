"""Files that are written whole or not at all."""

from __future__ import annotations

import json
import math
import os
import re
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pp_shutoff.errors import InputError

# The start of a cell that would run as a formula, also where a spreadsheet splits the line on
# another separator than ours, and so no longer heeds our quotes.
_FORMULA = re.compile(r"(^|[;|\t\r\n])(?=[\s\"]*[=+@\-\uff1d\uff0b\uff20\uff0d])")


def require_writable(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Fail before the work rather than after it."""
    sources = [path for path in inputs if path.exists()]
    for target in (folder / name for name in names):
        if target.is_dir():
            raise InputError(f"{target} is a folder. Choose another --out.")
        if target.exists() and any(map(target.samefile, sources)):
            raise InputError(
                f"{target} is an input, and would be overwritten. Choose another --out."
            )
    nearest = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is no folder that can be written to. Choose another --out.")


def write_files(folder: Path, contents: Mapping[str, str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as draft:
        for name, text in contents.items():
            Path(draft, name).write_bytes(text.encode(errors="replace"))
        for name in contents:
            Path(draft, name).replace(folder / name)
    print(f"\nWrote {', '.join(contents)} to {folder}")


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
