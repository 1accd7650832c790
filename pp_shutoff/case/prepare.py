"""A net made ready for planning: checked, read, and solved once as it is given."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from pp_shutoff.case.divergence import explain_divergence
from pp_shutoff.case.limits import LimitsInForce, held_warnings, limits_in_force, with_margins
from pp_shutoff.case.origin import Origin, read_origin
from pp_shutoff.case.rules import goal_warnings, read_options, really_given
from pp_shutoff.case.standing import unit_states
from pp_shutoff.clock import Clock
from pp_shutoff.doubts import carried, requirements
from pp_shutoff.errors import InputError
from pp_shutoff.feeder.flow import OpenDSS
from pp_shutoff.feeder.format_1 import upgraded
from pp_shutoff.feeder.stored import feeder_problems, feeder_warnings, has_feeder, jumpers
from pp_shutoff.grid.checks import net_problems, tidy
from pp_shutoff.grid.columns import column_problems, column_warnings
from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.inputs import read_line_risk, with_risk
from pp_shutoff.grid.jumpers import raise_jumpers
from pp_shutoff.grid.limits import FlowResult
from pp_shutoff.grid.naming import with_names
from pp_shutoff.grid.notes import charge_warnings, grid_warnings
from pp_shutoff.grid.read import rated_at, read_grid, with_meshes
from pp_shutoff.grid.tables import Array, Net
from pp_shutoff.grid.units import idle_empty_batteries, make_dispatchable
from pp_shutoff.options import Options
from pp_shutoff.powerflow.control import (
    control_warnings,
    controlled_taps,
    has_controllers,
    tap_reach,
)
from pp_shutoff.powerflow.distflow import DistFlow, calibrated
from pp_shutoff.powerflow.interface import OperatingPoint, PowerFlow
from pp_shutoff.powerflow.runpp import COLLAPSED_VM_PU, has_other_physics, mixes_load_models, run_ac
from pp_shutoff.powerflow.stored_options import option_problems, option_warnings

_UNSOLVED = "OpenDSS finds no solution for the net as given. Every limit is enforced as stated."


@dataclass(frozen=True, eq=False)
class Case:
    options: Options
    origin: Origin
    net: Net  # its normal net with tidy dtypes, and with the locked switches as they stand
    line_risk: Array
    switchable: Array
    grid: Grid
    limits: LimitsInForce
    warnings: list[str]
    given_ac: FlowResult | None  # of the normal net
    ac_seconds: float
    distflow: DistFlow | None  # where it applies
    run_control: bool  # it is wanted, and the net has a controller
    counts_energy: bool  # a schedule does, so the charge as given is no limit of this period
    opendss: OpenDSS | None  # the judge, if the net was read from a feeder
    stand_in: PowerFlow | None = None  # the judge of a part of a case, which has no net


def prepare(
    net: Net, settings: Mapping[str, Any], clock: Clock, refused: Iterable[str] = ()
) -> Case:
    """`settings` are arguments of `run_shutoff`, but for those that are `refused`."""
    with clock.task("read"):
        given = really_given(settings)
        origin = read_origin(net, given.get("start"))
        origin = origin.with_lines(requirements(given.get("risk")))
        options = read_options(origin, given, refused)
    return prepare_from(origin, options, clock)


def prepare_from(
    origin: Origin,
    options: Options,
    clock: Clock,
    counts_energy: bool = False,
    alike: Case | None = None,
) -> Case:
    """`alike` has the same net under another risk, and so the same flow."""
    with clock.task("read"):
        before = origin.normal
        line_risk, problems = read_line_risk(before, options.risk)
        switchable, line_problems = origin.read_switchable(options.switchable_lines)
        problems += line_problems + net_problems(before) + option_problems(before)
        problems += column_problems(before, options.risk)
        if problems := options.problems() + (problems or feeder_problems(before)):
            raise InputError(problems)
        normal, switchable = (
            tidy(upgraded(origin.with_units(before))),
            switchable & ~jumpers(before),
        )
        if counts_energy:
            make_dispatchable(normal)
        warnings = column_warnings(before, options.risk) + feeder_warnings(before)
        warnings += idle_empty_batteries(normal)
        warnings += raise_jumpers(normal) + option_warnings(normal) * (not has_feeder(normal))
        clean, band = origin.with_locks(normal), (options.min_vm_pu, options.max_vm_pu)
        grid, stated = read_grid(with_risk(clean, options.risk), line_risk, switchable, band)
        grid = _with_stuck_units(grid, origin)
        grid = grid if counts_energy else _with_resting_lines(grid, origin, options.min_off_hours)
        grid = with_meshes(grid) if options.keep_meshes else grid
        if origin.locked and grid.looped_switches:
            grid = _with_loops_of(grid, read_grid(normal, line_risk, switchable, band)[0])
        warnings += grid_warnings(clean, grid, stated, options.keep_meshes)
        warnings += [] if counts_energy else charge_warnings(grid)
        run_control = options.ac_check and options.run_control is not False
        warnings += control_warnings(clean) * (not run_control)
        run_control = run_control and has_controllers(clean)
    with clock.task("ac check"):
        opendss = OpenDSS(clean, grid) if has_feeder(clean) else None
        given, ac_seconds = (
            (alike.given_ac, alike.ac_seconds)
            if alike
            else _as_given(normal, grid, opendss, run_control)
        )
    with clock.task("read"):
        grid = rated_at(grid, given.vm if given else np.ones(len(grid.nodes.block)))
        if opendss and not given:
            warnings.append(_UNSOLVED)
        elif grid.units.is_root.any() and not given:
            warnings.append(explain_divergence(normal, grid, stated, options, run_control))
        limits = limits_in_force(grid, stated, given, options, run_control)
        limits = limits if counts_energy else limits.within_charge(grid)
        distflow = None
        if options.ac_check and not options.customize:
            grid, limits = with_margins(grid, limits, _tap_reach(clean, grid, run_control))
        if options.ac_check and given and not (opendss or has_other_physics(clean, run_control)):
            distflow = calibrated(grid, limits.ac, given)
    warnings += held_warnings(limits.held) + origin.warnings
    warnings += [] if counts_energy else origin.lock_warnings() + goal_warnings(options)
    warnings = carried(options.risk, "warnings") + [with_names(clean, text) for text in warnings]
    return Case(
        options, origin, clean, line_risk, switchable, grid, limits, warnings, given, ac_seconds,
        distflow, run_control, counts_energy, opendss,
    )  # fmt: skip


def _as_given(
    normal: Net, grid: Grid, opendss: OpenDSS | None, run_control: bool
) -> tuple[FlowResult | None, float]:
    """The flow of the normal net, and the seconds that one by the judge takes."""
    point, started = OperatingPoint.given(grid), perf_counter()
    if opendss:
        return opendss.quick()(point), opendss.seconds
    given = run_ac(normal, grid, point, run_control) if grid.units.is_root.any() else None
    if given and np.nanmin(given.vm) < COLLAPSED_VM_PU:  # no limit may be held at that
        given = None
    return given, perf_counter() - started


def _tap_reach(net: Net, grid: Grid, run_control: bool) -> Array | None:
    """None if the linear model needs no margin. On a feeder, only its regulators have a range of taps.

    Where `runpp` gives some loads another model than it has, they may draw less, as if a tap had moved.
    """
    if has_feeder(net):
        return tap_reach(grid, [(name, net[name]) for name in ("trafo", "trafo3w")])
    if run_control or mixes_load_models(net):
        return tap_reach(grid, controlled_taps(net) if run_control else [])
    return None


def _with_stuck_units(grid: Grid, origin: Origin) -> Grid:
    """A unit changes its role by a stop and a start, so one that cannot be stopped keeps it."""
    units = grid.units
    if not units.is_stuck.any():
        return grid
    leads = unit_states(origin.standing.units, grid)[0] if origin.standing else units.is_root
    forms_grid = units.forms_grid & (leads | units.is_root | ~units.is_stuck)
    stiff = units.stiff | units.is_stuck & leads
    return replace(grid, units=replace(units, forms_grid=forms_grid, stiff=stiff))


def _with_resting_lines(grid: Grid, origin: Origin, min_off_hours: float) -> Grid:
    if not min_off_hours or origin.standing is None:
        return grid
    branches, dead = grid.branches, ~origin.standing.topology(grid).live
    too_soon = dead & (origin.memory.hours_dead(grid) < min_off_hours - 1e-9)
    resting = too_soon[grid.branch_block] & (branches.table == "line")
    return replace(grid, branches=replace(branches, resting=resting))


def _with_loops_of(grid: Grid, normal: Grid) -> Grid:
    """A tie that sticks closed does not entitle its line to run in a loop with others."""

    def levers(of: Grid, switches: Iterable[int]) -> list[object]:
        return [(of.switches.devices[switch], of.switches.line[switch]) for switch in switches]

    banks = [set(levers(normal, loop)) for loop in normal.bank_loops]
    meshed = set(levers(normal, with_meshes(normal).looped_switches))
    was_meshed = [lever in meshed for lever in levers(grid, range(len(grid.switches.closed)))]
    kept = grid.switches.kept & (np.array(was_meshed, dtype=bool) | ~grid.switch_in_mesh)
    return replace(
        grid,
        switches=replace(grid.switches, kept=kept),
        bank_loops=tuple(loop for loop in grid.bank_loops if set(levers(grid, loop)) in banks),
    )
