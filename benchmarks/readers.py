"""Our raster crossing against the library that could replace it, and how often text is read right."""

import json
import tempfile
import time
from itertools import product
from pathlib import Path

import geopandas
import numpy as np
import pandapower as pp
import pandas as pd
import rasterio
import shapely
from exactextract import exact_extract

from pp_shutoff.risk import from_raster
from pp_shutoff.support.files import decode

CRS, CELL_M, CELLS, LINES = 32610, 100, 100, 2000
PLACES = {
    "cp1252": "Mühlweg Große-Höhe Château Forêt Cañada São-João Åsen Bjørnli Città Peñón",
    "cp1250": "Łąka Żółkiew Třebíč Plzeň Győr Košice Święta Čakovec Dąbrowa Kőszeg",
    "cp1251": "Мельница Дубрава Хребет Школа Больница Ферма Север Заречье Сосновка Озеро",
    "cp1253": "Μύλος Λόφος Ράχη Σχολείο Κλινική Φάρμα Βορράς Ποτάμι Πεύκα Λίμνη",
    "cp1254": "Değirmen Meşelik Sırt Muğla Çiftlik Köprü Çamlık İzmir Gölbaşı Yeşilköy",  # noqa: RUF001
    "cp932": "水車通り 樫の丘 尾根 学校 診療所 農場 北部 川向こう 松林 湖畔",
    "gbk": "磨坊路 橡树山 山脊 学校 诊所 农场 北区 河东 松林 湖边",
    "cp949": "방앗간길 참나무언덕 능선 학교 진료소 농장 북부 강건너 솔숲 호숫가",
}


def crossing(folder):
    """The highest cell under each line. Intersecting the line with every cell gives the truth."""
    random = np.random.default_rng(0)
    cells, size = random.uniform(1, 100, (CELLS, CELLS)), CELLS * CELL_M
    place, path = rasterio.Affine(CELL_M, 0, 0, 0, -CELL_M, size), folder / "risk.tif"
    with rasterio.open(path, "w", "GTiff", CELLS, CELLS, 1, CRS, place, "float64") as file:
        file.write(cells, 1)
    east, south = np.meshgrid(*[np.arange(CELLS) * CELL_M] * 2)
    boxes = shapely.box(east, size - south - CELL_M, east + CELL_M, size - south).ravel()
    for direction, axes in {"any": (1, 1), "due east": (1, 0), "due north": (0, 1)}.items():
        starts = random.uniform(500, size - 500, (LINES, 2))
        ends = starts + random.uniform(-400, 400, (LINES, 2)) * axes
        routes = shapely.linestrings(np.stack([starts, ends], axis=1))
        line, cell = shapely.STRtree(boxes).query(routes, "intersects")
        truth = pd.Series(cells.ravel()[cell]).groupby(line).max()
        net, frame = net_along(routes), geopandas.GeoDataFrame(geometry=routes, crs=CRS)
        readers = {
            "ours": lambda net=net: from_raster(net, path, crs=CRS),
            "exactextract": lambda frame=frame: exact_extract(path, frame, "max", output="pandas"),
        }
        for name, read in readers.items():
            read()  # pays for the lazy imports
            start = time.perf_counter()
            right = np.isclose(np.ravel(read()).astype(float), truth).sum()
            yield direction, name, f"{right} of {LINES}", round(time.perf_counter() - start, 2)


def net_along(routes):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, len(routes) + 1, 20)
    pp.create_lines(net, buses[:-1], buses[1:], 1, "94-AL1/15-ST1A 20.0")
    net.line["geo"] = [json.dumps(route.__geo_interface__) for route in routes]
    return net


def decoding():
    """Tables in a Windows code page."""
    random = np.random.default_rng(0)
    for page, places in PLACES.items():
        right = 0
        for rows, _ in product((1, 3, 10, 100), range(5)):
            words = [f"{place} {n}" for n, place in enumerate(random.choice(places.split(), rows))]
            text = "name;risk\r\n" + "".join(f"{w};{random.integers(250)}\r\n" for w in words)
            right += decode(text.encode(page), "") == text
        yield {"page": page, "right": right, "of": 20}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(pd.DataFrame(crossing(Path(scratch)), columns=["lines", "by", "right", "seconds"]))
    print(pd.DataFrame(decoding()))
