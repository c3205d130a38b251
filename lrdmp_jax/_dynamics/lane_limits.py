"""How many members may be solved at once."""

from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._methods.footprint import state_bytes

# More lanes gain little, and make more members wait for the one that needs the shortest steps.
MOST_LANES = 8
# The states of all members in flight on one host. A solve needs some 20 times its state.
_STATE_BYTES = 2**27


def members_in_flight(problem: Problem, options: Options) -> int:
    """How many members may be in memory at once."""
    one = state_bytes(problem.graph, problem.model, options.method, problem.ts.dtype)
    return max(_STATE_BYTES // max(one, 1), 1)


def most_lanes(problem: Problem, options: Options) -> int:
    return min(members_in_flight(problem, options), MOST_LANES)
