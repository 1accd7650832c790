"""What the report says, on the screen and on paper."""

import io
import re
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from nets import feeder, oberrhein, random_net, star, towns
from pages import PHONE, TIMES, found, page_of, rows, section, valley
from playwright.sync_api import expect
from pypdf import PdfReader
from replay import BASES, SOURCE, written
from saved import command, text, village

from pp_shutoff import report_html, run_schedule, run_shutoff
from pp_shutoff.cli import main
from pp_shutoff.opendss import from_opendss
from pp_shutoff.risk import synthetic_risk

HOSTILE = '"></script><img src=x onerror=alert(1)>{{ 1 }}<!--<script>'


def test_names_stay_text_wherever_they_show(opened):
    net = feeder([1, 9, 0], [3, 0.5, 0.5], switches="ab")
    pp.create_gen(net, 3, 0, max_p_mw=2)
    net.name = net.line["name"] = net.switch["name"] = net.load["group"] = HOSTILE
    page = opened(report_html(run_shutoff(net), {HOSTILE: HOSTILE}))
    assert page.locator(".card strong").all_inner_texts()[:4] == [
        "90%",
        "0 of 3",
        "0 of 0",
        "passed",
    ]
    assert rows(page, "Inputs")[0] == [HOSTILE, HOSTILE]
    dead = page.locator("#lines .dead")
    dead.scroll_into_view_if_needed()
    box = dead.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    assert page.inner_text("#tip").startswith(f"{HOSTILE} (line 1): Dead from step")
    assert found(page, "load 2")[0].startswith("load 2 | On, in a local island")
    assert len(found(page, "onerror")) == 12
    page.keyboard.press("Enter")
    assert HOSTILE in page.inner_text("#details") and page.locator("img").count() == 0


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("seed", range(4))
def test_search_agrees_with_the_planned_net_on_every_load_and_line(opened, seed):
    net = random_net(seed)
    net.line["name"], net.load["name"] = "wire", "house"
    page = opened(report_html(run_shutoff(net, max_risk_fraction=0.4)))
    for table, name, off in (("line", "wire", "Dead"), ("load", "house", "Off")):
        said = [own.split(" | ")[1].startswith(off) for own in found(page, name)]
        assert said == (~net[table].in_service).tolist()


def test_report_of_a_command_has_its_areas_and_a_true_scale_in_km_or_miles(here, opened, tmp_path):
    net, sheet = village([0, 9, 0]), text("name,priority\nclinic,1.5", tmp_path / "critical.csv")
    net.load["customers"] = [10, 20, 30]
    assert command("run", net, "--loads", str(sheet), "--miles") == 0
    assert pd.read_csv("out/patrol.csv").length_miles.tolist() == pytest.approx([5.2506] * 2, 1e-4)
    page = opened(Path("out/report.html").read_text("utf-8"))
    assert re.search(r"Made \d{4}-.* from net.json, critical.csv", page.inner_text("header"))
    assert rows(page, "Outage areas") == [
        [
            "Area 1",
            "50",
            "2",
            "own risk",
            "1 critical clinic, farm",
            "Oak hill, Ridge",
            "10.5 mi",
            "S2",
        ]
    ]
    assert rows(page, "Critical loads")[0][:2] == ["clinic", "off"]
    assert rows(page, "The way back to normal")[0][2:4] == ["close", "S2 switch 1"]
    assert page.locator("#map .tag text").all_text_contents() == ["1"]
    for button in ("#zoom-in", "#miles", "#zoom-out"):
        page.click(button)
        bar, first = (
            page.locator(part).first.evaluate("part => part.getBBox().width")
            for part in ("#scale-bar path", '[data-row="0"]')
        )
        length, unit = page.text_content("#scale-bar text").split()
        assert unit == ("mi" if button == "#zoom-in" else "km")
        assert 8.45 * bar / first == pytest.approx(
            float(length) * {"mi": 1.609, "km": 1}[unit], 0.01
        )
    assert rows(page, "Outage areas")[0][6] == "16.9 km"


def test_an_area_keeps_its_number_and_the_timeline_has_its_times(opened):
    page = opened(page_of("schedule"))
    assert [(row[0], row[1], row[3]) for row in rows(page, "Outages over the event")] == [
        ("Area 1", "5", "2027-08-13 18:00 to 2027-08-14 06:00 (12 h)"),
        ("Area 2", "12", "2027-08-14 00:00 to beyond the end (12 h or more)"),
    ]
    track = page.locator("td.track div").first.bounding_box()
    bars = [bar.bounding_box() for bar in page.locator("td.track a").all()]
    spans = [
        ((bar["x"] - track["x"]) / track["width"], bar["width"] / track["width"]) for bar in bars
    ]
    assert spans == [pytest.approx(own, abs=0.01) for own in ((0.25, 0.5), (0.5, 0.5))]
    assert found(page, "José")[0].endswith("off in other periods, with area 1")
    page.locator("td.track a").first.click()
    for state in ("Off from step 1", "Off", "On from step 1, fed by a substation"):
        assert page.inner_text("#details b") == state
        assert page.locator(".chosen").get_attribute("data-row") == "2"
        page.click("#later", force=True)


def test_map_of_a_schedule_shows_the_marks_and_widths_of_the_chosen_period(opened):
    page = opened(page_of("schedule"))
    for position, opened_switches in enumerate([[], [2], [0, 2], [0]]):
        page.select_option("#period", index=position)
        marks = page.locator("#map [data-label]:visible:has(.opened)").all()
        assert sorted(own.get_attribute("data-label") for own in marks) == [
            f"switch {n}" for n in opened_switches
        ]
        width = page.locator('[data-row="0"]').get_attribute("stroke-width")
        assert float(width) == pytest.approx(4 if position > 1 else 0.7)


def test_old_overload_is_flagged_in_each_period_that_has_it(opened):
    net = feeder([0], ka=0.04)  # 1.39 MW
    net.line["name"] = "Mill road"
    loads = {("load", "p_mw"): pd.DataFrame([1, 1.76, 1, 1.76], TIMES)}
    page = opened(report_html(run_schedule(net, pd.DataFrame([0] * 4, TIMES), profiles=loads)))
    options = page.locator("#period option").all_text_contents()
    assert ["⚠" in text for text in options] == [False, True, False, True]
    for position in range(4):
        page.select_option("#period", index=position)
        card = page.locator(".card:visible", has_text="AC check").inner_text()
        warnings = " ".join(page.locator(".warnings li:visible").all_inner_texts())
        assert ("127 %; Mill road is past a limit, as in the normal state" in card) == position % 2
        assert ("Even in the normal state, Mill road carries 127 %" in warnings) == position % 2


def test_old_overload_of_one_phase_is_flagged_on_that_phase_alone(here, opened):
    wire = "new line.a bus1=s bus2=x r1=0.1 x1=0.1 length=1 units=km normamps=100"
    loads = (f"new load.p{n} bus1=x.{n} phases=1 kv=7.2 kw={kw}" for n, kw in ((1, 1400), (2, 100)))
    net = from_opendss(written(SOURCE, wire, *loads, BASES))
    page = opened(report_html(run_shutoff(net, risk={0: 0})))
    assert ["past its limit" in row[3] for row in rows(page, "Phases")] == [True, False, False]


def test_warnings_lead_with_action_and_mark_their_rows(opened):
    net = towns(9, 9, 0, ka=0.02)  # no tie can carry a town
    net.switch.loc[[4, 5], "type"] = "DS"
    net.line["name"] = ["Oak hill", "Mill road", "Ridge", "Low road", "Bay", "Shore"]
    net.line.loc[3, "wildfire_risk"] = 9
    net.load["Prioritty"] = 2
    page = opened(report_html(run_shutoff(net, max_risk=1)))
    said = [" ".join(own.split()) for own in page.locator(".warnings li").all_inner_texts()]
    assert [own.split()[1] for own in said] == ["Act", "Act", "Check", "Note"]
    (cost,) = (own for own in said if "Mill road" in own)
    assert re.search(
        r"100 more customers, with 1 MW, could stay on, but Mill road would then carry 14\d %", cost
    )
    assert {row[1]: cost[:2] in row[0] for row in rows(page, "Outage areas") if row[1] != "0"} == {
        "100": True,
        "200": False,
    }
    steps = rows(page, "Switching order")
    assert ["W1" in row[6] for row in steps] == ["under load" in row[6] for row in steps]
    section(page, "Switching order").get_by_role("link", name="W1").first.click()
    expect(page.locator(".warnings li").first).to_be_focused()


def test_those_who_lose_power_twice_are_told_from_those_who_do_once(opened):
    field, result = oberrhein(), run_shutoff(oberrhein())
    losses, was_off = 0, False
    for step in result.switching.itertuples():
        column = "closed" if step.element == "switch" else "in_service"
        field[step.element].loc[step.index, column] = step.action in ("close", "start")
        is_off = field.load.bus.isin(pp.topology.unsupplied_buses(field))
        losses, was_off = losses + (is_off > was_off), is_off
    losses = losses[~is_off & (losses > 0)]
    assert result.interruptions.set_index("index").times.to_dict() == losses.to_dict()
    page, twice = opened(report_html(result)), losses.index[losses == 2]
    assert f"{len(twice)} lose power twice" in page.inner_text(".cards")
    assert f"{len(twice)} of them more than once" in str(result)
    (row,) = (row for row in rows(page, "Brief interruptions")[:3] if row[1] == "twice")
    assert re.fullmatch(r"\d+ to \d+, and \d+ to \d+", row[0]) and row[2] == str(len(twice))
    assert found(page, field.load.name[twice[0]])[0].count("from step") == 2


def test_every_printed_page_names_the_plan_and_its_period_once(opened):
    net = star([0] * 32, [0.1] * 32)
    net.name, net.switch["name"] = "Long Valley", [f"Switch {n}" for n in range(32)]
    risk = pd.DataFrame([[0] + [9] * 31, [0, 0] + [9] * 30], TIMES[:2])
    page = opened(report_html(run_schedule(net, risk, max_risk=0)), color_scheme="dark")
    colour = "getComputedStyle(document.body).backgroundColor"
    assert page.evaluate(colour) == "rgb(20, 24, 28)"

    def printed():
        return [
            " ".join(own.extract_text().split()) for own in PdfReader(io.BytesIO(page.pdf())).pages
        ]

    for own in printed():
        assert own.count("Long Valley") == 1 and re.search(
            r"Long Valley ?\D*2027-08-13 1[28]:00", own
        )
    page.evaluate("() => { window.print = () => {}; }")
    page.click("#print-orders")
    sheets = printed()
    periods = [re.search(r"Valley ?(\D*2027-08-13 \d\d:00)", own)[1] for own in sheets]
    assert list(dict.fromkeys(periods)) == [
        "2027-08-13 12:00",
        "2027-08-13 18:00",
        "After 2027-08-13 18:00",
    ]
    assert len(sheets) > 3 and re.findall(
        r"(?i)open( switch 31)( switch 31)?", " ".join(sheets)
    ) == [(" Switch 31", "")]
    page.emulate_media(media="print")
    assert page.evaluate(colour) == "rgb(255, 255, 255)"
    assert page.locator("input[type=checkbox]:visible").count() == 31 + 1 + 30
    for cell, millimetres in (("time", 19), ("by", 30)):
        box = page.locator(f"td.{cell}").first.bounding_box()
        assert box["width"] > millimetres * 96 / 25.4 and box["height"] > 7.5 * 96 / 25.4


def test_way_back_lists_all_that_stays_off(here, opened):
    sheet = text("name,must off\nRidge road,yes")
    assert command("run", valley(), "--lines", sheet, out="first") == 0
    assert main(["restore", "first/net.json", "--out", "out"]) == 0
    news = opened(Path("out/report.html").read_text("utf-8")).locator(".news")
    news.get_by_text("Show them all").click()
    assert news.get_by_role("link").all_inner_texts() == [
        "Ridge road",
        *(f"Home {n}" for n in range(12)),
    ]


def test_dead_line_hides_no_live_one_on_its_route(opened):
    page = opened(report_html(run_shutoff(towns(9), 0.8)))
    assert page.locator("#lines polyline").last.get_attribute("class") == "grid"
    page.hover("#map")
    assert page.inner_text("#tip").startswith("line 1: Live")


def test_very_long_names_fit_a_phone(opened):
    net = valley()
    for table in ("line", "switch", "load"):
        net[table]["name"] += "_a_name_that_is_far_too_long_for_the_screen_of_a_phone"
    net.name, net.load["group"] = "x" * 90, "y" * 90
    page = opened(report_html(run_schedule(net, pd.DataFrame([[9, 0, 9, 0, 0]]))), **PHONE)
    page.click("#open-lists")
    found(page, "area 1")
    page.keyboard.press("Enter")
    found(page, "name")
    widths = "[...document.querySelectorAll('html, .scroll, #found')].map(n => n.scrollWidth)"
    assert max(page.evaluate(widths)) == 390


@pytest.mark.sweep
def test_page_of_ieee_9500_is_under_2_mb_and_has_everyone_who_goes_off(data, opened):
    net = from_opendss(data / "opendss/ieee9500/Master.dss")
    result = run_shutoff(net, risk=synthetic_risk(net), max_risk=0, ac_check=False)
    html = report_html(result)
    assert len(html.encode()) < 2_000_000
    page, off = opened(html), net.load.name[~net.load.in_service]
    page.click("#open-lists")
    shown = section(page, "Outage areas").locator('a[href^="#load"]').all_text_contents()
    assert len(off) > 2000 and sorted(shown) == sorted(off)
    assert re.fullmatch(
        rf"{off.iloc[-1]} load \| Off .*area \d+", found(page, f"Load.{off.iloc[-1]}")[0]
    )


def test_results_show_themselves_in_a_notebook():
    net = village([0, 0, 9])
    net.switch["name"] = net.load["name"] = HOSTILE
    for plan in (run_schedule(net, net.line[["wildfire_risk"]].T.set_axis([0])), run_shutoff(net)):
        html = plan._repr_html_()
        assert "<img" not in html and "&lt;img" in html and "Risk left" in html
