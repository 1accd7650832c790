"""Load by period, from a table."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.errors import InputError, listing
from pp_shutoff.inputs.cells import Table
from pp_shutoff.inputs.numerals import is_number, read_numbers
from pp_shutoff.inputs.periods import BY_ELEMENT, BY_PERIOD, Cells, Periods
from pp_shutoff.net.checks import require_net
from pp_shutoff.net.naming import Names
from pp_shutoff.net.tables import Net, labels, numbers
from pp_shutoff.support import Array
from pp_shutoff.support.doubts import doubt, reader
from pp_shutoff.support.words import plain

# The column of net.load that each unit or word stands for, and the factor into it.
_UNITS = {
    **dict.fromkeys(("mw", "p"), ("p_mw", 1.0)),
    **dict.fromkeys(("mvar", "q"), ("q_mvar", 1.0)),
    **dict.fromkeys(("scaling", "factor", "multiplier", "pu"), ("scaling", 1.0)),
    "kw": ("p_mw", 1e-3),
    "kvar": ("q_mvar", 1e-3),
}
_OTHER_UNITS = ("w", "var", "va", "kva", "mva", "wh", "kwh", "mwh")
_PLAUSIBLE = 10  # times the net's own load, or one part in so many


@reader
def read_profiles(
    net: Net,
    table: Table,
    *,
    match: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> dict[tuple[str, str], pd.DataFrame]:
    """The `profiles` for `run_schedule`, from a table of load in any layout of a forecast.

    Values are `load.p_mw`, unless their heading says kW, Mvar, kvar or scaling. Where reactive
    power is not given, each load keeps its power factor. Loads left out keep the net's values.
    The other arguments are those of `risk.forecast_from_table`.
    """
    require_net(net)
    periods = Periods.read(table, Names(net, "load"), match, day_first, sheet, encoding, "Profiles")
    source, profiles = periods.sheet.name, {}
    for column, (times, cells, factors) in _quantities(periods).items():
        values = periods.spread(
            times, cells, read_numbers(periods.sheet, cells.columns, decimal) * factors
        )
        missing = np.isnan(values).sum(axis=0)
        given = missing < len(times)
        if (gaps := given & (missing > 0)).any():
            doubt(
                source,
                f"{periods.names.listed(gaps)} keeps the net's {column} where it has no value.",
                names=periods.names.each(gaps),
            )
        filled = np.where(np.isnan(values), numbers(net.load, column), values)
        profiles[column] = pd.DataFrame(filled, times, net.load.index).loc[:, given]
    if "p_mw" in profiles:
        loads = net.load.loc[profiles["p_mw"].columns]
        said = re.findall(r"[a-z]+", " ".join(map(plain, periods.sheet.header)).casefold())
        _check_size(
            loads, profiles["p_mw"], source, "scaling" in profiles, bool({"mw", "kw"} & {*said})
        )
        if "q_mvar" not in profiles:
            p, q = numbers(loads, "p_mw"), numbers(loads, "q_mvar")
            profiles["q_mvar"] = profiles["p_mw"] * (q / np.where(p == 0, np.inf, p)) + q * (p == 0)
    return {("load", column): profile for column, profile in profiles.items()}


def _quantities(periods: Periods) -> dict[str, tuple[pd.DatetimeIndex, Cells, Array]]:
    sheet = periods.sheet
    if periods.layout == BY_ELEMENT:
        families = [name for name in periods.families if _unit(name, sheet.name)]
        parts = [(periods.by_heading(name), [name]) for name in families or periods.families]
    elif periods.layout == BY_PERIOD and periods.named:
        times, cells = periods.by_column()
        parts = [
            (
                (times, cells),
                [plain(sheet.header[at]).removeprefix(periods.named[at]) for at in cells.columns],
            )
        ]
    else:
        numeric = [at for at in periods.others if any(map(is_number, sheet.column(at)))]
        with_unit = [at for at in numeric if _unit(sheet.header[at], sheet.name)]
        if periods.layout == BY_PERIOD:  # one curve for all loads
            with_unit = [
                at for at in with_unit if _unit(sheet.header[at], sheet.name) == _UNITS["scaling"]
            ]
            if not with_unit or with_unit != numeric:
                periods.by_column()  # names what is no load
        parts = [(periods.by_row(at), [sheet.header[at]]) for at in with_unit or numeric]
    found = {}
    for (times, cells), headings in parts:
        units = [_unit(text, sheet.name) or _UNITS["mw"] for text in headings]
        if len({column for column, _ in units}) > 1 or units[0][0] in found:
            raise InputError(
                f"{sheet.name}: it is not clear which values are which. Give a long table with the "
                'columns "time", "load", and any of "p_mw", "q_mvar" and "scaling".'
            )
        found[units[0][0]] = times, cells, np.array([factor for _, factor in units])
    if not found:
        raise InputError(f"{sheet.name} has no column of numbers for the loads.")
    return found


def _unit(cell: Any, source: str) -> tuple[str, float] | None:
    """The last word counts, so "P (kW)" is in kW."""
    said = re.findall(r"[a-z]+", plain(cell).casefold())
    if other := [word for word in said if word in _OTHER_UNITS]:
        raise InputError(
            f"{source}: {plain(cell)!r} is in {listing(other)}. Give MW or kW, and Mvar or kvar."
        )
    return next((_UNITS[word] for word in reversed(said) if word in _UNITS), None)


def _check_size(
    loads: pd.DataFrame, p_mw: pd.DataFrame, source: str, is_scaled: bool, has_unit: bool
) -> None:
    peak, usual = p_mw.abs().sum(axis=1).max(), np.abs(numbers(loads, "p_mw")).sum()
    if usual and not 1 / _PLAUSIBLE <= peak / usual <= _PLAUSIBLE:
        text = f"its loads peak at {peak:.4g} MW, and draw {usual:.4g} MW in the net."
        if not has_unit:
            raise InputError(
                f'{source}: {text} Put "(MW)", "(kW)" or "(scaling)" into their headings.'
            )
        doubt(source, text)
    if not is_scaled and len(scaled := loads.index[numbers(loads, "scaling", 1) != 1]):
        doubt(
            source,
            f"load {listing(scaled)} has a scaling in the net, which multiplies its profile.",
            names=labels("load", scaled),
        )
