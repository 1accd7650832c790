"""The commands and their flags. A flag that is not given keeps the library's default,
or else the value that it had in the plan before.
"""

import argparse
import csv
import json
import re
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pp_shutoff.errors import InputError
from pp_shutoff.inputs.quantities import SPEEDS, read_speed
from pp_shutoff.net.options import FORMULATIONS, STARTS, TRANSFERS

Parser = argparse.ArgumentParser
INTERRUPTED = 130
_EXIT_CODES = (
    "Exit codes: 0 done, 1 violations found, 2 bad input, 3 infeasible, 4 solver failure, "
    f"{INTERRUPTED} ended by Ctrl-C."
)


def make_parser() -> argparse.ArgumentParser:
    about = "Plan wildfire power shut-offs on pandapower nets."
    parser = argparse.ArgumentParser("pp-shutoff", description=about, epilog=_EXIT_CODES)
    parser.add_argument("--version", action="version", version=version("pp-shutoff"))
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str, *groups: Callable[[Parser], None]) -> Callable[..., None]:
        shared: dict[str, Any] = {"epilog": _EXIT_CODES, "argument_default": argparse.SUPPRESS}
        sub = commands.add_parser(name, help=text, description=text, **shared)
        for add in groups if name == "demo" else (_inputs, *groups):
            add(sub)
        return _adder(sub)

    text = "Plan a shut-off on mv_oberrhein under a synthetic risk field."
    add = command("demo", text, _objective, _steps, _verbose, _miles)
    add(
        "--out",
        Path,
        "the folder to write to (output/demo)",
        default=Path("output/demo"),
        metavar="DIR",
    )
    text = "Plan a shut-off, and write the net, the switching, the papers and a report."
    planning = _risk, _weather, _notices, _objective, _search, _switchable, _limits, _steps, _crews
    command("run", text, *planning, _out)
    text = "Plan the way back to normal. With --all-clear, also its patrols, crews and times."
    command("restore", text, _restoration, _crews, _notices, _limits, _effort, _steps, _out)
    text = "From the log of an event: the figures of the report after it, as a workbook and a page."
    command("review", text, _review)
    text = "Print the curve of load against risk."
    add = command("tradeoff", text, _risk, _search, _switchable, _limits, _steps, _table_out)
    add("--points", lambda text: text if text == "all" else int(text), 'a number, or "all"')
    command("blocks", "Print the load blocks.", _risk, _switchable, _table_out)
    command("validate", "List the violations in a net as it is switched.", _switchable, _limits)
    command("schedule", "Plan every period of a forecast.", *planning, _event, _out)
    text = "Before the season: the measures within a budget that spare the most customers on past days."
    command(
        "invest", text, _investments, _risk, _weather, _objective, _search, _switchable, _limits
    )
    return parser


def _adder(parser: Parser, title: str = "") -> Callable[..., None]:
    """A flag's `kind` is its type, its choices, or its action. `bool` gives it a --no- twin."""
    group = parser.add_argument_group(title) if title else parser

    def add(names: str, kind: Any, text: str, **more: Any) -> None:
        kind = argparse.BooleanOptionalAction if kind is bool else kind
        is_action = isinstance(kind, str) or kind is argparse.BooleanOptionalAction
        role = "action" if is_action else "choices" if isinstance(kind, tuple) else "type"
        more = ({"metavar": "FILE"} if kind is Path else {}) | {role: kind} | more
        group.add_argument(*names.split(), help=text, **more)

    return add


def _out(parser: Parser) -> None:
    _adder(parser)("--out", Path, "the folder to write to", required=True, metavar="DIR")
    _miles(parser)


def _miles(parser: Parser) -> None:
    _adder(parser)("--miles", "store_true", "lengths in miles, in the report and patrol.csv")


def _table_out(parser: Parser) -> None:
    _adder(parser)("--out", Path, "also write a CSV file to this folder", metavar="DIR")


def _inputs(parser: Parser) -> None:
    text = "one or more OpenDSS master files, or a pandapower net in JSON or Excel"
    _adder(parser)("net", Path, text, metavar=None, nargs="+")
    add = _adder(parser, "sheets, as CSV or xlsx, by name or index")
    add(
        "--lines",
        Path,
        "must_off, wildfire_risk, max_loading_percent, all_clear, patrolled, station, and thresholds",
    )
    add("--loads", Path, "must_serve, priority, customers, group, past_outage_hours")
    add("--switches", Path, "closed, operable or locked, type, remote")
    add("--units", Path, "running, locked, grid_forming, controllable, may_stop")
    if parser.prog.endswith("schedule"):
        add("--profiles", Path, "load by period, laid out like a forecast")
    add("--decimal", (".", ","), "the tables' decimal mark, where it is ambiguous", metavar="MARK")
    add("--encoding", str, "the CSV files' encoding, where it is not recognized")
    text = "for dates such as 03/08/2025"
    add("--date-order", _day_first, text, dest="day_first", metavar="{dmy,mdy}")


def _steps(parser: Parser) -> None:
    add = _adder(parser, "switching order")
    if not parser.prog.endswith(("demo", "restore")):
        add("--start", STARTS, "normal: plan as if the net held no plan (present)")
    text = "closed: close a tie first, where the brief loop holds (only for must_serve loads)"
    add("--transfer", TRANSFERS, text)


def _risk(parser: Parser) -> None:
    add = _adder(parser, "risk")
    if parser.prog.endswith(("schedule", "invest")):
        text = (
            "a table by period and line, or rasters; with --weather, also one risk for all periods"
        )
        add("--risk", Path, text, dest="risk_files", nargs="+")
    else:
        kinds = "CSV, xlsx, GeoTIFF, GRIB, NetCDF, GeoJSON, GeoPackage or shapefile"
        add("--risk", Path, f"{kinds}; without it, a column of net.line", dest="risk_file")
    add("--layer", str, "the layer of a GeoPackage")
    text = "the column of the file, or of net.line (wildfire_risk)"
    add("--risk-column --column", str, text, dest="column")
    text = 'the risk of a class, such as "Tier 3=5"; repeat it, or give "Tier 2=1,Tier 3=5"'
    names = "--risk-value --risk-values --values"
    add(names, _classes, text, dest="values", action="extend", metavar="CLASS=RISK")
    add("--default-risk", float, "for lines that the file does not cover", dest="default")
    add("--match", ("index", "name"), "how a table names its lines")
    add("--sheet", str, "the worksheet of an xlsx file")
    add("--crs", str, "the net's coordinate system, such as EPSG:25832 (longitude and latitude)")
    add("--method", ("max", "integral"), "of the values along a line (max)")
    add("--buried", "store_true", 'lines of type "cs" have no risk on a map')
    add("--classes-above", float, "higher raster values are land classes, and no risk")
    add("--band", int, "the raster's band, if it has several")
    add("--variable", str, 'what to read of a grid, such as GUST, or "wind" for u and v')


def _weather(parser: Parser) -> None:
    add = _adder(parser, "weather; a line's own station and thresholds come first")
    text = "tables of stations, or GRIB, NetCDF or GeoTIFF grids; the first forecast decides"
    add("--weather", Path, text, dest="weather_files", nargs="+", action="extend")
    add("--max-wind", str, "the threshold of sustained wind, such as 31mph", metavar="SPEED")
    add("--max-gust", str, "the threshold of gusts, such as 45mph", metavar="SPEED")
    add(
        "--min-fire-index",
        _number_or_none,
        "the gate: below it, no wind turns a line off",
        metavar="INDEX",
    )
    add("--station", str, "the weather station", metavar="NAME")
    add("--min-duration", str, "a shorter crossing is let pass, such as 2h (0h)", metavar="TIME")
    if not parser.prog.endswith("invest"):
        add(
            "--watch-margin", str, "a line this near a threshold is watched (7mph)", metavar="SPEED"
        )
    add(
        "--timezone", str, "of times without one, and of the papers: America/Denver", metavar="ZONE"
    )


def _notices(parser: Parser) -> None:
    add = _adder(parser, "notices")
    add("--accounts", Path, "account, load, class, medical, and any others", dest="accounts_file")
    add("--notice-windows", Path, "notice, earliest (hours), due (hours)")
    if not parser.prog.endswith("restore"):
        text = "the time of the decision, to tell what is late (the clock)"
        add("--now", str, text, metavar="TIME")


def _crews(parser: Parser) -> None:
    add = _adder(parser, "crews; a crew's own speeds come first")
    text = 'their number, or a table of name, bus, speeds and hours, or "none"'
    add("--crews", _number_or_table, text, metavar="N|FILE")
    add("--travel-kmh", _kmh, "along the lines; also such as 25mph, or inf (40)", metavar="SPEED")
    add("--operation-minutes", float, "to move a switch by hand (5)", metavar="MINUTES")
    if not parser.prog.endswith("run"):
        add("--patrol-kmh", _kmh, "the speed of a patrol, which has no default", metavar="SPEED")
        text = 'when lines can be patrolled, or "none" for around the clock (07:00-18:00)'
        add("--daylight", str, text, metavar="HOURS", nargs="+")


def _restoration(parser: Parser) -> None:
    add = _adder(parser, "restoration")
    add("--all-clear", str, "when the wind has passed, for lines without their own", metavar="TIME")
    add("--log", Path, "time, device and action of what has been done", nargs="+", action="extend")
    add("--now", str, "when the crews set out (the all-clear, or the log's end)", metavar="TIME")


def _review(parser: Parser) -> None:
    add = _adder(parser)
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--log", Path, "time, device and action of what was done", required=True, **several)
    add("--event", Path, "the folders that the event's commands wrote", metavar="DIR", **several)
    add("--accounts", Path, "account, load, class and medical", dest="accounts_file")
    add("--all-clear", str, "when the wind had passed, if nothing else says so", metavar="TIME")
    add("--out", Path, "the folder to write to (review)", default=Path("review"), metavar="DIR")


def _investments(parser: Parser) -> None:
    _adder(parser)("--out", Path, "the folder to write to", required=True, metavar="DIR")
    add = _adder(parser, "investments; a sum is such as 150000, 150k or 2.5M")
    add("--budget", str, "the most that the measures may cost", required=True, metavar="SUM")
    add("--candidates", Path, "kind, cost, and the line or bus of each measure")
    add(
        "--switch-cost", str, "propose a switch on every primary line, for this much", metavar="SUM"
    )
    add(
        "--bury-cost", str, "propose to bury each, for this much a mile, or as 2M/km", metavar="SUM"
    )
    add("--cover-cost", str, "propose to cover each, likewise", metavar="SUM")
    add("--cover-factor", float, "the share of a covered line's risk that is left", metavar="SHARE")
    add("--cover-wind", str, "its threshold of sustained wind, such as 40mph", metavar="SPEED")
    add("--cover-gust", str, "its threshold of gusts", metavar="SPEED")
    add("--hours", float, "how long a day's outage lasts (24)")
    add("--accounts", Path, "account and load; they count as the customers", dest="accounts_file")
    text = "weigh each day's risk against all days, as a schedule does"
    add("--normalize-event", "store_const", text, dest="normalize", const="event")
    add("--extra-plans", int, "for further sets, each measure's worth and the curve", metavar="N")


def _objective(parser: Parser) -> None:
    add = _adder(parser, "objective: alpha, or one of the others in its place")
    add("--alpha", float, "0 weighs risk alone, 1 load alone (0.5)")
    add("--max-risk", float, "the most load within this risk, in its own units")
    add("--max-risk-fraction", float, "the most load within this share of the risk")
    add("--min-load-fraction", float, "the least risk above this share of the load")


def _search(parser: Parser) -> None:
    add = _adder(parser, "search")
    add("--max-operations", _or_none(int), 'the most switches to move, or "none"')
    add("--max-manual-operations", _or_none(int), "the same, for those that are not remote")
    if not parser.prog.endswith("invest"):
        add("--min-off-hours", float, "the least time that a line stays off")
    add("--normalize", bool, "weigh risk and load as shares of a plan's own totals, or else raw")
    if not parser.prog.endswith("schedule"):
        add("--formulation", FORMULATIONS, "ours, or one of the paper's (auto)")
        add("--gamma", float, "the penalty of iterative_loop (1e-6)")
    add("--solver", str, "highs, glpk or another Pyomo solver (highs)")
    text, name = "passed on to the solver", "solver_options"
    add("--solver-option", _option, text, dest=name, action="append", metavar="NAME=VALUE")
    add("--mip-gap", float, "the gap to pursue (1e-4, or 0.01 once the search stops gaining)")
    _effort(parser)
    _verbose(parser)


def _effort(parser: Parser) -> None:
    add = _adder(parser)
    usual = "no limit" if parser.prog.endswith("invest") else 300
    add("--time-limit-s --time-limit", float, f"seconds for planning ({usual})")
    add("--no-ac-check", "store_false", "skip the AC power flow", dest="ac_check")


def _verbose(parser: Parser) -> None:
    _adder(parser)("--verbose", "store_true", "log each better plan and bound")


def _switchable(parser: Parser) -> None:
    text = '"all", or indices or names such as 3,7: lines switched by in_service'
    _adder(parser)("--switchable-lines", _lines, text, metavar="LINES")


def _limits(parser: Parser) -> None:
    add = _adder(parser, "limits")
    add("--min-vm-pu", float, "for buses without a limit (0.9)")
    add("--max-vm-pu", float, "for buses without a limit (1.1)")
    add("--strict-limits", bool, "enforce also the limits that the net breaks as given")
    add("--keep-meshes", bool, "let loops and tied sources that are closed as given stay closed")
    add("--run-control", bool, "let the net's controllers act, as they do by default")


def _event(parser: Parser) -> None:
    add = _adder(parser, "event")
    add("--max-event-risk-fraction", float, "in place of alpha: a risk budget for the whole event")
    text = "weigh risk against the whole event, as is the default"
    add("--normalize-event", "store_const", text, dest="normalize", const="event")
    add("--operation-cost", float, "of one operation, in units of the objective")
    add("--max-off-hours", _or_none(float), 'the most hours that any load is off, or "none"')
    add("--past-outage-weight", float, "added to a load's weight for each of its past_outage_hours")
    add("--horizon", int, "plan this many periods at a time")
    text = "go on from an earlier schedule: its switches, charges, hours off, rules and sheets"
    add("--resume", Path, text, metavar="DIR")
    text = 'also write the net of this period: its start, its position from 0, or "all"'
    add("--write-net", "append", text, dest="net_periods", metavar="PERIOD")


def _or_none(kind: type[float]) -> Callable[[str], float | None]:
    def number(text: str) -> float | None:
        return None if text.lower() == "none" else kind(text)

    return number


def _number_or_none(text: str) -> float | str:
    return text if text.lower() == "none" else float(text)


def _number_or_table(text: str) -> float | Path | None:
    if re.fullmatch(r"[+-]?[\d.]*\d", text):
        return int(text) if text.isdigit() else float(text)
    return None if text.lower() == "none" else Path(text)


def _kmh(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        with suppress(InputError):
            return read_speed("", text) / SPEEDS["km/h"]
    raise argparse.ArgumentTypeError("give km/h as a number, or a speed such as 2mph")


def _lines(text: str) -> str | list[int] | list[str]:
    try:
        return text if text == "all" else [int(word) for word in text.replace(",", " ").split()]
    except ValueError:
        return next(csv.reader([text], skipinitialspace=True))


def _classes(text: str) -> list[tuple[str, float]]:
    """A class may hold commas, and a risk may have a decimal one."""
    pair = r"\s*(.+?)\s*=\s*(\d*[.,]?\d+(?:[eE][+-]?\d+)?)\s*(?:[,;]|$)"
    is_unclear = re.search(r"=\s*\d+,\d+,|=\s*\d+,\d{3}\b", text)
    if is_unclear or not text or re.sub(pair, "", text):
        raise argparse.ArgumentTypeError(
            'give a class and its risk, such as "Tier 3=5" or "Low=0.5"'
        )
    return [(name, float(risk.replace(",", "."))) for name, risk in re.findall(pair, text)]


def _day_first(text: str) -> bool:
    if text not in ("dmy", "mdy"):
        raise argparse.ArgumentTypeError("give dmy or mdy")
    return text == "dmy"


def _option(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value
