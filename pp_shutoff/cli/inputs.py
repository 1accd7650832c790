"""The net and the risk that a command line names."""

from __future__ import annotations

import inspect
import io
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from pp_shutoff import risk
from pp_shutoff.errors import InputError
from pp_shutoff.extras import require
from pp_shutoff.files import decode, read_bytes
from pp_shutoff.grid.checks import require_net
from pp_shutoff.grid.tables import Net

_MAX_NET_MB = 1000
_RASTERS = (".tif", ".tiff")
_POLYGONS = (".geojson", ".json", ".gpkg", ".shp", ".zip")
_RISK_FLAGS = (
    "column layer default match decimal sheet encoding crs method buried classes_above band "
    "day_first"
)


def read_net(path: Path) -> Net:
    data = read_bytes(path, _MAX_NET_MB)
    is_excel = data.startswith(b"PK\x03\x04")
    if is_excel:
        require("openpyxl", "excel")
    try:
        net = (
            pp.from_excel(str(path)) if is_excel else pp.from_json(io.StringIO(decode(data, path)))
        )
    except Exception as error:  # pandapower's loaders raise whatever they run into
        cause = error.__context__ if isinstance(error.__context__, json.JSONDecodeError) else error
        raise InputError(
            f"{path} is no pandapower net in JSON or Excel: {str(cause)[:200]}"
        ) from error
    require_net(net)
    return net


def read_risk(net: Net, given: Mapping[str, Any]) -> pd.Series | str | None:
    """The risk from a file, or the name of a column; None if the command line says nothing."""
    if "risk_file" not in given:
        _flags_for(lambda column: None, given, "a column of net.line")
        return given.get("column")
    path: Path = given["risk_file"]
    kind = path.suffix.lower()
    reader: Callable[..., pd.Series] = risk.from_table
    if kind in _RASTERS + _POLYGONS:
        reader = risk.from_raster if kind in _RASTERS else risk.from_polygons
    return reader(net, path, **_flags_for(reader, given, path))


def read_forecast(net: Net, given: Mapping[str, Any]) -> pd.DataFrame:
    paths: list[Path] = given["risk_files"]
    if all(path.suffix.lower() in _RASTERS for path in paths):
        others = {name: value for name, value in given.items() if name != "day_first"}
        flags = _flags_for(risk.from_raster, others, "rasters")
        return risk.forecast_from_rasters(net, paths, day_first=given.get("day_first"), **flags)
    if len(paths) > 1:
        raise InputError("--risk takes one table, or several GeoTIFF files.")
    return risk.forecast_from_table(
        net, paths[0], **_flags_for(risk.forecast_from_table, given, paths[0])
    )


def arguments_of(function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    names = inspect.signature(function).parameters.keys() - {"net"}
    return {
        name: dict(value) if name == "solver_options" else value
        for name, value in given.items()
        if name in names
    }


def _flags_for(
    reader: Callable[..., Any], given: Mapping[str, Any], source: object
) -> dict[str, Any]:
    taken = arguments_of(reader, given)
    if idle := [name for name in _RISK_FLAGS.split() if name in given and name not in taken]:
        raise InputError(
            f"The option for {', '.join(idle)} does not apply to {source}. Leave it out."
        )
    return taken
