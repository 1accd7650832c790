"""Plots with matplotlib."""

import io

import matplotlib
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib import pyplot
from nets import feeder, oberrhein, star

import pp_shutoff
from pp_shutoff import InputError, run_schedule, run_shutoff

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def with_island():
    net = feeder([1, 9, 0], [3, 0.5, 0.5], switches="ab")
    pp.create_gen(net, 3, 0, max_p_mw=2)
    return net


def test_map_without_coordinates_shows_each_state():
    net = with_island()
    with pytest.raises(InputError, match="holds no plan"):
        pp_shutoff.plot_shutoff(net)
    run_shutoff(net)
    ax = pp_shutoff.plot_shutoff(net)
    assert set(ax.get_legend_handles_labels()[1]) == {
        "Live from a substation",
        "Live in a local island",
        "Dead",
        "Substation",
        "Island source",
        "Switch opened",
    }
    live, _, dead = ax.collections[:3]
    assert dead.get_linewidth()[0] > live.get_linewidth()[0]
    assert np.ptp(dead.get_segments()[0][:, 0]) > 0


def test_map_of_a_net_without_switches_that_came_back_from_excel(tmp_path):
    run_shutoff(net := feeder([1, 9], switches=""), max_risk=1, switchable_lines="all")
    pp.to_excel(net, path := str(tmp_path / "net.xlsx"))
    ax = pp_shutoff.plot_shutoff(pp.from_excel(path))
    assert "Switch opened" in ax.get_legend_handles_labels()[1]


def test_map_follows_the_lines_routes():
    net = oberrhein()
    run_shutoff(net, 0.2)
    live, dead = pp_shutoff.plot_shutoff(net).collections[:2]
    assert (len(live.get_paths()), len(dead.get_paths())) == (
        net.line.in_service.sum(),
        (~net.line.in_service).sum(),
    )
    assert max(len(path) for path in dead.get_paths()) > 2


def test_curve_profile_and_timeline():
    net = feeder([1, 3], [1, 1], km=2)
    assert pp_shutoff.plot_tradeoff(pp_shutoff.tradeoff(net)).lines[0].get_xydata().tolist() == [
        [0, 0],
        [25, 50],
        [100, 100],
    ]
    schedule = run_schedule(net, pd.DataFrame([[0, 0], [0, 1]]))
    assert pp_shutoff.plot_timeline(schedule).patches[0].get_data().values.tolist() == [100, 50]
    run_shutoff(net, 1)
    pp.runpp(net, numba=False)
    points = dict(pp_shutoff.plot_voltage_profile(net).lines[0].get_xydata().tolist())
    assert [points[km] for km in (0, 2, 4)] == pytest.approx(net.res_bus.vm_pu.tolist())


@pytest.mark.parametrize("size", [None, (6.4, 4.8), (9, 3)], ids=["ours", "default", "flat"])
def test_legends_lie_inside_a_figure_that_is_saved_plainly(size):
    wide, tall = with_island(), star([1, 9, 0], [1, 0.1, 1])
    corners = "0, 0", "900, 0", "0, 990", "900, 990"
    tall.bus["geo"] = [f'{{"type": "Point", "coordinates": [{own}]}}' for own in corners]
    schedule = run_schedule(feeder([1, 3]), pd.DataFrame([[0, 0], [0, 1]]))
    for net in (wide, tall):
        run_shutoff(net)
    for plot, shown in [
        (pp_shutoff.plot_shutoff, wide),
        (pp_shutoff.plot_shutoff, tall),
        (pp_shutoff.plot_voltage_profile, wide),
        (pp_shutoff.plot_timeline, schedule),
    ]:
        ax = plot(shown, size and pyplot.subplots(figsize=size)[1])
        ax.figure.savefig(io.BytesIO(), format="raw")
        assert ax.figure.bbox.count_contains(ax.get_legend().get_window_extent().corners()) == 4
