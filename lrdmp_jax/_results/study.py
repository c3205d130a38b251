"""What a result was made from, kept on the host for its tables, plots and `repr`."""

import dataclasses
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float

from lrdmp_jax._models import Model
from lrdmp_jax._models.model import rate_texts
from lrdmp_jax._models.rates import stored_values
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.errors import ConvergenceError
from lrdmp_jax._tracing.arrays import is_traced

Result = TypeVar("Result")

_NOT_METHODS = {"simulation": "simulated", "exact": "solved exactly"}


class Swept(NamedTuple):
    """The values that a sweep gave to one rate, and the leading axis of the result along which they run."""

    axis: int
    values: Float[np.ndarray, "members count"]
    crossed: bool


@dataclasses.dataclass(frozen=True, eq=False)
class Study:
    """The inputs behind a result.

    Attributes:
        network: The labelled network, or None if the graph was passed compiled.
        model: The model.
        start: Each node's probability of starting infectious. A sweep over starts has a row for each.
        dates: The output times, if they were given as dates or time spans.
        swept: Each rate that a sweep varied. It is `crossed` if it came from the grid, and so has an axis
            to itself.
        cautions: Works out the reasons to distrust the result.
        method: The name of the method, or `"simulation"`, or `"exact"`.
        chance: Whether the equations allowed for outbreaks that die out early.
        survivors: Whether only the outbreaks that survive were averaged.
    """

    network: Network | None = None
    model: Model | None = None
    start: Float[np.ndarray, "... nodes"] | None = None
    dates: Any = None
    swept: Mapping[str, Swept] = dataclasses.field(default_factory=dict)
    cautions: Callable[[], tuple[str, ...]] = tuple
    method: str | None = None
    chance: bool = False
    survivors: bool = False

    def describe(self) -> str:
        """The model and how it was solved, such as "SIS(beta=0.1, gamma=0.05), by lrdmp2"."""
        if self.model is None:
            return self.manner()
        text = repr(self.model)
        for name, value in rate_texts(self.model).items():
            if name in self.swept:
                text = text.replace(f"{name}={value}", f"{name}=<swept>")
        return ", ".join(filter(None, [text, self.manner()]))

    def manner(self) -> str:
        """How the model was solved, such as "by triplet, allowing for chance"."""
        method = self.method and _NOT_METHODS.get(self.method, f"by {self.method}")
        outbreaks = "surviving outbreaks only" if self.survivors else self.chance and "allowing for chance"
        return ", ".join(part for part in (method, outbreaks) if part)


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


def study_of(result: Any) -> Study:
    """The study behind anything. It is empty for what has none."""
    study = result._study if isinstance(result, Described) else Study()
    method = getattr(result, "method", None)
    # A result that was made under `jit` has lost its study, but may still know its method.
    if study.method is None and isinstance(method, str):
        return dataclasses.replace(study, method=method)
    return study


def restudied(result: Result, **changes: Any) -> Result:
    """A copy with parts of its study changed. A new `network` also gives the result its labels."""
    copy = object.__new__(type(result))
    copy.__dict__.update(result.__dict__)
    if changes.get("network") is not None and "labels" in copy.__dict__:
        copy.__dict__["labels"] = changes["network"].labels
    return described(copy, dataclasses.replace(study_of(result), **changes))


def caution_lines(result: Described) -> list[str]:
    """The cautions as indented lines, for a `repr`, which must never fail."""
    try:
        cautions = result.cautions
    except ConvergenceError:
        cautions = ("The checks of this network did not converge.",)
    indents: dict[str, Any] = {"initial_indent": "  Caution: ", "subsequent_indent": "    "}
    return [textwrap.fill(caution, 100, **indents) for caution in cautions]
