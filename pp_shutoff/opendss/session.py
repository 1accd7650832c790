"""A stored script, compiled once, and then taken from one state to the next."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from time import perf_counter

import numpy as np

from pp_shutoff.errors import InputError
from pp_shutoff.opendss.changes import SET_POINTS, Changes, transition
from pp_shutoff.opendss.circuit import amounts, properties
from pp_shutoff.opendss.commands import DESCRIBING, Interpreter, quoted
from pp_shutoff.opendss.devices import read_field
from pp_shutoff.opendss.engine import (
    Engine,
    begin,
    borrowed_engine,
    in_words,
    refusal,
    run,
    scratch_folder,
    solve,
)
from pp_shutoff.opendss.grounding import ungrounded
from pp_shutoff.opendss.opening import activate_winding, find_opening

_KEPT = 2  # compiled feeders
_REUSE_FACTORS = 3  # after a tap has moved; it makes a solution three times as quick


class Session:
    """Its attributes describe the feeder in its normal state, solved."""

    def __init__(self, script: str) -> None:
        self._changes: Changes | None = {}  # that the engine holds now, if that is known
        self._defined, self._has_solution = set[str](), True
        with ExitStack() as stack:
            self.dss = stack.enter_context(borrowed_engine())
            self._script = _vetted(Interpreter(self.dss), script)
            self._read()
            self.close = stack.pop_all().close

    def solve(self, changes: Changes, afresh: bool) -> bool:
        """Each solution starts from the taps and capacitors of the normal state.

        `afresh` also leaves out whatever else a control remembers, as a user's own run does.
        """
        dss = self.dss
        if afresh or self._changes is None or (self._directions and not self._has_solution):
            self._compile(self.opening)
            self._changes, self._defined = {}, set()
        else:
            self._turn_regulators_back()
            dss.CtrlQueue.ClearQueue()
            dss.YMatrix.SolutionInitialized(False)
            for command in self._as_controlled:
                dss.Text.Command(command)
        dss.YMatrix.SolverOptions(0 if afresh else _REUSE_FACTORS)
        for command in transition(self._changes, changes, self._defined):
            dss.Text.Command(command)
        self._changes, self._has_solution = changes, not solve(dss)
        return self._has_solution

    def own_run(self, plan: Iterable[str]) -> str:
        """The script, the lines of a `plan.dss`, and `solve`. Returns why there is no solution."""
        self._changes = None
        self._compile(plan)
        return solve(self.dss)

    def _read(self) -> None:
        dss, started = self.dss, perf_counter()
        with self._running():
            self.field = read_field(dss, self._script)
            self.seconds = perf_counter() - started  # that a solution takes afresh
            opening = find_opening(dss, self.field)
        self.opening, self._as_controlled, self.elements, self.tracing = opening[:4]
        self.forming, self.strays, self.phasors, self.problem = opening[4:]
        self.ungrounded = ungrounded(dss, self.elements.values(), self.tracing)
        self.set_points = {
            key: dict(zip(names, properties(dss, key, *names), strict=True))
            for key, element in self.elements.items()
            if (names := SET_POINTS.get(element.kind))
        }
        self.bases = dict(_bases(dss))
        self._directions = _directions(dss)
        delivery = dss.PDElements
        sizes = np.multiply(delivery.AllNumConductors(), delivery.AllNumTerminals())
        keys = map(str.lower, delivery.AllNames())
        self.first_current = dict(zip(keys, (sizes.cumsum() - sizes).tolist(), strict=True))

    def _compile(self, then: Iterable[str]) -> None:
        with self._running():
            begin(self.dss)
            for command in (*self._script, *then):
                run(self.dss, command)

    @contextmanager
    def _running(self) -> Iterator[None]:
        try:
            with scratch_folder(self.dss):
                yield
        except refusal() as error:
            raise InputError(f"OpenDSS refuses the feeder: {in_words(error)}") from None

    def _turn_regulators_back(self) -> None:
        """A reversible regulator remembers its direction, and no command resets that.

        But it turns whenever the power is past its threshold, which a negative one always is.
        """
        dss = self.dss
        thresholds = {
            f"regcontrol.{name}": properties(dss, f"regcontrol.{name}", "RevThreshold")[0]
            for name, way in _directions(dss).items()
            if way == -(self._directions.get(name) or 1)
        }
        if thresholds:
            dss.CtrlQueue.ClearQueue()
            for name in thresholds:
                dss.Text.Command(f"edit {quoted(name)} RevThreshold=-1e12")
            dss.Solution.SampleControlDevices()
            dss.CtrlQueue.DoAllQueue()
            for name, threshold in thresholds.items():
                dss.Text.Command(f"edit {quoted(name)} RevThreshold={threshold}")


def _bases(dss: Engine) -> Iterator[tuple[str, float]]:
    """In kV to ground, by bus."""
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        yield bus, dss.Bus.kVBase()


def _directions(dss: Engine) -> dict[str, int]:
    """Of each reversible regulator: 1 forward, -1 reverse, and 0 within its threshold."""
    controls = [
        (c.Name(), c.Transformer(), c.Winding()) for c in dss.RegControls if c.IsReversible()
    ]
    found = {}
    for name, transformer, winding in controls:
        threshold = amounts(dss, f"regcontrol.{name}", "RevThreshold")[0]
        activate_winding(dss, transformer)
        forward_kw = -np.reshape(dss.CktElement.TotalPowers(), (-1, 2))[winding - 1, 0]
        found[name] = int(forward_kw > threshold) - int(forward_kw < -threshold)
    return found


_sessions: dict[str, Session] = {}
_lock = threading.RLock()


@contextmanager
def session_of(script: str) -> Iterator[Session]:
    """One thread at a time. It lives outside the nets and results, which must be able to travel."""
    with _lock:
        while script not in _sessions and len(_sessions) >= _KEPT:
            _sessions.pop(next(iter(_sessions))).close()
        session = _sessions.pop(script, None) or Session(script)
        try:
            yield session
        except BaseException:  # its state is unknown
            session.close()
            raise
        _sessions[script] = session


def _vetted(interpreter: Interpreter, script: str) -> list[str]:
    """A net may come from anywhere, so its script is trusted no more than a file."""
    commands = map(interpreter.command, script.split("\n"))
    return [str(interpreter.vetted(command)) for command in commands if command.verb in DESCRIBING]
