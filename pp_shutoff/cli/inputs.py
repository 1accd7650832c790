"""The net, the sheets and the risk that a command line names."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff import risk
from pp_shutoff.errors import InputError
from pp_shutoff.inputs.forecasts import read_forecast_table
from pp_shutoff.inputs.operator import Change, put, read_operator_sheet
from pp_shutoff.inputs.periods import Periods
from pp_shutoff.inputs.profiles import read_profiles
from pp_shutoff.inputs.risk_column import RiskColumn
from pp_shutoff.inputs.risk_tables import read_risk_table
from pp_shutoff.net.columns import RISK, UNIT
from pp_shutoff.net.geometry import DEGREES, bus_points, line_routes, transformer
from pp_shutoff.net.naming import Names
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
)

_RASTERS = (".tif", ".tiff")
_POLYGONS = (".geojson", ".json", ".gpkg", ".shp", ".zip")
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
        own = read_operator_sheet(
            net, SHEETS[flag], given[flag], given.get("decimal"), given.get("encoding")
        )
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
    path: Path = given["risk_file"]
    if (kind := path.suffix.lower()) in _RASTERS + _POLYGONS:
        reader: Callable[..., pd.Series] = (
            risk.from_raster if kind in _RASTERS else risk.from_polygons
        )
        return reader(net, path, **_flags_for(reader, given, path)), []
    flags = _flags_for(risk.from_table, given, path)
    return read_risk_table(net, path, _risk_column(flags), **arguments_of(read_risk_table, flags))


def read_forecast(net: Net, given: Flags) -> tuple[dict[str, Any], list[Change]]:
    """The tables that `run_schedule` takes, by its names for them, and a table's other columns."""
    paths: list[Path] = given["risk_files"]
    tables, changes = dict[str, Any](), list[Change]()
    if all(path.suffix.lower() in _RASTERS for path in paths):
        others = {name: value for name, value in given.items() if name != "day_first"}
        flags = _flags_for(risk.from_raster, others, "rasters")
        tables["risk"] = risk.forecast_from_rasters(
            net, paths, day_first=given.get("day_first"), **flags
        )
    elif len(paths) > 1:
        raise InputError("--risk takes one table, or several GeoTIFF files.")
    else:
        flags = _flags_for(risk.forecast_from_table, given, paths[0])
        periods = Periods.read(paths[0], Names(net, "line"), **arguments_of(Periods.read, flags))
        tables["risk"], tables["must_off"], changes = read_forecast_table(
            net, periods, _risk_column(flags), flags.get("default")
        )
    if "profiles" in given:
        flags = {name: given[name] for name in _TABLE_FLAGS if name in given}
        tables["profiles"] = read_profiles(net, given["profiles"], **flags)
    return tables, changes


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
    has_other_table = any(flag in given for flag in (*SHEETS, "profiles"))
    own = RISK_FLAGS + _TABLE_FLAGS * (not has_other_table)
    if idle := [name for name in own if name in given and name not in taken]:
        raise InputError(
            f"The option for {', '.join(idle)} does not apply to {source}. Leave it out."
        )
    return taken
