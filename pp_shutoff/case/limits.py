"""The limits in force: those that the net states, adjusted by what it does as given."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_shutoff import thresholds
from pp_shutoff.errors import listing
from pp_shutoff.grid.data import FOLLOW, Grid
from pp_shutoff.grid.limits import HELD_ROOM, FlowResult, Limits, Violation, as_voltage_floors
from pp_shutoff.grid.tables import Array
from pp_shutoff.options import Options
from pp_shutoff.powerflow.interface import OperatingPoint
from pp_shutoff.powerflow.linear import LinDistFlow


@dataclass(frozen=True, eq=False)
class LimitsInForce:
    ac: Limits  # what an AC flow is held against
    target: Limits  # the same, restated so that the linear model can be corrected toward it
    linear: Limits  # for the linear model as it stands
    master: Limits  # those, with a margin where the linear model errs on the cautious side
    held: list[Violation]  # broken as given, and held near the value reached there
    admitted: FlowResult | None  # the linear flow as given, which the model must not rule out

    def within_charge(self, grid: Grid) -> LimitsInForce:
        """Unlike other limits, these are never held: an empty battery gives nothing."""
        names = ("ac", "target", "linear", "master")
        return replace(self, **{name: getattr(self, name).within_charge(grid) for name in names})


def limits_in_force(
    grid: Grid, stated: Limits, given: FlowResult | None, options: Options, run_control: bool
) -> LimitsInForce:
    # A controller may move an output that is otherwise fixed.
    ac = stated.without_ranges(stated.is_fixed & ~grid.units.regulates & run_control)
    if given is None:
        return LimitsInForce(ac, stated, stated, stated, [], None)
    root, kept, held = grid.units.is_root, stated, []
    admitted = flow = LinDistFlow(grid)(OperatingPoint.given(grid))
    if options.strict_limits:
        admitted = _where_unbroken(flow, stated, stated.widened(given, root))
    else:
        held = ac.violations(grid, given, root)
        ac = ac.holding(grid, given)
        kept = replace(ac, output=np.where(np.isinf(ac.output), stated.output, ac.output))
    fixed, floor = as_voltage_floors(grid, kept, given)
    linear = stated.widened(admitted, root, HELD_ROOM).raised(floor * flow.vm)
    if options.ac_check:
        # A plan with smaller losses may keep a held limit that it breaks in the linear flow.
        linear |= kept.raised(floor * flow.vm)
    target = replace(kept.raised(floor * given.vm), loading=kept.loading.copy())
    target.loading[fixed] = np.inf
    return LimitsInForce(ac, target, linear, linear, held, admitted)


def with_margins(
    grid: Grid, limits: LimitsInForce, tap_reach: Array | None
) -> tuple[Grid, LimitsInForce]:
    """Let the masters propose what only the AC flow can accept. `tap_reach` is for `run_control`.

    Where generation can send power back, its losses lower the rise in voltage and the flow, and the
    rise lowers the current. LinDistFlow knows none of that. A controller can move a voltage either way.
    A unit's set voltage is exact, so the grid that comes back has it within the true limits.
    """
    linear, branches, units = limits.linear, grid.branches, grid.units
    surplus = _surplus(grid, linear)
    margin = np.array([0 * surplus, thresholds.OVERVOLTAGE_MARGIN_PU * (surplus > 0)])
    if tap_reach is not None:
        margin += np.clip(tap_reach, *thresholds.CONTROL_MARGIN_PU)
    if not margin.any():
        return grid, limits
    high = np.where(np.isfinite(linear.vm[1]), linear.vm[1], 0)
    highest = np.zeros(grid.block_count)
    np.maximum.at(highest, grid.block_circuit[grid.nodes.block], high)
    rated = np.isfinite(branches.rating)
    assumed = np.divide(
        branches.rating, branches.current_rating.min(axis=0), where=rated, out=1.0 * ~rated
    )
    rise = np.maximum(highest[grid.block_circuit[grid.branch_block]] / assumed, 1)
    reverses = surplus[grid.branch_block] > linear.mva(grid)
    master = replace(
        linear,
        vm=np.maximum(linear.vm + margin[:, grid.nodes.block] * [[-1], [1]], 0),
        loading=linear.loading * rise ** np.where(reverses, 2, tap_reach is not None),
    )
    low, high = (linear | limits.ac).vm[:, units.node]
    band = np.minimum(low, units.setpoint), np.maximum(high, units.setpoint)
    units = replace(units, setpoint_range=np.clip(units.setpoint_range, *band))
    return replace(grid, units=units), replace(limits, master=master)


def held_warnings(held: list[Violation]) -> list[str]:
    found = []
    for element, quantity in dict.fromkeys((v.element, v.quantity) for v in held):
        mine = [v for v in held if (v.element, v.quantity) == (element, quantity)]
        worst = max(mine, key=lambda violation: abs(violation.value - violation.limit))
        names = listing(dict.fromkeys(violation.position for violation in mine))
        found.append(
            f"{element} {names}: {quantity} is past its limit as given (worst {worst.value:.4g}, "
            f"limit {worst.limit:.4g}) and is held at that value. strict_limits=True enforces it."
        )
    return found


def _surplus(grid: Grid, limits: Limits) -> Array:
    """By block, the MW that the nodes of its circuit feed in beyond their own load, at the least."""
    fed_in = -grid.nodes.demand.real
    np.add.at(fed_in, grid.units.node, limits.output[0, FOLLOW, 0].clip(0) * ~grid.units.is_root)
    circuit = grid.block_circuit
    return np.bincount(circuit[grid.nodes.block], fed_in.clip(0), grid.block_count)[circuit]


def _where_unbroken(result: FlowResult, stated: Limits, reached: Limits) -> FlowResult:
    within = (stated.apparent == reached.apparent).all(axis=0)
    return FlowResult(
        np.where((stated.vm == reached.vm).all(axis=0), result.vm, np.nan),
        np.where(stated.loading == reached.loading, result.loading, np.nan),
        np.where(
            (stated.output == reached.output).all(axis=(0, 1)) & within, result.output, np.nan
        ),
    )
