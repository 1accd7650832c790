"""One function for each command. Each returns its exit code."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks
import pandas as pd

import pp_shutoff
from pp_shutoff.cli.inputs import arguments_of, read_forecast, read_net, read_risk
from pp_shutoff.cli.outputs import as_csv, as_json, progress, require_writable, write_files
from pp_shutoff.errors import listing
from pp_shutoff.grid.inputs import RISK
from pp_shutoff.grid.tables import Net
from pp_shutoff.report.page import report_html
from pp_shutoff.risk import synthetic_risk

_PLAN_FILES = ("net.json", "switching.csv", "switching_back.csv", "summary.json", "report.html")
_SCHEDULE_FILES = ("periods.csv", "outages.csv", *_PLAN_FILES[1:])
_STEP_COLUMNS = [
    "step",
    "action",
    "element",
    "index",
    "name",
    "customers_dropped",
    "customers_picked_up",
]
_MOST_PRINTED_STEPS = 40


def demo(arguments: Namespace) -> int:
    require_writable(arguments.out, _PLAN_FILES, ())
    with progress("Loading mv_oberrhein"):
        net = pandapower.networks.mv_oberrhein()
    return _plan(net, synthetic_risk(net), arguments, {"net": "mv_oberrhein", "risk": "synthetic"})


def run(arguments: Namespace) -> int:
    net = _start(arguments, _PLAN_FILES)
    with progress("Reading the risk"):
        risk = read_risk(net, vars(arguments))
    return _plan(net, RISK if risk is None else risk, arguments, _described(arguments))


def tradeoff(arguments: Namespace) -> int:
    net, given = _start(arguments, ["tradeoff.csv"]), vars(arguments)
    with progress("Planning"):
        risk = read_risk(net, given)
        settings: dict[str, Any] = arguments_of(pp_shutoff.run_shutoff, given) | (
            {} if risk is None else {"risk": risk}
        )
        curve = pp_shutoff.tradeoff(net, given.get("points"), **settings).drop(columns="plan")
    return _show(curve, curve, arguments)


def blocks(arguments: Namespace) -> int:
    net, given = _start(arguments, ["blocks.csv"]), vars(arguments)
    table = pp_shutoff.load_blocks(
        net, risk=read_risk(net, given), **arguments_of(pp_shutoff.load_blocks, given)
    )
    short, whole = table.reset_index(), table.reset_index()
    for column in ("buses", "lines", "sources"):
        short[column] = short[column].map(listing)
        whole[column] = whole[column].map(lambda items: "; ".join(map(str, items)))
    return _show(short, whole, arguments)


def validate(arguments: Namespace) -> int:
    settings = arguments_of(pp_shutoff.validate_shutoff, vars(arguments))
    violations = pp_shutoff.validate_shutoff(_start(arguments, ()), **settings)
    print("\n".join(violations.message) or "No violations.")
    return int(not violations.empty)


def schedule(arguments: Namespace) -> int:
    net, given = _start(arguments, _SCHEDULE_FILES), vars(arguments)
    settings = arguments_of(pp_shutoff.run_shutoff, given) | arguments_of(
        pp_shutoff.run_schedule, given
    )
    with progress("Planning"):
        plan = pp_shutoff.run_schedule(net, read_forecast(net, given), **settings)
        tables = (plan.periods.reset_index(), plan.outages, plan.switching, plan.switching_back)
        contents = [
            *map(as_csv, tables),
            as_json(plan.summary()),
            report_html(plan, _described(arguments)),
        ]
    print(plan, plan.periods.to_string(float_format="{:.4g}".format), sep="\n\n")
    write_files(arguments.out, dict(zip(_SCHEDULE_FILES, contents, strict=True)))
    return 0


def _inputs(arguments: Namespace) -> list[Path]:
    given = vars(arguments)
    return [given[name] for name in ("net", "risk_file") if name in given] + given.get(
        "risk_files", []
    )


def _described(arguments: Namespace) -> dict[str, Any]:
    net, *files = (path.name for path in _inputs(arguments))
    flags = {
        name: value
        for name, value in vars(arguments).items()
        if name in ("column", "method", "crs", "buried", "default")
    }
    return {"net": net, "risk": ", ".join(files) or "a column of net.line"} | {
        f"risk {k}": v for k, v in flags.items()
    }


def _start(arguments: Namespace, outputs: Iterable[str]) -> Net:
    if "out" in arguments:
        require_writable(arguments.out, outputs, _inputs(arguments))
    with progress("Reading the net"):
        return read_net(arguments.net)


def _plan(net: Net, risk: pd.Series | str, arguments: Namespace, inputs: dict[str, Any]) -> int:
    if isinstance(risk, pd.Series):
        net.line[RISK], risk = risk, RISK
    with progress("Planning"):
        result = pp_shutoff.run_shutoff(
            net, risk=risk, **arguments_of(pp_shutoff.run_shutoff, vars(arguments))
        )
        steps = map(as_csv, (result.switching, result.switching_back))
        contents = [pp.to_json(net), *steps, as_json(result.summary()), report_html(result, inputs)]
    print(result)
    if len(result.switching):
        table = result.switching[_STEP_COLUMNS]
        print(
            "\n"
            + table.to_string(index=False, max_rows=_MOST_PRINTED_STEPS, float_format="{:g}".format)
        )
    write_files(arguments.out, dict(zip(_PLAN_FILES, contents, strict=True)))
    return 0


def _show(printed: pd.DataFrame, written: pd.DataFrame, arguments: Namespace) -> int:
    print(printed.to_string(index=False, float_format="{:.4g}".format))
    if "out" in arguments:
        write_files(arguments.out, {f"{arguments.command}.csv": as_csv(written)})
    return 0
