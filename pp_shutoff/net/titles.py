"""What to call an element. Its label, such as "line 7", is its table and its index."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import pandas as pd

from pp_shutoff.net.naming import full_names
from pp_shutoff.net.tables import ELEMENT_TABLES, LOAD_TABLES, UNIT_TABLES, Net, labels
from pp_shutoff.support.warning import RankedWarning
from pp_shutoff.support.words import heading

LABEL = re.compile(rf"\b((?:{'|'.join(ELEMENT_TABLES)}) \d+)\b(?!\.\d)")


def labels_of(rows: pd.DataFrame, table: str = "element", index: str = "index") -> list[str]:
    return [f"{name} {row}" for name, row in zip(rows[table], rows[index], strict=True)]


class Titles:
    """A title is a name, with the label only where the name does not tell the element from others."""

    def __init__(self, net: Net, kinds: Mapping[str, str] | None = None) -> None:
        """`kinds` are words to say in place of the tables' names."""
        self._net, self._kinds = net, kinds or {}
        self._names: dict[str, dict[str, str]] = {}
        self._counts: dict[str, Counter[str]] = {}

    def __getitem__(self, label: str) -> str:
        name = self.name(label)
        if name and self._counts[label.partition(" ")[0]][name.casefold()] == 1:
            return name
        return f"{name} ({aside})" if name and (aside := self.aside(label)) else self._said(label)

    def of(self, labels_: Iterable[str]) -> list[str]:
        return [self[label] for label in labels_]

    def name(self, label: str) -> str:
        if (table := label.partition(" ")[0]) not in self._names:
            self._read(next((kin for kin in (LOAD_TABLES, UNIT_TABLES) if table in kin), (table,)))
        return self._names[table].get(label, "")

    def aside(self, label: str) -> str:
        """The label, unless the name says it already, as "Line 7" does."""
        said = self._said(label)
        return said * (heading(self.name(label)) not in (heading(label), heading(said)))

    def in_text(self, text: str) -> str:
        """For a planner, who needs both: "line 7" becomes "line 7 (Mill road)"."""

        def named(match: re.Match[str]) -> str:
            name = self.name(label := match[1])
            return f"{label} ({name})" if name and self.aside(label) else label

        return LABEL.sub(named, text)

    def in_warning(self, warning: RankedWarning) -> RankedWarning:
        return warning if warning.source else warning._replace(fact=self.in_text(warning.fact))

    def _said(self, label: str) -> str:
        table, _, index = label.partition(" ")
        return f"{self._kinds.get(table, table)} {index}"

    def _read(self, tables: Iterable[str]) -> None:
        """Tables that share a list, such as loads and motors, must not share a title.

        Nor must an element that is named "Switch 3" and one that has only that label.
        """
        counts = Counter[str]()
        for table in tables:
            names = full_names(self._net[table]).tolist()
            self._names[table] = dict(
                zip(labels(table, self._net[table].index), names, strict=True)
            )
            self._counts[table] = counts
            counts.update(
                (name or self._said(label)).casefold() for label, name in self._names[table].items()
            )
