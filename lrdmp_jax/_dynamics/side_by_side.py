"""The members of a `vmap`, solved side by side in lanes, where they share each look-up and each step."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from lrdmp_jax._dynamics.integrate import Run, integrate, run_shapes
from lrdmp_jax._dynamics.opaque import Flat, Mapped, replaced
from lrdmp_jax._dynamics.probe import leaf_positions
from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._models.model import with_rates
from lrdmp_jax._tracing.pruning import pruned


def fit_in_lanes(positions: Any, mapped: Mapped) -> bool:
    """Whether members differ only in their starts and constant rates. `positions` is of `leaf_positions`."""
    if positions.curve is not None or positions.running is not None:  # These have lanes of their own.
        return False
    starts = set(positions.shares.values())
    rates = {
        at for at in [*positions.model.rates.values(), *positions.lane_rates.values()] if type(at) is int
    }
    # The default `atol` follows the start. Members that differ in tolerance alone want steps of their own.
    tolerance = {positions.atol} if starts & set(mapped) else set()
    return set(mapped) <= starts | rates | tolerance


def run_in_lanes(structure: Any, options: Options, mapped: Mapped, most: int, arguments: Flat) -> Flat:
    """The leaves of each member's `Run`. The `arguments` are the leaves of a problem with this structure."""
    count = len(arguments[mapped[0]])
    n_lanes = _even_size(count, most)

    def member(*values: Array) -> Problem:
        return structure.unflatten(replaced(arguments, mapped, values))

    members = [arguments[at] for at in mapped]
    bad_input = jax.vmap(lambda *values: member(*values).input_status())(*members)

    def solve_group(loop: tuple[Array, Array, Run]) -> tuple[Array, Array, Run]:
        first, alone_until, runs = loop
        alone = first < alone_until
        numbers = jnp.minimum(first + jnp.where(alone, 0, jnp.arange(n_lanes, dtype=jnp.int32)), count - 1)
        # A good member stands in for each one with bad input, which would otherwise stop the others.
        is_bad = bad_input[numbers] != 0
        solved = jnp.where(is_bad, numbers[jnp.argmin(is_bad)], numbers)
        group = _in_lanes(member(*(values[solved] for values in members)), mapped, n_lanes)
        run = pruned(lambda problem: integrate(problem, options), group)
        by_member = Run(
            jax.tree.map(lambda values: jnp.moveaxis(values, -1, 0)[..., None], run.saved),
            jnp.where(is_bad, bad_input[numbers], run.status),
            jnp.full(n_lanes, run.n_steps),
            None,
        )
        runs = jax.tree.map(lambda whole, part: whole.at[numbers].set(part), runs, by_member)
        # Lanes fail together. Each member then runs again, with only copies of itself beside it.
        retries = (run.status != 0) & ~alone & ~is_bad.all()
        done = jnp.where(retries, 0, jnp.where(alone, 1, n_lanes)).astype(jnp.int32)
        return first + done, jnp.where(retries, first + n_lanes, alone_until), runs

    shapes = run_shapes(member(*(values[0] for values in members)), options)._replace(step_ends=None)
    runs = jax.tree.map(lambda like: jnp.zeros((count, *like.shape), like.dtype), shapes)
    zero: Int[Array, ""] = jnp.zeros((), jnp.int32)
    return jax.tree.leaves(
        jax.lax.while_loop(lambda loop: loop[0] < count, solve_group, (zero, zero, runs))[2]
    )


def _in_lanes(group: Problem, mapped: Mapped, n_lanes: int) -> Problem:
    """Turn the leading axis of members, which the `mapped` leaves have, into lanes."""
    positions = leaf_positions(group)

    def lanes(at: int, values: Any) -> Array:
        return values.reshape(n_lanes, values.size // n_lanes).T if at in mapped else values

    shares = {
        compartment: jnp.broadcast_to(share, (len(share), n_lanes))
        for compartment, share in jax.tree.map(lanes, positions.shares, group.shares).items()
    }
    factors = jax.tree.map(lanes, positions.lane_rates, group.lane_rates)
    varied = {name: at for name, at in positions.model.rates.items() if type(at) is int and at in mapped}
    for name, at in varied.items():
        factors[name] = factors.get(name, 1) * lanes(at, group.model.rates[name])
    model = with_rates(group.model, dict.fromkeys(varied, jnp.ones_like(group.origin)))
    return dataclasses.replace(group, model=model, shares=shares, lane_rates=factors, atol=group.atol.min())


def in_groups(function: Callable[[Flat], Flat], mapped: Mapped, most: int, arguments: Flat) -> Flat:
    """`vmap` of a function, over a few members at a time so that memory stays bounded."""
    count = len(arguments[mapped[0]])
    size = _even_size(count, most)
    # `lax.map` has a batch size too, but it compiles the function again for the members left over.
    numbers = jnp.minimum(jnp.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    one = functools.partial(replaced, arguments, mapped)
    outputs = jax.lax.map(
        jax.vmap(lambda values: function(one(values))), [arguments[at][numbers] for at in mapped]
    )
    return [output.reshape(numbers.size, *output.shape[2:])[:count] for output in outputs]


def _even_size(count: int, most: int) -> int:
    """The size of the fewest equal groups, of at most `most`, that hold `count` members."""
    return -(-count // -(-count // most))
