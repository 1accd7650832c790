"""What a planner should know about the net, whatever the plan."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from pp_shutoff.net.elements.supply import supply_warnings
from pp_shutoff.net.phases import phase_warnings
from pp_shutoff.net.tables import Net, labels
from pp_shutoff.network import LEAD, Limits, Network, Scenario
from pp_shutoff.network.graphs import loop_closers
from pp_shutoff.support.warning import Rank, RankedWarning, warn_of


def grid_warnings(net: Net, scenario: Scenario, keep_meshes: bool) -> list[RankedWarning]:
    network, limits = scenario.network, scenario.limits.ac
    found = [*(() if keep_meshes else _loops(network)), *_powerless(network, limits)]
    found += [*phase_warnings(net), *supply_warnings(network)]
    if not network.switch_count and len(net.line):
        fact = "The net has no operable switch, so a plan can only keep or drop all that a source feeds."
        advice = 'switchable_lines="all" lets each line be switched.'
        found.append(RankedWarning(Rank.CHECK, fact, advice=advice))
    return found


def charge_warnings(scenario: Scenario) -> list[RankedWarning]:
    return warn_of(
        Rank.CHECK,
        compress(scenario.network.units.labels, scenario.exhausted[1]),
        "{} [is|are] empty, so the plan draws no power from there.",
        "See soc_percent or fuel_mwh.",
    )


def _loops(network: Network) -> Iterator[RankedWarning]:
    branches, units = network.branches, network.units
    if len(branches.index) > len(network.nodes.block) - network.block_count:
        order = np.lexsort((branches.bank < 0, branches.table != "switch"))
        edges = {row: tuple(branches.ends[row].tolist()) for row in order.tolist()}
        yield from warn_of(
            Rank.NOTE,
            (branches.labels[row] for row in loop_closers(edges) if branches.bank[row] < 0),
            "No operable switch can open the loop through {}; it is kept.",
        )
    substations = units.table == "ext_grid"
    shared = (
        substations & (network.block_sum(network.unit_block, substations) > 1)[network.unit_block]
    )
    yield from warn_of(
        Rank.CHECK,
        labels("ext_grid", units.index[shared]),
        "No operable switch separates {}. An island has one source, so the plan keeps at most one "
        "of each such group in service.",
        "keep_meshes=True keeps them all.",
    )


def _powerless(network: Network, limits: Limits) -> list[RankedWarning]:
    units = network.units
    return warn_of(
        Rank.CHECK,
        compress(
            units.labels, units.forms_grid & ~units.is_root & (limits.output[1, LEAD, 0] <= 0)
        ),
        "{} can form a grid but [has|have] no power to give.",
        "If a unit can give more than it does now, set controllable, and max_p_mw or sn_mva; for a "
        "storage, a negative min_p_mw.",
    )
