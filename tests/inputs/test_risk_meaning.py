"""A risk is read rightly, refused with its cause, or named in a warning with its lines."""

import json
import math
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
from saved import command, raster, text, unwarned, village, workbook, zones

from pp_shutoff import InputError, InputWarning, report_html, run_shutoff
from pp_shutoff.risk import forecast_from_table, from_polygons, from_raster, from_table

pytestmark = pytest.mark.usefixtures("here")
TIERS = {"Tier 2": 1, "Tier 3": 5}


def warned(words, reader, path, net=None, **settings):
    """The risk, and the lines of the one warning with these words."""
    with pytest.warns(InputWarning) as caught:
        risk = reader(village() if net is None else net, path, **settings)
    [warning] = [w.message for w in caught if words in str(w.message)]
    return risk.tolist(), warning.lines


@pytest.mark.parametrize(
    "heading",
    [
        *("Shape__Length", "Shape_Leng", "SHAPE.STArea()", "PERIMETER", "GIS_ACRES", "area_km2"),
        *("OBJECTID", "FID", "zone_id", "ZoneID", "Year", "Risk area (ha)", "RiskZoneID", "sq_mi"),
        *("kV", "SHAPE_STLe", "Shape_STAr", "Shape__Are", "Shape_Le_1", "circumference"),
        *("Umfang", "Fläche", "LAENGE_M", "Périmètre", "Área", "superficie"),
    ],
)
def test_size_or_id_is_never_the_risk_by_a_guess(heading):
    path = zones(*({heading: n + 1, "HFTD": f"Tier {2 + n % 2}"} for n in range(4)))
    with pytest.raises(InputError, match="'HFTD' holds 'Tier 2', 'Tier 3'"):
        from_polygons(village(), path)
    assert unwarned(from_polygons, village(), path, column=heading).tolist() == [2, 3, 4]
    with pytest.raises(InputError, match="not clear"):
        from_table(village(), text(f"name,{heading}\nMill road,1\nOak hill,2\nRidge,3"))


@pytest.mark.parametrize(
    "heading", ["Voltage", "score", "Risk reduction", "Customers at risk", "Risk (rank)"]
)
def test_no_column_is_guessed(heading):
    path = text(f"name,length_km,{heading}\nMill road,7,1\nOak hill,8,2\nRidge,9,3")
    with pytest.raises(InputError, match="--risk-column"):
        from_table(village(), path)
    dated = text(f"name,{heading} 2025-08-01\nMill road,1\nOak hill,2\nRidge,3", "dated.csv")
    with pytest.raises(InputError, match="--risk-column"):
        forecast_from_table(village(), dated)
    assert unwarned(from_table, village(), path, column=heading).tolist() == [1, 2, 3]


@pytest.mark.parametrize("cell", ["#N/A", "#REF!", "#DIV/0!", "#NAME?", "#NV", "#WERT!", "Err:502"])
def test_failed_lookup_is_refused_whatever_the_default(cell):
    rows = [["name", "risk"], ["Mill road", 1], ["Oak hill", cell], ["Ridge", 3]]
    for path in (workbook(Risk=rows), text("\n".join(f"{a},{b}" for a, b in rows))):
        with pytest.raises(InputError, match="in row 3, where a formula or lookup failed"):
            from_table(village(), path, default=0)
    with pytest.raises(InputError, match="in row 2, where a formula"):
        forecast_from_table(village(), text(f"date,Ridge\n2025-08-01,{cell}"), default=0)


def test_formula_that_was_never_calculated_is_no_empty_cell():
    path = workbook(Risk=[["name", "risk"], ["Ridge", "=2*3"]])
    with pytest.raises(InputError, match="formula without a result in row 2"):
        from_table(village(), path, default=0)


def test_default_names_the_lines_that_it_stands_in_for():
    assert warned(
        "default of 2", from_table, text("name,risk\nRidge,7\nOak hill,n/a"), default=2
    ) == (
        [2, 2, 7],
        [10, 11],
    )
    for reader, path in (
        (from_raster, raster([4, 9])),
        (from_polygons, zones({"risk": 4}, {"risk": 9})),
    ):
        assert warned("outside the data", reader, path, default=0) == ([9, 9, 0], [11, 12])
    net = village()
    net.bus.loc[3, "geo"] = None
    found = warned("no coordinates", from_raster, raster([1, 2, 3, 4]), net, default=0)
    assert found == ([2, 3, 0], [12])


def test_land_classes_name_their_lines():
    path = raster([90, 249, 254, 70], "wfpi.tif", "uint8")
    assert warned("wholly on a land class", from_raster, path) == ([90, 0, 70], [11])
    assert warned("partly on a land class", from_raster, path)[1] == [10, 12]
    assert unwarned(from_raster, village(), path, classes_above=math.inf).tolist() == [
        249,
        254,
        254,
    ]


@pytest.mark.parametrize(("dtype", "low"), [("float32", 1), ("float32", 1.5), ("int16", 1)])
def test_own_raster_with_wfpi_in_its_name_keeps_its_high_values(dtype, low):
    path = raster([low, 250, 900, 300], "WFPI_times_wind.tif", dtype)
    assert unwarned(from_raster, village(), path).tolist() == [250, 900, 900]


def test_cells_that_stand_for_no_data():
    with pytest.raises(InputError, match=r"line 12 \(Ridge\) runs outside the data"):
        from_raster(village(), raster([1, 2, -9999, -9999]))
    assert warned("negative", from_raster, raster([1, 2, 3, -9999])) == ([2, 3, 3], [12])
    assert warned("often means no data", from_raster, raster([1, 2, 3, 9999]))[1] == [12]
    with pytest.raises(InputError, match="outside the data"):
        from_raster(village(), raster([1, 2, 3, np.nan]))


def test_longitudes_from_0_to_360_on_either_side():
    turned = village()
    turned.bus["geo"] = turned.bus.geo.str.replace("-122.", "237.").str.replace(
        r"\.(\d)5,", lambda m: f".{9 - int(m[1])}5,", regex=True
    )
    assert json.loads(turned.bus.geo[0])["coordinates"][0] == 237.55
    for net in (village(), turned):
        for west in (-122.5, 237.5):
            path = zones(*({"risk": n} for n in (1, 2, 3, 4)), west=west)
            assert unwarned(from_polygons, net, path).tolist() == [2, 3, 4]
            assert unwarned(from_raster, net, raster([1, 2, 3, 4], west=west)).tolist() == [2, 3, 4]


def test_features_without_geometry_or_value():
    risks = [{"risk": n} for n in (1, 2, 3, 9)]
    with pytest.raises(InputError, match="feature 4 has a risk but no geometry"):
        from_polygons(village(), zones(*risks, undrawn=[3]), default=0)
    path = zones(*risks[:3], {"risk": None})
    assert warned("polygon that has no value", from_polygons, path, default=0)[1] == [12]
    with pytest.raises(InputError, match=r"12 \(Ridge\) crosses a polygon that has no value"):
        from_polygons(village(), path)
    with pytest.raises(InputError, match="has no geometry"):
        from_polygons(village(), zones(*risks, undrawn=range(4)), default=0)


def test_no_feature_goes_missing_unnoticed():
    whole = Path(zones(*({"risk": n} for n in (1, 2, 3, 9)))).read_text("utf-8")
    for spelt in ('"type": "feature", ', ""):
        path = text(spelt.join(whole.rsplit('"type": "Feature", ', 1)), "zones.geojson")
        with pytest.raises(InputError, match="only 3 of its 4 features"):
            from_polygons(village(), path, default=0)
    marked = whole.replace("{", '{"properties": {"exceededTransferLimit": true}, ', 1)
    with pytest.raises(InputError, match="cut short by its server"):
        from_polygons(village(), text(marked, "part.geojson"), default=0)
    with pytest.raises(InputError, match=r"no readable GeoJSON: .* line 1 column"):
        from_polygons(village(), text(whole[:-200], "half.geojson"), default=0)


@pytest.mark.parametrize("untidy", ['1, "note": "a\tb"', "1,", "01", "1."])
def test_features_are_counted_in_the_faulty_json_that_gdal_forgives(untidy):
    whole = Path(zones(*({"risk": n} for n in (1, 2, 3, 9)))).read_text("utf-8")
    whole = whole.replace('"risk": 1', f'"risk": {untidy}')
    assert unwarned(from_polygons, village(), text(whole, "whole.geojson")).tolist() == [2, 3, 9]
    path = text("".join(whole.rsplit('"type": "Feature", ', 1)), "zones.geojson")
    with pytest.raises(InputError, match="only 3 of its 4 features"):
        from_polygons(village(), path, default=0)


def test_calm_day_has_no_alerts():
    geopandas.GeoDataFrame({"risk": []}, geometry=[], crs=4326).to_file("none.gpkg")
    geopandas.GeoDataFrame({"risk": []}, geometry=[], crs=4326).to_file("none.shp")
    for path in (zones(), "none.gpkg", "none.shp"):
        assert warned("holds no polygons", from_polygons, path, default=0)[0] == [0, 0, 0]
        with pytest.raises(InputError, match="give a default risk of 0"):
            from_polygons(village(), path)
    assert command("run", village(), "--risk", zones(), "--default-risk", "0") == 0
    assert pd.read_csv("out/customers.csv").empty


def test_classes_as_risk():
    spelt = ["Tier 2", "tier 2 ", "TIER3", "Tier 2"]
    path = zones(*({"OBJECTID": n, "Name": f"zone {n}", "HFTD": s} for n, s in enumerate(spelt)))
    assert unwarned(from_polygons, village(), path, values=TIERS).tolist() == [1, 5, 5]
    with pytest.raises(InputError, match="no risk for 'TIER3'"):
        from_polygons(village(), path, values={"Tier 2": 1}, default=0)
    with pytest.raises(InputError, match=r"values\['Tier 3'\]"):
        from_polygons(village(), path, values={"Tier 2": 1, "Tier 3": -5})
    for flags in (
        ["--risk-value", "Tier 2=1", "--risk-value", "Tier 3=5"],
        ["--values", "Tier 2=1,Tier 3=5"],
    ):
        assert command("blocks", village(), "--risk", path, *flags) == 0
        assert pd.read_csv("out/blocks.csv").risk.tolist() == [0, 1, 5, 5]


def test_classes_in_tables_and_as_numbers():
    path = text("Segment,km,Threat\nMill road,3,Tier 3\nOak hill,2,Tier 2\nRidge,1,Tier 3")
    assert unwarned(from_table, village(), path, values=TIERS).tolist() == [5, 1, 5]
    with pytest.raises(InputError, match="'Threat' holds 'Tier 3', 'Tier 2'"):
        from_table(village(), path)
    path = text("date,Mill road,Oak hill,Ridge\n2025-08-01,Tier 3,Tier 2,Tier 2")
    assert forecast_from_table(village(), path, values=TIERS).to_numpy().tolist() == [[5, 1, 1]]
    path = zones(*({"FID": n, "tier": t} for n, t in enumerate([2, 2, 3, 2])))
    assert from_polygons(village(), path, values={2: 1, 3: 5}).tolist() == [1, 5, 5]


def test_warnings_reach_the_result_and_every_output(capsys):
    path, words = text("name,risk\nRidge,7"), "10 (Mill road), 11 (Oak hill) has no risk"
    result = run_shutoff(village(), risk=from_table(village(), path, default=0))
    assert words in str(result) and words in report_html(result)
    assert command("run", village(), "--risk", path, "--default-risk", "0") == 0
    summary = json.loads(Path("out/summary.json").read_text())
    [warning] = summary["warnings"]
    assert words in warning and summary["warning_lines"] == {warning: [10, 11]}
    assert words in Path("out/report.html").read_text("utf-8")
    assert capsys.readouterr().out.count(words) == 1
