"""Draws the guide's pictures from the guide's own code: python docs/pictures.py."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from pp_shutoff import plot_shutoff, plot_tradeoff, restore, run_shutoff, tradeoff

HERE = Path(__file__).parent
names = {}
exec(re.search(r"```python\n(.*?)```", (HERE / "guide.md").read_text("utf-8"), re.S)[1], names)
net, places = names["net"], np.array(list(names["places"].values()))


def save(ax, name):
    ax.figure.savefig(HERE / f"guide_{name}.png", dpi=90, bbox_inches="tight")


def labelled(ax):
    loads = {own.bus: f", {own.p_mw:g} MW" for own in net.load.itertuples()}
    for bus, (x, y) in enumerate(places):
        label = net.bus.name[bus] + loads.get(bus, "")
        ax.text(
            x - 0.2 * (y == 0), y + (0.25 if y >= 0 else -0.25), label, ha="center", va="center"
        )
    ax.set(xlim=(-0.7, 6.9), ylim=(-1.5, 1.5), aspect="equal")
    ax.set_axis_off()
    return ax


ax = plt.subplots(figsize=(8, 3.2))[1]
for line in net.line.itertuples():
    ends, is_tie = places[[line.from_bus, line.to_bus]], line.name == "tie"
    ax.plot(*ends.T, ":" if is_tie else "-", color="#0072b2", lw=1 + line.wildfire_risk / 2)
    label = f"{line.name}{' (open)' * is_tie}\nrisk {line.wildfire_risk}"
    ax.text(*ends.mean(axis=0), label, ha="center", va="center", backgroundcolor="white", size=9)
ax.scatter(*places.T, color="black", zorder=3)
save(labelled(ax), "net")
run_shutoff(net, max_risk=3)
save(labelled(plot_shutoff(net, plt.subplots(figsize=(8, 3.2))[1])), "plan")
restore(net)
save(plot_tradeoff(tradeoff(net), plt.subplots(figsize=(5.5, 3.2))[1]), "curve")
