"""The pool of islands against plain enumeration. One that it misses would make a bound false."""

import numpy as np
import pandapower as pp
import pytest
from nets import long_rings, random_net
from plans import case_of, every_island

from pp_shutoff import thresholds
from pp_shutoff.clock import Clock
from pp_shutoff.networks import ieee123_copies
from pp_shutoff.powerflow.linear import redispatch
from pp_shutoff.powerflow.radial import RadialFlow, is_radial_everywhere
from pp_shutoff.search.islands.growth import Growth
from pp_shutoff.search.islands.pool import Pool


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


def test_the_pool_holds_every_sound_island_and_few_others():
    counts = []
    for make, seed in NETS:
        case, clock = case_of(make(seed)), Clock(60)
        grid, limits = case.grid, case.limits.master
        if not is_radial_everywhere(grid):
            continue
        pool = Pool.of([RadialFlow(grid, limits)], 10**6, clock)
        listed = [pool.island(number) for number in pool.sound(np.arange(len(pool)), clock)]
        plans = list(every_island(grid))
        sound = {
            island
            for plan in plans
            if not redispatch(grid, plan, limits).broken
            for island in plan.islands(grid).values()
        }
        assert len(set(listed)) == len(listed)
        assert sound <= set(listed), (make.__name__, seed)
        counts.append((len(sound), len(listed), len(plans)))
    sound, listed, every = np.sum(counts, axis=0)
    assert len(counts) >= 12
    assert listed - sound < (every - sound) / 2


def test_too_many_islands_end_the_listing():
    case = case_of(long_rings(0))
    assert Pool.of([RadialFlow(case.grid, case.limits.master)], 100, Clock(60)) is None


def test_a_sample_spares_a_hopeless_listing_but_no_other(monkeypatch):
    net = ieee123_copies(8, layout=2)
    net.line["wildfire_risk"] = 1.0
    case, grown, extended = case_of(net), [], Growth._extended

    def counted(self, growing):
        grown.append(growing.path.shape[1])
        return extended(self, growing)

    def listing(most):
        grown.clear()
        return Pool.of([RadialFlow(case.grid, case.limits.master)], most, Clock(60))

    monkeypatch.setattr(Growth, "_extended", counted)
    monkeypatch.setattr(thresholds, "ISLANDS_A_PATH", 1)
    monkeypatch.setattr(thresholds, "ISLANDS_WORTH_A_SAMPLE", 10**7)
    whole, tried = listing(10**6), sum(grown)
    monkeypatch.setattr(thresholds, "ISLANDS_WORTH_A_SAMPLE", 0)
    assert len(listing(tried)) == len(whole)
    assert listing(tried // 2) is None
    assert 0 < sum(grown) < tried / 8


@pytest.mark.parametrize(("taps", "expected"), [((0, 0), True), ((0, 1), False)])
def test_transformers_side_by_side_need_one_ratio(taps, expected):
    net = long_rings(0)
    low = pp.create_bus(net, 0.4)
    for tap in taps:
        pp.create_transformer(net, 3, low, "0.4 MVA 20/0.4 kV", tap_pos=tap)
    assert is_radial_everywhere(case_of(net).grid) == expected
