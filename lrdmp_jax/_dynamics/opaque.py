"""A JAX primitive that calls a function with transformation rules of our choosing.

JAX offers a custom forward rule or a custom reverse rule, but not both, and its `vmap` of an adaptive loop
makes every member as slow as the slowest. This call has both rules, and maps its members one at a time.
"""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeAlias

import jax
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

Flat: TypeAlias = Sequence[Array]
# Tangents and cotangents, with None for those known to be zero.
Sparse: TypeAlias = Sequence[Array | None]

_call = Primitive("lrdmp_call")
_call.multiple_results = True


def opaque_call(
    function: Callable[..., Any],
    arguments: Flat,
    jvp: Callable[[Flat, Sparse], tuple[Any, Any]] | None = None,
) -> Any:
    """`function(*arguments)`. `jvp` returns the result and its tangent, with None for zero leaves."""
    jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    outputs = _call.bind(
        *arguments, function=jaxpr_as_fun(jaxpr), avals=tuple(jaxpr.out_avals), jvp=jvp, transpose=None
    )
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def linear_call(
    function: Callable[[Flat, Flat], Flat],
    transpose: Callable[[Flat, Flat], Flat],
    fixed: Flat,
    linear: Flat,
    like: Flat,
) -> Flat:
    """`function(fixed, linear)`, with outputs shaped `like` these. Only the direction in use is traced."""
    n_fixed = len(fixed)

    def transposed(cotangents: Flat, arguments: Flat) -> Sparse:
        pulled = opaque_call(
            lambda *a: transpose(a[:n_fixed], a[n_fixed:]), [*arguments[:n_fixed], *cotangents], _refuse
        )
        return [*[None] * n_fixed, *pulled]

    return _call.bind(
        *fixed,
        *linear,
        function=lambda *arguments: function(arguments[:n_fixed], arguments[n_fixed:]),
        avals=tuple(jax.typeof(output) for output in like),
        jvp=None,
        transpose=transposed,
    )


def _refuse(primals: Flat, tangents: Sparse) -> NoReturn:
    """diffrax's checkpointed loops, which reverse mode runs, cannot be differentiated again."""
    raise TypeError("A second derivative of solve needs forward mode twice: use jax.jacfwd(jax.jacfwd(f)).")


def _evaluate(*arguments: Array, function: Callable[..., Flat], **rules: Any) -> Flat:
    return function(*arguments)


def _jvp(primals: Flat, tangents: Any, *, function: Any, avals: Any, jvp: Any, transpose: Any) -> Any:
    sparse = [None if isinstance(tangent, ad.Zero) else tangent for tangent in tangents]
    if jvp is None:
        moving = [position for position, tangent in enumerate(sparse) if tangent is not None]
        return jax.jvp(
            lambda *values: list(function(*replaced(primals, moving, values))),
            [primals[position] for position in moving],
            [sparse[position] for position in moving],
        )
    result, change = jvp(primals, sparse)
    structure: Any = jax.tree.structure(result)
    changes = structure.flatten_up_to(change)
    zeros = [ad.Zero(aval.to_tangent_aval()) for aval in avals]
    return jax.tree.leaves(result), [z if c is None else c for c, z in zip(changes, zeros, strict=True)]


def _transpose(cotangents: Any, *arguments: Any, transpose: Any, **unused: Any) -> Sparse:
    pulled = transpose([ad.instantiate_zeros(cotangent) for cotangent in cotangents], arguments)
    return [
        x if ad.is_undefined_primal(argument) else None for x, argument in zip(pulled, arguments, strict=True)
    ]


def _batch(arguments: Flat, axes: Sequence[int | None], **rules: Any) -> tuple[Flat, list[int]]:
    mapped = [position for position, axis in enumerate(axes) if axis is not None]
    members = [jax.numpy.moveaxis(arguments[position], axes[position] or 0, 0) for position in mapped]
    outputs = jax.lax.map(lambda member: _call.bind(*replaced(arguments, mapped, member), **rules), members)
    return outputs, [0] * len(outputs)


def replaced(values: Flat, positions: Sequence[int], new: Flat) -> list[Array]:
    """`values`, with `new` ones at these positions."""
    by_position = dict(zip(positions, new, strict=True))
    return [by_position.get(position, value) for position, value in enumerate(values)]


_call.def_impl(_evaluate)
_call.def_abstract_eval(lambda *arguments, avals, **rules: avals)
mlir.register_lowering(_call, mlir.lower_fun(_evaluate, multiple_results=True))
ad.primitive_jvps[_call] = _jvp
ad.primitive_transposes[_call] = _transpose
batching.primitive_batchers[_call] = _batch
