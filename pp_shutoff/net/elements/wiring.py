"""Nodes, branches and switches from the net's buses, branch tables and switches."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pp_shutoff.net.elements import impedances
from pp_shutoff.net.tables import SWITCHED_TABLES, TERMINALS, Net, bus_rows, flags, texts
from pp_shutoff.network.elements import Branches, Switches
from pp_shutoff.network.graphs import components
from pp_shutoff.support import Array


class _Device(NamedTuple):
    row: int
    label: int
    closed: bool
    operable: bool


class _Switch(NamedTuple):
    outer: int
    inner: int
    devices: tuple[int, ...]
    open_count: int
    line: int = -1
    other_end: int = -1


@dataclass
class _Bank:
    """The branches between one set of busbars, and the switches on them."""

    elements: int = 0
    branches: list[int] = field(default_factory=list)
    switches: list[int] = field(default_factory=list)


class Wiring:
    """Walks the net once. Afterwards its attributes describe the whole graph."""

    def __init__(self, net: Net, switchable: Array) -> None:
        self._net = net
        self._switches: list[_Switch] = []
        self._parts: list[dict[str, Array]] = []
        self._branch_count = 0
        self._banks: defaultdict[frozenset[int], _Bank] = defaultdict(_Bank)
        self._couplers: defaultdict[int, list[int]] = defaultdict(list)
        self._rated_terminals: list[tuple[int, tuple[int, int]]] = []  # a device's row and ends
        self._read_devices()
        self._add_bus_switches()
        self._add_table("line", [impedances.line_sections(net)], switchable)
        if len(net.trafo):
            self._add_table("trafo", [impedances.trafo_sections(net)])
        if len(net.trafo3w):
            self._add_table("trafo3w", impedances.trafo3w_sections(net))
        if len(net.impedance):
            self._add_table("impedance", [impedances.impedance_sections(net)])
        self.xward_node = self._add_xwards()
        if self._rated_terminals:
            rows, ends = map(list, zip(*self._rated_terminals, strict=True))
            self._add_branches("switch", rows, ends, self._sections)

    def branches(self) -> Branches:
        bank = np.full(self._branch_count, -1)
        for number, (_, members) in enumerate(self._parallel_banks()):
            bank[members.branches] = number
        names = ("table", "index", "ends", "impedance", "ratio", "shift")
        currents = np.array([self._column("first_rating"), self._column("second_rating")])
        return Branches(
            **{name: self._column(name) for name in names},
            current_rating=currents,
            shunt=self._column("shunt_to"),
            bank=bank,
        )

    def branch_shunts(self) -> Array:
        """The charging and no-load demand at each node."""
        shunt, ends = np.zeros(self.node_count, dtype=complex), self._column("ends")
        np.add.at(shunt, ends[:, 0], self._column("shunt_from"))
        np.add.at(shunt, ends[:, 1], self._column("shunt_to"))
        return shunt

    def switches(self) -> Switches:
        rows = [(g.outer, g.inner, g.open_count, g.line, g.other_end) for g in self._switches]
        table = np.array(rows, dtype=np.int64).reshape(-1, 5)
        return Switches(
            ends=table[:, :2],
            normally_closed=table[:, 2] == 0,
            devices=tuple(switch.devices for switch in self._switches),
            line=table[:, 3],
            other_end=table[:, 4],
            kept=np.zeros(len(table), dtype=bool),
        )

    def bank_switches(self) -> list[list[int]]:
        """For each bank, the switches on its branches and the couplers of its busbars."""
        return [
            bank.switches + [switch for bar in sorted(bars) for switch in self._couplers[bar]]
            for bars, bank in self._parallel_banks()
        ]

    def _parallel_banks(self) -> list[tuple[frozenset[int], _Bank]]:
        return [(bars, bank) for bars, bank in self._banks.items() if bank.elements > 1]

    def _column(self, name: str) -> Array:
        return np.concatenate([part[name] for part in self._parts])

    def _read_devices(self) -> None:
        net, switch = self._net, self._net.switch
        kind, bus = texts(switch, "et"), bus_rows(net, switch)
        closed, operable = flags(switch, "closed", True), flags(switch, "operable", True)
        in_service = flags(net.bus, "in_service", True)
        self._pairs = np.column_stack([bus, bus_rows(net, switch, "element")])
        self._between_buses = kind == "b"
        self._between_buses[kind == "b"] = in_service[self._pairs[kind == "b"]].all(axis=1)
        self._closed, self._operable = closed, operable
        self._sections = impedances.switch_sections(net)
        self._is_branch = self._sections.impedance != 0
        coupled = self._between_buses & closed
        self._busbar = components(len(net.bus), self._pairs[coupled]).tolist()
        fused = components(len(net.bus), self._pairs[coupled & ~operable & ~self._is_branch])
        self.bus_node = np.full(len(net.bus), -1)
        self.bus_node[in_service] = np.unique(fused[in_service], return_inverse=True)[1]
        self.node_count = int(self.bus_node.max(initial=-1)) + 1
        self._at_terminal: defaultdict[Any, list[_Device]] = defaultdict(list)
        columns = (kind, switch.element, bus, np.arange(len(bus)), switch.index, closed, operable)
        for et, element, at, *device in zip(*(c.tolist() for c in columns), strict=True):
            if et != "b":
                self._at_terminal[SWITCHED_TABLES[et], element, at].append(_Device(*device))

    def _new_node(self) -> int:
        self.node_count += 1
        return self.node_count - 1

    def _add_bus_switches(self) -> None:
        rows, ends = [], []
        for row in np.flatnonzero(self._between_buses & (self._closed | self._operable)):
            near, far = self.bus_node[self._pairs[row]].tolist()
            if self._is_branch[row]:
                rows.append(row)
                ends.append((self._new_node() if self._operable[row] else near, far))
                far = ends[-1][0]
            if self._operable[row]:
                if self._closed[row]:
                    self._couplers[self._busbar[self._pairs[row, 0]]].append(len(self._switches))
                index = int(self._net.switch.index[row])
                self._switches.append(_Switch(near, far, (index,), int(not self._closed[row])))
        self._add_branches("switch", rows, ends, self._sections)

    def _add_table(
        self, name: str, legs: list[impedances.PiSections], switchable: Array | None = None
    ) -> None:
        table = self._net[name]
        in_service = flags(table, "in_service", True)
        by_flag = np.zeros(len(table), dtype=bool) if switchable is None else switchable
        rows = np.flatnonzero(in_service | by_flag).tolist()
        buses = np.column_stack([bus_rows(self._net, table, end) for end in TERMINALS[name]])
        indices, ends = table.index.tolist(), []
        for position, row in enumerate(rows):
            first_switch = len(self._switches)
            terminals = [self._terminal(name, indices[row], bus) for bus in buses[row].tolist()]
            nodes = [node for node, _ in terminals]
            if by_flag[row]:
                nodes = self._behind_flag(nodes, indices[row], bool(in_service[row]))
            if len(legs) == 1:
                ends.append([nodes])
            else:
                star = self._new_node()
                ends.append([[nodes[0], star], [star, nodes[1]], [star, nodes[2]]])
            bars = frozenset(bar for _, bar in terminals if bar >= 0)
            if len(bars) > 1 and in_service[row]:
                bank = self._banks[bars]
                bank.elements += 1
                bank.switches += [
                    g for g in range(first_switch, len(self._switches)) if self._is_shut(g)
                ]
                first = self._branch_count + position
                bank.branches += [first + leg * len(rows) for leg in range(len(legs))]
        for leg, sections in enumerate(legs):
            self._add_branches(name, rows, [e[leg] for e in ends], sections)

    def _is_shut(self, switch: int) -> bool:
        return self._switches[switch].open_count == 0

    def _terminal(self, name: str, index: int, bus: int) -> tuple[int, int]:
        """The node of a branch's end, and the busbar that it reaches as given, or -1."""
        node = int(self.bus_node[bus])
        devices = self._at_terminal.get((name, index, bus), ())
        if node < 0 or any(not device.closed and not device.operable for device in devices):
            return self._new_node(), -1
        open_count = sum(not device.closed for device in devices)
        if movable := tuple(device.label for device in devices if device.operable):
            self._switches.append(_Switch(node, self._new_node(), movable, open_count))
            node = self._switches[-1].inner
        for device in devices:
            if self._is_branch[device.row]:
                outer, node = node, self._new_node()
                self._rated_terminals.append((device.row, (outer, node)))
        return node, -1 if open_count else self._busbar[bus]

    def _behind_flag(self, nodes: list[int], line: int, in_service: bool) -> list[int]:
        first = len(self._switches)
        for node, other_end in zip(nodes, (first + 1, first), strict=True):
            self._switches.append(
                _Switch(node, self._new_node(), (), int(not in_service), line, other_end)
            )
        return [switch.inner for switch in self._switches[first:]]

    def _add_xwards(self) -> Array:
        """The node of each xward's inner source, or -1."""
        xward = self._net.xward
        outer = self.bus_node[bus_rows(self._net, xward)]
        rows = np.flatnonzero(flags(xward, "in_service", True) & (outer >= 0)).tolist()
        inner = np.full(len(xward), -1)
        if rows:
            inner[rows] = [self._new_node() for _ in rows]
            ends = np.column_stack([outer[rows], inner[rows]])
            self._add_branches("xward", rows, ends, impedances.xward_sections(self._net))
        return inner

    def _add_branches(
        self, name: str, rows: list[Any], ends: Any, sections: impedances.PiSections
    ) -> None:
        table = self._net[name]
        self._branch_count += len(rows)
        self._parts.append(
            {
                "table": np.full(len(rows), name, dtype=object),
                "index": table.index.to_numpy(dtype=np.int64)[rows],
                "ends": np.array(ends, dtype=np.int64).reshape(-1, 2),
                **{key: values[rows] for key, values in sections._asdict().items()},
            }
        )
