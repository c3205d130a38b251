"""How a result remembers which method made it, under `jit` too."""

import dataclasses

import equinox as eqx

from lrdmp_jax._results.study import Described


@dataclasses.dataclass(frozen=True)
class MethodTag:
    """A name that rides in a pytree's structure. All tags count as equal.

    If they did not, `jax.tree.map` would refuse to compare or stack the results of two methods.
    """

    name: str | None = dataclasses.field(default=None, compare=False)


class Tagged(eqx.Module, Described):
    """A result with a `method`. One that is made outside JAX's transformations keeps it in its study."""

    _tag: MethodTag = eqx.field(static=True, default=MethodTag(), kw_only=True, repr=False)

    @property
    def method(self) -> str | None:
        """The name of the method that was used. It is None in a copy, such as `jax.tree.map` makes."""
        return self._study.method or self._tag.name
