"""The files that a plan and a schedule both leave for the control room, as text."""

import hashlib
import json
import math
import re
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from pp_shutoff.cli.folder import SUMMARY
from pp_shutoff.cli.inputs import RISK_FLAGS, Flags
from pp_shutoff.report.geojson import plan_geojson
from pp_shutoff.report.page import report_html
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.schedule.result import Schedule
from pp_shutoff.support.doubts import Reading

# The start of a cell that would run as a formula, also where a spreadsheet splits the line on
# another separator than ours, and so no longer heeds our quotes.
_FORMULA = re.compile(r"(^|[;|\t\r\n])(?=[\s\"]*[=+@\-\uff1d\uff0b\uff20\uff0d])")

_TABLES = ("switching", "switching_back", "customers", "patrol")
PAPERS = (*(f"{name}.csv" for name in _TABLES), "plan.geojson", SUMMARY, "report.html")


def papers(
    plan: ShutoffResult | Schedule, given: Flags, reading: Reading, others: dict[str, str]
) -> dict[str, str]:
    """The contents by file name, with the command's `others`. The plan gains the readers' warnings."""
    layer = plan_geojson(plan, crs=given.get("crs"))
    plan.note_inputs(reading.files, reading.warnings)
    files = [_described(Path(path)) for path in reading.files]
    summary = plan.summary() | {"made": plan.made.isoformat(timespec="seconds"), "files": files}
    summary["warning_lines"] = {text: lines for text, lines in reading.lines.items() if lines}
    summary["written"] = [*others, *PAPERS]
    inputs = {f["path"]: f"saved {f['saved']}, SHA-256 {f['sha256'][:12]}" for f in files}
    if given["command"] == "demo":
        inputs |= {"net": "mv_oberrhein", "risk": "synthetic"}
    elif "risk_file" not in given and "risk_files" not in given:
        inputs["risk"] = "a column of net.line"
    inputs |= {f"risk {name}": given[name] for name in (*RISK_FLAGS, "crs") if name in given}
    contents = [
        *(as_csv(getattr(plan, name)) for name in _TABLES),
        as_json(layer, indent=None),
        as_json(summary),
        report_html(plan, inputs, crs=given.get("crs")),
    ]
    return others | dict(zip(PAPERS, contents, strict=True))


def _described(path: Path) -> dict[str, str]:
    """Enough to tell later whether a file is the one that the plan was made from."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    saved = datetime.fromtimestamp(path.stat().st_mtime).astimezone()
    return {"path": str(path), "saved": saved.isoformat(timespec="seconds"), "sha256": digest}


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
