"""Small nets for the tests."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
from oracle import solved
from pandapower.control import DiscreteTapControl

from pp_shutoff.inputs.recipes import synthetic_risk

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
        standby = {"grid_forming": True, "fuel_mwh": 1e3}  # it runs only as a root
        pp.create_sgen(net, bus, 0.0, max_p_mw=size, min_q_mvar=-1, max_q_mvar=1, **standby)
    return net


def make_impedance_loads(net, rows, percent=100.0):
    """Under the column names of any version of pandapower."""
    net.load.loc[rows, [name for name in net.load if name.startswith("const_z")]] = percent


def behind_tap_changer(net, band=(1.0, 1.02)):
    """Moves the first substation to 110 kV, behind a transformer that regulates bus 0."""
    high = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -9, "tap_max": 9}
    trafo = pp.create_transformer_from_parameters(
        net,
        high,
        0,
        10,
        110,
        20,
        0.5,
        12,
        0,
        0,
        tap_step_percent=1.5,
        tap_changer_type="Ratio",
        **taps,
    )
    net.ext_grid.loc[0, "bus"] = high
    DiscreteTapControl(net, trafo, *band)


def field_net(seed):
    """A random net with what the field adds, and the arguments that go with it.

    Rated switches and units, solar against a tight upper voltage limit, old overloads, loads that
    depend on the voltage, closed rings, tap controllers, and requirements that may conflict.
    """
    net, random, settings = random_net(seed), np.random.default_rng([seed, 2]), {}
    count = len(net.bus)
    if random.random() < 0.4:
        rated = random.choice(net.switch.index, 3)
        net.switch.loc[rated, "in_ka"] = random.uniform(0.015, 0.1, 3)
    if random.random() < 0.4 and "grid_forming" in net.sgen:
        net.sgen["sn_mva"] = net.sgen.max_p_mw * random.uniform(0.7, 1.05)
    if random.random() < 0.4:
        make_impedance_loads(net, net.load.index[random.random(len(net.load)) < 0.6])
        pp.set_user_pf_options(net, max_iteration=30)  # runpp converges slowly on such loads
    if random.random() < 0.35:
        net.switch.loc[random.choice(net.switch.index[~net.switch.closed]), "closed"] = True
        settings["keep_meshes"] = bool(random.random() < 0.7)
    if random.random() < 0.2:
        behind_tap_changer(net, np.array([0, 0.02]) + random.uniform(0.98, 1.02))
        settings["run_control"] = True
    has_solar = random.random() < 0.4
    if has_solar:
        pp.create_sgen(net, int(random.integers(count // 2, count)), random.uniform(3, 8))
        net.line["max_i_ka"] *= 2
    flow = solved(net, settings.get("run_control", False))
    if has_solar:
        net.bus["max_vm_pu"] = max(flow.res_bus.vm_pu.max(), 1.02) + random.uniform(0, 0.004)
    if random.random() < 0.3 and flow.res_line.i_ka.max() > 0.005:
        full = random.choice(net.line.index[flow.res_line.i_ka > 0.005])
        net.line.loc[full, "max_i_ka"] = flow.res_line.i_ka[full] * random.uniform(0.7, 0.98)
    if random.random() < 0.3:
        net.line["must_off"] = net.line.index == random.choice(net.line.index)
        net.load["must_serve"] = net.load.index == random.choice(net.load.index)
    return net, settings


def rich_net(seed):
    """A random net with what the reductions must allow for: taps, shunts, dispatch and laterals."""
    net, random = random_net(seed), np.random.default_rng(seed)
    at = iter(random.integers(1, len(net.bus) - 1, 4).tolist())
    pp.create_shunt(net, next(at), random.uniform(-1, 0.3))
    pp.create_gen(
        net, next(at), 0.2, max_p_mw=1, min_q_mvar=-0.4, max_q_mvar=0.4, grid_forming=seed % 2 == 0
    )
    for _ in range(2):
        low = pp.create_buses(net, 4, 0.4)
        trafo = pp.create_transformer(
            net, next(at), low[0], "0.4 MVA 20/0.4 kV", tap_pos=int(random.integers(-2, 3))
        )
        pp.create_switch(net, low[0], trafo, "t")
        for a, b in ((0, 1), (1, 2), (1, 3)):
            line(net, low[a], low[b], random.uniform(0, 1), km=0.1, ka=0.3)
            pp.create_load(net, low[b], random.uniform(0.01, 0.07))
    return net


def long_rings(seed):
    """Series sections with laterals, solar, regulators and uneven limits, between a few junctions."""
    random = np.random.default_rng(seed)
    net = buses(16)
    net.bus["min_vm_pu"] = random.choice([0.93, 0.95, 0.96], 16)
    net.bus["max_vm_pu"] = random.choice([1.02, 1.05], 16)
    pairs = [(b - 1 if random.random() < 0.7 else int(random.integers(b)), b) for b in range(1, 16)]
    pairs += [(15, 0), (int(random.integers(1, 7)), int(random.integers(9, 15)))]
    for number, (a, b) in enumerate(pairs):
        closed = number < 15
        if closed and random.random() < 0.1:
            sides = (a, b) if random.random() < 0.5 else (b, a)
            ratio = random.uniform(19.6, 20.4)
            pp.create_transformer_from_parameters(net, *sides, 8, 20, ratio, 0.3, 4, 1, 0.1)
            continue
        size = {"km": random.uniform(0.5, 4), "ka": random.uniform(0.04, 0.2), "nf": 200}
        line(net, a, b, random.uniform(0, 5), random.choice(["a", "b", "ab"]), closed, **size)
    for bus in range(1, 16):
        pp.create_load(net, bus, random.uniform(0.05, 0.6), random.uniform(-0.05, 0.2))
        if random.random() < 0.25 * (seed % 3):
            pp.create_sgen(net, bus, random.uniform(0.2, 1.5))
    return net


def with_services(net, seed):
    """Each load moves behind a transformer and a cable of its own, with no switch on the way."""
    random = np.random.default_rng(seed)
    for load in net.load.itertuples():
        near, far = pp.create_buses(net, 2, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
        mva = np.hypot(load.p_mw, load.q_mvar) * random.uniform(1.4, 2)
        pp.create_transformer_from_parameters(net, load.bus, near, mva, 20, 0.4, 1.5, 4, 0, 0)
        line(net, near, far, 0, "", km=random.uniform(0.002, 0.006) / load.p_mw, ka=9, nf=0)
        net.load.loc[load.Index, "bus"] = far
    return net


def with_units(seed, switch_types=(None,)):
    """A random net with generators, controllable solar and a battery."""
    net = long_rings(seed) if seed % 3 == 2 else random_net(seed, switch_types)
    random = np.random.default_rng([seed, 1])
    at = iter(random.permutation(np.arange(1, len(net.bus) - 1)).tolist() * 2)
    for _ in range(random.integers(3)):
        size, share = random.uniform(0.5, 3), random.choice([0, 0.5, 1])
        reactive = {"min_q_mvar": -0.7 * size, "max_q_mvar": 0.7 * size}
        pp.create_gen(net, next(at), share * size, min_p_mw=0, max_p_mw=size, **reactive)
    for _ in range(random.integers(3)):
        pp.create_sgen(net, next(at), random.uniform(0.3, 4), controllable=random.random() < 0.75)
    if random.random() < 0.6:
        size = random.uniform(0.3, 2)
        limits = {"min_p_mw": -size, "max_p_mw": size, "min_q_mvar": -size, "max_q_mvar": size}
        charging = random.uniform(-0.5, 0.5) * size
        pp.create_storage(net, next(at), charging, 4, controllable=True, **limits)
        net.storage["grid_forming"] = random.random() < 0.6
    return net


def towns(*risks, **tie):
    """Town i has 1 MW at bus i + 1. Line 2i feeds it, and line 2i + 1 is its open, safe tie."""
    net = buses(len(risks) + 1)
    for bus, risk in enumerate(risks, 1):
        line(net, 0, bus, risk)
        line(net, 0, bus, 0.1, closed=False, **tie)
        pp.create_load(net, bus, 1.0, name=f"town {bus - 1}", customers=100 * bus)
    return net


def assert_same_tables(net, other, exact=True):
    names = {name for name, table in other.items() if isinstance(table, pd.DataFrame)}
    assert {name for name, table in net.items() if isinstance(table, pd.DataFrame)} == names
    for name in names:
        pd.testing.assert_frame_equal(net[name], other[name], check_exact=exact, obj=name)


def star(risks, loads):
    net = buses(len(risks) + 1)
    for bus, (risk, load) in enumerate(zip(risks, loads, strict=True), 1):
        line(net, 0, bus, risk, "a")
        pp.create_load(net, bus, load)
    return net


def marginal_feeder():
    """Its last load fits in LinDistFlow, but with losses the far end falls below 0.9 pu."""
    net = feeder([1, 1, 1], [3.0, 3.0, 3.0], km=5.1)
    pp.runpp(net, numba=False)
    assert 0.895 < net.res_bus.vm_pu.min() < 0.9 < np.sqrt(1 - 2 * 0.4 * 5.1 * 18 / 400)
    return net
