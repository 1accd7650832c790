"""The customers' accounts: whom a notice goes to, and on which load each hangs."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError
from pp_shutoff.inputs.cells import Fit, Sheet, Table, Wanted, read_sheet
from pp_shutoff.inputs.keys import FEEDER_HEADINGS, Keys
from pp_shutoff.inputs.numerals import read_flags
from pp_shutoff.inputs.windows import Window, read_windows
from pp_shutoff.net.checks import require_net
from pp_shutoff.net.columns import SHEET_TABLES
from pp_shutoff.net.naming import OWNER, Names
from pp_shutoff.net.tables import Net
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import doubt, gathered, reader
from pp_shutoff.support.garbage import collected_seldom
from pp_shutoff.support.warning import RankedWarning
from pp_shutoff.support.words import heading, nearest, plain, words

MAX_ACCOUNTS, MAX_ACCOUNTS_MB = 2_000_000, 500
ACCOUNT, LOAD, CLASS, MEDICAL = "account", "load", "class", "medical"
_HEADER = 'a column "Account" and a column "Load"'
_HEADINGS = {
    ACCOUNT: re.compile("(customer|service)?(account|acct)(number|no|nr|num|id)?"),
    LOAD: re.compile("load(name|index|idx|id|no|number)?"),
    CLASS: re.compile("(customer|account)?(class|type|category)"),
    MEDICAL: re.compile("(is)?(medical(baseline|equipment|flag)?|mbl|lifesupport)(yesno|yn)?"),
    OWNER: re.compile("|".join(FEEDER_HEADINGS)),
}
_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d\d", re.I)  # what Excel makes of a long number
_CRITICAL, _PARTNER = {"critical", "essential", "hospital", "emergency"}, {"partner", "partners"}


@dataclass(frozen=True, eq=False, repr=False)
class Accounts:
    """What `read_accounts` returns. Only the notices may show its `table`."""

    table: pd.DataFrame  # every column of the file, as text
    # By its rows: the label of the `load`, or none for a partner; a `key` that stands for the account
    # on that load; and whether it is `medical`, `critical` or a `partner`.
    facts: pd.DataFrame
    windows: Mapping[str, Window] = field(default_factory=dict)  # those that a sheet has changed
    files: list[str] = field(default_factory=list)
    warnings: list[RankedWarning] = field(default_factory=list)

    @cached_property
    def by_load(self) -> pd.DataFrame:
        """The `customers` of each label, and how many are `medical` and `critical`."""
        each = self.facts.groupby([LOAD, "key"], sort=False)[[MEDICAL, "critical"]].max()
        return each.assign(customers=1).groupby(LOAD).sum().drop("", errors="ignore")

    def customers(self, name: str) -> dict[int, float]:
        """By index of one table of loads."""
        pairs = ((label.split(), count) for label, count in self.by_load.customers.items())
        return {int(index): float(count) for (table, index), count in pairs if table == name}

    def __repr__(self) -> str:
        return f"{len(self.table):,} accounts on {len(self.by_load):,} loads"


@reader
@collected_seldom(10 * MAX_ACCOUNTS)
def read_accounts(
    net: Net,
    table: Table,
    *,
    notice_windows: Table | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Accounts:
    """The `accounts` for `run_shutoff` and `run_schedule`. The net is not changed.

    Args:
        net: The net whose loads the table names.
        table: With `account` and `load`, and perhaps `class` and `medical`. Every column goes into
            the notices as text.
        notice_windows: A table of `notice`, `earliest` and `due`, for windows other than the usual.
        decimal: "." or ",", where that is ambiguous in the windows.
        encoding: Only needed where a file's encoding is not recognized.
    """
    require_net(net)
    wanted = Wanted(_fit, _HEADER, (), "Accounts", MAX_ACCOUNTS_MB, MAX_ACCOUNTS)
    with gathered() as reading:
        windows = {} if notice_windows is None else read_windows(notice_windows, decimal, encoding)
        sheet = read_sheet(table, wanted, encoding=encoding)
        at = _columns(sheet)
        texts = _texts(sheet, at)
        facts = _facts(Names(net, LOAD, SHEET_TABLES[LOAD]), sheet, at, texts)
    shared = texts[facts.key.duplicated(keep=False)]
    if len(twice := shared.index[shared.duplicated()]):
        texts, facts = (own.drop(twice).reset_index(drop=True) for own in (texts, facts))
    return Accounts(texts, facts, windows, reading.files, reading.warnings)


def _fit(sample: Sheet) -> Fit:
    spelt = [heading(cell) for cell in sample.header]
    has_both = all(any(map(_HEADINGS[name].fullmatch, spelt)) for name in (ACCOUNT, LOAD))
    return Fit.BY_HEADINGS if has_both else Fit.NONE


def _columns(sheet: Sheet) -> dict[str, int]:
    """Of several headings that fit, the one that is just the word counts."""
    spelt, found = [heading(cell) for cell in sheet.header], dict[str, int]()
    for name, pattern in _HEADINGS.items():
        fitting = [at for at, text in enumerate(spelt) if pattern.fullmatch(text)]
        fitting = [at for at in fitting if spelt[at] == name] or fitting
        if len(fitting) > 1:
            both = " and ".join(map(sheet.title, fitting))
            raise InputError(f"{sheet.name}: both {both} could give the {name}. Rename one.")
        if fitting:
            found[name] = fitting[0]
    if not sheet.rows:
        raise InputError(f"{sheet.name} lists no account.")
    if MEDICAL not in found:
        for at, text in enumerate(spelt):
            if MEDICAL in text or nearest(text, [MEDICAL], 0.8):
                raise InputError(
                    f"{sheet.name}: the heading {sheet.title(at)} is not known. If it marks customers "
                    'on medical equipment, head it "Medical". If not, give it one that is less alike.'
                )
        doubt(sheet.name, 'it has no column "Medical", so no customer counts as one.')
    return found


def _texts(sheet: Sheet, at: dict[str, int]) -> pd.DataFrame:
    """Ours come first, under their own names."""
    own = {at[name]: name for name in (ACCOUNT, LOAD, CLASS, MEDICAL) if name in at}
    titles = own | {n: plain(cell) for n, cell in enumerate(sheet.header) if n not in own}
    cells, columns = np.array([row for _, row in sheet.rows], dtype=object), dict[str, Any]()
    # The cells of a CSV file are text, unless a row is short of some.
    as_text = str.strip if sheet.delimiter and None not in cells[:, -1] else _as_text
    for column, title in titles.items():
        if title or (sheet.delimiter and any(cells[:, column])):
            title = title or "unnamed"
            while title in columns:
                title += " (again)"
            columns[title] = np.frompyfunc(as_text, 1, 1)(cells[:, column])
    columns[ACCOUNT] = np.frompyfunc(str.removeprefix, 2, 1)(columns[ACCOUNT], "'")
    _require_accounts(sheet, at[ACCOUNT], columns[ACCOUNT])
    return pd.DataFrame(columns, dtype=object, copy=False)


def _as_text(cell: Any) -> str:
    return cell.strip() if isinstance(cell, str) else plain(cell)


def _require_accounts(sheet: Sheet, at: int, accounts: Array) -> None:
    if sheet.delimiter and all(map(str.isalnum, accounts)):
        return
    sheet.require_results([at])
    if len(blank := np.flatnonzero(accounts == "")):
        raise InputError(
            f"{sheet.name}: {sheet.places(blank)} names no account. Fill it in or drop it."
        )
    if rounded := [row for row, cell in enumerate(sheet.column(at)) if _is_rounded(cell)]:
        raise InputError(
            f"{sheet.name}: the account in {sheet.places(rounded)} has lost digits, as a long number "
            "does in a spreadsheet. Export it again, with that column as text."
        )


def _is_rounded(cell: Any) -> bool:
    """A spreadsheet keeps 15 digits, and writes fewer into a CSV file."""
    if isinstance(cell, str):
        return bool(_ROUNDED.fullmatch(cell.strip()))
    return (
        isinstance(cell, int | float)
        and cell >= 1e15
        and (cell % 10 == 0 or isinstance(cell, float))
    )


def _facts(names: Names, sheet: Sheet, at: dict[str, int], texts: pd.DataFrame) -> pd.DataFrame:
    codes, classes = pd.factorize(texts.get(CLASS, pd.Series("", texts.index)))
    _firsts(sheet, codes).require_results([at[CLASS]] if CLASS in at else [])
    said = [set() if {"non", "not"} & {*words(own)} else {*words(own)} for own in classes]
    critical, partner = (
        np.array([bool(own & meant) for own in said])[codes] for meant in (_CRITICAL, _PARTNER)
    )
    medical = np.array([MEDICAL in own for own in said])[codes]
    if MEDICAL in at:
        codes = pd.factorize(texts[MEDICAL])[0]
        medical |= (read_flags(_firsts(sheet, codes), at[MEDICAL]) == 1)[codes]
    names_load, named = ~partner | (texts[LOAD] != ""), texts[LOAD]
    if names.has_feeders and OWNER in at:
        named = named + "\n" + [*map(plain, sheet.column(at[OWNER]))]
    codes = pd.factorize(named.where(names_load))[0]
    loads = np.append(_loads(names, _firsts(sheet, codes), at), "")[codes]
    key = pd.util.hash_array(texts[ACCOUNT].to_numpy() + "\n" + loads, categorize=False)
    return pd.DataFrame(
        {LOAD: loads, "key": key, MEDICAL: medical, "critical": critical, "partner": partner}
    )


def _firsts(sheet: Sheet, codes: Array) -> Sheet:
    """The first row of each code from `pd.factorize`, since most values come many times."""
    rows = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    return replace(sheet, rows=[sheet.rows[row] for row in rows.tolist()])


def _loads(names: Names, sheet: Sheet, at: dict[str, int]) -> Array:
    """The label of each row's."""
    naming = at[LOAD], at.get(OWNER) if names.has_feeders else None
    keys = Keys.of(sheet, names, [n for n in range(len(sheet.header)) if n not in naming])
    labels = [f"{table} {index}" for table, index in zip(names.table, names.index, strict=True)]
    return np.array(labels, dtype=object)[keys.rows(None, once=False)]
