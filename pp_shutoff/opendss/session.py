"""A stored script, compiled once, and then taken from one state to the next."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np

from pp_shutoff.opendss.changes import Changes, transition
from pp_shutoff.opendss.engine import begin, borrowed_engine, run, running, solve
from pp_shutoff.opendss.settling import settles, turn_regulators

KEPT_CHARACTERS, KEPT_FEEDERS = 8_000_000, 24  # of the scripts; three times IEEE 9500
_REUSE_FACTORS = 3  # after a tap has moved; it makes a solution three times as quick


class Recipe(NamedTuple):
    """All that it takes to bring an engine to the normal state, in any process."""

    script: str  # vetted
    opening: tuple[str, ...]
    as_controlled: tuple[str, ...]  # the commands that put taps and capacitors back
    backward: frozenset[str]  # the regulators that face so


class Session:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe, self._defined = recipe, set[str]()
        self._changes: Changes | None = None  # that the engine holds now, if that is known
        stack = ExitStack()
        self.dss, self.close = stack.enter_context(borrowed_engine()), stack.close

    def solve(self, changes: Changes, afresh: bool) -> bool:
        """Each solution starts from the taps, capacitors and directions of the normal state.

        `afresh` also leaves out whatever else a control remembers, as a user's own run does.
        """
        dss, recipe = self.dss, self._recipe
        if afresh or self._changes is None or not turn_regulators(dss, recipe.backward):
            self._compile(recipe.opening)
            self._changes, self._defined = {}, set()
        else:
            dss.YMatrix.SolutionInitialized(False)
            for command in recipe.as_controlled:
                dss.Text.Command(command)
        dss.YMatrix.SolverOptions(0 if afresh else _REUSE_FACTORS)
        for command in transition(self._changes, changes, self._defined):
            dss.Text.Command(command)
        is_solved = not solve(dss) if afresh else settles(dss)
        is_sound = is_solved or np.isfinite(dss.Circuit.AllBusVMag()).all()
        self._changes = changes if is_sound else None
        return is_solved

    def own_run(self, plan: Iterable[str]) -> str:
        """The script, the lines of a `plan.dss`, and `solve`. Returns why there is no solution."""
        self._changes = None
        self._compile(plan)
        return solve(self.dss)

    def _compile(self, then: Iterable[str]) -> None:
        with running(self.dss):
            begin(self.dss)
            for command in (*self._recipe.script.split("\n"), *then):
                run(self.dss, command)


_sessions: dict[Recipe, Session] = {}
lock = threading.RLock()  # OpenDSS serves one thread at a time


@contextmanager
def session_of(recipe: Recipe) -> Iterator[Session]:
    """It lives outside the nets and results, which must be able to travel."""
    with lock:
        session = _sessions.pop(recipe, None)
        while _sessions and is_too_much([own.script for own in (*_sessions, recipe)]):
            _sessions.pop(next(iter(_sessions))).close()
        session = session or Session(recipe)
        try:
            yield session
        except BaseException:  # its state is unknown
            session.close()
            raise
        _sessions[recipe] = session


def is_too_much(scripts: list[str]) -> bool:
    """To keep in memory."""
    return len(scripts) > KEPT_FEEDERS or sum(map(len, scripts)) > KEPT_CHARACTERS
