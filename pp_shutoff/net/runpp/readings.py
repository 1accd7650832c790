"""The results of `runpp`, by node, branch and unit."""

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import spsolve

from pp_shutoff.net.elements.impedances import WINDINGS, bus_kv, switch_sections
from pp_shutoff.net.tables import (
    HELPER,
    SWITCHED_TABLES,
    TERMINALS,
    Net,
    bus_rows,
    flags,
    numbers,
    texts,
)
from pp_shutoff.network import FlowResult, Network
from pp_shutoff.network.graphs import components
from pp_shutoff.network.limits import QUANTITIES
from pp_shutoff.support import Array


def read_ac(flow: Net, network: Network) -> FlowResult:
    vm = np.full(len(network.nodes.block), np.nan)
    at_bus = network.bus_node >= 0
    vm[network.bus_node[at_bus]] = _result(flow, "bus", "vm_pu", network.buses[at_bus])
    return FlowResult(vm, _loading(flow, network), _output(flow, network))


def _result(flow: Net, name: str, column: str, index: Array) -> Array:
    return numbers(flow[f"res_{name}"].reindex(index), column)


def _loading(flow: Net, network: Network) -> Array:
    branches = network.branches
    loading = np.full(len(branches.index), np.nan)
    for name in ("line", "trafo", "trafo3w"):
        mine = branches.table == name
        loading[mine] = _result(flow, name, "loading_percent", branches.index[mine])
    if (rated := (branches.table == "switch") & (branches.current_rating[0] < np.inf)).any():
        rows = flow.switch.index.get_indexer(branches.index[rated])
        loading[rated] = 100 * _switch_ka(flow)[rows] / numbers(flow.switch, "in_ka")[rows]
    legs = np.flatnonzero(branches.table == "trafo3w").reshape(3, -1)
    if legs.size:
        # The result is that of the most loaded winding; share it out by the windings' currents.
        index = branches.index[legs[0]]
        table = flow.trafo3w.loc[index]
        use = np.array(
            [
                _result(flow, "trafo3w", f"i_{side}_ka", index)
                * numbers(table, f"vn_{side}_kv")
                / numbers(table, f"sn_{side}_mva")
                for side in WINDINGS
            ]
        )
        loading[legs] *= use / np.fmax(np.fmax.reduce(use), 1e-12)
    return loading


def _switch_ka(flow: Net) -> Array:
    """runpp itself gives no current for a coupler without impedance, or at a three-winding trafo."""
    switch, kind = flow.switch, texts(flow.switch, "et")
    vm = _result(flow, "bus", "vm_pu", switch.bus.to_numpy())
    current = np.abs(_coupler_flows(flow)) / (np.sqrt(3) * vm * bus_kv(flow, switch))
    for et, name in SWITCHED_TABLES.items():
        for end in TERMINALS[name] if (kind == et).any() else ():
            here = (kind == et) & (numbers(flow[name].reindex(switch.element), end) == switch.bus)
            column = f"i_{end.removesuffix('_bus')}_ka"
            current[here] = _result(flow, name, column, switch.element[here].to_numpy())
    return current


def _coupler_flows(flow: Net) -> Array:
    """The complex power through each closed bus-bus switch.

    Between fused buses it follows from Kirchhoff's current law. Couplers in a loop share as equal
    impedances would: with A their incidence matrix and s what leaves each bus otherwise, the flows
    are A u for the solution of  A' A u = -s.
    """
    switch, buses = flow.switch, flow.bus.index
    vm, degrees = (_result(flow, "bus", column, buses) for column in ("vm_pu", "va_degree"))
    v = vm * np.exp(1j * np.deg2rad(degrees))
    ends = np.column_stack([bus_rows(flow, switch), bus_rows(flow, switch, "element")])
    closed = (texts(switch, "et") == "b") & flags(switch, "closed", True)
    closed &= np.isfinite(v[ends]).all(axis=1)
    leaving, through = _power(flow, "bus", ""), np.zeros(len(switch), dtype=complex)
    for name, terminals in TERMINALS.items():
        for end in terminals if len(flow[name]) else ():
            side = end.removesuffix("bus")
            np.add.at(leaving, bus_rows(flow, flow[name], end), _power(flow, name, side))
    apart = closed & (numbers(switch, "z_ohm", 0) > 0)
    near, far = v[ends[apart].T]
    current = (near - far) / switch_sections(flow).impedance[apart]
    through[apart] = near * current.conj()
    np.add.at(leaving, ends[apart].T, [through[apart], -far * current.conj()])
    if len(fused := ends[closed & ~apart]):
        places = np.repeat(np.arange(len(fused)), 2), fused.ravel()
        incidence = csc_array((np.tile([1.0, -1.0], len(fused)), places), (len(fused), len(buses)))
        grounded = np.zeros(len(buses))
        grounded[np.unique(components(len(buses), fused), return_index=True)[1]] = 1
        laplacian = csc_array(incidence.T @ incidence + diags_array(grounded), dtype=complex)
        through[closed & ~apart] = incidence @ spsolve(laplacian, -leaving)
    return through


def _power(flow: Net, name: str, side: str) -> Array:
    p, q = (_result(flow, name, c, flow[name].index) for c in (f"p_{side}mw", f"q_{side}mvar"))
    return np.nan_to_num(p + 1j * q)


def _output(flow: Net, network: Network) -> Array:
    units = network.units
    output = np.full((2, len(units.index)), np.nan)
    for name in set(units.table) - {"xward"}:
        mine = np.flatnonzero((units.table == name) & _running(flow, name, units.index))
        sign = -1 if name == "storage" else 1
        output[:, mine] = [sign * _result(flow, name, q, units.index[mine]) for q in QUANTITIES]
    for gen, name in zip(flow.gen.index, texts(flow.gen, HELPER), strict=True):
        if name in units.by_label:
            output[:, units.by_label[name]] = flow.res_gen.loc[gen, list(QUANTITIES)]
    return output


def _running(flow: Net, name: str, index: Array) -> Array:
    table = flow[name]
    fed = np.isfinite(_result(flow, "bus", "vm_pu", table.bus.to_numpy()))
    return np.isin(index, table.index[flags(table, "in_service", True) & fed])
