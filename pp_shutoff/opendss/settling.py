"""OpenDSS's loop of power flow and controls, run round by round, so that a failure shows early.

It also puts back what a control remembers, so that the next state needs no compiling.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from pp_shutoff.opendss.circuit import WINDINGS, amounts
from pp_shutoff.opendss.commands import quoted
from pp_shutoff.opendss.engine import NO_VOLTS, Engine, refusal

_ITERATIONS = 15  # between two looks at the voltages; odd, so that a swing of two shows
_SHRINKS = 0.9  # the change from one look to the next, if the flow is on its way to a solution
_HUNTING_VISITS = 3  # to one setting; at the second, a regulator may have turned meanwhile
_NO_KW = 1e-6
_NEVER, _ALWAYS = 1e12, -1e12  # as a threshold of reverse power


def settles(dss: Engine) -> bool:
    """Whether `solve` would find a solution. If so, the engine holds it."""
    solution, visits, before = dss.Solution, Counter[object](), None
    try:
        with ExitStack() as stack:
            solution.InitSnap()
            for number in range(1, solution.MaxControlIterations()):
                solution.ControlIterations(number)
                if not _converges(dss):
                    return False
                if number == 1:
                    stack.enter_context(_dead_regulators_held(dss))
                if (setting := _setting(dss)) != before:
                    visits[before := setting] += 1
                if visits[setting] == _HUNTING_VISITS:
                    return False
                solution.CheckControls()
                if solution.ControlActionsDone():
                    return True
    except refusal():
        pass
    return False


def _converges(dss: Engine) -> bool:
    solution, most = dss.Solution, dss.Solution.MaxIterations()
    solution.MaxIterations(_ITERATIONS)
    try:
        before, change = None, math.inf
        for _ in range(math.ceil(most / _ITERATIONS)):
            solution.SolveNoControl()
            if solution.Converged():
                return True
            volts = np.array(dss.Circuit.AllBusMagPu())
            if before is not None:
                change, earlier = np.abs(volts - before).max(), change
                if not change < _SHRINKS * earlier:
                    return False
            before = volts
        return False
    finally:
        solution.MaxIterations(most)


def _setting(dss: Engine) -> object:
    taps = tuple(control.TapNumber() for control in dss.RegControls)
    return taps, tuple(tuple(capacitor.States()) for capacitor in dss.Capacitors)


@contextmanager
def _dead_regulators_held(dss: Engine) -> Iterator[None]:
    """Each would take several rounds to run to its last tap, which changes nothing."""
    held = {}
    for name, transformer in [(c.Name(), c.Transformer()) for c in dss.RegControls]:
        activate_winding(dss, transformer)
        if dss.CktElement.Enabled() and max(dss.CktElement.VoltagesMagAng()[::2]) < NO_VOLTS:
            dss.RegControls.Name(name)
            held[name] = dss.RegControls.MaxTapChange()
            dss.RegControls.MaxTapChange(0)
    try:
        yield
    finally:
        for name, most in held.items():
            dss.RegControls.Name(name)
            dss.RegControls.MaxTapChange(most)


def activate_winding(dss: Engine, transformer: str) -> str:
    """A RegControl names its transformer without the class. Returns the name with it."""
    names = (f"{kind}.{transformer}" for kind in WINDINGS)
    return next(name for name in names if dss.Circuit.SetActiveElement(name) >= 0)


def reversed_regulators(dss: Engine) -> frozenset[str]:
    """Those that the present solution has turned."""
    return frozenset(name for name, kw in _forward_kw(dss).items() if kw < -_threshold(dss, name))


def turn_regulators(dss: Engine, backward: Collection[str]) -> bool:
    """Makes just these regulators face backward. False if the last flow has left no numbers to go by.

    No command sets or tells the direction. But under a threshold of 0 each regulator follows its power,
    and under a negative one it turns whichever way it faces. A dead one has not turned.
    """
    dss.CtrlQueue.DoAllQueue()  # clearing it would leave the controls waiting for their actions
    powers = {name: kw for name, kw in _forward_kw(dss).items() if not abs(kw) < _NO_KW}
    if not all(abs(kw) < _NEVER for kw in powers.values()):
        return False
    if powers:
        own = {name: _threshold(dss, name) for name in powers}
        wrong = [name for name, kw in powers.items() if (kw < 0) != (name in backward)]
        for names, threshold in (powers, 0.0), (wrong, _ALWAYS):
            _set_thresholds(dss, ((name, threshold) for name in names))
            dss.Solution.SampleControlDevices()
            dss.CtrlQueue.DoAllQueue()
        _set_thresholds(dss, own.items())
    return True


def _forward_kw(dss: Engine) -> dict[str, float]:
    """Through each reversible regulator."""
    found = {}
    for name, transformer, winding in [
        (c.Name(), c.Transformer(), c.Winding()) for c in dss.RegControls if c.IsReversible()
    ]:
        activate_winding(dss, transformer)
        found[f"regcontrol.{name}"] = -dss.CktElement.TotalPowers()[2 * (winding - 1)]
    return found


def _threshold(dss: Engine, name: str) -> float:
    return amounts(dss, name, "RevThreshold")[0]


def _set_thresholds(dss: Engine, thresholds: Iterable[tuple[str, float]]) -> None:
    for name, kw in thresholds:
        dss.Text.Command(f"edit {quoted(name)} RevThreshold={kw}")
