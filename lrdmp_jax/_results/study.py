"""What a result was made from, kept on the host for its tables, plots and `repr`."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Float

from lrdmp_jax._models import Model
from lrdmp_jax._models.rates import stored_values
from lrdmp_jax._network import Network
from lrdmp_jax._tracing.arrays import is_traced

Result = TypeVar("Result")


@dataclasses.dataclass(frozen=True, eq=False)
class Study:
    """The inputs behind a result.

    Attributes:
        network: The labelled network, or None if the graph was passed compiled.
        model: The model.
        start: Each node's probability of starting infectious. A sweep has its members' axes in front.
        dates: The output times, if they were given as dates or time spans.
        swept: The values of each rate that a sweep varied, with the members' axes in front.
        cautions: Works out the reasons to distrust the result.
    """

    network: Network | None = None
    model: Model | None = None
    start: Float[np.ndarray, "... nodes"] | None = None
    dates: Any = None
    swept: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    cautions: Callable[[], tuple[str, ...]] = tuple


class Described:
    """A result that knows its `Study`.

    The study is an attribute of the result, but no part of its pytree. There it would make `jit` compile
    again for each network, and stop `jax.tree.map` from combining two results.
    """

    # Equinox builds the pytree from `__dict__`, so the study is kept in a slot beside it.
    __slots__ = ("_made_from",)

    @property
    def _study(self) -> Study:
        return getattr(self, "_made_from", Study())

    def __getstate__(self) -> dict[str, Any]:
        study = self._study
        if study.model is not None and any(stored_values(r) is None for r in study.model.rates.values()):
            # A rate function is often a lambda, which cannot be pickled.
            study = dataclasses.replace(study, model=None)
        return self.__dict__ | {"_made_from": study}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)

    @property
    def cautions(self) -> tuple[str, ...]:
        """A sentence for each known reason to distrust this result.

        A result that was made under `jit`, `vmap` or `grad`, or has been transformed, has none.
        """
        return self._study.cautions()


def described(result: Result, study: Study) -> Result:
    """Give a new result its study, unless the result is being traced."""
    if not is_traced(result):
        object.__setattr__(result, "_made_from", study)
    return result
