"""Forecasts, small nets for schedules, and the judges of a schedule."""

import copy
import itertools
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
from nets import buses, feeder, line
from oracle import BruteForce, Field, assert_safe, replay


def forecast(rows, every="1h"):
    return pd.DataFrame(
        rows, pd.date_range("2025-08-01", periods=len(rows), freq=every), dtype=float
    )


def gusty(net, seed, periods=3):
    factors = np.random.default_rng(seed).lognormal(0, 1.2, (periods, len(net.line)))
    return forecast((net.line.wildfire_risk.to_numpy() + 0.5) * factors)


def assert_followable(net, risk, schedule):
    field, state = Field(net), (Field(net).given, sorted(net.ext_grid.bus))
    for period, plan in schedule.plans.items():
        before, after = copy.deepcopy(net), copy.deepcopy(net)
        before.line["wildfire_risk"] = risk.loc[period]
        schedule.apply(after, period)
        assert_safe(before, after, plan)
        state = replay(field, state, plan.switching)
        assert state[0] == field.state_of(after)[0]
    assert replay(field, state, schedule.switching_back)[0] == field.given


def on(schedule):
    return schedule.periods.load_served_mw.tolist()


def tiny(seed):
    random, net = np.random.default_rng(seed), buses(4)
    for a, b, place, closed in (
        (0, 1, "a", True),
        (1, 2, "a", True),
        (0, 3, "b", True),
        (3, 2, "ab", False),
    ):
        line(net, a, b, 1, place, closed, km=3, ka=random.uniform(0.04, 0.09))
    pp.create_loads(net, [1, 2, 3], random.uniform(0.3, 1, 3))
    return net


def best_of_three_periods(
    search, risk, alpha, max_operations=9, operation_cost=0, min_off_hours=0, max_off_hours=3
):
    """Every sequence of switch positions. One inside a dead area may move in any period."""
    net, field = search.net, Field(search.net)
    options = []
    for state in filter(search.is_safe, search.states):
        near = set().union(
            *(levers for a, b, levers in field.edges if a in state.live or b in state.live)
        )
        options.append((state, near))
    shares, best = (risk / risk.sum(axis=1).mean()).to_numpy(), np.inf
    for sequence in itertools.product(options, repeat=3):
        opened, roots, windows, free_from = field.given, 1, [], {}
        for t, (state, near) in enumerate(sequence):
            now = opened - near | state.opened & near
            windows += [range(free_from.get(lever, 0), t + 1) for lever in now ^ opened]
            windows += [[t]] * abs(len(state.roots) - roots)
            opened, roots, free_from = now, len(state.roots), free_from | dict.fromkeys(near, t + 1)
        moves = min((list(map(ts.count, range(3))) for ts in itertools.product(*windows)), key=max)
        lives = [field.live(field.given, [0]), *(state.live for state, _ in sequence)]
        lines = np.array([[("line", n) in live for n in net.line.index] for live in lives])
        early = min_off_hours and (lines[:-2] & ~lines[1:-1] & lines[2:]).any()
        unfair = any(
            sum(bus not in live for live in lives[1:]) > max_off_hours for bus in net.load.bus
        )
        if max(moves) <= max_operations and not early and not unfair:
            cost = (1 - alpha) * (shares * lines[1:]).sum() - alpha * sum(
                s.load for s, _ in sequence
            )
            best = min(best, cost / 3 + operation_cost * sum(moves))
    return best


@cache
def _states_of_tiny(seed):
    return BruteForce(tiny(seed))


@cache
def best_on_tiny(seed, **rules):
    return best_of_three_periods(_states_of_tiny(seed), gusty(tiny(seed), seed + 10), 0.45, **rules)


def battery_village(**battery):
    net = feeder([0, 0], [0, 1.0], "ab", km=5)
    pp.create_storage(net, 1, 0.0, sn_mva=2, grid_forming=True, **battery)
    return net
