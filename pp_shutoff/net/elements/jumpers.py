"""Jumpers: branches of so little impedance that rounding drowns their current."""

from __future__ import annotations

import numpy as np

from pp_shutoff.errors import listing
from pp_shutoff.net.elements.impedances import impedance_sections, line_sections, switch_sections
from pp_shutoff.net.tables import Net, numbers, texts

_LEAST_PU = 2e-10  # on 1 MVA. A power flow then still settles to a hundred-thousandth of a MVA.
_COLUMNS = {
    "line": (line_sections, ("r_ohm_per_km", "x_ohm_per_km")),
    "impedance": (impedance_sections, ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu")),
    "switch": (switch_sections, ("z_ohm",)),
}


def raise_jumpers(net: Net) -> list[str]:
    """Give them the least impedance that can be solved, in a tidy copy. Returns the warnings."""
    found, switch = [], net.switch
    if (unstated := (texts(switch, "et") == "b") & np.isnan(numbers(switch, "z_ohm"))).any():
        switch["z_ohm"] = np.where(unstated, 0, numbers(switch, "z_ohm"))
        found.append(
            f"switch {listing(switch.index[unstated])} has no z_ohm, so runpp would take it for open. "
            "The plan sets it to 0, and restore puts it back."
        )
    for name, (sections, columns) in _COLUMNS.items():
        table = net[name]
        size = np.abs(sections(net).impedance) if len(table) else np.zeros(0)
        stated = np.any([numbers(table, column, 0) != 0 for column in columns], axis=0)
        if (tiny := stated & (size > 0) & (size < _LEAST_PU / 2)).any():
            for column in columns:
                table[column] = numbers(table, column) * (
                    _LEAST_PU / np.where(tiny, size, _LEAST_PU)
                )
            found.append(
                f"{name} {listing(table.index[tiny])} has too little impedance for any power flow. "
                f"The plan raises it to {_LEAST_PU:g} pu on 1 MVA, and restore puts it back."
            )
    return found
