"""One clock for a whole call: its deadline, and where its time went."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from time import perf_counter
from typing import TypeVar

Item = TypeVar("Item")


class OutOfTime(Exception):
    """Abandons work that cannot finish before the deadline. Never reaches the user."""


class _Pauses:
    seconds = 0.0  # of this process, that count against no time limit


@contextmanager
def off_the_clock() -> Iterator[None]:
    started = perf_counter()
    try:
        yield
    finally:
        _Pauses.seconds += perf_counter() - started


def _now() -> float:
    return perf_counter() - _Pauses.seconds


class Clock:
    def __init__(self, limit_s: float) -> None:
        self.limit_s = self._deadline_s = limit_s
        self.tick: Callable[[], None] = lambda: None  # long work calls it often
        self._start = self._last = _now()
        self._task, self._whole = "other", False
        self._spent: defaultdict[str, float] = defaultdict(float)

    @property
    def elapsed_s(self) -> float:
        return _now() - self._start

    @property
    def left_s(self) -> float:
        return min(self._deadline_s - self.elapsed_s, 1e12)  # so that a share of it is finite

    def require(self, seconds: float = 0.0) -> None:
        self.tick()
        if self.left_s <= seconds:
            raise OutOfTime

    @contextmanager
    def keeping_back(self, seconds: float) -> Iterator[None]:
        """Let the work inside end this long before the present deadline."""
        deadline = self._deadline_s
        self._deadline_s -= seconds
        try:
            yield
        finally:
            self._deadline_s = deadline

    def within(self, seconds: float) -> AbstractContextManager[None]:
        return self.keeping_back(max(self.left_s - seconds, 0.0))

    def share(self, fraction: float) -> AbstractContextManager[None]:
        """Let the work inside use only a fraction of the time that is left."""
        return self.keeping_back(max(self.left_s, 0.0) * (1 - fraction))

    @contextmanager
    def task(self, name: str, whole: bool = False) -> Iterator[None]:
        """Book the time inside to `name`. Unless `whole`, tasks nested in it keep their own."""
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

    def booking(self, name: str, items: Iterator[Item]) -> Iterator[Item]:
        """Book the time that each item takes to come, and not what is done with it."""
        while True:
            with self.task(name):
                if (item := next(items, None)) is None:
                    return
            yield item

    def timings(self) -> dict[str, float]:
        self._enter(self._task)
        return {**self._spent, "total": self._last - self._start}

    def restart(self) -> None:
        self._start = self._last = _now()
        self._spent.clear()

    def _enter(self, name: str) -> str:
        now, outer = _now(), self._task
        self._spent[outer] += now - self._last
        self._last, self._task = now, name
        return outer
