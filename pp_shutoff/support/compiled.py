"""Compiling with Numba. That takes up to half a minute, once after an installation.

So a function is compiled only when it is first needed, and on small arrays it runs as plain Python.
"""

import hashlib
import logging
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from pp_shutoff.support import thresholds
from pp_shutoff.support.clock import off_the_clock

Function = TypeVar("Function", bound=Callable[..., Any])
Records = Any  # an array of records, or one of them. A field is read as an attribute.

log = logging.getLogger(__name__)


def inner(function: Function) -> Function:
    """For a function that only an `entry` calls. It may not allocate an array."""
    # Counting the references to each array at each call would take most of the time.
    register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function)
    return function


def helper(function: Function) -> Function:
    """As `inner`, for a function that is long enough to allocate its own arrays."""
    register_jitable(error_model="numpy")(function)
    return function


def entry(*example: Any, has_plain_run: bool = True) -> Callable[[Function], Function]:
    """For a function that Python calls, with arguments of the same types as these."""

    def lazily(function: Function) -> Function:
        return cast(Function, _Entry(function, example, has_plain_run))

    return lazily


class _Entry:
    def __init__(self, function: Any, example: tuple[Any, ...], has_plain_run: bool) -> None:
        self._function, self._example = function, example
        self._plain_s = thresholds.PLAIN_PYTHON_S * has_plain_run  # what is left of it
        _entries.append(self)

    def __call__(self, *arguments: Any) -> Any:
        if (
            self._plain_s <= 0
            or self._is_cached
            or len(arguments[0]) > thresholds.PLAIN_PYTHON_ROWS
        ):
            self._plain_s = 0
            return self.compiled(*arguments)
        started = perf_counter()
        with np.errstate(all="ignore"):
            result = self._function(*arguments)
        self._plain_s -= perf_counter() - started
        return result

    @cached_property
    def compiled(self) -> Callable[..., Any]:
        if not self._is_cached:
            log.info(
                "Compiling with Numba. That takes up to half a minute, once after an installation."
            )
        with off_the_clock():
            self._dispatcher.compile(tuple(map(numba.typeof, self._example)))
        self._dispatcher.disable_compile()
        return self._dispatcher

    @cached_property
    def _dispatcher(self) -> Any:
        # The cache would miss a change to a function that this one calls in a file beside it.
        files = sorted(Path(self._function.__code__.co_filename).parent.glob("*.py"))
        digest = hashlib.sha256(b"".join(file.read_bytes() for file in files))
        self._function.__qualname__ += digest.hexdigest()[:8]
        options = {"error_model": "numpy", "nogil": True}
        try:
            return numba.njit(cache=True, **options)(self._function)
        except (RuntimeError, OSError):  # no folder may be written to
            return numba.njit(**options)(self._function)

    @cached_property
    def _is_cached(self) -> bool:
        folder = self._dispatcher.stats.cache_path
        return bool(folder) and any(Path(folder).glob(f"*.{self._function.__qualname__}-*.nbi"))


_entries: list[_Entry] = []


def is_at_hand(function: Callable[..., Any]) -> bool:
    """Whether an `entry` needs no compiling."""
    return not isinstance(function, _Entry) or function._is_cached or "compiled" in vars(function)


def compile_all() -> list[Callable[..., Any]]:
    """Of the modules that have been imported; for a test run or a benchmark."""
    return [own.compiled for own in _entries]


def layout(**kinds: type) -> np.dtype[Any]:
    fields = [(name, np.int64 if kind is int else kind) for name, kind in kinds.items()]
    return np.dtype((np.record, np.dtype(fields, align=True)), align=True)


def records(fields: np.dtype[Any], count: int, **columns: Any) -> Records:
    """The fields that are left out are zero."""
    table = np.zeros(count, fields)
    for name, column in columns.items():
        table[name] = column
    return table
