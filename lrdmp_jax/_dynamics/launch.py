"""Run a problem as one compiled program, which problems of about its size share."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax

from lrdmp_jax._dynamics.lanes import solve_lanes
from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._dynamics.solution import Solution
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._graph.size_classes import Padding, cut, pad_times
from lrdmp_jax._methods.compile import padding_for
from lrdmp_jax._tracing.arrays import is_staged
from lrdmp_jax._tracing.programs import program
from lrdmp_jax._tracing.sharding import unsharded


class Padded(NamedTuple):
    """A problem whose graph and output times have standard sizes, and the way back to the true ones."""

    problem: Problem
    padding: Padding
    n_times: int

    def trimmed(self, solution: Solution) -> Solution:
        """The solution without its padding. It may have leading axes of members."""
        n_nodes, n_times = self.padding.n_nodes, self.n_times
        by_node = {-2: n_times - 1, -1: n_nodes} if solution.compartments else {-1: n_times - 1}
        lengths = {
            "compartments": {-2: n_times, -1: n_nodes},
            "prevalence": {-1: n_times},
            "survival": {-1: n_times},
            "incidence": by_node,
        }
        parts: dict[str, Any] = {
            name: jax.tree.map(functools.partial(cut, lengths=axes), getattr(solution, name))
            for name, axes in lengths.items()
        }
        return dataclasses.replace(solution, **parts)


def launch(problem: Problem, options: Options) -> Solution:
    """Solve a problem of one lane, concrete or traced. A failure shows in the status, and raises nothing."""
    standard = padded(unsharded(problem), options)
    return standard.trimmed(_solve_one(standard.problem, options=options))


def padded(problem: Problem, options: Options) -> Padded:
    """Pad a problem, unless it is part of the user's own `jit`, whose program no other problem can share."""
    padding = padding_for(problem.graph, options.method)
    if is_staged():
        return Padded(problem, padding, len(problem.ts))
    standard = dataclasses.replace(
        problem,
        graph=padding.graph,
        model=padding.model(problem.model),
        shares={at: padding.nodes(share, 0) for at, share in problem.shares.items()},
        lane_rates={name: padding.rate(problem.model, name, x, 0) for name, x in problem.lane_rates.items()},
        ts=pad_times(problem.ts, graph_size(padding.graph)[0]),
    )
    return Padded(standard, padding, len(problem.ts))


@program("options")
def _solve_one(problem: Problem, options: Options) -> Solution:
    return jax.tree.map(lambda x: x[0], solve_lanes(problem, options))
