"""A pandapower net with columns of phases."""

from itertools import combinations

import networkx as nx
import numpy as np
import pandapower as pp
import pytest
from nets import line

from pp_shutoff import InfeasibleError, InputError, run_shutoff, validate_shutoff
from pp_shutoff.net.options import FORMULATIONS


def town(tie="a", needs="abc"):
    """Bus 1 hangs on a risky line, and on an open tie."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_buses(net, 2, 20)[0])
    line(net, 0, 1, risk=1)
    line(net, 0, 1, closed=False)
    net.line["phases"] = [needs, tie]
    pp.create_load(net, 1, 0.3, phases=needs)
    return net


def served(net, **settings):
    return run_shutoff(net, max_risk=0, **settings).load_served_fraction


@pytest.mark.sweep(quick=4)
@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize(
    ("tie", "needs", "fed"),
    [("a", "abc", 0), ("ABC", "L1 L2 L3", 1), ("a-n", "a", 1), ("b", "a", 0)],
)
def test_a_tie_feeds_only_what_needs_no_other_phase(formulation, tie, needs, fed):
    assert served(town(tie, needs), formulation=formulation) == fed


def test_the_rule_holds_without_the_ac_check_and_for_a_locked_coupler():
    assert served(town(), ac_check=False) == 0
    net = town("abc")
    net.line.loc[1, "from_bus"] = net.switch.loc[2, "bus"] = pp.create_bus(net, 20)
    pp.create_switch(net, 0, 2, "b", operable=False, phases="a")
    assert served(net) == 0


@pytest.mark.parametrize(("phases", "fed"), [("a", 0), ("abc", 1), (None, 1)])
def test_a_single_phase_unit_forms_no_three_phase_island(phases, fed):
    net = town()
    pp.create_sgen(net, 1, 0, sn_mva=1, grid_forming=True, controllable=True, phases=phases)
    assert served(net) == fed


def test_a_critical_load_is_not_served_on_one_phase():
    net = town()
    net.load["must_serve"] = True
    with pytest.raises(InfeasibleError, match="must_serve"):
        served(net)


def test_switches_that_feed_an_area_together_stay_together():
    net = town("bc")
    net.line["phases"], net.switch["closed"] = ["a", "bc"], True
    result = run_shutoff(net, max_risk=0, write_back=False)
    assert result.load_served_fraction == 0
    assert "switch 0, switch 1, switch 2, switch 3 carry only some of the phases" in str(result)
    assert run_shutoff(net, alpha=1).switching.empty


def test_validate_names_the_switch():
    net = town()
    net.switch["closed"] = net.switch.element == 1
    assert validate_shutoff(net)[["check", "element", "index"]].to_numpy().tolist() == [
        ["supply", "switch", 3]
    ]


@pytest.mark.parametrize(("reversible", "fed"), [(True, 1), (False, 0)])
def test_a_transformer_that_is_not_reversible_is_fed_at_its_hv_bus(reversible, fed):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_buses(net, 3, 20)[0])
    line(net, 0, 1, risk=1)
    line(net, 0, 2, closed=False)
    pp.create_transformer_from_parameters(net, 1, 2, 5, 20, 20, 0.1, 1, 0, 0, reversible=reversible)
    pp.create_load(net, 2, 0.3)
    assert served(net) == fed


def test_wrong_phases_are_refused_and_a_count_is_not_read():
    with pytest.raises(InputError, match=r"line\.phases names no phases for line 1"):
        served(town("d"))
    net = town()
    net.line["phases"], net.switch["operable"] = "a", True
    pp.create_load(net, pp.create_bus(net, 20), 0.1, phases="b")
    line(net, 1, 2, switches="")
    net.line["phases"] = "a"
    with pytest.raises(InputError, match=r"load 0, load 1 has a phase that does not reach its bus"):
        served(net)
    net = town()
    net.line["phases"], net.load["phases"] = [3, 1], None
    result = run_shutoff(net, max_risk=0)
    assert result.load_served_fraction == 1
    assert "The column 'phases' of the net's line table is not read" in result.warnings[0]


def random_phases(seed):
    random, net = np.random.default_rng(seed), pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_buses(net, 6, 20)[0])
    at, own = ["abc"], []
    for bus in range(1, 6):
        parent = random.integers(bus)
        at.append(at[parent] if random.random() < 0.6 else random.choice([*at[parent]]))
        line(net, parent, bus, risk=random.uniform(0, 1))
        own.append(at[bus])
        pp.create_load(net, bus, random.uniform(0.01, 0.1), phases=at[bus])
    for a, b in (random.choice(6, 2, replace=False) for _ in range(3)):
        if shared := sorted({*at[a]} & {*at[b]}):
            line(net, a, b, risk=random.uniform(0, 0.1), closed=False)
            own.append("".join(shared) if random.random() < 0.5 else random.choice(shared))
    net.line["phases"] = own
    return net, at


@pytest.mark.sweep(quick=3)
@pytest.mark.parametrize("seed", range(12))
def test_the_plan_is_the_best_in_which_every_live_bus_has_all_its_phases(seed):
    net, at = random_phases(seed)
    lines, best, budget = list(net.line.itertuples()), 0, net.line.wildfire_risk.sum() / 3
    for on in (c for count in range(1, 6) for c in combinations(lines, count)):
        tree = nx.MultiGraph([(n.from_bus, n.to_bus) for n in on])
        if 0 in tree and nx.is_tree(tree) and sum(n.wildfire_risk for n in on) <= budget:
            wires = nx.Graph([((n.from_bus, p), (n.to_bus, p)) for n in on for p in n.phases])
            wires.add_edges_from(("source", (0, p)) for p in "abc")
            fed = nx.node_connected_component(wires, "source")
            if all((bus, p) in fed for bus in tree for p in at[bus]):
                best = max(best, net.load.p_mw[net.load.bus.isin(list(tree))].sum())
    assert run_shutoff(net, max_risk=budget).load_served_mw == pytest.approx(best)
