"""Each circuit as a graph of cells, from the net in which all candidates are built."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from pp_shutoff.investment.days import by_line
from pp_shutoff.investment.study import Chosen, Study
from pp_shutoff.investment.surrogate import feeding
from pp_shutoff.investment.surrogate.feeding import ABSENT, NEVER, OFF, OPERABLE, WELDED, Cells
from pp_shutoff.judges import judge_for
from pp_shutoff.net.elements.blocks import read_without_flow
from pp_shutoff.net.measures import GENERATOR, SWITCH, TIE, Measure, built
from pp_shutoff.net.tables import Net
from pp_shutoff.network import LEAD, Goal, Network, Scenario
from pp_shutoff.network.graphs import Edges, components, loop_closers, numbered, on_loops
from pp_shutoff.support import Array

_HOP, _TIE, _LOCAL_UNIT = 1e-12, 1e-8, 1e-7  # lengths, against a value of 1 for all the load


class Circuit:
    def __init__(self, study: Study, number: int) -> None:
        self.study, net = study, study.net_of((number,))
        self.positions = [at for at, own in enumerate(study.measure_circuit) if own == number]
        net, rows = built(net, [own for own in study.listed(self.positions) if not own.hardens])
        net = Net({**net, "line": net.line.assign(must_off=False)})
        is_switchable = judge_for(net).prepared(net, net.line.index.isin(study.switchable))[1]
        scenario, goal = read_without_flow(
            net, pd.Series(0.0, net.line.index), net.line.index[is_switchable]
        )
        network = self._network = scenario.network
        self.cells = _cells(scenario, goal)
        self.ties = np.flatnonzero(~network.switches.normally_closed)
        self._edges_of = {
            at: self._edges(at, rows.get(study.measures[at], -1)) for at in self.positions
        }
        self._unbuilt = self._as_it_is({rows[own] for own in rows if own.kind == SWITCH})
        is_line = network.branches.table == "line"
        lines = network.branches.index[is_line].tolist(), network.branch_block[is_line].tolist()
        self._line_cell = dict(zip(*lines, strict=True))
        self._hazards = self._read_hazards(goal, {rows[m]: m for m in rows if m.kind == TIE})
        self._changes = lru_cache(4)(self._read_changes)
        self._change = lru_cache(None)(self._read_change)

    def losses(self, chosen: Chosen, prices: Array, capacity: Array) -> Array:
        cells = self.cells._replace(capacity=capacity)
        return feeding.losses(
            self._hazards, cells, self.edges(chosen), *self._changed(chosen), prices
        )

    def edges(self, chosen: Chosen) -> Array:
        edges = self._unbuilt.copy()
        edges[[edge for at in chosen for edge in self._edges_of[at]]] = OPERABLE
        return edges

    def blocks(self, chosen: Chosen) -> Array:
        """By cell."""
        return components(len(self._hazards), self.cells.ends[self.edges(chosen) == WELDED])

    def blocks_off(self, chosen: Chosen) -> Array:
        """[block, day]"""
        blocks, (changed, changes) = self.blocks(chosen), self._changed(chosen)
        lines_off = np.zeros((blocks.max() + 1, len(self.study.days)))
        np.add.at(lines_off, blocks, self._hazards[:, OFF])
        np.add.at(lines_off, blocks[changed], changes[:, OFF])
        return lines_off > 0.5

    def may_hurt(self) -> set[int]:
        """A switch in a loop has to open it, and a tie that is ever off or at risk takes an operation."""
        closed, study = np.flatnonzero(self._network.switches.normally_closed), self.study
        looped = {
            *closed[[at for at in on_loops(_normal_links(self._network)) if at < len(closed)]]
        }
        return {
            at
            for at, measure in zip(self.positions, study.listed(self.positions), strict=True)
            if (measure.kind == SWITCH and not looped.isdisjoint(self._edges_of[at]))
            or (measure.kind == TIE and np.any(study.days.of_line([measure])))
        }

    def line_cells(self) -> Iterator[tuple[int, int]]:
        """The row of each line that the net has now, and its cell."""
        rows = self.study.net.line.index.get_indexer([*self._line_cell])
        return (
            (row, cell)
            for row, cell in zip(rows, self._line_cell.values(), strict=True)
            if row >= 0
        )

    def cells_of(self, at: int) -> list[int]:
        """Those that a measure touches."""
        measure = self.study.measures[at]
        if measure.hardens:
            return [self._line_cell[measure.line]] if measure.line in self._line_cell else []
        ends = self.cells.ends[self._edges_of[at]].ravel().tolist()
        return [cell for cell in ends if cell < self._network.block_count]

    def _edges(self, at: int, row: int) -> list[int]:
        network, kind = self._network, self.study.measures[at].kind
        if kind == SWITCH:
            return network.switches.by_lever["switch", row]
        if kind == TIE:
            ends = network.branches.ends[network.branches.labels.index(f"line {row}")]
            return [*np.flatnonzero(np.isin(network.switches.ends[:, 1], ends)).tolist()]
        if kind == GENERATOR:
            return [network.switch_count + network.units.by_label[f"sgen {row}"]]
        return []

    def _as_it_is(self, candidates: set[int]) -> Array:
        edges = np.full(len(self.cells.ends), OPERABLE)
        for at, own in self._edges_of.items():
            if self.study.measures[at].kind != SWITCH:
                edges[own] = ABSENT
        for edge, devices in enumerate(self._network.switches.devices):
            if devices and candidates.issuperset(devices):
                edges[edge] = WELDED
        return edges

    def _read_hazards(self, goal: Goal, ties: dict[int, Measure]) -> Array:
        days = self.study.days
        hazards = np.zeros((self._network.block_count + 1, 2, len(days)), np.float32)
        hazards[:-1] = np.stack([goal.block_must_off, goal.block_risk], axis=1)[..., None]
        if lines := [*self.line_cells()]:
            rows, cells = map(list, zip(*lines, strict=True))
            np.add.at(hazards, cells, np.stack([days.off[:, rows].T, days.risk[:, rows].T], axis=1))
        for line, tie in ties.items():
            hazards[self._line_cell[line]] += days.of_line([tie])
        return hazards

    def _changed(self, chosen: Chosen) -> tuple[Array, Array]:
        return self._changes(frozenset(at for at in chosen if not self._edges_of[at]))

    def _read_changes(self, chosen: Chosen) -> tuple[Array, Array]:
        lines = {
            line: own
            for line, own in by_line(self.study.listed(chosen)).items()
            if line in self._line_cell
        }
        changes = np.array([self._change(*own) for own in lines.values()], np.float32)
        cells = np.array([self._line_cell[line] for line in lines], np.int64)
        return cells, changes.reshape(len(cells), *self._hazards.shape[1:])

    def _read_change(self, *measures: Measure) -> Array:
        days = self.study.days
        row = days.row(measures[0].line)
        before = days.listed[:, row] | days.windy[:, row], days.risk[:, row]
        return np.subtract(days.of_line(measures), before, dtype=np.float32)


def _cells(scenario: Scenario, goal: Goal) -> Cells:
    network, units = scenario.network, scenario.network.units
    by_load = network.loads.customers * goal.priority, np.ones(len(goal.priority)), goal.must_serve
    amounts = [network.block_sum(network.load_block, own) for own in by_load]
    amounts += [scenario.block_load, scenario.weighted_load(goal.priority)]
    supply, is_closed = network.supply, network.switches.normally_closed
    carried = np.where(is_closed, np.inf, _ratings(scenario))[:, None]
    by_switch = np.where(supply.by_switch if supply else np.ones((1, 2), bool), carried, NEVER)
    most = np.where(units.is_local, np.maximum(scenario.limits.ac.output[1, LEAD, 0], 0), np.inf)
    by_unit = np.where(units.forms_grid & (supply.by_unit if supply else True), most, NEVER)
    source = np.full(len(most), network.block_count)
    return Cells(
        np.vstack([np.column_stack(amounts), np.zeros(len(amounts))]),
        np.append(_depths(network), 0),
        np.vstack([network.switch_blocks, np.column_stack([source, network.unit_block])]),
        np.vstack([by_switch, np.column_stack([by_unit, np.full(len(most), NEVER)])]),
        np.append(np.where(is_closed, _HOP, _TIE), np.where(units.is_local, _LOCAL_UNIT, _HOP)),
    )


def _ratings(scenario: Scenario) -> Array:
    """By switch: that of its own line or transformer, and never more than all the load."""
    network = scenario.network
    at_node = np.zeros(len(network.nodes.block))
    np.maximum.at(at_node, network.branches.ends, scenario.rating[:, None])
    at_node[: network.bus_node.max() + 1] = at_node[at_node == 0] = np.inf
    return np.minimum(at_node[network.switches.ends].min(axis=1), 1.001 * scenario.block_load.sum())


def _normal_links(network: Network) -> Edges:
    """The closed switches, and then the roots."""
    roots = network.unit_block[network.units.is_root]
    to_source = np.column_stack([roots, np.full(len(roots), network.block_count)])
    return numbered(np.vstack([network.switch_blocks[network.switches.normally_closed], to_source]))


def _depths(network: Network) -> Array:
    """In a loop, a block may have a way around a one-way edge, so there they count for nothing."""
    is_closed, count = network.switches.normally_closed, network.block_count
    ends, roots = network.switch_blocks[is_closed], network.unit_block[network.units.is_root]
    if network.supply is None or loop_closers(_normal_links(network)):
        return np.zeros(count, dtype=np.int64)
    steps = 1e-9 + ~network.supply.by_switch[is_closed].all(axis=1)
    graph = csr_array((steps, tuple(ends.T.astype(np.int32))), (count, count))
    found = dijkstra(graph, directed=False, indices=roots, min_only=True)
    return np.nan_to_num(found, posinf=0).round().astype(np.int64)
