"""The column of a sheet that says which line, load or switch each row is about."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from pp_shutoff.errors import InputError
from pp_shutoff.inputs.cells import Fit, Sheet
from pp_shutoff.inputs.numerals import is_number
from pp_shutoff.net.naming import Names
from pp_shutoff.support import Array
from pp_shutoff.support.words import heading, plain

FEEDER_HEADINGS = ("feeder", "feedername", "feederid", "circuit")


class Key(NamedTuple):
    at: int
    match: str | None  # "index" or "name", if the heading or the cells tell
    is_guess: bool = False


@dataclass(frozen=True)
class Keys:
    """The columns that could name the rows, the likeliest first."""

    sheet: Sheet
    names: Names
    headed: list[Key]  # by a heading such as "name"
    spelt: list[Key]  # by their cells, under any heading
    feeder: int | None = None  # the column that says whose each name is

    @classmethod
    def of(cls, sheet: Sheet, names: Names, data: Collection[int] = ()) -> Keys:
        """`data` are the columns that are known to hold something else."""
        known = _headings(names)
        words = {at: heading(cell) for at, cell in enumerate(sheet.header) if at not in data}
        feeder = next(
            (at for at, w in words.items() if names.has_feeders and w in FEEDER_HEADINGS), None
        )
        words = {at: word for at, word in words.items() if at != feeder}
        headed = [Key(at, known[word]) for at, word in words.items() if word in known]
        headed.sort(key=lambda key: ["index", None, "name"].index(key.match))
        others = {at: _distinct(sheet, at) for at, word in words.items() if word not in known}
        counts = {
            at: sum(bool(names.by_name(word)) for word in cells)
            for at, cells in others.items()
            if not all(map(is_number, cells))
        }
        by_count = sorted(filter(counts.get, counts), key=lambda at: -counts[at])
        spelt = [Key(at, "name") for at in by_count]
        if not headed and not spelt:
            spelt = _numbered(sheet, names, {at: cells for at, cells in others.items() if cells})
        return cls(sheet, names, headed, spelt, feeder)

    @property
    def columns(self) -> list[int]:
        return [key.at for key in self.headed + self.spelt]

    @property
    def others(self) -> list[int]:
        """The other columns that have a heading."""
        columns = [*self.columns, self.feeder]
        return [
            at for at, cell in enumerate(self.sheet.header) if plain(cell) and at not in columns
        ]

    def fit(self, has_data_heading: bool) -> Fit:
        """How well the header serves a table with a row for each element."""
        header, columns = self.sheet.header, self.columns
        others = [header[at] for at in self.others]
        if not columns or not others:
            return Fit.NONE
        if self.headed:
            return Fit.BY_HEADINGS
        # A first row of data, with its name misspelt, must not pass for the header.
        recurs = any(plain(cell) in _distinct(self.sheet, at) for at, cell in enumerate(header))
        if recurs or self.names.knows(plain(header[columns[0]])):
            return Fit.NONE
        if has_data_heading:
            return Fit.BY_HEADINGS
        return Fit.NONE if any(map(is_number, others)) else Fit.BY_CONTENT

    def rows(self, match: str | None, once: bool = True) -> Array:
        """The row of the net that each row of the sheet names."""
        sheet, kind, key = self.sheet, self.names.kind, self._chosen(match)
        sheet.require_results([key.at])
        cells = sheet.column(key.at)
        if blank := [at for at, cell in enumerate(cells) if not plain(cell)]:
            raise InputError(
                f"{sheet.name}: {sheet.places(blank)} names no {kind}. Fill it in or drop it."
            )
        if self.feeder is not None and (match or key.match) != "index":
            cells = self._with_feeders(key.at)
        rows = self.names.rows(cells, match or key.match, sheet.name, once)
        if match is None:
            self._require_agreement(key, rows)
            if key.is_guess:
                raise InputError(
                    f"{sheet.name}: it is not clear that the numbers under {sheet.title(key.at)} name "
                    f'the {self.names.plural}. If they do, head the column "index" or "name".'
                )
        return rows

    def _with_feeders(self, at: int) -> list[str]:
        cells = list(map(plain, self.sheet.column(at)))
        if self.feeder is None:
            return cells
        self.sheet.require_results([self.feeder])
        pairs = zip(map(plain, self.sheet.column(self.feeder)), cells, strict=True)
        return [f"{feeder}/{name}" if feeder and name else name for feeder, name in pairs]

    def _chosen(self, match: str | None) -> Key:
        """The first that fits the net. A column headed "index" has to, unless `match` says "name"."""
        keys = self.headed + self.spelt
        if not keys:
            raise InputError(f"{self.sheet.name}: no column names {self.names.plural} of the net.")
        if match:
            keys = [key for key in keys if key.match == match] + [
                key for key in keys if key.match is None
            ] or keys
        if keys[0].match == "index":
            return keys[0]
        return min(keys, key=lambda key: self._misfit(key, match))

    def _misfit(self, key: Key, match: str | None) -> tuple[int, bool]:
        """The more elements a column names, the better. Of equals, one without a stranger."""
        finds = getattr(self.names, f"by_{match or key.match}", self.names.knows)
        found = [bool(finds(word)) for word in _distinct(self.sheet, key.at)]
        return -sum(found), not all(found)

    def _require_agreement(self, key: Key, rows: Array) -> None:
        """Two keys that disagree mean that the table was made for another version of the net."""
        names, whole = self.names, (-len(set(rows.tolist())), False)
        if key.match == "name" or not all(map(is_number, _distinct(self.sheet, key.at))):
            return
        others = [other for other in self.headed if other.match == "name"]
        for other in others or [
            k for k in self.spelt if k != key and self._misfit(k, None) == whole
        ]:
            pairs = enumerate(zip(self._with_feeders(other.at), rows.tolist(), strict=True))
            if wrong := [
                at
                for at, (name, row) in pairs
                if name and names.names[row] and row not in names.by_name(name)
            ]:
                raise InputError(
                    f"{self.sheet.name}: in {self.sheet.places(wrong)} the name is not that of the "
                    f'{names.kind} with this index. Say which counts with match="index" or '
                    'match="name", or drop the other column.'
                )


def _headings(names: Names) -> dict[str, str | None]:
    kind = names.kind
    return {
        **dict.fromkeys(("index", "idx", f"{kind}index", f"{kind}idx"), "index"),
        **dict.fromkeys(("name", f"{kind}name"), "name"),
        **dict.fromkeys((kind, names.plural, "id", f"{kind}id", f"{kind}no", f"{kind}number")),
    }


def _distinct(sheet: Sheet, at: int) -> set[str]:
    return set(map(plain, sheet.column(at))) - {""}


def _numbered(sheet: Sheet, names: Names, columns: dict[int, set[str]]) -> list[Key]:
    """Numbers as keys: the index that pandas writes without a heading, or else a guess."""
    if not columns:
        return []
    first = min(columns)
    if heading(sheet.header[first]) in ("", "unnamed0"):
        return [Key(first, None)]
    by_name = [at for at, cells in columns.items() if all(map(names.by_name, cells))]
    if by_name:
        return [Key(max(by_name, key=lambda at: len(columns[at])), None, len(by_name) > 1)]
    return [Key(first, None, True)] * any(map(names.knows, columns[first]))
