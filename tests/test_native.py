"""The native loops against the plain JAX formulas, and their guards."""

import dataclasses
import functools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_graphs import two_strengths

import lrdmp_jax as lr
from lrdmp_jax._graph.layout import lay_out
from lrdmp_jax._methods import closures
from lrdmp_jax._methods.clusters import Pair, Triplet
from lrdmp_jax._methods.forces import Weights, message_forces
from lrdmp_jax._methods.scheme import Rates, Scheme, as_lanes
from lrdmp_jax._native import (
    AS_PLANES,
    ROW,
    Rows,
    added_to,
    for_each,
    library,
    lowering,
    planes,
    records,
    switch,
)

pytestmark = pytest.mark.skipif(not switch.is_enabled(), reason="this machine runs only the plain formulas")


@functools.cache
def layout():
    """None of its tables has a multiple of four rows."""
    found = jax.jit(lay_out)(lr.compile_graph(nx.gnp_random_graph(12, 0.6, seed=3)))
    assert all(len(table) % 4 for table in (found.ends, found.triangles, found.cliques))
    return found


def random_inputs(per_arc=True, n_lanes=1, dtype=np.float64):
    random, n_arcs = np.random.default_rng(0), layout().n_arcs
    beta = random.uniform(0.1, 1, (n_arcs if per_arc else 1, 1)).astype(dtype)
    return beta, random.random((n_arcs + 3 * layout().n_triangles, n_lanes)).astype(dtype)


def force(beta, messages, closure=closures.minimum, tables=None):
    tables = tables or layout()
    return jnp.concatenate(message_forces(tables, Weights.of(tables, beta), messages, closure))


def compiled(function, arguments, native):
    """A fresh program, which must call native code if and only if it is meant to."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LRDMP_NATIVE", "1" if native else "0")
        if native:
            patch.setattr(lowering, "lower_plainly", None)
        lowered = jax.jit(lambda *given: function(*given)).lower(*arguments)
    assert ("custom_call @lrdmp_" in lowered.as_text()) == native
    return lowered.compile()


def assert_both_agree(function, *arguments, rtol=1e-12):
    ours, plain = (jax.tree.leaves(compiled(function, arguments, way)(*arguments)) for way in (True, False))
    for found, expected in zip(ours, plain, strict=True):
        assert np.isfinite(expected).all() and np.any(expected)
        np.testing.assert_allclose(found, expected, rtol=0, atol=rtol * np.abs(expected).max())


def with_derivatives(function):
    def all_three(*arguments):
        value, pull = jax.vjp(function, *arguments)
        directions = jax.tree.map(jnp.cos, arguments)
        return value, jax.jvp(function, arguments, directions)[1], pull(jax.tree.map(jnp.cos, value))

    return all_three


@pytest.mark.parametrize(
    ("closure", "per_arc", "n_lanes", "dtype"),
    [
        ("min", False, 1, np.float64),
        pytest.param("min", True, 1, np.float32, marks=pytest.mark.slow),
        pytest.param("random", True, 3, np.float64, marks=pytest.mark.slow),
        pytest.param("mean", False, 18, np.float32, marks=pytest.mark.slow),
        pytest.param("ratio", True, 1, np.float64, marks=pytest.mark.slow),
    ],
)
def test_message_forces_and_their_derivatives(closure, per_arc, n_lanes, dtype):
    chosen = {"min": closures.minimum, "mean": closures.mean, "random": closures.at_random(np.uint32(7))}
    function = with_derivatives(functools.partial(force, closure=(chosen | {"ratio": None})[closure]))
    assert_both_agree(function, *random_inputs(per_arc, n_lanes, dtype), rtol=300 * np.finfo(dtype).eps)


def test_the_force_by_ratio_agrees_term_by_term():
    tables, (beta, messages) = jax.device_get(layout()), random_inputs()
    messages = 1 + 0.3 * messages
    arc = {ends: a for a, ends in enumerate(zip(tables.senders, tables.receivers, strict=True))}
    corners = [(tables.senders[one], *tables.receivers[[one, other]]) for one, other in tables.outward.T]
    corner = {(k, frozenset(partners)): len(arc) + c for c, (k, *partners) in enumerate(corners)}

    def outside(k, partners, left_out=None):
        arcs = {sender: a for (sender, to), a in arc.items() if to == k and sender not in partners}
        return sum(beta[a] * messages[corner.get((s, frozenset((k, left_out))), a)] for s, a in arcs.items())

    expected = [outside(k, (i, j), i) * outside(k, (i, j), j) / outside(k, (i, j)) for k, i, j in corners]
    found = jax.jit(functools.partial(force, closure=None))(beta, messages)
    np.testing.assert_allclose(found[-len(corners) :], expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("method", "model"),
    [
        (Pair(), lr.SIR),
        pytest.param(Triplet(), lr.SIR, marks=pytest.mark.slow),
        pytest.param(Pair(memory=2), two_strengths, marks=pytest.mark.slow),
    ],
)
def test_cluster_flows_and_their_derivatives(method, model):
    tables = jax.jit(lay_out)(lr.compile_graph(nx.karate_club_graph(), method=method.name))
    random, example = np.random.default_rng(0), model(0.5, 0.5)
    scheme, width = Scheme.of(example), len(example.compartments) + method.memory - 1
    counts = [count for count in (tables.n_nodes, len(tables.ends), tables.n_triangles) if count]
    state = tuple(random.random((*[width] * size, count, 1)) for size, count in enumerate(counts, 1))

    def flow(beta, gamma, state):
        values = {name: as_lanes(jnp.asarray(rate)) for name, rate in example.rates.items()}
        rates = Rates.of(example, values | {"beta": beta, "gamma": gamma})
        return method.flow(tables, scheme, method.coefficients(tables, scheme, rates), state)

    assert_both_agree(with_derivatives(flow), random.random((156, 1)), random.random((34, 1)), state)


@pytest.mark.slow
def test_second_derivatives_match_finite_differences():
    beta, messages = random_inputs()

    def slope(x):
        return jax.grad(lambda x: jnp.sum(force(beta ** x[0], messages * x[1]) ** 2))(x)

    point, step = np.array([1.0, 0.7]), 1e-6
    slopes = jax.jit(slope)
    expected = [(slopes(point + step * e) - slopes(point - step * e)) / (2 * step) for e in np.eye(2)]
    for differentiate in (jax.jacfwd, jax.jacrev):
        np.testing.assert_allclose(compiled(differentiate(slope), [point], True)(point), expected, rtol=1e-6)


def test_the_transpose_is_that_of_the_matrix_which_vmap_gives():
    beta, messages = random_inputs(per_arc=False)
    linear = functools.partial(force, beta, closure=closures.mean)

    def both(unit_vectors, weights):
        return jax.vmap(linear)(unit_vectors)[..., 0], jax.linear_transpose(linear, messages)(weights)[0]

    weights = np.random.default_rng(1).random((len(messages) + layout().n_nodes, 1))
    arguments = (np.eye(len(messages))[..., None], weights)
    columns, pulled = compiled(both, arguments, True)(*arguments)
    np.testing.assert_allclose(pulled, columns @ weights, rtol=1e-12)


def spread_and_collect(table, values, used):
    """Both kinds of write: each row gets the product of two entries, and adds to a third."""
    first, second, third = ROW.look_up(table)

    def formula(pair):
        return (pair[0] * pair[1], pair[:1] - pair[1:])

    writes = (AS_PLANES, added_to(len(values), third))
    return for_each(Rows(len(table), used), formula, (records(values, first, second),), writes)


def in_numpy(table, values, used):
    products, sums = np.zeros((len(table), *values.shape[1:])), np.zeros_like(values)
    first, second, third = table[:used].T
    products[:used] = values[first] * values[second]
    np.add.at(sums, third, values[first] - values[second])
    return products.swapaxes(0, 1), sums


def random_table(n_rows, seed=0):
    random = np.random.default_rng(seed)
    return random.integers(0, 9, (n_rows, 3), np.int32), random.random((9, 3, 1))


@functools.cache
def small_loop(native):
    return compiled(spread_and_collect, (*random_table(11), np.int32(0)), native)


@settings(max_examples=40)
@given(used=st.integers(0, 11), seed=st.integers(0, 99), native=st.booleans())
def test_rows_of_padding_add_nothing_and_hold_zero(used, seed, native):
    arguments = (*random_table(11, seed), np.int32(used))
    for found, expected in zip(small_loop(native)(*arguments), in_numpy(*arguments), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-14)


def test_threads_give_the_same_sums_every_time(monkeypatch):
    monkeypatch.setattr(lowering, "_count_cores", lambda: 5)
    arguments = (*random_table(200_003), np.int32(199_999))
    program = compiled(spread_and_collect, arguments, True)
    assert "f64[4,9,3,1]" in program.as_text()
    first = program(*arguments)
    for found, expected in zip(first, in_numpy(*arguments), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-8)
    assert all(np.array_equal(program(*arguments)[1], first[1]) for _ in range(20))
    arguments[0][150_000, 2] = 9
    with pytest.raises(Exception, match="index tables are damaged"):
        jax.block_until_ready(program(*arguments))


@given(row=st.integers(0, 10), column=st.integers(0, 2), index=st.sampled_from([-1, 9, 2**31 - 1, -(2**31)]))
def test_an_index_out_of_range_gives_no_number(row, column, index):
    table, values = random_table(11)
    table[row, column] = index
    with pytest.raises(Exception, match="index tables are damaged"):
        jax.block_until_ready(small_loop(True)(table, values, np.int32(11)))
    if column < 2:
        assert np.isnan(small_loop(False)(table, values, np.int32(11))[0][:, row]).all()


@pytest.mark.parametrize("used", [-1, 12])
def test_a_count_of_rows_out_of_range_is_refused(used):
    with pytest.raises(Exception, match="index tables are damaged"):
        jax.block_until_ready(small_loop(True)(*random_table(11), np.int32(used)))


def test_each_table_of_a_graph_is_checked():
    program = compiled(lambda tables: force(*random_inputs(False), tables=tables), [layout()], True)
    limits = {"ends": layout().n_nodes, "triangles": len(layout().ends), "cliques": layout().n_triangles}
    for name, limit in limits.items():
        table = np.array(getattr(layout(), name))
        table[-1, -1] = limit
        with pytest.raises(Exception, match="index tables are damaged"):
            jax.block_until_ready(program(dataclasses.replace(layout(), **{name: table})))


def test_vmap_over_graphs():
    members = [random_table(11, seed) for seed in range(3)]
    arguments = (*map(np.stack, zip(*members, strict=True)), np.int32([11, 2, 7]))
    found = compiled(jax.vmap(spread_and_collect), arguments, True)(*arguments)[1]
    np.testing.assert_allclose(found, [in_numpy(*one)[1] for one in zip(*arguments, strict=True)], atol=1e-14)


def test_a_formula_that_llvm_is_not_given_runs_as_plain_jax():
    values = np.linspace(0, 1, 5)[:, None]
    np.testing.assert_allclose(for_each(Rows(5), jnp.sin, (planes(values),), AS_PLANES), np.sin(values))


def test_the_plain_loop_runs_in_blocks(monkeypatch):
    monkeypatch.setattr(lowering, "_BLOCK_ON_CPU", 4)
    arguments = (*random_table(11), np.int32(10))
    results = compiled(spread_and_collect, arguments, False)(*arguments)
    for found, expected in zip(results, in_numpy(*arguments), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-14)


def test_an_exported_program_needs_no_native_code():
    arguments = (*random_table(11), np.int32(11))
    exported = jax.export.export(jax.jit(spread_and_collect), platforms=["cpu", "cuda", "tpu"])(*arguments)
    assert "custom_call" not in exported.mlir_module()
    np.testing.assert_allclose(exported.call(*arguments)[1], in_numpy(*arguments)[1], atol=1e-14)


def test_the_cache_of_machine_code_survives_damage(monkeypatch, tmp_path):
    machine_code, source = library._engine()._machine_code, "define i32 @answer() { ret i32 42 }"
    monkeypatch.setenv("LRDMP_CACHE", str(tmp_path))
    code = machine_code(source)
    (entry,) = (tmp_path / "native").iterdir()
    whole = entry.read_bytes()
    for damaged in (b"", whole[:-1], whole[:100] + b"?" + whole[101:]):
        entry.write_bytes(damaged)
        assert machine_code(source) == code
        assert entry.read_bytes() == whole
    with monkeypatch.context() as patch:
        patch.setattr(library.llvm, "parse_assembly", None)
        assert machine_code(source) == code
    for unusable in (str(entry), "off"):
        monkeypatch.setenv("LRDMP_CACHE", unusable)
        assert machine_code(source) == code


ON_TWO_DEVICES = """
import jax, numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec as P
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_enable_x64", True)
from test_native import random_table, spread_and_collect

table, beta = random_table(11)
members = np.random.default_rng(0).random((4, 9, 3, 1))
force = lambda beta, x: spread_and_collect(table, beta * x, np.int32(10))[0]
each = jax.vmap(jax.value_and_grad(lambda beta, x: (force(beta, x) ** 2).sum(), (0, 1)), (None, 0))
expected = jax.jit(each)(beta, members)
for kind in (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((2,), ("x",), (kind,))
    split = jax.device_put(members, NamedSharding(mesh, P("x")))
    own = lambda beta, members: each(jax.lax.pcast(beta, "x", to="varying"), members)
    mapped = jax.shard_map(own, mesh=mesh, in_specs=(P(), P("x")), out_specs=P("x"))
    with jax.set_mesh(mesh):
        found = [jax.jit(each)(beta, members), jax.jit(each)(beta, split), jax.jit(mapped)(beta, split)]
    found.append(jax.jit(each)(beta, split))
    for result in found:
        jax.tree.map(lambda x, y: np.testing.assert_allclose(x, y, rtol=1e-9), result, expected)
"""


@pytest.mark.slow
def test_sharded_inputs_and_meshes():
    path = os.pathsep.join([os.path.dirname(__file__), *sys.path])
    subprocess.run([sys.executable, "-c", ON_TWO_DEVICES], env=os.environ | {"PYTHONPATH": path}, check=True)
