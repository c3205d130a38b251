"""Graphs up to the karate club's size, padded to one shape so that they share every compilation."""

import itertools

import networkx as nx
import numpy as np
from hypothesis import strategies as st

import lrdmp_jax as lr

N_NODES, N_ARCS = 35, 156
TS = np.array([0.0, 0.4, 1.0, 1.5, 2.5])
TIGHT = {"rtol": 1e-9, "atol": 1e-11}
METHODS = ["qmf", "rdmp", "lrdmp1", "lrdmp2", "pair", "triplet"]

# A 4-clique, a triangle on one of its edges, and a pendant node.
MIXED = nx.Graph([*itertools.combinations(range(4), 2), (2, 4), (3, 4), (4, 5)])


@st.composite
def graphs(draw):
    graph = nx.complete_graph(draw(st.integers(4, 6)))
    graph.remove_edges_from(draw(st.sets(st.sampled_from(list(graph.edges)))))
    return graph


seeds = st.integers(0, 2**16)


def padded(graph):
    return lr.pad_graph(lr.compile_graph(graph), n_node=N_NODES, n_edge=N_ARCS, n_triangle=45, n_clique=15)


def on_nodes(values):
    return np.pad(np.asarray(values, float), (0, N_NODES - len(values)))


def random_rates(graph, seed):
    """`beta` as a matrix and by arc, and `gamma` by node."""
    random, compiled = np.random.default_rng(seed), padded(graph)
    beta = random.uniform(0.1, 1.0, (N_NODES, N_NODES))
    return beta, beta[compiled.senders, compiled.receivers], random.uniform(0.3, 1.0, N_NODES)


def sis(beta, gamma):
    """SIS with equal rates, in the shapes of `random_rates`."""
    return lr.SIS(np.full(N_ARCS, beta), np.full(N_NODES, gamma))


def two_strengths(beta, gamma):
    """Mild and full infections, and partial immunity."""
    return lr.Model(
        ("S", "A", "I", "R"),
        beta=beta,
        induced={"S->A": 0.7, "S->I": 0.5, "R->A": 0.2},
        infectivity={"I": 1.0, "A": 0.4},
        spontaneous={"gamma: I->R": gamma, "A->I": 0.3, "A->S": 0.6, "rho: R->S": 0.25},
    )
