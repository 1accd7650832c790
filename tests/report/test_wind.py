"""The report on the weather, in a browser."""

from pages import found, rows
from winds import accounts_of, hills, over_hills

from pp_shutoff import plan_geojson, read_accounts, report_html, run_schedule
from pp_shutoff.risk import from_weather

NAME = "<img src=x onerror=alert(1)>"


def test_wind_against_threshold_and_the_watched_areas(opened):
    net = hills()
    net.line.loc[2, "station"] = NAME
    table = over_hills(peak=[10, 60, 10], plain=[10, 40, 10]).replace({"peak": NAME})
    weather, accounts = (
        from_weather(net, table, max_gust="45mph"),
        read_accounts(net, accounts_of(net)),
    )
    schedule = run_schedule(net, weather=weather, accounts=accounts)
    page = opened(report_html(schedule))
    assert page.locator(".chart b").all_inner_texts() == [NAME, "plain", "valley", "ridge"]
    chart = page.locator(".chart").first
    heights = [
        float(p.split(",")[1]) for p in chart.locator("polyline").get_attribute("points").split()
    ]
    threshold = float(chart.locator(".threshold").get_attribute("d").split()[1].split("H")[0])
    assert round((heights[0] - threshold) / (heights[0] - heights[2]), 2) == (45 - 10) / (60 - 10)
    assert [chart.locator("rect.off").get_attribute(name) for name in ("x", "width")] == [
        "100.0"
    ] * 2
    assert [row[-1] for row in rows(page, "Watched areas")] == ["plain farm"]
    assert [row[1] for row in rows(page, "What planning saved")] == [
        "3",
        "2",
        "0",
        "0",
        "1",
    ]

    assert page.locator("#watched polyline").count() == 0
    page.click("#later")
    assert [own.get_attribute("data-row") for own in page.locator("#watched polyline").all()] == [
        "3"
    ]
    assert "watched, and may go off" in str(found(page, "plain farm"))
    features = [own["properties"] for own in plan_geojson(schedule)["features"]]
    assert [own["weather"] for own in features[:4]] == [None, None, "off", "watch"]
    assert [own["name"] for own in features if own["state"] == "warned"] == ["plain farm"]
