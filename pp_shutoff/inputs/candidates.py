"""The sheet of candidates: a row for each measure that could be built, with its cost."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.inputs.cells import Fit, Sheet, Table, Wanted, read_sheet
from pp_shutoff.inputs.keys import FEEDER_HEADINGS
from pp_shutoff.inputs.money import read_sums
from pp_shutoff.inputs.numerals import is_empty, read_numbers, read_speeds
from pp_shutoff.inputs.operator import is_remark
from pp_shutoff.inputs.quantities import KM_A_MILE
from pp_shutoff.net.columns import MAX_GUST, MAX_WIND, weather_column
from pp_shutoff.net.measures import BURY, COVER, GENERATOR, KINDS, SWITCH, TIE, Measure
from pp_shutoff.net.naming import ALIASES, MATCHES, OWNER, Names, full_names
from pp_shutoff.net.tables import TERMINALS, Net, flags
from pp_shutoff.net.titles import Titles
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import doubt
from pp_shutoff.support.words import heading, nearest, plain

MAX_CANDIDATES = 200_000
NEEDS = {
    SWITCH: ("line", "bus"),
    TIE: ("bus", "to_bus", "std_type", "length_km"),
    GENERATOR: ("bus", "p_mw"),
    COVER: ("line",),
    BURY: ("line",),
}
EXTRAS = {TIE: ("like",), COVER: ("factor", MAX_WIND, MAX_GUST)}

_UNITS = {
    "length_km": {"km": 1.0, "m": 1e-3, "mi": KM_A_MILE, "miles": KM_A_MILE, "ft": 3.048e-4},
    "p_mw": {"mw": 1.0, "kw": 1e-3},
}
_ELEMENTS = {"line": "line", "like": "line", "bus": "bus", "to_bus": "bus"}
_KEY = "(name|index|id)?"
_HEADINGS = {
    "kind": "kind|measure|type",
    "name": "(candidate|project)?(name|id)|candidate|project",
    "cost": "(total|estimated|capital)?(cost|capex|price).*",
    "line": f"line{_KEY}",
    "bus": f"(from|at)?bus{_KEY}",
    "to_bus": f"tobus{_KEY}",
    "like": f"like(line)?{_KEY}",
    "std_type": "stdtype|standardtype|linetype|linecode|conductor",
    "length_km": f"(length)?(in)?(?P<unit>{'|'.join(_UNITS['length_km'])})|length",
    "p_mw": "(p|power|size|rating)?(in)?(?P<unit>mw|kw)|power|size|rating",
    "factor": "(risk)?factor",
    OWNER: "|".join(FEEDER_HEADINGS),
}
_KINDS = {
    SWITCH: "switch|sectionali[sz](er|ingdevice|ingswitch)|recloser",
    TIE: "tie(line)?",
    GENERATOR: "gen(erator)?|microgrid",
    COVER: "cover(ed)?(conductor)?",
    BURY: "bur(y|ial|ied)|underground(ing)?",
}
_HEADER = 'the columns "Kind" and "Cost"'
_MOST_PROBLEMS = 10


def read_candidates(
    net: Net, table: Table, decimal: str | None = None, encoding: str | None = None
) -> tuple[list[Measure], pd.Index]:
    """With the label of each: its index in a DataFrame, or its row in a file."""
    wanted = Wanted(_fit, _HEADER, (), "Candidates", most_rows=MAX_CANDIDATES)
    is_frame = isinstance(table, pd.DataFrame)
    if is_frame and len(table) > MAX_CANDIDATES:  # type: ignore[arg-type]
        raise InputError(f"candidates has more rows than the limit of {MAX_CANDIDATES:,}.")
    sheet = read_sheet(table, wanted, encoding=encoding)
    if isinstance(table, pd.DataFrame):
        rows = [(label, row) for label, (_, row) in zip(table.index, sheet.rows, strict=True)]
        sheet = replace(sheet, name="candidates", rows=rows)
    if not sheet.rows:
        raise InputError(f"{sheet.name} lists no candidate.")
    candidates = _Candidates(net, sheet, decimal, is_frame)
    labels = table.index if isinstance(table, pd.DataFrame) else [n for n, _ in sheet.rows]
    return candidates.measures(), labels if is_frame else pd.Index(labels, name="row")


def title(titles: Titles, measure: Measure) -> str:
    """Such as "switch on Mill road at Town"."""
    line, bus, to_bus = (
        "" if index is None else titles[f"{table} {index}"]
        for table, index in (("line", measure.line), ("bus", measure.bus), ("bus", measure.to_bus))
    )
    return {
        SWITCH: f"switch on {line} at {bus}",
        TIE: f"tie from {bus} to {to_bus}",
        GENERATOR: f"generator of {measure.p_mw:g} MW at {bus}",
    }.get(measure.kind, f"{measure.kind} {line}")


def as_table(net: Net, measures: Sequence[Measure]) -> pd.DataFrame:
    """With the columns that some have. Lines and buses go by their names, where each has its own."""
    columns = dict.fromkeys(name for kind in KINDS for name in NEEDS[kind] + EXTRAS.get(kind, ()))
    table = pd.DataFrame(
        {name: [getattr(own, name) for own in measures] for name in ("name", "kind", "cost")}
    )
    for name in columns:
        cells = [
            getattr(own, name) if name in NEEDS[own.kind] + EXTRAS.get(own.kind, ()) else None
            for own in measures
        ]
        if name in _ELEMENTS:
            names = pd.Series(full_names(net[_ELEMENTS[name]]), net[_ELEMENTS[name]].index)
            is_named = names.is_unique and (names != "").all()
            table[name] = (
                pd.Series(cells, dtype="Int64").map(names) if is_named else pd.array(cells, "Int64")
            )
        else:
            table[name] = [own or None for own in cells] if name in (MAX_WIND, MAX_GUST) else cells
    return table.drop(columns=[name for name in columns if table[name].isna().all()])


def _meant(cell: Any) -> str | None:
    if (threshold := weather_column(cell)) in (MAX_WIND, MAX_GUST):
        return threshold
    spelt = heading(cell)
    return next((name for name, own in _HEADINGS.items() if re.fullmatch(own, spelt)), None)


def _fit(sample: Sheet) -> Fit:
    return Fit.BY_HEADINGS if {"kind", "cost"} <= {*map(_meant, sample.header)} else Fit.NONE


class _Candidates:
    def __init__(self, net: Net, sheet: Sheet, decimal: str | None, is_frame: bool) -> None:
        self._net, self._sheet, self._decimal, self._is_frame = net, sheet, decimal, is_frame
        self._at, self._titles = self._columns(), Titles(net)
        sheet.require_results(self._at.values())
        self._kinds = np.array([_kind(cell) for cell in self._cells("kind")])
        self._problems: list[str] = []

    def measures(self) -> list[Measure]:
        self._refuse(self._kinds == "", f"has no kind that is known. Give {', '.join(KINDS)}")
        values = {"cost": read_sums(self._sheet, self._at["cost"], self._decimal)}
        self._refuse(
            ~((values["cost"] > 0) & (values["cost"] < np.inf)), "has no cost. Give one above 0"
        )
        for name in dict.fromkeys(
            name for own in (*NEEDS.values(), *EXTRAS.values()) for name in own
        ):
            values[name] = self._read(name)
        self._raise()
        found = [self._measure(row, values) for row in range(len(self._kinds))]
        self._problems += [f"{own.place} {fault}." for own in found for fault in self._faults(own)]
        self._raise()
        return found

    def _columns(self) -> dict[str, int]:
        sheet, found, unread = self._sheet, dict[str, int](), list[str]()
        for at, cell in enumerate(sheet.header):
            if (name := _meant(cell)) and name in found:
                both = f"{sheet.title(found[name])} and {sheet.title(at)}"
                raise InputError(f"{sheet.name}: both {both} give the {name}. Keep one.")
            if name:
                found[name] = at
            elif heading(cell) and not is_remark(cell) and not self._is_frame:
                unread.append(sheet.title(at))
        if unread:
            doubt(sheet.name, f"the column {listing(unread)} is not read.", names=unread)
        return found

    def _cells(self, name: str) -> list[Any]:
        sheet = self._sheet
        return sheet.column(self._at[name]) if name in self._at else [None] * len(sheet.rows)

    def _read(self, name: str) -> Array:
        """None where a row has no use for it, or leaves it out."""
        needs, may = (
            np.isin(self._kinds, [kind for kind in own if name in own[kind]])
            for own in (NEEDS, EXTRAS)
        )
        is_given = ~np.array([is_empty(cell) for cell in self._cells(name)])
        self._refuse(needs & ~is_given, f"names no {name}. Fill it in")
        rows, values = np.flatnonzero((needs | may) & is_given), np.full(len(needs), None)
        if len(rows):
            own = replace(self._sheet, rows=[self._sheet.rows[row] for row in rows])
            values[rows] = self._values(name, own, self._at[name])
        return values

    def _values(self, name: str, sheet: Sheet, at: int) -> list[Any]:
        if name in _ELEMENTS:
            return self._indices(_ELEMENTS[name], sheet, at)
        if name == "std_type":
            return [plain(cell) for cell in sheet.column(at)]
        if name in (MAX_WIND, MAX_GUST):
            return list(read_speeds(sheet, at, self._decimal)[0])
        scale = 1.0
        if units := _UNITS.get(name):
            said = re.fullmatch(_HEADINGS[name], heading(sheet.header[at]))
            if not (said and said["unit"]):
                raise InputError(
                    f"{sheet.name}: {sheet.title(at)} has no unit. Name one of {', '.join(units)} in "
                    "the heading."
                )
            scale = units[said["unit"]]
        return list(scale * read_numbers(sheet, [at], self._decimal)[:, 0])

    def _indices(self, table: str, sheet: Sheet, at: int) -> list[int | None]:
        names, cells = Names(self._net, table), sheet.column(at)
        headed = next((own for own in MATCHES if heading(sheet.header[at]).endswith(own)), None)
        matches = [
            headed or ("index" if self._is_frame and not isinstance(cell, str) else None)
            for cell in cells
        ]
        if names.has_feeders and OWNER in self._at:
            cells = [
                cell if match == "index" or is_empty(feeder) else f"{plain(feeder)}/{plain(cell)}"
                for cell, match, feeder in zip(
                    cells, matches, sheet.column(self._at[OWNER]), strict=True
                )
            ]
        try:
            if len(set(matches)) == 1:
                return names.index[names.rows(cells, matches[0], "", once=False)].tolist()
        except InputError:
            pass  # one by one, the fault shows with its row
        found: list[int | None] = [None] * len(cells)
        for row, (cell, match) in enumerate(zip(cells, matches, strict=True)):
            try:
                place = f"{sheet.name}, {sheet.places([row])}"
                found[row] = int(names.index[names.rows([cell], match, place)[0]])
            except InputError as error:
                self._problems += error.problems
            if len(self._problems) >= _MOST_PROBLEMS:
                break
        return found

    def _measure(self, row: int, values: dict[str, Array]) -> Measure:
        sheet, given = self._sheet, {name: own[row] for name, own in values.items()}
        measure = Measure(
            str(self._kinds[row]),
            name=plain(sheet.rows[row][1][self._at["name"]]) if "name" in self._at else "",
            place=f"{sheet.name}: the {self._kinds[row]} in {sheet.places([row])}",
            **{name: own for name, own in given.items() if own is not None},
        )
        if measure.kind == TIE:
            known = {name.casefold(): name for name in self._net.std_types["line"]}
            measure = replace(
                measure, std_type=known.get(measure.std_type.casefold(), measure.std_type)
            )
        return replace(measure, name=measure.name or title(self._titles, measure))

    def _faults(self, measure: Measure) -> Iterator[str]:
        net, titles = self._net, self._titles
        for bus in (bus for bus in (measure.bus, measure.to_bus) if bus is not None):
            if not flags(net.bus.loc[[bus]], "in_service", True)[0]:
                yield f"is at {titles[f'bus {bus}']}, which is out of service"
        if measure.kind == SWITCH:
            ends = [net.line.at[measure.line, end] for end in TERMINALS["line"]]
            if measure.bus not in ends:
                both = " or ".join(titles[f"bus {int(bus)}"] for bus in ends)
                yield f"is at no end of {titles[f'line {measure.line}']}. Give {both}"
        if measure.kind == TIE:
            yield from self._tie_faults(measure)
        if measure.kind == GENERATOR and not 0 < measure.p_mw < np.inf:
            yield "has no power. Give one above 0"
        if measure.kind == COVER:
            if not 0 <= measure.factor <= 1:
                yield f"has the factor {measure.factor:g}. Give the share of the risk left, from 0 to 1"
            if min(measure.max_wind_ms, measure.max_gust_ms) < 0:
                yield "has a threshold below 0. Correct it"
            elif measure.factor == 1 and not (measure.max_wind_ms or measure.max_gust_ms):
                yield "would change nothing. Give it a factor below 1, or a threshold of wind or gust"

    def _tie_faults(self, tie: Measure) -> Iterator[str]:
        net, known = self._net, self._net.std_types["line"]
        near, far = (float(net.bus.vn_kv[bus]) for bus in (tie.bus, tie.to_bus))
        if tie.bus == tie.to_bus:
            yield "begins and ends at one bus. Give another to_bus"
        if not np.isclose(near, far, rtol=0.01):
            yield f"joins {near:g} kV to {far:g} kV. Give two buses of one voltage"
        if not 0 < tie.length_km < np.inf:
            yield "has no length. Give one above 0"
        if tie.std_type not in known and ALIASES not in net.bus:  # a feeder has line codes too
            hint = f" Did you mean {like!r}?" if (like := nearest(tie.std_type, known)) else ""
            yield f"has the std_type {tie.std_type!r}, which the net does not know.{hint} Correct it"

    def _refuse(self, wrong: Array, fault: str) -> None:
        if wrong.any():
            sheet = self._sheet
            places = sheet.places(np.flatnonzero(wrong))
            self._problems.append(f"{sheet.name}: the candidate in {places} {fault}.")

    def _raise(self) -> None:
        if self._problems:
            raise InputError(self._problems[:_MOST_PROBLEMS])


def _kind(cell: Any) -> str:
    return next((kind for kind, own in _KINDS.items() if re.fullmatch(own, heading(cell))), "")
