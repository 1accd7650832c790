"""A stored script, compiled once, and then taken from one state to the next."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np

from pp_shutoff.errors import InputError
from pp_shutoff.feeder.changes import SET_POINTS, Changes, transition
from pp_shutoff.feeder.circuit import WINDINGS, amounts, properties, read_elements
from pp_shutoff.feeder.commands import DESCRIBING, Interpreter, quoted
from pp_shutoff.feeder.engine import (
    Engine,
    in_words,
    new_engine,
    refusal,
    run,
    scratch_folder,
    solve,
    to_snapshot,
)
from pp_shutoff.feeder.tracing import Tracing

_KEPT = 2  # compiled feeders
_REUSE_FACTORS = 3  # after a tap has moved; it makes a solution three times as quick


class Session:
    """Its attributes describe the feeder as the master file leaves it, solved."""

    _changes: Changes  # that the engine holds now
    _defined: set[str]
    _is_used: bool
    _has_solution: bool

    def __init__(self, script: str) -> None:
        self.dss = dss = new_engine()
        self._script = _vetted(Interpreter(dss), script)
        started = perf_counter()
        self._compile()
        self.seconds = perf_counter() - started  # that a solution takes afresh
        self.elements = read_elements(dss)
        self.tracing = Tracing(self.elements.values())
        self.set_points = {
            key: dict(zip(names, properties(dss, key, *names), strict=True))
            for key, element in self.elements.items()
            if (names := SET_POINTS.get(element.kind))
        }
        self._as_controlled = list(_as_controlled(dss))
        self._directions = _directions(dss)
        delivery = dss.PDElements
        sizes = np.multiply(delivery.AllNumConductors(), delivery.AllNumTerminals())
        keys = map(str.lower, delivery.AllNames())
        self.first_current = dict(zip(keys, (sizes.cumsum() - sizes).tolist(), strict=True))

    def solve(self, changes: Changes, afresh: bool) -> bool:
        """Each solution starts from the taps and capacitors of the master file's own.

        `afresh` also leaves out whatever else a control remembers, as a user's own run does.
        """
        dss = self.dss
        if self._is_used and (afresh or (self._directions and not self._has_solution)):
            self._compile()
        elif self._is_used:
            self._turn_regulators_back()
            dss.CtrlQueue.ClearQueue()
            dss.YMatrix.SolutionInitialized(False)
            for command in self._as_controlled:
                dss.Text.Command(command)
        dss.YMatrix.SolverOptions(0 if afresh else _REUSE_FACTORS)
        for command in transition(self._changes, changes, self._defined):
            dss.Text.Command(command)
        self._changes, self._is_used, self._has_solution = changes, True, not solve(dss)
        return self._has_solution

    def _compile(self) -> None:
        dss = self.dss
        try:
            with scratch_folder(dss):
                for command in ("clear", "set DefaultBaseFrequency=60", *self._script):
                    run(dss, command)
            to_snapshot(dss)
        except refusal() as error:
            raise InputError(f"net.opendss is damaged: {in_words(error)}") from None
        solve(dss)
        self._changes, self._defined, self._is_used = {}, set(), False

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


def _directions(dss: Engine) -> dict[str, int]:
    """Of each reversible regulator: 1 forward, -1 reverse, and 0 within its threshold."""
    controls = [
        (c.Name(), c.Transformer(), c.Winding()) for c in dss.RegControls if c.IsReversible()
    ]
    found = {}
    for name, transformer, winding in controls:
        threshold = amounts(dss, f"regcontrol.{name}", "RevThreshold")[0]
        _activate(dss, transformer)
        forward_kw = -np.reshape(dss.CktElement.TotalPowers(), (-1, 2))[winding - 1, 0]
        found[name] = int(forward_kw > threshold) - int(forward_kw < -threshold)
    return found


def _activate(dss: Engine, transformer: str) -> str:
    """A RegControl names its transformer without the class. Returns the name with it."""
    names = (f"{kind}.{transformer}" for kind in WINDINGS)
    return next(name for name in names if dss.Circuit.SetActiveElement(name) >= 0)


def _as_controlled(dss: Engine) -> Iterator[str]:
    """Commands that put each controlled tap and capacitor back where it is now."""
    for transformer in [control.Transformer() for control in dss.RegControls]:
        name = _activate(dss, transformer)
        yield f"edit {quoted(name)} taps={properties(dss, name, 'Taps')[0]}"
    for name in [f"capacitor.{control.Capacitor()}" for control in dss.CapControls]:
        yield f"edit {quoted(name)} states={properties(dss, name, 'States')[0]}"
        yield f"{'open' if dss.CktElement.IsOpen(1, 0) else 'close'} {quoted(name)} 1"


_sessions: dict[str, Session] = {}
_lock = threading.RLock()


@contextmanager
def session_of(script: str) -> Iterator[Session]:
    """One thread at a time. It lives outside the nets and results, which must be able to travel."""
    with _lock:
        session = _sessions.pop(script, None) or Session(script)
        while len(_sessions) >= _KEPT:
            # OpenDSSDirect.py never frees an engine, but this frees its circuit.
            _sessions.pop(next(iter(_sessions))).dss.Text.Command("clear")
        yield session
        _sessions[script] = session  # not after an interruption, which leaves its state unknown


def _vetted(interpreter: Interpreter, script: str) -> list[str]:
    """A net may come from anywhere, so its script is trusted no more than a file."""
    commands = map(interpreter.command, script.split("\n"))
    return [str(interpreter.vetted(command)) for command in commands if command.verb in DESCRIBING]
