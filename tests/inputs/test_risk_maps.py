"""Risk from rasters and polygons, against values worked out by hand."""

import json
import sys
import tracemalloc

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from nets import buses, feeder, line
from pyproj import Transformer

from pp_shutoff import InputError
from pp_shutoff.risk import forecast_from_rasters, from_polygons, from_raster

UTM, WEST, NORTH = "EPSG:25832", 400_000, 5_400_000
CELLS = [[1, 2, 3], [4, 5, 60], [7, 8, 255]]
# In km east and south of the corner: along a row, across a corner, a bend, and a point.
ROUTES = [
    [(0.5, 0.5), (2.25, 0.5)],
    [(0.5, 0.5), (1.5, 1.5)],
    [(0.5, 2.5), (1.5, 2.5), (1.5, 1.75)],
    [(2.5, 1.5)] * 2,
]
HIGHEST = [3, 5, 8, 60]
INTEGRAL = [0.5 * 1 + 2 + 0.25 * 3, 2**0.5 * (1 + 5) / 2, 0.5 * 7 + 8 + 0.25 * 5, 0.01 * 60]


def routed(routes=ROUTES, crs=UTM):
    net, move = buses(2 * len(routes)), Transformer.from_crs(UTM, crs, always_xy=True).transform
    for number, route in enumerate(routes):
        points = [move(WEST + 1000 * x, NORTH - 1000 * y) for x, y in route]
        line(net, 2 * number, 2 * number + 1, km=shapely.LineString(route).length or 0.01)
        for bus, point in ((2 * number, points[0]), (2 * number + 1, points[-1])):
            net.bus.loc[bus, "geo"] = json.dumps({"type": "Point", "coordinates": point})
        if len(points) > 2:
            net.line.loc[number, "geo"] = json.dumps({"type": "LineString", "coordinates": points})
    return net


def raster(path, cells=CELLS, crs=UTM, size=3, place=None, **options):
    place = place or rasterio.Affine(1000, 0, WEST, 0, -1000, NORTH)
    with rasterio.open(
        path, "w", "GTiff", size, size, 1, crs, place, "uint8", 255, **options
    ) as file:
        file.write(np.array(cells, "uint8"), 1, window=((0, 3), (0, 3)))
    return path


def squares():
    cells = [
        (x, y, value) for y, row in enumerate(CELLS) for x, value in enumerate(row) if value < 255
    ]
    boxes = [
        shapely.box(
            WEST + 1000 * x, NORTH - 1000 * (y + 1), WEST + 1000 * (x + 1), NORTH - 1000 * y
        )
        for x, y, _ in cells
    ]
    return geopandas.GeoDataFrame(
        {"wildfire_risk": [float(cell[2]) for cell in cells]}, geometry=boxes, crs=UTM
    )


def test_raster_in_the_nets_own_system(tmp_path):
    path = raster(tmp_path / "risk.tif")
    assert from_raster(routed(), path, crs=UTM).tolist() == HIGHEST
    assert from_raster(routed(), path, crs=UTM, method="integral").tolist() == pytest.approx(
        INTEGRAL
    )


@pytest.mark.parametrize("crs", [None, "EPSG:31467", "EPSG:3857"])
def test_net_is_reprojected(tmp_path, crs):
    risk = from_raster(
        routed(crs=crs or "EPSG:4326"), raster(tmp_path / "risk.tif"), crs=crs, method="integral"
    )
    assert risk.tolist() == pytest.approx(INTEGRAL, rel=1e-3)


def test_a_degree_east_counts_less_than_a_degree_north(tmp_path):
    """At 60 degrees north, 0.01 degrees east are half as long as 0.01 degrees north."""
    net = feeder([0])
    route = [(10.0, 60.005), (10.01, 60.005), (10.01, 59.995)]
    net.line["geo"] = json.dumps({"type": "LineString", "coordinates": route})
    place = rasterio.Affine(1, 0, 9.5, 0, -1, 61)
    path = raster(tmp_path / "risk.tif", [[3] * 3, [9] * 3, [0] * 3], "EPSG:4326", place=place)
    assert from_raster(net, path, method="integral")[0] == pytest.approx((2 * 3 + 9) / 3, rel=1e-3)


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
@pytest.mark.parametrize(("suffix", "crs"), [("gpkg", UTM), ("shp", UTM), ("geojson", "EPSG:4326")])
def test_polygons_in_each_format(tmp_path, suffix, crs):
    squares().to_crs(crs).to_file(path := tmp_path / f"risk.{suffix}")
    assert from_polygons(routed(), path, crs=UTM, method="integral").tolist() == pytest.approx(
        INTEGRAL, rel=1e-3
    )
    assert from_polygons(routed(), path, crs=UTM)[[0, 2, 3]].tolist() == [3, 8, 60]


def test_where_polygons_overlap_the_highest_counts_once(tmp_path):
    zones = squares()
    zones.loc[99] = 2.5, shapely.box(WEST, NORTH - 1000, WEST + 3000, NORTH)
    zones.set_crs(UTM, allow_override=True).to_file(path := tmp_path / "risk.gpkg")
    assert from_polygons(routed(), path, crs=UTM, method="integral")[0] == pytest.approx(
        1.5 * 2.5 + 0.25 * 3
    )


@pytest.mark.parametrize(
    "route", [[(0.5, 0.5), (-0.5, 0.5)], [(2.5, 1.5), (2.5, 2.5)]], ids=["outside", "no data"]
)
def test_line_outside_the_data_is_an_error_unless_buried_or_given_a_default(tmp_path, route):
    net = routed([ROUTES[0], route])
    squares().to_file(tmp_path / "risk.gpkg")
    for reader, path in (
        (from_raster, raster(tmp_path / "risk.tif")),
        (from_polygons, tmp_path / "risk.gpkg"),
    ):
        with pytest.raises(InputError, match="line 1 runs outside the data"):
            reader(net, path, crs=UTM)
        assert reader(net, path, crs=UTM, default=0.5).tolist() == [
            3,
            CELLS[int(route[0][1])][int(route[0][0])],
        ]
        net.line["type"] = ["ol", "cs"]
        assert reader(net, path, crs=UTM, buried=True).tolist() == [3, 0]
        assert reader(net, path, crs=UTM, buried=[0, 1]).tolist() == [0, 0]


def test_usgs_land_classes_are_no_risk(tmp_path):
    usgs, lake = "+proj=laea +lat_0=45 +lon_0=-100 +R=6370997", [[247, 254, 248]] * 3
    net = routed([ROUTES[0], ROUTES[3]])
    assert from_raster(net, raster(tmp_path / "a.tif", lake, usgs), crs=usgs).tolist() == [247, 0]
    assert from_raster(net, raster(tmp_path / "b.tif", lake), crs=UTM).tolist() == [254, 248]
    assert from_raster(net, tmp_path / "b.tif", crs=UTM, classes_above=247).tolist() == [247, 0]


def test_only_a_window_of_a_large_raster_is_read(tmp_path):
    net, path = routed(), raster(tmp_path / "nation.tif", size=40_000, tiled=True, sparse_ok=True)
    tracemalloc.start()
    try:
        assert from_raster(net, path, crs=UTM).tolist() == HIGHEST
        assert tracemalloc.get_traced_memory()[1] < 40_000**2 / 20
    finally:
        tracemalloc.stop()


def test_faults_are_named(tmp_path):
    path, text = raster(tmp_path / "risk.tif"), tmp_path / "text.tif"
    text.write_text("no raster")
    for reader, net, file, settings, message in (
        (from_raster, routed(), path, {}, "not longitude and latitude"),
        (from_raster, routed(), path, {"crs": "EPSG:0"}, "not known"),
        (from_raster, routed(), raster(tmp_path / "bare.tif", crs=None), {}, "coordinate system"),
        (from_raster, routed(), text, {}, "no readable GeoTIFF"),
        (from_polygons, routed(), text, {}, "no readable GeoJSON"),
        (from_raster, routed(), tmp_path / "absent.tif", {}, "not a file"),
        (from_raster, feeder([1]), path, {}, "line 0 has no coordinates"),
    ):
        with pytest.raises(InputError, match=message):
            reader(net, file, **settings)


def test_series_of_rasters_goes_by_the_dates_in_their_names(tmp_path):
    later = raster(tmp_path / "issued_20250801_for_2025-08-03.tif")
    earlier = raster(tmp_path / "forecast-1_20250802T06.tif", np.ones((3, 3)))
    table = forecast_from_rasters(routed(), [later, earlier], crs=UTM)
    assert table.index.strftime("%d %H").tolist() == ["02 06", "03 00"]
    assert table.to_numpy().tolist() == [[1] * 4, HIGHEST]
    with pytest.raises(InputError, match="order of day and month"):
        forecast_from_rasters(routed(), [raster(tmp_path / "risk_03-08-2025.tif")], crs=UTM)


def test_missing_extra_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(ImportError, match=r"pip install .*\[geo\]"):
        from_raster(routed(), tmp_path / "risk.tif")
