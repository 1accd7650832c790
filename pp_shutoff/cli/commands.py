"""One function for each command. Each returns its exit code."""

import re
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks
import pandas as pd

import pp_shutoff
from pp_shutoff.cli.arguments import INTERRUPTED
from pp_shutoff.cli.display import SearchDisplay, investment_display, working
from pp_shutoff.cli.folder import (
    SUMMARY,
    Contents,
    own_files,
    require_writable,
    write_plan_files,
    write_table,
)
from pp_shutoff.cli.inputs import (
    SHEETS,
    arguments_of,
    check_crs,
    put_sheets,
    read_audience,
    read_crew_flags,
    read_forecast,
    read_risk,
)
from pp_shutoff.cli.net_file import read_nets
from pp_shutoff.cli.papers import (
    INVESTMENT_FILES,
    PAPERS,
    REVIEW_FILES,
    investment_papers,
    is_restoration,
    papers,
    papers_asked_for,
    review_papers,
    warnings_of,
)
from pp_shutoff.cli.terminal import say
from pp_shutoff.cli.wording import advised_in_flags, carried_in_flags
from pp_shutoff.errors import InputError, listing, require
from pp_shutoff.investment.result import money
from pp_shutoff.judges import judge_for
from pp_shutoff.net.columns import column_warnings
from pp_shutoff.net.record.memory import as_text
from pp_shutoff.net.record.sheets import put_risk
from pp_shutoff.net.tables import Net, copy_net
from pp_shutoff.net.titles import Titles
from pp_shutoff.opendss.measures import script_names
from pp_shutoff.results.figures import printed
from pp_shutoff.results.way_back import WayBack, way_back
from pp_shutoff.review.review import review_event
from pp_shutoff.risk import synthetic_risk
from pp_shutoff.schedule.result import period_position
from pp_shutoff.schedule.state_file import STATE_FILE
from pp_shutoff.support.doubts import Reading
from pp_shutoff.support.spreadsheet import as_csv
from pp_shutoff.support.warning import RankedWarning, ranked
from pp_shutoff.support.words import minute

_PLAN_FILES = ("net.json", *PAPERS)
_SCHEDULE_FILES = ("periods.csv", "outages.csv", *PAPERS, STATE_FILE)
_STEP_COLUMNS = [
    "step",
    "action",
    "feeder",
    "element",
    "index",
    "name",
    "customers_dropped",
    "customers_picked_up",
    "crew",
    "minutes",
    "time",
]
_MOST_PRINTED_STEPS, _MOST_PRINTED_NAMES = 40, 4


def demo(arguments: Namespace, reading: Reading) -> int:
    require_writable(arguments.out, _PLAN_FILES, ())
    with working("Loading mv_oberrhein"):
        net = pandapower.networks.mv_oberrhein()
    return _plan(net, synthetic_risk(net), arguments, reading)


def run(arguments: Namespace, reading: Reading) -> int:
    net, risk = _net_and_risk(arguments, _PLAN_FILES + papers_asked_for(vars(arguments)))
    _require_scripts_writable(net, arguments, reading)
    return _plan(net, risk, arguments, reading)


def restore(arguments: Namespace, reading: Reading) -> int:
    given = vars(arguments)
    net, _ = _net_and_risk(arguments, _PLAN_FILES + papers_asked_for(given))
    _require_scripts_writable(net, arguments, reading)
    settings = _settings(arguments) | read_audience(net, given)
    with working("Planning the way back"):
        if is_restoration(given):
            settings |= arguments_of(pp_shutoff.plan_restoration, given) | read_crew_flags(
                net, given
            )
            back: WayBack = pp_shutoff.plan_restoration(net, **settings)
        else:
            back = way_back(net, judge_for(net), **settings)
        files = _plan_files(back.restored(net), back, arguments, reading)
    _deliver(arguments.out, files, back, _steps(back.switching))
    return 0


def review(arguments: Namespace, reading: Reading) -> int:
    given, folder = vars(arguments), arguments.out
    require("openpyxl", "excel")
    if not set(own_files(folder)) <= set(REVIEW_FILES):
        raise InputError(f"{folder} holds a plan, which would be lost. Choose another --out.")
    net, _ = _net_and_risk(arguments, REVIEW_FILES)
    with working("Following the log"):
        flags = read_crew_flags(net, given) | read_audience(net, given)
        found = review_event(net, folders=given.get("event", []), **flags)
        files = review_papers(found, reading)
    write_plan_files(folder, files)
    warnings = map(advised_in_flags, ranked(found.warnings + reading.warnings))
    say(f"{printed(found.headlines, map(str, warnings))}\n\nWrote {', '.join(files)} to {folder}")
    return 0


def invest(arguments: Namespace, reading: Reading) -> int:
    given, folder = vars(arguments), arguments.out
    if (before := own_files(folder)) and INVESTMENT_FILES[0] not in before:
        raise InputError(f"{folder} holds a plan, which would be lost. Choose another --out.")
    pp_shutoff.restore(net := _net(arguments, INVESTMENT_FILES))
    require_writable(folder, script_names(net), map(Path, reading.files))
    with working("Reading the days"):
        tables, beside_risk = read_forecast(net, given)
        put_sheets(net, given, beside_risk)
    settings = _settings(arguments) | arguments_of(pp_shutoff.plan_investments, given)
    settings |= tables | read_audience(net, given)
    with investment_display("verbose" in given) as progress:
        found = pp_shutoff.plan_investments(net, progress=progress, **settings)
    found.apply(net)
    files = investment_papers(found, net, given, reading)
    write_plan_files(folder, files)
    worth = found.worth[["name", "cost", "spared", "checked"]]
    table = worth.to_string(index=False, max_rows=_MOST_PRINTED_STEPS, float_format=money)
    warnings = (str(advised_in_flags(warning)) for warning in found.ranked_warnings)
    parts = printed(found.headlines, warnings), table * bool(len(worth))
    say("\n\n".join(filter(None, [*parts, f"Wrote {', '.join(files)} to {folder}"])))
    return INTERRUPTED if found.status == "stopped" else 0


def tradeoff(arguments: Namespace, reading: Reading) -> int:
    net, risk = _net_and_risk(arguments, ["tradeoff.csv"])
    with SearchDisplay("verbose" in arguments, keeps_plan=False) as display:
        settings = _settings(arguments) | dict[str, Any](progress=display, risk=risk)
        curve = pp_shutoff.tradeoff(net, vars(arguments).get("points"), **settings)
    of_net = [warning for plan in curve.pop("plan")[:1] for warning in plan.reading.warnings]
    return _show(
        curve, curve, arguments, reading.warnings + list(map(Titles(net).in_warning, of_net))
    )


def blocks(arguments: Namespace, reading: Reading) -> int:
    net, risk = _net_and_risk(arguments, ["blocks.csv"])
    settings = arguments_of(pp_shutoff.load_blocks, vars(arguments))
    table = pp_shutoff.load_blocks(net, risk=risk, **settings)
    whole = table.reset_index()
    short = whole.assign(buses=whole.buses.map(len), lines=whole.line_names).drop(
        columns="line_names"
    )
    for column in ("lines", "sources", "bounded_by"):
        short[column] = short[column].map(lambda items: listing(items, _MOST_PRINTED_NAMES))
    for column in ("buses", "lines", "sources", "line_names", "bounded_by"):
        whole[column] = whole[column].map(lambda items: "; ".join(map(str, items)))
    return _show(short, whole, arguments, reading.warnings)


def validate(arguments: Namespace, reading: Reading) -> int:
    net, _ = _net_and_risk(arguments, ())
    settings = arguments_of(pp_shutoff.validate_shutoff, vars(arguments))
    violations = pp_shutoff.validate_shutoff(net, **settings)
    say("\n".join(violations.message) or "No violations.")
    _print_warnings(reading.warnings + column_warnings(net))
    return int(not violations.empty)


def schedule(arguments: Namespace, reading: Reading) -> int:
    given = vars(arguments)
    net = _net(arguments, _SCHEDULE_FILES + papers_asked_for(given))
    with working("Reading the forecast"):
        tables, beside_risk = read_forecast(net, given)
        put_sheets(net, given, beside_risk)
    tables |= read_audience(net, given) | read_crew_flags(net, given)
    periods = tables["weather"].must_off.index if "weather" in tables else tables["risk"].index
    wanted = given.get("net_periods", [])
    _require_periods_writable(net, _period_files(periods, wanted), arguments, reading)
    with _search_display(arguments) as display:
        settings = _settings(arguments) | arguments_of(pp_shutoff.run_schedule, given) | tables
        plan = pp_shutoff.run_schedule(net, progress=display, **settings)
        nets = _period_files(periods, wanted, plan.periods.index)
        suffixes = _require_periods_writable(net, nets, arguments, reading)
        files = {
            "periods.csv": as_csv(plan.periods.reset_index()),
            "outages.csv": as_csv(plan.outages),
            STATE_FILE: as_text(plan.stored()),
        }
        for name, position in nets.items():
            files[name] = pp.to_json(_period_net(net, plan, "risk" in tables, position))
        for suffix, position in suffixes.items():
            scripts = plan.plans.iloc[position].scripts
            files |= {_suffixed(name, suffix): text for name, text in scripts.items()}
        contents = papers(plan, given, reading, files)
    _deliver(arguments.out, contents, plan, plan.periods.to_string(float_format="{:.4g}".format))
    return INTERRUPTED if display.interrupted else 0


def _settings(arguments: Namespace) -> dict[str, Any]:
    return arguments_of(pp_shutoff.run_shutoff, vars(arguments))


def _search_display(arguments: Namespace) -> SearchDisplay:
    """A plan that was cut short must not replace an earlier one, which a crew may be following."""
    return SearchDisplay("verbose" in arguments, keeps_plan=not own_files(arguments.out))


def _period_files(
    periods: pd.DatetimeIndex, wanted: list[str], planned: pd.DatetimeIndex | None = None
) -> dict[str, int]:
    """The position of each wanted period, by the name of its file. Patrols add `planned` periods."""
    positions = {
        period_position(periods, int(text) if re.fullmatch(r"-?\d{1,4}", text) else text)
        for text in wanted
        if text != "all"
    }
    planned = periods if planned is None else planned
    # An offset tells apart the two hours that bear one name when the clocks go back.
    pattern = "net_%Y-%m-%d_%H%M" + "%S" * bool(periods.second.any()) + "%z.json"
    starts = planned if "all" in wanted else periods[sorted(positions)]
    return {start.strftime(pattern): planned.get_loc(start) for start in starts}


def _require_periods_writable(
    net: Net, nets: dict[str, int], arguments: Namespace, reading: Reading
) -> dict[str, int]:
    """Returns their positions by the suffix of their scripts."""
    require_writable(arguments.out, nets, _inputs(arguments))
    suffixes = {Path(name).stem.removeprefix("net"): at for name, at in nets.items()}
    _require_scripts_writable(net, arguments, reading, suffixes)
    return suffixes


def _period_net(net: Net, plan: pp_shutoff.Schedule, has_risk: bool, position: int) -> Net:
    net = copy_net(net)
    plan.apply(net, position)
    if has_risk:
        put_risk(net, pd.Series(plan.plans.iloc[position].reading.line_risk, net.line.index))
    return net


def _inputs(arguments: Namespace) -> list[Path]:
    given = vars(arguments)
    names = (
        "risk_file",
        "profiles",
        "accounts_file",
        "notice_windows",
        "crews",
        "candidates",
        *SHEETS,
    )
    several = (
        path
        for name in ("net", "risk_files", "weather_files", "log")
        for path in given.get(name, [])
    )
    return [*several, *(given[name] for name in names if isinstance(given.get(name), Path))]


def _require_scripts_writable(
    net: Net, arguments: Namespace, reading: Reading, suffixes: Iterable[str] = ("",)
) -> None:
    """A master file may redirect to an earlier script, which is then an input."""
    if names := [
        _suffixed(name, end) for name in judge_for(net).script_names(net) for end in suffixes
    ]:
        require_writable(arguments.out, names, map(Path, reading.files))


def _suffixed(name: str, suffix: str) -> str:
    return Path(name).stem + suffix + Path(name).suffix


def _net(arguments: Namespace, outputs: Iterable[str]) -> Net:
    if "out" in arguments:
        earlier = [arguments.resume, arguments.resume / STATE_FILE] if "resume" in arguments else []
        require_writable(arguments.out, outputs, _inputs(arguments) + earlier, SUMMARY in outputs)
    with working("Reading the net"):
        net = read_nets(arguments.net)
    check_crs(net, vars(arguments))
    return net


def _net_and_risk(
    arguments: Namespace, outputs: Iterable[str]
) -> tuple[Net, pd.Series | str | None]:
    net = _net(arguments, outputs)
    with working("Reading the risk and the sheets"):
        risk, beside_risk = read_risk(net, vars(arguments))
        put_sheets(net, vars(arguments), beside_risk)
    return net, risk


def _plan(net: Net, risk: pd.Series | str | None, arguments: Namespace, reading: Reading) -> int:
    given = vars(arguments)
    settings = _settings(arguments) | read_audience(net, given) | read_crew_flags(net, given)
    with _search_display(arguments) as display:
        result = pp_shutoff.run_shutoff(net, risk=risk, progress=display, **settings)
        if isinstance(risk, pd.Series):
            put_risk(net, risk)
        files = _plan_files(net, result, arguments, reading)
    _deliver(arguments.out, files, result, _steps(result.switching))
    return INTERRUPTED if display.interrupted else 0


def _plan_files(
    net: Net, result: pp_shutoff.ShutoffResult, arguments: Namespace, reading: Reading
) -> Contents:
    files = {"net.json": pp.to_json(net)} | result.scripts
    return papers(result, vars(arguments), reading, files)


def _deliver(
    folder: Path,
    files: Contents,
    plan: pp_shutoff.ShutoffResult | pp_shutoff.Schedule,
    table: str,
) -> None:
    """The files come first, so that nothing is shown of a plan that the folder does not hold."""
    write_plan_files(folder, files)
    lines = plan.headlines | (
        {"Carried over": carried_in_flags(plan.carried)} if plan.carried else {}
    )
    parts = printed(lines, warnings_of(plan)), table, f"Wrote {', '.join(files)} to {folder}"
    say("\n\n".join(filter(None, parts)))


def _steps(steps: pd.DataFrame) -> str:
    said = [name for name in ("note", "violation") if (steps[name] != "").any()]
    if "time" in steps:
        steps = steps.assign(time=steps.time.map(minute)).drop(columns="minutes")
    text = (
        steps.filter(_STEP_COLUMNS + said)
        .fillna({"crew": ""})
        .round({"minutes": 1})
        .to_string(index=False, max_rows=_MOST_PRINTED_STEPS, float_format="{:g}".format)
    )
    return text * bool(len(steps))


def _print_warnings(warnings: list[RankedWarning]) -> None:
    for warning in ranked(warnings):
        say(f"Warning: {advised_in_flags(warning)}")


def _show(
    short: pd.DataFrame, written: pd.DataFrame, arguments: Namespace, warnings: list[RankedWarning]
) -> int:
    say(short.to_string(index=False, float_format="{:.4g}".format))
    _print_warnings(warnings)
    if "out" in arguments:
        write_table(path := arguments.out / f"{arguments.command}.csv", as_csv(written))
        say(f"\nWrote {path}")
    return 0
