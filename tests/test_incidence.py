"""New infections from the equations, against the exact chain where a method is exact."""

import networkx as nx
import numpy as np
import pytest
from small_graphs import two_strengths

import lrdmp_jax as lr

TS = [0.0, 0.5, 2.0, 4.0]
EDGE = nx.path_graph(2)


def model_with(induced, spontaneous):
    return lr.Model("SIR", beta=1.5, induced=induced, infectivity={"I": 1}, spontaneous=spontaneous)


@pytest.mark.parametrize(
    "model",
    [
        lr.SIS(1.5, 0.7),
        pytest.param(lr.SEIRS(1.5, 0.7, 2.0, 0.5, stages={"I": 2}), marks=pytest.mark.slow),
        pytest.param(two_strengths(lr.Schedule([1.0], [2.0, 0.5]), 0.7), marks=pytest.mark.slow),
        pytest.param(model_with({"S->I": 1, "I->R": 0.5}, {"S->I": 0.2, "R->S": 1}), marks=pytest.mark.slow),
    ],
    ids=["sis", "stages", "two_strengths", "imports"],
)
def test_incidence_is_that_of_the_exact_chain(model):
    exact = lr.solve_exact(EDGE, model, [1.0, 0.1], TS, incidence=True)
    solution = lr.solve(EDGE, model, [1.0, 0.1], TS, "pair", incidence=True, chance=False)
    np.testing.assert_allclose(solution.incidence, exact.incidence, atol=3e-5)
    np.testing.assert_allclose(solution.infected, exact.infected, atol=3e-5)


@pytest.mark.slow
def test_a_sweep_of_totals_gives_each_members_incidence():
    options = {"incidence": True, "chance": False, "prevalence_only": True}
    swept = lr.sweep(EDGE, lr.SIS(1.0, 0.7), [1.0, 0.1], TS, "pair", rates={"beta": [0.5, 1.5]}, **options)
    exact = [lr.solve_exact(EDGE, lr.SIS(b, 0.7), [1.0, 0.1], TS, incidence=True) for b in (0.5, 1.5)]
    np.testing.assert_allclose(swept.incidence, [e.total_incidence for e in exact], atol=5e-5)


def test_infections_that_neighbours_can_undo_are_refused():
    with pytest.raises(ValueError, match="count them with simulate"):
        lr.solve(EDGE, model_with({"S->I": 1, "I->S": 0.5}, {}), 0.5, TS, incidence=True)
