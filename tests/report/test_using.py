"""The report in a browser, used as an operator and a crew lead would."""

import csv
import io
from datetime import UTC, datetime
from pathlib import Path

import pytest
from pages import PHONE, found, map_width, page_of, rows, section, valley
from playwright.sync_api import expect

from pp_shutoff import report_html, run_shutoff


@pytest.fixture(params=["plan", "schedule"])
def kind(request):
    return request.param


@pytest.fixture
def ridge_off(opened, kind):
    """Opens the page at a time when Ridge and Cañada are off, and the order opens R1."""

    def open_page(**device):
        page = opened(page_of(kind), **device)
        if kind == "schedule":
            page.select_option("#period", index=2)
        return page

    return open_page


def ridge(kind):
    return f"Area {1 if kind == 'plan' else 2}"


def log_of(page):
    with page.expect_download() as download:
        page.locator(".log button:visible").first.click()
    text = Path(download.value.path()).read_text("utf-8-sig")
    return list(csv.reader(io.StringIO(text)))


def test_search_gives_state_area_and_place(ridge_off, kind):
    page = ridge_off()
    assert found(page, "home 11") == [
        f"Home 11 load 11 | Off from step 1, in {ridge(kind).lower()}"
    ]
    assert found(page, "bakery") == ["Bakery load 12 | On, fed by a substation"]
    assert found(page, " CAFE  jose")[0].startswith("Café José load 13 | Off")
    assert found(page, "switch 3") == ["T low switch 3 | Open after the steps"]
    assert found(page, "clinic") == [] and "says nothing of it" in page.inner_text("#found")
    assert len(found(page, "o")) == 12
    page.click("#found button")
    assert page.locator("#found li", has_text="Home").count() == 12

    assert found(page, "ridge")[0].startswith("Ridge road line 0 | Dead from step 1")
    page.click("#found a")
    expect(page.locator("#rings circle")).to_be_in_viewport()
    assert f"In {ridge(kind)}" in page.inner_text("#details")
    ring, line = (page.locator(own).bounding_box() for own in ("#rings circle", ".chosen"))
    assert ring["x"] + ring["width"] / 2 == pytest.approx(line["x"] + line["width"] / 2, abs=2)


def test_search_takes_the_apostrophe_that_a_phone_types(opened):
    net = valley()
    net.load.loc[12, "name"] = "O'Brien"
    assert len(found(opened(report_html(run_shutoff(net))), "O\u2019Brien")) == 1


def test_area_shows_every_bound_and_back_returns_to_its_row(ridge_off, kind):
    page = ridge_off()
    link = section(page, "Outage areas").get_by_role("link", name=ridge(kind))
    link.scroll_into_view_if_needed()
    before, width = page.evaluate("scrollY"), map_width(page)
    link.click()
    for _ in range(2):
        assert sorted(page.locator("#rings text").all_text_contents()) == ["R1", "T high", "T low"]
        for name in page.locator("#rings text").all():
            expect(name).to_be_in_viewport(ratio=1)
        page.go_back()
        expect(link).to_be_focused()
        page.wait_for_function(f"() => scrollY === {before}")
        assert (page.locator("#rings *").count(), map_width(page)) == (0, width)
        page.go_forward()
        page.locator("#frame").scroll_into_view_if_needed()
    assert page.locator("#map .symbol.open:visible").count() == 2
    assert {"T low", "T high"} <= set(page.locator(".stay-open:visible a").all_inner_texts())


def test_period_and_choice_outlast_a_reload_and_a_visit_elsewhere(ridge_off, kind):
    page = ridge_off()
    section(page, "Switching order").get_by_role("link", name="R1").click()
    for leave in (page.reload, lambda: (page.goto("about:blank"), page.go_back())):
        leave()
        assert page.locator("#rings text").all_text_contents() == ["R1"]
        assert "Step 1: open" in page.inner_text("#details")
        assert page.locator("#lines .dead").count() == 4
        if kind == "schedule":
            assert page.input_value("#period") == "2027-08-14 00:00"


def test_ticks_keep_their_time_through_a_reload_and_save_as_a_log(ridge_off):
    page = ridge_off(timezone_id="America/Los_Angeles")
    there, back = (section(page, title).get_by_role("checkbox") for title in ("order", "way back"))
    for box, minute in ((back.first, 40), (there.first, 5)):
        page.clock.set_fixed_time(datetime(2027, 8, 13, 21, minute, tzinfo=UTC))
        box.check()
    page.clock.set_fixed_time(datetime(2027, 8, 14, tzinfo=UTC))
    there.first.uncheck()
    page.get_by_role("button", name="Undo").click()
    page.reload()
    assert page.locator("input:checked").count() == 2 and there.first.is_checked()
    assert rows(page, "Switching order")[0][7] == "2027-08-13 14:05"
    first_back = rows(page, "way back")[0][3].split()[0]
    assert log_of(page) == [
        ["time", "device", "action"],
        ["2027-08-13T14:05:00-07:00", "R1", "open"],
        ["2027-08-13T14:40:00-07:00", first_back, "close"],
    ]


def test_ticks_are_of_one_plan_in_all_its_windows(opened):
    net = valley()
    net.switch.loc[0, "name"] = '=2+3,"x"'
    today, tomorrow = (report_html(run_shutoff(net, max_risk=0, write_back=False)) for _ in "ab")
    first, second = opened(today), opened(today, "copy.html")
    first.get_by_role("checkbox").nth(0).check()
    expect(second.get_by_role("checkbox").nth(0)).to_be_checked()
    second.get_by_role("checkbox").nth(1).check()
    expect(first.locator("input:checked")).to_have_count(2)
    assert [row[1] for row in log_of(first)] == ["device", '\'=2+3,"x"', "C1"]
    assert opened(tomorrow).locator("input:checked").count() == 0


def test_browser_that_stores_nothing_says_so_and_still_gives_the_log(opened):
    page = opened(page_of("plan"))
    page.evaluate("() => { Storage.prototype.setItem = () => { throw new Error('full'); }; }")
    page.get_by_role("checkbox").first.check()
    assert "keeps no ticks" in page.locator(".log").first.inner_text()
    assert log_of(page)[1][1:] == ["R1", "open"]


def test_keyboard_alone_finds_moves_and_ticks(ridge_off, kind):
    page, view = (
        ridge_off(),
        "() => [...'xy'].map(n => document.getElementById('map').viewBox.baseVal[n])",
    )
    press = page.keyboard.press
    press("/")
    page.keyboard.type("road")
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        press(key)
    expect(page.locator("#map")).to_be_focused()
    assert page.inner_text("#details h3") == "Mill road line 1"
    width = map_width(page)
    press("+")
    assert map_width(page) > 1.5 * width
    x, y = page.evaluate(view)
    press("ArrowRight")
    press("ArrowDown")
    assert all(now > then for now, then in zip(page.evaluate(view), (x, y), strict=True))
    press("Escape")
    assert page.locator("#details").is_hidden()
    press("0")
    assert page.locator("#map.zoomed").count() == 0
    for _ in range(5):
        press("Tab")
        if page.locator("input:focus").count():
            break
    press("Space")
    assert page.locator("input:checked:visible").count() == 1
    if kind == "schedule":
        page.focus("#later")
        press("Enter")
        press("Enter")
        expect(page.locator("#later")).to_be_focused()
        assert page.input_value("#period") == "2027-08-14 06:00"


def test_finger_pinches_taps_and_ticks(ridge_off):
    page = ridge_off(**PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.locator("#map").evaluate("n => n.scrollIntoView({ block: 'center' })")
    box, touch = page.locator("#map").bounding_box(), page.context.new_cdp_session(page)
    x, y, width = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, map_width(page)

    def gesture(*frames):
        for frame, event in zip(frames, ["touchStart"] + ["touchMove"] * len(frames), strict=False):
            points = [{"x": x + dx, "y": y + dy} for dx, dy in frame]
            touch.send("Input.dispatchTouchEvent", {"type": event, "touchPoints": points})
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    gesture(*([(0, -apart), (0, apart)] for apart in (30, 50, 70, 90)))
    assert map_width(page) == pytest.approx(3 * width, rel=0.1)
    assert page.evaluate("visualViewport.scale") == 1 and page.locator("#details").is_hidden()
    gesture(*([(-apart, 0), (apart, 0)] for apart in (120, 80, 50, 20)))
    assert map_width(page) == pytest.approx(width)

    switch = page.locator('[data-label="switch 3"]:visible').bounding_box()
    for close in (
        lambda: page.tap("#close"),
        lambda: page.touchscreen.tap(box["x"] + 9, box["y"] + 9),
    ):
        page.touchscreen.tap(switch["x"] + 18, switch["y"] + 6)
        assert (
            page.inner_text("#details h3") == "T low switch 3" and page.locator("#tip").is_hidden()
        )
        close()
        expect(page.locator("#details")).to_be_hidden()

    step = section(page, "Switching order").locator("tbody tr").first
    target = step.locator("label").bounding_box()
    assert min(target["width"], target["height"]) >= 44 and "12 off" in step.inner_text()
    step.locator("label").tap(position={"x": 2, "y": 2})
    assert step.get_by_role("checkbox").is_checked()


def test_wheel_scrolls_the_page_and_with_ctrl_zooms_but_never_past_the_whole_net(opened):
    page = opened(page_of("plan"))
    page.hover("#map")
    width, top = map_width(page), page.evaluate("scrollY")
    page.mouse.wheel(0, 60)
    page.wait_for_function(f"() => scrollY >= {top + 60}")
    assert map_width(page) == width
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    expect(page.locator("#map.zoomed")).to_have_count(1)
    for _ in range(5):
        page.mouse.wheel(0, 100)
    expect(page.locator("#map.zoomed")).to_have_count(0)
    assert map_width(page) == pytest.approx(width)


def test_long_lists_open_in_every_period(ridge_off, kind):
    page = ridge_off()
    if kind == "schedule":
        page.click("#later")
    areas = section(page, "Outage areas")
    assert areas.locator("a:visible", has_text="Home").count() == 4
    areas.get_by_text("and 8 more").click()
    expect(areas.locator("a:visible", has_text="Home")).to_have_count(12)
