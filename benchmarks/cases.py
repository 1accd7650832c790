"""The nets of the benchmarks, by name, each with its risk."""

import copy
import os
from functools import cache, partial
from pathlib import Path

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import simbench
from pandapower.toolbox import merge_nets

from pp_shutoff.networks import ieee123_copies, paper_risk
from pp_shutoff.risk import synthetic_risk

STOCK = {
    "oberrhein": pn.mv_oberrhein,
    "oberrhein generation": partial(pn.mv_oberrhein, "generation"),
    "oberrhein substations": partial(pn.mv_oberrhein, include_substations=True),
    "oberrhein generation substations": partial(
        pn.mv_oberrhein, "generation", include_substations=True
    ),
    "case33bw": pn.case33bw,
    "cigre mv": partial(pn.create_cigre_network_mv, "all"),
    "cigre lv": pn.create_cigre_network_lv,
    "multivoltage": pn.example_multivoltage,
    "schutterwald": pn.lv_schutterwald,
    "european lv": pn.ieee_european_lv_asymmetric,
}
FILES = {
    "ieee123x16": "benchmark/ieee123x16.json",
    "ieee9500": "feeders/ieee9500.json",
    "ieee123 opendss": "feeders/ieee123_opendss.json",
}


def data_folder() -> Path | None:
    return Path(os.environ["PP_SHUTOFF_DATA"]) if os.environ.get("PP_SHUTOFF_DATA") else None


def load(name: str, seed: int) -> pp.pandapowerNet:
    """`name` is a key of STOCK or FILES, a SimBench code, "8 copies" or "8 copies, layout 3"."""
    net = copy.deepcopy(_built(name))
    if name == "ieee123x16":
        profiles = pd.read_csv(data_folder() / "benchmark/ieee123x16_risk.csv", index_col="line")
        net.line["wildfire_risk"] = profiles[f"seed_{seed}"]
    else:
        net.line["wildfire_risk"] = (paper_risk if "copies" in name else synthetic_risk)(net, seed)
    return net


def district(count: int, seed: int) -> tuple[pp.pandapowerNet, list[pp.pandapowerNet]]:
    """So many mv_oberrhein in one net, each with a risk of its own; and the circuits."""
    circuits = [load("oberrhein", 1000 * seed + number) for number in range(count)]
    nets = circuits
    while len(nets) > 1:
        merged = [
            merge_nets(*pair, validate=False, merge_results=False, net2_reindex_log_level=None)
            for pair in zip(nets[::2], nets[1::2], strict=False)
        ]
        nets = merged + nets[2 * len(merged) :]
    return nets[0], circuits


@cache
def _built(name: str) -> pp.pandapowerNet:
    if name in STOCK:
        return STOCK[name]()
    if name in FILES:
        return pp.from_json(str(data_folder() / FILES[name]))
    if "copies" in name:
        count, *layout = (int(word) for word in name.split() if word.isdigit())
        return ieee123_copies(count, layout=layout[0] if layout else None)
    net = simbench.get_simbench_net(name)
    del net["profiles"]
    return net
