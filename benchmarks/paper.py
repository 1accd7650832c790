"""Our search against the paper's best formulation, and its formulations against each other."""

import argparse
import logging
from itertools import product
from pathlib import Path

import cases
import measure
import numpy as np
import pandas as pd

CAP_S = 60
BEST = "abstract_parent_child"
COMPARED = ("parent_child", BEST, "iterative_loop")  # the naive loops are too many to list


def timed(count, seed, **settings):
    """The paper does not break ties, so its formulations are not charged for that."""
    net = cases.load(f"{count} copies, layout {seed}", seed)
    row = measure.isolated(measure.plan, net, **settings)
    is_papers = settings.get("formulation", "auto") != "auto"
    row["seconds"] -= row.get("stage tie-break", 0) * is_papers
    return row | {"capped": row["status"] != "optimal"}


def is_capped(state):
    return state.seconds > CAP_S


def baseline(given):
    """Both sides start from the pruned given tree. A capped run counts as `CAP_S`.

    A time limit of that length would end the search earlier, to leave time for the later work.
    """
    rows = []
    for seed, count, alpha in product(given.seeds, (4, 8, 15, 16), (0.3, 0.5, 0.7)):
        settings = {"alpha": alpha, "time_limit_s": 2 * CAP_S, "progress": is_capped}
        paper = timed(count, seed, ac_check=False, formulation=BEST, **settings)
        ours = timed(count, seed, ac_check=False, **settings)
        if max(ours["bound"] - paper["objective"], paper["bound"] - ours["objective"]) > 1e-6:
            raise SystemExit(f"A plan beats the other side's bound: {count} copies, alpha {alpha}.")
        times = {"paper_s": min(paper["seconds"], CAP_S), "ours_s": ours["seconds"]}
        times["with_ac_s"] = timed(count, seed, **settings)["seconds"]
        rows.append(
            {"seed": seed, "copies": count, "alpha": alpha, "capped": paper["capped"]} | times
        )
    table = pd.DataFrame(rows)
    slow = table[table.paper_s > 2]
    for name in ("ours_s", "with_ac_s"):
        mean = np.exp(np.log(slow.paper_s / slow[name]).mean())
        print(
            f"{name}: {mean:.1f} times as fast on the {len(slow)} runs where the paper's needs 2 s."
        )
    print(f"We are slower by at most {(table.ours_s - table.paper_s).max():.2f} s.")
    return table


def formulations(given):
    """At the alpha where the paper gains most. Each goes on to more copies until it is capped."""
    rows = []
    for solver, formulation in product(given.solvers, COMPARED):
        for count in (4, 8, 16):
            settings = {"solver": solver, "formulation": formulation, "alpha": 0.7}
            row = timed(count, given.seeds[0], ac_check=False, time_limit_s=given.cap, **settings)
            rows.append(
                settings | {"copies": count, "seconds": row["seconds"], "capped": row["capped"]}
            )
            if row["capped"]:
                break
    return pd.DataFrame(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=("baseline", "formulations"))
    parser.add_argument(
        "--seeds", type=int, nargs="+", default=[0], help="of the risk and of the tie layouts"
    )
    parser.add_argument("--solvers", nargs="+", default=["glpk", "scip_direct"])
    parser.add_argument("--cap", type=float, default=40, help="seconds for each formulation")
    parser.add_argument("--out", type=Path, default=Path("output/benchmarks"))
    given = parser.parse_args()
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    table = {"baseline": baseline, "formulations": formulations}[given.suite](given)
    given.out.mkdir(parents=True, exist_ok=True)
    table.to_csv(given.out / f"{given.suite}_{given.seeds[0]}.csv", index=False)
    print(table.to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
