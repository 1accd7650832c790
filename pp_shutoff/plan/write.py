"""Writing a plan into the user's net, and taking it out again."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_shutoff.case.origin import normal_net
from pp_shutoff.case.prepare import Case
from pp_shutoff.case.record import (
    RECORD,
    Entry,
    as_table,
    changes,
    commit,
    file_entries,
    numbering,
    option_changes,
    undone,
)
from pp_shutoff.case.setting import Setting, planned_net
from pp_shutoff.errors import InputError, ShutoffError, listing
from pp_shutoff.grid.checks import require_net
from pp_shutoff.grid.limits import FlowResult
from pp_shutoff.grid.tables import ELEMENT_TABLES, LOAD_TABLES, Net, flags
from pp_shutoff.plan.energized import energized
from pp_shutoff.plan.tables import element_tables
from pp_shutoff.powerflow.runpp import feeder_options
from pp_shutoff.powerflow.stored_options import set_aside


def restore(net: Net) -> None:
    """Undo a shut-off, keeping what has been edited since. Does nothing to a net without one."""
    require_net(net)
    commit(net, undone(net))


def verified_net(case: Case, setting: Setting) -> Net:
    """The planned net, once a second method agrees that what it calls dead is dead."""
    planned = planned_net(case, setting)
    for name, live in energized(case.net, planned, case.switchable).items():
        if (wrong := live != planned[name].in_service.to_numpy(dtype=bool)).any():
            raise ShutoffError(
                f"The switches and the plan disagree on {name} {listing(planned[name].index[wrong])}. "
                "This is a fault in pp_shutoff; please report it. The net is unchanged."
            )
    return planned


def require_same_net(net: Net, planned_from: Net, start: str) -> None:
    require_net(net)
    before = normal_net(net, start)
    if edited := [name for name in ELEMENT_TABLES if not _alike(before[name], planned_from[name])]:
        raise InputError(
            f"The tables {', '.join(edited)} differ from those that this plan was made and checked "
            "for. Plan again."
        )


def write_plan(net: Net, case: Case, setting: Setting, planned: Net, result: FlowResult) -> None:
    new = normal_net(net, case.origin.start)
    entries = list(changes(new, planned))
    changed = [entry.table for entry in entries if entry.kind == "rows"]
    entries += numbering(new, dict.fromkeys(["line", "switch", *LOAD_TABLES, *changed]))
    dict.update(new, {name: planned[name].copy() for name in changed})
    options = new.get("user_pf_options") or {}
    aids = dict(result.aids)
    if case.opendss and setting.topology.root.any():  # runpp has not been asked what it needs
        aids = feeder_options(case.net, case.grid, setting.point(case.grid))
    checked = {k: v for k, v in options.items() if k not in set_aside(new)} | aids
    if moved := option_changes(options, checked):
        entries, new.user_pf_options = entries + moved, checked
    entries += [
        Entry("setting", "bus", -1, name, after=getattr(case.options, name))
        for name in ("min_vm_pu", "max_vm_pu", "keep_meshes", "run_control")
        if getattr(case.options, name)
    ]
    entries += [Entry("scheduled", "storage")] * case.counts_energy
    entries += [
        Entry("switchable", "line", int(line)) for line in case.net.line.index[case.switchable]
    ]
    entries += [
        Entry("held", b.element, b.position, b.quantity, b.limit, b.value) for b in case.limits.held
    ]
    slack = flags(case.net.gen, "slack", False).tolist()
    entries += [
        Entry("slack", "gen", int(gen), before=was)
        for gen, was in zip(case.net.gen.index, slack, strict=True)
    ]
    new[RECORD] = as_table(entries + file_entries(net))
    dict.update(new, element_tables(case, setting, result))
    commit(net, new)


def _alike(table: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Equal but for what a trip through a file changes, and for columns added since."""
    if not table.index.sort_values().equals(other.index.sort_values()):
        return False
    if table.empty:
        return True
    for column in other.columns.drop(["name", "geo"], errors="ignore"):
        if column not in table:
            return False
        mine, theirs = table[column].reindex(other.index), other[column]
        if mine.dtype.kind == theirs.dtype.kind == "f":
            same = np.allclose(
                mine.astype(float), theirs.astype(float), 1e-9, 1e-12, equal_nan=True
            )
        else:
            same = (
                mine.isna().equals(theirs.isna())
                and mine.dropna().tolist() == theirs.dropna().tolist()
            )
        if not same:
            return False
    return True
