"""A fixed suite for daily work on the search: under ten minutes, compared with an earlier record."""

import argparse
import logging
import time
from pathlib import Path
from unittest import mock

import cases
import measure
import numpy as np
import pandas as pd

from pp_shutoff import run_schedule, run_shutoff, tradeoff
from pp_shutoff.risk import synthetic_risk

SEED = 9
CAP_S = 20
URBAN, SEMIURB, RURAL = "1-MV-urban--0-sw", "1-MV-semiurb--0-sw", "1-MVLV-rural-all-0-sw"
ROUGH = {"mip_gap": 0.01}


def plan(net, **settings):
    result = run_shutoff(net, time_limit_s=CAP_S, **settings)
    return {name: getattr(result, name) for name in ("status", "objective", "bound", "operations")}


def curve(net, **settings):
    """The objective is the mean load of the points, negated."""
    plans = tradeoff(net, 6, time_limit_s=CAP_S / 2, **settings).plan
    means = {name: np.mean([getattr(p, name) for p in plans]) for name in ("objective", "bound")}
    return {"status": "curve"} | means


def event(net, periods, **settings):
    """Hours in which the hot spots drift across the net."""
    drift = np.linspace(-0.01 * periods, 0.01 * periods, periods)
    hours = pd.date_range("2025-08-01", periods=periods, freq="h")
    risk = pd.DataFrame([synthetic_risk(net, SEED, d) for d in drift], hours)
    result = run_schedule(net, risk, time_limit_s=2 * CAP_S, **settings)
    return {name: getattr(result, name) for name in ("status", "objective", "bound", "operations")}


def alphas(name, values, **settings):
    return [(plan, name, {"alpha": alpha} | settings) for alpha in values]


SUITE = [
    *alphas("cigre mv", [0.5]),
    *alphas("case33bw", [0.3, 0.6], switchable_lines="all"),
    *alphas("multivoltage", [0.5]),
    *alphas("oberrhein", [0, 0.3, 0.5, 0.8]),
    *alphas("oberrhein generation", [0.5]),
    *alphas("oberrhein substations", [0.5]),
    *alphas(URBAN, [0.3, 0.5, 0.8]),
    *alphas(SEMIURB, [0.3, 0.5]),
    *alphas("1-MV-rural--2-sw", [0.5]),
    *alphas("1-MV-comm--0-sw", [0.5]),
    *alphas("ieee123x16", [0.3, 0.5, 0.6, 0.7]),
    *alphas("16 copies, layout 9", [0.5, 0.6]),
    *alphas("2 copies", [0.5], formulation="abstract_parent_child"),
    *alphas("2 copies", [0.5], formulation="iterative_loop"),
    *alphas("160 copies", [0.5], **ROUGH),
    *alphas("ieee9500", [0.3, 0.5, 0.8], **ROUGH),
    *alphas(RURAL, [0.3, 0.5], **ROUGH),
    *alphas("schutterwald", [0.3, 0.7], **ROUGH),
    (plan, "oberrhein", {"alpha": 0.5, "max_operations": 6}),
    (plan, "oberrhein", {"max_risk_fraction": 0.3}),
    (plan, "oberrhein", {"min_load_fraction": 0.6}),
    (plan, "oberrhein", {"min_load_fraction": 0.9}),
    (plan, URBAN, {"max_risk_fraction": 0.2}),
    (plan, SEMIURB, {"max_risk_fraction": 0.2}),
    (plan, "ieee123x16", {"max_risk_fraction": 0.5}),
    (plan, "ieee123x16", {"min_load_fraction": 0.8}),
    (plan, "ieee9500", {"max_risk_fraction": 0.5} | ROUGH),
    (plan, RURAL, {"min_load_fraction": 0.8} | ROUGH),
    (curve, "oberrhein", ROUGH),
    (event, "cigre mv", {"periods": 12, "max_operations": 2, "min_off_hours": 3}),
    (event, "2 copies", {"periods": 6, "max_event_risk_fraction": 0.4} | ROUGH),
    (event, "oberrhein", {"periods": 6, "alpha": 0.3, "max_operations": 6} | ROUGH),
    (event, "oberrhein", {"periods": 12, "alpha": 0.4, "max_operations": 4} | ROUGH),
    (event, URBAN, {"periods": 6, "alpha": 0.3, "operation_cost": 2e-4} | ROUGH),
]


def nothing(*_, **__):
    return iter(())


# For each part of the search that can be switched off: what to replace, and by what.
PARTS = {
    "set_packing": ("thresholds.JUNCTION_SHARE", 2),
    "topology_relaxation": ("search.one_period.topology_relaxation", nothing),
    "near_the_given": ("search.one_period.near_the_given", nothing),
    "relinking": ("search.improvement.relink", nothing),
    "shedding": ("search.improvement.shed", nothing),
    "loss_cuts": ("search.cuts.Cuts._add_loss_cuts", nothing),
    "cutting_planes": ("thresholds.CUTTING_PLANES", 0),
    "branching": ("thresholds.BRANCHING_WORK", -1),
    "look_ahead": ("schedule.search.look_ahead", nothing),
    "period_by_period": ("schedule.search.period_by_period", nothing),
}


def timed(net, work, without, **settings):
    if without:  # the process ends with this case
        target, replacement = PARTS[without]
        mock.patch(f"pp_shutoff.{target}", replacement).start()
    start = time.perf_counter()
    return work(net, **settings) | {"seconds": time.perf_counter() - start}


def record(words, without):
    """A row for each case whose label holds one of `words`."""
    rows = {}
    for work, name, settings in SUITE:
        label = " ".join([work.__name__, name, *(f"{k}={v}" for k, v in settings.items())])
        wanted = not words or any(word in label for word in words)
        if wanted and (name not in cases.FILES or cases.data_folder()):
            rows[label] = measure.isolated(
                timed, cases.load(name, SEED), work=work, without=without, **settings
            )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("case")
    return table.assign(gap=(table.objective - table.bound) / table.objective.abs().clip(1e-9))


def compare(now, before):
    """Print the two records side by side, and what has changed on the whole."""
    before = before.loc[now.index]
    wanted = np.where(now.index.str.contains("mip_gap=0.01"), 0.01, 1e-4)
    change = (now.objective - before.objective) / before.objective.abs().clip(1e-9)
    sides = {"gap before": before.gap, "gap": now.gap, "s before": before.seconds, "s": now.seconds}
    print(pd.DataFrame({"objective change": change} | sides).round(4).to_string())
    changed = (before.gap <= wanted) & (change.abs() > wanted)
    is_open = np.maximum(now.gap, before.gap) > wanted
    print(f"Proven objectives that changed: {list(now.index[changed])}")
    print(f"Time, geometric mean: {np.exp(np.log(now.seconds / before.seconds).mean()):.2f} times")
    for name, table in (("before", before), ("now", now)):
        count, mean = (table.gap > wanted).sum(), table.gap[is_open].mean()
        print(f"Open gaps {name}: {count}. Mean over the cases open in either: {mean:.2%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the cases whose label holds one")
    parser.add_argument("--without", choices=PARTS, help="switch this part of the search off")
    parser.add_argument("--out", type=Path, default=Path("output/benchmarks/search.csv"))
    parser.add_argument("--against", type=Path, default=Path(__file__).with_suffix(".csv"))
    given = parser.parse_args()
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    now = record(given.words, given.without)
    given.out.parent.mkdir(parents=True, exist_ok=True)
    now.to_csv(given.out, float_format="%.8g")
    compare(now, pd.read_csv(given.against, index_col="case"))


if __name__ == "__main__":
    main()
