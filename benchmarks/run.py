"""Measure what docs/performance.md reports. Run it on an idle Linux or macOS machine."""

import argparse
import logging
from itertools import product
from pathlib import Path

import cases
import measure
import numpy as np
import pandas as pd
from tqdm import tqdm

CAP_S = 60
# The search was tuned on seeds 0 to 6 and layouts up to 7, so none of those is reported.
SEEDS = (8, 9, 10)
SCHEDULE_SEEDS = (9, 12, 13, 14)  # schedules were tuned on 8, 10 and 11 too
MV = ("oberrhein", "1-MV-urban--0-sw", "1-MV-semiurb--0-sw")
LARGE = ("ieee9500", "1-MVLV-rural-all-0-sw")


def runs(job, instances, **fixed):
    """A row for each (net, seed, settings)."""
    rows = []
    for name, seed, settings in tqdm(list(instances), leave=False, disable=None):
        if name in cases.FILES and not cases.data_folder():
            tqdm.write(f"Skipping {name}: PP_SHUTOFF_DATA is not set.")
            continue
        own = {"switchable_lines": "all"} if name == "case33bw" else {}
        figures = measure.isolated(job, cases.load(name, seed), **fixed | own | settings)
        rows.append({"net": name, "seed": seed, **settings, **figures})
    return pd.DataFrame(rows)


def grid(nets, seeds, **axes):
    settings = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    return list(product(nets, seeds, settings))


def side_by_side(instances):
    pairs = [
        (name, seed, settings | {"formulation": formulation})
        for name, seed, settings in instances
        for formulation in ("auto", "abstract_parent_child")
    ]
    table = runs(measure.plan, pairs, ac_check=False, time_limit_s=CAP_S)
    auto, paper = (table[start::2].reset_index(drop=True) for start in (0, 1))
    # The baseline is not charged for breaking ties, which the paper does not do.
    capped = paper.timed_out
    baseline = (paper.seconds - paper.filter(like="tie-break").sum(axis=1)).mask(capped, CAP_S)
    if (np.maximum(auto.bound - paper.objective, paper.bound - auto.objective) > 1e-6).any():
        raise SystemExit(f"A plan beats the other formulation's bound:\n{table.to_string()}")
    auto = auto.assign(baseline_s=baseline, capped=capped, ratio=baseline / auto.seconds)

    def summary(part):
        ratio = ">" * bool(part.capped.any()) + f"{np.exp(np.log(part.ratio).mean()):.1f}"
        proven = f"{(part.status == 'optimal').sum()}/{len(part)}"
        times = part.seconds.median(), part.seconds.max(), part.baseline_s.median()
        return proven, *times, part.capped.sum(), ratio

    parts = [*auto.groupby("alpha"), *auto.groupby("net"), ("all", auto)]
    columns = ["proven", "median_s", "max_s", "baseline_median_s", "baseline_capped", "speed_up"]
    return table, pd.DataFrame.from_dict({k: summary(p) for k, p in parts}, "index", None, columns)


def listed(table):
    hidden = [
        name
        for name in table
        if name.startswith("stage ") or name in ("objective", "bound", "timed_out")
    ]
    return table, table.drop(columns=hidden)


def oberrhein():
    table = runs(measure.plan, grid(MV[:1], SEEDS, alpha=(0, 0.3, 0.5, 0.8, 1)), time_limit_s=CAP_S)
    print("Median over alpha, in runpp calls:", table.groupby("seed").runpp_calls.median().tolist())
    return listed(table)


def copies():
    nets = [("ieee123x16", seed) for seed in SEEDS]
    nets += [(f"16 copies, layout {seed}", seed) for seed in SEEDS]
    return side_by_side(
        (name, seed, {"alpha": alpha})
        for (name, seed), alpha in product(nets, (0.1, 0.3, 0.5, 0.6, 0.7, 0.9))
    )


def medium_voltage():
    return side_by_side(grid(MV, SEEDS[:1], alpha=(0.3, 0.5, 0.8)))


def large():
    instances = grid(LARGE, SEEDS[:1], alpha=(0.3, 0.5, 0.8))
    return listed(runs(measure.plan, instances, mip_gap=0.01, time_limit_s=CAP_S))


def scale():
    instances = grid(["16 copies", "160 copies"], SEEDS[:1], alpha=(0.3, 0.5, 0.7))
    return listed(runs(measure.plan, instances, mip_gap=0.01, time_limit_s=CAP_S))


def time_limit():
    instances = grid(["160 copies", "schutterwald", *LARGE], SEEDS[:1], time_limit_s=(3, 10))
    return listed(runs(measure.plan, instances, alpha=0.6))


def glpk():
    instances = grid(["8 copies", "oberrhein"], SEEDS[:1], alpha=(0.3, 0.5, 0.8))
    return listed(runs(measure.plan, instances, solver="glpk", ac_check=False, time_limit_s=CAP_S))


def tradeoff():
    return listed(runs(measure.curve, grid(MV[:1], SEEDS[:1], mip_gap=[0.01]), time_limit_s=CAP_S))


def threshold():
    instances = grid([MV[0], LARGE[0]], SEEDS[:1], quantile=(0.9, 0.99))
    return listed(runs(measure.gain, instances, mip_gap=0.01, time_limit_s=CAP_S / 2))


def schedule():
    instances = [(MV[0], seed, {"seed": seed, "max_operations": 6}) for seed in SCHEDULE_SEEDS]
    return listed(runs(measure.day, instances, mip_gap=0.01))


def order():
    nets = (*MV[:2], "16 copies", "160 copies", *LARGE)
    instances = grid(nets, SEEDS[1:2], alpha=(0.3, 0.5), seed=SEEDS[1:2])
    return listed(runs(measure.replans, instances, mip_gap=0.01, time_limit_s=CAP_S))


def real_nets():
    kinds = product(("rural", "urban", "semiurb", "comm"), (0, 2), ("sw", "no_sw"))
    nets = [
        *cases.STOCK,
        LARGE[0],
        "ieee123 opendss",
        *("1-MV-{}--{}-{}".format(*k) for k in kinds),
    ]
    table = runs(measure.plan, grid(nets, SEEDS[:1], alpha=(0, 0.3, 0.5, 0.8, 1)), time_limit_s=15)
    figures = {"violations": "sum", "gap": ["median", "max"], "seconds": ["median", "max"]}
    return table, table.groupby("net", sort=False).agg(figures)


SUITES = {
    suite.__name__: suite
    for suite in (
        *(oberrhein, copies, medium_voltage, large, scale, time_limit, glpk),
        *(tradeoff, threshold, schedule, order, real_nets),
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; all by default")
    parser.add_argument("--out", type=Path, default=Path("output/benchmarks"))
    given = parser.parse_args()
    if unknown := set(given.suites) - set(SUITES):
        parser.error(f"no such suite: {', '.join(unknown)}")
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    given.out.mkdir(parents=True, exist_ok=True)
    for name in given.suites or SUITES:
        print(f"\n{name}", flush=True)
        table, summary = SUITES[name]()
        table.to_csv(given.out / f"{name}.csv", index=False)
        print(summary.to_string(float_format="{:.3g}".format), flush=True)


if __name__ == "__main__":
    main()
