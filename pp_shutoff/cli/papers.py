"""The files that a plan and a schedule both leave for the control room, as text."""

import hashlib
import json
import math
from datetime import datetime
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from pp_shutoff.cli.folder import SUMMARY, Contents
from pp_shutoff.cli.inputs import RISK_FLAGS, Flags
from pp_shutoff.cli.wording import advised_in_flags
from pp_shutoff.inputs.quantities import KM_A_MILE
from pp_shutoff.investment.result import Investments
from pp_shutoff.net.options import OF_CREWS
from pp_shutoff.net.tables import Net
from pp_shutoff.report.geojson import plan_geojson
from pp_shutoff.report.page import report_html
from pp_shutoff.report.review import review_html
from pp_shutoff.results.areas import MEMBERS
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.review.review import Review
from pp_shutoff.schedule.result import Schedule
from pp_shutoff.support.doubts import Reading, short_names
from pp_shutoff.support.spreadsheet import as_csv, as_workbook, csv_parts
from pp_shutoff.support.warning import ranked

_TABLES = ("switching", "switching_back", "customers", "patrol")
PAPERS = (*(f"{name}.csv" for name in _TABLES), "plan.geojson", SUMMARY, "report.html")
INVESTMENT_FILES = (
    *("investments.csv", "curve.csv", "ranking.csv", "days.csv", "net.json"),
    *("investments.geojson", SUMMARY, "report.html"),
)
REVIEW_FILES = ("review.xlsx", "review.html", SUMMARY)


def is_restoration(given: Flags) -> bool:
    asked = {"all_clear", "log", "now", "accounts_file", *OF_CREWS}.intersection(given)
    return given["command"] == "restore" and bool(asked)


def papers_asked_for(given: Flags) -> tuple[str, ...]:
    """Those that come with the weather, with the accounts, and with a restoration."""
    of_weather = ("decisions.csv", "warned.csv") * ("weather_files" in given)
    of_crews = ("tasks.csv", "areas.csv") * is_restoration(given)
    return of_weather + of_crews + ("notices.csv",) * ("accounts_file" in given)


def papers(
    plan: ShutoffResult | Schedule, given: Flags, reading: Reading, others: dict[str, str]
) -> Contents:
    """The contents by file name, with the command's `others`. The plan gains the readers' warnings."""
    layer = plan_geojson(plan, crs=given.get("crs"))
    plan.note_inputs(reading.files, reading.warnings)
    files = described_files(reading)
    summary = plan.summary() | {"made": plan.made.isoformat(timespec="seconds"), "files": files}
    summary["warnings"] = warnings_of(plan)
    summary["warning_lines"] = {
        str(advised_in_flags(warning)): lines for warning, lines in reading.lines.items() if lines
    }
    asked = {
        name: csv_parts(_flat(getattr(plan, Path(name).stem))) for name in papers_asked_for(given)
    }
    summary["written"] = [*others, *asked, *PAPERS]
    tables, miles = {name: getattr(plan, name) for name in _TABLES}, given.get("miles", False)
    if miles:
        tables["patrol"] = plan.patrol.assign(length_miles=plan.patrol.length_km / KM_A_MILE)
    contents = [
        *map(as_csv, tables.values()),
        as_json(layer, indent=None),
        as_json(summary),
        report_html(plan, _inputs(given, files), crs=given.get("crs"), miles=miles),
    ]
    return {**others, **asked, **dict(zip(PAPERS, contents, strict=True))}


def review_papers(review: Review, reading: Reading) -> Contents:
    warnings = ranked(review.warnings + reading.warnings)
    summary = review.summary() | {"files": described_files(reading), "written": REVIEW_FILES}
    summary["warnings"] = [str(advised_in_flags(warning)) for warning in warnings]
    page = review_html(review, warnings, short_names(reading.files).values())
    return dict(
        zip(REVIEW_FILES, (as_workbook(review.tables), page, as_json(summary)), strict=True)
    )


def investment_papers(found: Investments, built: Net, given: Flags, reading: Reading) -> Contents:
    layer = plan_geojson(found, crs=given.get("crs"))
    found.note_inputs(reading.files, reading.warnings)
    summary = found.summary() | {"made": found.made.isoformat(timespec="seconds")}
    summary |= {"files": described_files(reading), "written": [*found.scripts, *INVESTMENT_FILES]}
    summary["warnings"] = [str(advised_in_flags(warning)) for warning in found.ranked_warnings]
    names = found.ranking.name
    curve = found.curve.assign(measures=["; ".join(names.loc[own]) for own in found.curve.measures])
    tables = found.worth, curve, found.ranking, found.days.reset_index()
    contents = *map(as_csv, tables), pp.to_json(built), as_json(layer, None), as_json(summary)
    return found.scripts | dict(zip(INVESTMENT_FILES, (*contents, report_html(found)), strict=True))


def warnings_of(plan: ShutoffResult | Schedule) -> list[str]:
    return plan.worded_warnings(advised_in_flags)


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """Areas have their numbers as the index, and lists as cells."""
    if table.index.name != "area":
        return table
    return table.assign(**{name: table[name].map("; ".join) for name in MEMBERS}).reset_index()


def _inputs(given: Flags, files: list[dict[str, str]]) -> dict[str, Any]:
    """For the report, which travels, and so holds no path."""
    names = short_names(own["path"] for own in files)
    found: dict[str, Any] = {
        names[own["path"]]: f"saved {own['saved']}, SHA-256 {own['sha256'][:12]}" for own in files
    }
    if given["command"] == "demo":
        found |= {"Net": "mv_oberrhein", "Risk": "synthetic"}
    elif given.keys().isdisjoint(("risk_file", "risk_files")):
        found["Risk"] = "as the net has it"
    for name in (name for name in (*RISK_FLAGS, "crs") if name in given):
        value = given[name]
        said = "; ".join(f"{own} is {risk:g}" for own, risk in value) if name == "values" else value
        found[f"Risk: {name.replace('_', ' ')}"] = said
    return found


def described_files(reading: Reading) -> list[dict[str, str]]:
    return [_described(Path(path)) for path in reading.files]


def _described(path: Path) -> dict[str, str]:
    """Enough to tell later whether a file is the one that the plan was made from."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    saved = datetime.fromtimestamp(path.stat().st_mtime).astimezone()
    return {"path": str(path), "saved": saved.isoformat(timespec="seconds"), "sha256": digest}


def as_json(value: Any, indent: int | None = 2) -> str:
    return json.dumps(_finite(value), indent=indent, default=str, allow_nan=False) + "\n"


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
