"""Records the everyday calls, some feeders and some schedules, and compares two such records.

    python benchmarks/record.py before.json [--seed 70] [--only medium large feeders schedules]
    python benchmarks/record.py after.json --against before.json

A change of structure should leave each objective, bound and step as it was. The whole record takes
five minutes, and needs PP_SHUTOFF_DATA.
"""

import argparse
import copy
import json
import logging
import time
import warnings
from pathlib import Path

import cases
import numpy as np
import pandas as pd
from everyday import GOALS, LARGE, MEDIUM
from feeders import profiles

from pp_shutoff import run_schedule, run_shutoff
from pp_shutoff.opendss import from_opendss
from pp_shutoff.risk import synthetic_risk

FEEDERS = ["ieee13", "ieee123", "iowa240", "single_phase_tie", "smartds_p1r"]


def medium(seed, nets=MEDIUM, mip_gap=0.001, time_limit_s=10):
    for name in nets:
        net = cases.load(name.format(seed=seed), seed)
        for goal in GOALS:
            limits = {"mip_gap": mip_gap, "time_limit_s": time_limit_s}
            yield f"{name} {goal}", run_shutoff, net, goal | limits


def large(seed):
    return medium(seed, LARGE, 0.01, 25)


def feeders(seed):
    for name in FEEDERS:
        net = from_opendss(cases.data_folder() / "opendss" / name / "Master.dss")
        for profile, risk in list(profiles(net, seed))[::2]:
            settings = {"risk": risk, "max_risk_fraction": 0.5, "mip_gap": 0.01, "time_limit_s": 60}
            yield f"{name} {profile}", run_shutoff, net, settings


def schedules(seed):
    hours = pd.date_range("2025-08-01", periods=6, freq="4h")
    for name in ("oberrhein", "1-MV-rural--0-sw", "cigre mv"):
        net = cases.load(name, seed)
        risk = pd.DataFrame([synthetic_risk(net, seed, d) for d in np.linspace(-0.25, 0.25, 6)])
        for goal in ({"max_operations": 6}, {"max_risk_fraction": 0.4}):
            settings = {"risk": risk.set_axis(hours), "mip_gap": 0.01, "time_limit_s": 30}
            yield f"schedule {name} {goal}", run_schedule, net, settings | goal


SUITES = {suite.__name__: suite for suite in (medium, large, feeders, schedules)}


def recorded(call, net, settings):
    net, start = copy.deepcopy(net), time.perf_counter()
    result = call(net, **settings)
    steps = result.switching
    return {
        "seconds": time.perf_counter() - start,
        "objective": result.objective,
        "bound": result.bound,
        "reached": bool(result.gap <= settings["mip_gap"]),
        "mip_gap": settings["mip_gap"],
        "steps": (steps.action + " " + steps.element + " " + steps["index"].astype(str)).tolist(),
    }


def compare(before, after):
    old, new = (pd.DataFrame(record).T.infer_objects() for record in (before, after))
    old = old.loc[new.index]
    ratio = new.seconds / old.seconds
    same = {name: np.isclose(old[name], new[name], rtol=1e-9) for name in ("objective", "bound")}
    same["steps"] = old.steps == new.steps
    # Either plan is an upper limit on the optimum, so it must not lie below the other's bound.
    clash = (new.objective < old.bound - 1e-7) | (old.objective < new.bound - 1e-7)
    changed = ~(same["objective"] & same["bound"] & same["steps"])
    if changed.any():
        shown = ["objective", "bound", "reached", "seconds"]
        print(old[shown].join(new[shown], rsuffix="_now")[changed].to_string())
    print(f"Of {len(new)} calls, the same:", {name: int(s.sum()) for name, s in same.items()})
    print(f"Reach their gap: {old.reached.sum()} before, {new.reached.sum()} now.")
    print(f"Beat the other's bound: {clash.sum()}.")
    print(f"Geometric mean of the times: {np.exp(np.log(ratio).mean()):.2f} times as long.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=70)
    parser.add_argument("--only", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--against", type=Path)
    given, record = parser.parse_args(), {}
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    run_shutoff(cases.load("1 copies", 0))  # pays for the lazy imports
    for suite in given.only:
        for name, *call in SUITES[suite](given.seed):
            record[name] = recorded(*call)
            given.out.write_text(json.dumps(record, indent=1))
    if given.against:
        compare(json.loads(given.against.read_text()), record)


if __name__ == "__main__":
    main()
