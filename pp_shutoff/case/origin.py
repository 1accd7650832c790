"""The two states that a net with a plan holds: the normal one, and the present one of the field."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pp_shutoff.case.record import Entry, read_record, require_unrenumbered, undone
from pp_shutoff.errors import InputError, listing
from pp_shutoff.grid.checks import require_net
from pp_shutoff.grid.inputs import read_switchable
from pp_shutoff.grid.tables import Array, Net, copy_net, flag_codes, flags
from pp_shutoff.options import Lines

_UNSTATED = (
    "The net holds a plan, but the steps start from the normal state. If the field stands as the "
    'net does, pass start="present". Pass start="normal" to plan from normal without this warning.'
)


@dataclass(frozen=True, eq=False)
class Origin:
    """What planning starts from."""

    start: str  # "normal" or "present"
    normal: Net
    present: Net | None = None  # None where the steps start from the normal state
    switchable: list[int] = field(default_factory=list)  # the lines that its plan could switch
    moved_lines: list[int] = field(default_factory=list)  # those of them that are not as normal
    locked: list[int] = field(default_factory=list)  # switches that are neither normal nor operable
    warnings: list[str] = field(default_factory=list)

    def read_switchable(self, lines: Lines | None) -> tuple[Array, list[str]]:
        """Left out, they are those of the plan that the field stands in."""
        marked, problems = read_switchable(self.normal, self.switchable if lines is None else lines)
        missed = sorted(set(self.moved_lines) - set(self.normal.line.index[marked]))
        if missed and not problems:
            problems.append(
                f"line {listing(missed)} stands switched by the last plan, but is not in "
                "switchable_lines. Add it there, or leave switchable_lines out."
            )
        return marked, problems

    def with_locks(self, net: Net) -> Net:
        """A tidy normal net with the locked switches as they stand, since no plan can move them."""
        moved = net.switch.index.isin(self.locked)
        if not moved.any():
            return net
        return Net({**net, "switch": net.switch.assign(closed=net.switch.closed ^ moved)})


def read_origin(net: Net, start: str | None) -> Origin:
    require_net(net)
    record = read_record(net)
    if start != "present" or not record:
        warnings = [_UNSTATED] if record and start is None else []
        return Origin(start or "normal", copy_net(undone(net)), warnings=warnings)
    normal, by_hand = _normal(net, record)
    off_normal = flags(net.switch, "closed", True) != flags(normal.switch, "closed", True)
    locked = net.switch.index[off_normal & ~flags(net.switch, "operable", True)].tolist()
    warnings = [
        f"{name} {listing(rows)} was moved by hand since the last plan."
        for name, rows in by_hand.items()
        if rows
    ]
    if len(net.switch) and _planned(net, "switch") is None:
        warnings.append(
            "net.res_shutoff_switch is gone, so a switch that was moved by hand since the last plan "
            "counts as a change to the normal state."
        )
    if locked:
        warnings.append(
            f"switch {listing(locked)} is not in its normal position, and is not operable. It stays "
            "as it is, also on the way back."
        )
    switchable = _switchable(net, record)
    moved_lines = _moved_lines(net, normal, switchable)
    return Origin(start, copy_net(normal), copy_net(net), switchable, moved_lines, locked, warnings)


def start_in_words(start: str, origin: Origin) -> str:
    if start == "present" and origin.present is None:
        return "the present state, which is the normal one"
    return {
        "normal": "the normal state",
        "present": "the present state, as the net stands",
        "resumed": "the present state, as the resumed schedule leaves it",
        "previous": "the state of the period before",
    }[start]


def normal_net(net: Net, start: str) -> Net:
    """The normal state as `read_origin` finds it. It shares unchanged tables with `net`."""
    return _normal(net, read_record(net))[0] if start == "present" else undone(net)


def _normal(net: Net, record: list[Entry]) -> tuple[Net, dict[str, list[int]]]:
    """The net without its plan and without the moves made by hand since, and those moves.

    A move that only takes back one of the plan's is none: `undone` finds the normal value there.
    """
    normal = undone(net)
    switches, lines = (_planned(net, name) if record else None for name in ("switch", "line"))
    planned = {
        ("switch", "closed"): None if switches is None else switches.closed,
        ("line", "in_service"): None
        if lines is None
        else lines.live.reindex(_switchable(net, record)),
        ("gen", "slack"): pd.Series({e.row: e.before for e in record if e.kind == "slack"}),
    }
    by_hand = {}
    for (name, column), was in planned.items():
        table = normal[name]
        if was is None or was.empty or column not in table or not table.index.is_unique:
            continue
        recorded = [e.row for e in record if (e.kind, e.table, e.column) == ("cell", name, column)]
        moved = flag_codes(table[column]) + flag_codes(was.reindex(table.index)) == 1
        moved &= ~table.index.isin(recorded)
        by_hand[name] = table.index[moved].tolist()
        require_unrenumbered(net, record, name, by_hand[name])
        if moved.any():
            normal[name] = table.assign(**{column: _flipped(table[column], moved)})
    return normal, by_hand


def _flipped(column: pd.Series, rows: Array) -> pd.Series:
    values = column.to_numpy(dtype=object, copy=True)
    values[rows] = (flag_codes(column)[rows] == 0).tolist()
    return pd.Series(values, column.index).astype(column.dtype)


def _planned(net: Net, name: str) -> pd.DataFrame | None:
    """The plan's own table of switches or lines, unless it has been dropped or emptied."""
    table = net.get(f"res_shutoff_{name}")
    if table is None or table.empty:
        return None
    if len(table) == len(net[name]) and not table.index.isin(net[name].index).all():
        raise InputError(
            f"net.{name} was renumbered after the shut-off, so its present state cannot be told "
            "from the normal one. Go back to a saved copy of the net."
        )
    return table


def _switchable(net: Net, record: list[Entry]) -> list[int]:
    return [e.row for e in record if e.kind == "switchable" and e.row in net.line.index]


def _moved_lines(net: Net, normal: Net, switchable: list[int]) -> list[int]:
    """A line that is flagged out of service may be open, or closed inside a dead area."""
    if not switchable:
        return []
    if (planned := _planned(net, "line")) is None:
        raise InputError(
            "net.res_shutoff_line is gone, so the open switchable lines cannot be told from the "
            "dead ones. Go back to a copy of the net that was saved with its results."
        )
    planned = planned.reindex(switchable)
    now, usually = (flags(n.line.loc[switchable], "in_service", True) for n in (net, normal))
    as_planned = ~now & ~flags(planned, "live", False)
    moved = np.where(as_planned, flags(planned, "operated", False), now != usually)
    return planned.index[moved].tolist()
