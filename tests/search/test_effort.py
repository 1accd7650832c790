"""No step for nothing, an early end where no gap is asked for, and no waiting for the compiler."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import buses, line, random_net, star, towns
from plans import only

from pp_shutoff import run_schedule, run_shutoff, validate_shutoff
from pp_shutoff.search.loop import Proposal
from pp_shutoff.support import compiled


def with_a_metre_of_line():
    """Line 2 has a millionth of the risk, and a generator behind it."""
    net = star([1, 9], [5.0, 0.1])
    line(net, 0, far := pp.create_bus(net, 20), 1e-5, "a")
    pp.create_gen(net, far, 0.01)
    return net


@pytest.mark.parametrize("goal", [{"alpha": 0.5}, {"max_risk": 2}, {"min_load_fraction": 0.9}])
def test_a_step_must_gain_more_than_the_accuracy(goal):
    result = run_shutoff(with_a_metre_of_line(), **goal)
    assert (len(result.switching), result.status) == (1, "optimal")
    assert result.risk == pytest.approx(1 + 1e-5, abs=1e-9)
    assert "0.01 %; steps that gain less are left out" in result.summary()["accuracy"]
    exact = run_shutoff(with_a_metre_of_line(), mip_gap=0, **goal)
    assert (len(exact.switching), exact.risk) == (3, pytest.approx(1, abs=1e-9))
    assert "accuracy" not in exact.summary()
    assert result.bound <= exact.objective + 1e-12


def test_a_requirement_or_a_budget_is_worth_any_step():
    assert run_shutoff(with_a_metre_of_line(), max_risk=1).risk == pytest.approx(1, abs=1e-9)
    net = with_a_metre_of_line()
    net.line["must_off"] = [False, False, True]
    run_shutoff(net)
    assert not net.line.in_service[2]


def test_no_transfer_is_made_for_a_route_that_is_hardly_safer():
    net = buses(2)
    pp.create_load(net, 1, 1.0)
    line(net, 0, 1, 1.0), line(net, 0, 1, 0.999, closed=False)
    net.switch.loc[2, "closed"] = False
    assert run_shutoff(net, max_risk=1.5, mip_gap=0.01, write_back=False).switching.empty
    assert run_shutoff(net, max_risk=1.5).risk == pytest.approx(0.999)


def test_no_customer_stays_off_to_spare_a_step():
    net = towns(1, 1)
    net.load["p_mw"] = [0.005, 1.0]
    assert run_shutoff(net, max_risk=0.25, mip_gap=0.01).customers_off == 0


def test_a_schedule_spares_such_steps_too():
    net = with_a_metre_of_line()
    plan = run_schedule(net, pd.DataFrame([net.line.wildfire_risk.to_numpy()] * 2))
    assert (plan.operations, plan.status) == (1, "optimal")
    assert "1 operation, which would remove 0.0001 % of the risk" in plan.summary()["accuracy"]


@pytest.mark.sweep(quick=3)
@pytest.mark.parametrize("seed", range(8))
def test_spared_steps_leave_the_plan_within_its_true_gap(seed):
    net, goal = random_net(seed), [{"alpha": 0.6}, {"max_risk_fraction": 0.6}][seed % 2]
    net.line["wildfire_risk"] *= np.random.default_rng(seed).choice([1, 1e-3], len(net.line))
    best = run_shutoff(net, mip_gap=0, write_back=False, **goal)
    result = run_shutoff(net, mip_gap=0.02, **goal)
    assert result.bound - 1e-9 <= best.objective <= result.objective + 1e-9
    assert result.status == "optimal"
    assert result.objective - best.objective <= 0.02 * abs(result.objective) + 1e-9
    assert result.risk_fraction <= goal.get("max_risk_fraction", 1)
    assert validate_shutoff(net).empty


@pytest.mark.parametrize(
    ("spurs", "mip_gap", "stuck_gap", "ends_early"),
    [
        (50, None, 0.005, True),
        (50, None, 0.02, False),
        (50, 1e-4, 0.005, False),
        (9, None, 0.005, False),
    ],
)
def test_a_search_left_to_itself_ends_once_it_is_near_and_has_stopped_gaining(
    spurs, mip_gap, stuck_gap, ends_early, monkeypatch, time_is_up
):
    def stuck(search):
        yield Proposal(bound=search.best.value * (1 + stuck_gap), has_more=True)
        while search.best.name == "trade-off":
            time_is_up(1)
            search.clock.require()

    only(monkeypatch, stuck)
    net = star(np.ones(spurs), np.full(spurs, 0.1))
    line(net, 1, pp.create_bus(net, 20), 20, "a")
    pp.create_load(net, spurs + 1, 0.1)
    monkeypatch.setattr("pp_shutoff.network.Objective.trivial_bound", lambda _: -np.inf)
    result = run_shutoff(net, 0.7, mip_gap=mip_gap, time_limit_s=100)
    assert result.gap == pytest.approx(stuck_gap)
    assert (result.status, result.timings["total"] < 10) == (
        "feasible" if ends_early else "time_limit",
        ends_early,
    )


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("seed", range(4))
def test_plain_python_finds_the_plan_that_compiled_code_finds(seed, monkeypatch):
    expected = run_shutoff(random_net(seed), 0.7)
    for entry in compiled._entries:
        monkeypatch.delitem(vars(entry), "compiled")
        monkeypatch.setitem(vars(entry), "_is_cached", False)
        monkeypatch.setattr(entry, "_plain_s", np.inf)
    monkeypatch.setattr(compiled._Entry, "compiled", property(lambda _: pytest.fail("compiled")))
    monkeypatch.setattr("pp_shutoff.support.thresholds.SMALL_NET_ANNEALS_AFTER_S", np.inf)
    assert run_shutoff(random_net(seed), 0.7).objective == pytest.approx(expected.objective)


@pytest.mark.sweep
def test_a_command_compiles_only_for_a_larger_net_and_says_so(tmp_path):
    pp.to_json(random_net(0), tmp_path / "small.json")
    code = (
        "from pp_shutoff.cli import main; import sys; main('run small.json --out a'.split());"
        "print('larger', file=sys.stderr, flush=True); from pp_shutoff.support import thresholds;"
        "thresholds.PLAIN_PYTHON_ROWS = 0; main('run small.json --out b'.split())"
    )
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(Path.cwd())}
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=cold,
        capture_output=True,
        text=True,
        check=True,
    )
    assert [text.count("Compiling") for text in done.stderr.split("larger")] == [0, 1]
