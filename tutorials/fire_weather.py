"""What the two raster tutorials share: a net in northern California, and a forecast for it."""

import json
import os
from pathlib import Path

import numpy as np
import pandapower as pp
import rasterio

CENTRE = (-122.45, 40.6)  # longitude and latitude, near Redding


def move_to_california(net: pp.pandapowerNet) -> None:
    """Shift a net with coordinates in longitude and latitude."""
    points = [json.loads(geo)["coordinates"] for geo in net.bus.geo.dropna()]
    shift = CENTRE - np.mean(points, axis=0)

    def moved(geo: str) -> str:
        shape = json.loads(geo)
        return json.dumps(shape | {"coordinates": (shape["coordinates"] + shift).tolist()})

    for table in (net.bus, net.line):
        table["geo"] = table.geo.map(moved, na_action="ignore")


def daily_rasters(folder: Path) -> list[Path]:
    """The USGS forecast in $PP_SHUTOFF_DATA/wfpi, or else a synthetic week written to `folder`."""
    if data := os.environ.get("PP_SHUTOFF_DATA"):
        return sorted(Path(data, "wfpi").glob("*.tiff")) or _synthetic_week(folder)
    return _synthetic_week(folder)


def _synthetic_week(folder: Path) -> list[Path]:
    """A wind that crosses from west to east and peaks on the fourth day."""
    folder.mkdir(parents=True, exist_ok=True)
    place = rasterio.Affine(0.01, 0, CENTRE[0] - 0.5, 0, -0.01, CENTRE[1] + 0.5)
    row, column = np.mgrid[:100, :100]
    paths = [folder / f"synthetic_2022-03-{14 + day}.tif" for day in range(7)]
    for day, path in enumerate(paths):
        peak = 160 * np.exp(-(((day - 3) / 2) ** 2))
        index = 10 + peak * np.exp(-((column - 35 - 5 * day) ** 2 + (row - 50) ** 2) / 200)
        with rasterio.open(path, "w", "GTiff", 100, 100, 1, "EPSG:4326", place, "uint8") as file:
            file.write(index.astype("uint8"), 1)
    return paths
