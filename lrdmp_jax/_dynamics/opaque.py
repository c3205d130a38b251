"""A JAX primitive that calls a function, and transforms it by rules of our choosing.

JAX offers a custom forward rule or a custom reverse rule, but not both, and its `vmap` of an adaptive loop
makes every member as slow as the slowest. This call takes a rule for each. Its function is traced only if
it is still there when the program is lowered, so a gradient does not pay for tracing the plain solve.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from lrdmp_jax._tracing.pruning import pruned
from lrdmp_jax._tracing.sharding import over_devices, replicated_like

Flat: TypeAlias = Sequence[Array]
# Tangents and cotangents, with None for those known to be zero.
Sparse: TypeAlias = Sequence[Array | None]
# The positions of the arguments that have a leading axis of members.
Mapped: TypeAlias = tuple[int, ...]

_primitive = Primitive("lrdmp_call")
_primitive.multiple_results = True


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Call:
    """A function from arrays to arrays, with its rules.

    Attributes:
        function: Takes a list of the arguments, and returns one of the outputs.
        shapes: Anything with the shape and type of each output.
        jvp: Gives the outputs and their tangents. By default, JAX differentiates `function`.
        transpose: Gives the arguments' cotangents from those of the outputs, and the arguments.
        together: Gives a function that takes many members at once, or None if it cannot for these arguments.
            The members then run one after another.
        vmap: Replaces the whole rule for members, `together` included.
    """

    function: Callable[[Flat], Flat]
    shapes: Sequence[Any]
    jvp: Callable[[Flat, Sparse], tuple[Flat, Sparse]] | None = None
    transpose: Callable[[Flat, Sequence[Any]], Sparse] | None = None
    together: Callable[[Mapped], Callable[[Flat], Flat] | None] = lambda mapped: None
    vmap: Callable[[Flat, Mapped], Flat] | None = None

    def __call__(self, arguments: Flat) -> list[Array]:
        return _primitive.bind(*arguments, call=self)

    def for_members(self, arguments: Flat, mapped: Mapped) -> Flat:
        """The outputs of every member, along a leading axis."""
        if self.vmap is not None:
            return self.vmap(arguments, mapped)
        count, function = len(arguments[mapped[0]]), self.together(mapped)
        if function is None or count < 2:
            return self._in_turn(arguments, mapped)

        def nested(arguments: Flat, outer: Mapped) -> Flat:
            """Merge the members of an outer `vmap` with these, so that a grid fills the lanes too."""
            both = tuple(sorted({*mapped, *outer}))
            if self.together(both) is None:
                return joint._in_turn(arguments, outer)
            sizes = len(arguments[outer[0]]), count
            merged = [_merged(arguments[at], sizes, at in outer, at in mapped) for at in both]
            outputs = self.for_members(replaced(arguments, both, merged), both)
            return [output.reshape(*sizes, *output.shape[1:]) for output in outputs]

        def jvp(primals: Flat, tangents: Sparse) -> tuple[Flat, Sparse]:
            return _sparse_jvp(lambda values: self._in_turn(values, mapped), primals, tangents)

        def transpose(cotangents: Flat, arguments: Sequence[Any]) -> Sparse:
            linear = [at for at, argument in enumerate(arguments) if ad.is_undefined_primal(argument)]
            pull = jax.linear_transpose(
                lambda *values: self._in_turn(replaced(arguments, linear, values), mapped),
                *(arguments[at].aval for at in linear),
            )
            return replaced([None] * len(arguments), linear, pull(list(cotangents)))

        shapes = [jax.ShapeDtypeStruct((count, *like.shape), like.dtype) for like in self.shapes]
        joint = Call(function, shapes, jvp, transpose, vmap=nested)
        return joint(arguments)

    def _in_turn(self, arguments: Flat, mapped: Mapped) -> Flat:
        members = [arguments[at] for at in mapped]
        return jax.lax.map(lambda member: self(replaced(arguments, mapped, member)), members)


def replaced(values: Sequence[Any], positions: Sequence[int], new: Sequence[Any]) -> list[Any]:
    """`values`, with `new` ones at these positions."""
    by_position = dict(zip(positions, new, strict=True))
    return [by_position.get(position, value) for position, value in enumerate(values)]


def _merged(values: Array, sizes: tuple[int, int], has_outer: bool, has_inner: bool) -> Array:
    values = values if has_outer else values[None]
    values = values if has_inner else values[:, None]
    each = values.shape[2:]
    return jnp.broadcast_to(values, (*sizes, *each)).reshape(sizes[0] * sizes[1], *each)


def _sparse_jvp(function: Callable[[Flat], Flat], primals: Flat, tangents: Sparse) -> tuple[Flat, Sparse]:
    moving = [at for at, tangent in enumerate(tangents) if tangent is not None]
    outputs, changes = jax.jvp(
        lambda *values: list(function(replaced(primals, moving, values))),
        [primals[at] for at in moving],
        [tangents[at] for at in moving],
    )
    return outputs, [None if change.dtype == jax.dtypes.float0 else change for change in changes]


def _evaluate(*arguments: Array, call: Call) -> Flat:
    return call.function(arguments)


def _lower(context: Any, *operands: Any, call: Call) -> Any:
    # Each device runs the whole function, and diffrax cannot be traced under every kind of mesh.
    with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
        plain = {side: replicated_like(getattr(context, side), []) for side in ("avals_in", "avals_out")}
        rule = mlir.lower_fun(lambda *arguments: pruned(call.function, arguments), multiple_results=True)
        return rule(context.replace(**plain), *operands)


def _jvp(primals: Flat, tangents: Any, *, call: Call) -> Any:
    sparse = [None if isinstance(tangent, ad.Zero) else tangent for tangent in tangents]
    outputs, changes = call.jvp(primals, sparse) if call.jvp else _sparse_jvp(call.function, primals, sparse)
    zeros = [ad.Zero(jax.typeof(output).to_tangent_aval()) for output in outputs]
    return outputs, [zero if change is None else change for change, zero in zip(changes, zeros, strict=True)]


def _transpose(cotangents: Any, *arguments: Any, call: Call) -> Sparse:
    assert call.transpose is not None
    pulled = call.transpose([ad.instantiate_zeros(cotangent) for cotangent in cotangents], arguments)
    return [x if ad.is_undefined_primal(given) else None for x, given in zip(pulled, arguments, strict=True)]


def _batch(arguments: Flat, axes: Sequence[int | None], *, call: Call) -> tuple[Flat, list[int]]:
    mapped = tuple(at for at, axis in enumerate(axes) if axis is not None)
    leading = [jnp.moveaxis(arguments[at], axes[at] or 0, 0) for at in mapped]
    outputs = over_devices(call.for_members, replaced(arguments, mapped, leading), mapped)
    return outputs, [0] * len(outputs)


_primitive.def_impl(_evaluate)
_primitive.def_abstract_eval(lambda *arguments, call: replicated_like(call.shapes, arguments))
mlir.register_lowering(_primitive, _lower)
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch
