"""The programs lower for accelerators, at full precision, and hold no call back into Python."""

import re

import jax
import numpy as np
import pytest
from small_graphs import MIXED, TS

import lrdmp_jax as lr

GRAPH = lr.compile_graph(MIXED)


def solve(graph, beta, method="lrdmp2"):
    return lr.solve(graph, lr.SIS(beta, 0.4), 0.1, TS, method, throw=False).prevalence.sum()


def sweep(graph, beta):
    return lr.sweep(graph, lr.SIS(beta, 0.4), np.eye(6), TS).prevalence


def steady_state(graph, beta, method="lrdmp2"):
    return lr.steady_state(graph, lr.SIS(beta, 0.4), method, throw=False).prevalence


def threshold(graph, beta, method="lrdmp2"):
    return lr.threshold(graph, method, model=lr.SIS(beta, 0.4), throw=False).value


def gradient(graph, beta):
    return jax.grad(solve, 1)(graph, beta)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("function", "method"),
    [
        *((function, ()) for function in (solve, sweep, steady_state, threshold)),
        slow(gradient, ()),
        slow(solve, ("triplet",)),
        slow(steady_state, ("pair",)),
        slow(threshold, ("pair",)),
    ],
)
def test_lowering_for_cuda_and_tpu(function, method):
    # `export` refuses a program with a callback, which JAX would not keep in its disk cache either.
    export = jax.export.export(jax.jit(lambda *given: function(*given, *method)), platforms=["cuda", "tpu"])
    text = export(GRAPH, np.float64(0.6)).mlir_module()
    assert "stablehlo.while" in text
    # By default, a GPU rounds the factors of a float32 product to 10 bits.
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
    assert [product for product in products if "HIGHEST" not in product] == []
