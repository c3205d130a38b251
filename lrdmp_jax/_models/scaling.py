"""Multiply a rate of any kind by a factor that derivatives can reach."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from lrdmp_jax._models.rates import Feedback, Rate, Schedule, TimeFunction
from lrdmp_jax._tracing.arrays import with_dtype


class _Scaled(eqx.Module):
    function: TimeFunction | Feedback
    factor: Float[Array, "..."]
    present: Float[Array, " nodes"] | None

    def __call__(self, t: Float[Array, ""], *infected: Float[Array, " nodes"]) -> Float[Array, "..."]:
        seen = infected if self.present is None else [self.present * share for share in infected]
        return self.factor * self.function(t, *seen).astype(self.factor.dtype)


def scaled(rate: Rate, factor: Any, present: Float[Array, " nodes"] | None = None) -> Any:
    """`rate * factor`, in the factor's precision. A `Feedback` sees only the `present` share of each node."""
    # A schedule's times keep their precision: float32 cannot tell apart the seconds of a date.
    rate = rate if isinstance(rate, Schedule) else with_dtype(rate, factor.dtype)
    if isinstance(rate, TimeFunction | Feedback):
        return type(rate)(_Scaled(rate, factor, present))
    if isinstance(rate, Schedule):
        levels = jnp.asarray(with_dtype(rate.values, factor.dtype))
        levels = levels.reshape(len(levels), -1) * factor[None] if factor.ndim else levels * factor
        return eqx.tree_at(lambda schedule: schedule.values, rate, levels)
    return factor * rate
