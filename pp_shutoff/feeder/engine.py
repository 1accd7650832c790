"""OpenDSS engines that share nothing, and leave the process and the disk as they were."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

from pp_shutoff.extras import require

Engine: TypeAlias = Any  # a context of OpenDSSDirect.py

PROTECTION = ("recloser", "relay", "swtcontrol", "fuse")
CONTROLS_DO_NOT_SETTLE = 485  # the number of that error

_SNAPSHOT = "set mode=snapshot controlmode=static maxiterations=200 maxcontroliter=200"


def new_engine() -> Engine:
    with _staying_here() as library:
        return library.NewContext()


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


def run(dss: Engine, command: str) -> None:
    """Controls that hunt in a file's own `solve` are a mere warning in the OpenDSS program too."""
    try:
        dss.Text.Command(command)
    except refusal() as error:
        if error.args[0] != CONTROLS_DO_NOT_SETTLE:
            raise


def to_snapshot(dss: Engine) -> None:
    """Regulators and capacitor controls are to act. Protection would trip, or undo a step."""
    for kind in PROTECTION:
        dss.Text.Command(f"batchedit {kind}..* enabled=no")
    dss.Text.Command(_SNAPSHOT)


def solve(dss: Engine) -> str:
    """Why there is no solution, or nothing."""
    try:
        dss.Solution.Solve()
    except refusal() as error:
        return in_words(error)
    return "" if dss.Solution.Converged() else "The power flow does not converge."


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
