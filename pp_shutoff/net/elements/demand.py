"""What each bus draws: loads, fixed generation and shunts, counted as `runpp` counts them."""

import numpy as np
import pandas as pd

from pp_shutoff.net.elements.impedances import bus_kv, characteristic
from pp_shutoff.net.tables import LOAD_TABLES, Net, bus_rows, flags, numbers, texts
from pp_shutoff.network import Network
from pp_shutoff.network.elements import Loads
from pp_shutoff.support import Array

_DRAWING = (*LOAD_TABLES, "storage", "ward", "xward")
_FEEDING = ("sgen", "asymmetric_sgen")


def power(name: str, table: pd.DataFrame) -> Array:
    """The complex constant power of each row, in the table's own sign convention."""
    if name.endswith("ward"):
        return numbers(table, "ps_mw") + 1j * numbers(table, "qs_mvar")
    if name == "motor":
        p = numbers(table, "pn_mech_mw") * numbers(table, "loading_percent")
        p /= numbers(table, "efficiency_percent")
        q = np.abs(p) * np.sqrt(np.maximum(numbers(table, "cos_phi") ** -2.0 - 1, 0))
    elif name.startswith("asymmetric"):
        p = np.sum([numbers(table, f"p_{phase}_mw") for phase in "abc"], axis=0)
        q = np.sum([numbers(table, f"q_{phase}_mvar") for phase in "abc"], axis=0)
    else:
        p, q = numbers(table, "p_mw", 0), numbers(table, "q_mvar", 0)
    return (p + 1j * q) * numbers(table, "scaling", 1)


def read_loads(net: Net, bus_node: Array) -> Loads:
    parts = []
    for name in LOAD_TABLES:
        table = net[name]
        if len(table) or name == "load":
            columns = {
                "table": np.full(len(table), name, dtype=object),
                "index": table.index.to_numpy(dtype=np.int64),
                "node": bus_node[bus_rows(net, table)],
                "customers": numbers(table, "customers", 1),
                "group": texts(table, "group"),
            }
            used = flags(table, "in_service", True)
            parts.append({key: values[used] for key, values in columns.items()})
    return Loads(**{key: np.concatenate([part[key] for part in parts]) for key in parts[0]})


def read_demand(net: Net, network: Network) -> tuple[Array, Array, Array]:
    """Each node's `demand`, `shunt` and `current`, as a `Scenario` has them but for the no-load demand."""
    bus_node, node_count, units = network.bus_node, len(network.nodes.block), network.units

    def at_nodes(table: pd.DataFrame, values: Array) -> Array:
        node, total = bus_node[bus_rows(net, table)], np.zeros(node_count, dtype=complex)
        used = flags(table, "in_service", True) & (node >= 0)
        np.add.at(total, node[used], values[used])
        return total

    demand, shunt = np.zeros((2, node_count), dtype=complex)
    for name in (*_DRAWING, *_FEEDING):
        if len(table := net[name]):
            fixed = ~table.index.isin(units.index[units.table == name]) | (name == "xward")
            demand += at_nodes(table, power(name, table) * fixed * (-1 if name in _FEEDING else 1))
            if name.endswith("ward"):
                shunt += at_nodes(table, numbers(table, "pz_mw") + 1j * numbers(table, "qz_mvar"))
    if len(net.shunt):
        shunt += at_nodes(net.shunt, _shunt_power(net))
    # runpp applies the plain mean of a bus's voltage dependence to all that the bus draws.
    count = np.maximum(at_nodes(net.load, np.ones(len(net.load))).real, 1)

    def constant(kind: str) -> Array:
        both = numbers(net.load, f"const_{kind}_percent", 0)  # the one column of pandapower 3.0
        p, q = (numbers(net.load, f"const_{kind}_{part}_percent", both) / 100 for part in "pq")
        share = at_nodes(net.load, p + 1j * q)
        return (demand.real * share.real + 1j * demand.imag * share.imag) / count

    # Near 1 pu, constant current is half constant power and half constant impedance.
    current = constant("i")
    dependent = constant("z") + current / 2
    return demand - dependent, shunt + dependent, current


def _shunt_power(net: Net) -> Array:
    shunt, kv = net.shunt, bus_kv(net, net.shunt)
    parts = []
    for column in ("p_mw", "q_mvar"):
        listed = characteristic(net, shunt, "shunt", "step", column)
        stepped = numbers(shunt, column) * numbers(shunt, "step")
        parts.append(np.where(np.isnan(listed), stepped, listed))
    return (parts[0] + 1j * parts[1]) * (kv / numbers(shunt, "vn_kv", kv)) ** 2
