"""Draws the guide's pictures from its own code, and the report's from the demo: python docs/pictures.py."""

import re
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from playwright.sync_api import sync_playwright

from pp_shutoff import plot_shutoff, plot_tradeoff, restore, run_shutoff, tradeoff
from pp_shutoff.cli import main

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

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    main(["demo", "--out", f"{folder}/demo"])
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1160, "height": 640})
    page.goto(Path(folder, "demo/report.html").as_uri() + "#area=1")
    legend = page.locator(".legend").bounding_box()
    clip = {"x": 0, "y": 0, "width": 1160, "height": legend["y"] + legend["height"] + 6}
    page.screenshot(path=HERE / "report.png", full_page=True, clip=clip)
