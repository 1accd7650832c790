"""The trade-off curve, the threshold rule and sweeps."""

import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import distributed
import pytest
from nets import assert_same_tables, feeder, line, oberrhein, star
from oracle import assert_safe

from pp_shutoff import InputError, sweep, threshold_rule, tradeoff


def test_curve_holds_a_point_that_no_alpha_reaches():
    net = star([3, 4], [1, 4])
    curve = tradeoff(net)
    # (3, 1) lies below the straight line from (0, 0) to (4, 4).
    assert curve[["risk", "load_served_mw"]].to_numpy().tolist() == [[0, 0], [3, 1], [4, 4], [7, 5]]
    assert_same_tables(net, star([3, 4], [1, 4]))
    curve.plan[1].apply(net)
    assert net.load.in_service.tolist() == [True, False]


@pytest.mark.parametrize("points", [3, "all"])
def test_curve_ends_at_the_least_risk_that_must_serve_allows(points):
    net = star([3, 4], [1, 4])
    net.load["must_serve"] = [False, True]
    assert tradeoff(net, points).risk.tolist() == [4, 7]


@pytest.mark.sweep
def test_curve_on_oberrhein_is_monotone_and_each_plan_is_safe():
    net = oberrhein()
    curve = tradeoff(net, 4, mip_gap=0.05, time_limit_s=15)
    assert len(curve) == 4
    assert (curve[["risk", "load_served_mw"]].diff().dropna() > 0).all(axis=None)
    for plan in curve.plan:
        plan.apply(net)
        assert_safe(oberrhein(), net, plan)


@pytest.mark.parametrize("settings", [{"points": 1}, {"alpha": 0.5}, {"gap": 1}])
def test_curve_refuses_what_it_cannot_use(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        tradeoff(star([1], [1]), **settings)


def test_threshold_rule_reconfigures_nothing_and_the_plan_does():
    net = feeder([2, 9, 0], [1, 1, 1], switches="ab")
    line(net, 0, 3, risk=1, closed=False)
    row = threshold_rule(net, 5).iloc[0]
    assert (row.risk_fraction, row.rule_load_mw, row.optimal_load_mw, row.gain_mw) == pytest.approx(
        (3 / 12, 1, 3, 2)
    )


def check_sweep(executor):
    nets = {"a": star([1, 9], [3, 1]), "b": feeder([1], [2])}
    table = sweep(
        nets,
        {"own": "wildfire_risk", "two": {0: 9, 1: 1}},
        alpha=[0.4, 1],
        executor=executor,
        progress=False,
    )
    assert table.set_index(["net", "scenario", "alpha"]).load_served_mw.dropna().to_dict() == {
        ("a", "own", 0.4): 3, ("a", "own", 1): 4, ("a", "two", 0.4): 1, ("a", "two", 1): 4,
        ("b", "own", 0.4): 0, ("b", "own", 1): 2,
    }  # fmt: skip
    failed = table[table.status == "error"]
    assert len(failed) == 2
    assert failed.error.str.contains("InputError: risk names line 1").all()
    assert_same_tables(nets["a"], star([1, 9], [3, 1]))


@pytest.mark.sweep
def test_sweep_on_local_processes():
    check_sweep(None)


@pytest.mark.sweep
def test_sweep_on_a_dask_cluster():
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client:
        check_sweep(client.get_executor())


def crash(net):
    os._exit(1)


@pytest.mark.sweep
def test_dead_worker_costs_one_case_also_of_an_executor_that_it_breaks():
    risks = {"fatal": crash, "fine": "wildfire_risk", "also": {0: 2}}
    with ProcessPoolExecutor(1, get_context("spawn"), os._exit, (9,)) as pool:
        table = sweep(star([1], [1]), risks, executor=pool, progress=False)
    assert table.status.tolist() == ["error", "optimal", "optimal"]


@pytest.mark.sweep
def test_script_needs_no_main_guard_and_has_the_readers_at_hand(tmp_path):
    (script := tmp_path / "study.py").write_text(
        "import pandapower.networks as pn, pp_shutoff\n"
        "risks = {'one': pp_shutoff.risk.synthetic_risk}\n"
        "print(pp_shutoff.sweep(pn.simple_mv_open_ring_net(), risks, progress=False).status[0])\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["optimal"]
