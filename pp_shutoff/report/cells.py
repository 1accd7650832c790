"""What a section of the report is made of. `templates/parts.html` has a macro for each kind of cell."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pp_shutoff.support.warning import Rank, RankedWarning


@dataclass(frozen=True)
class Elements:
    """Names that lead to the map. A long list opens to its full length."""

    labels: Sequence[str]

    def __bool__(self) -> bool:
        return bool(self.labels)


@dataclass(frozen=True)
class Link:
    text: str
    address: str  # what follows the "#", such as "area=2" or "period=5"


@dataclass(frozen=True)
class Length:
    km: float


@dataclass(frozen=True)
class Flag:
    """A few words that stand out."""

    text: str


class Mark(NamedTuple):
    """A warning with its number on the page."""

    number: int
    warning: RankedWarning
    periods: Sequence[int] = ()

    @property
    def needs_action(self) -> bool:
        return self.warning.rank == Rank.ACT


class Marks:
    """The warnings that hold in one period, or in any, and the rows that they concern."""

    def __init__(self, marks: Iterable[Mark]) -> None:
        self.all = list(marks)

    def of(self, labels: Iterable[str]) -> list[Mark]:
        """Not for the way back, which has no rows but its steps."""
        own = set(labels)
        return [
            mark
            for mark in self.all
            if not (mark.warning.is_of_way_back or own.isdisjoint(mark.warning.about))
        ]

    def of_step(self, number: int, is_way_back: bool, touches: Callable[[str], bool]) -> list[Mark]:
        """A step `touches` its device and all that it turns on or off. Only action can hang on those."""
        return [
            mark
            for mark in self.all
            if mark.needs_action
            and (own := mark.warning).is_of_way_back == is_way_back
            and (number in own.steps if own.steps else any(map(touches, own.about)))
        ]


class Row(NamedTuple):
    cells: Mapping[str, Any]  # by heading: plain values, the kinds above, or lists of either
    marks: Sequence[Mark] = ()
    is_alert: bool = False


class Table(NamedTuple):
    title: str
    rows: Sequence[Row]
    if_empty: str = ""

    @property
    def headings(self) -> list[str]:
        """Those that have something below them."""
        first = self.rows[0].cells if self.rows else {}
        return [name for name in first if any(not _is_blank(row.cells[name]) for row in self.rows)]


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str | list | Elements) and not cell)
