import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_shutoff.network.graphs import Chain, Regions, short_loops
from pp_shutoff.network.rooted_lists import depth_first


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), max_size=9), st.integers(1, 6))
def test_short_loops_are_the_short_simple_cycles(pairs, longest):
    graph = nx.Graph()
    for edge, (a, b) in enumerate(pairs):
        nx.add_path(graph, [a, ("first", edge), ("second", edge), b])
    cycles = nx.simple_cycles(graph, 3 * longest)
    expected = [sorted({node[1] for node in c if isinstance(node, tuple)}) for c in cycles]
    loops = short_loops([Chain(a, b, [edge]) for edge, (a, b) in enumerate(pairs)], longest, 10**6)
    assert sorted(sorted(run.edges[0] for run in loop) for loop in loops) == sorted(expected)


def test_search_for_loops_stops_when_its_steps_are_spent():
    runs = [Chain(a, b, []) for a, b in nx.complete_graph(30).edges]
    assert short_loops(runs, 30, 1000) is None


@given(st.lists(st.integers(0, 99), max_size=12))
def test_depth_first_order_and_subtrees(draws):
    parent = np.array([draw % (node + 1) - 1 for node, draw in enumerate(draws)], dtype=np.int64)
    forest = nx.DiGraph((above, node) for node, above in enumerate(parent.tolist()))
    forest.add_node(-1)
    order, new_parent, end = depth_first(parent)
    assert order.tolist() == list(nx.dfs_preorder_nodes(forest, -1))[1:]
    assert np.append(order, -1)[new_parent].tolist() == parent[order].tolist()
    for place, node in enumerate(order.tolist()):
        assert set(order[place + 1 : end[place]]) == nx.descendants(forest, node)


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7), st.booleans()), max_size=12),
    st.lists(st.integers(0, 7), min_size=1, max_size=3),
)
def test_a_region_has_what_the_crossed_switches_reach_the_nearest_first(switches, starts):
    graph = nx.empty_graph(8)
    graph.add_edges_from((a, b) for a, b, is_crossed in switches if is_crossed)
    distance = nx.multi_source_dijkstra_path_length(graph, set(starts))
    table = np.array(switches, dtype=np.int64).reshape(-1, 3)
    found = Regions(8, table[:, :2])(starts, table[:, 2] > 0).tolist()
    assert sorted(found) == sorted(distance)
    assert [distance[block] for block in found] == sorted(distance.values())
