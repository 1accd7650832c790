"""What OpenDSS shows after the master file, plan.dss and solve is what the plan says."""

import os
import re

import numpy as np
import opendssdirect
import pytest
from random_feeders import random_master
from replay import own_run, read, risky, written

from pp_shutoff import run_shutoff, validate_shutoff
from pp_shutoff.opendss import plan_dss

pytestmark = pytest.mark.usefixtures("here")

FEEDERS = int(os.environ.get("PP_SHUTOFF_FEEDERS", "10"))


def assert_true(master, net, result, ending="solve"):
    run = own_run(master, plan_dss(result), ending)
    assert run.solved
    assert run.live_lines <= set(net.line.name[net.line.in_service])
    assert set(net.load.name[net.load.in_service]) <= run.served


@pytest.mark.parametrize("seed", range(FEEDERS))
def test_any_feeder_is_as_planned_in_the_users_own_run(seed):
    text, risks = random_master(seed)
    master, random = written(text), np.random.default_rng(seed)
    try:
        untouched = own_run(master)
    except opendssdirect.DSSException:
        untouched = None
    if not (untouched and untouched.solved):
        return pytest.skip("OpenDSS itself does not solve it.")
    net = risky(read(master)[0], **risks)
    if random.random() < 0.5 and len(net.sgen):
        net.sgen["grid_forming"] |= net.sgen.type == "Generator"
    result = run_shutoff(net, max_risk_fraction=random.uniform(0, 1))
    assert_true(master, net, result)
    assert_true(master, net, result, "solve mode=snap")
    assert validate_shutoff(net).empty
    dead = set(net.line.name[~net.line.in_service])
    assert len(result.switching) or dead.isdisjoint(untouched.live_lines)
    stopped = re.findall(
        r"disable (?:Generator|Storage|IndMach012|Isource)\.(\w+)", plan_dss(result)
    )
    assert set(stopped) <= set(result.switching.name[result.switching.action != "set"])
