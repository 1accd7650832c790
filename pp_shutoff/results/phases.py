"""What a plan's power flow says of each phase, and who has judged it."""

import numpy as np
import pandas as pd

from pp_shutoff.net.naming import full_names
from pp_shutoff.net.phases import LETTERS
from pp_shutoff.net.reader import NetReading
from pp_shutoff.network import FlowResult
from pp_shutoff.support import Array

_COLUMNS = "phase min_vm_pu lowest_bus max_vm_pu highest_bus max_loading_percent most_loaded"


def judge_name(reading: NetReading) -> str:
    return "LinDistFlow" if not reading.options.ac_check else reading.judge.name


def bound_scope(reading: NetReading) -> str:
    """The plans of which the bound is true."""
    if not reading.options.ac_check:
        return "the plans that hold in LinDistFlow"
    scope = f"the plans that hold in {judge_name(reading)} and, within a margin, in LinDistFlow"
    return scope + ", which is balanced and has its taps fixed" * (not reading.judge.is_balanced)


def phase_table(reading: NetReading, flow: FlowResult) -> pd.DataFrame:
    """The extremes of each live phase. Empty after a balanced power flow."""
    network, rows = reading.network, []
    for phase in range(3) if flow.by_phase else ():
        assert flow.by_phase
        vm = _by_bus(reading, flow)[phase]
        if np.isnan(vm).all():
            continue
        loading = np.where(
            np.isfinite(reading.scenario.limits.ac.loading), flow.by_phase.loading[phase], np.nan
        )
        low, high, names = np.nanargmin(vm), np.nanargmax(vm), full_names(reading.net.bus)
        rows.append([LETTERS[phase], vm[low], names[low], vm[high], names[high], np.nan, ""])
        if np.isfinite(loading).any():
            worst = [np.nanargmax(loading)]
            table, index = network.branches.table[worst], network.branches.index[worst]
            rows[-1][-2:] = (
                loading[worst[0]],
                f"{table[0]} {full_names(reading.net[table[0]].loc[index])[0]}",
            )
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
