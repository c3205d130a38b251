"""The kinds of rate: constants, schedules with jumps, functions of time and functions of the epidemic."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from lrdmp_jax._models.labelled import Labelled, as_labelled, stacked
from lrdmp_jax._models.timing import Timing
from lrdmp_jax._models.units import read_moments
from lrdmp_jax._tracing.arrays import array_module, as_floats, first_offender, is_traced


class Schedule(eqx.Module):
    """A rate that jumps at given times and is constant between them.

    The solvers step exactly onto every jump, so no window is missed, however short.

    Args:
        times: The K times of the jumps, rising. Dates and time spans need a model with a `time_unit`.
        values: The K + 1 levels. `values[0]` holds before `times[0]`, and `values[k + 1]` from `times[k]`
            on. Each is a scalar, or one value per node or arc, in order or by label.

    Examples:
        >>> lockdown = lr.Schedule([10, 20], [0.1, 0.02, 0.1])
        >>> float(lockdown(15))
        0.02
    """

    times: Float[Array, " jumps"]
    values: Float[Array, "levels ..."]
    timing: Timing | None = eqx.field(static=True)

    def __init__(self, times: ArrayLike | Sequence[Any], values: ArrayLike | Sequence[Any]) -> None:
        self.timing = None
        if (moments := read_moments(times, "A schedule's times")) is not None:
            times, self.timing = moments.seconds, Timing("second", moments.origin, moments.zoned)
        self.times = as_floats(times, "A schedule's times")
        self.values = _as_levels(values)
        shape = getattr(self.values, "values", self.values).shape
        if self.times.ndim != 1 or shape[:1] != (self.times.size + 1,):
            raise ValueError(
                "A schedule needs a list of times and one more value than times (the first value holds "
                f"before the first time), but their shapes are {self.times.shape} and {shape}."
            )
        if not is_traced(self.times) and not (
            np.isfinite(self.times).all() and (np.diff(self.times) > 0).all()
        ):
            raise ValueError("A schedule's times must be finite and strictly rising: sort them.")

    def __repr__(self) -> str:
        return f"Schedule({np.size(self.times) + 1:,} levels)"

    def __call__(self, t: Float[ArrayLike, ""]) -> Float[Array, "..."]:
        """The level that holds at time `t`, which is counted as `times` are."""
        # NumPy keeps a large time, such as a Unix time, exact even when JAX works in float32.
        xp = array_module((self.times, t))
        times = xp.asarray(self.times)
        now = xp.asarray(t, times.dtype)
        if self.timing and (record := self.timing.record) and record.period:
            now = xp.where(now < record.begins, now, record.begins + (now - record.begins) % record.period)
        passed = xp.searchsorted(times, now, side="right", **({"method": "compare_all"} if xp is jnp else {}))
        return jnp.asarray(getattr(self.values, "values", self.values))[passed]


def _as_levels(values: Any) -> Any:
    what = "A schedule's values"
    if isinstance(values, list | tuple) and values:
        return stacked(what, values)
    # A frame has a row for each level and a column for each label. A series just lists scalar levels.
    labelled = as_labelled(what, values) if getattr(values, "ndim", 1) == 2 else None
    return labelled or as_floats(values, what)


class _Function(eqx.Module):
    """A callable as a pytree whose leaves are all arrays, so that it can pass through `jax.jit`."""

    arrays: Any
    skeleton: Any = eqx.field(static=True)

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise ValueError(f"{type(self).__name__} takes a function, not {function!r:.60}.")
        self.arrays, self.skeleton = eqx.partition(function, eqx.is_array)

    def __call__(self, *arguments: Any) -> Float[Array, "..."]:
        try:
            return jnp.asarray(eqx.combine(self.arrays, self.skeleton)(*arguments))
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
            raise ValueError(
                "A rate function must be written with jax.numpy, without `math`, `numpy` or `if` on its "
                "arguments. For a rate that jumps, use Schedule(times, values)."
            ) from error


class TimeFunction(_Function):
    """A smooth function of time. Models wrap plain callables in this."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        super().__init__(function)


class Feedback(_Function):
    """A `beta` that depends on the state of the epidemic.

    Args:
        function: `function(t, infected)` takes the time and each node's probability of being infectious,
            and returns a scalar or one value per arc. It must be written with `jax.numpy`.

    Examples:
        >>> lr.SIS(lr.Feedback(lambda t, infected: 0.1 * (1 - infected.mean())), gamma=0.05)
        SIS(beta=<feedback>, gamma=0.05)
    """

    def __init__(self, function: Callable[[Any, Any], Any]) -> None:
        super().__init__(function)


Rate: TypeAlias = Float[Array, "..."] | Schedule | TimeFunction | Feedback
RateLike: TypeAlias = (
    ArrayLike | Sequence[float] | Mapping[Any, Any] | Schedule | Feedback | Callable[[Any], Any]
)


def as_rate(name: str, rate: Any) -> Rate:
    """Normalise what a user gave as a rate, and check the values that can be seen."""
    if read_moments(rate, name) is not None:
        raise ValueError(
            f"{name} is a rate, not a time: for a mean wait of 5 days, give {name}=1 / 5 and time_unit='day'."
        )
    if isinstance(rate, Feedback) and name != "beta":
        raise ValueError(f"Only beta can be a Feedback. Make {name} a constant or a function of time.")
    if not isinstance(rate, Schedule | _Function):
        rate = TimeFunction(rate) if callable(rate) else as_labelled(name, rate) or as_floats(rate, name)
    check_values(name, rate)
    return rate


def stored_values(rate: Rate) -> Float[Array, "..."] | None:
    """All the values that a rate takes, or None if only evaluating it can tell."""
    if isinstance(rate, _Function):
        return None
    return rate.values if isinstance(rate, Schedule) else rate


def rate_text(rate: Any) -> str:
    """A number, or a few words for any other rate. JAX may have put anything in the place of its arrays."""
    if isinstance(rate, Schedule):
        return f"<schedule of {np.size(rate.times) + 1:,} levels>"
    if isinstance(rate, _Function):
        return "<feedback>" if isinstance(rate, Feedback) else "<function of time>"
    if isinstance(rate, Labelled):
        return rate_text(rate.values)
    if is_traced(rate) or not isinstance(rate, float | np.ndarray | np.number | jax.Array):
        return repr(rate)
    values = np.asarray(rate)
    if values.ndim == 0:
        return f"{values:.4g}"
    return f"<{values.size:,} values, mean {values.mean() if values.size else 0:.4g}>"


def check_values(name: str, rate: Rate) -> None:
    """Refuse negative, infinite and NaN values. Traced ones are left to the solvers' run-time checks."""
    stored = stored_values(rate)
    if stored is None or is_traced(stored):
        return
    values = np.asarray(stored)
    allowed = (values >= 0) & (values < np.inf)
    if not allowed.all():
        raise ValueError(
            f"{name} must be finite and not negative or NaN, but it is {first_offender(values, allowed)}."
        )


def check_shape(name: str, shape: tuple[int, ...], n_nodes: int, n_arcs: int) -> None:
    """`beta` lives on arcs and every other rate on nodes: the name decides, never the length."""
    size, unit = (n_arcs, "arc") if name == "beta" else (n_nodes, "node")
    if shape in ((), (size,)):
        return
    hint = ""
    if name == "beta" and shape == (n_nodes,):
        hint = (
            " For one value per node, say which end it belongs to: beta[graph.senders] for infectivity, "
            "or beta[graph.receivers] for susceptibility."
        )
    elif name == "beta" and shape == (n_arcs // 2,):
        hint = " For one value per edge, repeat it for both directions: numpy.tile(beta, 2)."
    raise ValueError(
        f"{name} has shape {shape}, but it must be a scalar or one value per {unit} (length {size}).{hint}"
    )
