"""The time limit, studies, the switching order, and many real nets. Run it on an idle machine."""

import argparse
import logging
from itertools import product
from pathlib import Path

import cases
import measure
import pandas as pd
from tqdm import tqdm

CAP_S = 60
SEEDS = (8, 9)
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


def listed(table):
    hidden = [
        name
        for name in table
        if name.startswith("stage ") or name in ("objective", "bound", "timed_out")
    ]
    return table, table.drop(columns=hidden)


def time_limit():
    instances = grid(["160 copies", "schutterwald", *LARGE], SEEDS[:1], time_limit_s=(3, 10))
    return listed(runs(measure.plan, instances, alpha=0.6))


def tradeoff():
    return listed(runs(measure.curve, grid(MV[:1], SEEDS[:1], mip_gap=[0.01]), time_limit_s=CAP_S))


def threshold():
    instances = grid([MV[0], LARGE[0]], SEEDS[:1], quantile=(0.9, 0.99))
    return listed(runs(measure.gain, instances, mip_gap=0.01, time_limit_s=CAP_S / 2))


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


SUITES = {suite.__name__: suite for suite in (time_limit, tradeoff, threshold, order, real_nets)}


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
