"""A small named net, and files for it in the working folder."""

import json
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandapower as pp
import rasterio
from nets import feeder

from pp_shutoff import InputWarning
from pp_shutoff.cli import main

LINES, LOADS = ["Mill road", "Oak hill", "Ridge"], ["school", "clinic", "farm"]
EAST = [-122.45, -122.35, -122.25, -122.15]  # each line runs through two cells of 0.1 degrees
NORTH = 40.55


def village(risks=(1, 1, 1)):
    """Line i feeds load i through switch i. Lines are numbered from 10, so rows are no indices."""
    net = feeder(risks, km=8.45)
    net.line["name"], net.load["name"] = LINES, LOADS
    net.switch["name"] = ["S1", "S2", "S3"]
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": [x, NORTH]}) for x in EAST]
    pp.toolbox.reindex_elements(net, "line", [10, 11, 12])
    return net


def text(content, name="table.csv"):
    Path(name).write_text(content, encoding="utf-8")
    return name


def workbook(name="book.xlsx", corner=(1, 1), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for r, row in enumerate(rows, corner[0]):
            for c, value in enumerate(row, corner[1]):
                page.cell(r, c, value)
    book.save(name)
    return name


def raster(cells, name="map.tif", dtype="float32", west=-122.5, **options):
    """One row of cells, each with one bus."""
    place = rasterio.Affine(0.1, 0, west, 0, -0.1, 40.6)
    with rasterio.open(name, "w", "GTiff", len(cells), 1, 1, 4326, place, dtype, **options) as file:
        file.write(np.array([cells], dtype), 1)
    return name


def zones(*properties, name="zones.geojson", west=-122.5, undrawn=()):
    """The same cells as polygons."""

    def square(n):
        a, b = west + 0.1 * n, west + 0.1 * (n + 1)
        ring = [[a, 40.5], [b, 40.5], [b, 40.6], [a, 40.6], [a, 40.5]]
        return None if n in undrawn else {"type": "Polygon", "coordinates": [ring]}

    features = [
        {"type": "Feature", "properties": own, "geometry": square(n)}
        for n, own in enumerate(properties)
    ]
    return text(json.dumps({"type": "FeatureCollection", "features": features}), name)


def unwarned(reader, *arguments, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        return reader(*arguments, **settings)


def command(name, net, *flags, out="out"):
    pp.to_json(net, "net.json")
    return main([name, "net.json", *flags, "--out", out])
