"""What a utility can build, and a net in which it is built."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_shutoff.net.columns import EXEMPT, MAX_GUST, MAX_WIND, OF_WEATHER, RISK, flag_default
from pp_shutoff.net.naming import ALIASES, OWNER
from pp_shutoff.net.phases import PHASES
from pp_shutoff.net.tables import (
    BURIED,
    TERMINALS,
    Net,
    bus_rows,
    flags,
    numbers,
    texts,
    with_cells,
)
from pp_shutoff.support import Array

SWITCH, TIE, GENERATOR, COVER, BURY = KINDS = ("switch", "tie", "generator", "cover", "bury")
COVERED = "covered"  # the column of net.line that marks a covered line

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Measure:
    """Lines and buses are indices of the net."""

    kind: str
    cost: float
    name: str
    place: str = ""  # where its user has listed it, for a message
    line: int | None = None
    bus: int | None = None
    to_bus: int | None = None
    std_type: str = ""
    length_km: float = 0.0
    like: int | None = None  # the line whose wind, and whose risk a km, a tie shares
    p_mw: float = 0.0
    factor: float = 1.0
    max_wind_ms: float = 0.0
    max_gust_ms: float = 0.0
    # For a feeder: the columns that OpenDSS gives its new row, and the commands that build it.
    columns: Mapping[str, Any] = field(default_factory=dict)
    commands: tuple[str, ...] = ()

    @property
    def hardens(self) -> bool:
        """It changes a line's days, and leaves the wiring as it is."""
        return self.kind in (COVER, BURY)

    @property
    def risk_left(self) -> float:
        return 0.0 if self.kind == BURY else self.factor


class Built(NamedTuple):
    net: Net
    rows: dict[Measure, int]  # the index of each new switch, line or sgen


def built(net: Net, measures: Sequence[Measure]) -> Built:
    """It shares the unchanged tables with `net`, which holds no plan."""
    new, rows = Net(dict(net)), dict[Measure, int]()
    of_kind = {kind: [own for own in measures if own.kind == kind] for kind in KINDS}

    def add(name: str, own: list[Measure], cells: list[Row]) -> None:
        new[name] = _appended(name, new[name], cells)
        rows.update(zip(own, new[name].index[len(net[name]) :].tolist(), strict=False))

    add("line", of_kind[TIE], [_tie(net, own) for own in of_kind[TIE]])
    add("sgen", of_kind[GENERATOR], [_generator(own) for own in of_kind[GENERATOR]])
    switches = [_switch(new, own, own.line, own.bus) for own in of_kind[SWITCH]]
    for tie in of_kind[TIE]:
        switches += [_switch(new, tie, rows[tie], bus) for bus in (tie.bus, tie.to_bus)]
    add("switch", of_kind[SWITCH], switches)
    return Built(_hardened(new, of_kind[COVER], of_kind[BURY]), rows)


def weather_line(net: Net, tie: Measure) -> int | None:
    """The line whose station and thresholds a tie takes. A cable needs none."""
    if tie.like is not None or is_cable(net, tie):
        return tie.like
    is_exposed = (texts(net.line, "type") != BURIED) & ~flags(net.line, EXEMPT, False)
    ends = net.line[list(TERMINALS["line"])].to_numpy()
    near = (net.line.index[is_exposed & (ends == bus).any(axis=1)] for bus in (tie.bus, tie.to_bus))
    return next((int(line) for lines in near for line in lines), None)


def is_cable(net: Net, tie: Measure) -> bool:
    return bool(_conductor(net, tie).get("type") == BURIED)


def risk_share(net: Net, tie: Measure) -> float:
    """Of the risk of the line that it is `like`."""
    return 0.0 if tie.like is None else tie.length_km / (float(net.line.length_km[tie.like]) or 1)


def bus_links(net: Net, measures: Sequence[Measure]) -> Array:
    """Rows of `net.bus` that something joins, in service or not. The lines come first."""
    couplers = net.switch[texts(net.switch, "et") == "b"]
    tables = [
        *((net[name], ends) for name, ends in TERMINALS.items()),
        (couplers, ("bus", "element")),
    ]
    pairs = [
        np.column_stack([bus_rows(net, table, first), bus_rows(net, table, other)])
        for table, (first, *others) in tables
        for other in others
    ]
    ties = [bus for own in measures if own.kind == TIE for bus in (own.bus, own.to_bus)]
    return np.vstack([*pairs, net.bus.index.get_indexer(ties).reshape(-1, 2)])


def _conductor(net: Net, tie: Measure) -> Mapping[str, Any]:
    return tie.columns or net.std_types["line"][tie.std_type] | {"std_type": tie.std_type}


def _tie(net: Net, tie: Measure) -> Row:
    row = {"g_us_per_km": 0.0, "df": 1.0, "parallel": 1, "max_loading_percent": 100.0}
    row = {name: own for name, own in (row | {**_conductor(net, tie)}).items() if name in net.line}
    if (beside := weather_line(net, tie)) is not None:
        row |= net.line.filter(OF_WEATHER).loc[beside].to_dict()
    if RISK in net.line:
        risk = 0.0 if tie.like is None else numbers(net.line.loc[[tie.like]], RISK)[0]
        row[RISK] = risk * risk_share(net, tie)
    place = {"from_bus": tie.bus, "to_bus": tie.to_bus, "length_km": tie.length_km}
    return {"name": tie.name} | row | place | {"in_service": True}


def _generator(unit: Measure) -> Row:
    """On standby, until a plan needs it."""
    row = {"name": unit.name, "p_mw": 0.0, "q_mvar": 0.0, "scaling": 1.0, "current_source": False}
    row |= {**unit.columns, "bus": unit.bus, "in_service": True, "min_p_mw": 0.0}
    return row | {"max_p_mw": unit.p_mw, "controllable": True, "grid_forming": True}


def _switch(net: Net, measure: Measure, line: int | None, bus: int | None) -> Row:
    """A tie has one at each end, and stands open at its `to_bus`."""
    row = {"bus": bus, "element": line, "et": "l", "type": "LBS", "z_ohm": 0.0}
    row |= {"name": measure.columns.get("name", measure.name), "closed": bus != measure.to_bus}
    if measure.kind == TIE:
        row["name"] = f"{row['name']}_{1 + (bus == measure.to_bus)}"
    if ALIASES in net.line:
        row |= {
            name: net.line.at[line, name] for name in (ALIASES, OWNER, PHASES) if name in net.line
        }
    return row


def _appended(name: str, table: pd.DataFrame, rows: list[Row]) -> pd.DataFrame:
    """pandapower's own functions would turn an empty cell of `operable` or `must_off` into a flag."""
    if not rows:
        return table
    first = int(table.index.max()) + 1 if len(table) else 0
    new = pd.DataFrame(rows, pd.RangeIndex(first, first + len(rows)))
    for column, dtype in table.dtypes.items():
        unset = {"b": flag_default(name, column), "O": None}.get(dtype.kind, np.nan)
        cells = new[column].astype(object) if column in new else pd.Series(None, new.index, object)
        new[column] = cells.where(cells.notna(), unset)
        with suppress(ValueError, TypeError):
            new[column] = new[column].astype(dtype)
    columns = [*table.columns, *new.columns.difference(table.columns, sort=False)]
    return pd.concat([table, new] if len(table) else [new])[columns].rename_axis(table.index.name)


def _hardened(net: Net, covers: list[Measure], burials: list[Measure]) -> Net:
    changed: dict[str, dict[Any, Any]] = {name: {} for name in (RISK, MAX_WIND, MAX_GUST)}
    given = {name: pd.Series(numbers(net.line, name), net.line.index) for name in changed}
    for measure in covers + burials:
        now = {name: changed[name].get(measure.line, given[name][measure.line]) for name in changed}
        if RISK in net.line:
            changed[RISK][measure.line] = (
                now[RISK] * measure.risk_left if measure.risk_left else 0.0
            )
        for name in (name for name in (MAX_WIND, MAX_GUST) if getattr(measure, name)):
            changed[name][measure.line] = np.fmax(now[name], getattr(measure, name))
    buried = [measure.line for measure in burials]
    changed["type"] = dict.fromkeys(buried, BURIED)
    changed["must_off"] = dict.fromkeys(buried if "must_off" in net.line else (), False)
    for name, cells in changed.items():
        net = with_cells(net, "line", name, cells)
    covered: dict[Any, bool] = {measure.line: True for measure in covers}
    return with_cells(net, "line", COVERED, covered, False)
