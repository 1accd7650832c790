"""A call leaves Python's garbage collector as it found it."""

import gc

import pandapower.networks as pn
import pytest

from pp_shutoff import InputError, run_shutoff


@pytest.mark.parametrize(("before", "during"), [(700, 50_000), (0, 0), (90_000, 90_000)])
def test_the_threshold_is_raised_only_during_a_call(before, during):
    net, seen, usual = pn.create_cigre_network_mv(), set(), gc.get_threshold()
    net.line["wildfire_risk"] = 1.0
    gc.set_threshold(before)
    try:
        run_shutoff(net, progress=lambda _: seen.add(gc.get_threshold()[0]))
        with pytest.raises(InputError):
            run_shutoff(net, alpha=2)
        assert (seen, gc.get_threshold()) == ({during}, (before, *usual[1:]))
    finally:
        gc.set_threshold(*usual)
