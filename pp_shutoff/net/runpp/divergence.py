"""Why the net as given has no power flow: its state, which a plan can change, or its data."""

import numpy as np

from pp_shutoff.errors import InputError, listing
from pp_shutoff.net.runpp.flow import run_ac
from pp_shutoff.net.tables import Net
from pp_shutoff.network import Network, Scenario, State
from pp_shutoff.network.graphs import components
from pp_shutoff.network.shifts import shifts_differ
from pp_shutoff.powerflow.linear import LinDistFlow
from pp_shutoff.support.warning import Rank, RankedWarning

_COLLAPSING_VM_PU = 0.85  # by the linear model, which understates the drop
_SUSPECTS = 3


def explain_divergence(
    net: Net, scenario: Scenario, ac_check: bool, run_control: bool
) -> RankedWarning:
    """A warning if the cause is the state. Bad data raises, since every plan would fail by it."""
    network, state = scenario.network, scenario.normal
    failed = "The power flow of the net as given does not converge."
    enforced = "Every limit is enforced as stated."
    if clashing := _clashing_units(network, state):
        cause = f"{listing(clashing)} hold different voltages at one bus. Give them the same."
    elif shifts_differ(network, state.topology):
        cause = "The likely cause is a loop across unequal phase shifts."
        return RankedWarning(Rank.CHECK, f"{failed} {cause} {enforced}")
    elif run_control and run_ac(net, scenario, state, False):
        cause = "Its controllers do not settle. Widen their bands, or pass run_control=False."
    elif _is_overloaded(scenario):
        cause = "The likely cause is more load than the grid can carry."
        return RankedWarning(Rank.CHECK, f"{failed} {cause} {enforced}")
    else:
        branches = network.branches
        rows = np.argsort(np.abs(branches.impedance))[:_SUSPECTS]
        names = listing(branches.labels[row] for row in rows)
        cause = (
            "It is not overloaded, so the likely cause is its data. Look at the set voltages, the "
            f"transformers' ratios, and the least impedances: {names}."
        )
    if ac_check:
        raise InputError(f"{failed} {cause}")
    return RankedWarning(Rank.CHECK, failed, advice=cause)


def _clashing_units(network: Network, state: State) -> list[str]:
    units, branches = network.units, network.branches
    contacts = branches.ends[(branches.table == "switch") & (branches.impedance.imag == 0)]
    fused = np.vstack([network.switches.ends[state.topology.closed], contacts])
    holders = np.flatnonzero(state.running & (units.regulates | units.is_root))
    place = components(len(network.nodes.block), fused)[units.node[holders]]
    setpoint, angle = units.setpoint[holders], np.where(units.is_root, units.angle, np.nan)[holders]
    differs = (np.abs(setpoint - setpoint[:, None]) > 1e-8) | (
        np.abs(angle - angle[:, None]) > 1e-8
    )
    return [
        units.labels[unit] for unit in holders[(differs & (place == place[:, None])).any(axis=1)]
    ]


def _is_overloaded(scenario: Scenario) -> bool:
    flow, limits = LinDistFlow(scenario)(scenario.normal), scenario.limits.ac
    return bool(np.nanmin(flow.vm) < _COLLAPSING_VM_PU or (flow.loading > limits.loading).any())
