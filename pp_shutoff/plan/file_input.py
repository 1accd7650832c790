"""Risk and sheets that the command line puts into a net.

They stay through later plans and through `restore`, so that the net can be planned again. Only
`pp-shutoff restore` takes them out, and so gives back the net as it was first read.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from pp_shutoff.case.record import (
    RECORD,
    as_table,
    changes,
    file_entries,
    read_record,
    require_unrenumbered,
    undone_table,
)
from pp_shutoff.grid.columns import OPTIONAL, RISK, SHEET_TABLES, UNIT
from pp_shutoff.grid.tables import HELPER, LOAD_TABLES, Net, texts

_TABLES = ("line", "switch", *LOAD_TABLES, *SHEET_TABLES[UNIT])


@contextmanager
def recorded(net: Net) -> Iterator[None]:
    """Keeps in the record what the optional columns held before any file replaced their tables."""
    first = without_files(net, net)
    yield
    entries = read_record(net)
    for name in _TABLES:
        own = (n[name][texts(n[name], HELPER) == ""] for n in (first, net))
        before, after = (Net({name: table.filter(OPTIONAL[name])}) for table in own)
        entries += [e._replace(kind=f"file {e.kind}") for e in changes(before, after, [name])]
    if entries or RECORD in net:
        net[RECORD] = as_table(entries)


def put_risk(net: Net, risk: pd.Series) -> None:
    with recorded(net):
        net.line = net.line.assign(**{RISK: risk})


def without_files(net: Net, with_record: Net) -> Net:
    entries = [e._replace(kind=e.kind.partition(" ")[2]) for e in file_entries(with_record)]
    for name in {entry.table for entry in entries}:
        rows = {e.row for e in entries if (e.kind, e.table) == ("cell", name)}
        require_unrenumbered(with_record, read_record(with_record), name, rows)
    tables = {
        name: undone_table(name, net[name], [e for e in entries if e.table == name])
        for name in {entry.table for entry in entries}
    }
    return Net({**net, **tables})
