"""The warnings of the file readers, on their way to the user and into the plan's own warnings."""

import functools
import json
import logging
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar

import pandas as pd

from pp_shutoff.errors import InputWarning, listing
from pp_shutoff.support.warning import Rank, RankedWarning

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_ATTRIBUTE = "pp_shutoff"

log = logging.getLogger(__name__)


class _Doubt(NamedTuple):
    source: str
    fact: str
    advice: str
    lines: list[int]
    names: tuple[str, ...]


@dataclass
class Reading:
    """Which files were read, and what was in doubt."""

    files: list[str] = field(default_factory=list)
    doubts: list[_Doubt] = field(default_factory=list)

    @property
    def warnings(self) -> list[RankedWarning]:
        return list(self.lines)

    @property
    def lines(self) -> dict[RankedWarning, list[int]]:
        """Each warning with all of its lines. What several files share stands once."""
        shared = defaultdict[tuple[str, str], list[_Doubt]](list)
        for own in self.doubts:
            shared[own.fact, own.advice].append(own)
        names, found = short_names(self.files), dict[RankedWarning, list[int]]()
        names |= {str(Path(path)): name for path, name in names.items()}
        for (fact, advice), doubts in shared.items():
            sources = dict.fromkeys(_shortened(own.source, names) for own in doubts)
            lines = sorted({line for own in doubts for line in own.lines})
            about = tuple(f"line {line}" for line in lines)
            others = [name for own in doubts for name in own.names] + [*sources] * (
                len(sources) > 1
            )
            source, listed = listing(sources, 1), tuple(dict.fromkeys(others))
            found[RankedWarning(Rank.CHECK, fact, about, advice, source, listed)] = lines
        return found


def _shortened(source: str, names: dict[str, str]) -> str:
    """A source is a path, perhaps with a place in the file after a comma."""
    path = source if source in names else max(filter(source.startswith, names), key=len, default="")
    return names.get(path, "") + source.removeprefix(path)


def short_names(paths: Iterable[str]) -> dict[str, str]:
    """Each file's name, with only the folders that tell it from others of that name."""
    namesakes, found = defaultdict[str, dict[str, tuple[str, ...]]](dict), dict[str, str]()
    for path in paths:
        namesakes[Path(path).name][path] = Path(os.path.abspath(path)).parts
    for own in namesakes.values():
        depth = 1
        while len({parts[-depth:] for parts in own.values()}) < len(set(own.values())):
            depth += 1
        found |= {path: "/".join(parts[-depth:]) for path, parts in own.items()}
    return found


_current = ContextVar[Reading | None]("reading", default=None)


def doubt(
    source: object,
    fact: str,
    lines: Iterable[int] = (),
    advice: str = "",
    names: Iterable[str] = (),
) -> None:
    """`fact` may list only the first of the `lines`, or of the `names` of other things."""
    if reading := _current.get():
        reading.doubts.append(
            _Doubt(str(source), fact, advice, list(map(int, lines)), tuple(names))
        )


def note_file(path: str | os.PathLike[str]) -> None:
    if reading := _current.get():
        reading.files += [os.fspath(path)] * (os.fspath(path) not in reading.files)


@contextmanager
def gathered() -> Iterator[Reading]:
    """Whoever gathers outermost tells the user."""
    with apart() as reading:
        yield reading
    pass_on(reading)


@contextmanager
def apart() -> Iterator[Reading]:
    """For work that may run in another process, and hands its reading back."""
    token = _current.set(reading := Reading())
    try:
        yield reading
    finally:
        _current.reset(token)


def pass_on(reading: Reading) -> None:
    if outer := _current.get():
        outer.files = list(dict.fromkeys(outer.files + reading.files))
        outer.doubts += reading.doubts


def reader(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Issues a reader's warnings, and leaves them in the `attrs` of the table that it returns."""

    @functools.wraps(function)
    def read(*arguments: _Arguments.args, **settings: _Arguments.kwargs) -> _Result:
        with gathered() as reading:
            result = function(*arguments, **settings)
        for table in result.values() if isinstance(result, dict) else [result]:
            if isinstance(table, pd.Series | pd.DataFrame):
                # As one text, since pandas copies `attrs` deeply in every operation.
                own = {"files": reading.files, "doubts": json.dumps(reading.warnings)}
                table.attrs = {_ATTRIBUTE: table.attrs.get(_ATTRIBUTE, {}) | own}
        for warning, lines in () if _current.get() else reading.lines.items():
            log.warning(str(warning))
            warnings.warn(InputWarning(str(warning), lines), stacklevel=2)
        return result

    return read


def attach(table: pd.Series | pd.DataFrame, **beside_risk: Any) -> None:
    """What a risk table also requires of its lines goes with the risk, so that no plan misses it."""
    table.attrs = {_ATTRIBUTE: beside_risk}


def requirements(table: Any, what: str = "columns") -> dict[str, Any]:
    """What `attach` left in a table: values by column and line, or the must_off lines by "period"."""
    return getattr(table, "attrs", {}).get(_ATTRIBUTE, {}).get(what, {})


def carried_files(table: Any) -> list[str]:
    return list(getattr(table, "attrs", {}).get(_ATTRIBUTE, {}).get("files", []))


def carried_warnings(table: Any) -> list[RankedWarning]:
    stored = json.loads(getattr(table, "attrs", {}).get(_ATTRIBUTE, {}).get("doubts", "[]"))
    return [
        RankedWarning(Rank(rank), fact, tuple(about), advice, source, tuple(names))
        for rank, fact, about, advice, source, names, *_ in stored
    ]
