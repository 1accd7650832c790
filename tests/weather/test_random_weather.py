"""Random nets and forecasts, against a plain reading of the rule and against brute force."""

import itertools
import os
from functools import partial

import numpy as np
import pandas as pd
import pytest
from nets import random_net
from oracle import BruteForce, assert_safe, copied
from winds import MPH, accounts_of, hour, plainly_off, stations

from pp_shutoff import read_accounts, run_schedule, run_shutoff
from pp_shutoff.risk import from_weather

STATIONS, HOURS, MARGIN = ("A", "B", "C", "D"), 4, 7


def windy(seed):
    random, net = np.random.default_rng([32, seed]), random_net(9000 + seed)
    count = len(net.line)
    net.line["station"] = random.choice(STATIONS, count)
    net.line["type"] = random.choice(["ol", "cs"], count, p=[0.85, 0.15])
    net.line["gust_mph"] = random.choice([45, 45, 58], count)
    net.line["wind_mph"] = random.choice([31, 40, np.nan], count)
    net.line["max_gust_ms"], net.line["max_wind_ms"] = (
        net.line.gust_mph * MPH,
        net.line.wind_mph * MPH,
    )
    net.line["min_fire_index"] = random.choice([13, np.nan], count)
    readings = {
        name: random.integers((8, 25, 11), (34, 53, 17), (HOURS, 3)).tolist() for name in STATIONS
    }
    return net, readings, int(random.integers(0, 3))


def table_of(readings):
    wind, gust, fire = ({k: np.array(v)[:, n] for k, v in readings.items()} for n in range(3))
    return stations(gust, **{"Wind (mph)": wind, "Fire index": fire})


def most_load(brute, lines_off):
    barred = {("line", n) for n in brute.net.line.index[lines_off]}
    return brute.best(lambda state: -state.load, lambda state: not barred & state.live).load


def sheds_others(brute, lines_off, warned):
    """Whether any state that serves the most load leaves someone off who is not warned."""
    barred, most = (
        {("line", n) for n in brute.net.line.index[lines_off]},
        most_load(brute, lines_off),
    )
    others = {*brute.net.load.bus.drop(warned)}
    return any(
        others - own.live
        and abs(own.load - most) < 1e-9
        and not barred & own.live
        and brute.is_safe(own)
        for own in brute.states
    )


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("seed", range(int(os.environ.get("PP_SHUTOFF_EVENTS", 32))))
def test_the_rule_the_load_and_the_warnings(seed):
    net, readings, least = windy(seed)
    weather = from_weather(net, table_of(readings), min_duration=f"{least}h")
    off, brute, is_schedule = plainly_off(net.line, readings, least), BruteForce(net), seed % 4 > 0
    assert weather.must_off.to_numpy().tolist() == off.tolist()

    given = {"weather": weather, "accounts": read_accounts(net, accounts_of(net)), "mip_gap": 0}
    plan = (run_schedule if is_schedule else partial(run_shutoff, write_back=False))(
        net, now=hour(-72), **given
    )
    results = list(plan.plans) if is_schedule else [plan]
    for result, lines in zip(results, off if is_schedule else [off.any(axis=0)], strict=True):
        after, most = result.planned_net(), most_load(brute, lines)
        assert not after.line.in_service[lines].any()
        if is_schedule and "fuel_mwh" in net.sgen and result.load_served_fraction > most + 1e-9:
            # A schedule also runs a unit with fuel beside the grid, which brute force does not try.
            assert_safe(net, after)
            alone = copied(net)
            alone.line["must_off"] = lines
            result = run_shutoff(alone, 1, mip_gap=0)
        assert result.load_served_fraction == pytest.approx(most)

    # Each station errs by its own amount, and at times by another in each hour.
    errors = [
        dict(zip(STATIONS, np.repeat([own], HOURS, 0).T, strict=True))
        for own in itertools.product((-MARGIN, 0, 3, MARGIN), repeat=4)
    ]
    random = np.random.default_rng(seed)
    errors += [
        dict(zip(STATIONS, own, strict=True))
        for own in random.integers(-MARGIN, MARGIN + 1, (200, 4, HOURS))
    ]
    others = np.array([plainly_off(net.line, readings, least, more) for more in errors])
    advance = plan.notices[plan.notices.notice == "advance"].set_index("account").due
    for t in range(HOURS) if is_schedule else [HOURS - 1]:
        for lines in np.unique(others[:, t] if is_schedule else others.any(axis=1), axis=0):
            in_time = advance.index[advance <= hour(t) - pd.Timedelta(hours=24)].astype(int)
            if lines.any() and sheds_others(brute, lines, in_time):
                assert is_schedule and "fuel_mwh" in net.sgen
                must_off = pd.DataFrame([lines], columns=net.line.index)
                lost = run_schedule(net, must_off=must_off, mip_gap=0).outages["index"]
                assert lost.isin(in_time).all()
