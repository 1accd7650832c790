"""What every power flow takes and gives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.limits import FlowResult
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology

UNCHANGED = 1e-8  # a set point that moves by less is neither written nor given a step


class Dispatch(NamedTuple):
    output: Array  # [p or q, unit]
    setpoint: Array  # the voltage that each unit holds, if it holds one

    @classmethod
    def given(cls, grid: Grid) -> Dispatch:
        return cls(grid.units.output, grid.units.setpoint)


class OperatingPoint(NamedTuple):
    """Where the switches stand, and what the units do."""

    topology: Topology
    dispatch: Dispatch
    running: Array  # by unit

    @classmethod
    def given(cls, grid: Grid) -> OperatingPoint:
        return cls.of_plan(grid, Topology.given(grid), Dispatch.given(grid))

    @classmethod
    def of_plan(
        cls, grid: Grid, topology: Topology, dispatch: Dispatch, stopped: Sequence[int] = ()
    ) -> OperatingPoint:
        on = topology.units_on(grid, stopped)
        return cls(topology, dispatch, on & topology.live[grid.unit_block])

    def redispatched(self, grid: Grid, other: Dispatch) -> tuple[Array, Array]:
        """Which outputs [p or q, unit] and which set voltages differ from `other` and matter."""
        root, regulates = self.topology.root, grid.units.regulates
        is_set = np.array([~root, ~root & ~regulates]) & self.running
        output = is_set & (np.abs(self.dispatch.output - other.output) > UNCHANGED)
        holds = self.running & (root | regulates)
        return output, holds & (np.abs(self.dispatch.setpoint - other.setpoint) > UNCHANGED)


class PowerFlow(Protocol):
    def __call__(self, point: OperatingPoint) -> FlowResult | None:
        """Voltages, loadings and outputs in the live islands, or None if there is no solution."""
