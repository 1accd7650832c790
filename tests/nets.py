"""Small nets for the tests."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

from pp_shutoff.risk.recipes import synthetic_risk

_EMPTY = pp.create_empty_network()


def buses(count, kv=20.0, source=True):
    net = copy.deepcopy(_EMPTY)
    pp.create_buses(net, count, kv)
    if source:
        pp.create_ext_grid(net, 0)
    return net


def line(net, a, b, risk=0.0, switches="ab", closed=True, km=1.0, ka=1.0, nf=10.0, kind=None):
    """`switches` names the ends that have one. An open line is open at the last of them."""
    index = pp.create_line_from_parameters(net, a, b, km, 0.4, 0.35, nf, ka, wildfire_risk=risk)
    for number, end in enumerate(switches, 1):
        shut = closed or number < len(switches)
        pp.create_switch(net, a if end == "a" else b, index, "l", shut, type=kind)
    return index


def feeder(risks, loads=None, switches="a", **line_settings):
    """Bus 0 feeds bus 1 through line 0, and so on. Load i stands at bus i + 1."""
    net = buses(len(risks) + 1)
    for number, risk in enumerate(risks):
        line(net, number, number + 1, risk, switches, **line_settings)
        pp.create_load(net, number + 1, 1.0 if loads is None else loads[number])
    return net


@cache
def _oberrhein():
    net = pn.mv_oberrhein()
    net.line["wildfire_risk"] = synthetic_risk(net)
    return net


def oberrhein():
    return copy.deepcopy(_oberrhein())


def random_net(seed, switch_types=(None,)):
    """About ten switches in every placement, with ratings, voltages and units that bind."""
    random = np.random.default_rng(seed)
    count = int(random.integers(6, 9))
    net = buses(count)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    second_source = random.random() < 0.4
    if second_source:
        pp.create_ext_grid(net, count - 1, vm_pu=1.02)
    pairs = [(int(random.integers(max(b - 3, 0), b)), b) for b in range(1, count)]
    states = [True] * (count - 2) + [not second_source]
    for _ in range(2):
        pairs.append(tuple(random.choice(count, 2, replace=False).tolist()))
        states.append(False)
    if random.random() < 0.25:
        pairs.append(pairs[0])
        states.append(True)
    for (a, b), closed in zip(pairs, states, strict=True):
        place = random.choice(["a", "b", "ab", "bus", ""][: 4 + closed])
        if place == "bus":
            pp.create_switch(net, a, b, "b", closed)
        else:
            risk = round(random.choice([0, 1, 1, 1]) * random.uniform(0.1, 10 if closed else 3), 2)
            line(
                net,
                a,
                b,
                risk,
                place,
                closed,
                km=random.uniform(1, 9),
                ka=random.uniform(0.05, 0.2) if closed else random.uniform(0.015, 0.07),
            )
    if net.line.empty:
        line(net, 0, 1, 1.0, "ab", False)
    net.switch["type"] = random.choice(np.array(switch_types, dtype=object), len(net.switch))
    net.switch["operable"] = pd.array(
        ~net.switch.closed | (random.random(len(net.switch)) < 0.95), "boolean"
    )
    for bus in range(1, count):
        if random.random() < 0.85:
            p = round(random.uniform(0.2, 1.5), 2)
            pp.create_load(net, bus, p, p * random.uniform(0.1, 0.5), customers=int(100 * p))
    if random.random() < 0.5:
        pp.create_sgen(net, int(random.integers(1, count)), random.uniform(0.2, 2.5))
    if random.random() < 0.7:
        bus, size = int(random.integers(1, count - 1)), random.uniform(0.3, 2)
        pp.create_sgen(net, bus, 0.0, max_p_mw=size, min_q_mvar=-1, max_q_mvar=1, grid_forming=True)
    return net


def assert_same_tables(net, other, exact=True):
    names = {name for name, table in other.items() if isinstance(table, pd.DataFrame)}
    assert {name for name, table in net.items() if isinstance(table, pd.DataFrame)} == names
    for name in names:
        pd.testing.assert_frame_equal(net[name], other[name], check_exact=exact, obj=name)
