"""The table `net.shutoff_record`: the one memory of an event, and all that the event has changed.

The changes lie in layers, each of which can be undone exactly. From the bottom: what files put into
the net, the loads and requirements of a period, the plan, and what the controllers then did.

Values are stored as text with a type letter, which Excel and JSON both leave alone.
"""

import contextlib
import json
import math
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.net.columns import RISK
from pp_shutoff.net.elements.units import is_unit
from pp_shutoff.net.record.memory import GOAL_UNKNOWN, Memory, Stint, as_text
from pp_shutoff.net.record.numbering import as_texts, from_texts, marks, require_same_numbering
from pp_shutoff.net.tables import ELEMENT_TABLES, HELPER, LOCAL_TABLES, PROFILE_COLUMNS, Net, texts

RECORD = "shutoff_record"
FORMAT_VERSION = 2
# A layer stands before the kind of an entry. The plan has none.
FILE, PERIOD, CONTROL = _LAYERS = "file ", "period ", "control "
STATED = "stated"
_OPTIONS = "user_pf_options"
_CELL = 30_000  # characters; Excel keeps 32,767
RESULT_TABLES = tuple(f"res_shutoff_{name}" for name in ("bus", "line", "switch", "load"))

_READERS: dict[str, Any] = {
    "b": lambda text: text == "1",
    "i": int,
    "f": float,
    "s": str,
    "n": lambda text: pd.NA if text == "NA" else None,
}


class Entry(NamedTuple):
    kind: str  # docs/reference.md lists them
    table: str
    row: int = -1
    column: str = "-"
    before: Any = None
    after: Any = None


def changes(before: Net, after: Net, tables: Iterable[str] = ELEMENT_TABLES) -> Iterator[Entry]:
    for name in tables:
        old, new = before[name], after[name]
        if old.equals(new):
            continue
        found = [Entry("column", name, column=column) for column in new if column not in old]
        same_rows = new if new.index.equals(old.index) else new.loc[old.index]
        for column in new.columns.difference(old.columns):
            filled = same_rows[column].dropna().items()
            found += [Entry("cell", name, int(row), column, np.nan, value) for row, value in filled]
        columns = dict(same_rows.items())
        for column, values in old.items():
            found += _column_changes(name, values, columns[column])
        if found or len(new) != len(old):
            yield Entry("rows", name, before=len(old), after=len(new))
            yield from found


def as_table(entries: Iterable[Entry]) -> pd.DataFrame:
    rows = [(FORMAT_VERSION, *e[:4], _encode(e.before), _encode(e.after)) for e in entries]
    return pd.DataFrame(rows, columns=["version", *Entry._fields])


def in_layer(layer: str, entries: Iterable[Entry]) -> list[Entry]:
    return [entry._replace(kind=layer + entry.kind) for entry in entries]


def read_record(net: Net) -> list[Entry]:
    """The entries of the plan, and of what sheets have said since."""
    return [entry for entry in all_entries(net) if not entry.kind.startswith(_LAYERS)]


def holds_plan(record: list[Entry]) -> bool:
    return any(entry.kind == "setting" for entry in record)


def memory_entries(memory: Memory) -> list[Entry]:
    """Each piece ends in a colon, so that no program strips a space from it."""
    text = as_text(memory)
    return [
        Entry("event", "-", at, after=text[at : at + _CELL] + ":")
        for at in range(0, len(text), _CELL)
    ]


def read_memory(net: Net) -> Memory:
    """Format 1 has none, but its cells tell the dead lines, and its settings the limits."""
    record = read_record(net)
    if pieces := sorted((entry.row, entry.after) for entry in record if entry.kind == "event"):
        try:
            return Memory.from_plain(json.loads("".join(text[:-1] for _, text in pieces)))
        except (KeyError, ValueError, TypeError, AttributeError) as error:
            raise _damaged(error) from error
    if not holds_plan(record):
        return Memory()
    flagged = [e for e in record if (e.kind, e.table, e.column) == ("cell", "line", "in_service")]
    stint = Stint([entry.row for entry in flagged if not entry.after], {}, {}, {}, {})
    rules = stored_settings(net) | {GOAL_UNKNOWN: True}
    return (
        Memory(rules=rules, risk=RISK if RISK in net.line else None)
        .switched(stint)
        .with_plan(stint.lines)
    )


def all_entries(net: Net) -> list[Entry]:
    table = net.get(RECORD)
    if table is None or len(table) == 0:
        return []
    try:
        if (newest := int(table["version"].max())) > FORMAT_VERSION:
            raise InputError(
                f"net.{RECORD} has format version {newest}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade pp_shutoff."
            )
        entries = [
            Entry(kind, name, int(row), column, _decode(before), _decode(after))
            for kind, name, row, column, before, after in table[list(Entry._fields)].to_numpy()
        ]
        return entries if newest > 1 else _of_format_1(net, entries)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise _damaged(error) from error


def _of_format_1(net: Net, entries: list[Entry]) -> list[Entry]:
    """It counted a period's loads and must_off as the plan's."""
    fixed = net.sgen.index[~is_unit("sgen", net.sgen)]

    def is_of_period(e: Entry) -> bool:
        is_profile = e.table not in LOCAL_TABLES or (e.table == "sgen" and e.row in fixed)
        is_given = e.column == "must_off" or (e.column in PROFILE_COLUMNS and is_profile)
        return is_given and e.kind in ("cell", "dtype", "column")

    moved = [entry for entry in entries if is_of_period(entry)]
    tables = {entry.table for entry in moved}
    moved += [entry for entry in entries if entry.kind == "rows" and entry.table in tables]
    return [*(entry for entry in entries if not is_of_period(entry)), *in_layer(PERIOD, moved)]


def _damaged(error: Exception) -> InputError:
    return InputError(
        f"net.{RECORD} is damaged ({error!r}), so the shut-off cannot be undone. Go back to a "
        "saved copy of the net."
    )


def undone(net: Net) -> Net:
    """The net without its plan, with later edits kept. It shares unchanged tables with `net`."""
    before = Net({key: value for key, value in net.items() if key not in (RECORD, *RESULT_TABLES)})
    before, entries = peeled(before, net, CONTROL), read_record(net)
    if any(entry.kind == "option" for entry in entries):
        before.user_pf_options = _undone_options(net, entries)
    before = _without(before, net, entries, entries)
    if len(before.gen) < len(net.gen) and "res_gen" in net:
        before.res_gen = net.res_gen[net.res_gen.index.isin(before.gen.index)]
    return before


def peeled(net: Net, with_record: Net, layer: str) -> Net:
    """`net` without the changes of one layer. A period's cell that a sheet has since given is the sheet's."""
    every = all_entries(with_record)
    stated = {e[1:4] for e in every if e.kind == STATED and layer == PERIOD}
    entries = [
        e._replace(kind=e.kind.removeprefix(layer))
        for e in every
        if e.kind.startswith(layer) and e[1:4] not in stated
    ]
    return _without(net, with_record, entries, every)


def _without(net: Net, with_record: Net, entries: list[Entry], record: list[Entry]) -> Net:
    for name in dict.fromkeys(entry.table for entry in entries if entry.table in ELEMENT_TABLES):
        rows = {e.row for e in entries if e.table == name and e.kind in ("cell", "switchable")}
        require_unrenumbered(with_record, record, name, rows)
    tables = {
        name: _undone_table(name, net[name], [e for e in entries if e.table == name])
        for name in dict.fromkeys(entry.table for entry in entries if entry.kind == "rows")
    }
    return Net({**net, **tables})


def numbering(net: Net, tables: Iterable[str]) -> list[Entry]:
    return [Entry("marks", n, after=text) for n in tables for text in as_texts(marks(net, n))]


def require_unrenumbered(net: Net, entries: list[Entry], name: str, rows: Collection[int]) -> None:
    """A record without marks still has the index that the plan's own tables had."""
    try:
        old = from_texts([e.after for e in entries if (e.kind, e.table) == ("marks", name)])
    except (ValueError, AttributeError) as error:
        raise _damaged(error) from error
    if not old and (planned := net.get(f"res_shutoff_{name}")) is not None:
        old = dict.fromkeys(planned.index, "")
    if rows and old:
        require_same_numbering(net, name, old, rows)


def option_changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[Entry]:
    """For the stored options of `runpp`: the old value as JSON, and a checksum of the new one."""

    def as_json(name: str) -> str | None:
        return (
            json.dumps(old[name], default=lambda v: np.asarray(v).tolist()) if name in old else None
        )

    moved = [name for name in {**old, **new} if _checksum(old, name) != _checksum(new, name)]
    entries = [Entry("option", _OPTIONS, -1, n, as_json(n), _checksum(new, n)) for n in moved]
    return entries + [
        Entry("series", _OPTIONS, -1, n) for n in moved if isinstance(old.get(n), pd.Series)
    ]


def _undone_options(net: Net, entries: list[Entry]) -> dict[str, Any]:
    """Values by bus come back as a Series if they were one, or if the plan's own are."""
    options = net.get(_OPTIONS) or {}
    restored, by_bus = dict(options), {entry.column for entry in entries if entry.kind == "series"}
    by_bus |= {name for name, value in options.items() if isinstance(value, pd.Series)}
    for _, _, _, name, before, after in (entry for entry in entries if entry.kind == "option"):
        if _checksum(options, name) == after:
            restored.pop(name, None)
            if before is not None:
                value = json.loads(before)
                is_series = name in by_bus and np.shape(value) == (len(net.bus),)
                restored[name] = pd.Series(value, net.bus.index) if is_series else value
    return restored


def _checksum(options: Mapping[str, Any], name: str) -> int | None:
    value = options.get(name)
    value = value.round(6).tolist() if isinstance(value, pd.Series) else value
    text = str(float(value) if isinstance(value, Real) else value)
    return zlib.crc32(text.encode()) if name in options else None


def stored_settings(net: Net) -> dict[str, Any]:
    """The arguments of the net's plan that its limits depend on."""
    return {entry.column: entry.after for entry in read_record(net) if entry.kind == "setting"}


def commit(net: Net, new: Net) -> None:
    """Make `net` hold the tables of `new`: all of them or, if interrupted, none."""
    old = dict(net)
    try:
        for key in old.keys() - new.keys():
            del net[key]
        dict.update(net, new)
    except BaseException:
        dict.clear(net)
        dict.update(net, old)
        raise


def _column_changes(name: str, old: pd.Series, new: pd.Series) -> list[Entry]:
    if old.dtype == new.dtype:
        if old.equals(new):
            return []
        found, back = [], new
    else:
        found, back = [Entry("dtype", name, -1, str(old.name), str(old.dtype), str(new.dtype))], new
        with contextlib.suppress(ValueError, TypeError):
            back = new.astype(old.dtype)
    if old.dtype == back.dtype == bool:
        differs = old.to_numpy() != back.to_numpy()
    else:
        pairs = zip(old.tolist(), back.tolist(), strict=True)
        differs = np.array([_encode(was) != _encode(cast) for was, cast in pairs], dtype=bool)
    cells = zip(old.index[differs], old[differs].tolist(), new[differs].tolist(), strict=True)
    return found + [Entry("cell", name, int(row), str(old.name), *values) for row, *values in cells]


def _undone_table(name: str, table: pd.DataFrame, entries: list[Entry]) -> pd.DataFrame:
    cells = [entry for entry in entries if entry.kind == "cell" and entry.column in table]
    lost = sorted({entry.row for entry in cells} - set(table.index))
    if lost and len(table) == next(entry.after for entry in entries if entry.kind == "rows"):
        raise InputError(
            f"net.{name} was renumbered after the shut-off: {name} {listing(lost)} is gone. Call "
            "restore(net) before renumbering, starting from a saved copy."
        )
    table = table[texts(table, HELPER) == ""].copy()
    dtypes = table.dtypes.to_dict()
    for entry in entries:
        if entry.kind == "dtype" and entry.column in table:
            dtypes[entry.column] = entry.before
    for column in {e.column for e in entries if e.kind in ("cell", "dtype")} & set(table):
        values = table[column].to_numpy(dtype=object, copy=True)
        mine = [entry for entry in cells if entry.column == column]
        for entry, row in zip(mine, table.index.get_indexer([e.row for e in mine]), strict=True):
            if row >= 0 and same_value(values[row], entry.after):
                values[row] = entry.before
        table[column] = _as_dtype(pd.Series(values, table.index), dtypes[column])
    added = [entry.column for entry in entries if entry.kind == "column" and entry.column in table]
    return table.drop(columns=[column for column in added if table[column].isna().all()])


def _as_dtype(values: pd.Series, dtype: Any) -> pd.Series:
    """The old dtype, unless a later edit does not fit into it."""
    with contextlib.suppress(ValueError, TypeError):
        cast = values.astype(dtype)
        if all(map(same_value, cast, values)):
            return cast
    return values.infer_objects()


def same_value(a: Any, b: Any) -> bool:
    if pd.isna(a) or pd.isna(b):
        return bool(pd.isna(a) and pd.isna(b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-12)  # files keep fewer digits
    return bool(a == b)


def _encode(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return f"b:{int(value)}"
    if isinstance(value, int | np.integer):
        return f"i:{value}"
    if isinstance(value, float | np.floating):
        return f"f:{float(value)!r}"
    if value is None or value is pd.NA:
        return "n:None" if value is None else "n:NA"
    return f"s:{value}"


def _decode(text: str) -> Any:
    return _READERS[text[0]](text[2:])
