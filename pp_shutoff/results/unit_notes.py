"""What a planner should know about the units of a plan."""

from __future__ import annotations

import numpy as np

from pp_shutoff.errors import listing
from pp_shutoff.net.elements.units import energy_left, stored_energy
from pp_shutoff.net.reader import NetReading
from pp_shutoff.net.tables import numbers
from pp_shutoff.network import FlowResult, State

_SOON_HOURS = 1.0


def stores_under(reading: NetReading, flow: FlowResult) -> dict[str, list[float]]:
    """By battery and tank: its MWh, and what it gains in an hour of this flow."""
    found, units = {}, reading.network.units
    for label, mwh in stored_energy(reading.origin.normal).items():
        name, index = label.split()
        mw = (
            float(np.nan_to_num(flow.output[0, units.by_label[label]]))
            if label in units.by_label
            else 0.0
        )
        share = numbers(reading.net[name].loc[[int(index)]], "efficiency_percent", 100)[0] / 100
        share = share if name == "storage" else 1.0
        found[label] = [mwh, float(-mw / share if mw > 0 else -mw * share)]
    return found


def unit_warnings(reading: NetReading, state: State, flow: FlowResult, is_timed: bool) -> list[str]:
    grid, units, found = reading.network, reading.network.units, []
    stopped = np.flatnonzero(units.may_stop & state.live[grid.unit_block] & ~state.on)
    if len(stopped):
        found.append(
            f"The plan stops {listing(units.labels[unit] for unit in stopped)} on a live bus, since "
            "it cannot run there within the limits. A false in its column may_stop forbids that."
        )
    # A single plan has no duration, so it can only say how long its energy lasts.
    for name in () if is_timed else ("gen", "sgen", "storage"):
        giving = np.flatnonzero((units.table == name) & (flow.output[0] > 0))
        left = energy_left(name, reading.net[name].loc[units.index[giving]])
        for unit, hours in zip(giving, left / flow.output[0, giving], strict=True):
            if 0 < hours < _SOON_HOURS:
                found.append(
                    f"{units.labels[unit]} is empty after {60 * hours:.2g} minutes at the planned "
                    f"{flow.output[0, unit]:.4g} MW. run_schedule counts its energy."
                )
    return found
