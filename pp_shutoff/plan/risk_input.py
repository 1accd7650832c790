"""Risk that the command line puts into a planned net.

It stays through later plans and through `restore`, so that the net can be planned again. Only
`pp-shutoff restore` takes it out, and so gives back the net as it was first read.
"""

from __future__ import annotations

import pandas as pd

from pp_shutoff.grid.inputs import RISK
from pp_shutoff.grid.tables import Net
from pp_shutoff.plan.record import (
    RECORD,
    RISK_INPUT,
    Entry,
    as_table,
    changes,
    read_record,
    undone_table,
)


def put_risk(net: Net, risk: pd.Series) -> None:
    """Into a net that holds a plan, with the risk that it first had kept in the record."""
    record = read_record(net)
    before = without_risk(net, record)
    net.line = net.line.assign(**{RISK: risk})
    entries = [e._replace(kind=RISK_INPUT + e.kind) for e in changes(before, net, ["line"])]
    net[RECORD] = as_table([e for e in record if not e.kind.startswith(RISK_INPUT)] + entries)


def without_risk(net: Net, record: list[Entry]) -> Net:
    entries = [
        entry._replace(kind=entry.kind.removeprefix(RISK_INPUT))
        for entry in record
        if entry.kind.startswith(RISK_INPUT)
    ]
    return Net({**net, "line": undone_table("line", net.line, entries) if entries else net.line})
