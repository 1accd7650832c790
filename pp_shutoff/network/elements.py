"""The elements of a `Network`, each kind as arrays."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_shutoff.support import Array

FOLLOW, LEAD = 0, 1  # a unit's role: beside a root, or the root itself
Lever = tuple[str, int]  # what a crew moves: a switch, a switchable line, or a fixed source


class Link(NamedTuple):
    child: int  # a block
    parent: int
    switch: int


@dataclass(frozen=True, eq=False)
class Nodes:
    block: Array
    no_load: Array  # complex line charging and no-load demand of transformers


@dataclass(frozen=True, eq=False)
class _Rows:
    """Elements that are rows of the net's tables."""

    table: Array
    index: Array

    @cached_property
    def labels(self) -> list[str]:
        """Such as "storage 0"."""
        return [f"{table} {index}" for table, index in zip(self.table, self.index, strict=True)]


@dataclass(frozen=True, eq=False)
class Branches(_Rows):
    ends: Array
    impedance: Array
    ratio: Array  # the first end's voltage is divided by it
    shift: Array  # degrees by which the second end lags the first
    current_rating: Array  # [end, branch] at 100 % loading, referred to the second end; or infinite
    shunt: Array  # its own no-load demand at the second end
    bank: Array  # shared by branches in parallel as given; -1 for the others

    def lead_to(self, branch: Array, node: Array) -> Array:
        """Whether each node is the second end of its branch. Branch -1 stands for none."""
        return np.append(self.ends[:, 1], -1)[branch] == node


@dataclass(frozen=True, eq=False)
class Switches:
    ends: Array
    normally_closed: Array
    devices: tuple[tuple[int, ...], ...]  # the rows of net.switch that make each
    line: Array  # the switchable line that the switch is an end of, or -1
    other_end: Array  # the switch at that line's other end, or -1
    kept: Array  # under `keep_meshes`: closed in the normal state, and so free to stay in a loop

    @cached_property
    def levers(self) -> list[list[Lever]]:
        """By switch: its devices, or its line."""
        return [
            [("switch", device) for device in devices] or [("line", line)]
            for devices, line in zip(self.devices, self.line.tolist(), strict=True)
        ]

    @cached_property
    def by_lever(self) -> defaultdict[Lever, list[int]]:
        found = defaultdict(list)
        for switch, levers in enumerate(self.levers):
            for lever in levers:
                found[lever].append(switch)
        return found

    def closed_but(self, opened: frozenset[Lever]) -> Array:
        """Which are closed while just these levers are open."""
        return np.array([opened.isdisjoint(own) for own in self.levers], dtype=bool)


@dataclass(frozen=True, eq=False)
class Units(_Rows):
    """Whatever can be a root, be dispatched or hold a line up. Generation is positive."""

    node: Array
    forms_grid: Array
    stiff: Array  # a substation without limits: the root of its block whenever that is live
    is_root: Array  # in the normal state
    holds_up: Array  # it could keep a line live that is cut off, so a step stops it
    is_stuck: Array  # it could, and no step can stop it
    regulates: Array  # holds its voltage also when it follows
    setpoint: Array
    angle: Array  # of its voltage as a root, in degrees
    may_stop: Array  # on a live bus
    kept: Array  # under `keep_meshes`: a root in the normal state, and so free to stay tied

    @property
    def is_local(self) -> Array:
        return ~self.is_root

    @cached_property
    def by_label(self) -> dict[str, int]:
        return {label: unit for unit, label in enumerate(self.labels)}


@dataclass(frozen=True, eq=False)
class Loads(_Rows):
    node: Array  # -1 at a bus that is out of service
    customers: Array
    group: Array


@dataclass(frozen=True, eq=False)
class Supply:
    """What may feed a block, where phases or regulators rule some of it out."""

    by_switch: Array  # [switch, end]: that end may feed the other
    by_unit: Array  # it may be a root


class FixedSource(NamedTuple):
    """A battery, machine or ward that no plan dispatches, and that could yet hold a dead line up.

    The power flows see only its output. But a step stops it when it goes off, and another sets it again.
    """

    table: str
    row: int
    block: int
