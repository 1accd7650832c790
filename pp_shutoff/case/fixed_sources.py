"""Batteries, machines and wards whose output is fixed, and that could yet hold a dead line up.

No plan dispatches them, so the search and the power flows see only their output. But a step stops
each that goes off, and another lets it come back with its bus.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_shutoff.case.prepare import Case
from pp_shutoff.case.setting import Setting
from pp_shutoff.grid.tables import Array, bus_rows, flags
from pp_shutoff.grid.units import holds_up, is_unit


class FixedSource(NamedTuple):
    table: str
    row: int
    block: int

    def is_on(self, setting: Setting) -> bool:
        live: Array = setting.topology.live
        return setting.fixed_on.get(f"{self.table} {self.row}", bool(live[self.block]))


def fixed_sources(case: Case) -> list[FixedSource]:
    found = []
    for name in ("sgen", "storage", "ward"):
        if len(table := case.net[name]):
            blocks = case.grid.bus_block[bus_rows(case.net, table)]
            rows = holds_up(name, table) & ~is_unit(name, table) & flags(table, "in_service", True)
            found += [
                FixedSource(name, int(table.index[row]), int(blocks[row]))
                for row in np.flatnonzero(rows & (blocks >= 0))
            ]
    return found
