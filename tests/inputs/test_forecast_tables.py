"""Forecasts in each layout that people use, and times that keep their meaning."""

from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from saved import LINES, command, raster, text, unwarned, village, workbook

from pp_shutoff import InputError, InputWarning, run_schedule
from pp_shutoff.risk import forecast_from_rasters, forecast_from_table, from_table

pytestmark = pytest.mark.usefixtures("here")
NET = village()
DAYS, RISK = ["2025-08-13", "2025-08-14"], [[9, 1, 5], [3, 2, 4]]


def rows(template):
    """A long table, with a row for each day and line."""
    return "".join(
        template.format(day=day, line=line, index=10 + n, risk=risk[n]) + "\n"
        for day, risk in zip(DAYS, RISK, strict=True)
        for n, line in enumerate(LINES)
    )


def by_line(header, template="{line},{a},{b}"):
    body = (
        template.format(line=line, index=10 + n, a=RISK[0][n], b=RISK[1][n])
        for n, line in enumerate(LINES)
    )
    return "\n".join([header, *body])


@pytest.mark.parametrize(
    "content",
    [
        "date,Mill road,Oak hill,Ridge,Remarks\n2025-08-13,9,1,5,gusty\n2025-08-14,3,2,4,",
        "Day,Forecast for,RIDGE,mill road,Oak hill\nThu,14 Aug 2025,4,3,2\nWed,13 Aug 2025,5,9,1",
        ",10,11,12\n2025-08-13,9,1,5\n2025-08-14,3,2,4",
        "From,To,10,11,12\n2025-08-13,2025-08-14,9,1,5\n2025-08-14,2025-08-15,3,2,4",
        "Issued 2025-08-12,,,\n,,,\n,date,10,11,12\n,2025-08-13,9,1,5\n,2025-08-14,3,2,4",
        by_line("name,2025-08-13,2025-08-14"),
        by_line(",13.08.2025,14.08.2025"),
        by_line("Segment,max_WFPI_20250813,max_WFPI_20250814"),
        by_line("Circuit,Wed 8/13/2025,Thu 8/14/2025"),
        by_line("line,Risk 14 Aug 2025,Risk 13 Aug 2025", "{index},{b},{a}"),
        by_line("OBJECTID,Span,kV,2025-08-13,2025-08-14,Note", "{a},{line},20,{a},{b},dry"),
        by_line(
            "name,wind_2025-08-13,risk_2025-08-13,wind_2025-08-14,risk_2025-08-14",
            "{line},40,{a},50,{b}",
        ),
        "Fire weather,issued 2025-08-12\n\n" + by_line("Feeder section,2025-08-13,2025-08-14"),
        "date,line,risk\n" + rows("{day},{line},{risk}"),
        "line,time,risk\n" + rows("{index},{day},{risk}"),
        "Segment;Wind;Risk score;Valid;Note\n" + rows("{line};40;{risk},0;{day};dry"),
        "issued,valid,index,name,risk\n" + rows("2025-08-12,{day},{index},{line},{risk}"),
        "risk,when,what\n" + rows("{risk},{day} 00:00,{line}"),
    ],
)
def test_layouts(content):
    table = unwarned(forecast_from_table, NET, text(content))
    assert table.to_numpy().tolist() == RISK
    assert table.index.tolist() == pd.to_datetime(DAYS).tolist()
    assert table.columns.tolist() == [10, 11, 12]


@given(
    st.integers(0, 10**6),
    st.sampled_from(["periods", "lines", "long"]),
    st.sampled_from(["xlsx", ";", ",", "\t", "frame"]),
)
def test_any_forecast_comes_back_from_any_layout(seed, layout, form):
    random = np.random.default_rng(seed)
    hours = np.sort(random.choice(200, random.integers(1, 6), replace=False))
    times = pd.Timestamp("2025-08-01") + pd.to_timedelta(hours, "h")
    # Values that are also indices of lines must not pass for them.
    risk = pd.DataFrame(random.choice([0, 0.25, 10, 11, 12], (len(times), 3)), times, LINES)
    table = {
        "periods": risk.rename_axis("Start").reset_index(),
        "lines": risk.T.rename_axis("Span").reset_index(),
        "long": risk.stack().rename_axis(["Start", "Span"]).reset_index(name="Risk"),
    }[layout].assign(Remarks="dry")
    table = table.iloc[random.permutation(len(table)), random.permutation(table.shape[1])]
    if form == "xlsx":
        corner = random.integers(0, 4, 2).tolist()
        table.to_excel("t.xlsx", index=False, startrow=corner[0], startcol=corner[1])
    elif form != "frame":
        table.to_csv("t.csv", sep=form, decimal=",."[form != ";"], index=False)
    found = unwarned(
        forecast_from_table, NET, {"xlsx": "t.xlsx", "frame": table}.get(form, "t.csv")
    )
    assert found.index.tolist() == times.tolist()
    assert found.to_numpy().tolist() == risk.to_numpy().tolist()


@pytest.mark.parametrize("heading", ["Segment", "Leitung", "", "Asset ID", "line"])
def test_any_heading_over_the_line_names(heading):
    table = [["Risk for today"], [], ["No.", heading, "Risk score"]]
    table += [[n, line, n / 2] for n, line in enumerate(LINES)][::-1]
    path = workbook(corner=(3, 2), Notes=[["Read me"]], Data=table)
    assert unwarned(from_table, NET, path).tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,line,risk\n" + rows("{day},{line},{risk}") + "2025-08-13,Ridge,0", "row 8 repeats"),
        (
            "date,line,risk\n" + rows("{day},{line},{risk}") + "2025-08-15,Ridge,0",
            r"11 \(Oak hill\) has no risk at 2025-08-15",
        ),
        ("date,line,risk\n2025-08-13,Rigde,0", "Did you mean 'Ridge'"),
        ("date,Mill road,Oak hil,Ridge\n2025-08-13,9,1,5", "Did you mean 'Oak hill'"),
        ("date,10,11,12,13\n2025-08-13,9,1,5,7", "'13' is not in the net"),
        ("date,10,11,12\n2025-08-13,9,1,5\n,3,2,4", "row 3 has no time"),
        (by_line("name,2025-08-13,13 Aug 2025"), "appears twice"),
        (by_line("name,wind 2025-08-13,fuel 2025-08-13"), "risk column is not clear"),
        (by_line("name,03/08/2025,04/08/2025"), "order of day and month"),
        (by_line("name,Monday,Tuesday"), "no header row with"),
    ],
)
def test_fault_is_named(content, message):
    with pytest.raises(InputError, match=message):
        forecast_from_table(NET, text(content))


def test_column_of_numbers_beside_the_lines_is_named():
    path = text("date,Wind (mph),10,11,12\n2025-08-13,40,9,1,5")
    with pytest.warns(InputWarning, match=r"'Wind \(mph\)' names no line"):
        assert forecast_from_table(NET, path).to_numpy().tolist() == RISK[:1]


def starts(*cells, heading="time"):
    path = text(f"{heading};10;11;12\n" + "".join(f"{cell};1;1;1\n" for cell in cells))
    return [str(start) for start in unwarned(forecast_from_table, NET, path).index]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *(
            ("time", f"2025-08-03{clock}")
            for clock in (
                *(" 14:00 UTC-07:00", " 14:00 GMT-7", " 14:00 (UTC\u221207:00)", " 14:00 utc-0700"),
                *("T14:00:00-07:00", " 14:00:00-07:00", " 14:00 -0700", " 2:00 PM PDT"),
                *(" 14:00 America/Los_Angeles", "T21:00Z", " 21:00 UTC", " 23:00 UTC+2"),
                *(" 23:00 CEST", " 23:00+02:00", " 14:00-15:00 PDT", " 14:00 to 18:00 UTC-7"),
            )
        ),
        ("time (UTC-07:00)", "2025-08-03 14:00"),
        ("Valid [UTC]", "2025-08-03 21:00"),
        ("date;time;time zone", "2025-08-03;14:00;PDT"),
        ("time", "2025-08-04 02:30 UTC+05:30"),
        ("time", "Sun Aug 03 2025 14:00:00 GMT-0700 (Pacific Daylight Time)"),
    ],
)
def test_time_zones_keep_their_meaning(heading, cell):
    assert pd.Timestamp(*starts(cell, heading=heading)) == pd.Timestamp("2025-08-03 21:00Z")


def test_zone_in_a_heading_or_a_file_name():
    table = forecast_from_table(NET, text(by_line("name,2025-08-03 14:00 UTC-7,2025-08-03 22:00Z")))
    rasters = [raster([1] * 4, f"risk_20250803T{hour}Z.tif") for hour in (21, 22)]
    expected = pd.date_range("2025-08-03 21:00Z", periods=2, freq="h").tolist()
    assert table.index.tolist() == forecast_from_rasters(NET, rasters).index.tolist() == expected


def test_hour_that_the_clocks_repeat_is_two_periods():
    found = starts("2025-11-02 01:00 PDT", "2025-11-02 01:00 PST")
    assert found == ["2025-11-02 08:00:00+00:00", "2025-11-02 09:00:00+00:00"]


@pytest.mark.parametrize(
    "hours",
    [
        ("06:00-09:00", "09:00-12:00"),
        ("06:00 - 07:00", "09:00 - 10:00"),
        ("6-9", "9-12"),
        ("06:00\u201309:00", "09:00\u201324:00"),
        ("0600-0900", "0900-1800"),
        ("6 AM to 9 AM", "9-1 PM"),
    ],
)
def test_range_of_hours_is_no_offset(hours):
    expected = ["2025-08-03 06:00:00", "2025-08-03 09:00:00"]
    assert starts(*(f"2025-08-03 {span}" for span in hours)) == expected
    assert starts(*(f"2025-08-03;{span}" for span in hours), heading="date;hours") == expected


@pytest.mark.parametrize(
    ("cell", "message"),
    [("06:00-09:00", "may end in a UTC offset or be a range"), ("06:00 CST", "no whole date")],
)
def test_unclear_zone_is_refused(cell, message):
    with pytest.raises(InputError, match=message):
        starts(f"2025-08-03 {cell}")


def test_date_and_hour_in_two_columns():
    expected = ["2025-08-03 00:00:00", "2025-08-03 23:00:00"]
    assert starts("2025-08-03;0", "2025-08-03;23", heading="Date;Hour") == expected
    assert starts("2025-08-03;1", "2025-08-03;24", heading="Date;Hour ending") == expected
    table = [["Date", "Time", *LINES], *([datetime(2025, 8, 3), time(h), 1, 1, 1] for h in (0, 23))]
    assert forecast_from_table(NET, workbook(Risk=table)).index.astype(str).tolist() == expected


@pytest.mark.parametrize(
    ("content", "served"),
    [
        ("name,Must off,2025-08-13,2025-08-14\nOak hill,x,0,0", [1, 1]),
        ("date,line,risk,Must off\n2025-08-13,Ridge,0,\n2025-08-14,Ridge,0,yes", [3, 2]),
        ("name,2025-08-13,2025-08-14,Must off 2025-08-13\nRidge,0,0,x", [2, 3]),
    ],
)
def test_must_off_beside_a_forecast(content, served):
    assert command("schedule", NET, "--risk", text(content), "--default-risk", "0") == 0
    assert pd.read_csv("out/periods.csv").load_served_mw.tolist() == served
    risk = forecast_from_table(NET, text(content), default=0)
    assert run_schedule(NET, 2 * risk).periods.load_served_mw.tolist() == served


@pytest.mark.parametrize("remark", ["Line", "name", "id", "day", "date", "checked 1 Aug 2025"])
def test_row_of_data_is_no_header_whatever_its_remark_says(remark):
    def with_remark(content):
        header, *body = content.splitlines()
        return text("\n".join([f"Remark,{header}", *(f"{remark},{row}" for row in body)]))

    for content in (by_line("Segment,Risk", "{line},{a}"), by_line("index,risk", "{index},{a}")):
        assert from_table(NET, with_remark(content)).tolist() == RISK[0]
    for content in (
        by_line("name,2025-08-13,2025-08-14"),
        "date,10,11,12\n2025-08-13,9,1,5\n2025-08-14,3,2,4",
        "date,line,risk\n" + rows("{day},{line},{risk}"),
    ):
        assert forecast_from_table(NET, with_remark(content)).to_numpy().tolist() == RISK
