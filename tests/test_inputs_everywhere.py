"""Every public function that takes a model reads labels and dates in the same way."""

import inspect
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lrdmp_jax as lr

pytestmark = pytest.mark.filterwarnings("ignore::lrdmp_jax.AccuracyWarning")

NAMES = ["Ann", "Bob", "Cy", "Dee"]
NETWORK = lr.read_network(nx.Graph([("Ann", "Bob"), ("Bob", "Cy"), ("Cy", "Dee"), ("Bob", "Dee")]))
GAMMA, BETA, WEIGHTS = np.array([0.3, 0.5, 0.7, 0.9]), np.tile([2.0, 1.0, 3.0, 1.5], 2), np.arange(1.0, 5)


class Inputs(NamedTuple):
    model: Any
    p0: Any
    ts: Any
    horizon: Any
    initial: Any
    weights: Any


def backwards(values):
    return pd.Series(values, NAMES)[::-1]


def plain():
    model = lr.SIRS(BETA, GAMMA, 0.4)
    return Inputs(model, [1.0, 0, 0, 0], [0.0, 1.0, 2.0], 2.0, {"R": [0, 0.1, 0.2, 0.3]}, WEIGHTS)


def labelled():
    beta = {(NAMES[j], NAMES[i]): rate for (i, j), rate in zip(NETWORK.edges, BETA, strict=False)}
    model = lr.SIRS(beta, backwards(GAMMA), 0.4, time_unit="day")
    dates, immune = pd.date_range("2024-03-01", periods=3), backwards([0, 0.1, 0.2, 0.3])
    return Inputs(model, ["Ann"], dates, pd.Timedelta(hours=48), {"R": immune}, backwards(WEIGHTS))


def course(x):
    return NETWORK, x.model, x.p0, x.ts


def observed():
    """A curve close enough to the model's own for a fit to converge."""
    return 1.01 * np.asarray(lr.solve(*course(plain()), "qmf", initial=plain().initial).prevalence)


CALLS = {
    "simulate": lambda x: lr.simulate(*course(x), initial=x.initial, runs=200).infected,
    "solve_exact": lambda x: lr.solve_exact(*course(x), initial=x.initial).infected,
    "sample_outbreaks": lambda x: lr.sample_outbreaks(*course(x)[:3], x.horizon, initial=x.initial).sizes,
    "solve": lambda x: lr.solve(*course(x), "qmf", initial=x.initial).infected,
    "sweep": lambda x: lr.sweep(*course(x), "qmf", grid={"rho": [0.1, 0.4]}, initial=x.initial).infected,
    "compare": lambda x: (
        lr.compare(*course(x), methods=["qmf"], initial=x.initial, runs=200).simulation.infected
    ),
    "misfit": lambda x: lr.misfit(*course(x), observed(), "qmf", initial=x.initial),
    "fit": lambda x: lr.fit(*course(x), observed(), "qmf", rates=["rho"], initial=x.initial).model.rho,
    "steady_state": lambda x: lr.steady_state(NETWORK, x.model, "qmf").infected,
    "threshold": lambda x: lr.threshold(NETWORK, "rdmp", model=x.model).value,
    "remaining_eigenvalue": lambda x: lr.remaining_eigenvalue(NETWORK, x.weights / 40, "rdmp", model=x.model),
    "diagnose": lambda x: len(lr.diagnose(NETWORK, x.model).cautions),
    "outbreak_probability": lambda x: (
        lr.outbreak_probability(NETWORK, x.model, "qmf", horizon=x.horizon, initial=x.initial).probability
    ),
    "outbreak_size": lambda x: lr.outbreak_size(
        *course(x)[:3], x.horizon, "qmf", chance=False, weights=x.weights, initial=x.initial
    ),
    "maximize_influence": lambda x: (
        lr.maximize_influence(
            NETWORK, x.model, 1, x.horizon, "qmf", chance=False, weights=x.weights, initial=x.initial
        ).size
    ),
    "immunize": lambda x: (
        lr.immunize(NETWORK, None, "qmf", budget=1, costs=x.weights, model=x.model).thresholds
    ),
    "cut_edges": lambda x: lr.cut_edges(NETWORK, 1, "qmf", model=x.model).thresholds,
}
# These compile nothing with JAX.
QUICK = {"simulate", "solve_exact", "sample_outbreaks"}
EACH = [pytest.param(name, marks=[] if name in QUICK else [pytest.mark.slow]) for name in CALLS]


def test_every_function_that_takes_a_model_is_listed():
    functions = {name: value for name in lr.__all__ if inspect.isfunction(value := getattr(lr, name))}
    assert {name for name, f in functions.items() if "model" in inspect.signature(f).parameters} == set(CALLS)


@pytest.mark.parametrize("name", EACH)
def test_labels_and_dates_mean_what_positions_and_numbers_do(name):
    np.testing.assert_allclose(CALLS[name](labelled()), CALLS[name](plain()), rtol=1e-9)
