"""The calls that have to be quick, each in the unit of its own net. Run it on an idle machine.

python benchmarks/quick.py feeder [--seed 0] [--judge FILE]   IEEE 9500 from its master file
python benchmarks/quick.py untuned [--seed 0]                 no argument but alpha
python benchmarks/quick.py periods [--seed 0]                 1,000 periods on three buses
"""

import argparse
import itertools
import logging
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from pathlib import Path

import cases
import measure
import numpy as np
import opendssdirect
import pandapower as pp
import pandas as pd
from feeders import profiles

from pp_shutoff import run_schedule, run_shutoff
from pp_shutoff.opendss import from_opendss, plan_dss

UNITS, GAP, BUDGETS = 30, 0.01, (0.2, 0.4, 0.6)


def own_run_s(master):
    """OpenDSS's own run of a master file, compiled and solved: the median of seven."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss, commands = opendssdirect.NewContext(), f'clear\nredirect "{master}"\nsolve'
    return statistics.median(timeit.repeat(lambda: dss(commands), number=1, repeat=7))


def is_faulty(judge, master, script):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "plan.dss")).write_text(script)
        verdict = subprocess.run(
            [sys.executable, judge, master, path], capture_output=True, text=True
        )
    print((verdict.stdout + verdict.stderr) * bool(verdict.returncode), end="")
    return verdict.returncode != 0


def feeder(given):
    master = cases.data_folder() / "opendss/ieee9500/Master.dss"
    unit_s, started = own_run_s(master), time.perf_counter()
    net, rows = from_opendss(master), []
    print(
        f"A unit is {unit_s:.2f} s. Reading takes {(time.perf_counter() - started) / unit_s:.0f}."
    )
    risks = dict(profiles(net, given.seed))
    for has_roots, profile, budget in itertools.product(given.roots, risks, BUDGETS):
        net.sgen["grid_forming"] = (net.sgen.type == "Generator") & bool(has_roots)
        net.sgen["grid_forming"] &= ~net.sgen.name.str.startswith("wind")
        goal = {"max_risk_fraction": budget, "mip_gap": GAP, "time_limit_s": UNITS * unit_s}
        started = time.perf_counter()
        result = run_shutoff(net, risk=risks[profile], write_back=False, **goal)
        units, history = (time.perf_counter() - started) / unit_s, result.history
        steps = pd.concat([result.switching, result.switching_back])
        row = {
            "roots": has_roots,
            "risk": profile,
            "budget": budget,
            "gap": result.gap,
            "reached": history.seconds[history.gap <= GAP].min() / unit_s,
            "units": units,
            "for_steps": result.timings["order"] / unit_s,
            "steps": len(result.switching),
            "unchecked": (~steps.checked).sum(),
            "past_a_limit": (steps.violation != "").sum(),
            "faulty": bool(given.judge) and is_faulty(given.judge, master, plan_dss(result)),
        }
        rows.append(row)
        print(*(f"{x:.3g}" if isinstance(x, float) else x for x in row.values()), flush=True)
    table = pd.DataFrame(rows)
    for name, own in [*table.groupby("roots"), ("either", table)]:
        print(
            f"Roots {name}: of {len(own)} calls, {(own.reached <= UNITS).sum()} reach {GAP:.0%} within "
            f"{UNITS} units, and {((own.gap <= GAP) & (own.units <= UNITS)).sum()} have also ended by then. "
            f"Widest gap {own.gap.max():.1%}, median {own.units.median():.0f} units, "
            f"most {own.units.max():.0f}."
        )
    print(table[["unchecked", "past_a_limit", "faulty"]].sum().to_string())


def untuned(given):
    for name, seed in itertools.product(("ieee9500", "1-MVLV-semiurb-all-0-sw"), range(3)):
        row = measure.isolated(measure.plan, cases.load(name, given.seed + seed), alpha=0.6)
        figures = "{status}, gap {gap:.2%}, {seconds:.1f} s, {runpp_calls:.0f} flows, {violations} violations"
        print(name, given.seed + seed, figures.format(**row), flush=True)


def periods(given):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_buses(net, 3, 20.0)[0])
    for bus in range(2):
        pp.create_switch(
            net, bus, pp.create_line(net, bus, bus + 1, 1, "NA2XS2Y 1x95 RM/25 12/20 kV"), "l"
        )
        pp.create_load(net, bus + 1, 0.5)
    hours = pd.date_range("2026-08-01", periods=1000, freq="h")
    risk = pd.DataFrame(np.random.default_rng(given.seed).uniform(size=(len(hours), 2)), hours)
    for goal in ({"alpha": 0.5}, {"max_risk_fraction": 0.5}):
        started = time.perf_counter()
        result = run_schedule(net, risk, **goal)
        seconds = time.perf_counter() - started
        print(
            goal, f"{result.status}, objective {result.objective:.6f}, {seconds:.1f} s", flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    jobs = {job.__name__: job for job in (feeder, untuned, periods)}
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--roots", type=int, nargs="+", default=[0, 1], help="1: fuel-fired units lead"
    )
    parser.add_argument("--judge", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    jobs[arguments.job](arguments)
