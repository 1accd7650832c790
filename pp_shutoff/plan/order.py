"""The steps from one setting to another, in an order that can be followed as written.

Everything that opens or stops comes before anything that closes or starts. Each state on the way
is therefore a part of the first state or of the last, and can hold no loop, tie or live line that
both are without.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from pp_shutoff.grid.tables import texts
from pp_shutoff.plan.case import Case
from pp_shutoff.plan.feeding import Feeding
from pp_shutoff.plan.setting import Setting, disconnectors

Lever = tuple[str, int]  # a switch, or a switchable line

COLUMNS = {
    "step": "int64",
    "element": "object",
    "index": "int64",
    "name": "object",
    "action": "object",
    "customers_dropped": "float64",
    "customers_picked_up": "float64",
    "load_change_mw": "float64",
    "under_load": "bool",
    "note": "object",
}


def switching_order(case: Case, start: Setting, end: Setting) -> pd.DataFrame:
    return _Order(case, start, end).steps()


class _Order:
    def __init__(self, case: Case, start: Setting, end: Setting) -> None:
        grid = self._grid = case.grid
        self._net, self._start, self._end = case.net, start, end
        self._feeding = Feeding(grid, start.gates, start.topology.root)
        self._gates: defaultdict[Lever, list[int]] = defaultdict(list)
        self._levers: list[list[Lever]] = []
        for gate, (switches, line) in enumerate(
            zip(grid.gates.switches, grid.gates.line.tolist(), strict=True)
        ):
            self._levers.append([("switch", switch) for switch in switches] or [("line", line)])
            for lever in self._levers[-1]:
                self._gates[lever].append(gate)
        self._open, self._open_at_end = self._open_levers(start), self._open_levers(end)
        self._weak = {("switch", switch) for switch in disconnectors(case.net)}
        draws = (
            grid.block_sum(
                grid.nodes.block,
                np.abs(grid.nodes.demand - grid.nodes.standing) + np.abs(grid.nodes.shunt),
            )
            + grid.block_load
        )
        self._loaded = (
            draws + grid.block_sum(grid.unit_block, np.ones(len(grid.unit_block))) > 1e-12
        )
        self._rows: list[dict[str, Any]] = []

    def steps(self) -> pd.DataFrame:
        grid, start, end = self._grid, self._start, self._end
        was_root, is_root = start.topology.root, end.topology.root
        goes_dead = start.running(grid) & ~end.running(grid) & grid.units.forms_grid
        for unit in np.flatnonzero(was_root & ~is_root | goes_dead):
            fed = self._feeding.set_root(grid.unit_block[unit], False) if was_root[unit] else []
            self._unit_step(unit, "stop", fed)
        opening = self._outward(self._open_at_end - self._open, self._feeding)
        for lever in sorted(opening, key=self._weak.__contains__):
            self._move(lever, close=False)
        final = Feeding(grid, end.gates, is_root)
        for lever in self._outward((self._open - self._open_at_end) & self._weak, final):
            self._move(lever, close=True)
        for unit in np.flatnonzero(is_root & ~was_root):
            self._unit_step(unit, "start", self._feeding.set_root(grid.unit_block[unit], True))
        for lever in self._outward(self._open - self._open_at_end, final):
            self._move(lever, close=True)
        output, setpoint = end.redispatched(grid, start.dispatch)
        rejoins = (
            end.running(grid) & grid.units.forms_grid & (was_root | ~start.running(grid)) & ~is_root
        )
        for unit in np.flatnonzero(
            (output.any(axis=0) | setpoint) & (was_root | ~is_root) | rejoins
        ):
            self._unit_step(unit, "set", [])
        return self._table()

    def _open_levers(self, setting: Setting) -> set[Lever]:
        lines = self._grid.gates.line[~setting.gates & (self._grid.gates.line >= 0)].tolist()
        return {("switch", switch) for switch in setting.open_switches} | {
            ("line", n) for n in lines
        }

    def _outward(self, levers: set[Lever], feeding: Feeding) -> list[Lever]:
        """From the roots outward, which is the order in which `feeding` found the blocks."""
        rank = {block: number for number, block in enumerate(feeding.fed_by)}

        def place(lever: Lever) -> tuple[int, Lever]:
            blocks = [block for gate in self._gates[lever] for block in feeding.ends[gate]]
            return min(rank.get(block, len(rank)) for block in blocks), lever

        return sorted(levers, key=place)

    def _move(self, lever: Lever, close: bool, note: str = "") -> None:
        under_load = lever in self._weak and self._carries_load(lever) and not self._relieve(lever)
        if under_load:
            note = "disconnector under load: no breaker can go first"
        (self._open.discard if close else self._open.add)(lever)
        changed = []
        for gate in self._gates[lever]:
            changed += self._feeding.set_gate(gate, self._open.isdisjoint(self._levers[gate]))
        self._step(*lever, "close" if close else "open", changed, note, under_load)

    def _carries_load(self, lever: Lever) -> bool:
        """Whether load current flows through a switch, or would once it is closed."""
        feeding, (gate,) = self._feeding, self._gates[lever]
        ends = feeding.ends[gate]
        in_series = [other for other in self._levers[gate] if other != lever]
        if not self._open.isdisjoint(in_series) or not any(end in feeding.fed_by for end in ends):
            return False
        # The side away from the root comes first: it is the smaller, and the one that can be idle.
        for end in sorted(ends, key=lambda end: feeding.fed_by.get(end, gate) != gate):
            if not self._loaded[feeding.region(end, lambda other: other != gate)].any():
                return False
            if feeding.fed_by.get(end, gate) == gate:
                break
        return True

    def _relieve(self, lever: Lever) -> bool:
        """Open breakers, to be closed again later, so that a disconnector moves without load."""
        feeding, (gate,) = self._feeding, self._gates[lever]
        note = f"takes the load off disconnector {lever[1]}"

        def unbreakable(other: int) -> bool:
            return other != gate and not self._breaker(other)

        def open_breaker(other: int) -> None:
            if feeding.closed[other] or other == gate:
                self._move(self._breaker(other)[0], close=False, note=note)

        if self._breaker(gate):
            open_breaker(gate)
            return True
        sides = [feeding.region(end, unbreakable) for end in feeding.ends[gate]]
        for side in sorted(sides, key=lambda side: feeding.fed_by.get(side[0], gate) != gate):
            if not self._loaded[side].any():
                for other in [
                    g for block in side for g in feeding.around[block] if self._breaker(g)
                ]:
                    if self._carries_load(lever):
                        open_breaker(other)
                return True
        if any(feeding.roots[block] for side in sides for block in side):
            return False
        while self._carries_load(lever):
            live_end = next(end for end in feeding.ends[gate] if end in feeding.fed_by)
            open_breaker(next(g for g in feeding.gates_to_root(live_end) if self._breaker(g)))
        return True

    def _breaker(self, gate: int) -> list[Lever]:
        return [lever for lever in self._levers[gate] if lever not in self._weak]

    def _unit_step(self, unit: Any, action: str, changed: list[int]) -> None:
        units, (output, setpoint) = self._grid.units, self._end.dispatch
        values = []
        if action != "stop":
            leads = self._end.topology.root[unit]
            if not leads:
                values.append(f"{output[0, unit]:.4g} MW")
            holds = leads or units.regulates[unit]
            values.append(f"{setpoint[unit]:.4f} pu" if holds else f"{output[1, unit]:.4g} Mvar")
        self._step(units.table[unit], units.index[unit], action, changed, ", ".join(values))

    def _step(
        self,
        element: str,
        index: int,
        action: str,
        changed: list[int],
        note: str,
        under_load: bool = False,
    ) -> None:
        gains = action in ("close", "start")
        customers, mw = (
            per[changed].sum() for per in (self._grid.block_customers, self._grid.block_load)
        )
        self._rows.append(
            {
                "step": len(self._rows) + 1,
                "element": element,
                "index": index,
                "action": action,
                "customers_dropped": customers * (not gains),
                "customers_picked_up": customers * gains,
                "load_change_mw": mw if gains else 0.0 - mw,
                "under_load": under_load,
                "note": note,
            }
        )

    def _table(self) -> pd.DataFrame:
        table = pd.DataFrame(self._rows, columns=list(COLUMNS)).astype(COLUMNS)
        for element in set(table.element):
            mine, source = table.element == element, self._net[element]
            table.loc[mine, "name"] = texts(source, "name")[
                source.index.get_indexer(table["index"][mine])
            ]
        return table
