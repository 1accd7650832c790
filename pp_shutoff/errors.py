"""The errors that pp_shutoff raises, and the wording that they share."""

from collections.abc import Iterable
from importlib import import_module
from numbers import Real
from typing import Any

_LISTED = 10


class ShutoffError(Exception):
    """Base of every error of this package."""


class InputError(ShutoffError, ValueError):
    """The net, a file or an argument is wrong. `problems` holds one sentence for each fault."""

    def __init__(self, problems: str | Iterable[str]) -> None:
        self.problems = [problems] if isinstance(problems, str) else list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n  ".join([f"{len(self.problems)} problems in the input", *self.problems])


class OtherKindError(InputError):
    """A file lacks the header or the date that its reader looks for, and may suit another."""


class InfeasibleError(ShutoffError):
    """The hard requirements cannot all hold. `conflict` holds (column or argument, index) pairs."""

    def __init__(self, message: str, conflict: Iterable[tuple[str, int | None]] = ()) -> None:
        super().__init__(message)
        self.conflict = list(conflict)


class SolverError(ShutoffError):
    """The solver is missing, failed, or found no safe plan in time."""


class MissingExtraError(ShutoffError, ImportError):
    """A feature needs a package that is not installed."""


class InputWarning(UserWarning):
    """A file was read, but with a guess or a default. `lines` holds every line that this concerns."""

    def __init__(self, message: str, lines: Iterable[int] = ()) -> None:
        super().__init__(message)
        self.lines = list(lines)


def listing(items: Iterable[object], most: int = _LISTED) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def out_of_range(name: str, value: Any, low: float, high: float, whole: bool = False) -> list[str]:
    """The problem with a numeric argument, if it has one."""
    number = isinstance(value, Real) and not isinstance(value, bool)
    if number and low <= value <= high and not (whole and value % 1):
        return []
    span = f"from {low:g} to {high:g}" if high < 1e9 else "above 0" if low else "of 0 or more"
    return [f"{name} is {value!r}. Give a {'whole ' * whole}number {span}."]


def require(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f'This needs {package}, which comes with the extra "{extra}". In a clone of pp_shutoff, '
            f'run: pip install ".[{extra}]"'
        ) from error
