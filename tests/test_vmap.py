"""The members of a `vmap` run side by side, and each gets what it would get alone."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import networkx as nx
import numpy as np
import pytest

import lrdmp_jax as lr

EDGE = lr.compile_graph(nx.path_graph(2))


def last(p0, beta, **options):
    solution = lr.solve(EDGE, lr.SI(beta), p0, [0, 2], "qmf", **options)
    return solution.prevalence[-1], solution.status, solution.n_steps


def logistic(p0, beta):
    return 1 / (1 + (1 / p0 - 1) * np.exp(-2 * beta))


@pytest.mark.slow
def test_a_grid_of_members_shares_steps_in_groups():
    starts, betas = np.array([0.01, 0.1, 0.5]), np.linspace(0.1, 4, 7)
    found, _, n_steps = jax.vmap(jax.vmap(last, (None, 0)), (0, None))(starts, betas)
    np.testing.assert_allclose(found, logistic(starts[:, None], betas[None]), atol=2e-5)
    assert (np.ptp(n_steps, axis=1) == 0).all()


def test_a_member_that_fails_spoils_no_other():
    starts, betas = np.full(11, 1e-9), np.full(11, 0.1)
    starts[0], betas[3], betas[9] = 2, np.nan, 30
    found, status, _ = jax.vmap(lambda *member: last(*member, max_steps=15, throw=False))(starts, betas)
    assert status.tolist() == [2, 0, 0, 1, 0, 0, 0, 0, 0, 4, 0]
    np.testing.assert_allclose(found, np.where(status, np.nan, logistic(1e-9, 0.1)), rtol=1e-5)


@pytest.mark.slow
def test_derivatives_through_a_vmap():
    betas = np.array([0.0, 0.5, 2.0])
    slopes = 2 * logistic(0.1, betas) * (1 - logistic(0.1, betas))

    def members(betas):
        return jax.vmap(lambda beta: last(0.1, beta)[0])(betas)

    np.testing.assert_allclose(jax.grad(lambda betas: members(betas).sum())(betas), slopes, rtol=1e-4)
    np.testing.assert_allclose(jax.jacfwd(members)(betas), np.diag(slopes), rtol=1e-4)


@pytest.mark.slow
def test_members_with_times_of_their_own():
    ends = np.array([0.5, 1.0, 3.0])
    found = jax.vmap(lambda end: lr.solve(EDGE, lr.SI(2.0), 0.1, end * np.arange(2.0), "qmf").prevalence[-1])(
        ends
    )
    np.testing.assert_allclose(found, logistic(0.1, ends), atol=2e-5)


@pytest.mark.parametrize("extent", ["brief", pytest.param("thorough", marks=pytest.mark.slow)])
def test_sharded_inputs_and_failures_as_nan(extent):
    # Both the devices and Equinox's setting are fixed when a process starts.
    script = Path(__file__).with_name("on_four_devices.py")
    subprocess.run([sys.executable, script, extent], env=os.environ | {"EQX_ON_ERROR": "nan"}, check=True)
