import itertools

import jax
import jraph
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from small_graphs import graphs

import lrdmp_jax as lr


def listed_cliques(compiled):
    tables = jax.device_get(compiled.globals)
    edges = np.asarray(compiled.senders)[tables["edge_arcs"]]
    triangles = edges[tables["triangles"]].reshape(-1, 6)
    cliques = triangles[tables["cliques"]].reshape(-1, 24)
    return sorted(sorted(set(row)) for rows in (edges, triangles, cliques) for row in rows.tolist())


def check_tables(graph):
    compiled = lr.compile_graph(graph)
    small = itertools.takewhile(lambda clique: len(clique) <= 4, nx.enumerate_all_cliques(graph))
    expected = [sorted(clique) for clique in small if len(clique) >= 2]
    assert listed_cliques(compiled) == sorted(expected)
    senders, reverse = np.asarray(compiled.senders), np.asarray(compiled.edges["reverse"])
    assert senders[reverse].tolist() == compiled.receivers.tolist()
    core = senders[compiled.globals["edge_arcs"]][np.asarray(compiled.globals["in_core"])]
    assert sorted(map(sorted, core.tolist())) == sorted(map(sorted, nx.k_core(graph, 2).edges))
    assert compiled.n_node.tolist() == [len(graph)]


@given(graphs())
def test_tables_agree_with_networkx(graph):
    check_tables(graph)


@pytest.mark.parametrize("graph", [nx.powerlaw_cluster_graph(300, 4, 0.7, seed=0), nx.complete_graph(26)])
def test_compiled_kernels_agree_with_networkx(graph):
    check_tables(graph)


def test_a_compiled_graph_holds_only_small_arrays():
    compiled = lr.compile_graph(nx.les_miserables_graph())
    assert isinstance(compiled, jraph.GraphsTuple)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(compiled)} <= {"int32", "bool"}


def test_a_method_gets_only_its_own_tables():
    assert not {"triangles", "cliques"} & lr.compile_graph("karate", method="pair").globals.keys()
    compiled = lr.compile_graph("karate", method="triplet")
    assert len(compiled.globals["triangles"]) == 45
    with pytest.raises(ValueError, match=r"compile_graph\(network, method='lrdmp2'\)"):
        lr.solve(compiled, lr.SIS(0.1, 0.1), 0.1, [0, 1])


def test_tables_past_the_limit_are_refused_with_the_methods_that_fit():
    complete = nx.complete_graph(10)
    exact = 12 * 120 + 16 * 210
    assert len(lr.compile_graph(complete, memory_limit=exact).globals["cliques"]) == 210
    with pytest.raises(lr.MemoryLimitError, match="still fit are qmf, rdmp, lrdmp1, pair, triplet:"):
        lr.compile_graph(complete, memory_limit=exact - 1)
    with pytest.raises(lr.MemoryLimitError, match="still fit are qmf, rdmp, lrdmp1, pair:"):
        lr.compile_graph(complete, memory_limit=100)


def test_graphs_that_cannot_be_used_are_explained():
    with pytest.raises(ValueError, match="network is empty"):
        lr.compile_graph(nx.Graph())
    compiled = lr.compile_graph("karate")
    with pytest.raises(ValueError, match="make it with compile_graph"):
        lr.threshold(compiled._replace(globals=None))
    with pytest.raises(ValueError, match="n_triangle is 44, but this graph needs at least 45"):
        lr.pad_graph(compiled, n_node=35, n_edge=156, n_triangle=44, n_clique=11)
