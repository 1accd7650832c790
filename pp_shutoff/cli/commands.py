"""One function for each command. Each returns its exit code."""

from __future__ import annotations

import re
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
from pp_shutoff.grid.tables import Net, copy_net
from pp_shutoff.plan.risk_input import put_risk
from pp_shutoff.plan.way_back import way_back
from pp_shutoff.report.page import report_html
from pp_shutoff.risk import synthetic_risk
from pp_shutoff.studies.schedule.result import period_position
from pp_shutoff.studies.schedule.resume import STATE_FILE, stored_state

_PLAN_FILES = ("net.json", "switching.csv", "switching_back.csv", "summary.json", "report.html")
_SCHEDULE_FILES = ("periods.csv", "outages.csv", *_PLAN_FILES[1:], STATE_FILE)
_RESTORE_FILES = ("net.json", "switching.csv", "summary.json")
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


def restore(arguments: Namespace) -> int:
    net = _start(arguments, _RESTORE_FILES)
    with progress("Ordering the steps"):
        back = way_back(net, **arguments_of(pp_shutoff.run_shutoff, vars(arguments)))
        contents = [pp.to_json(back.net), as_csv(back.order.steps), as_json(back.summary())]
    print(back)
    _print_steps(back.order.steps)
    write_files(arguments.out, dict(zip(_RESTORE_FILES, contents, strict=True)))
    return 0


def tradeoff(arguments: Namespace) -> int:
    net, given = _start(arguments, ["tradeoff.csv"]), vars(arguments)
    with progress("Planning"):
        risk = read_risk(net, given)
        settings = _settings(arguments)
        settings["risk"] = RISK if risk is None else risk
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
    settings = _settings(arguments) | arguments_of(pp_shutoff.run_schedule, given)
    with progress("Planning"):
        risk = read_forecast(net, given)
        nets = _period_files(risk.index, given.get("net_periods", []))
        require_writable(arguments.out, nets, _inputs(arguments))
        plan = pp_shutoff.run_schedule(net, risk, **settings)
        tables = (plan.periods.reset_index(), plan.outages, plan.switching, plan.switching_back)
        contents = [
            *map(as_csv, tables),
            as_json(plan.summary()),
            report_html(plan, _described(arguments)),
            as_json(stored_state(plan)),
        ]
        files = dict(zip(_SCHEDULE_FILES, contents, strict=True))
        for name, position in nets.items():
            files[name] = pp.to_json(_period_net(net, plan, risk, position))
    print(plan, plan.periods.to_string(float_format="{:.4g}".format), sep="\n\n")
    write_files(arguments.out, files)
    return 0


def _settings(arguments: Namespace) -> dict[str, Any]:
    """Whoever passes a planned net means its state, unless a schedule to resume says otherwise."""
    start = {} if "resume" in arguments else {"start": "present"}
    return start | arguments_of(pp_shutoff.run_shutoff, vars(arguments))


def _period_files(periods: pd.DatetimeIndex, wanted: list[str]) -> dict[str, int]:
    """The position of each wanted period, by the name of its file."""
    positions = {
        period_position(periods, int(text) if re.fullmatch(r"-?\d{1,4}", text) else text)
        for text in wanted
        if text != "all"
    }
    # An offset tells apart the two hours that bear one name when the clocks go back.
    pattern = "net_%Y-%m-%d_%H%M" + "%S" * bool(periods.second.any()) + "%z.json"
    return {
        periods[position].strftime(pattern): position
        for position in (range(len(periods)) if "all" in wanted else sorted(positions))
    }


def _period_net(net: Net, plan: pp_shutoff.Schedule, risk: pd.DataFrame, position: int) -> Net:
    net = copy_net(net)
    plan.apply(net, position)
    put_risk(net, risk.iloc[position])
    return net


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
        earlier = [arguments.resume, arguments.resume / STATE_FILE] if "resume" in arguments else []
        require_writable(arguments.out, outputs, _inputs(arguments) + earlier)
    with progress("Reading the net"):
        return read_net(arguments.net)


def _plan(net: Net, risk: pd.Series | str, arguments: Namespace, inputs: dict[str, Any]) -> int:
    with progress("Planning"):
        result = pp_shutoff.run_shutoff(net, risk=risk, **_settings(arguments))
        if isinstance(risk, pd.Series):
            put_risk(net, risk)
        steps = map(as_csv, (result.switching, result.switching_back))
        contents = [pp.to_json(net), *steps, as_json(result.summary()), report_html(result, inputs)]
    print(result)
    _print_steps(result.switching)
    write_files(arguments.out, dict(zip(_PLAN_FILES, contents, strict=True)))
    return 0


def _print_steps(steps: pd.DataFrame) -> None:
    if len(steps):
        said = [name for name in ("note", "violation") if (steps[name] != "").any()]
        text = steps[_STEP_COLUMNS + said].to_string(
            index=False, max_rows=_MOST_PRINTED_STEPS, float_format="{:g}".format
        )
        print(f"\n{text}")


def _show(printed: pd.DataFrame, written: pd.DataFrame, arguments: Namespace) -> int:
    print(printed.to_string(index=False, float_format="{:.4g}".format))
    if "out" in arguments:
        write_files(arguments.out, {f"{arguments.command}.csv": as_csv(written)})
    return 0
