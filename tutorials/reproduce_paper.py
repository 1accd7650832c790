"""Rerun the study of Gorka and Roald (PSCC 2022). Needs the extra plot.

The quick mode times the formulations on 4 copies. --full runs the paper's grid on 16 copies, which
takes many hours. Each finished run is kept in runs.csv, so the same command resumes.
"""

import argparse
import time
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import pandas as pd
import pyomo.environ as pyo
from tqdm import tqdm

from pp_shutoff import load_blocks, plot_shutoff, run_shutoff
from pp_shutoff.networks import ieee123_copies, paper_risk
from pp_shutoff.research import build_model

CASES = (1, 2, 4, 8, 16)
TIMED = ("parent_child", "abstract_parent_child", "iterative_loop", "auto")
UNTIMED = ("read", "ac check", "tie-break", "write")
KEY = ["copies", "formulation", "alpha", "seed", "time_limit_s"]
FIGURES = ["timed_out", "gap", "objective", "risk_fraction", "load_served_fraction", "loops"]
QUICK = {"copies": 4, "seeds": 3, "time_limit": 4.0, "loop_seconds": 3.0}
FULL = {"copies": 16, "seeds": 10, "time_limit": 600.0, "loop_seconds": 600.0}


def case(copies, seed=1):
    net = ieee123_copies(copies)
    net.line["wildfire_risk"] = paper_risk(net, seed)
    return net


def sizes(copies):
    """Table I. As in the paper, a switch counts as a line, and only radiality is counted."""
    net = case(copies)
    counts = {
        ("net", "buses"): len(net.bus),
        ("net", "lines"): len(net.line) + len(net.switch),
        ("net", "switches"): len(net.switch),
        ("net", "blocks"): len(load_blocks(net)),
    }
    for name in TIMED[:2]:
        block = build_model(net, formulation=name).radiality
        binary = [variable.is_binary() for variable in block.component_data_objects(pyo.Var)]
        counts[name, "constraints"] = len(list(block.component_data_objects(pyo.Constraint)))
        counts[name, "binary"] = sum(binary)
        counts[name, "continuous"] = len(binary) - sum(binary)
    return counts


def loops(copies, seconds):
    """Table II. Each switch is a node here, so that two in parallel make a loop."""
    net, graph = case(copies), nx.Graph()
    block = {bus: number for number, buses in load_blocks(net).buses.items() for bus in buses}
    for switch in net.switch.itertuples():
        nx.add_path(graph, [block[switch.bus], f"switch {switch.Index}", block[switch.element]])
    count, start = 0, time.perf_counter()
    for _ in nx.simple_cycles(graph):
        count += 1
        if time.perf_counter() - start > seconds:
            return {"loops": f"{count}+", "seconds": f"{seconds:g}+"}
    return {"loops": count, "seconds": f"{time.perf_counter() - start:.3f}"}


def run_all(wanted, path):
    """The results of the wanted runs. Those that `path` holds already are not run again."""
    columns = [*KEY, *FIGURES, "seconds"]
    done = pd.read_csv(path).dropna(subset="seconds") if path.exists() else None
    rows = {} if done is None else {row[: len(KEY)]: row for row in done.itertuples(False, None)}
    for key in tqdm([key for key in dict.fromkeys(wanted) if key not in rows], unit="run"):
        copies, formulation, alpha, seed, limit = key
        net = case(copies, seed)
        result = run_shutoff(
            net, alpha, formulation=formulation, time_limit_s=limit, ac_check=False
        )
        # The paper times the search for the main objective alone.
        seconds = result.timings["total"] - sum(result.timings.get(s, 0) for s in UNTIMED)
        rows[key] = (*key, *(getattr(result, name) for name in FIGURES), seconds)
        pd.DataFrame(rows.values(), columns=columns).to_csv(path.with_suffix(".tmp"), index=False)
        path.with_suffix(".tmp").replace(path)
    runs = pd.DataFrame([rows[key] for key in wanted], columns=columns)
    capped = runs.timed_out
    return runs.assign(capped=capped, seconds=runs.seconds.mask(capped, runs.time_limit_s))


def solve_times(runs):
    """Table III. A figure that rests on a run at its time limit is shown as >."""
    groups = runs.groupby(["formulation", "alpha"], sort=False)
    seconds = groups.seconds.agg(["median", "min", "max"]).map("{:.2f}".format)
    share = groups.capped.mean()
    capped = pd.DataFrame({"median": share >= 0.5, "min": share == 1, "max": share > 0})
    table = seconds.mask(capped, ">" + seconds).assign(at_limit=groups.capped.sum())
    return pd.concat({name: table.loc[name].T for name in TIMED})


def plot_times(runs, ax):
    for name, own in runs.groupby("formulation", sort=False):
        median, capped = own.groupby("alpha").seconds.median(), own.groupby("alpha").capped.mean()
        ax.semilogy(median, ".-", label=name)
        ax.semilogy(median[capped >= 0.5], "k^")
    ax.plot([], "k^", label="at the time limit")
    ax.set(xlabel="alpha", ylabel="Median time (s)", title=f"{runs.copies.iloc[0]} copies")


def plot_shares(runs, against, ax):
    style = "o-" if against == "alpha" else "o"
    for column, label in (("load_served_fraction", "Load served"), ("risk_fraction", "Risk left")):
        ax.plot(runs[against], 100 * runs[column], style, label=label)
        ax.plot(runs[against][runs.capped], 100 * runs[column][runs.capped], "k^")
    if runs.capped.any():
        ax.plot([], "k^", label="at the time limit")
    ax.set(xlabel=against, ylabel="%", title="16 copies")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="run the paper's grid")
    parser.add_argument("--copies", type=int, help="for the solve times")
    parser.add_argument("--seeds", type=int, help="how many risk profiles")
    parser.add_argument("--time-limit", type=float, help="seconds for each run")
    parser.add_argument("--loop-seconds", type=float, help="for enumerating one case's loops")
    parser.add_argument("--out", type=Path, default=Path("output/paper"))
    parser.set_defaults(**FULL if parser.parse_args().full else QUICK)
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)

    def show(title, name, table):
        print(f"\n{title}\n{table.to_string()}\n")
        table.to_csv(given.out / name)

    show("Table I: sizes", "table_1.csv", pd.DataFrame({n: sizes(n) for n in CASES}))
    counts = pd.DataFrame({n: loops(n, given.loop_seconds) for n in CASES})
    show("Table II: loops", "table_2.csv", counts)

    alphas, seeds = [step / 10 for step in range(11)], range(1, given.seeds + 1)
    limit, path = [given.time_limit], given.out / "runs.csv"
    timed = alphas if given.full else alphas[1::2]
    times = run_all(list(product([given.copies], TIMED, timed, seeds, limit)), path)
    show(f"Table III: seconds on {given.copies} copies", "table_3.csv", solve_times(times))

    # Every formulation has the same optimum, so the quickest one draws the rest.
    by_alpha = run_all(list(product([16], ["auto"], alphas, [1], limit)), path)
    by_seed = run_all(list(product([16], ["auto"], [0.5], seeds, limit)), path)
    figure, axes = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
    plot_times(times, axes[0])
    plot_shares(by_alpha, "alpha", axes[1])
    plot_shares(by_seed, "seed", axes[2])
    for ax in axes:
        ax.legend()
    figure.savefig(given.out / "figures.png")

    net = case(16, seed=2)
    print(run_shutoff(net, 0.5, time_limit_s=max(given.time_limit, 10)))
    plot_shutoff(net).figure.savefig(given.out / "map.png")
    print(f"\nWrote the tables, figures.png and map.png to {given.out}")


if __name__ == "__main__":
    main()
