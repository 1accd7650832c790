"""Writing a plan into the user's net, and taking it out again."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_shutoff.case.memory import Memory
from pp_shutoff.case.origin import Origin, bare_net
from pp_shutoff.case.prepare import Case
from pp_shutoff.case.record import (
    CONTROL,
    FILE,
    PERIOD,
    RECORD,
    Entry,
    all_entries,
    as_table,
    changes,
    commit,
    in_layer,
    memory_entries,
    numbering,
    option_changes,
)
from pp_shutoff.case.setting import Setting, planned_net
from pp_shutoff.errors import InputError, ShutoffError, listing
from pp_shutoff.grid.checks import LIMIT_COLUMNS, require_net
from pp_shutoff.grid.columns import OPTIONAL, RISK
from pp_shutoff.grid.limits import FlowResult
from pp_shutoff.grid.tables import ELEMENT_TABLES, LOAD_TABLES, Net, flags, with_cells
from pp_shutoff.plan.energized import energized
from pp_shutoff.plan.tables import element_tables
from pp_shutoff.powerflow.control import fitted_controllers, has_controllers
from pp_shutoff.powerflow.runpp import feeder_options
from pp_shutoff.powerflow.stored_options import set_aside

_LABELS = ("name", "geo")  # no plan depends on these


def restore(net: Net) -> None:
    """Undo a shut-off, keeping what has been edited since. Does nothing to a net without one.

    This changes data, and gives no steps. `pp-shutoff restore` plans those for the field.
    """
    require_net(net)
    commit(net, bare_net(net, "normal"))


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


def require_same_net(net: Net, origin: Origin) -> None:
    require_net(net)
    bare = bare_net(net, origin.start)
    if edited := [
        name for name in ELEMENT_TABLES if not _alike(name, bare[name], origin.bare[name])
    ]:
        raise InputError(
            f"The tables {', '.join(edited)} differ from those that this plan was made and checked "
            "for. Plan again."
        )


def write_plan(
    net: Net, case: Case, setting: Setting, planned: Net, result: FlowResult, memory: Memory
) -> None:
    origin = case.origin
    bare = bare_net(net, origin.start)
    normal, planned = (_with_additions(own, bare, origin.bare) for own in (origin.normal, planned))
    controlled, by_control = _controlled(planned, result)
    entries = [*in_layer(PERIOD, changes(bare, normal)), *changes(normal, planned), *by_control]
    changed = dict.fromkeys(entry.table for entry in entries if entry.kind.endswith("rows"))
    marked = dict.fromkeys(["line", "switch", *LOAD_TABLES, *changed])
    entries += numbering(bare, [name for name in marked if name in ELEMENT_TABLES])
    new = Net({**bare, **{name: controlled[name].copy() for name in changed}})
    options = new.get("user_pf_options") or {}
    aids = dict(result.aids)
    if case.opendss and setting.topology.root.any():  # runpp has not been asked what it needs
        aids = feeder_options(case.net, case.grid, setting.point(case.grid))
    checked = {k: v for k, v in options.items() if k not in set_aside(new)} | aids
    if moved := option_changes(options, checked):
        entries, new.user_pf_options = entries + moved, checked
    entries += _premises(case) + memory_entries(memory)
    new[RECORD] = as_table(entries + [e for e in all_entries(net) if e.kind.startswith(FILE)])
    dict.update(new, element_tables(case, setting, result))
    commit(net, new)


def _premises(case: Case) -> list[Entry]:
    """What `validate_shutoff` judges the plan by, and what tells the normal state from it."""
    slack, switch = flags(case.net.gen, "slack", False).tolist(), case.origin.normal.switch
    return [
        *(
            Entry("setting", "bus", -1, name, after=getattr(case.options, name))
            for name in ("min_vm_pu", "max_vm_pu", "keep_meshes", "run_control")
        ),
        *(
            Entry("open", "switch", int(row))
            for row in switch.index[~flags(switch, "closed", True)]
        ),
        *(Entry("switchable", "line", int(line)) for line in case.net.line.index[case.switchable]),
        *(Entry("held", *held[:3], held.limit, held.value) for held in case.limits.held),
        *(
            Entry("slack", "gen", int(gen), before=was)
            for gen, was in zip(case.net.gen.index, slack, strict=True)
        ),
    ]


def _controlled(planned: Net, result: FlowResult) -> tuple[Net, list[Entry]]:
    """With the taps and set points where the controllers left them, so that `runpp` needs none."""
    if not has_controllers(planned):
        return planned, []
    net = Net({**planned, "controller": fitted_controllers(planned)})
    for (name, column), cells in result.settled.items():
        net = with_cells(net, name, column, cells)
    before, after = (
        Net({**n, "controller": n.controller.drop(columns="object")}) for n in (planned, net)
    )
    return net, in_layer(CONTROL, changes(before, after, [*ELEMENT_TABLES, "controller"]))


def _with_additions(own: Net, now: Net, then: Net) -> Net:
    """The plan's own tables with the columns and names that the user's net has gained since."""
    tables = {}
    for name in (name for name in ELEMENT_TABLES if now[name] is not then[name]):
        new = [
            column
            for column, values in now[name].items()
            if column not in then[name]
            or (column in _LABELS and not values.equals(then[name][column]))
        ]
        if new:
            rest = own[name][~own[name].index.isin(now[name].index)].reindex(columns=new)
            added = (
                pd.concat([now[name][new], rest.astype(object)]) if len(rest) else now[name][new]
            )
            tables[name] = own[name].copy()
            tables[name][new] = added
    return Net({**own, **tables})


def _alike(name: str, table: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Equal but for what a trip through a file changes, and for added columns that no plan reads."""
    if not table.index.sort_values().equals(other.index.sort_values()):
        return False
    if table.empty:
        return True
    read = {*OPTIONAL.get(name, ()), *LIMIT_COLUMNS, "phases"} - {RISK, *other}
    if table.filter(read).notna().any(axis=None):
        return False
    for column in other.columns.drop(list(_LABELS), errors="ignore"):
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
