"""The calls that users make every day, against their targets. Run it on an idle machine.

The suite `medium` takes three minutes, and is the one for daily work. The search was tuned on seeds
0 to 63, so report others.
"""

import argparse
import copy
import logging
import runpy
import time
from pathlib import Path
from unittest import mock

import cases
import measure
import numpy as np
import pandas as pd

from pp_shutoff import run_schedule, run_shutoff, validate_shutoff
from pp_shutoff.risk import synthetic_risk

GOALS = [
    *({"alpha": alpha} for alpha in (0.3, 0.5, 0.7)),
    *({"max_risk_fraction": budget} for budget in (0.2, 0.5)),
    {"min_load_fraction": 0.9},
]
MEDIUM = [
    "oberrhein",
    "oberrhein generation substations",
    *(f"1-MV-{kind}--0-sw" for kind in ("rural", "semiurb", "urban", "comm")),
    *(f"{count} copies, layout {{seed}}" for count in (8, 15, 16)),
]
LARGE = ["ieee9500", "schutterwald", "1-MVLV-semiurb-all-0-sw"]
PARTS = {
    name: f"pp_shutoff.search.one_period.{name}"
    for name in ("by_circuits", "topology_relaxation", "set_packing", "route_relaxation")
} | {"annealing": "pp_shutoff.search.one_period.OnePeriod.improve"}


def call(net, given, **settings):
    """One plan, judged. `reached_s` is when it came within its gap."""
    if given.without:  # the process ends with this call
        mock.patch(PARTS[given.without], lambda *_: iter(())).start()
    before, start = copy.deepcopy(net), time.perf_counter()
    result = run_shutoff(net, **settings)
    seconds, history = time.perf_counter() - start, result.history
    faults = len(validate_shutoff(net))
    if given.judge:
        faults += len(runpy.run_path(given.judge)["check_plan"](before, net).faults)
    return {
        "seconds": seconds,
        "reached_s": history.seconds[history.gap <= settings.get("mip_gap", 1e-4)].min(),
        "faults": faults,
        "unchecked_steps": sum(
            (~s.checked).sum() for s in (result.switching, result.switching_back)
        ),
        **{name: getattr(result, name) for name in ("gap", "objective", "bound", "operations")},
        "load": result.load_served_fraction,
        "risk": result.risk_fraction,
    }


def beats_a_bound(plans):
    """Whether the plan of one goal is better than the bound of another."""
    for goal, bound in zip(GOALS, plans.bound, strict=True):
        if "alpha" in goal:
            costs = (1 - goal["alpha"]) * plans.risk - goal["alpha"] * plans.load
        elif "max_risk_fraction" in goal:
            costs = -plans.load[plans.risk <= goal["max_risk_fraction"]]
        else:
            costs = plans.risk[plans.load >= goal["min_load_fraction"]]
        if costs.min() < bound - 1e-7:
            return True
    return False


def goals(nets, units, gap, given):
    rows = []
    for name in nets:
        if name in cases.FILES and not cases.data_folder():
            print(f"Skipping {name}: PP_SHUTOFF_DATA is not set.")
            continue
        net = cases.load(name.format(seed=given.seed), given.seed)
        limits = {"given": given, "mip_gap": gap, "time_limit_s": units * given.unit_s}
        plans = pd.DataFrame([measure.isolated(call, net, **limits | goal) for goal in GOALS])
        rows.append(
            plans.assign(
                net=name.format(seed=given.seed),
                goal=list(map(str, GOALS)),
                clash=beats_a_bound(plans),
            )
        )
    table = pd.concat(rows)
    print(
        f"{(table.gap <= gap).sum()} of {len(table)} reach {gap:.1%} within {units} units. "
        f"Widest gap {table.gap.max():.2%}, peak {table.peak_mb.max()} MB, "
        f"{table.faults.sum()} faults, {table.clash.sum()} plans on a net with a beaten bound."
    )
    return table


def medium(given):
    return goals(MEDIUM, 150, 0.001, given)


def large(given):
    return goals(LARGE, 500, 0.01, given)


def districts(given, counts=(1, 10)):
    """`apart_s` is the time for the first ten circuits, one by one."""
    rows = []
    for count in counts:
        net, circuits = cases.district(count, given.seed)
        for goal in ({"alpha": 0.5}, {"max_risk_fraction": 0.3}):
            settings = goal | {"given": given, "mip_gap": 0.01}
            apart = [measure.isolated(call, own, **settings) for own in circuits * (count == 10)]
            whole = measure.isolated(call, net, **settings)
            apart_s = sum(own["seconds"] for own in apart)
            rows.append({"circuits": count, "goal": str(goal), "apart_s": apart_s} | whole)
            print(rows[-1], flush=True)
    return pd.DataFrame(rows)


def hundred(given):
    return districts(given, [100])


def day(net, seed, time_limit_s):
    """Twenty-four hours in which the hot spots drift across half the net."""
    hours = pd.date_range("2025-08-01", periods=24, freq="h")
    risk = pd.DataFrame([synthetic_risk(net, seed, d) for d in np.linspace(-0.25, 0.25, 24)], hours)
    start = time.perf_counter()
    result = run_schedule(net, risk, max_operations=6, mip_gap=0.01, time_limit_s=time_limit_s)
    return {"seed": seed, "seconds": time.perf_counter() - start, "gap": result.gap}


def schedules(given):
    net, seeds = cases.load("oberrhein", 0), range(given.seed, given.seed + 4)
    limit = 1000 * given.unit_s
    return pd.DataFrame([measure.isolated(day, net, seed=n, time_limit_s=limit) for n in seeds])


def demo(given):
    return pd.DataFrame([measure.isolated(call, cases.load("oberrhein", 0), given=given)])


SUITES = {suite.__name__: suite for suite in (medium, large, districts, hundred, schedules, demo)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", choices=SUITES)
    parser.add_argument("--seed", type=int, default=0, help="of the risk and of the tie layouts")
    parser.add_argument("--without", choices=PARTS, help="switch this part of the search off")
    parser.add_argument(
        "--judge", help="a script with check_plan(before, after), to judge each plan"
    )
    parser.add_argument("--out", type=Path, default=Path("output/benchmarks"))
    given = parser.parse_args()
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    given.out.mkdir(parents=True, exist_ok=True)
    for name in given.suites:
        given.unit_s = measure.unit_s()
        print(f"\n{name}: the unit is {1000 * given.unit_s:.0f} ms", flush=True)
        table = SUITES[name](given)
        table["units"] = table.seconds / given.unit_s
        table.to_csv(given.out / f"{name}_{given.seed}.csv", index=False)
        shown = table.drop(columns=["objective", "bound", "load", "risk", "clash"], errors="ignore")
        print(shown.to_string(index=False, float_format="{:.3g}".format), flush=True)


if __name__ == "__main__":
    main()
