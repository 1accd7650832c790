"""What every source of risk shares: dealing with the lines that it leaves out."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from pp_shutoff.errors import InputError, out_of_range
from pp_shutoff.net.columns import RISK
from pp_shutoff.net.elements.arguments import read_line_risk
from pp_shutoff.net.naming import Names
from pp_shutoff.net.tables import Net
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import doubt


class Lack(NamedTuple):
    """Why lines have no risk."""

    cause: str  # follows their names
    fix: str


NO_VALUE = Lack("has no risk", "Add a value for each")


def settle(net: Net, gaps: Mapping[Lack, Array], default: float | None, source: str) -> None:
    """Lines without a risk are an error, or with a default a warning."""
    if default is not None and (problems := out_of_range("default", default, 0, 1e300)):
        raise InputError(problems)
    for lack, lines in gaps.items():
        if lines.any():
            fault = f"{Names(net, 'line').listed(lines)} {lack.cause}"
            if default is None:
                raise InputError(f"{source}: {fault}. {lack.fix}, or give a default risk.")
            share = f"That is {lines.sum():,} of {len(lines):,} lines"
            doubt(
                source,
                f"{fault}, so the default of {default:g} stands in. {share}.",
                net.line.index[lines],
            )


def as_risk(net: Net, values: Array, source: str) -> pd.Series:
    risk = pd.Series(values, net.line.index, name=RISK)
    if problems := read_line_risk(net, risk)[1]:
        raise InputError(f"{source}: {problem}" for problem in problems)
    return risk
