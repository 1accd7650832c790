"""Voltage, loading and unit limits, and the readings that are held against them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pp_shutoff.network.elements import FOLLOW, LEAD
from pp_shutoff.network.network import Network
from pp_shutoff.support import Array

QUANTITIES = ("p_mw", "q_mvar")
APPARENT = "s_mva"
SUPPLY = "supply"  # the quantity of a violation by a switch or root that may not feed its area
DIVERGES = "power_flow"  # that of one which stands for an island without a solution
_POWERS = {"p_mw": "MW", "q_mvar": "Mvar", APPARENT: "MVA"}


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
    def unknown(cls, network: Network) -> FlowResult:
        shapes = (
            network.nodes.block.shape,
            network.branches.index.shape,
            (2, len(network.units.node)),
        )
        vm, loading, output = (np.full(shape, np.nan) for shape in shapes)
        return cls(vm, loading, output)

    @property
    def apparent(self) -> Array:
        return self.by_phase.apparent if self.by_phase else np.hypot(*self.output)

    def __sub__(self, other: FlowResult) -> FlowError:
        """By phase, the voltages are [lowest or highest, node]."""
        vm = self.vm
        if self.by_phase:
            vm = np.array([np.fmin.reduce(self.by_phase.vm), np.fmax.reduce(self.by_phase.vm)])
        rest = (getattr(self, name) - getattr(other, name) for name in FlowError._fields[1:])
        return FlowError(vm - other.vm, *rest)


class Violation(NamedTuple):
    element: str
    position: int  # the index in the element's table
    quantity: str
    value: float
    limit: float
    block: int

    @property
    def label(self) -> str:
        return f"{self.element} {self.position}"

    def is_broken_by(self, reading: float) -> bool:
        """Whether another reading is past this limit too."""
        return bool((reading - self.limit) * (self.value - self.limit) > 0)

    def __str__(self) -> str:
        return self.in_words()

    def in_words(self, would: bool = False) -> str:
        """With `would`, of a state that is only thought of."""

        def does(now: str, then: str) -> str:
            return f"{self.label} would then {then}" if would else f"{self.label} {now}"

        if self.quantity == DIVERGES:
            return f"the power flow of the island on {self.label} does not converge"
        if self.quantity == SUPPLY:
            wrong = "on fewer phases than it needs, or a regulator from behind"
            return f"{does('feeds', 'feed')} an area {wrong}"
        value, limit = _told_apart(self.value, self.limit)
        if self.quantity == "loading_percent":
            allowed = f", where {limit} % is allowed" * bool(self.limit != 100)
            return f"{does('carries', 'carry')} {value} % of its rating{allowed}"
        past = f"{'above' if self.value > self.limit else 'below'} its limit of {limit}"
        if self.quantity == "vm_pu":
            return f"{does('is', 'be')} at {value} pu, {past}"
        return f"{does('gives', 'give')} {value} {_POWERS[self.quantity]}, {past}"


def _told_apart(value: float, limit: float) -> tuple[str, str]:
    """The limit with five digits. The value with three, or as many more as keep it past that."""

    def written(number: float, digits: int) -> str:
        return np.format_float_positional(number + 0.0, digits, fractional=False, trim="-")

    stated, side = written(limit, 5), np.sign(value - limit)
    forms = [written(value, digits) for digits in range(3, 10)]
    return next(
        (own for own in forms if np.sign(float(own) - float(stated)) == side), forms[-1]
    ), stated


@dataclass(frozen=True, eq=False)
class Limits:
    vm: Array  # [low or high, node]
    loading: Array  # by branch, in percent
    output: Array  # [low or high, role, p or q, unit]
    apparent: Array  # [role, unit], in MVA
    phase_vm: Array | None = None  # [low or high, phase, node], where each phase is held for itself

    def mva(self, rating: Array) -> Array:
        """The apparent power that each branch may carry."""
        return rating * np.maximum(self.loading, 1e-9) / 100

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
        return replace(
            self,
            vm=admitting(self.vm, result.vm, vm, beyond.vm_pu),
            loading=np.where(is_overloaded, result.loading + percent, self.loading),
            output=admitting(self.output, by_role, power, beyond.power),
            apparent=np.where(mva > self.apparent + beyond.power, mva + power, self.apparent),
        )

    def of_part(self, nodes: Array, branches: Array, units: Array) -> Limits:
        by_unit = self.output[..., units], self.apparent[:, units]
        phase_vm = None if self.phase_vm is None else self.phase_vm[..., nodes]
        return Limits(self.vm[:, nodes], self.loading[branches], *by_unit, phase_vm)

    def barring(self, network: Network, barred: Array) -> Limits:
        """With no power for or from the units that are marked as [cannot take or cannot give, unit].

        A follower that can neither idle nor stop keeps its output.
        """
        output, (full, empty) = self.output.copy(), barred
        low, high = output[:, :, 0]
        obeys = np.ones(low.shape, dtype=bool)
        obeys[FOLLOW] = network.units.may_stop | (low[FOLLOW] <= 0) & (high[FOLLOW] >= 0)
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

    def violations(self, network: Network, result: FlowResult, root: Array) -> list[Violation]:
        """Every reading that lies outside its limit by more than `AC_TOLERANCE`."""
        found = []
        at_bus = network.bus_node >= 0
        nodes, buses = network.bus_node[at_bus], network.buses[at_bus]
        vm, band = self._worst_phase(result)
        for row, limit in _outside(vm[nodes], band[:, nodes], AC_TOLERANCE.vm_pu):
            value, block = vm[nodes[row]], network.nodes.block[nodes[row]]
            found.append(Violation("bus", int(buses[row]), "vm_pu", value, limit, block))
        span = np.array([np.zeros_like(self.loading), self.loading])
        for row, limit in _outside(result.loading, span, AC_TOLERANCE.loading_percent):
            element = network.branches.table[row], int(network.branches.index[row])
            value, block = result.loading[row], network.branch_block[row]
            found.append(Violation(*element, "loading_percent", value, limit, block))
        spans = *self.output_range(root).swapaxes(0, 1), self.apparent_limit(root) * [[-1], [1]]
        readings = *result.output, result.apparent
        for quantity, values, span in zip((*QUANTITIES, APPARENT), readings, spans, strict=True):
            for row, limit in _outside(values, span, AC_TOLERANCE.power):
                element = network.units.table[row], int(network.units.index[row])
                found.append(
                    Violation(*element, quantity, values[row], limit, network.unit_block[row])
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


def admitting(span: Array, values: Array, room: Array | float, beyond: float) -> Array:
    low = np.where(values < span[0] - beyond, values - room, span[0])
    return np.array([low, np.where(values > span[1] + beyond, values + room, span[1])])


def _within(first: Array, second: Array) -> Array:
    return np.array([np.maximum(first[0], second[0]), np.minimum(first[1], second[1])])


def _around(first: Array, second: Array) -> Array:
    return np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])


def _outside(values: Array, span: Array, tolerance: float) -> list[tuple[int, float]]:
    low, high = values < span[0] - tolerance, values > span[1] + tolerance
    return [(int(row), float(span[int(high[row]), row])) for row in np.flatnonzero(low | high)]


@dataclass(frozen=True, eq=False)
class LimitsInForce:
    """The limits that a net states, adjusted by what it does as given."""

    ac: Limits  # what an AC flow is held against
    target: Limits  # the same, restated so that the linear model can be corrected toward it
    linear: Limits  # for the linear model as it stands
    master: Limits  # those, with a margin where the linear model errs on the cautious side
    lossy: Limits | None = None  # past which DistFlow proves a failure; None where it cannot
    broken: Sequence[Violation] = ()  # by the normal state
    is_strict: bool = True  # else each of those is held near the value reached there
    admitted: FlowResult | None = (
        None  # the linear flow as given, which the model must not rule out
    )

    @property
    def held(self) -> Sequence[Violation]:
        return () if self.is_strict else self.broken

    def barring(self, network: Network, barred: Array) -> LimitsInForce:
        """Unlike other limits, these are never held: an empty battery gives nothing."""
        ac, target, linear, master = (
            own.barring(network, barred) for own in (self.ac, self.target, self.linear, self.master)
        )
        return replace(self, ac=ac, target=target, linear=linear, master=master)
