"""The net, the sheets and the risk that a command line names."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff import risk
from pp_shutoff.cli.display import working
from pp_shutoff.errors import InputError, OtherKindError
from pp_shutoff.inputs.accounts import read_accounts
from pp_shutoff.inputs.bands import driver_of
from pp_shutoff.inputs.crews import read_crews
from pp_shutoff.inputs.dates import read_times
from pp_shutoff.inputs.forecasts import read_forecast_table
from pp_shutoff.inputs.log import read_log
from pp_shutoff.inputs.operator import Change, put, read_operator_sheet
from pp_shutoff.inputs.periods import Periods
from pp_shutoff.inputs.polygons import POLYGON_SUFFIXES, read_polygons
from pp_shutoff.inputs.profiles import read_profiles
from pp_shutoff.inputs.risk_column import RiskColumn
from pp_shutoff.inputs.risk_tables import read_risk_table
from pp_shutoff.net.columns import RISK, UNIT
from pp_shutoff.net.elements.arguments import read_line_risk
from pp_shutoff.net.geometry import DEGREES, bus_points, line_routes, transformer
from pp_shutoff.net.naming import Names
from pp_shutoff.net.record.rules import WEATHER_RULE
from pp_shutoff.net.record.sheets import recorded
from pp_shutoff.net.tables import Net
from pp_shutoff.support.doubts import doubt

SHEETS = {"lines": "line", "loads": "load", "switches": "switch", "units": UNIT}
RISK_FLAGS = (
    "column",
    "values",
    "layer",
    "default",
    "match",
    "sheet",
    "method",
    "buried",
    "classes_above",
    "band",
    "variable",
)

_TABLE_FLAGS = ("decimal", "encoding", "day_first")  # these hold for every table

Flags = Mapping[str, Any]


def check_crs(net: Net, given: Flags) -> None:
    """Before the planning, since the map layer that needs it is written after."""
    if "crs" in given:
        transformer(given["crs"], DEGREES)
        points = bus_points(net)
        if (
            not np.isfinite(np.vstack([points, *line_routes(net, points)])).any()
            and "default" not in given
        ):
            raise InputError(
                "The option for crs does not apply to a net without coordinates. Leave it out."
            )


def put_sheets(net: Net, given: Flags, beside_risk: Sequence[Change] = ()) -> None:
    """The operator sheets, and the optional columns that stood `beside_risk` in its table."""
    risks = [given["risk_file"]] if "risk_file" in given else given.get("risk_files", [])
    changes = list(beside_risk)
    for flag in (flag for flag in SHEETS if flag in given):
        own = read_operator_sheet(net, SHEETS[flag], given[flag], *map(given.get, _TABLE_FLAGS))
        if risks and given[flag] not in risks and any(change.column == RISK for change in own):
            doubt(
                given[flag],
                "its column of risk is not used, since another file gives it.",
                advice="That is the one of --risk.",
            )
        for a, b in product(own, beside_risk if flag == "lines" else ()):
            differs = pd.notna(a.values) & pd.notna(b.values) & (a.values != b.values)
            if a.column == b.column and differs.any():
                raise InputError(
                    f"{given[flag]} and the risk table disagree on {a.column} for "
                    f"{a.names.listed(differs)}. Make them alike, or empty one of the cells."
                )
        changes += own
    with recorded(net):
        put(net, changes, is_noted=True)


def read_risk(net: Net, given: Flags) -> tuple[pd.Series | str | None, list[Change]]:
    """The risk from a file, the name of a column or None, and a table's other columns."""
    if "risk_file" not in given:
        _flags_for(lambda column: None, given, "a column of net.line")
        return given.get("column"), []
    return _one_risk(net, given["risk_file"], given)


def _one_risk(net: Net, path: Path, given: Flags) -> tuple[pd.Series, list[Change]]:
    if (is_raster := driver_of(path)) or path.suffix.lower() in POLYGON_SUFFIXES:
        reader: Callable[..., pd.Series] = risk.from_raster if is_raster else risk.from_polygons
        return reader(net, path, **_flags_for(reader, given, path)), []
    flags = _flags_for(risk.from_table, given, path)
    return read_risk_table(net, path, _risk_column(flags), **arguments_of(read_risk_table, flags))


def read_forecast(net: Net, given: Flags) -> tuple[dict[str, Any], list[Change]]:
    """The tables that `run_schedule` takes, by its names for them, and a table's other columns."""
    tables, changes = dict[str, Any](), list[Change]()
    paths: list[Path] = given.get("risk_files", [])
    if not paths and "weather_files" not in given:
        needs = (
            "A schedule needs a forecast" if given["command"] == "schedule" else "There are no days"
        )
        raise InputError(f"{needs}. Give --risk or --weather.")
    try:
        tables, changes = _risk_by_period(net, paths, given) if paths else _risk_of_net(net, given)
    except OtherKindError:
        if len(paths) > 1 or "weather_files" not in given:
            raise
        tables["risk"], changes = _one_risk(net, paths[0], given)
    if "profiles" in given:
        flags = {name: given[name] for name in _TABLE_FLAGS if name in given}
        tables["profiles"] = read_profiles(net, given["profiles"], **flags)
    return tables, changes


def _risk_of_net(net: Net, given: Flags) -> tuple[dict[str, Any], list[Change]]:
    if not isinstance(column := read_risk(net, given)[0], str):
        return {}, []
    values, problems = read_line_risk(net, column)
    if problems:
        raise InputError(problems)
    return {"risk": pd.Series(values, net.line.index)}, []


def _risk_by_period(
    net: Net, paths: list[Path], given: Flags
) -> tuple[dict[str, Any], list[Change]]:
    if all(map(driver_of, paths)):
        others = {name: value for name, value in given.items() if name != "day_first"}
        flags = _flags_for(risk.from_raster, others, "rasters")
        day_first = given.get("day_first")
        return {"risk": risk.forecast_from_rasters(net, paths, day_first=day_first, **flags)}, []
    if len(paths) > 1:
        raise InputError("--risk takes one table, or several rasters.")
    if paths[0].suffix.lower() in POLYGON_SUFFIXES:
        if "weather_files" not in given:  # an alert without geometry is refused for that
            read_polygons(paths[0], given.get("layer"))
        raise OtherKindError(f"{paths[0]} holds polygons, and no periods. Give --weather too.")
    flags = _flags_for(risk.forecast_from_table, given, paths[0])
    periods = Periods.read(paths[0], Names(net, "line"), **arguments_of(Periods.read, flags))
    found = read_forecast_table(net, periods, _risk_column(flags), flags.get("default"))
    return {"risk": found.risk, "must_off": found.must_off}, found.changes


def read_audience(net: Net, given: Flags) -> dict[str, Any]:
    """The weather and the accounts, as the calls that plan take them. The sheets are in the net."""
    found: dict[str, Any] = {}
    for source, flags in (("weather_files", WEATHER_RULE), ("accounts_file", ("notice_windows",))):
        if source not in given and (idle := [name for name in flags if name in given]):
            needed = source.partition("_")[0]
            raise InputError(
                f"--{idle[0].replace('_', '-')} needs --{needed}. Give that, or leave it out."
            )
    if "weather_files" in given:
        read = risk.past_weather if given["command"] == "invest" else risk.from_weather
        with working("Reading the weather"):
            found["weather"] = read(net, given["weather_files"], **arguments_of(read, given))
    if "accounts_file" in given:
        settings = arguments_of(read_accounts, given)
        with working("Reading the accounts"):
            found["accounts"] = read_accounts(net, given["accounts_file"], **settings)
    return found


def read_crew_flags(net: Net, given: Flags) -> dict[str, Any]:
    """Those that the calls do not take as they are typed."""
    found = dict[str, Any]()
    if isinstance(crews := given.get("crews"), Path):
        found["crews"] = read_crews(net, crews, given.get("decimal"), given.get("encoding"))
    if words := given.get("daylight"):
        is_none = len(words) == 1 and words[0].lower() == "none"
        found["daylight"] = None if is_none else words if len(words) == 2 else " ".join(words)
    if "log" in given:
        found["log"] = read_log(net, given["log"], given.get("day_first"), given.get("encoding"))
    for name in (name for name in ("all_clear", "now") if name in given):
        if given["command"] in ("restore", "review"):
            times = read_times([given[name]], f"{name}=", given.get("day_first"), needs_hour=True)
            found[name] = times[0]
    return found


def arguments_of(function: Callable[..., Any], given: Flags) -> dict[str, Any]:
    names = inspect.signature(function).parameters.keys() - {"net"}
    return {
        name: dict(value) if name in ("solver_options", "values") else value
        for name, value in given.items()
        if name in names
    }


def _risk_column(flags: Flags) -> RiskColumn:
    return RiskColumn(**arguments_of(RiskColumn, flags))


def _flags_for(reader: Callable[..., Any], given: Flags, source: object) -> dict[str, Any]:
    taken = arguments_of(reader, given)
    has_other_table = any(
        flag in given
        for flag in (*SHEETS, "profiles", "weather_files", "accounts_file", "crews", "candidates")
    )
    own = RISK_FLAGS + _TABLE_FLAGS * (not has_other_table)
    if idle := [name for name in own if name in given and name not in taken]:
        raise InputError(
            f"The option for {', '.join(idle)} does not apply to {source}. Leave it out."
        )
    return taken
