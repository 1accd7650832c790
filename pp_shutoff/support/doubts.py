"""The warnings of the file readers, on their way to the user and into the plan's own warnings."""

import functools
import logging
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar

import pandas as pd

from pp_shutoff.errors import InputWarning, listing

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_ATTRIBUTE = "pp_shutoff"

log = logging.getLogger(__name__)


@dataclass
class Reading:
    """Which files were read, and what was in doubt."""

    files: list[str] = field(default_factory=list)
    doubts: list[tuple[str, str, list[int]]] = field(default_factory=list)  # source, text, lines

    @property
    def warnings(self) -> list[str]:
        return list(self.lines)

    @property
    def lines(self) -> dict[str, list[int]]:
        """Each warning with all of its lines. What several files share stands once."""
        sources, lines = defaultdict[str, dict[str, None]](dict), defaultdict[str, set[int]](set)
        for source, text, own in self.doubts:
            sources[text][source] = None
            lines[text].update(own)
        return {
            f"{listing(names, 1)}: {text}": sorted(lines[text]) for text, names in sources.items()
        }


_current = ContextVar[Reading | None]("reading", default=None)


def doubt(source: object, text: str, lines: Iterable[int] = ()) -> None:
    if reading := _current.get():
        reading.doubts.append((str(source), text, [int(line) for line in lines]))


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
                own = {"files": reading.files, "warnings": reading.warnings}
                table.attrs = {_ATTRIBUTE: table.attrs.get(_ATTRIBUTE, {}) | own}
        for text, lines in () if _current.get() else reading.lines.items():
            log.warning(text)
            warnings.warn(InputWarning(text, lines), stacklevel=2)
        return result

    return read


def attach(table: pd.Series | pd.DataFrame, **beside_risk: Any) -> None:
    """What a risk table also requires of its lines goes with the risk, so that no plan misses it."""
    table.attrs = {_ATTRIBUTE: beside_risk}


def requirements(table: Any, what: str = "columns") -> dict[str, Any]:
    """What `attach` left in a table: values by column and line, or the must_off lines by "period"."""
    return getattr(table, "attrs", {}).get(_ATTRIBUTE, {}).get(what, {})


def carried(table: Any, what: str) -> list[str]:
    """The "files" or the "warnings" that a reader left in a table."""
    return list(getattr(table, "attrs", {}).get(_ATTRIBUTE, {}).get(what, []))
