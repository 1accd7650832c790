"""A warning, in the parts that its readers need: a control room the fact, a planner the advice too."""

import re
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from pp_shutoff.errors import listing

_ONE_OR_MANY = re.compile(r"\[(\w*)\|(\w*)\]")


class Rank(IntEnum):
    ACT = 0  # someone must act, or take care, as the plan is carried out
    CHECK = 1  # the plan rests on something that may be wrong
    NOTE = 2


class RankedWarning(NamedTuple):
    """`fact` speaks of the grid, and names elements by their labels, such as "line 7".

    `advice` may name arguments and columns as Python has them, and holds no text of the user's.
    """

    rank: Rank
    fact: str
    about: tuple[str, ...] = ()  # the labels of all that it concerns
    advice: str = ""
    source: str = ""  # the file that it is about; the fact then has that reader's own names
    names: tuple[str, ...] = ()  # of such a file, in full where `fact` lists only the first
    steps: tuple[int, ...] = ()
    is_of_way_back: bool = False

    def __str__(self) -> str:
        fact = f"{self.source}: {self.fact}" if self.source else self.fact
        return f"{fact} {self.advice}".rstrip()


def warn_of(rank: Rank, labels: Iterable[str], fact: str, advice: str = "") -> list[RankedWarning]:
    """None, if there are no labels. In `fact`, "{}" lists them, and "[is|are]" fits their number."""
    if not (about := tuple(labels)):
        return []
    fact = _ONE_OR_MANY.sub(r"\2" if len(about) > 1 else r"\1", fact)
    return [RankedWarning(rank, fact.replace("{}", listing(about)), about, advice)]


def ranked(warnings: Iterable[RankedWarning]) -> list[RankedWarning]:
    """Each once, and those that need action first."""
    return sorted(dict.fromkeys(warnings), key=lambda warning: warning.rank)
