"""Run by test_vmap.py, with EQX_ON_ERROR=nan: sharded members, and failures that cannot raise."""

import contextlib
import itertools
import sys

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import lrdmp_jax as lr

jax.config.update("jax_num_cpu_devices", 4)
THOROUGH = sys.argv[1] == "thorough"
SQUARE = lr.compile_graph([(0, 1), (1, 2), (2, 3), (3, 0)])
BETAS = np.linspace(0.1, 1, 12, dtype=np.float32)
LOGISTIC = 1 / (1 + 9 * np.exp(-2 * BETAS))


def last(beta, p0=0.1):
    return lr.solve(SQUARE, lr.SI(beta), p0, [0, 1], "qmf").prevalence[-1]


def swept(betas):
    return lr.sweep(SQUARE, lr.SI(1.0), 0.1, [0, 1], "qmf", rates={"beta": betas}).prevalence[:, -1]


def check(found, expected):
    np.testing.assert_allclose(found, expected, atol=2e-3)


cases = itertools.product([AxisType.Explicit, AxisType.Auto], [True, False])
for kind, is_set in itertools.islice(cases, None if THOROUGH else 1):
    mesh = jax.make_mesh((4,), ("x",), axis_types=(kind,))
    split = NamedSharding(mesh, PartitionSpec("x"))
    betas = jax.device_put(BETAS, split)
    with jax.set_mesh(mesh) if is_set else contextlib.nullcontext():
        print(kind, is_set, flush=True)
        found = jax.jit(jax.vmap(last))(betas)
        check(found, LOGISTIC)
        assert found.sharding.is_equivalent_to(split, 1)
        check(swept(betas), LOGISTIC)
        if THOROUGH:
            check(jax.vmap(last)(betas), LOGISTIC)
            check(jax.jit(swept)(betas), LOGISTIC)
            check(last(0.1, jax.device_put(np.full(4, 0.1, np.float32), split)), LOGISTIC[0])
        if THOROUGH and is_set:
            check(jax.jit(jax.vmap(jax.grad(last)))(betas), 2 * LOGISTIC * (1 - LOGISTIC))

rates = np.array([1.0, -1.0], np.float32)
results = [(jax.vmap(lambda beta: lr.solve(SQUARE, lr.SI(beta), 0.1, [0, 1], "qmf"))(rates), "prevalence")]
assert list(results[0][0].failures) == [(1,)]
if THOROUGH:
    results.append(
        (jax.vmap(lambda beta: lr.steady_state(SQUARE, lr.SIS(beta, 1.0), "qmf"))(rates), "prevalence")
    )
    results.append(
        (jax.vmap(lambda beta: lr.threshold(SQUARE, "qmf", model=lr.SIS(beta, 1.0)))(rates), "value")
    )
for result, field in results:
    assert result.converged.tolist() == [True, False]
    assert np.isfinite(getattr(result, field)[0]).all()
    assert np.isnan(getattr(result, field)[1]).all()
