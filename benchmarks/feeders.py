"""OpenDSS feeders from the master file to the report, as the command line runs them.

    python benchmarks/feeders.py [FEEDER ...] [--seed 0] [--gains] [--islands] [--judge FILE]

The feeders are the folders of $PP_SHUTOFF_DATA/opendss. Each is planned under five risk profiles.
With --gains, two more plans show what ties and islands gain, and what the services' limits cost.
With --islands, a sheet lets every Generator form an island. --judge is a program that takes the
master file and plan.dss, and exits with 0 if the plan is clean.
"""

import argparse
import copy
import json
import logging
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandapower.topology
import pandas as pd

from pp_shutoff import load_blocks, run_shutoff
from pp_shutoff.opendss import from_opendss
from pp_shutoff.risk import synthetic_risk

BUDGET, GAP, SECONDS = 0.5, 0.01, 60
TRUNK_SHARE = 0.6  # of the risk, so that the trunk has to go
# A process inherits the peak memory of its parent, so a small one starts it.
WATCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def profiles(net, seed):
    random, length = np.random.default_rng(seed), net.line.length_km
    is_switch = net.line.opendss.isin(net.switch.get("opendss", ())) & (length <= 0.001)
    yield "hot spots", synthetic_risk(net, seed)
    yield "by length", length * random.uniform(0, 1, len(length))
    yield "by line", random.uniform(0, 1, len(length)) * ~is_switch
    trunks = _trunks(net)
    for number in (1, 2):
        risk = length * random.uniform(0, 1, len(length))
        risk[random.choice(trunks)] += risk.sum() * TRUNK_SHARE / (1 - TRUNK_SHARE)
        yield f"trunk {number}", risk


def _trunks(net):
    """The longest line of each of the five blocks that feed the most load beyond their own."""
    blocks = load_blocks(net, risk=net.line.length_km)
    block_of = {bus: block for block, buses in blocks.buses.items() for bus in buses}
    graph = pandapower.topology.create_nxgraph(net, multi=False)
    graph = nx.Graph((block_of[a], block_of[b]) for a, b in graph.edges)
    source = block_of[net.ext_grid.bus.iloc[0]]
    tree = nx.bfs_tree(graph, source)
    beyond = {b: blocks.load_mw[list(nx.descendants(tree, b))].sum() for b in tree if b != source}
    heavy = [b for b in sorted(beyond, key=beyond.get, reverse=True) if blocks.lines[b]]
    chosen = heavy[len(heavy) // 10 :][:5] or [source]
    return [net.line.length_km[blocks.lines[block]].idxmax() for block in chosen]


def planned(master, net, risk, out, judge):
    out.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"name": net.line.name, "risk": risk}).to_csv(out / "risk.csv", index=False)
    flags = {"risk": out / "risk.csv", "max-risk-fraction": BUDGET, "mip-gap": GAP}
    flags |= {"time-limit": SECONDS, "out": out}
    if len(net.sgen) and net.sgen.grid_forming.any():
        net.sgen[["name", "grid_forming"]].to_csv(out / "units.csv", index=False)
        flags["units"] = out / "units.csv"
    command = [sys.executable, "-c", WATCHER, sys.executable, "-m", "pp_shutoff", "run", master]
    command += [f"--{flag}={value}" for flag, value in flags.items()]
    started = time.perf_counter()
    printed = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    seconds = time.perf_counter() - started
    (out / "printed.txt").write_text(printed.stdout)
    printed.check_returncode()
    summary, steps = (
        json.loads((out / "summary.json").read_text()),
        pd.read_csv(out / "switching.csv"),
    )
    verdict = judge and subprocess.run(
        [sys.executable, judge, master, out / "plan.dss"], capture_output=True, text=True
    )
    if verdict:
        (out / "judged.txt").write_text(verdict.stdout + verdict.stderr)
    return {
        "status": summary["status"],
        "gap": summary["gap"],
        "served": summary["load_served_fraction"],
        "ties": (steps.action == "close").sum(),
        "islands": (steps.action == "start").sum(),
        "steps past a limit": steps.violation.notna().sum(),
        "unchecked": (~steps.checked.astype(bool)).sum(),
        "faulty": int(verdict.returncode != 0) if verdict else np.nan,
        "seconds": seconds,
        "peak MB": int(printed.stdout.split()[-1])
        // (2**20 if sys.platform == "darwin" else 2**10),
    }


def only_opening(net, risk):
    net = copy.deepcopy(net)
    if len(net.switch):
        net.switch["operable"] &= net.switch.closed
    net.sgen["grid_forming"] = net.storage["grid_forming"] = False
    return _served(net, risk)


def free_services(net, risk):
    """With no limit on the low-voltage side. NaN for a feeder without one."""
    net, is_low = copy.deepcopy(net), net.bus.vn_kv < 1
    if not is_low.any():
        return np.nan
    net.bus.loc[is_low, ["min_vm_pu", "max_vm_pu"]] = 0.4, 1.9
    for name, end in ("line", "to_bus"), ("trafo", "lv_bus"):
        net[name].loc[is_low[net[name][end]].to_numpy(), "max_loading_percent"] = 0.0
    return _served(net, risk)


def _served(net, risk):
    goal = {"max_risk_fraction": BUDGET, "mip_gap": GAP, "time_limit_s": SECONDS}
    return run_shutoff(net, risk=risk, **goal).load_served_fraction


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeders", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--gains", action="store_true")
    parser.add_argument("--islands", action="store_true")
    parser.add_argument("--judge", type=Path)
    parser.add_argument("--out", type=Path, default=Path("output/feeders"))
    arguments, rows = parser.parse_args(), []
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    data = Path(os.environ["PP_SHUTOFF_DATA"], "opendss")
    for name in arguments.feeders or sorted(path.name for path in data.iterdir()):
        net = from_opendss(master := data / name / "Master.dss")
        if arguments.islands and len(net.sgen):
            net.sgen["grid_forming"] |= net.sgen.type == "Generator"
        for profile, risk in profiles(net, arguments.seed):
            out = arguments.out / name / profile.replace(" ", "_")
            row = planned(master, net, risk, out, arguments.judge)
            if arguments.gains:
                row["gain"] = row["served"] - only_opening(net, risk)
                row["cost"] = free_services(net, risk) - row["served"]
            rows.append({"feeder": name, "risk": profile} | row)
            print(
                *(f"{x:.4g}" if isinstance(x, float) else x for x in rows[-1].values()), flush=True
            )
    table = pd.DataFrame(rows)
    table.to_csv(arguments.out / "feeders.csv", index=False)
    worst = table.drop(columns=["risk", "status", "served", "ties", "islands"])
    print(worst.groupby("feeder").max().round(4).to_string())


if __name__ == "__main__":
    main()
