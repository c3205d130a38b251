import jax
import jraph
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import lrdmp_jax as lr
from lrdmp_jax._graph.layout import lay_out
from lrdmp_jax._methods import short_loops
from lrdmp_jax._methods.lrdmp3 import LrDMP3

# A 4-clique, a square and a loop of five that share edges, and a pendant node.
KNOT = nx.complete_graph(4)
KNOT.add_edges_from([(2, 4), (4, 5), (5, 3), (5, 6), (6, 7), (7, 0), (7, 8)])


def shortened(graph, path):
    k, j, i, h = (*path, None, None)[:4]
    if i is None or not (graph.has_edge(i, k) or set(graph[i]) & set(graph[k]) - {j}):
        return (k, j)
    return (k, j, i, h) if graph.has_edge(h, k) else (k, j, i)


def term_by_term(graph, beta):
    """Each variable's path, its owner first, and the matrix of the force, straight from the definition."""
    paths = [(k,) for k in sorted(graph)]
    found = [(k, j) for k in graph for j in graph[k]]
    found += {shortened(graph, (k, j, i)) for k, j in found for i in graph[j] if i != k} - set(found)
    found += [(*p, h) for p in found if len(p) == 3 for h in set(graph[p[2]]) & set(graph[p[0]]) - {p[1]}]
    paths += found
    position = {path: at for at, path in enumerate(paths)}
    matrix = np.zeros((len(paths), len(paths)))
    for path in paths:
        for sender in set(graph[path[0]]) - set(path):
            matrix[position[path], position[shortened(graph, (sender, *path[:3]))]] += beta[sender, path[0]]
    return paths, matrix


def host_layout(graph):
    """With NumPy tables, so that the listing is tested on many shapes and nothing is compiled."""
    arcs = np.array([*graph.edges, *(edge[::-1] for edge in graph.edges)], np.int32).reshape(-1, 2)
    number = {tuple(arc): at for at, arc in enumerate(arcs.tolist())}
    triangles = [c for c in nx.enumerate_all_cliques(graph) if len(c) == 3]
    outward = np.array([[number[t[k], t[(k + 1) % 3]] for k in range(3) for t in triangles]], np.int32)
    fields = {"senders": arcs[:, 0], "receivers": arcs[:, 1], "outward": outward, "real_arcs": None}
    fields |= {
        "opposite": np.roll(np.arange(len(arcs)), len(arcs) // 2),
        "n_arcs": len(arcs),
        "n_nodes": len(graph),
    }
    return type("HostLayout", (), fields)


def paths_of(layout, tables):
    wedges = np.column_stack(
        [
            layout.senders[tables["first"]],
            *(ends[tables["second"]] for ends in (layout.senders, layout.receivers)),
        ]
    )
    squares = np.column_stack(
        [wedges[tables["squares"].ravel()], wedges[np.roll(tables["squares"], -1, 1).ravel(), 2]]
    )
    return [tuple(path) for table in (wedges, squares) for path in table.tolist()]


@given(
    n_nodes=st.integers(1, 9),
    density=st.floats(0, 1),
    seed=st.integers(0, 999),
    batch=st.sampled_from([1, 7, 2**21]),
)
def test_the_tables_hold_each_path_once(n_nodes, density, seed, batch):
    graph = nx.gnp_random_graph(n_nodes, density, seed)
    layout = host_layout(graph)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(short_loops, "_PATHS_AT_ONCE", batch)
        listed = paths_of(layout, short_loops.loop_tables(layout, np.inf))
    expected = [path for path in term_by_term(graph, np.ones((9, 9)))[0] if len(path) > 2]
    assert sorted(listed) == sorted(expected)


def test_the_force_term_by_term():
    random = np.random.default_rng(0)
    beta, method = random.uniform(0.1, 1, (9, 9)), LrDMP3()
    layout = jax.device_get(jax.jit(lay_out)(lr.compile_graph(KNOT, method="lrdmp3")))
    paths, matrix = term_by_term(KNOT, beta)
    ours = [*paths[:9], *zip(layout.senders, layout.receivers, strict=True), *paths_of(layout, layout.own)]
    order, values = [paths.index(path) for path in ours], random.uniform(size=(len(paths), 2))

    @jax.jit
    def force(layout, by_arc, values):
        return method.owners(layout), method.force(layout, method.weights(layout, by_arc), values)

    owners, found = force(layout, beta[layout.senders, layout.receivers][:, None], values[order])
    assert owners.tolist() == [path[0] for path in ours]
    np.testing.assert_allclose(found, (matrix @ values)[order], atol=1e-13)


def test_no_echo_round_a_square():
    graph, start = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 0), (0, 4)]), np.array([0.5, 0, 0, 0, 0])
    infected = lr.solve(graph, lr.SIS(1.0, 0.0), start, [0, 20], "lrdmp3", chance=False).infected[-1]
    assert infected[0] == pytest.approx(0.5, abs=1e-9)
    assert infected[1:].min() > 0.99


@pytest.mark.slow
def test_the_threshold_with_unequal_rates():
    random, graph = np.random.default_rng(1), lr.compile_graph(KNOT, method="lrdmp3")
    beta, gamma = random.uniform(0.1, 1, (9, 9)), random.uniform(0.5, 1, 9)
    expected = np.abs(np.linalg.eigvals(term_by_term(KNOT, beta / gamma[:, None])[1])).max()
    found = lr.threshold(graph, "lrdmp3", model=lr.SIS(beta[graph.senders, graph.receivers], gamma))
    assert (found.method, float(found.eigenvalue)) == ("lrdmp3", pytest.approx(expected, rel=1e-8))


@pytest.mark.parametrize(
    ("graph", "n_variables", "eigenvalue"),
    [
        (nx.davis_southern_women_graph(), 3904, 4.887666006),
        pytest.param(nx.grid_2d_graph(15, 15, periodic=True), 4725, 2.831177207, marks=pytest.mark.slow),
        pytest.param(nx.karate_club_graph(), 2162, 4.252847525, marks=pytest.mark.slow),
        pytest.param("out.dolphins", 3824, 5.306915787, marks=pytest.mark.slow),
        # Every loop has at most four nodes, so no infection comes back, however it multiplies on the way.
        pytest.param(nx.complete_bipartite_graph(2, 6), 8 + 24 + 72 + 120, 0, marks=pytest.mark.slow),
    ],
)
def test_reference_values(graph, n_variables, eigenvalue, request):
    if isinstance(graph, str):
        graph = request.getfixturevalue("shared") / "networks/small" / graph
    compiled = lr.compile_graph(graph, method="lrdmp3")
    assert jax.eval_shape(lambda g: LrDMP3().owners(lay_out(g)), compiled).shape == (n_variables,)
    assert lr.threshold(compiled, "lrdmp3").eigenvalue == pytest.approx(eigenvalue, rel=2e-9, abs=0)


@pytest.mark.slow
def test_a_batch_solves_the_equations():
    random, ts = np.random.default_rng(2), [0, 1, 3]
    start, graphs = random.uniform(size=13), [KNOT, nx.cycle_graph(4)]
    paths, matrix = term_by_term(nx.disjoint_union(*graphs), np.full((13, 13), 0.6))
    first = start[[path[0] for path in paths]]
    expected = solve_ivp(
        lambda _, y: (1 - y) * (matrix @ y) - y, (0, 3), first, t_eval=ts, rtol=1e-9, atol=1e-11
    )
    with jax.numpy_dtype_promotion("standard"):
        batch = jraph.batch([lr.compile_graph(graph, method="lrdmp3") for graph in graphs])
    found = lr.solve(batch, lr.SIS(0.6, 1.0), start, ts, "lrdmp3", rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(found.infected, expected.y[:13].T, atol=1e-6)


def test_hubs_cost_only_their_loops():
    # A wheel has one triangle and one square for each spoke, and 400 million paths through its hub.
    tables = lr.compile_graph(nx.wheel_graph(20_001), method="lrdmp3").globals
    assert sum(table.size for table in tables.values()) < 100 * 20_000


def test_tables_that_would_not_fit_are_refused():
    with pytest.raises(lr.MemoryLimitError, match=r"loops of three and four.*lrdmp2"):
        lr.compile_graph(nx.complete_bipartite_graph(2, 20_000), method="lrdmp3")
    with pytest.raises(lr.MemoryLimitError, match="memory_limit"):
        lr.compile_graph(KNOT, method="lrdmp3", memory_limit=1000)
