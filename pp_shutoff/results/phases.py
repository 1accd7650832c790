"""What a plan's power flow says in all and of each phase, and who has judged it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_shutoff.net.phases import LETTERS
from pp_shutoff.net.reader import NetReading
from pp_shutoff.net.tables import labels
from pp_shutoff.network import FlowResult, Violation
from pp_shutoff.order import severity
from pp_shutoff.support import Array

_COLUMNS = "phase min_vm_pu lowest_bus max_vm_pu highest_bus max_loading_percent most_loaded"


@dataclass(frozen=True)
class AcFigures:
    """Extremes of the AC power flow; NaN in a total blackout."""

    min_vm_pu: float
    max_vm_pu: float
    max_line_loading_percent: float
    max_trafo_loading_percent: float
    rounds: int


def ac_figures(reading: NetReading, result: FlowResult, rounds: int) -> AcFigures:
    table, vm, loading = reading.network.branches.table, result.vm, result.loading
    if result.by_phase:
        vm = phase_extremes(reading, result)[["min_vm_pu", "max_vm_pu"]].to_numpy(float).ravel()
        loading = np.where(np.isfinite(reading.scenario.limits.ac.loading), loading, np.nan)
    highest = [
        float(np.fmax.reduce(values, initial=np.nan))
        for values in (
            -vm,
            vm,
            loading[table == "line"],
            loading[np.isin(table, ("trafo", "trafo3w"))],
        )
    ]
    return AcFigures(-highest[0], highest[1], highest[2], highest[3], rounds)


def old_violations(reading: NetReading, flow: FlowResult) -> dict[str, Violation]:
    """By label, what the normal state breaks at the buses and branches that are still past that limit."""
    network, held = reading.network, reading.scenario.limits.held
    if not held:
        return {}
    loading = dict(zip(network.branches.labels, flow.loading, strict=True))
    vm = (
        _by_bus(reading, flow)
        if flow.by_phase
        else np.append(flow.vm, np.nan)[None, network.bus_node]
    )

    def is_still(old: Violation) -> bool:
        if old.quantity == "vm_pu":
            return any(map(old.is_broken_by, vm[:, network.buses.get_loc(old.position)]))
        return old.quantity == "loading_percent" and old.is_broken_by(loading[old.label])

    return {old.label: old for old in sorted(held, key=severity, reverse=True) if is_still(old)}


def as_before(count: int) -> str:
    """What follows the names of so many `old_violations`."""
    return f"{'is' if count == 1 else 'are'} past a limit, as in the normal state"


def check_in_words(ac: AcFigures | None, is_live: bool) -> str:
    if not (ac and is_live):
        return "nothing is live" if ac else "not run"
    loading = np.fmax(ac.max_line_loading_percent, ac.max_trafo_loading_percent)
    text = f"passed: {ac.min_vm_pu:.3f} to {ac.max_vm_pu:.3f} pu"
    return text + f", loading up to {loading:.0f} %" * bool(np.isfinite(loading))


def judge_name(reading: NetReading) -> str:
    return "LinDistFlow" if not reading.options.ac_check else reading.judge.name


def bound_scope(reading: NetReading) -> str:
    """The plans of which the bound is true."""
    if not reading.options.ac_check:
        return "the plans that hold in LinDistFlow"
    scope = f"the plans that hold in {judge_name(reading)} and, within a margin, in LinDistFlow"
    return scope + ", which is balanced and has its taps fixed" * (not reading.judge.is_balanced)


def phase_table(reading: NetReading, extremes: pd.DataFrame) -> pd.DataFrame:
    """The `phase_extremes` with names."""
    name = reading.titles.name
    return extremes.assign(
        lowest_bus=extremes.lowest_bus.map(name),
        highest_bus=extremes.highest_bus.map(name),
        most_loaded=extremes.most_loaded.map(lambda own: own and f"{own.split()[0]} {name(own)}"),
    )


def phase_extremes(reading: NetReading, flow: FlowResult) -> pd.DataFrame:
    """Of each live phase, with their places as labels. Empty after a balanced power flow."""
    network, rows = reading.network, []
    for phase in range(3) if flow.by_phase else ():
        assert flow.by_phase
        vm = _by_bus(reading, flow)[phase]
        if np.isnan(vm).all():
            continue
        loading = np.where(
            np.isfinite(reading.scenario.limits.ac.loading), flow.by_phase.loading[phase], np.nan
        )
        low, high = np.nanargmin(vm), np.nanargmax(vm)
        lowest, highest = labels("bus", network.buses[[low, high]])
        rows.append([LETTERS[phase], vm[low], lowest, vm[high], highest, np.nan, ""])
        if np.isfinite(loading).any():
            worst = np.nanargmax(loading)
            rows[-1][-2:] = loading[worst], network.branches.labels[worst]
    return pd.DataFrame(rows, columns=_COLUMNS.split()).set_index("phase")


def worst_phase(phases: pd.DataFrame) -> str:
    """The one whose voltage is furthest from 1 pu."""
    off = pd.concat({"lowest": 1 - phases.min_vm_pu, "highest": phases.max_vm_pu - 1})
    side, phase = off.idxmax()
    vm = phases["min_vm_pu" if side == "lowest" else "max_vm_pu"][phase]
    return f"{phase}: {vm:.3f} pu at bus {phases[f'{side}_bus'][phase]}"


def _by_bus(reading: NetReading, flow: FlowResult) -> Array:
    assert flow.by_phase
    return np.pad(flow.by_phase.vm, ((0, 0), (0, 1)), constant_values=np.nan)[
        :, reading.network.bus_node
    ]
