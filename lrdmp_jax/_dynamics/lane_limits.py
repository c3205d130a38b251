"""How many members are solved at once."""

import jax

from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._methods.footprint import state_bytes

# More lanes gain little, and make more members wait for the one that needs the shortest steps.
_MOST_LANES = 8
# A solve needs some 20 times its state. These bound the states of all members in flight on one host, and
# those of the lanes that one core works on, beyond which they no longer fit its cache.
_HOST_BYTES, _CORE_BYTES = 2**27, 2**18


def members_in_flight(problem: Problem, options: Options) -> int:
    """How many members may be in memory at once."""
    return max(_HOST_BYTES // _state_bytes(problem, options), 1)


def most_lanes(problem: Problem, options: Options, least: int = 1) -> int:
    """How many members gain from running side by side, but at least `least` if memory allows."""
    one = _state_bytes(problem, options)
    cliques = problem.graph.globals.get("cliques")
    # Lanes share the look-ups in the tables. Unless those outweigh the state, a CPU's cache matters more.
    is_bound_by_cache = jax.default_backend() == "cpu" and (cliques is None or 4 * cliques.size < one)
    wanted = max(_CORE_BYTES // one, least) if is_bound_by_cache else _MOST_LANES
    return min(wanted, members_in_flight(problem, options), _MOST_LANES)


def _state_bytes(problem: Problem, options: Options) -> int:
    return max(state_bytes(problem.graph, problem.model, options.method, problem.ts.dtype), 1)
