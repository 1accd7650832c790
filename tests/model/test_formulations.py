"""The paper's formulations: what they admit, their optimum, and their test cases."""

import copy
import itertools

import highspy
import networkx as nx
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from nets import feeder, random_net
from oracle import assert_safe

from pp_shutoff import InfeasibleError, InputError, load_blocks, run_shutoff
from pp_shutoff.net.options import FORMULATIONS
from pp_shutoff.networks import ieee123_copies, paper_risk
from pp_shutoff.research import add_radiality, build_model

# Switches, lines, and the nodes that can be a root.
GRAPHS = {
    "ring with its own generator": (["ab", "bc", "cd", "db"], [], "ac"),
    "ring without a source": (["ab", "bc", "ca"], [], ""),
    "square with a diagonal": (["ab", "bc", "cd", "da", "ac"], [], "b"),
    "parallel switches between substations": (["ab", "ab", "bc"], [], "ac"),
    "loop through lines": (["ab", "cd", "da", "bc"], ["bc"], "abc"),
}


def is_rooted_forest(switches, lines, live, closed, roots):
    edges = [ends for ends, shut in zip(switches, closed, strict=True) if shut]
    edges += [ends for ends in lines if live & set(ends)]
    graph = nx.MultiGraph([tuple(ends) for ends in edges])
    graph.add_nodes_from(live | roots)
    one_root_each = all(len(part & roots) == 1 for part in nx.connected_components(graph))
    return set(graph) == live and one_root_each and (not live or nx.is_forest(graph))


def check_every_state(formulation, switches, lines, sources):
    nodes, model = sorted(set("".join(switches))), pyo.ConcreteModel()
    model.live, model.root = (
        pyo.Var(nodes, within=pyo.Binary),
        pyo.Var(list(sources), within=pyo.Binary),
    )
    model.closed, model.radial = pyo.Var(range(len(switches)), within=pyo.Binary), pyo.Block()
    forbid_loops = add_radiality(
        model.radial, formulation, live=model.live, root=model.root, closed=model.closed,
        switches=dict(enumerate(map(tuple, switches))), lines=map(tuple, lines),
    )  # fmt: skip
    variables = [*model.live.values(), *model.closed.values(), *model.root.values()]
    model.objective = pyo.Objective(expr=sum(variables))
    solver, admitted = pyo.SolverFactory("appsi_highs"), set()
    model.seen = pyo.ConstraintList()
    while len((results := solver.solve(model, load_solutions=False)).solution):
        model.solutions.load_from(results)
        if not forbid_loops():
            state = tuple(round(variable.value) for variable in variables)
            admitted.add(state)
            model.seen.add(
                sum(1 - v if on else v for v, on in zip(variables, state, strict=True)) >= 1
            )
    for state in itertools.product((0, 1), repeat=len(variables)):
        live, closed = set(itertools.compress(nodes, state)), state[len(nodes) :][: len(switches)]
        roots = set(itertools.compress(sources, state[len(nodes) + len(switches) :]))
        assert (state in admitted) == is_rooted_forest(switches, lines, live, closed, roots), state


@pytest.mark.sweep(quick=4)
@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("graph", GRAPHS)
def test_formulation_admits_exactly_the_rooted_forests(formulation, graph):
    check_every_state(formulation, *GRAPHS[graph])


@pytest.mark.parametrize("graph", GRAPHS)
def test_virtual_flow_does_the_same_where_loops_are_too_many_to_list(graph, monkeypatch):
    monkeypatch.setattr("pp_shutoff.support.thresholds.SPARE_LOOPS", -100)
    check_every_state("auto", *GRAPHS[graph])


def assert_one_optimum(net, alpha, solver, formulations=FORMULATIONS):
    results = [
        run_shutoff(
            net,
            alpha,
            formulation=name,
            solver=solver,
            ac_check=False,
            write_back=False,
            mip_gap=1e-6,
        )
        for name in formulations
    ]
    assert [result.status for result in results] == ["optimal"] * len(results)
    assert [result.objective for result in results] == pytest.approx(
        [results[0].objective] * len(results), abs=1e-6
    )


@pytest.mark.sweep(quick=4)
@pytest.mark.parametrize("seed", range(200, 208))
def test_one_optimum_on_random_nets(seed, solver):
    assert_one_optimum(random_net(seed), 0.5 + 0.1 * (seed % 4), solver)


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("alpha", [0.4, 0.6])
def test_one_optimum_on_the_papers_small_cases(copies, alpha, solver):
    net = ieee123_copies(copies)
    net.line["wildfire_risk"] = paper_risk(net, copies)
    assert_one_optimum(net, alpha, solver)


def test_one_optimum_on_four_copies():
    net = ieee123_copies(4)
    net.line["wildfire_risk"] = paper_risk(net, 1)
    assert_one_optimum(net, 0.5, "highs")


@pytest.mark.parametrize("formulation", FORMULATIONS[1:])
def test_papers_formulations_give_checked_plans(formulation):
    before = random_net(3)
    net = copy.deepcopy(before)
    result = run_shutoff(net, 0.7, formulation=formulation)
    assert_safe(before, net, result)
    assert result.model_size["binary"] > 0


@pytest.mark.parametrize(
    ("copies", "counts"),
    [
        (1, (71, 72, 11, 10)),
        (4, (268, 277, 33, 24)),
        (8, (536, 557, 69, 48)),
        (16, (1072, 1118, 142, 96)),
    ],
)
@pytest.mark.parametrize("layout", [None, 5])
def test_cases_have_the_counts_of_table_1(copies, counts, layout):
    net = ieee123_copies(copies, layout=layout)
    assert (
        len(net.bus),
        len(net.line) + len(net.switch),
        len(net.switch),
        len(load_blocks(net)),
    ) == counts
    assert net.load.p_mw.sum() == pytest.approx(3.49 * copies)
    assert net.bus.geo.nunique() > 60 * copies


@pytest.mark.parametrize("copies", [1, 2, 3, 7, 17])
def test_any_number_of_copies_is_healthy_and_can_be_tied_together(copies):
    net = ieee123_copies(copies)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.dropna().between(0.95, 1.05).all()
    assert net.res_gen.q_mvar.abs().max() < 1e-3
    assert nx.is_connected(pp.topology.create_nxgraph(net, respect_switches=False))


def test_copy_matches_the_benchmark_instance(data):
    theirs, ours = pp.from_json(str(data / "benchmark" / "ieee123x16.json")), ieee123_copies(16)
    flows = []
    for net in (theirs, ours):
        pp.runpp(net, numba=False)
        flows.append(net.res_bus.vm_pu.set_axis(net.bus.name).sort_index())
    single_phase = flows[0].index.str.endswith("_94")  # its balanced equivalent is a choice
    pd.testing.assert_series_equal(*(flow[~single_phase] for flow in flows), atol=1e-4)


def test_papers_risk_has_block_levels_and_variance_a_quarter():
    net = ieee123_copies(16)
    risk = paper_risk(net, 0)
    by_block = [risk[lines] for lines in load_blocks(net).lines if lines]
    assert risk.equals(paper_risk(net, 0))
    assert all(0.4 < lines.mean() < 10.6 for lines in by_block)
    assert pd.Series([lines.var() for lines in by_block]).mean() == pytest.approx(0.25, abs=0.04)


def test_naive_loops_are_all_simple_cycles_and_too_many_are_refused():
    net = ieee123_copies(1)
    assert run_shutoff(net, risk=paper_risk(net, 0), formulation="naive_loop").loops == 3
    net = ieee123_copies(16)
    with pytest.raises(InputError, match=r"at most 10,000 loops.*iterative_loop"):
        run_shutoff(net, risk=paper_risk(net, 0), formulation="naive_loop")


@pytest.mark.parametrize("gamma", [0, 1e-6, 1])
def test_iterative_method_reports_its_rounds_and_gamma_cannot_move_the_optimum(gamma):
    net = feeder([0], [3], ka=0.05)  # 1.7 MVA: only two lines in a loop could carry the load
    net.switch["closed"] = False
    pp.create_line_from_parameters(net, 0, 1, 1, 0.4, 0.35, 0, 0.05, wildfire_risk=0.0)
    pp.create_switch(net, 0, 1, "l", closed=False)
    pp.create_switch(net, 0, pp.create_bus(net, 20), "b")
    pp.create_load(net, 0, 1.0)
    result = run_shutoff(net, 1, formulation="iterative_loop", gamma=gamma)
    assert (result.objective, result.status) == (-0.25, "optimal")
    assert result.loops == 1
    assert result.rounds >= 2


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_own_constraints_hold(formulation):
    net = feeder([1, 1, 1])
    pp.create_sgen(net, 1, 0.0, controllable=True, max_p_mw=1.0)
    pp.create_sgen(net, 1, 0.25, controllable=True, max_p_mw=1.0)

    def customize(model):
        model.mine = pyo.Constraint(expr=model.line_live[2] == 0)
        model.must_run = pyo.Constraint(expr=model.unit_p_mw["sgen", 0] >= 0.4)

    assert run_shutoff(net, 1, customize=customize, formulation=formulation).load_served_mw == 2
    assert net.sgen.p_mw.tolist() == pytest.approx([0.4, 0.25])


def test_own_constraints_that_cannot_hold_are_named():
    def customize(model):
        model.mine = pyo.Constraint(expr=model.bus_live[2] >= model.line_live[0] + 1)

    with pytest.raises(InfeasibleError, match="customize"):
        run_shutoff(feeder([1, 1]), customize=customize)


def test_built_model_can_go_to_any_solver(tmp_path):
    build_model(feeder([1, 9], [3, 1]), 0.5, formulation="abstract_parent_child").write(
        str(tmp_path / "model.lp")
    )
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "model.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(0.5 * 0.1 - 0.5 * 0.75)
