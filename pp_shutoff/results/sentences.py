"""A plan in words: the lines that are wrongly live, the trade, the units, and what was carried over."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from pp_shutoff.errors import InfeasibleError, SolverError, listing
from pp_shutoff.net.elements.units import energy_left, stored_energy
from pp_shutoff.net.reader import NetReading
from pp_shutoff.net.start import still_live
from pp_shutoff.net.tables import numbers
from pp_shutoff.network import FlowResult, State
from pp_shutoff.results.areas import titles
from pp_shutoff.search.idle_steps import Spared
from pp_shutoff.search.stage import SWITCHING, Proof
from pp_shutoff.support import Array

_SOON_HOURS = 1.0


def line_titles(reading: NetReading, lines: list[int]) -> list[str]:
    return titles(
        reading.net, np.full(len(lines), "line", dtype=object), np.array(lines, dtype=np.int64)
    )


def still_live_warnings(reading: NetReading, lines: list[int], live: Array) -> list[str]:
    """`live` marks the blocks that the new plan feeds."""
    network = reading.network
    stays = set(
        network.branches.index[
            (network.branches.table == "line") & live[network.branch_block]
        ].tolist()
    )
    groups = {
        "The steps make it dead.": [line for line in lines if line not in stays],
        "This plan leaves it live.": [line for line in lines if line in stays],
    }
    return [
        f"{', '.join(line_titles(reading, own))} should be dead, and is not. {outcome}"
        for outcome, own in groups.items()
        if own
    ]


@contextmanager
def naming_still_live(reading: NetReading) -> Iterator[None]:
    """Where there is no plan, the lines that should be dead matter all the more."""
    try:
        yield
    except (InfeasibleError, SolverError) as error:
        if lines := line_titles(
            reading, still_live(reading.origin, reading.goal, reading.goal.start)
        ):
            error.args = (f"{', '.join(lines)} should be dead, and is not. {error}",)
        raise


def resting_warnings(reading: NetReading) -> list[str]:
    lines = reading.network.branches.index[reading.goal.resting].tolist()
    text = (
        f"{listing(line_titles(reading, lines))} is not known to have been off for the "
        f"{reading.options.min_off_hours:g} hours of min_off_hours, and so stays off. Give 0 to lift that."
    )
    return [text] * bool(lines)


def trade(reading: NetReading, live: Array) -> str:
    """Under `alpha`, which no one can read off: what the plan gives up, and at which rate."""
    network, goal = reading.network, reading.goal
    risk, load = goal.block_risk.sum(), reading.scenario.weighted_load(goal.priority).sum()
    if (alpha := goal.weight) is None or not risk:
        return ""
    removed, shed = goal.block_risk[~live].sum(), reading.scenario.block_load[~live].sum()
    done = (
        f"{network.block_customers[~live].sum():,.0f} customers and {shed:,.4g} MW are off to remove "
        f"{removed:,.4g} of the risk of {risk:,.4g} ({removed / risk:.0%})"
    )
    if alpha in (0, 1):
        return f"{done}. At alpha {alpha:g}, only {'load' if alpha else 'risk'} counts."
    if scale := goal.scale:
        risk, load = scale.risk, scale.load
    rate = alpha / (1 - alpha) * (risk / (load or 1) if goal.normalize else 1)
    return (
        f"{done}. At alpha {alpha:g}, 1 MW is given up wherever that removes a risk of {rate:,.4g}."
    )


def accuracy_in_words(proof: Proof, spared: Spared) -> dict[str, str]:
    """As a line of the summary, unless the plan is exact."""
    count, risk = spared
    if count <= 0 and not any(own.gap for own in proof.stages if own.name != SWITCHING):
        return {}
    text = f"{100 * proof.mip_gap:g} %; steps that gain less are left out"
    text += f": here {count} operation{'s' * (count > 1)}" * (count > 0)
    text += f", which would remove {100 * risk:.2g} % of the risk" * (count > 0 and risk > 0)
    return {"Accuracy": text}


def carried_in_words(carried: Mapping[str, Any]) -> str:
    return "; ".join(
        f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in carried.items()
    )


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
    network, units, found = reading.network, reading.network.units, []
    stopped = np.flatnonzero(units.may_stop & state.live[network.unit_block] & ~state.on)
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
