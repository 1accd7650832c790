"""The control room's lists and map layer, against a crew that follows the order."""

import copy
import csv
import hashlib
import io
import json
from pathlib import Path

import geopandas
import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from crew import Crew
from hypothesis import given
from hypothesis import strategies as st
from nets import feeder, random_net, towns
from pyproj import Transformer
from saved import EAST, LINES, NORTH, command, text, village, workbook

from pp_shutoff import InputWarning, plan_geojson, run_schedule, run_shutoff
from pp_shutoff.cli import main
from pp_shutoff.cli.papers import as_csv

pytestmark = pytest.mark.usefixtures("here")
PAPERS = {"customers.csv", "patrol.csv", "plan.geojson", "report.html", "summary.json"}
PAPERS |= {"switching.csv", "switching_back.csv"}


@pytest.mark.sweep(quick=3)
@pytest.mark.parametrize("seed", range(12))
def test_lists_say_what_the_crew_sees(seed):
    normal = random_net(seed)
    net, crew = copy.deepcopy(normal), Crew(normal)
    result, was_live = run_shutoff(net, 0.6), crew.live
    served = [set(normal.load.index[normal.load.bus.isin(crew.live)])]
    for step in result.switching.to_dict("records"):
        crew.take(step)
        served.append(set(normal.load.index[normal.load.bus.isin(crew.live)]))
    expected = {}
    for load in normal.load.index:
        if dark := [step for step, on in enumerate(served) if load not in on]:
            back = load in served[-1]
            expected[load] = ("interrupted" if back else "off", dark[0], (dark[-1] + 1) * back)
    listed = result.customers.set_index("index")[["state", "off_step", "on_step"]].fillna(0)
    assert {load: tuple(row) for load, row in listed.iterrows()} == expected
    dead = [n for n in normal.line.index if ("line", n) in was_live - crew.live]
    assert sorted(result.patrol["index"]) == dead
    assert result.patrol.length_km.sum() == pytest.approx(normal.line.length_km[dead].sum())
    assert result.areas.customers.sum() == result.customers_off
    # Two loads share an area exactly if closed switches join them.
    graph = pp.topology.create_nxgraph(_in_service(net))
    off = result.customers[result.customers.state == "off"]
    part = [min(nx.node_connected_component(graph, bus)) for bus in normal.load.bus[off["index"]]]
    assert len(set(part)) == off.area.nunique() == len(set(zip(part, off.area, strict=True)))


def _in_service(net):
    net = copy.deepcopy(net)
    net.bus["in_service"] = net.line["in_service"] = True
    return net


def test_area_has_its_names_bounds_and_reason():
    net = village([0, 9, 0])
    net.load["customers"] = [10, 20, 30]
    [area] = run_shutoff(net).areas.to_dict("records")
    assert (area["loads"], area["lines"]) == (["farm", "clinic"], ["Oak hill", "Ridge"])
    assert (area["bounded_by"], area["reason"]) == (["S2"], "own risk")
    assert (area["customers"], area["length_km"]) == (50, 16.9)


def test_schedule_says_when():
    days = pd.date_range("2025-08-01", periods=4, tz="America/Los_Angeles")
    risk = pd.DataFrame([[0, 0, 9], [0, 9, 9], [0, 0, 0], [0, 0, 9]], days, LINES)
    schedule = run_schedule(village(), risk, max_risk=1)
    spells = [[days[0], days[2], 48], [days[1], days[2], 24], [days[3], pd.NaT, 24]]
    for table, names in (
        (schedule.customers, ["farm", "clinic", "farm"]),
        (schedule.patrol, ["Ridge", "Oak hill", "Ridge"]),
    ):
        assert table.name.tolist() == names
        assert table[["off", "on", "hours"]].to_numpy().tolist() == spells
    layer = geopandas.GeoDataFrame.from_features(plan_geojson(schedule)).set_index("name")
    assert layer.hours[["Ridge", "Oak hill", "farm"]].tolist() == [72, 24, 72]
    assert layer.state["Mill road"] == "live"


def test_transfer_is_a_brief_interruption():
    schedule = run_schedule(towns(0), pd.DataFrame([[0, 1], [9, 0]]))
    [row] = schedule.customers.to_dict("records")
    assert [row[key] for key in ("name", "state", "off", "on")] == ["town 0", "interrupted", 1, 1]
    assert schedule.patrol[["index", "off"]].to_numpy().tolist() == [[1, 0], [0, 1]]


def shapes(layer):
    """By name, after the checks of RFC 7946."""
    layer = json.loads(json.dumps(layer, allow_nan=False))
    assert layer.keys() == {"type", "features"} and layer["type"] == "FeatureCollection"
    found = {}
    for feature in layer["features"]:
        assert feature.keys() == {"type", "geometry", "properties"}
        coordinates = found[feature["properties"]["name"]] = (feature["geometry"] or {}).get(
            "coordinates"
        )
        assert (np.abs(np.reshape(coordinates or [], (-1, 2))) <= (180, 90)).all()
    return found


def at(points):
    net = village([0, 0, 9])
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": point}) for point in points]
    return run_shutoff(net)


def test_layer_is_in_longitude_and_latitude():
    to_utm = Transformer.from_crs(4326, 32610, always_xy=True).transform
    for points, crs in (
        ([(x, NORTH) for x in EAST], None),
        ([(x + 360, NORTH) for x in EAST], None),
        ([to_utm(x, NORTH) for x in EAST], "EPSG:32610"),
    ):
        found = shapes(plan_geojson(at(points), crs=crs))
        assert found["Ridge"] == [[-122.25, NORTH], [-122.15, NORTH]]
        assert (found["S3"], found["farm"]) == ([-122.25, NORTH], [-122.15, NORTH])
    with pytest.warns(InputWarning, match="state it with crs"):
        assert not any(shapes(plan_geojson(at(points))).values())
    assert not any(shapes(plan_geojson(run_shutoff(feeder([1, 9])))).values())


def test_line_across_the_antimeridian_is_cut():
    found = shapes(
        plan_geojson(at([(179.85, -17), (179.95, -17), (-179.95, -16.9), (-179.85, -17)]))
    )
    assert found["Oak hill"] == [[[179.95, -17], [180, -16.95]], [[-180, -16.95], [-179.95, -16.9]]]


@pytest.mark.parametrize("name", ["run", "schedule"])
def test_commands_write_the_papers(name):
    risk = text("name,risk 2025-08-01\nMill road,0\nOak hill,0\nRidge,9")
    assert command(name, village(), "--risk", risk) == 0
    assert {path.name for path in Path("out").iterdir()} >= PAPERS
    assert pd.read_csv("out/patrol.csv")[["name", "length_km"]].to_numpy().tolist() == [
        ["Ridge", 8.45]
    ]
    layer = geopandas.read_file("out/plan.geojson")  # with GDAL, as QGIS does
    assert layer.crs == "EPSG:4326" and layer.is_valid.all()
    assert layer.state.tolist() == ["live", "live", "dead", "opened", "off"]
    files = json.loads(Path("out/summary.json").read_text())["files"]
    assert {file["path"]: file["sha256"] for file in files} == {
        path: hashlib.sha256(Path(path).read_bytes()).hexdigest() for path in ("net.json", risk)
    }


@given(st.lists(st.text("a1 =+-@;,|\t\n\r\"'", min_size=1, max_size=8), min_size=20, max_size=20))
def test_no_cell_is_a_formula_whichever_separator_splits_it(names):
    written = as_csv(pd.DataFrame({"first": names, "load": 1, "last": names[::-1]}))
    for separator in ",;\t|":
        rows = csv.reader(io.StringIO(written, newline=""), delimiter=separator)
        assert [c for row in rows for c in row if c.strip().startswith(tuple("=+-@"))] == []


def test_written_list_can_be_read_again_as_a_sheet():
    net = village([9, 0, 0])
    net.line["name"] = ["=1+1", "North;-2", "007"]
    assert command("run", net, "--alpha", "0.1") == 0
    assert main(["blocks", "net.json", "--risk", "out/patrol.csv", "--out", "again"]) == 0
    assert pd.read_csv("again/blocks.csv").risk.tolist() == [0, 9, 0, 0]


def test_ieee_9500_from_rasters_and_a_workbook_in_one_command(data):
    path = data / "feeders/ieee9500.json"
    names = pp.from_json(str(path)).load.nlargest(2, "p_mw").name.tolist()
    book = workbook(
        corner=(2, 2), Critical=[["Site", "Must serve"], *([name, "x"] for name in names)]
    )
    # The feeder lies in Washington. This system counts in degrees, and moves it under the rasters.
    moved = "+proj=eqc +lon_0=-3.3 +lat_0=-6.1 +R=6371000 +to_meter=111194.93"
    rasters = map(str, sorted((data / "wfpi").glob("*.tiff"))[3:4])
    flags = ["--loads", book, "--crs", moved, "--method", "integral", "--alpha", "0.4"]
    assert (
        main(["run", str(path), "--risk", *rasters, *flags, "--mip-gap", "0.1", "--out", "out"])
        == 0
    )
    assert {path.name for path in Path("out").iterdir()} >= PAPERS
    customers = pd.read_csv("out/customers.csv")
    off = set(customers.name[customers.state == "off"])
    assert off and off.isdisjoint(names)
    assert all(name in Path("out/report.html").read_text("utf-8") for name in names)
