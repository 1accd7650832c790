"""A district searched by its circuits, against the same district searched whole."""

import copy
import os
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pandapower as pp
import pytest
from nets import rich_net
from oracle import assert_safe
from pandapower.toolbox import merge_nets

from pp_shutoff import InfeasibleError, InputError, run_shutoff
from pp_shutoff.support import thresholds

GOALS = [{"alpha": 0.7}, {"alpha": 0}, {"max_risk_fraction": 0.4}, {"min_load_fraction": 0.5}]


def district(seed):
    net = rich_net(seed)
    for other in (1, 2):
        net = merge_nets(net, rich_net(seed + other), validate=False, net2_reindex_log_level=None)
    return net


def split(monkeypatch):
    monkeypatch.setattr(thresholds, "BLOCKS_A_PART", 1)


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("seed", [0, 1, 4, 7])
def test_by_circuits_it_finds_what_the_whole_search_does(seed, monkeypatch):
    before, goal = district(3 * seed), GOALS[seed % 4]
    monkeypatch.setattr(thresholds, "BLOCKS_A_PART", 10**6)
    whole = run_shutoff(before, write_back=False, **goal)
    split(monkeypatch)
    result = run_shutoff(net := copy.deepcopy(before), **goal)
    assert_safe(before, net, result)
    assert "by circuits" in set(result.history.step) or goal == {"alpha": 0}
    assert result.history.bound.max() <= whole.objective + 1e-6
    assert result.stages.objective.tolist() == pytest.approx(
        whole.stages.objective.tolist(), abs=2e-4
    )


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("where", ["executor", "processes"])
def test_the_plan_is_the_same_wherever_the_circuits_are_searched(where, monkeypatch):
    split(monkeypatch)
    net, submitted = district(0), []
    here = run_shutoff(net, 0.7, write_back=False)

    class Counting(ThreadPoolExecutor):
        def submit(self, work, *arguments):
            submitted.append(pickle.loads(pickle.dumps(arguments)))
            return super().submit(work, *submitted[-1])

    monkeypatch.setattr(thresholds, "WORTH_PROCESSES_S", -1)
    with Counting(1) as executor:
        there = run_shutoff(
            net, 0.7, write_back=False, executor=executor if where == "executor" else None
        )
    assert (len(submitted) >= 3) == (where == "executor")
    assert there.switching.equals(here.switching)


def test_dead_worker_costs_no_plan(monkeypatch):
    split(monkeypatch)
    with ProcessPoolExecutor(1, get_context("spawn"), os._exit, (9,)) as dying:
        result = run_shutoff(district(0), 0.7, executor=dying)
    assert result.switching.equals(run_shutoff(district(0), 0.7).switching)


def test_one_circuit_without_a_plan_makes_the_district_infeasible(monkeypatch):
    split(monkeypatch)
    net = district(0)
    pp.create_load(net, net.line.to_bus.iloc[-1], 500, must_serve=True)
    with pytest.raises(InfeasibleError):
        run_shutoff(net, strict_limits=True)


def test_an_executor_must_be_one():
    with pytest.raises(InputError, match="executor is 4"):
        run_shutoff(rich_net(0), executor=4)
