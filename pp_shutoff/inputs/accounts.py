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
from pp_shutoff.inputs.keys import Key, Keys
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
    OWNER: re.compile("feeder(name|id)?|circuit"),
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
@collected_seldom()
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
    once = ~texts.duplicated()
    texts, facts = (own[once].reset_index(drop=True) for own in (texts, facts))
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
    columns: dict[str, list[str]] = {}
    for column, title in titles.items():
        cells = [c.strip() if isinstance(c, str) else plain(c) for c in sheet.column(column)]
        if title or (sheet.delimiter and any(cells)):
            title = title or "unnamed"
            while title in columns:
                title += " (again)"
            columns[title] = cells
    accounts = columns[ACCOUNT] = [cell.removeprefix("'") for cell in columns[ACCOUNT]]
    sheet.require_results([at[ACCOUNT]])
    if blank := [row for row, text in enumerate(accounts) if not text]:
        raise InputError(
            f"{sheet.name}: {sheet.places(blank)} names no account. Fill it in or drop it."
        )
    if rounded := [
        row
        for row, cell in enumerate(sheet.column(at[ACCOUNT]))
        if (_ROUNDED.fullmatch(cell) if isinstance(cell, str) else _is_inexact(cell))
    ]:
        raise InputError(
            f"{sheet.name}: the account in {sheet.places(rounded)} has lost digits, as a long number "
            "does in a spreadsheet. Export it again, with that column as text."
        )
    return pd.DataFrame(columns, dtype=object)


def _is_inexact(cell: Any) -> bool:
    """A spreadsheet keeps 15 digits."""
    return (
        isinstance(cell, int | float)
        and cell >= 1e15
        and (cell % 10 == 0 or isinstance(cell, float))
    )


def _facts(names: Names, sheet: Sheet, at: dict[str, int], texts: pd.DataFrame) -> pd.DataFrame:
    sheet.require_results([at[CLASS]] if CLASS in at else [])
    codes, classes = pd.factorize(texts.get(CLASS, pd.Series("", texts.index)))
    said = [set() if {"non", "not"} & {*words(own)} else {*words(own)} for own in classes]
    critical, partner = (
        np.array([bool(own & meant) for own in said])[codes] for meant in (_CRITICAL, _PARTNER)
    )
    medical = np.array([MEDICAL in own for own in said])[codes]
    if MEDICAL in at:
        medical |= read_flags(sheet, at[MEDICAL]) == 1
    loads = np.full(len(texts), "", dtype=object)
    with_load = np.flatnonzero(~partner | (texts[LOAD] != ""))
    loads[with_load] = _loads(names, replace(sheet, rows=[sheet.rows[n] for n in with_load]), at)
    key = pd.util.hash_array(texts[ACCOUNT].to_numpy() + "\n" + loads, categorize=False)
    return pd.DataFrame(
        {LOAD: loads, "key": key, MEDICAL: medical, "critical": critical, "partner": partner}
    )


def _loads(names: Names, sheet: Sheet, at: dict[str, int]) -> Array:
    """The label of each row's."""
    spelt = heading(sheet.header[at[LOAD]]).removeprefix(LOAD)
    key = Key(at[LOAD], {"name": "name", "index": "index", "idx": "index"}.get(spelt))
    keys = Keys(sheet, names, [key], [], at.get(OWNER) if names.has_feeders else None)
    labels = [f"{table} {index}" for table, index in zip(names.table, names.index, strict=True)]
    return np.array(labels, dtype=object)[keys.rows(None, once=False)]
