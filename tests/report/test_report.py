"""Plots, and the report in a real browser."""

import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from conftest import need
from matplotlib import pyplot
from nets import feeder, oberrhein, towns
from playwright.sync_api import sync_playwright
from saved import command, text, village

import pp_shutoff
from pp_shutoff import InputError, report_html, run_schedule, run_shutoff

matplotlib.use("Agg")
HOSTILE = '"><img src=x onerror=alert(1)><script>alert(1)</script>'


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def with_island():
    net = feeder([1, 9, 0], [3, 0.5, 0.5], switches="ab")
    pp.create_gen(net, 3, 0, max_p_mw=2)
    return net


def test_map_without_coordinates_shows_each_state():
    net = with_island()
    with pytest.raises(InputError, match="holds no plan"):
        pp_shutoff.plot_shutoff(net)
    run_shutoff(net)
    ax = pp_shutoff.plot_shutoff(net)
    assert set(ax.get_legend_handles_labels()[1]) == {
        "Live from a substation",
        "Live in a local island",
        "Dead",
        "Substation",
        "Island source",
        "Switch opened",
    }
    live, _, dead = ax.collections[:3]
    assert dead.get_linewidth()[0] > live.get_linewidth()[0]
    assert np.ptp(dead.get_segments()[0][:, 0]) > 0


def test_map_follows_the_lines_routes():
    net = oberrhein()
    run_shutoff(net, 0.2)
    live, dead = pp_shutoff.plot_shutoff(net).collections[:2]
    assert (len(live.get_paths()), len(dead.get_paths())) == (
        net.line.in_service.sum(),
        (~net.line.in_service).sum(),
    )
    assert max(len(path) for path in dead.get_paths()) > 2


def test_curve_profile_and_timeline():
    net = feeder([1, 3], [1, 1], km=2)
    assert pp_shutoff.plot_tradeoff(pp_shutoff.tradeoff(net)).lines[0].get_xydata().tolist() == [
        [0, 0],
        [25, 50],
        [100, 100],
    ]
    schedule = run_schedule(net, pd.DataFrame([[0, 0], [0, 1]]))
    assert pp_shutoff.plot_timeline(schedule).patches[0].get_data().values.tolist() == [100, 50]
    run_shutoff(net, 1)
    pp.runpp(net, numba=False)
    points = dict(pp_shutoff.plot_voltage_profile(net).lines[0].get_xydata().tolist())
    assert [points[km] for km in (0, 2, 4)] == pytest.approx(net.res_bus.vm_pu.tolist())


@contextmanager
def opened(html, folder):
    chromium = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    need(chromium, "Chromium")
    (path := folder / "report.html").write_text(html, encoding="utf-8")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        page, trouble, requests = browser.new_page(), [], []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda found: trouble.append(found))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
        browser.close()
    assert (trouble, set(requests)) == ([], {path.as_uri()})


def test_report_draws_zooms_and_hovers_offline(tmp_path):
    net = with_island()
    net.name = net.line["name"] = net.switch["name"] = net.load["group"] = net.load["name"] = (
        HOSTILE
    )
    with opened(report_html(run_shutoff(net), {"file": HOSTILE}), tmp_path) as page:
        assert page.locator(".card b").all_inner_texts()[:4] == [
            "90%",
            "0 of 3",
            "0 of 0",
            "passed",
        ]
        assert page.locator("img").count() == 0
        assert HOSTILE in page.locator("table").first.inner_text()
        dead = page.locator("#map .line.dead")
        dead.scroll_into_view_if_needed()
        box = dead.bounding_box()
        assert box["width"] > 100
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        assert page.inner_text("#tip") == f"line 1: {HOSTILE}, dead, risk 9"
        page.click("#zoom-in")
        assert dead.bounding_box()["width"] > 1.5 * box["width"]


def test_schedule_report_steps_through_the_periods(tmp_path):
    schedule = run_schedule(feeder([0, 0]), pd.DataFrame([[0, 0], [0, 1]]))
    with opened(report_html(schedule), tmp_path) as page:
        assert page.locator("#map .line.dead").count() == 0
        page.click("#later")
        assert page.locator("#map .line.dead").count() == 1
        assert "1 of 2" in page.locator(".card b:visible").all_inner_texts()
        page.goto("about:blank")
        page.go_back()
        page.wait_for_timeout(100)
        named = page.evaluate("document.getElementById('period').selectedIndex")
        assert page.locator("#map .line.dead").count() == named


def section(page, title):
    return page.locator("section:visible", has=page.get_by_role("heading", name=title, exact=True))


def test_report_for_a_control_room(here, tmp_path):
    net = village([0, 9, 0])
    net.load["customers"] = [10, 20, 30]
    assert command("run", net, "--loads", text("name,priority\nclinic,1.5", "critical.csv")) == 0
    with opened(Path("out/report.html").read_text("utf-8"), tmp_path) as page:
        assert re.search(r"Made \d{4}-.* from net.json, critical.csv", page.inner_text("header"))
        assert section(page, "Outage areas").locator("td").all_inner_texts() == [
            *("1", "50", "2", "own risk", "clinic, farm", "Oak hill, Ridge", "16.9", "S2")
        ]
        critical = section(page, "Critical loads").locator("td").all_inner_texts()
        assert critical[:2] == ["clinic", "off"]
        assert "close\tS2" in section(page, "The way back to normal").inner_text()
        assert page.locator("#map .step text").all_text_contents() == ["1"]

        def bar_km():
            """By the map's first line, which is 8.45 km long."""
            bar, line = (page.locator(part).first for part in ("#scale-bar path", "#map .line"))
            width = "part => part.getBBox().width"
            return 8.45 * bar.evaluate(width) / line.evaluate(width)

        def label_km():
            length, unit = page.text_content("#scale-bar text").split()
            return float(length) / {"km": 1, "m": 1000}[unit]

        assert bar_km() == pytest.approx(whole := label_km(), rel=0.01)
        section(page, "Switching order").get_by_role("button").click()
        assert page.text_content("#ring text") == "1: open S2 switch 1"
        ring, switch = (
            page.locator(p).bounding_box() for p in ("#ring circle", '[data-tip*="S2"]')
        )
        assert ring["x"] < switch["x"] < ring["x"] + ring["width"] and 0 < ring["y"] < 720
        assert bar_km() == pytest.approx(label_km(), rel=0.01) and label_km() < whole
        section(page, "Outage areas").get_by_role("button").click()
        assert page.locator("#map .chosen").count() == 2


def test_report_fits_a_phone_and_prints_every_order_to_tick_off(tmp_path):
    net = towns(0, 0)
    net.switch["name"] = "a_name_that_is_far_too_long_for_the_screen_of_a_phone"
    schedule = run_schedule(net, pd.DataFrame([[9, 0, 0, 0], [9, 0, 9, 0]]))
    with opened(report_html(schedule), tmp_path) as page:
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator(".signatures:visible").count() == 0
        page.emulate_media(media="print")
        steps = len(schedule.switching) + len(schedule.switching_back)
        assert page.locator("input[type=checkbox]:visible").count() == steps
        assert page.locator(".signatures:visible").count() == 3


def test_results_show_themselves_in_a_notebook():
    net = village([0, 0, 9])
    net.switch["name"] = net.load["name"] = HOSTILE
    for plan in (run_schedule(net, net.line[["wildfire_risk"]].T.set_axis([0])), run_shutoff(net)):
        html = plan._repr_html_()
        assert "<img" not in html and "&lt;img" in html and "Risk left" in html
