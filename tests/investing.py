"""Random studies of investments, and a judge that builds each set by hand and plans each day."""

import copy
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from nets import buses, feeder, line

from pp_shutoff import InfeasibleError, run_shutoff

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"
KINDS = ("switch", "tie", "generator", "cover", "bury")


class Case(NamedTuple):
    net: object
    candidates: pd.DataFrame
    budget: float
    must_off: pd.DataFrame
    risk: pd.DataFrame
    goal: dict

    @property
    def arguments(self):
        return {"must_off": self.must_off, "risk": self.risk if self.goal else None, **self.goal}


def random_case(seed, most=10, days=3):
    """A tree with few switches, where ratings and units bind, under one of five goals."""
    random = np.random.default_rng([seed, 34])
    count = int(random.integers(6, 10))
    net = buses(count)
    for bus in range(1, count):
        switches = "a" if bus == 1 or random.random() < 0.3 else ""
        near = int(random.integers(max(bus - 3, min(bus - 1, random.integers(2))), bus))
        line(net, near, bus, 0, "a" if near == 0 else switches, km=random.uniform(0.5, 3))
        mw, weights = random.uniform(0.2, 1.5), {"customers": int(random.integers(1, 300))}
        pp.create_load(net, bus, mw, 0.2 * mw, priority=random.choice([1, 1, 1, 3]), **weights)
    if random.random() < 0.4:
        line(net, 0, count - 1, 0, "ab", closed=False, ka=random.uniform(0.03, 0.15))
    if random.random() < 0.15:
        net.load["must_serve"] = net.load.index == random.choice(net.load.index)
    kinds = [*KINDS, *random.choice(KINDS, most - 5, p=[0.5, 0.1, 0.1, 0.1, 0.2])]
    rows = [_candidate(net, kind, random) for kind in kinds[: random.integers(5, most + 1)]]
    candidates = pd.DataFrame(rows, [f"c{number}" for number in range(len(rows))])
    index, shape = pd.date_range("2030-08-01", periods=days, freq="5D"), (days, len(net.line))
    must_off = pd.DataFrame(random.random(shape) < 0.2, index, net.line.index)
    risk = pd.DataFrame(random.uniform(0, 5, shape) ** 2, index, net.line.index)
    goal = [
        {},
        {"max_risk": random.uniform(0.3, 0.7) * risk.sum(axis=1).mean()},
        {},
        {"alpha": random.uniform(0.5, 0.8)},
        {"max_risk_fraction": random.uniform(0.3, 0.7)},
        {"max_operations": 2, "max_risk": 1e9},
    ][seed % 6]
    must_off &= not goal or random.random() < 0.5 or "max_operations" in goal
    budget = float(round(random.uniform(0.2, 0.45) * candidates.cost.sum()))
    return Case(net, candidates, budget, must_off, risk * bool(goal), goal)


def _candidate(net, kind, random):
    row = {"kind": kind, "cost": float(random.integers(1, 4 if kind == "switch" else 8))}
    index, bus = int(random.choice(net.line.index)), int(random.integers(1, len(net.bus)))
    other = int(random.choice(net.bus.index.drop(bus)))
    end = "from_bus" if random.random() < 0.7 else "to_bus"
    return (
        row
        | {
            "switch": {"line": index, "bus": int(net.line.at[index, end])},
            "tie": {
                "bus": bus,
                "to_bus": other,
                "std_type": CABLE,
                "length_km": random.uniform(1, 4),
            },
            "generator": {"bus": bus, "p_mw": random.uniform(0.5, 4)},
            "cover": {"line": index, "factor": random.uniform(0.1, 0.6)},
            "bury": {"line": index},
        }[kind]
    )


def by_hand(case, labels):
    """The net with these candidates, and its days."""
    net, must_off, risk = copy.deepcopy(case.net), case.must_off.copy(), case.risk.copy()
    for row in case.candidates.loc[list(labels)].itertuples():
        if row.kind == "switch":
            pp.create_switch(net, int(row.bus), int(row.line), "l")
        elif row.kind == "tie":
            tie = pp.create_line(net, int(row.bus), int(row.to_bus), row.length_km, row.std_type)
            pp.create_switch(net, int(row.bus), tie, "l")
            pp.create_switch(net, int(row.to_bus), tie, "l", closed=False)
            must_off[tie], risk[tie] = False, 0.0
        elif row.kind == "generator":
            pp.create_sgen(
                net, int(row.bus), 0, max_p_mw=row.p_mw, controllable=True, grid_forming=True
            )
        elif row.kind == "cover":
            risk[int(row.line)] *= row.factor
        else:
            must_off[int(row.line)], risk[int(row.line)] = False, 0.0
    return net, must_off, risk


def day_by_day(net, must_off, risk, **goal):
    """[weighted customers off, or whether the requirements cannot hold; day]"""
    net, found = copy.deepcopy(net), []
    weight = net.load.get("customers", 1) * net.load.get("priority", pd.Series(1, net.load.index))
    for day in must_off.index:
        net.line["must_off"], own = must_off.loc[day], {"risk": risk.loc[day], "write_back": False}
        try:
            off, is_infeasible = run_shutoff(net, **own, **goal).customers, False
        except InfeasibleError:
            (free := copy.deepcopy(net)).load["must_serve"], is_infeasible = False, True
            off = run_shutoff(free, **own, **goal | {"max_operations": None}).customers
        found.append((weight[off["index"][off.state == "off"]].sum(), is_infeasible))
    return np.array(found, dtype=float).T


def every_set(case):
    """A row for each set within the budget, the best first."""
    labels, rows = case.candidates.index, []
    for chosen in (own for size in range(len(labels) + 1) for own in combinations(labels, size)):
        if (cost := case.candidates.cost[list(chosen)].sum()) <= case.budget:
            off, is_infeasible = day_by_day(*by_hand(case, chosen), **case.goal)
            rows.append((frozenset(chosen), is_infeasible.sum(), 24 * off.sum(), cost))
    table = pd.DataFrame(rows, columns=["chosen", "infeasible", "customer_hours", "cost"])
    return table.sort_values(["infeasible", "customer_hours", "cost"], ignore_index=True)


def road():
    """Three lines in a row behind one switch, with 10, 20 and 40 customers at their ends."""
    net = feeder([0, 0, 0], switches="")
    pp.create_switch(net, 0, 0, "l")
    net.load["customers"] = [10, 20, 40]
    return net


def days_off(*days, lines=3):
    """Each day is a list of the lines that are off."""
    index = pd.date_range("2030-08-01", periods=len(days), freq="3D")
    return pd.DataFrame([np.isin(range(lines), own) for own in days], index)
