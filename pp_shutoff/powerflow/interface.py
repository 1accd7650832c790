"""What every power flow takes and gives."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from pp_shutoff.grid.data import Grid
from pp_shutoff.grid.limits import FlowResult
from pp_shutoff.grid.tables import Array
from pp_shutoff.grid.topology import Topology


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
    def of_plan(cls, grid: Grid, topology: Topology, dispatch: Dispatch) -> OperatingPoint:
        return cls(topology, dispatch, topology.units_on(grid) & topology.live[grid.unit_block])


class PowerFlow(Protocol):
    def __call__(self, point: OperatingPoint) -> FlowResult | None:
        """Voltages, loadings and outputs in the live islands, or None if there is no solution."""
