"""Plots, and the report in a real browser."""

import shutil
from contextlib import contextmanager

import matplotlib
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from conftest import need
from matplotlib import pyplot
from nets import feeder, oberrhein
from playwright.sync_api import sync_playwright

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
    assert (trouble, requests) == ([], [path.as_uri()])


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
