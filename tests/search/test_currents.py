"""Ratings that count their losses and voltage, against `runpp`."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from nets import buses, line, long_rings
from oracle import assert_safe
from plans import as_given, by_runpp, every_island, new_cuts, only, random_islands, workspace_of

from pp_shutoff import run_shutoff
from pp_shutoff.mip import Job
from pp_shutoff.model.lazy import LazyConstraints
from pp_shutoff.model.switching import fixed, start_values
from pp_shutoff.powerflow.radial import RadialFlow
from pp_shutoff.search.cuts import Cuts
from pp_shutoff.search.loss_tangents import Tangents
from pp_shutoff.search.masters.reduced import reduced_model
from pp_shutoff.search.one_period import OnePeriod


def in_ac(scenario, plan):
    return by_runpp(scenario, as_given(scenario, plan))


def admits(workspace, plan, loading, seen):
    """Under these ratings in AC and none in the linear flow, with the tangents of the plans `seen`."""
    scenario, model = workspace.scenario, pyo.ConcreteModel()
    tangents = Tangents(
        RadialFlow(scenario, replace(scenario.limits.ac, loading=loading), losses=True)
    )
    lazy = LazyConstraints(currents=True)
    lazy.tangents = {own.key(): tangents.at(own, scenario.output) for own in seen}
    lazy.limits.sides = {(branch, 0) for branch in range(len(loading))}
    cuts = new_cuts(workspace, lazy)
    wide = replace(scenario.limits.master, loading=np.full(len(loading), 1e4))
    cuts.problem = replace(cuts.problem, limits=wide)
    workspace.add_period(model, cuts)
    with fixed(start_values(model, plan)):
        return workspace.solver.minimize(Job(model, model.cost, 1, 1)).solved


@pytest.mark.parametrize("seed", range(9))
def test_a_plan_that_fills_every_branch_to_the_brim_is_admitted(seed):
    net = long_rings(seed)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.8, 1.1
    net.load[["p_mw", "q_mvar"]] *= 2
    workspace = workspace_of(net)
    plans = list(random_islands(workspace.scenario.network, seed, 4))
    for plan in plans:
        loading = np.nan_to_num(in_ac(workspace.scenario, plan).loading, nan=100)
        assert admits(workspace, plan, loading + 0.05, plans)


def two_routes(behind_a_transformer):
    """A head line, and a long way to the load on either side of a ring."""
    net = buses(5)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.02
    if behind_a_transformer:
        net.ext_grid["bus"] = pp.create_bus(net, 110)
        pp.create_transformer_from_parameters(net, 5, 0, 40, 110, 20, 0.3, 8, 0, 0)
    line(net, 0, 1, 1, "ab", km=0.5)
    for ends in [(1, 2), (2, 4), (1, 3), (3, 4)]:
        line(net, *ends, 1, "ab", closed=ends != (3, 4), km=4)
    pp.create_load(net, 4, 4, 1.5)
    return net


@pytest.mark.parametrize(
    ("behind_a_transformer", "table"), [(0, "line"), (1, "line"), (1, "trafo")]
)
def test_most_of_the_losses_count_on_routes_that_no_plan_has_shown(behind_a_transformer, table):
    net = two_routes(behind_a_transformer)
    net.line["max_i_ka"] = 0.135
    workspace = workspace_of(net)
    scenario, grid = workspace.scenario, workspace.scenario.network
    blackout, *plans = every_island(grid)
    routes = [p for p in plans if p.live[grid.load_block].all() and p.closed.sum() == 6]
    head = np.flatnonzero((grid.branches.table == table) & (grid.branches.index == 0))
    assert len(routes) == 2
    for plan in routes:
        loading, full = scenario.limits.ac.loading.copy(), in_ac(scenario, plan).loading[head]
        # The losses are over 4 % of the load.
        for share, holds in ((1.0001, True), (0.985, False)):
            loading[head] = share * full
            assert admits(workspace, plan, loading, [blackout]) == holds


@pytest.mark.parametrize("with_currents", [False, True])
def test_the_tree_need_not_try_each_route_to_a_load_that_is_too_much(monkeypatch, with_currents):
    only(monkeypatch, reduced_model)
    monkeypatch.setattr(OnePeriod, "improve", lambda *_: None)
    if not with_currents:
        monkeypatch.setattr(Cuts, "add_currents", lambda *_: None)
    failed, add = [], Cuts.add

    def counted(cuts, verdict, feedback):
        failed.extend(verdict.failing if feedback else ())
        return add(cuts, verdict, feedback)

    monkeypatch.setattr(Cuts, "add", counted)
    before = two_routes(False)
    pp.create_load(before, 1, 0.1)
    pp.runpp(before, numba=False)
    before.line["max_i_ka"] = 0.98 * before.res_line.i_ka[0]
    result = run_shutoff(net := copy.deepcopy(before), 1, strict_limits=True)
    assert_safe(before, net, result)
    assert (result.status, result.load_served_fraction) == ("optimal", pytest.approx(0.1 / 4.1))
    assert (not failed) == with_currents
