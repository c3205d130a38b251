"""Arrays that are spread over several devices, as JAX's types describe them."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array

from lrdmp_jax._tracing.arrays import is_traced


def replicated_like(shapes: Sequence[Any], arguments: Sequence[Any]) -> list[Any]:
    """The types of outputs with these shapes, which every device of the arguments' mesh holds whole."""
    mesh = _mesh_of(arguments)
    return [
        jax.core.ShapedArray(
            like.shape, like.dtype, sharding=NamedSharding(mesh, PartitionSpec(*[None] * len(like.shape)))
        )
        for like in shapes
    ]


def unsharded(tree: Any) -> Any:
    """Give every device the whole of each array that its type splits, since any node may read any other."""

    def whole(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array) or not any(jax.typeof(leaf).sharding.spec):
            return leaf
        mesh = jax.typeof(leaf).sharding.mesh if is_traced(leaf) else leaf.sharding.mesh  # type: ignore[attr-defined]
        return jax.sharding.reshard(leaf, NamedSharding(mesh, PartitionSpec()))

    return jax.tree.map(whole, tree)


def over_devices(
    function: Callable[[Sequence[Array], Any], Sequence[Array]],
    arguments: Sequence[Array],
    mapped: Sequence[int],
) -> Sequence[Array]:
    """`function(arguments, mapped)`, where each device takes the members that it holds.

    The `mapped` arguments and all outputs have a leading axis of members. The function loops over them, and
    JAX cannot spread a loop over devices by itself.
    """
    types = [jax.typeof(argument) for argument in arguments]
    mesh, count = _mesh_of(types), len(arguments[mapped[0]])
    axes = next((types[at].sharding.spec[0] for at in mapped if types[at].sharding.spec[0] is not None), None)
    # Where JAX chooses the sharding, the types do not tell it. Any even split is then right.
    if (
        axes is None
        and not mesh.empty
        and mesh.are_all_axes_auto
        and mesh.size > 1
        and count % mesh.size == 0
    ):
        axes = mesh.axis_names
    if axes is None:
        return function(arguments, mapped)
    specs = [PartitionSpec(axes) if at in mapped else PartitionSpec() for at in range(len(arguments))]
    if mesh.explicit_axes:
        arguments = [
            jax.sharding.reshard(x, NamedSharding(mesh, spec))
            for x, spec in zip(arguments, specs, strict=True)
        ]
    return jax.shard_map(
        lambda *local: list(function(local, mapped)),
        mesh=mesh,
        in_specs=tuple(specs),
        out_specs=PartitionSpec(axes),
        check_vma=False,
    )(*arguments)


def _mesh_of(types: Sequence[Any]) -> Any:
    meshes = [jax.sharding.get_abstract_mesh(), *(kind.sharding.mesh for kind in types)]
    return next((mesh for mesh in meshes if not mesh.empty), meshes[0])
