"""Batches are split rightly by `unbatch`, and what jraph splits wrongly is refused."""

import jax
import jraph
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lrdmp_jax as lr

pytestmark = pytest.mark.filterwarnings("ignore::lrdmp_jax.AccuracyWarning")

MODEL = lr.SIS(0.3, 0.4)


def batch_of(graphs):
    return jraph.batch_np([jax.device_get(lr.compile_graph(graph)) for graph in graphs])


def padded(batch):
    return lr.pad_graph(batch, n_node=40, n_edge=256, n_triangle=300, n_clique=300)


@given(st.lists(st.tuples(st.integers(1, 8), st.floats(0, 1), st.integers(0, 99)), min_size=1, max_size=4))
def test_unbatch_undoes_batching_and_padding(recipes):
    graphs = [nx.gnp_random_graph(*recipe) for recipe in recipes]
    for batch in (batch_of(graphs), padded(batch_of(graphs))):
        for found, graph in zip(lr.unbatch(batch), graphs, strict=True):
            jax.tree.map(np.testing.assert_array_equal, found, lr.compile_graph(graph))


def test_results_split_into_those_of_single_solves():
    wheels = [nx.wheel_graph(5), nx.wheel_graph(9)]
    batch = padded(batch_of(wheels))
    whole = lr.solve(batch, MODEL, 0.1, [0, 2, 5], "qmf")
    for part, wheel in zip(lr.unbatch(batch, whole), wheels, strict=True):
        alone = lr.solve(wheel, MODEL, 0.1, [0, 2, 5], "qmf")
        np.testing.assert_allclose(part.infected, alone.infected, atol=1e-5)
        np.testing.assert_allclose(part.prevalence, alone.prevalence, atol=1e-5)
        assert part.method == "qmf"
    with pytest.raises(ValueError, match="40 nodes"):
        lr.unbatch(batch, whole.prevalence)
    with pytest.raises(ValueError, match="as one network"):
        lr.unbatch(batch, lr.simulate(wheels[0], MODEL, 0.5, [0, 1], runs=2))


def with_triangles(count):
    """Twelve edges, of which `count` triples form triangles."""
    return nx.disjoint_union_all([nx.path_graph(13 - 3 * count), *[nx.cycle_graph(3)] * count])


def miscut_graphs():
    wheels = batch_of([nx.wheel_graph(5), nx.wheel_graph(9)])
    yield from jraph.unbatch_np(wheels)
    yield jraph.unpad_with_graphs(padded(wheels))
    # The middle graph gets as many rows as it had, but one of them is its neighbour's.
    yield from jraph.unbatch_np(batch_of([with_triangles(count) for count in (1, 2, 3)]))


def test_what_jraph_cuts_wrongly_is_refused():
    for graph in miscut_graphs():
        for use in (lambda g: lr.solve(g, MODEL, 0.1, [0, 1]), lr.threshold, lr.unbatch):
            with pytest.raises(ValueError, match=r"use lrdmp_jax\.unbatch"):
                use(graph)


@pytest.mark.slow
def test_it_is_refused_under_jit_too():
    *_, middle, _ = miscut_graphs()
    solution = jax.jit(lambda graph: lr.solve(graph, MODEL, 0.1, [0, 1], throw=False))(middle)
    assert "unbatch" in solution.failures[()]
    assert np.isnan(solution.prevalence).all()


def test_what_jraph_cuts_rightly_is_accepted():
    wheel = nx.wheel_graph(5)
    twin = jraph.unbatch_np(batch_of([wheel, wheel]))[1]
    unpadded = jraph.unpad_with_graphs(jraph.pad_with_graphs(batch_of([wheel]), 9, 20))
    expected = lr.solve(wheel, MODEL, 0.1, [0, 2, 5], "qmf").infected
    for graph in (twin, unpadded):
        np.testing.assert_allclose(
            lr.solve(graph, MODEL, 0.1, [0, 2, 5], "qmf").infected, expected, atol=1e-12
        )


@pytest.mark.parametrize("index", [-1, 5])
def test_an_index_out_of_range_is_refused(index):
    graph = jax.device_get(lr.compile_graph(nx.wheel_graph(5)))
    with pytest.raises(ValueError, match="do not belong"):
        lr.solve(graph._replace(senders=np.r_[index, graph.senders[1:]]), MODEL, 0.1, [0, 1])
