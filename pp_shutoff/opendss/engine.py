"""OpenDSS engines that share nothing, and leave the process and the disk as they were."""

from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import numpy as np

from pp_shutoff.errors import InputError, require

Engine: TypeAlias = Any  # a context of OpenDSSDirect.py

CONTROLS_DO_NOT_SETTLE = 485  # the number of that error
NO_VOLTS = 1.0  # a node without a source has exactly none, but for rounding

_MOST_ITERATIONS = 200
_idle: list[Engine] = []


@contextmanager
def borrowed_engine() -> Iterator[Engine]:
    """One without a circuit. OpenDSSDirect.py never frees an engine, so each is used again."""
    try:
        dss = _idle.pop()
    except IndexError:
        with _staying_here() as library:
            dss = library.NewContext()
    try:
        yield dss
    finally:
        begin(dss)
        _idle.append(dss)


def begin(dss: Engine) -> None:
    """As a new engine is. The frequency is the one setting of a circuit that outlasts it."""
    dss.Text.Command("clear")
    dss.Text.Command("set DefaultBaseFrequency=60")


def refusal() -> type[Exception]:
    """What OpenDSS raises. Its `args` are the number and the text of the error."""
    return require("opendssdirect", "opendss").DSSException


@contextmanager
def scratch_folder(dss: Engine) -> Iterator[str]:
    """Whatever OpenDSS may write goes there."""
    with TemporaryDirectory(prefix="pp-shutoff-") as folder:
        with _staying_here():
            dss.Basic.DataPath(folder)
        yield folder


@contextmanager
def running(dss: Engine) -> Iterator[None]:
    """For the commands of a stored script."""
    try:
        with scratch_folder(dss):
            yield
    except refusal() as error:
        raise InputError(f"OpenDSS refuses the feeder: {in_words(error)}") from None


def run(dss: Engine, command: str) -> None:
    """Controls that hunt in a file's own `solve` are a mere warning in the OpenDSS program too."""
    try:
        dss.Text.Command(command)
    except refusal() as error:
        if error.args[0] != CONTROLS_DO_NOT_SETTLE:
            raise


def iteration_limits(dss: Engine) -> str:
    """Options of `set`. OpenDSS's own limits are too low for a feeder that has been switched."""
    own = dss.Solution.MaxIterations(), dss.Solution.MaxControlIterations()
    return "maxiterations={} maxcontroliter={}".format(*(max(n, _MOST_ITERATIONS) for n in own))


def solve(dss: Engine) -> str:
    """Why there is no solution, or nothing."""
    try:
        dss.Solution.Solve()
    except refusal() as error:
        return in_words(error)
    return "" if dss.Solution.Converged() else "The power flow does not converge."


def node_phasors(dss: Engine) -> dict[str, complex]:
    volts = np.array(dss.Circuit.AllBusVolts()).view(complex)
    return dict(zip(dss.Circuit.AllNodeNames(), volts.tolist(), strict=True))


def in_words(error: Exception) -> str:
    return " ".join(str(error.args[-1]).split())[:300]


@contextmanager
def _staying_here() -> Iterator[Any]:
    """OpenDSS changes the working folder unless told not to, by a switch that all engines share."""
    library = require("opendssdirect", "opendss")
    was_allowed = library.Basic.AllowChangeDir()
    library.Basic.AllowChangeDir(False)
    try:
        yield library
    finally:
        library.Basic.AllowChangeDir(was_allowed)
