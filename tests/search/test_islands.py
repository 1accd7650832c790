"""The pool of islands against plain enumeration. One that it misses would make a bound false."""

import numpy as np
import pandapower as pp
import pytest
from nets import long_rings, random_net
from plans import every_island, reading_of

from pp_shutoff.networks import ieee123_copies
from pp_shutoff.powerflow.linear import redispatch
from pp_shutoff.powerflow.radial import RadialFlow, is_radial_everywhere
from pp_shutoff.search.islands.pool import Pool
from pp_shutoff.support.clock import Clock


def with_capacitors(seed):
    """Few switches, and blocks that give p or q, so that a larger island can be the sound one."""
    net, random = long_rings(seed), np.random.default_rng(seed)
    net.switch = net.switch[~net.switch.duplicated("element", keep="last")]
    net.switch = net.switch[~net.switch.closed | (random.random(len(net.switch)) < 0.55)]
    for bus in random.integers(1, 16, 3):
        pp.create_shunt(net, bus, -random.uniform(0.2, 1))
    return net


NETS = [
    *((random_net, seed) for seed in range(8)),
    *((with_capacitors, seed) for seed in range(8)),
]


def cheapest(pool, cost, count, work=10**9, barred=()):
    return pool.cheapest(
        cost, np.full(len(pool.paths.levels[0]), np.inf), count, work, barred, Clock(60)
    )


@pytest.mark.sweep
def test_the_pool_holds_every_sound_island_and_few_others():
    counts = []
    for make, seed in NETS:
        scenario, clock = reading_of(make(seed)).scenario, Clock(60)
        network, limits = scenario.network, scenario.limits.master
        if network.looped_switches or not is_radial_everywhere(network):
            continue
        pool = Pool.of([RadialFlow(scenario, limits)])
        found = cheapest(pool, np.zeros(len(pool.block)), 10**4)[0]
        listed = pool.listed(found[pool.sound(found, 10**9, pool.roots(found), False, clock)[0]])
        plans = list(every_island(network))
        sound = {
            island
            for plan in plans
            if not redispatch(scenario, plan, limits).broken
            for island in plan.islands(network).values()
        }
        assert len(set(listed)) == len(listed)
        assert sound <= set(listed), (make.__name__, seed)
        counts.append((len(sound), len(listed), len(plans)))
    sound, listed, every = np.sum(counts, axis=0)
    assert len(counts) >= 12
    assert listed - sound < (every - sound) / 2


@pytest.mark.parametrize("seed", range(8))
def test_pruning_by_cost_misses_no_cheap_island(seed):
    """The copies have generators, so an island may be past its capacity on the way."""
    net = ieee123_copies(2, layout=seed) if seed % 2 else with_capacitors(seed)
    net.line["wildfire_risk"] = 1.0
    scenario = reading_of(net).scenario
    pool = Pool.of([RadialFlow(scenario, scenario.limits.master)])
    cost = np.random.default_rng(seed).normal(-0.3, 1, scenario.network.block_count)[pool.block]
    every = cheapest(pool, 0 * cost, 10**4)[0]
    every = every[np.argsort(every @ cost)]
    barred, every = pool.listed(every[:1]), every[1:]
    for work in (2, 10**9):
        found, others, is_complete = cheapest(pool, cost, 3, work, barred)
        listed = pool.listed(found)
        left_out = every[[island not in listed for island in pool.listed(every)]]
        assert (left_out @ cost >= others[pool.roots(left_out)] - 1e-9).all()
        assert is_complete == (work > 2)
    assert (found @ cost)[:3] == pytest.approx((every @ cost)[:3])


@pytest.mark.parametrize(("taps", "expected"), [((0, 0), True), ((0, 1), False)])
def test_transformers_side_by_side_need_one_ratio(taps, expected):
    net = long_rings(0)
    low = pp.create_bus(net, 0.4)
    for tap in taps:
        pp.create_transformer(net, 3, low, "0.4 MVA 20/0.4 kV", tap_pos=tap)
    assert is_radial_everywhere(reading_of(net).network) == expected
