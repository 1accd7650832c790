"""Each step of the tuned search, forced to run, against the paper's formulation."""

import copy

import numpy as np
import pandapower as pp
import pytest
from nets import buses, line, random_net
from oracle import assert_safe

from pp_shutoff import run_shutoff
from pp_shutoff.networks import ieee123_copies, paper_risk
from pp_shutoff.solve import search, tuned
from pp_shutoff.solve.incumbent import Incumbent
from pp_shutoff.solve.paths import search as paths

STEPS = {"_without_power_flow", "_with_spurs_settled", "_by_paths", "_by_switches"}


def rich_net(seed):
    """A random net with what the reductions must allow for: taps, shunts, dispatch and spurs."""
    net, random = random_net(seed), np.random.default_rng(seed)
    at = iter(random.integers(1, len(net.bus) - 1, 4).tolist())
    pp.create_shunt(net, next(at), random.uniform(-1, 0.3))
    pp.create_gen(
        net, next(at), 0.2, max_p_mw=1, min_q_mvar=-0.4, max_q_mvar=0.4, grid_forming=seed % 2 == 0
    )
    for _ in range(2):
        low = pp.create_buses(net, 4, 0.4)
        trafo = pp.create_transformer(
            net, next(at), low[0], "0.4 MVA 20/0.4 kV", tap_pos=int(random.integers(-2, 3))
        )
        pp.create_switch(net, low[0], trafo, "t")
        for a, b in ((0, 1), (1, 2), (1, 3)):
            line(net, low[a], low[b], random.uniform(0, 1), km=0.1, ka=0.3)
            pp.create_load(net, low[b], random.uniform(0.01, 0.07))
    return net


def long_rings(seed):
    """Corridors with spurs, solar, regulators and uneven limits, between a few junctions."""
    random = np.random.default_rng(seed)
    net = buses(16)
    net.bus["min_vm_pu"] = random.choice([0.93, 0.95, 0.96], 16)
    net.bus["max_vm_pu"] = random.choice([1.02, 1.05], 16)
    pairs = [(b - 1 if random.random() < 0.7 else int(random.integers(b)), b) for b in range(1, 16)]
    pairs += [(15, 0), (int(random.integers(1, 7)), int(random.integers(9, 15)))]
    for number, (a, b) in enumerate(pairs):
        closed = number < 15
        if closed and random.random() < 0.1:
            sides = (a, b) if random.random() < 0.5 else (b, a)
            ratio = random.uniform(19.6, 20.4)
            pp.create_transformer_from_parameters(net, *sides, 8, 20, ratio, 0.3, 4, 1, 0.1)
            continue
        size = {"km": random.uniform(0.5, 4), "ka": random.uniform(0.04, 0.2), "nf": 200}
        line(net, a, b, random.uniform(0, 5), random.choice(["a", "b", "ab"]), closed, **size)
    for bus in range(1, 16):
        pp.create_load(net, bus, random.uniform(0.05, 0.6), random.uniform(-0.05, 0.2))
        if random.random() < 0.25 * (seed % 3):
            pp.create_sgen(net, bus, random.uniform(0.2, 1.5))
    return net


@pytest.mark.parametrize("seed", range(12))
def test_corridors_are_exact(seed, monkeypatch):
    net, settings = long_rings(seed), {"alpha": 0.8, "strict_limits": True}
    expected = linear(net, formulation="abstract_parent_child", **settings).objective
    only(monkeypatch, "_by_switches")
    # A model that admits too much would be rescued by these two.
    monkeypatch.setattr(tuned.TunedSearch, "_mend", lambda *_: None)
    monkeypatch.setattr(Incumbent, "rule_out", lambda *_: False)
    result = linear(net, **settings)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, abs=1e-6))


def only(monkeypatch, *kept):
    for step in STEPS - set(kept):
        monkeypatch.setattr(tuned.TunedSearch, step, lambda *_: None)


def linear(net, **settings):
    return run_shutoff(net, ac_check=False, write_back=False, mip_gap=1e-7, **settings)


def goal(seed):
    return [
        {"alpha": 0.6},
        {"alpha": 0.9},
        {"max_risk_fraction": 0.4},
        {"alpha": 0.7, "max_operations": 3},
    ][seed % 4]


@pytest.mark.parametrize("seed", range(16))
def test_each_step_alone_agrees_with_the_papers_model(seed, monkeypatch):
    net = rich_net(seed)
    expected = linear(net, formulation="abstract_parent_child", **goal(seed)).objective
    for step in STEPS:
        with monkeypatch.context() as patch:
            only(patch, step)
            patch.setattr(tuned, "MANY_BLOCKS", 1 if step == "_with_spurs_settled" else 1000)
            patch.setattr(tuned, "_JUNCTION_SHARE", 0)
            patch.setattr(paths, "_REGION_BLOCKS", 2 if seed % 2 else 60)
            patch.setattr(paths, "_FIRST_PATHS_A_BLOCK", 1)
            patch.setattr(search, "FEW_GATES", 0)
            result = linear(net, **goal(seed))
        assert result.bound - 1e-6 <= expected <= result.objective + 1e-6, step
        assert result.status == "optimal" or step != "_by_switches"


@pytest.mark.parametrize(("layout", "alpha"), [(1, 0.5), (2, 0.6), (3, 0.55)])
def test_paths_alone_prove_the_optimum_on_tied_copies(layout, alpha, solver, monkeypatch):
    net = ieee123_copies(3, layout=layout)
    net.line["wildfire_risk"] = paper_risk(net, layout)
    expected = linear(net, alpha=alpha, formulation="abstract_parent_child").objective
    only(monkeypatch, "_by_paths")
    monkeypatch.setattr(paths, "_PATHS_A_BLOCK", 1000)
    monkeypatch.setattr(paths, "_WEIGHTS_A_PATH", 1000)
    result = linear(net, alpha=alpha, solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, abs=1e-6))


@pytest.mark.parametrize("limit", ["_PATHS_A_BLOCK", "_WEIGHTS_A_PATH"])
def test_search_goes_on_where_paths_do_not_apply(limit, monkeypatch):
    net = ieee123_copies(3, layout=2)
    net.line["wildfire_risk"] = paper_risk(net, 2)
    expected = linear(net, alpha=0.6).objective
    only(monkeypatch, "_by_paths", "_by_switches")
    monkeypatch.setattr(paths, limit, 0)
    result = linear(net, alpha=0.6)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, abs=1e-6))


@pytest.mark.parametrize("seed", range(20, 28))
def test_route_for_large_nets_gives_safe_plans(seed, monkeypatch):
    monkeypatch.setattr(tuned, "MANY_BLOCKS", 1)
    monkeypatch.setattr(search, "FEW_GATES", 0)
    monkeypatch.setattr("pp_shutoff.plan.safe.FEW_GATES", 0)
    before = rich_net(seed)
    net = copy.deepcopy(before)
    assert_safe(before, net, run_shutoff(net, 0.7))


@pytest.mark.parametrize("work", [0, 1e5])
def test_highs_takes_over_where_plain_branching_gives_up(work, monkeypatch):
    net, settings = long_rings(1), {"alpha": 0.8, "strict_limits": True}
    expected = linear(net, **settings).objective
    monkeypatch.setattr("pp_shutoff.solve.relaxation._MOST_WORK", work)
    result = linear(net, **settings)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, abs=1e-6))
