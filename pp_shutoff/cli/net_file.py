"""Reading a net from a file that may be a stranger's.

pandapower's loaders import each module that a file names. So the names are looked at first.
"""

import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from pp_shutoff.errors import InputError, listing, require
from pp_shutoff.net.checks import require_net
from pp_shutoff.net.tables import Net
from pp_shutoff.opendss import from_opendss
from pp_shutoff.support.files import decode, read_bytes, require_unpacked_size

_MAX_NET_MB = 1000
# What pandapower itself writes, as "module class".
_KNOWN = re.compile(
    r"pandapower\.auxiliary pandapowerNet"
    r"|pandapower\.(control|timeseries|protection)(\.[A-Za-z]\w*)* [A-Z]\w*"
    r"|pandapower(\.(?!test)[A-Za-z]\w*)* (function|method)"
    r"|pandas(\.core\.(frame|series|indexes\.\w+))? (DataFrame|Series|\w*Index)"
    r"|numpy (array|bool_?|str_|(u?int|float|complex)\w*|(long)?long|(long)?double|function)"
    r"|builtins (tuple|set|frozenset|complex)"
    r"|networkx (Multi)?(Di)?Graph|shapely [A-Z]\w*|geopandas\.geodataframe GeoDataFrame"
)
_MAY_NAME = re.compile(r"_module|\\u00[5-7]")  # the word, perhaps with letters escaped


def read_nets(paths: list[Path]) -> Net:
    if len(paths) == 1:
        return read_net(paths[0])
    if others := [path for path in paths if path.suffix.lower() != ".dss"]:
        raise InputError(
            f"{listing(others)} does not end in .dss. Only OpenDSS master files can be planned together."
        )
    return from_opendss(paths)


def read_net(path: Path) -> Net:
    if Path(path).suffix.lower() == ".dss":
        return from_opendss(path)
    data = read_bytes(path, _MAX_NET_MB)
    is_excel = data.startswith(b"PK\x03\x04")
    if is_excel:
        require("openpyxl", "excel")
        require_unpacked_size(path, path, _MAX_NET_MB)
    try:
        if is_excel:
            for cell in _text_cells(data):
                _scan_texts(cell, path)
            net = pp.from_excel(str(path))
        else:
            text = decode(data, path)
            _scan(text, path)
            net = pp.from_json(io.StringIO(text))
    except InputError:
        raise
    except Exception as error:  # pandapower's loaders raise whatever they run into
        raise InputError(
            f"{path} is no pandapower net in JSON or Excel, and does not end in .dss: {str(error)[:200]}"
        ) from error
    require_net(net)
    return net


def _text_cells(data: bytes) -> Iterator[str]:
    for sheet in pd.read_excel(io.BytesIO(data), None, header=None, engine="openpyxl").values():
        yield from (cell for cell in sheet.to_numpy().ravel() if isinstance(cell, str))


def _scan(text: str, path: Path) -> None:
    """Each object is looked at as it is parsed, since a later one of the same key would hide it."""

    def look_at(pairs: list[tuple[str, Any]]) -> None:
        if "_module" in (members := dict(pairs)):
            _require_known_class(members, path)
        _scan_texts([value for _, value in pairs], path)

    _scan_texts(json.loads(text, object_pairs_hook=look_at), path)


def _scan_texts(value: Any, path: Path) -> None:
    """JSON may lie inside a text, to any depth."""
    if isinstance(value, list):
        for item in value:
            _scan_texts(item, path)
    elif (
        isinstance(value, str) and value.lstrip()[:1] in ("{", "[", '"') and _MAY_NAME.search(value)
    ):
        _scan(value, path)


def _require_known_class(value: dict[str, Any], path: Path) -> None:
    module, kind, content = value["_module"], value.get("_class"), value.get("_object")
    if not _KNOWN.fullmatch(f"{module} {kind}"):
        raise InputError(
            f"{path} names {str(kind)[:60]!r} of the module {str(module)[:100]!r}, which is no part of "
            "pandapower. Reading it could run foreign code. Save the net without that object, or, if "
            "you trust the file, load it in Python and plan it there."
        )
    # In place of a table's text, pandapower follows a path to another file.
    if kind in ("DataFrame", "Series") and not str(content).lstrip().startswith(("{", "[")):
        raise InputError(
            f"{path} refers to another file for one of its tables. Save the net whole."
        )
