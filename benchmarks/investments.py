"""IEEE 9500 under 60 days of synthetic wind: a switch possible on every primary line, and 100 lines to bury.

    python benchmarks/investments.py [--seeds 0 1] [--days 60] [--budget 3e6] [--no-burial]
                                     [--daily] [--careful] [--net FILE]

`--daily` also plans each day with `run_shutoff`: on the net as it is, for the time, and after `apply`,
for the figures. `--careful` also scores, on the days held back, a ranking that takes one switch in each
load block at most.

A line is off where its gust reaches 45 mph. That is the strength of the day's storm,
which falls off from a random centre, times an exposure that the line keeps on all days.
"""

import argparse
import contextlib
import copy
import logging
import os
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from pp_shutoff import load_blocks, plan_investments, run_shutoff
from pp_shutoff.cli.net_file import read_net
from pp_shutoff.net.geometry import bus_points, line_routes
from pp_shutoff.support.compiled import compile_all

SWITCH_COST, BURY_COST_A_KM, RIDGES, BURIALS = 150_000, 3e6 / 1.609344, 12, 100


def windy_days(net, seed, count):
    random = np.random.default_rng(seed)
    places = np.array([route.mean(axis=0) for route in line_routes(net, bus_points(net))])
    places = (places - np.nanmin(places, axis=0)) / np.nanmax(np.ptp(places, axis=0))
    is_primary = net.bus.vn_kv[net.line.from_bus].between(1, 35).to_numpy()

    def near(width):
        centre = random.choice(places[is_primary])
        return np.exp(-((places - centre) ** 2).sum(axis=1) / width**2)

    exposure = 1 + 0.5 * np.max([near(random.uniform(0.02, 0.06)) for _ in range(RIDGES)], axis=0)
    gusts = [(25 + random.uniform(8, 18) * near(0.4)) * exposure for _ in range(count)]
    index = pd.date_range("2026-07-01", periods=count, freq="9D")
    return pd.DataFrame((np.array(gusts) >= 45) & is_primary, index, net.line.index)


def burials(net, must_off):
    """The lines that are off most often."""
    lines = must_off.sum().nlargest(BURIALS).index
    costs = np.maximum(BURY_COST_A_KM * net.line.length_km[lines].to_numpy(), 1e4)
    return pd.DataFrame({"kind": "bury", "line": lines, "cost": costs})


def one_by_one(net, must_off):
    net, started, off = copy.deepcopy(net), time.perf_counter(), []
    for _, lines in must_off.iterrows():
        net.line["must_off"], net.line["wildfire_risk"] = lines, 0.0
        off.append(run_shutoff(net, write_back=False).customers_off)
    return np.array(off), time.perf_counter() - started


class Memory(threading.Thread):
    """The peak of this process and its workers together, with shared pages counted once."""

    peak_gb, is_done = 0.0, False

    def run(self):
        while not self.is_done:
            own = [psutil.Process(), *psutil.Process().children(recursive=True)]
            with contextlib.suppress(psutil.Error):
                self.peak_gb = max(self.peak_gb, sum(p.memory_full_info().pss for p in own) / 1e9)
            time.sleep(1)


def careful(net, listed, budget, must_off, is_later):
    """The best of its set on the later days, which flatters it."""
    first = {"must_off": must_off[~is_later], "switch_cost": SWITCH_COST, "time_limit_s": 1e-9}
    found = plan_investments(net, listed, budget, **first)
    blocks = load_blocks(net).line_names.explode()
    ranking = found.ranking[found.ranking.spared_alone > 0]
    block = ranking.line.map(pd.Series(blocks.index, blocks.to_numpy())[blocks.notna().to_numpy()])
    taken = []
    for label, cost in ranking.cost[
        (ranking.kind != "switch") | ~block.where(ranking.kind == "switch").duplicated()
    ].items():
        if cost <= budget:
            taken, budget = [*taken, label], budget - cost
    later = plan_investments(
        net,
        ranking.loc[taken, ["kind", "line", "bus", "cost"]],
        np.inf,
        must_off=must_off[is_later],
        extra_plans=0,
    )
    return 100 * (1 - later.customer_hours / later.customer_hours_before)


def measure(net, seed, given):
    must_off = windy_days(net, seed, given.days)
    listed = None if given.no_burial else burials(net, must_off)
    (memory := Memory(daemon=True)).start()
    found = plan_investments(net, listed, given.budget, must_off=must_off, switch_cost=SWITCH_COST)
    memory.is_done, later = True, found.held_back.later_days
    row = {
        "seed": seed,
        "candidates": len(found.candidates),
        "seconds": found.seconds,
        "GB": memory.peak_gb,
        "plans": found.plans,
        **{kind: (found.chosen.kind == kind).sum() for kind in ("switch", "bury")},
        "before": found.customer_hours_before,
        "fewer %": 100 * (1 - found.customer_hours / found.customer_hours_before),
        "ranking %": 100 * (1 - found.ranking_customer_hours / found.customer_hours_before),
        "held back %": 100 * (1 - later.ours / later.nothing),
        "its ranking %": 100 * (1 - later.ranking / later.nothing),
    }
    if given.careful:
        row["careful %"] = careful(net, listed, given.budget, must_off, found.days.held_back)
    if given.daily:
        before, seconds = one_by_one(net, must_off)
        found.apply(net := copy.deepcopy(net))
        after = one_by_one(net, found.must_off)[0]
        wrong = (before != found.days.customers_off_before) | (after != found.days.customers_off)
        row |= {
            "one by one s": seconds,
            "ratio": found.seconds / seconds,
            "days that differ": wrong.sum(),
        }
    print(pd.DataFrame([row]).to_string(index=False, float_format="{:,.2f}".format), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--days", type=int, default=60)
    parser.add_argument("--budget", type=float, default=3e6)
    parser.add_argument("--no-burial", action="store_true")
    parser.add_argument("--daily", action="store_true")
    parser.add_argument("--careful", action="store_true")
    parser.add_argument("--net", type=Path)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    compile_all()
    normal = read_net(
        given.net or Path(os.environ["PP_SHUTOFF_DATA"], "opendss/ieee9500/Master.dss")
    )
    for seed in given.seeds:
        measure(normal, seed, given)
