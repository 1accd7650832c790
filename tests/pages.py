"""Plans to report on, and reading their page."""

from functools import cache

import pandapower as pp
import pandas as pd
from nets import buses, line

from pp_shutoff import report_html, run_schedule, run_shutoff

PHONE = {"viewport": {"width": 390, "height": 844}, "is_mobile": True, "has_touch": True}
TIMES = pd.date_range("2027-08-13 12:00", periods=4, freq="6h")


def valley():
    """Three roads from one substation. Ridge has 12 homes, and an open tie to each of the others."""
    net = buses(4)
    net.name = "Valley"
    for bus, (name, risk) in enumerate({"Ridge": 9, "Mill": 0, "Cañada": 9}.items(), 1):
        net.line.loc[line(net, 0, bus, risk, "a", km=8), "name"] = f"{name} road"
    for bus, name in ((2, "Low"), (3, "High")):
        net.line.loc[line(net, 1, bus, 0, "b", closed=False, ka=0.001), "name"] = f"{name} tie"
    net.switch["name"] = ["R1", "M1", "C1", "T low", "T high"]
    net.switch["operable"] = [True, True, True, False, True]
    pp.create_loads(net, [1] * 12, 0.05, name=[f"Home {n}" for n in range(12)], customers=1)
    pp.create_loads(net, [2, 3], 1.0, name=["Bakery", "Café José"], customers=[20, 5])
    for bus, place in enumerate(["0, 0", "8000, 0", "4000, 6928", "4000, -6928"]):
        net.bus.loc[bus, "geo"] = f'{{"type": "Point", "coordinates": [{place}]}}'
    return net


@cache
def valley_schedule():
    """Cañada is off from 18:00 to 06:00, and Ridge, which is larger, from midnight on."""
    risk = [[0, 0, 0, 0, 0], [0, 0, 9, 0, 0], [9, 0, 9, 0, 0], [9, 0, 0, 0, 0]]
    return run_schedule(valley(), pd.DataFrame(risk, TIMES), max_risk=0)


@cache
def page_of(kind):
    return report_html(
        valley_schedule() if kind == "schedule" else run_shutoff(valley(), max_risk=0)
    )


def section(page, title):
    return page.locator("section:visible", has=page.get_by_role("heading", name=title))


def rows(page, title):
    """The cells of a section's table, as they read."""
    return (
        section(page, title)
        .locator("tbody tr")
        .evaluate_all(
            "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim().replace(/\\s+/g, ' ')))"
        )
    )


def found(page, text):
    page.fill("#search", text)
    return [" | ".join(own.splitlines()) for own in page.locator("#found li").all_inner_texts()]


def map_width(page):
    """Of the first line, on the screen."""
    return page.locator('[data-row="0"]').evaluate("n => n.getBBox().width * n.getCTM().a")
