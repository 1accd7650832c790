"""The limits in force: those that the net states, adjusted by what it does as given."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pp_shutoff.network import FOLLOW, FlowResult, Limits, Scenario, Violation
from pp_shutoff.network.limits import (
    AC_TOLERANCE,
    HELD_OVERLOAD_ROOM,
    HELD_ROOM,
    LimitsInForce,
    admitting,
)
from pp_shutoff.powerflow.linear import LinDistFlow
from pp_shutoff.support import Array, thresholds
from pp_shutoff.support.warning import Rank, RankedWarning, warn_of

HELD_PHASE_ROOM_PU = 1.5e-3  # OpenDSS iterates only to 1e-4 pu, and a tap is 6e-3
# A service follows the primary voltage, which a regulator holds only within its band. And within
# the voltage limits, the same loads draw up to this much more current.
HELD_SERVICE_ROOM_PU, SERVICE_CURRENT_ROOM = 0.015, 1.15


def in_force(
    scenario: Scenario, given: FlowResult | None, is_strict: bool, ac_check: bool, run_control: bool
) -> Scenario:
    """From a scenario under its stated limits, and the judge's flow of its normal state."""
    network, stated = scenario.network, scenario.limits.ac
    scenario = _rated_at(scenario, given.vm if given else np.ones(len(network.nodes.block)))
    # A controller may move an output that is otherwise fixed.
    ac = stated.without_ranges(stated.is_fixed & ~network.units.regulates & run_control)
    if given is None:
        return replace(scenario, limits=replace(scenario.limits, ac=ac))
    root, kept = network.units.is_root, stated
    broken = ac.violations(network, given, root)
    admitted = flow = LinDistFlow(scenario)(scenario.normal)
    if is_strict:
        admitted = _where_unbroken(flow, stated, stated.widened(given, root))
    else:
        ac = holding(scenario, ac, given)
        kept = replace(ac, output=np.where(np.isinf(ac.output), stated.output, ac.output))
    fixed, floor = _as_voltage_floors(scenario, kept, given)
    linear = stated.widened(admitted, root, HELD_ROOM).raised(floor * flow.vm)
    if ac_check:
        # A plan with smaller losses may keep a held limit that it breaks in the linear flow.
        linear |= kept.raised(floor * flow.vm)
    target = replace(kept.raised(floor * given.vm), loading=kept.loading.copy())
    target.loading[fixed] = np.inf
    limits = LimitsInForce(ac, target, linear, linear, None, broken, is_strict, admitted)
    return replace(scenario, limits=limits)


def holding(scenario: Scenario, limits: Limits, given: FlowResult) -> Limits:
    """With each limit that the net breaks as given held near the value that it reaches."""
    network = scenario.network
    # Only a violation is named and recorded, so nothing else may get the room.
    held = limits.widened(given, network.units.is_root, HELD_ROOM, AC_TOLERANCE)
    is_held = held.loading > limits.loading
    growth = np.where(is_held, HELD_OVERLOAD_ROOM, 0)
    if given.by_phase:
        is_low = given.by_phase.is_low
        room = np.where(is_low, HELD_SERVICE_ROOM_PU, HELD_PHASE_ROOM_PU)
        phase_vm = admitting(limits.vm[:, None], given.by_phase.vm, room, AC_TOLERANCE.vm_pu)
        vm = np.array([phase_vm[0].min(axis=0), phase_vm[1].max(axis=0)])
        held = replace(held, vm=vm, phase_vm=phase_vm)
        # Where no switch can change a service's load, only the voltage can raise its current.
        is_held[scenario.passive_laterals(network.branches.ends)[:, 2]] = True
        growth[is_held & is_low[network.branches.ends].any(axis=1)] = SERVICE_CURRENT_ROOM
    return replace(held, loading=np.fmax(held.loading, growth * given.loading))


def with_margins(scenario: Scenario, tap_reach: Array | None) -> Scenario:
    """Let the masters propose what only the AC flow can accept. `tap_reach` is for `run_control`.

    Where generation can send power back, its losses lower the rise in voltage and the flow, and the
    rise lowers the current. LinDistFlow knows none of that. A controller can move a voltage either way.
    A unit's set voltage is exact, so its range is kept within the true limits.
    """
    network, limits = scenario.network, scenario.limits
    linear, units, surplus = limits.linear, network.units, _surplus(scenario)
    margin = np.array([0 * surplus, thresholds.OVERVOLTAGE_MARGIN_PU * (surplus > 0)])
    if tap_reach is not None:
        margin += np.clip(tap_reach, *thresholds.CONTROL_MARGIN_PU)
    if not margin.any():
        return scenario
    high = np.where(np.isfinite(linear.vm[1]), linear.vm[1], 0)
    highest = np.zeros(network.block_count)
    np.maximum.at(highest, network.block_circuit[network.nodes.block], high)
    rated, currents = np.isfinite(scenario.rating), network.branches.current_rating.min(axis=0)
    assumed = np.divide(scenario.rating, currents, where=rated, out=1.0 * ~rated)
    rise = np.maximum(highest[network.block_circuit[network.branch_block]] / assumed, 1)
    reverses = surplus[network.branch_block] > linear.mva(scenario.rating)
    master = replace(
        linear,
        vm=np.maximum(linear.vm + margin[:, network.nodes.block] * [[-1], [1]], 0),
        loading=linear.loading * rise ** np.where(reverses, 2, tap_reach is not None),
    )
    low, high = (linear | limits.ac).vm[:, units.node]
    band = np.minimum(low, units.setpoint), np.maximum(high, units.setpoint)
    setpoints = np.clip(scenario.setpoint_range, *band)
    return replace(scenario, setpoint_range=setpoints, limits=replace(limits, master=master))


def held_warnings(held: Sequence[Violation]) -> list[RankedWarning]:
    found = []
    for kind in dict.fromkeys((v.element, v.quantity) for v in held):
        mine = [v for v in held if (v.element, v.quantity) == kind]
        worst, *others = sorted(mine, key=lambda v: abs(v.value - v.limit), reverse=True)
        more = f", and {len(others)} more {'are' if others[1:] else 'is'} past a limit" * bool(
            others
        )
        found += warn_of(
            Rank.CHECK,
            dict.fromkeys(v.label for v in (worst, *others)),
            f"Even in the normal state, {worst}{more}. That alone switches nobody off.",
            "The limit is held at that value. strict_limits=True enforces it.",
        )
    return found


def _rated_at(scenario: Scenario, vm: Array) -> Scenario:
    """Turn current ratings into MVA at the highest voltage that each branch is likely to see.

    That is the voltage as given, or a root's if higher, so that the ratings err on the loose side.
    """
    network, units = scenario.network, scenario.network.units
    highest, seen = np.ones(network.block_count), np.fmax(*vm[network.branches.ends.T])
    np.maximum.at(
        highest, network.block_circuit[network.unit_block], units.setpoint * units.forms_grid
    )
    voltage = np.fmax(highest[network.block_circuit[network.branch_block]], seen)
    return replace(scenario, rating=scenario.rating * voltage)


def _as_voltage_floors(
    scenario: Scenario, limits: Limits, given: FlowResult
) -> tuple[Array, Array]:
    """Restate the rating of each branch whose load no switch can change.

    Its current rises only as the voltage falls, so its limit is a floor under that voltage. Returns
    these branches, and for each node the floor as a share of its voltage as given, or 0.
    """
    tip, _, branch = scenario.passive_laterals(scenario.network.branches.ends).T
    use = given.loading[branch] / (limits.loading[branch] + AC_TOLERANCE.loading_percent / 4)
    known = np.isfinite(use) & np.isfinite(given.vm[tip])
    share = np.zeros(len(given.vm))
    share[tip[known]] = use[known]
    return branch[known], share


def _surplus(scenario: Scenario) -> Array:
    """By block, the MW that the nodes of its circuit feed in beyond their own load, at the least."""
    network, limits, fed_in = scenario.network, scenario.limits.linear, -scenario.demand.real
    np.add.at(
        fed_in, network.units.node, limits.output[0, FOLLOW, 0].clip(0) * ~network.units.is_root
    )
    circuit = network.block_circuit
    return np.bincount(circuit[network.nodes.block], fed_in.clip(0), network.block_count)[circuit]


def _where_unbroken(result: FlowResult, stated: Limits, reached: Limits) -> FlowResult:
    within = (stated.apparent == reached.apparent).all(axis=0)
    return FlowResult(
        np.where((stated.vm == reached.vm).all(axis=0), result.vm, np.nan),
        np.where(stated.loading == reached.loading, result.loading, np.nan),
        np.where(
            (stated.output == reached.output).all(axis=(0, 1)) & within, result.output, np.nan
        ),
    )
