"""The cuts of the route relaxation, against `runpp` and against arithmetic."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest
from nets import buses, line, long_rings, marginal_feeder, with_services
from plans import as_given, half_failing, only, random_islands, workspace_of

from pp_shutoff import run_shutoff
from pp_shutoff.powerflow.zbus import ZBus
from pp_shutoff.search.masters.route_cuts import broken_rows
from pp_shutoff.search.masters.routes import route_relaxation
from pp_shutoff.search.one_period import OnePeriod


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize(
    ("seed", "limit"), [*product(range(5), ["voltage"]), *product(range(4), ["rating"])]
)
def test_no_cut_removes_an_island_that_holds_in_ac(seed, limit):
    net = (
        with_services(long_rings(seed), seed)
        if seed % 2 and limit == "voltage"
        else long_rings(seed)
    )
    workspace = workspace_of(half_failing(net, seed, limit))
    scenario, network, random = (
        workspace.scenario,
        workspace.scenario.network,
        np.random.default_rng(seed),
    )
    pool, flow = (
        workspace.pools.under(scenario.limits.master),
        ZBus(scenario),
    )
    sound = []
    for plan in [*random_islands(network, seed, 11), *random_islands(network, seed + 9, 100)]:
        ac = flow(as_given(scenario, plan))
        if ac and not scenario.limits.ac.violations(network, ac, plan.root):
            sound.extend(pool.holding(plan.islands(network).values()).toarray())
    # Like an LP's optimum: parts of islands, which together break limits and feed blocks twice.
    points = [
        (random.choice(sound, 4) * random.choice([1, 1, 0.7, 0.3], (4, 1))).max(axis=0)
        for _ in range(20)
    ]
    points += [0.9**pool.paths.depth, np.ones(len(pool.block))]
    rows = np.vstack([broken_rows(pool, x).toarray() for x in points])
    assert (rows != rows.round()).any(axis=1).sum() > 1  # not only of blocks that are fed twice
    assert (rows @ np.transpose(sound)).max() < 1e-6


@pytest.fixture
def routes_alone(monkeypatch):
    monkeypatch.setattr(OnePeriod, "is_near_a_voltage_limit", True)
    monkeypatch.setattr(OnePeriod, "improve", lambda *_: None)
    only(monkeypatch, route_relaxation)


def test_they_see_the_losses(routes_alone):
    """In the linear flow, this feeder carries all of its load."""
    linear = run_shutoff(marginal_feeder(), 1, strict_limits=True, ac_check=False)
    assert linear.bound == pytest.approx(-1)
    assert -0.95 < run_shutoff(marginal_feeder(), 1, strict_limits=True).bound <= -2 / 3 + 1e-6


def test_an_anchor_tightens_a_limit(routes_alone):
    """Either load lowers w by 2 * 10 ohm * 3 MW / (20 kV)^2 = 0.15, of the 0.19 that are allowed.

    So the limit alone admits the share x = 0.19 / 0.3 of both. Times x, it is  0.15 (3 x - 1) <= 0.19 x.
    """
    net = buses(4)
    line(net, 0, 1, 0, "a", km=25, nf=0)
    for bus in (2, 3):
        line(net, 1, bus, 0, "a", km=0.01, nf=0)
        pp.create_load(net, bus, 3)
    bound = run_shutoff(net, 1, strict_limits=True, ac_check=False).bound
    assert bound == pytest.approx(-0.15 / 0.26, abs=1e-3)
