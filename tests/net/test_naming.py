"""A mask, indices and names each mean what they look like, or are refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nets import feeder
from saved import LINES, command, raster, village, zones

from pp_shutoff import InputError, load_blocks, run_schedule, run_shutoff
from pp_shutoff.risk import forecast_from_rasters, from_polygons, from_raster

pytestmark = pytest.mark.usefixtures("here")


def spellings(net, mask):
    series, index = pd.Series(mask, net.line.index), net.line.index[mask]
    masks = [mask, np.array(mask), series, series[::-1], series.astype("boolean"), dict(series)]
    names = net.line.name[index]
    return [*masks, index, list(index), set(index), iter(index), names, [n.upper() for n in names]]


@given(st.lists(st.booleans(), min_size=3, max_size=3))
def test_every_spelling_names_the_same_lines(mask):
    net, path = village([1, 2, 4]), raster([9] * 4)
    for lines in spellings(net, mask):
        assert (from_raster(net, path, buried=lines) == 0).tolist() == mask
    net.switch = net.switch.iloc[:0]
    for lines in spellings(net, mask):
        blocks = load_blocks(net, switchable_lines=lines)
        assert (blocks.buses.map(len) > 0).sum() == 1 + sum(mask)
        assert set().union(*blocks.lines[blocks.buses.map(len) == 0]) == set(net.line.index[mask])


def test_every_map_reader_takes_names():
    net, buried = village(), "Oak hill"
    assert from_polygons(net, zones(*[{"risk": 9}] * 4), buried=buried).tolist() == [9, 0, 9]
    days = [raster([9] * 4, f"2025-08-0{day}.tif") for day in (1, 2)]
    assert forecast_from_rasters(net, days, buried=iter([buried])).sum().tolist() == [18, 0, 18]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([0, 1, 0], "only 0 and 1"),
        (pd.Series([0.0, 1.0, 1.0]), "only 0 and 1"),
        ([True, False], "mask of 2 flags, but the net has 3"),
        (pd.Series([True, None, False]), "mixes True and False"),
        (pd.Series([True], [7]), "line 7, which does not exist"),
        ([1.5], "does not exist"),
        (["Oak hil"], "Did you mean 'Oak hill'"),
        ([None], "no index or name"),
        (2, "must be a list"),
    ],
)
def test_unclear_lines_are_refused(lines, message):
    net = feeder([1, 1, 1])
    net.line["name"], net.bus["geo"] = LINES, village().bus.geo
    with pytest.raises(InputError, match=message):
        from_raster(net, raster([9] * 4), buried=lines)
    with pytest.raises(InputError, match=message):
        run_shutoff(net, switchable_lines=lines)


def test_risk_and_must_off_by_name():
    assert run_shutoff(village(), risk=pd.Series([9, 0, 0], LINES[::-1])).load_served_mw == 2
    risk, off = pd.DataFrame(0, [0, 1], LINES), pd.DataFrame({"Oak hill": [False, True]})
    assert run_schedule(village(), risk, must_off=off).periods.load_served_mw.tolist() == [3, 1]


def test_command_line_takes_names():
    net = village([0, 0, 9])
    net.switch = net.switch.iloc[:0]
    assert command("run", net, "--switchable-lines", "Mill road,Ridge") == 0
    assert pd.read_csv("out/switching.csv").name.tolist() == ["Ridge"]
