"""Tied copies of the backbone of the IEEE PES 123-node test feeder.

The two tables beside this file hold its three-phase backbone and node 94, with positive-sequence
impedances. Lateral loads and capacitors are lumped where they tap off.
"""

import math
from functools import cache
from importlib.resources import files
from itertools import combinations

import numpy as np
import pandapower as pp
import pandas as pd

from pp_shutoff.errors import InputError, out_of_range
from pp_shutoff.net.checks import MAX_BUSES
from pp_shutoff.net.tables import Net

Port = tuple[int, int]  # copy, node

_SUBSTATION = 150
_CLOSED = ((150, 149), (13, 152), (18, 135), (60, 160), (97, 197))
_OPEN = ((54, 94), (151, 300))
_STUBS = {250: 251, 300: 350, 450: 451, 95: 195}  # the ports: west, north, east and south
_BUSES_A_COPY = 67
_KM_A_FOOT = 0.3048e-3


def ieee123_copies(n: int, *, layout: int | None = None) -> Net:
    """`n` copies with open ties between them, and a generator at each port that is left over.

    The paper does not publish where its ties lie. Here they join neighbours on a square grid, and
    `layout` seeds another choice of ports. One copy keeps the feeder's four stubs, as in the paper.
    """
    if problems := out_of_range("n", n, 1, MAX_BUSES // _BUSES_A_COPY, whole=True):
        raise InputError(problems)
    n = int(n)
    net, bus = _untied_copies(n, with_stubs=n == 1)
    ties, spare = _ties(n, layout)
    ends = [(bus[a], bus[b]) for a, b in ties]
    if n == 1:
        ends = [(bus[0, port], bus[0, stub]) for port, stub in _STUBS.items()]
    pp.create_switches(net, [a for a, _ in ends], [b for _, b in ends], "b", closed=False)
    pp.create_gens(
        net,
        [bus[copy, _STUBS[port] if n == 1 else port] for copy, port in spare],
        p_mw=0.0,
        vm_pu=[_idle_voltages()[port] for _, port in spare],
        min_p_mw=0.0,
        max_p_mw=1.5,
        min_q_mvar=-0.9,
        max_q_mvar=0.9,
        controllable=True,
    )
    return net


@cache
def _table(name: str) -> pd.DataFrame:
    with files(__package__).joinpath(f"ieee123_{name}.csv").open() as file:
        return pd.read_csv(file)


@cache
def _idle_voltages() -> dict[int, float]:
    """Set to these, the generators give nothing in the net as given."""
    net, bus = _untied_copies(1, with_stubs=False)
    pp.runpp(net, numba=False)
    return {port: round(float(net.res_bus.vm_pu[bus[0, port]]), 6) for port in _STUBS}


def _untied_copies(n: int, with_stubs: bool) -> tuple[Net, dict[Port, int]]:
    copies, nodes = pd.DataFrame({"number": range(n)}), _table("nodes")
    nodes = copies.merge(nodes[with_stubs | ~nodes.node.isin(_STUBS.values())], how="cross")
    lines = copies.merge(_table("lines"), how="cross")
    bus = {port: row for row, port in enumerate(zip(nodes.number, nodes.node, strict=True))}
    row, column = divmod(nodes.number, math.ceil(math.sqrt(n)))
    x, y = nodes.x + 1.1 * np.ptp(nodes.x) * column, nodes.y - 1.1 * np.ptp(nodes.y) * row
    net = pp.create_empty_network(f"IEEE 123 x {n}", f_hz=60)
    pp.create_buses(
        net,
        len(nodes),
        4.16,
        name=[f"{copy}_{node}" for copy, node in bus],
        geodata=list(zip(x, y, strict=True)),
        min_vm_pu=0.95,
        max_vm_pu=1.05,
    )
    starts, ends = (
        [bus[port] for port in zip(lines.number, lines[end], strict=True)]
        for end in ("from_node", "to_node")
    )
    km, ka = lines.feet.to_numpy() * _KM_A_FOOT, lines.amperes.to_numpy() / 1000
    r, x = lines.r_ohm_per_km.to_numpy(), lines.x_ohm_per_km.to_numpy()
    pp.create_lines_from_parameters(net, starts, ends, km, r, x, 0.0, ka)
    loads, capacitors = nodes[nodes.load_kw > 0], nodes[nodes.capacitor_kvar > 0]
    pp.create_loads(
        net, loads.index, loads.load_kw.to_numpy() / 1000, loads.load_kvar.to_numpy() / 1000
    )
    pp.create_shunts(net, capacitors.index, -capacitors.capacitor_kvar.to_numpy() / 1000)
    pairs = [
        (bus[c, a], bus[c, b], (a, b) in _CLOSED) for c in range(n) for a, b in _CLOSED + _OPEN
    ]
    near, far, closed = map(list, zip(*pairs, strict=True))
    pp.create_switches(net, near, far, "b", closed=closed)
    for copy in range(n):
        pp.create_ext_grid(net, bus[copy, _SUBSTATION], vm_pu=1.04375)
    return net, bus


def _ties(n: int, layout: int | None) -> tuple[list[tuple[Port, Port]], list[Port]]:
    """The paper has 2, 5, 13 and 30 ties for 2, 4, 8 and 16 copies."""
    count, width = 2 * n - (3 if 2 < n < 16 else 2), math.ceil(math.sqrt(n))
    random = np.random.default_rng(layout)
    sides = [
        list(_STUBS) if layout is None else random.permutation(list(_STUBS)).tolist()
        for _ in range(n)
    ]
    ties = [((c, sides[c][2]), (c + 1, sides[c + 1][0])) for c in range(n - 1) if (c + 1) % width]
    ties += [((c, sides[c][3]), (c + width, sides[c + width][1])) for c in range(n - width)]
    taken = {port for tie in ties for port in tie}
    free = [(copy, port) for copy in range(n) for port in sides[copy] if (copy, port) not in taken]
    if layout is not None:
        free = [free[number] for number in random.permutation(len(free))]

    def distance(pair: tuple[Port, Port]) -> float:
        return math.dist(divmod(pair[0][0], width), divmod(pair[1][0], width))

    for a, b in sorted(combinations(free, 2), key=distance):
        if len(ties) < count and a[0] != b[0] and taken.isdisjoint((a, b)):
            ties.append((a, b))
            taken.update((a, b))
    return ties, sorted(set(free) - taken)
