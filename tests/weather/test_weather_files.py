"""Tables of stations, and grids as agencies publish them."""

import bz2
import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio.warp
from nets import feeder
from saved import raster, text, unwarned, village, workbook, zones
from winds import grib, hour, netcdf

from pp_shutoff import InputError, InputWarning, apply_sheets
from pp_shutoff.risk import forecast_from_rasters, from_polygons, from_raster, from_weather

pytestmark = pytest.mark.usefixtures("here")
NET = village()
NET.line["station"] = ["007", "007", "Top"]
TABLE = "Time,Station,{}\n2031-10-14 12:00,007,{}\n2031-10-14 12:00,Top,{}\n"
HOURLY = "Time,Station,Gust (mph)\n" + "".join(
    f"{hour(t)},{n},9\n" for t in range(4) for n in ("007", "Top")
)
UTC = [hour(t).tz_localize("UTC") for t in range(4)]


def states(files, net=NET, **settings):
    """A row for each hour, with a letter for each line."""
    found = unwarned(from_weather, net, files, **(settings or {"max_gust": "20m/s"}))
    return ["".join(row) for row in np.select([found.must_off, found.watch], ["x", "w"], ".")]


@pytest.mark.parametrize(
    ("title", "below", "reaching"),
    [
        ("Gust (m/s)", 19.9, 20),
        ("gust_ms", 19.9, 20),
        ("WindGustMPH", 44.7, 44.74),
        ("Peak wind [km/h]", 71.9, 72),
        ("Gusts in knots", 38.8, 38.9),
        ("Gust (miles per hour)", 44, 45),
        ("Gust (ft/s)", 65, 66),
        ("Gust", "71 kph", "45mph"),
        ("Gust,Units", "44,mph", "20,m s-1"),
        ("Gust direction,Gust (kt)", "270,38", "10,39"),
    ],
)
def test_any_unit_of_speed(title, below, reaching):
    assert states(text(TABLE.format(title, below, reaching))) == ["wwx"]


def test_a_workbook_with_numbers_for_stations_and_others_that_no_line_has():
    rows = [["Forecast of Monday"], ["Station name", "Station ID", "Date", "Hour", "Gust (m/s)"]]
    rows += [
        ["a", 7, hour(0).date(), 12, 30],
        ["b", "top", hour(0).date(), 12, 1],
        ["c", 8, hour(0).date(), 12, "#N/A"],
    ]
    assert states(workbook(Wind=rows)) == ["xx."]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (TABLE.format("Gust", 9, 9), "'Gust' has no unit"),
        (TABLE.format("Gust (Bft)", 9, 9), "has no unit that is known"),
        (TABLE.format("Gust (mph)", 9, ""), "'Top' is silent: it has no gust at any time"),
        (TABLE.format("Gust (mph)", 9, "n/a"), "'Top' is silent"),
        (TABLE.format("Gust (mph)", 9, -9999), "which no gust can be"),
        (TABLE.format("Gust (mph)", 9, 999), "which no gust can be"),
        (TABLE.format("Wind (mph)", 9, 9), "has no gust, but line"),
        (TABLE.format("Gust (mph),Gust (kt)", "9,9", "9,9"), "could be the gust"),
        (HOURLY.replace("Top", "Tip"), "'Top' is silent"),
        (HOURLY.replace(f"{hour(3)},Top,9", ""), "no gust at 2031-10-14 15:00"),
        (HOURLY + f"{hour(4)},other,9", "'007' is silent: it has no gust at 2031-10-14 16:00"),
        (
            HOURLY.replace("15:00", "17:00").replace("14:00", "15:00"),
            "missing for 2031-10-14 14:00",
        ),
        (HOURLY.replace("13:00", "11:00"), "missing for 2031-10-14 13:00"),
        (HOURLY.replace("14:00", "11:00"), "missing for 2031-10-14 14:00"),
        (HOURLY.replace("12:00", "11:00"), "missing for 2031-10-14 12:00"),
        (HOURLY + f"{hour(0)},top,50", "row 10 repeats the time and the station"),
        ("Time,Gust (mph)\n2031-10-14,9", 'a column "Station"'),
    ],
)
def test_what_is_missing_is_never_a_calm(rows, cause):
    with pytest.raises(InputError, match=cause):
        states(text(rows))


def test_a_line_needs_a_station_unless_it_is_buried():
    net = village()
    net.line["station"] = ["007", None, "Top"]
    with pytest.raises(InputError, match=r"line 11 \(Oak hill\) has no station"):
        states(table := text(TABLE.format("Gust (m/s)", 30, 1)), net)
    assert states(table, net, max_gust="20m/s", station="007") == ["xx."]
    net.line["type"] = "cs", "cs", "ol"
    assert states(table, net) == ["..."]


def test_a_part_of_the_wind_is_a_risk_whichever_way_it_blows():
    with pytest.warns(InputWarning, match="only the u part"):
        assert from_raster(NET, grib("u.grib2", [("u", 0, [-20, -5, 0, 9])])).tolist() == [20, 5, 9]


@pytest.mark.parametrize("title", ["Gust (mph)", "Sustained wind [kt]", "Max gsut (mph)"])
def test_a_speed_in_a_sheet_of_lines_is_not_passed_by(title):
    with pytest.raises(InputError, match=r"is not known\. If it means max_"):
        apply_sheets(village(), lines=text(f"Line,Station,{title}\nRidge,Top,30\n"))


@pytest.mark.parametrize("others", [{}, {"max_gust_ms": [20, 20, None]}])
def test_a_threshold_under_another_name_is_not_passed_by(others):
    net = village()
    net.line = net.line.assign(**others)
    net.line["max_gust_mph"] = 30
    with pytest.raises(InputError, match="'max_gust_mph' of the net's line table is not read"):
        states(text(HOURLY), net)


def test_steps_may_widen_and_the_clocks_may_change():
    hours = pd.date_range("2031-03-09 00:00", periods=9, freq="h", tz="America/Denver")[
        [0, 1, 2, 5, 8]
    ]
    rows = [(t, name, 9) for t in hours.tz_localize(None) for name in ("007", "Top")]
    table = pd.DataFrame(rows, columns=["Time", "Station", "Gust (mph)"])
    found = from_weather(NET, table, max_gust="45mph", timezone="America/Denver")
    assert found.must_off.index.tolist() == hours.tolist()


def test_grib_with_its_wind_in_parts_and_its_hours_in_several_files():
    def messages(t, u):
        aloft = [(part, t, [50] * 4, {"height": 80}) for part in "uv"]
        return [
            *aloft,
            ("heat", t, [300] * 4),
            ("u", t, u),
            ("v", t, [0, 0, 0, -12]),
            ("gust", t, [1] * 4),
        ]

    files = [
        grib("late.bin", messages(1, [-20, 0, 0, 0])),
        grib("early.grib2", messages(0, [0, 0, 0, 16])),
    ]
    assert states(files, max_wind="20m/s") == ["..x", "x.."]
    found = from_weather(NET, files, max_wind="72km/h", timezone="PDT")
    assert found.must_off.index.tolist() == UTC[:2]
    assert found.reasons.iloc[0, 2] == "grid: wind 20 m/s, threshold 20, from 05:00"
    assert forecast_from_rasters(NET, files, variable="wind").to_numpy().tolist() == [
        [0, 0, 20],
        [20, 0, 12],
    ]
    with pytest.raises(InputError, match=r"holds several things. Name one of .*GUST"):
        from_raster(NET, files[0])
    assert from_raster(NET, files[0], variable="gust").tolist() == [1, 1, 1]


def test_members_and_runs_of_grib_files_are_forecasts_of_their_own():
    members = [
        ("gust", t, [30 * (m == 5), 0, 0, 30 * (m == 2)], {"member": m})
        for t in (0, 1)
        for m in (5, 2)
    ]
    assert states(grib("members.grib2", members)) == ["x.w"] * 2
    new = grib("new.grib2", [("gust", t, [30, 0, 0, 0]) for t in (0, 1)])
    old = grib("old.grib2", [("gust", t, [0, 0, 0, 30], {"run": -1}) for t in (0, 1, 2)])
    with pytest.warns(InputWarning, match="only in the hours of both"):
        found = from_weather(NET, [new, old], max_gust="20m/s")
    assert (found.must_off.sum().tolist(), found.watch.sum().tolist()) == ([2, 0, 0], [0, 0, 2])


@pytest.mark.parametrize(
    ("unit", "factor", "west"), [("m s**-1", 1, -122.45), ("knots", 2, 237.55)]
)
def test_netcdf_packed_with_members_in_any_unit_and_longitude(unit, factor, west):
    u = np.array([[[16, 0, 0, 0], [0] * 4], [[0] * 4, [0, 0, 0, 30]]]) * factor
    name = netcdf("wind.nc", {"u10": u, "v10": u * 0.75, "u100": u + 60}, unit, west)
    assert states(name, max_wind="20m/s") == ["x..", "..w"]
    with pytest.warns(InputWarning, match="only the first member"):
        risk = forecast_from_rasters(NET, name, variable="wind")
    assert (risk.index.tolist(), risk.iloc[0, 0]) == (UTC[:2], 20 * factor)


def test_stations_with_a_daily_raster_of_the_fire_index():
    files = [text(TABLE.format("Gust (m/s)", 30, 30)), raster([5, 5, 5, 80], "wfpi_2031-10-14.tif")]
    assert states(files, max_gust="20m/s", min_fire_index=80) == ["..x"]
    with pytest.raises(InputError, match="fire index is missing for 2031-10-14 12:00"):
        states(
            [files[0], raster([99] * 4, "wfpi_2031-10-13.tif")], max_gust="20m/s", min_fire_index=8
        )


def packed(name, by):
    Path("packed").write_bytes(by.compress(Path(name).read_bytes()))
    return "packed"


def cut(name, share=0.6):
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: int(share * len(data))])
    return name


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (lambda: grib("a.grib2", [("u", 0, [9] * 4)]), "no file has the v part"),
        (
            lambda: grib("a.grib2", [("heat", 0, [9] * 4)]),
            "holds no wind near the ground.* It has TMP",
        ),
        (lambda: grib("a.grib2", [("gust", 0, [9] * 3)]), r"12 \(Ridge\) runs outside the data"),
        (
            lambda: grib("a.grib2", [("gust", t, [9] * 4) for t in (0, 1, 3)]),
            "missing for 2031-10-14 14:00",
        ),
        (lambda: cut(grib("a.grib2", [("gust", t, [9] * 400) for t in (0, 1)])), "cut short"),
        (lambda: cut(netcdf("a.nc", {"gust": np.ones((1, 99, 40))})), "cut short"),
        (lambda: netcdf("a.nc", {"gust": np.ones((1, 1, 4))}, unit="1"), "no unit that is known"),
        (lambda: netcdf("a.nc", {"gust": np.ones((1, 2, 4))}, since="hours"), "does not say when"),
        (lambda: raster([9] * 4, "gust_2031-10-14.tif"), "no unit that is known"),
        (lambda: raster([9, 9, 9, 9999], "gust_mph_2031-10-14.tif"), "runs outside the data"),
        (
            lambda: [grib("a.grib2", [("gust", 0, [9] * 4)]), text(HOURLY)],
            "Name theirs with timezone",
        ),
        (lambda: packed(grib("a.grib2", [("gust", 0, [9] * 4)]), gzip), "is compressed"),
        (lambda: packed(grib("a.grib2", [("gust", 0, [9] * 4)]), bz2), "is compressed"),
        (lambda: text("no grid", "a.grib2"), "no readable GRIB"),
        (lambda: zones({"event": "Red Flag Warning"}, undrawn=[0]), "has no geometry"),
        (lambda: zones({"event": "Red Flag Warning"}), "holds polygons, and no wind"),
    ],
)
def test_a_faulty_grid_names_its_cause(files, cause):
    with pytest.raises(InputError, match=cause):
        states(files())


def test_a_ring_that_has_collapsed_is_refused():
    shape = {"type": "MultiPolygon", "coordinates": [[[[-119, 35], [-119, 35]]]]}
    rows = [{"type": "Feature", "geometry": shape, "properties": {"risk": 1}}]
    with pytest.raises(InputError, match="is no polygon"):
        from_polygons(
            NET, text(json.dumps({"type": "FeatureCollection", "features": rows}), "a.geojson")
        )


@pytest.mark.parametrize(
    ("name", "starts"),
    [
        ("hrrr_wind_u.grib2", ["2023-07-22 07:00"]),
        ("ds.maxt.bin", ["2011-09-30", "2011-10-01", "2011-10-02", "2011-10-03"]),
        # Each outlook holds until the next noon, which is GDAL's valid time.
        (
            "ds.critfireo.bin",
            ["2023-11-02 06:00", "2023-11-02 12:00", "2023-11-03 12:00", "2023-11-04 12:00"],
        ),
    ],
)
def test_real_grids_give_what_gdal_gives(data, name, starts):
    places = np.random.default_rng(0).uniform((-120, 35), (-85, 45), (40, 2))
    net = feeder([0] * len(places))
    net.line["geo"] = [
        json.dumps({"type": "LineString", "coordinates": [own, own]}) for own in places.tolist()
    ]
    with rasterio.open(data / "weather" / name) as file:
        points = zip(*rasterio.warp.transform(4326, file.crs, *places.T), strict=True)
        expected = np.ma.array([*file.sample(points, masked=True)]).T
    found = forecast_from_rasters(net, data / "weather" / name, default=0)
    assert found.index.tolist() == [pd.Timestamp(own, tz="UTC") for own in starts]
    assert found.to_numpy().tolist() == abs(expected.filled(0)).tolist()  # only u has a sign
