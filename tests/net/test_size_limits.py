"""A file past a reader's limit is refused before it is read."""

import zipfile

import pandas as pd
import pytest
from saved import text, village

from pp_shutoff import InputError, apply_sheets, read_profiles, risk
from pp_shutoff.cli.net_file import read_net

pytestmark = pytest.mark.usefixtures("here")
TABLE_READERS = (
    risk.from_table,
    risk.forecast_from_table,
    read_profiles,
    lambda net, path: apply_sheets(net, loads=path),
)


@pytest.mark.parametrize(
    ("reader", "name", "mb"),
    [
        *((reader, "large.csv", 100) for reader in TABLE_READERS),
        (risk.from_polygons, "large.geojson", 1000),
        (risk.from_raster, "large.tif", 20_000),
        (lambda net, path: read_net(path), "large.json", 1000),
    ],
)
def test_large_file(reader, name, mb, tmp_path):
    with open(name, "wb") as file:
        file.truncate(mb * 2**20 + 1)  # a sparse file, which takes no room
    with pytest.raises(InputError, match=f"larger than the limit of {mb:,} MB"):
        reader(village(), name)
    (tmp_path / name).unlink()


def test_small_archive_that_unpacks_to_much():
    with zipfile.ZipFile("packed.zip", "w") as archive:
        archive.writestr("part", "")
        archive.filelist[0].file_size = 1001 * 2**20
    for reader in (*TABLE_READERS, risk.from_polygons):
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            reader(village(), "packed.zip")


def test_too_many_periods():
    hours = pd.date_range("2025-08-01", periods=1001, freq="h")
    path = text("time,Ridge,farm\n" + "".join(f"{hour},1,1\n" for hour in hours))
    for reader in (risk.forecast_from_table, read_profiles):
        with pytest.raises(InputError, match="1,001 periods"):
            reader(village(), path)
