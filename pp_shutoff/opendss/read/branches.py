"""The branches of the balanced net: which elements each stands for, and between which buses."""

import math
from dataclasses import dataclass

import networkx as nx

from pp_shutoff.errors import InputError
from pp_shutoff.opendss.circuit import WINDINGS, Element, is_hot
from pp_shutoff.opendss.read.model import Model


@dataclass(eq=False)
class Branch:
    elements: list[Element]
    buses: list[str]  # the source side first, if it is a regulator
    bits: int
    wires: list[int]  # the conductors of a line or reactor that carry a phase
    extra_wires: int = 0  # of the paths beside it that it stands for
    tap_winding: int | None = None  # of a regulator, from 0
    is_reversible: bool = True
    is_jumper: bool = False

    @property
    def first(self) -> Element:
        return self.elements[0]

    @property
    def own_buses(self) -> list[str]:
        """Those of its elements, in the order of `buses`, which may hold one that only the net has."""
        left = [bus for bus in self.first.buses if bus not in self.buses]
        return [bus if bus in self.first.buses else left.pop() for bus in self.buses]


def read_branches(model: Model) -> list[Branch]:
    """Single-phase transformers between the same buses are one bank."""
    banks: dict[object, list[Element]] = {}
    for element in model.elements.values():
        if element.is_branch:
            is_unit = element.kind in WINDINGS and element.phases == 1
            key = (element.buses, element.is_open) if is_unit else element
            banks.setdefault(key, []).append(element)
    loops = [e.name for e in model.of_kind("line", *WINDINGS) if not e.is_branch]
    model.leave_out(loops, "it begins and ends at one bus; OpenDSS keeps it")
    branches = [_branch(model, elements) for elements in banks.values()]
    _mark_regulators(model, branches)
    _untie_banks(model, branches)
    return branches


def _branch(model: Model, elements: list[Element]) -> Branch:
    first, tracing = elements[0], model.tracing
    near, far = first.terminals[:2]
    if first.kind in WINDINGS:
        if len(first.terminals) > 3:
            raise InputError(f"{first.name} has more than three windings.")
        hot = [node for element in elements for node in element.terminals[0].hot]
        return Branch(elements, list(first.buses), tracing.phases(hot), [])
    wires = [k for k in range(first.phases) if is_hot(near.nodes[k]) and is_hot(far.nodes[k])]
    if not wires:
        raise InputError(f"{first.name} joins a phase to a neutral or the ground.")
    wires = [k for k in wires if all(t.closed[k] or t.is_open for t in (near, far))] or wires
    ends = [[(t.bus, t.nodes[k]) for t in (near, far)] for k in wires]
    bits = tracing.phases(node for pair in ends for node in pair)
    return Branch(elements, list(first.buses), bits, wires)


def _mark_regulators(model: Model, branches: list[Branch]) -> None:
    order = model.tracing.fed_buses
    of_name = {e.own_name: b for b in branches for e in b.elements if e.kind in WINDINGS}
    are_off = model.dss.Solution.ControlMode() < 0
    for control in model.dss.RegControls:
        if branch := of_name.get(control.Transformer().lower()):
            branch.tap_winding = control.TapWinding() - 1
            branch.is_reversible &= bool(control.IsReversible()) or are_off
            regulated = branch.first.terminals[control.Winding() - 1].bus
            branch.buses.sort(key=lambda bus: (order.get(bus, math.inf), bus == regulated))


def _untie_banks(model: Model, branches: list[Branch]) -> None:
    """Where each phase has its own way through or past a regulator, one way stands for them all.

    In a balanced model, a current would circle between their different ratios. So the others end
    at a bus of their own, and are still live with the rest.
    """

    def depth(branch: Branch) -> tuple[int, bool]:
        return max(steps.get(bus, 0) for bus in branch.buses), branch.tap_winding is None

    closed = [b for b in branches if not b.first.is_open and len(b.buses) == 2]
    graph, tree, joined = nx.Graph(b.buses for b in closed), nx.Graph(), nx.utils.UnionFind()
    sources = {source.buses[0] for source in model.tracing.sources}
    graph.add_nodes_from(sources)
    steps = {bus: n for n, layer in enumerate(nx.bfs_layers(graph, sources)) for bus in layer}
    for branch in sorted(closed, key=depth):
        near, far = sorted(branch.buses, key=lambda bus: steps.get(bus, 0))
        if joined[near] != joined[far]:
            joined.union(near, far)
            tree.add_edge(near, far, branch=branch)
        elif branch.first.phases < 3:
            way = nx.utils.pairwise(nx.shortest_path(tree, near, far))
            loop = [branch, *(tree.edges[pair]["branch"] for pair in way)]
            if any(other.tap_winding is not None for other in loop):
                for other in loop:
                    other.extra_wires += (branch.bits & ~other.bits).bit_count()
                    other.bits, other.is_jumper = other.bits | branch.bits, True
                end = f"{far} ({branch.first.own_name})"
                model.kv[end], branch.buses[branch.buses.index(far)] = model.kv[far], end
