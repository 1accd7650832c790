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


class Session:
    """Its attributes describe the feeder as the master file leaves it, solved."""

    _changes: Changes  # that the engine holds now
    _defined: set[str]
    _is_used: bool

    def __init__(self, script: str) -> None:
        self.dss = dss = new_engine()
        self._script = _vetted(Interpreter(dss), script)
        started = perf_counter()
        self._compile()
        self.seconds = perf_counter() - started  # that a solution takes afresh
        self.elements = read_elements(dss)
        self.tracing = Tracing(self.elements.values())
        self.kv_bases = {}
        for bus in dss.Circuit.AllBusNames():
            dss.Circuit.SetActiveBus(bus)
            self.kv_bases[bus] = dss.Bus.kVBase()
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
        if self._is_used and not afresh and self._has_turned():
            self._solve_from_master_taps({})  # the master file's own flow turns it back
            afresh = self._has_turned() or 0 in self._directions.values()
        if self._is_used and afresh:
            self._compile()
        return self._solve_from_master_taps(changes)

    def _solve_from_master_taps(self, changes: Changes) -> bool:
        dss, commands = self.dss, transition(self._changes, changes, self._defined)
        if self._is_used:
            dss.CtrlQueue.ClearQueue()
            dss.YMatrix.SolutionInitialized(False)
            commands = self._as_controlled + commands
        for command in commands:
            dss.Text.Command(command)
        self._changes, self._is_used = changes, True
        return not solve(dss)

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

    def _has_turned(self) -> bool:
        """A reversible regulator remembers its direction, and no command resets that."""
        return any(self._directions.get(name) != way for name, way in _directions(self.dss).items())


def _directions(dss: Engine) -> dict[str, int]:
    """Of each reversible regulator that is live: 1 forward, -1 reverse, and 0 within its threshold."""
    controls = [
        (c.Name(), c.Transformer(), c.Winding()) for c in dss.RegControls if c.IsReversible()
    ]
    found = {}
    for name, transformer, winding in controls:
        threshold = amounts(dss, f"regcontrol.{name}", "RevThreshold")[0]
        _activate(dss, transformer)
        forward_kw = -np.reshape(dss.CktElement.TotalPowers(), (-1, 2))[winding - 1, 0]
        if not max(dss.CktElement.VoltagesMagAng()[::2]) < 1:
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
