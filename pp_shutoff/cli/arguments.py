"""The commands and their flags. A flag that is not given keeps the library's default,
or else the value that it had in the plan before.
"""

from __future__ import annotations

import argparse
import csv
import json
import re
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pp_shutoff.net.options import FORMULATIONS, STARTS, TRANSFERS

INTERRUPTED = 130
_EXIT_CODES = (
    "Exit codes: 0 done, 1 violations found, 2 bad input, 3 infeasible, 4 solver failure, "
    f"{INTERRUPTED} ended by Ctrl-C."
)


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pp-shutoff",
        description="Plan wildfire power shut-offs on pandapower nets.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=version("pp-shutoff"))
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str, *groups: Any) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            help=text,
            description=text,
            epilog=_EXIT_CODES,
            argument_default=argparse.SUPPRESS,
        )
        if name != "demo":
            sub.add_argument(
                "net",
                type=Path,
                help="an OpenDSS master file, or pandapower JSON or Excel",
            )
            _sheets(sub)
        for add in groups:
            add(sub)
        return sub

    demo = command(
        "demo",
        "Plan a shut-off on mv_oberrhein under a synthetic risk field.",
        _objective,
        _steps,
        _verbose,
    )
    demo.add_argument(
        "--out", type=Path, default=Path("output/demo"), help="the folder to write to (output/demo)"
    )
    command(
        "run",
        "Plan a shut-off, and write the net, the switching, the papers and a report.",
        _risk,
        _objective,
        _search,
        _net,
        _steps,
        _out,
    )
    back = command(
        "restore",
        "Plan the way back to normal, around any must_off line, and write the net and the papers.",
        _limits,
        _steps,
        _out,
    )
    back.add_argument("--time-limit-s", "--time-limit", type=float, help="seconds for it (300)")
    back.add_argument(
        "--no-ac-check", dest="ac_check", action="store_false", help="leave the steps unchecked"
    )
    curve = command(
        "tradeoff", "Print the curve of load against risk.", _risk, _search, _net, _steps
    )
    curve.add_argument(
        "--points",
        type=lambda text: text if text == "all" else int(text),
        help='a number, or "all"',
    )
    blocks = command("blocks", "Print the load blocks.", _risk, _switchable)
    for sub in (curve, blocks):
        sub.add_argument(
            "--out", type=Path, metavar="DIR", help="also write a CSV file to this folder"
        )
    command("validate", "List the violations in a net as it is switched.", _net)
    groups = _risk, _objective, _search, _net, _steps, _event, _out
    command("schedule", "Plan every period of a forecast.", *groups)
    return parser


def _out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder to write to"
    )


def _sheets(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sheets, as CSV or xlsx, by name or index").add_argument
    add("--lines", type=Path, metavar="FILE", help="must_off, wildfire_risk, max_loading_percent")
    add(
        "--loads",
        type=Path,
        metavar="FILE",
        help="must_serve, priority, customers, group, past_outage_hours",
    )
    add("--switches", type=Path, metavar="FILE", help="closed, operable or locked, type")
    add(
        "--units",
        type=Path,
        metavar="FILE",
        help="running, locked, grid_forming, controllable, may_stop",
    )
    if parser.prog.endswith("schedule"):
        add(
            "--profiles", type=Path, metavar="FILE", help="load by period, laid out like a forecast"
        )
    add(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the tables' decimal mark, where it is ambiguous",
    )
    add("--encoding", help="the CSV files' encoding, where it is not recognized")


def _steps(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("switching order").add_argument
    if not parser.prog.endswith(("demo", "restore")):
        add(
            "--start",
            choices=STARTS,
            help="normal: plan as if the net held no plan (present)",
        )
    add(
        "--transfer",
        choices=TRANSFERS,
        help="closed: close a tie first, where the brief loop holds (only for must_serve loads)",
    )


def _risk(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("risk").add_argument
    if parser.prog.endswith("schedule"):
        add(
            "--risk",
            dest="risk_files",
            type=Path,
            nargs="+",
            required=True,
            metavar="FILE",
            help="a table by period and line, or GeoTIFFs with a date in their names",
        )
        add(
            "--date-order",
            dest="day_first",
            type=_day_first,
            metavar="{dmy,mdy}",
            help="for dates such as 03/08/2025",
        )
    else:
        add(
            "--risk",
            dest="risk_file",
            type=Path,
            metavar="FILE",
            help="CSV, xlsx, GeoTIFF, GeoJSON, GeoPackage or shapefile; without it, a column of net.line",
        )
        add("--layer", help="the layer of a GeoPackage")
    add(
        "--risk-column",
        "--column",
        dest="column",
        help="the column of the file, or of net.line (wildfire_risk)",
    )
    add(
        "--risk-value",
        "--risk-values",
        "--values",
        dest="values",
        type=_classes,
        action="extend",
        metavar="CLASS=RISK",
        help='the risk of a class, such as "Tier 3=5"; repeat it, or give "Tier 2=1,Tier 3=5"',
    )
    add("--default-risk", dest="default", type=float, help="for lines that the file does not cover")
    add("--match", choices=("index", "name"), help="how a table names its lines")
    add("--sheet", help="the worksheet of an xlsx file")
    add("--crs", help="the net's coordinate system, such as EPSG:25832 (longitude and latitude)")
    add("--method", choices=("max", "integral"), help="of the values along a line (max)")
    add("--buried", action="store_true", help='lines of type "cs" have no risk on a map')
    add("--classes-above", type=float, help="higher raster values are land classes, and no risk")
    add("--band", type=int, help="the raster's band, if it has several")


def _objective(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("objective").add_argument
    add("--alpha", type=float, help="0 weighs risk alone, 1 load alone (0.5)")
    add(
        "--max-risk",
        type=float,
        help="in place of alpha: most load within this risk, in its own units",
    )
    add(
        "--max-risk-fraction",
        type=float,
        help="in place of alpha: most load within this share of the risk",
    )
    add(
        "--min-load-fraction",
        type=float,
        help="in place of alpha: least risk above this share of the load",
    )


def _search(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("search").add_argument
    add("--max-operations", type=_or_none(int), help='the most switches to move, or "none"')
    add("--min-off-hours", type=float, help="the least time that a line stays off")
    add(
        "--normalize",
        action=argparse.BooleanOptionalAction,
        help="weigh risk and load as shares of a plan's or period's own totals, or else raw",
    )
    if not parser.prog.endswith("schedule"):
        add("--formulation", choices=FORMULATIONS)
        add("--gamma", type=float, help="the penalty of iterative_loop (1e-6)")
    add("--solver", help="highs, glpk or another Pyomo solver (highs)")
    add(
        "--solver-option",
        dest="solver_options",
        type=_option,
        action="append",
        metavar="NAME=VALUE",
    )
    add("--time-limit-s", "--time-limit", type=float, help="seconds for planning (300)")
    add("--mip-gap", type=float, help="the relative gap that counts as optimal (1e-4)")
    add("--no-ac-check", dest="ac_check", action="store_false", help="skip the AC power flow")
    _verbose(parser)


def _verbose(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--verbose", action="store_true", help="log each better plan and bound")


def _switchable(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--switchable-lines",
        type=_lines,
        metavar="LINES",
        help='"all", or indices or names such as 3,7: lines switched by in_service',
    )


def _net(parser: argparse.ArgumentParser) -> None:
    _switchable(parser)
    _limits(parser)


def _limits(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("limits").add_argument
    add("--min-vm-pu", type=float, help="for buses without a limit (0.9)")
    add("--max-vm-pu", type=float, help="for buses without a limit (1.1)")
    add(
        "--strict-limits",
        action=argparse.BooleanOptionalAction,
        help="enforce also the limits that the net breaks as given",
    )
    add(
        "--keep-meshes",
        action=argparse.BooleanOptionalAction,
        help="let loops and tied sources that are closed as given stay closed",
    )
    add(
        "--run-control",
        action=argparse.BooleanOptionalAction,
        help="let the net's controllers act, as they do by default",
    )


def _event(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("event").add_argument
    add(
        "--max-event-risk-fraction",
        type=float,
        help="in place of alpha: a risk budget for the whole event",
    )
    add(
        "--normalize-event",
        dest="normalize",
        action="store_const",
        const="event",
        help="weigh risk against the whole event, as is the default",
    )
    add("--operation-cost", type=float, help="of one operation, in units of the objective")
    add(
        "--max-off-hours",
        type=_or_none(float),
        help='the most hours that any load is off, or "none"',
    )
    add(
        "--past-outage-weight",
        type=float,
        help="added to a load's weight for each of its past_outage_hours",
    )
    add("--horizon", type=int, help="plan this many periods at a time")
    add(
        "--resume",
        type=Path,
        metavar="DIR",
        help="go on from an earlier schedule's output: its switches, charges, hours off, rules and sheets",
    )
    add(
        "--write-net",
        dest="net_periods",
        action="append",
        metavar="PERIOD",
        help='also write the net of this period: its start, its position from 0, or "all"',
    )


def _or_none(kind: type[float]) -> Callable[[str], float | None]:
    def number(text: str) -> float | None:
        return None if text.lower() == "none" else kind(text)

    return number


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
