"""What a planner should know about the net, whatever the plan."""

from collections.abc import Iterator

import numpy as np

from pp_shutoff.errors import listing
from pp_shutoff.net.elements.supply import supply_warnings
from pp_shutoff.net.phases import phase_warnings
from pp_shutoff.net.tables import Net
from pp_shutoff.network import LEAD, Limits, Network, Scenario
from pp_shutoff.network.graphs import loop_closers


def grid_warnings(net: Net, scenario: Scenario, keep_meshes: bool) -> list[str]:
    network, limits = scenario.network, scenario.limits.ac
    found = [*(() if keep_meshes else _loops(network)), *_powerless(network, limits)]
    found += [*phase_warnings(net), *supply_warnings(network)]
    if not network.switch_count and len(net.line):
        found.append(
            "The net has no operable switch, so a plan can only keep or drop all that a source "
            'feeds. switchable_lines="all" lets each line be switched.'
        )
    return found


def charge_warnings(scenario: Scenario) -> list[str]:
    if not (empty := np.flatnonzero(scenario.exhausted[1])).size:
        return []
    names = listing(scenario.network.units.labels[unit] for unit in empty)
    return [f"{names} is empty by its soc_percent or fuel_mwh, so the plan draws no power from it."]


def _loops(network: Network) -> Iterator[str]:
    branches, units = network.branches, network.units
    if len(branches.index) > len(network.nodes.block) - network.block_count:
        order = np.lexsort((branches.bank < 0, branches.table != "switch"))
        edges = {row: tuple(branches.ends[row].tolist()) for row in order.tolist()}
        closers = [row for row in loop_closers(edges) if branches.bank[row] < 0]
        if closers:
            names = listing(f"{branches.table[row]} {branches.index[row]}" for row in closers)
            yield f"No operable switch can open the loop through {names}; it is kept."
    substations = units.table == "ext_grid"
    shared = (
        substations & (network.block_sum(network.unit_block, substations) > 1)[network.unit_block]
    )
    if shared.any():
        yield (
            f"No operable switch separates ext_grid {listing(units.index[shared])}. An island has "
            "one source, so the plan keeps at most one of each such group in service. "
            "keep_meshes=True keeps them all."
        )


def _powerless(network: Network, limits: Limits) -> Iterator[str]:
    units = network.units
    powerless = np.flatnonzero(units.forms_grid & ~units.is_root & (limits.output[1, LEAD, 0] <= 0))
    if len(powerless):
        names = listing(units.labels[unit] for unit in powerless)
        yield (
            f"{names} can form a grid but has no power to give. If it can give more than it does "
            "now, set controllable, and max_p_mw or sn_mva; for a storage, a negative min_p_mw."
        )
