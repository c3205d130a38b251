"""Visit the states of a loop from the last to the first, while storing only a few of them."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

Carry = TypeVar("Carry")


class _Stack(NamedTuple):
    """Checkpoints, each later than the one below. One more row above them takes the writes not kept."""

    states: Any
    numbers: Int[Array, " checkpoints+1"]
    top: Int[Array, ""]


def backwards(
    advance: Callable[[Array, Any], Any],
    visit: Callable[[Array, Any, Carry], Carry],
    start: Any,
    carry: Carry,
    count: Int[Array, ""],
    n_checkpoints: int,
) -> Carry:
    """Call `carry = visit(k, state k, carry)` for k from `count - 1` down to 0.

    State 0 is `start`, and state k + 1 is `advance(k, state k)`. A state that was not stored is worked out
    again from the latest checkpoint. Those are placed by Griewank's binomial rule, so that the work grows
    about as count · log(count).
    """

    def next_checkpoint(at: Array, wanted: Array, top: Array) -> Array:
        return at + _first_stretch(wanted + 1 - at, n_checkpoints - top)

    def visit_one(done: Array, loop: tuple[_Stack, Carry]) -> tuple[_Stack, Carry]:
        stack, carry = loop
        wanted = count - 1 - done

        def go_on(inner: Any) -> Any:
            at, state, goal, stack = inner
            at, state = at + 1, advance(at, state)
            keeps = (at == goal) & (stack.top + 1 < n_checkpoints)
            states, numbers = _with_row(stack[:2], stack.top + 1, (state, at))
            top = stack.top + keeps.astype(at.dtype)
            return (
                at,
                state,
                jnp.where(keeps, next_checkpoint(at, wanted, top), goal),
                _Stack(states, numbers, top),
            )

        state, at = row_of(stack[:2], stack.top)
        first = (at, state, next_checkpoint(at, wanted, stack.top), stack)
        _, state, _, stack = jax.lax.while_loop(lambda inner: inner[0] < wanted, go_on, first)
        is_spent = stack.numbers[stack.top] == wanted
        return stack._replace(top=stack.top - is_spent.astype(at.dtype)), visit(wanted, state, carry)

    zero = jnp.zeros_like(count)
    states, numbers = jax.tree.map(
        lambda x: jnp.broadcast_to(x, (n_checkpoints + 1, *x.shape)), (start, zero)
    )
    return jax.lax.fori_loop(zero, count, visit_one, (_Stack(states, numbers, zero), carry))[1]


def _first_stretch(n_states: Int[Array, ""], n_checkpoints: Int[Array, ""]) -> Int[Array, ""]:
    """How far to go before storing, to reverse `n_states` with these checkpoints (the first state's too).

    If no step is repeated more than r times, c checkpoints can reverse C(c + r, r) states, and the share
    r / (c + r) of them lies before the second checkpoint.
    """
    states, c = n_states.astype(jnp.float32), n_checkpoints.astype(jnp.float32)
    r, _ = jax.lax.while_loop(
        lambda loop: (loop[1] < states) & (c > 1),
        lambda loop: (loop[0] + 1, loop[1] * (c + loop[0] + 1) / (loop[0] + 1)),
        (jnp.ones_like(c), c + 1),
    )
    return jnp.maximum((states * r / (c + r)).astype(n_states.dtype), 1)


def row_of(tables: Any, number: Int[Array, ""]) -> Any:
    """The same row of every array in a pytree."""
    return jax.tree.map(lambda table: jax.lax.dynamic_index_in_dim(table, number, 0, keepdims=False), tables)


def _with_row(tables: Any, number: Int[Array, ""], row: Any) -> Any:
    return jax.tree.map(
        lambda table, x: jax.lax.dynamic_update_index_in_dim(table, x, number, 0), tables, row
    )
