"""One clock for a whole call: its deadline, and where its time went."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class OutOfTime(Exception):
    """Abandons work that cannot finish before the deadline. Never reaches the user."""


class Clock:
    def __init__(self, limit_s: float) -> None:
        self.limit_s = limit_s
        self.restart()

    def restart(self) -> None:
        self._start = self._last = perf_counter()
        self._stage, self._whole = "other", False
        self._spent: defaultdict[str, float] = defaultdict(float)
        self.reserve_s = 0.0  # kept back for checking and writing the plan
        self._kept_s = 0.0  # kept back for what follows the search, unless `reserve_s` is more

    @property
    def elapsed_s(self) -> float:
        return perf_counter() - self._start

    @property
    def left_s(self) -> float:
        return self.limit_s - max(self.reserve_s, self._kept_s) - self.elapsed_s

    def require(self, seconds: float = 0.0) -> None:
        if self.left_s <= seconds:
            raise OutOfTime

    @contextmanager
    def stage(self, name: str, whole: bool = False) -> Iterator[None]:
        """Book the time inside to `name`. Unless `whole`, stages nested in it keep their own."""
        if self._whole and name != "ac check":
            yield
            return
        outer, was_whole = self._enter(name), self._whole
        self._whole |= whole
        try:
            yield
        finally:
            self._enter(outer)
            self._whole = was_whole

    @contextmanager
    def share(self, fraction: float) -> Iterator[None]:
        """Let the work inside use only a fraction of the time that is left."""
        held_back = max(self.limit_s - self.reserve_s - self.elapsed_s, 0.0) * (1 - fraction)
        self.reserve_s += held_back
        try:
            yield
        finally:
            self.reserve_s -= held_back

    @contextmanager
    def keeping_back(self, seconds: float) -> Iterator[None]:
        """Let the work inside end at least this long before the limit."""
        self._kept_s = seconds
        try:
            yield
        finally:
            self._kept_s = 0.0

    def timings(self) -> dict[str, float]:
        self._enter(self._stage)
        return {**self._spent, "total": self._last - self._start}

    def _enter(self, name: str) -> str:
        now, outer = perf_counter(), self._stage
        self._spent[outer] += now - self._last
        self._last, self._stage = now, name
        return outer
