"""What is live, radial, safe and best, by networkx, `runpp` and enumeration. Uses no pp_shutoff."""

import copy
import itertools
from collections import Counter
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import ControllerNotConverged

ENDS = {"line": "from to", "trafo": "hv lv", "trafo3w": "hv mv lv", "impedance": "from to"}
SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


HELD_OVERLOAD_ROOM = 1.03


def copied(net):
    """As good as `deepcopy` for `runpp`, in a fifth of its time."""
    tables = {
        name: table.copy()
        for name, table in net.items()
        if isinstance(table, pd.DataFrame)
        and (len(table) or name in ("gen", "switch") or "res_" in name[:4])
    }
    clone = pp.pandapowerNet({**net, **tables})
    clone._pd2ppc_lookups = copy.deepcopy(net._pd2ppc_lookups)
    if len(net.controller):
        clone.controller["object"] = copy.deepcopy(net.controller["object"].tolist())
    return clone


def column(table, name, default):
    values = table[name].astype(object) if name in table else pd.Series(default, table.index)
    return values.where(values.notna(), default).astype(type(default))


class Field:
    """The wires of a net as given. Each branch is a node, and each switch belongs to an edge."""

    def __init__(self, net, switchable=(), keep_meshes=False):
        self.net, self.edges, self.keep_meshes = net, [], keep_meshes
        operable = column(net.switch, "operable", True)
        self.operable = {("switch", s) for s in operable.index[operable]} | {
            ("line", n) for n in switchable
        }
        self.given = {("switch", s) for s in net.switch.index[~net.switch.closed]}
        self.given |= {("line", n) for n in switchable if not net.line.in_service[n]}
        at_end, usable = {}, set(net.bus.index[net.bus.in_service])
        for s in net.switch.itertuples():
            if s.et != "b":
                at_end.setdefault((SWITCHED[s.et], s.element, s.bus), set()).add(
                    ("switch", s.Index)
                )
            elif {s.bus, s.element} <= usable:
                self.edges.append((s.bus, s.element, {("switch", s.Index)}))
        for name, ends in ENDS.items():
            for row in net[name].itertuples():
                flag = {(name, row.Index)} & self.operable
                for bus in (getattr(row, f"{end}_bus") for end in ends.split()):
                    if (row.in_service or flag) and bus in usable:
                        self.edges.append(
                            (
                                bus,
                                (name, row.Index),
                                at_end.get((name, row.Index, bus), set()) | flag,
                            )
                        )
        self.banks, self._sources = self._banks(), self.state_of(net)[1]
        self._graph = {}
        for a, b, levers in self.edges:
            self._graph.setdefault(a, []).append((b, levers))
            self._graph.setdefault(b, []).append((a, levers))
        self._risk = {("line", n): risk for n, risk in net.line.wildfire_risk.items()}
        self._loads = [(x.bus, x.p_mw * x.scaling) for x in net.load.itertuples() if x.in_service]

    def _banks(self):
        closed = [(a, b) for a, b, levers in self.edges if not levers & self.given]
        bars = nx.Graph((a, b) for a, b in closed if not isinstance(b, tuple))
        bar = {bus: frozenset(part) for part in nx.connected_components(bars) for bus in part}
        reach, banks = {}, {}
        for bus, branch in closed:
            if isinstance(branch, tuple):
                reach.setdefault(branch, set()).add(bar.get(bus, frozenset([bus])))
        for branch, reached in reach.items():
            banks.setdefault(frozenset(reached), set()).add(branch)
        return [
            b.union(*reached) for reached, b in banks.items() if len(b) > 1 and len(reached) > 1
        ]

    def live(self, opened, root_buses):
        live, stack = set(root_buses), list(root_buses)
        while stack:
            for other, levers in self._graph.get(stack.pop(), ()):
                if other not in live and not levers & opened:
                    live.add(other)
                    stack.append(other)
        return live

    def is_radial(self, opened, root_buses, live):
        joined, free = nx.utils.UnionFind(), []
        for a, b, levers in self.edges:
            if a in live and not levers & opened:
                is_kept = self.keep_meshes and not levers & self.given
                is_kept = is_kept or any({a, b} <= bank for bank in self.banks)
                if levers & self.operable and not is_kept:
                    free.append((a, b))
                else:
                    joined.union(a, b)
        if self.keep_meshes:
            new = list((Counter(root_buses) - Counter(self._sources)).elements())
            old = [bus for bus in self._sources if bus in root_buses]
            joined.union(*old)
            root_buses = old[:1] + new
        for a, b in [*itertools.pairwise(root_buses), *free]:
            if joined[a] == joined[b]:
                return False
            joined.union(a, b)
        return True

    def risk(self, live):
        return sum(risk for line, risk in self._risk.items() if line in live)

    def load(self, live):
        return sum(mw for bus, mw in self._loads if bus in live)

    def state_of(self, after):
        opened = {("switch", s) for s in after.switch.index[~after.switch.closed]}
        opened |= {("line", n) for n in after.line.index[~after.line.in_service]} & self.operable
        slacks = after.gen[after.gen.in_service & after.gen.slack]
        return opened, [*after.ext_grid.bus[after.ext_grid.in_service], *slacks.bus]


def solved(net, run_control=False):
    net = copied(net)
    if "in_ka" in net.switch:  # runpp gives a coupler a current only if it has an impedance
        net.switch["in_ka"] = net.switch.in_ka.replace(0, np.nan)
        fused = (net.switch.et == "b") & (net.switch.in_ka > 0) & ~(net.switch.z_ohm > 0)
        net.switch["z_ohm"] = net.switch.z_ohm.mask(fused, 1e-4)
    held = [vm for t in (net.ext_grid, net.gen) for vm in t.vm_pu[t.in_service.astype(bool)]]
    # This is the default start. runpp takes a third of its time to work it out.
    start = {"init_vm_pu": np.mean(held)} if held and not net.user_pf_options else {}
    try:
        pp.runpp(net, numba=False, run_control=run_control, **start)
    except (pp.LoadflowNotConverged, ControllerNotConverged, UserWarning):
        return None
    return net


def broken_limits(given, after, run_control=False):
    """`given` is the solved net before the plan, or None if no limit is to be held."""
    flow = solved(after, run_control)
    if flow is None:
        return ["no convergence"]
    low, high = column(after.bus, "min_vm_pu", 0.9), column(after.bus, "max_vm_pu", 1.1)
    spans = [("bus", "vm_pu", low.replace(0, 0.9), high.replace(2, 1.1), 1e-4)]
    for name in ("line", "trafo", "trafo3w", "switch"):
        if after[name].empty:
            continue
        most = column(after[name], "max_loading_percent", 100.0).replace(0.0, np.inf)
        spans.append((name, "loading_percent", -most, most, 0.1))
    gens = after.gen[after.gen.in_service]
    if len(gens):
        most = column(gens, "sn_mva", np.inf)
        spans.append(("gen", "s_mva", -most, most, 1e-4))
        for net in (flow, given or flow):
            net.res_gen["s_mva"] = np.hypot(net.res_gen.p_mw, net.res_gen.q_mvar)
    for q in ("p_mw", "q_mvar") if len(gens) else ():
        spans.append(
            ("gen", q, column(gens, f"min_{q}", -np.inf), column(gens, f"max_{q}", np.inf), 1e-4)
        )
    broken = []
    for name, quantity, low, high, tolerance in spans:
        value = flow[f"res_{name}"][quantity].reindex(low.index)
        if given is not None:
            was = given[f"res_{name}"][quantity].reindex(low.index)
            if quantity == "loading_percent":
                was = was.mask(was > high, HELD_OVERLOAD_ROOM * was)
            low, high = np.fmin(low, was), np.fmax(high, was)
        broken += [
            (name, n, quantity)
            for n in value.index[(value < low - tolerance) | (value > high + tolerance)]
        ]
    return broken


def assert_safe(
    before, after, result=None, switchable=(), strict=False, keep_meshes=False, run_control=False
):
    field = Field(before, switchable, keep_meshes)
    opened, roots = field.state_of(after)
    live = field.live(opened, roots)
    assert (opened ^ field.given) <= field.operable
    assert set(after.line.index[after.line.in_service]) == {
        n for n in after.line.index if ("line", n) in live
    }
    assert set(after.bus.index[after.bus.in_service]) == live & set(after.bus.index)
    assert field.is_radial(opened, roots, live)
    if roots:
        assert (
            broken_limits(None if strict else solved(before, run_control), after, run_control) == []
        )
    if result is not None:
        trafo_risk = column(before.trafo, "wildfire_risk", 0.0)[after.trafo.in_service].sum()
        assert abs(result.risk - field.risk(live) - trafo_risk) < 1e-6
        if before.asymmetric_load.empty and before.motor.empty:
            assert abs(result.load_served_mw - field.load(live)) < 1e-6


@dataclass
class State:
    opened: set
    roots: tuple
    live: set
    risk: float  # both as shares of the total
    load: float
    operations: int
    safe: bool | None = None
    is_pruning: bool = False  # of the state as given: nothing closes, and no unit starts


class BruteForce:
    """Every radial state of a net whose roots are ext_grids and grid-forming sgens."""

    def __init__(self, net, keep_meshes=False, run_control=False):
        self.net, self.given, self.run_control = net, solved(net, run_control), run_control
        field = Field(net, keep_meshes=keep_meshes)
        needed = set(net.load.bus[column(net.load, "must_serve", False)])
        barred = {("line", n) for n in net.line.index[column(net.line, "must_off", False)]}
        units = [("ext_grid", n, bus) for n, bus in net.ext_grid.bus.items()]
        units += [
            ("sgen", n, bus)
            for n, bus in net.sgen.bus[column(net.sgen, "grid_forming", False)].items()
        ]
        total_risk, total_load = net.line.wildfire_risk.sum() or 1, net.load.p_mw.sum()
        states = {}
        for moved, roots in itertools.product(subsets(sorted(field.operable)), subsets(units)):
            opened, root_buses = field.given ^ set(moved), [bus for _, _, bus in roots]
            live = field.live(opened, root_buses)
            key = roots, tuple(a in live and not levers & opened for a, _, levers in field.edges)
            if needed - live or barred & live:
                continue
            if key not in states and field.is_radial(opened, root_buses, live):
                taken_out = len(net.ext_grid) - sum(name == "ext_grid" for name, _, _ in roots)
                shares = field.risk(live) / total_risk, field.load(live) / total_load
                states[key] = State(opened, roots, live, *shares, len(moved) + taken_out)
                states[key].is_pruning = field.given <= opened and all(
                    name == "ext_grid" for name, _, _ in roots
                )
        self.states = list(states.values())

    def is_safe(self, state):
        if state.safe is None:
            state.safe = not state.roots or not broken_limits(
                self.given, self._switched(state), self.run_control
            )
        return state.safe

    def best(self, key, allowed=lambda state: True):
        return next(
            (s for s in sorted(filter(allowed, self.states), key=key) if self.is_safe(s)), None
        )

    def front(self, limits=True):
        points = []
        for state in sorted(self.states, key=lambda s: (round(s.risk, 9), -s.load)):
            if (not points or state.load > points[-1][1] + 1e-9) and (
                not limits or self.is_safe(state)
            ):
                points.append((state.risk, state.load))
        return points

    def _switched(self, state):
        net = copied(self.net)
        net.switch["closed"] = [("switch", s) not in state.opened for s in net.switch.index]
        net.ext_grid["in_service"] = False
        for name, index, bus in state.roots:
            net[name].loc[index, "in_service"] = name == "ext_grid"
            if name == "sgen":
                limits = net.sgen.loc[
                    index, ["max_p_mw", "min_q_mvar", "max_q_mvar", "sn_mva"]
                ].to_dict()
                pp.create_gen(net, bus, 0, slack=True, min_p_mw=0, **limits)
        return net


def subsets(items):
    return [c for size in range(len(items) + 1) for c in itertools.combinations(items, size)]


def replay(field, state, steps):
    """Follow an order from (open levers, root buses), asserting that each step is safe."""
    net, (opened, roots) = field.net, (set(state[0]), list(state[1]))
    history = [field.live(opened, roots)]
    customers = list(zip(net.load.bus, column(net.load, "customers", 1.0), strict=True))
    injections = {*net.load.bus, *net.sgen.bus[net.sgen.p_mw * net.sgen.scaling > 0], *net.gen.bus}
    assert steps.step.tolist() == list(range(1, len(steps) + 1))
    for step in steps.to_dict("records"):
        lever, action = (step["element"], step["index"]), step["action"]
        if action in ("open", "close"):
            assert lever in field.operable
            assert (lever in opened) == (action == "close")
            opened ^= {lever}
        else:
            bus = int(net[lever[0]].bus[lever[1]])
            if action == "start":
                assert bus not in history[-1]
                roots.append(bus)
            elif action == "stop" and bus in roots:
                roots.remove(bus)
        live = field.live(opened, roots)
        assert field.is_radial(opened, roots, live)
        assert step["customers_dropped"] == sum(
            n for bus, n in customers if bus in history[-1] - live
        )
        assert step["customers_picked_up"] == sum(
            n for bus, n in customers if bus in live - history[-1]
        )
        if lever[0] == "switch" and net.switch.type[lever[1]] == "DS" and not step["under_load"]:
            assert not (live ^ history[-1]) & injections
        history.append(live)
    assert set().union(*history) == history[0] | history[-1]
    return opened, sorted(roots)
