"""Voltage, loading and unit limits, and the readings that are held against them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pp_shutoff.grid.data import FOLLOW, LEAD, Grid
from pp_shutoff.grid.graphs import lateral_order, numbered
from pp_shutoff.grid.tables import Array, Net, numbers

QUANTITIES = ("p_mw", "q_mvar")
APPARENT = "s_mva"
SUPPLY = "supply"  # the quantity of a violation by a switch or root that may not feed its area


class Tolerance(NamedTuple):
    vm_pu: float
    loading_percent: float
    power: float


_NOISE = Tolerance(1e-10, 0.0, 1e-10)
AC_TOLERANCE = Tolerance(2e-5, 0.02, 2e-5)
# A limit held at its value as given has this much room, or shedding a lamp far away could break it.
HELD_ROOM = Tolerance(7e-5, 0.07, 2e-5)
# A held overload may grow by this factor: shedding raises the voltage, and with it some currents.
HELD_OVERLOAD_ROOM = 1.03
HELD_PHASE_ROOM_PU = 1.5e-3  # OpenDSS iterates only to 1e-4 pu, and a tap is 6e-3
# A service follows the primary voltage, which a regulator holds only within its band. And within
# the voltage limits, the same loads draw up to this much more current.
HELD_SERVICE_ROOM_PU, SERVICE_CURRENT_ROOM = 0.015, 1.15


class FlowError(NamedTuple):
    """One power flow's readings less another's."""

    vm: Array
    loading: Array
    output: Array
    apparent: Array


class ByPhase(NamedTuple):
    vm: Array  # [phase, node]
    loading: Array  # [phase, branch]
    apparent: Array  # by unit: as if each of its phases were as loaded as the worst
    is_low: Array  # by node: it is on the low-voltage side, in a service


@dataclass(frozen=True, eq=False)
class FlowResult:
    """The state of a power flow, on its worst phase. NaN marks what is dead or not measured."""

    vm: Array  # by node
    loading: Array  # by branch, in percent
    output: Array  # [p or q, unit]
    aids: Mapping[str, Any] = field(default_factory=dict)  # options that runpp needed to converge
    by_phase: ByPhase | None = None  # from a flow that is not balanced
    settled: Mapping[tuple[str, str], Mapping[int, float]] = field(
        default_factory=dict
    )  # by controllers

    @classmethod
    def unknown(cls, grid: Grid) -> FlowResult:
        shapes = grid.nodes.block.shape, grid.branches.index.shape, grid.units.output.shape
        vm, loading, output = (np.full(shape, np.nan) for shape in shapes)
        return cls(vm, loading, output)

    @property
    def apparent(self) -> Array:
        return self.by_phase.apparent if self.by_phase else np.hypot(*self.output)

    def __sub__(self, other: FlowResult) -> FlowError:
        return FlowError(
            *(getattr(self, name) - getattr(other, name) for name in FlowError._fields)
        )


class Violation(NamedTuple):
    element: str
    position: int  # the index in the element's table
    quantity: str
    value: float
    limit: float
    block: int

    def __str__(self) -> str:
        if self.quantity == SUPPLY:
            wrong = "on fewer phases than it needs, or a regulator from behind"
            return f"{self.element} {self.position} feeds an area {wrong}"
        reading = f"{self.element} {self.position} has {self.quantity} {self.value:.5g}"
        return f"{reading}, past its limit of {self.limit:.5g}"


@dataclass(frozen=True, eq=False)
class Limits:
    vm: Array  # [low or high, node]
    loading: Array  # by branch, in percent
    output: Array  # [low or high, role, p or q, unit]
    apparent: Array  # [role, unit], in MVA
    phase_vm: Array | None = None  # [low or high, phase, node], where each phase is held for itself

    def mva(self, grid: Grid) -> Array:
        """The apparent power that each branch may carry."""
        return grid.branches.rating * np.maximum(self.loading, 1e-9) / 100

    def output_range(self, root: Array) -> Array:
        """[low or high, p or q, unit] for each unit in its role."""
        return np.where(root, self.output[:, LEAD], self.output[:, FOLLOW])

    def apparent_limit(self, root: Array) -> Array:
        return np.where(root, self.apparent[LEAD], self.apparent[FOLLOW])

    def widened(
        self,
        result: FlowResult,
        root: Array,
        room: Tolerance | None = None,
        beyond: Tolerance = _NOISE,
    ) -> Limits:
        """These limits, opened just far enough to admit the readings with some room to spare.

        A limit that a reading passes by no more than `beyond` stays as it is.
        """
        vm, percent, power = room or (0.0, 0.0, 0.0)
        by_role = np.where([[~root], [root]], result.output, np.nan)
        mva = np.where([~root, root], result.apparent, np.nan)
        is_overloaded = result.loading > self.loading + beyond.loading_percent
        return Limits(
            _admitting(self.vm, result.vm, vm, beyond.vm_pu),
            np.where(is_overloaded, result.loading + percent, self.loading),
            _admitting(self.output, by_role, power, beyond.power),
            np.where(mva > self.apparent + beyond.power, mva + power, self.apparent),
        )

    def holding(self, grid: Grid, given: FlowResult) -> Limits:
        """With each limit that the net breaks as given held near the value that it reaches."""
        # Only a violation is named and recorded, so nothing else may get the room.
        held = self.widened(given, grid.units.is_root, HELD_ROOM, AC_TOLERANCE)
        is_held = held.loading > self.loading
        growth = np.where(is_held, HELD_OVERLOAD_ROOM, 0)
        if given.by_phase:
            is_low = given.by_phase.is_low
            room = np.where(is_low, HELD_SERVICE_ROOM_PU, HELD_PHASE_ROOM_PU)
            phase_vm = _admitting(self.vm[:, None], given.by_phase.vm, room, AC_TOLERANCE.vm_pu)
            vm = np.array([phase_vm[0].min(axis=0), phase_vm[1].max(axis=0)])
            held = replace(held, vm=vm, phase_vm=phase_vm)
            # Where no switch can change a service's load, only the voltage can raise its current.
            is_held[_fixed_laterals(grid)[1]] = True
            growth[is_held & is_low[grid.branches.ends].any(axis=1)] = SERVICE_CURRENT_ROOM
        return replace(held, loading=np.fmax(held.loading, growth * given.loading))

    def within_charge(self, grid: Grid) -> Limits:
        """A full battery takes no power, and an empty one or an empty tank gives none.

        A follower that can neither idle nor stop keeps its output.
        """
        output, (full, empty) = self.output.copy(), grid.units.exhausted
        low, high = output[:, :, 0]
        obeys = np.ones(low.shape, dtype=bool)
        obeys[FOLLOW] = grid.units.may_stop | (low[FOLLOW] <= 0) & (high[FOLLOW] >= 0)
        low[obeys & full & (low < 0)] = high[obeys & empty & (high > 0)] = 0
        return replace(self, output=output)

    def without_ranges(self, marked: Array) -> Limits:
        """With no limit on the followers' outputs that are marked as [p or q, unit]."""
        output = self.output.copy()
        output[:, FOLLOW][:, marked] = [[-np.inf], [np.inf]]
        return replace(self, output=output)

    @property
    def is_fixed(self) -> Array:
        """[p or q, unit]: a follower's output that is set, by the net or by a period's profile."""
        return self.output[0, FOLLOW] == self.output[1, FOLLOW]

    def raised(self, floor: Array) -> Limits:
        return replace(self, vm=np.array([np.fmax(self.vm[0], floor), self.vm[1]]))

    def shifted(self, error: FlowError, root: Array) -> Limits:
        """The limits for a model that reads `error` less than the truth."""
        by_role = np.where([[~root], [root]], np.nan_to_num(error.output), 0)
        return Limits(
            self.vm - np.nan_to_num(error.vm),
            np.maximum(self.loading - np.nan_to_num(error.loading), 0),
            self.output - by_role,
            np.maximum(self.apparent - np.nan_to_num(error.apparent) * [~root, root], 0),
        )

    def __and__(self, other: Limits) -> Limits:
        return Limits(
            _within(self.vm, other.vm),
            np.minimum(self.loading, other.loading),
            _within(self.output, other.output),
            np.minimum(self.apparent, other.apparent),
        )

    def __or__(self, other: Limits) -> Limits:
        return Limits(
            _around(self.vm, other.vm),
            np.maximum(self.loading, other.loading),
            _around(self.output, other.output),
            np.maximum(self.apparent, other.apparent),
        )

    def violations(self, grid: Grid, result: FlowResult, root: Array) -> list[Violation]:
        """Every reading that lies outside its limit by more than `AC_TOLERANCE`."""
        found = []
        at_bus = grid.bus_node >= 0
        nodes, buses = grid.bus_node[at_bus], grid.buses[at_bus]
        vm, band = self._worst_phase(result)
        for row, limit in _outside(vm[nodes], band[:, nodes], AC_TOLERANCE.vm_pu):
            value, block = vm[nodes[row]], grid.nodes.block[nodes[row]]
            found.append(Violation("bus", int(buses[row]), "vm_pu", value, limit, block))
        span = np.array([np.zeros_like(self.loading), self.loading])
        for row, limit in _outside(result.loading, span, AC_TOLERANCE.loading_percent):
            element = grid.branches.table[row], int(grid.branches.index[row])
            value, block = result.loading[row], grid.branch_block[row]
            found.append(Violation(*element, "loading_percent", value, limit, block))
        spans = *self.output_range(root).swapaxes(0, 1), self.apparent_limit(root) * [[-1], [1]]
        readings = *result.output, result.apparent
        for quantity, values, span in zip((*QUANTITIES, APPARENT), readings, spans, strict=True):
            for row, limit in _outside(values, span, AC_TOLERANCE.power):
                element = grid.units.table[row], int(grid.units.index[row])
                found.append(
                    Violation(*element, quantity, values[row], limit, grid.unit_block[row])
                )
        return found

    def _worst_phase(self, result: FlowResult) -> tuple[Array, Array]:
        """By node, the voltage that is furthest past its band or nearest to it, and that band."""
        if not result.by_phase:
            return result.vm, self.vm
        vm, nodes = result.by_phase.vm, np.arange(len(result.vm))
        band = self.vm[:, None].repeat(3, axis=1) if self.phase_vm is None else self.phase_vm
        worst = np.nan_to_num(np.maximum(band[0] - vm, vm - band[1]), nan=-np.inf).argmax(axis=0)
        return vm[worst, nodes], band[:, worst, nodes]


def read_limits(
    net: Net, grid: Grid, output: Array, apparent: Array, band: tuple[float, float]
) -> Limits:
    low, high = numbers(net.bus, "min_vm_pu", 0), numbers(net.bus, "max_vm_pu", 2)
    low, high = np.where(low > 0, low, band[0]), np.where((high > 0) & (high < 2), high, band[1])
    at_bus, count = grid.bus_node >= 0, len(grid.nodes.block)
    vm = np.array([np.zeros(count), np.full(count, np.inf)])
    np.maximum.at(vm[0], grid.bus_node[at_bus], low[at_bus])
    np.minimum.at(vm[1], grid.bus_node[at_bus], high[at_bus])
    loading = np.full(len(grid.branches.index), 100.0)
    for name in ("line", "trafo", "trafo3w", "switch"):
        mine = grid.branches.table == name
        rows = net[name].index.get_indexer(grid.branches.index[mine])
        loading[mine] = numbers(net[name], "max_loading_percent", 100)[rows]
    # As in pandapower's OPF, a limit of 0 means none.
    return Limits(vm, np.where(loading == 0, np.inf, loading), output, apparent)


def _admitting(span: Array, values: Array, room: Array | float, beyond: float) -> Array:
    low = np.where(values < span[0] - beyond, values - room, span[0])
    return np.array([low, np.where(values > span[1] + beyond, values + room, span[1])])


def _within(first: Array, second: Array) -> Array:
    return np.array([np.maximum(first[0], second[0]), np.minimum(first[1], second[1])])


def _around(first: Array, second: Array) -> Array:
    return np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])


def _outside(values: Array, span: Array, tolerance: float) -> list[tuple[int, float]]:
    low, high = values < span[0] - tolerance, values > span[1] + tolerance
    return [(int(row), float(span[int(high[row]), row])) for row in np.flatnonzero(low | high)]


def as_voltage_floors(grid: Grid, limits: Limits, given: FlowResult) -> tuple[Array, Array]:
    """Restate the rating of each branch whose load no switch can change.

    Its current rises only as the voltage falls, so its limit is a floor under that voltage. Returns
    these branches, and for each node the floor as a share of its voltage as given, or 0.
    """
    tip, branch = _fixed_laterals(grid)
    use = given.loading[branch] / (limits.loading[branch] + AC_TOLERANCE.loading_percent / 4)
    known = np.isfinite(use) & np.isfinite(given.vm[tip])
    share = np.zeros(len(grid.nodes.block))
    share[tip[known]] = use[known]
    return branch[known], share


def _fixed_laterals(grid: Grid) -> tuple[Array, Array]:
    """The branches whose load no switch can change: their far nodes, and themselves."""
    steps = lateral_order(numbered(grid.branches.ends), grid.node_is_passive.tolist().__getitem__)
    tip, _, branch = np.array(steps, dtype=np.int64).reshape(-1, 3).T
    return tip, branch
