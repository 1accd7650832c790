"""A net made ready for planning: checked, read, and solved once as it is given."""

from __future__ import annotations

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from pp_shutoff.case.origin import Origin, read_origin
from pp_shutoff.clock import Clock
from pp_shutoff.doubts import carried
from pp_shutoff.errors import InputError, listing
from pp_shutoff.grid.checks import net_problems, tidy
from pp_shutoff.grid.columns import column_warnings
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.inputs import read_line_risk
from pp_shutoff.grid.limits import HELD_ROOM, FlowResult, Limits, Violation, as_voltage_floors
from pp_shutoff.grid.read import grid_warnings, rated_at, read_grid
from pp_shutoff.grid.tables import Array, Net
from pp_shutoff.grid.topology import Topology
from pp_shutoff.options import Options
from pp_shutoff.powerflow.distflow import DistFlow, calibrated
from pp_shutoff.powerflow.interface import Dispatch, OperatingPoint
from pp_shutoff.powerflow.linear import LinDistFlow
from pp_shutoff.powerflow.runpp import has_other_physics, near_zero_branches, read_ac, run_ac

_COLLAPSING_VM_PU = 0.85  # by the linear model, which understates the drop


@dataclass(frozen=True, eq=False)
class Case:
    options: Options
    origin: Origin
    net: Net  # its normal net with tidy dtypes, and with the locked switches as they stand
    line_risk: Array
    switchable: Array
    grid: Grid
    ac_limits: Limits
    target: Limits  # the same, restated so that the linear model can be corrected toward it
    held: list[Violation]  # broken as given, and held at the value reached there
    model_limits: Limits
    admitted: FlowResult | None  # the linear flow as given, which the model must not rule out
    warnings: list[str]
    given_ac: FlowResult | None  # of the normal net
    ac_seconds: float
    distflow: DistFlow | None  # where it applies


def prepare(net: Net, options: Options, clock: Clock) -> Case:
    with clock.task("read"):
        origin = read_origin(net, options.start)
    return prepare_from(origin, options, clock)


def prepare_from(origin: Origin, options: Options, clock: Clock) -> Case:
    with clock.task("read"):
        before = origin.normal
        line_risk, risk_problems = read_line_risk(before, options.risk)
        switchable, line_problems = origin.read_switchable(options.switchable_lines)
        if problems := options.problems() + risk_problems + line_problems + net_problems(before):
            raise InputError(problems)
        normal = tidy(before)
        clean = origin.with_locks(normal)
        band = options.min_vm_pu, options.max_vm_pu
        grid, stated = read_grid(clean, line_risk, switchable, band)
        if origin.locked and grid.bank_loops:
            grid = _with_banks_of(grid, read_grid(normal, line_risk, switchable, band)[0])
        warnings = carried(options.risk, "warnings") + column_warnings(before, options.risk)
        warnings, root = warnings + grid_warnings(grid, stated), grid.units.is_root
    with clock.task("ac check"):
        started = perf_counter()
        flow = run_ac(normal) if root.any() else None
        ac_seconds = perf_counter() - started
    ac_limits, target, model_limits, held, admitted = stated, stated, stated, [], None
    distflow = given = None
    if flow is not None:
        with clock.task("read"):
            given = read_ac(flow, grid)
            grid = rated_at(grid, given.vm)
            admitted = linear = _linear_as_given(grid, given)
            if options.strict_limits:
                admitted = _where_unbroken(admitted, stated, stated.widened(given, root))
            else:
                ac_limits, held = (
                    stated.widened(given, root, HELD_ROOM),
                    stated.violations(grid, given, root),
                )
            fixed, floor = as_voltage_floors(grid, ac_limits, given)
            model_limits = stated.widened(admitted, root, HELD_ROOM).raised(floor * linear.vm)
            target = replace(ac_limits.raised(floor * given.vm), loading=ac_limits.loading.copy())
            target.loading[fixed] = np.inf
            if options.ac_check:
                distflow = None if has_other_physics(clean) else calibrated(grid, ac_limits, given)
                # A plan with smaller losses may keep a held limit that it breaks in the linear flow.
                model_limits |= ac_limits.raised(floor * linear.vm)
        warnings += _held_warnings(held)
    elif root.any():
        warnings.append(_divergence(grid, options))
    if flow is None:
        grid = rated_at(grid, np.ones(len(grid.nodes.block)))
    return Case(
        options, origin, clean, line_risk, switchable, grid, ac_limits, target, held, model_limits,
        admitted, warnings + origin.warnings, given, ac_seconds, distflow,
    )  # fmt: skip


def _with_banks_of(grid: Grid, normal: Grid) -> Grid:
    """A tie that sticks closed does not entitle its line to run in parallel with another."""

    def levers(of: Grid, loop: tuple[int, ...]) -> set[object]:
        return {(of.switches.devices[switch], of.switches.line[switch]) for switch in loop}

    allowed = [levers(normal, loop) for loop in normal.bank_loops]
    return replace(grid, bank_loops=tuple(b for b in grid.bank_loops if levers(grid, b) in allowed))


def _linear_as_given(grid: Grid, given: FlowResult) -> FlowResult:
    units = grid.units
    free = np.array([units.is_root, units.is_root | units.regulates]) & np.isfinite(given.output)
    wanted = Dispatch(np.where(free, given.output, units.output), units.setpoint)
    return LinDistFlow(grid)(OperatingPoint.of_plan(grid, Topology.given(grid), wanted))


def _where_unbroken(result: FlowResult, stated: Limits, reached: Limits) -> FlowResult:
    return FlowResult(
        np.where((stated.vm == reached.vm).all(axis=0), result.vm, np.nan),
        np.where(stated.loading == reached.loading, result.loading, np.nan),
        np.where((stated.output == reached.output).all(axis=(0, 1)), result.output, np.nan),
    )


def _held_warnings(held: list[Violation]) -> list[str]:
    found = []
    for element, quantity in dict.fromkeys(
        (violation.element, violation.quantity) for violation in held
    ):
        mine = [
            violation
            for violation in held
            if (violation.element, violation.quantity) == (element, quantity)
        ]
        worst = max(mine, key=lambda violation: abs(violation.value - violation.limit))
        names = listing(dict.fromkeys(violation.position for violation in mine))
        found.append(
            f"{element} {names}: {quantity} is past its limit as given (worst {worst.value:.4g}, "
            f"limit {worst.limit:.4g}) and is held at that value. strict_limits=True enforces it."
        )
    return found


def _divergence(grid: Grid, options: Options) -> str:
    failed = "The power flow of the net as given does not converge."
    enforced = "Every limit is enforced as stated."
    lowest = np.nanmin(_linear_as_given(grid, FlowResult.unknown(grid)).vm)
    if lowest < _COLLAPSING_VM_PU:
        return f"{failed} The likely cause is more load than the grid can carry. {enforced}"
    if names := near_zero_branches(grid):
        cause = f"{failed} The likely cause is the near-zero impedance of {names}."
        if options.ac_check:
            raise InputError(
                f"{cause} Replace such lines by bus-bus switches or give them 1 milliohm, and "
                "raise vk_percent of such transformers to 0.5."
            )
        return cause
    return (
        f"{failed} The likely cause is a loop across unequal phase shifts, or different set "
        f"voltages at one bus. {enforced}"
    )
