"""The options that every function which solves in time shares, and their checks."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from lrdmp_jax._arguments.numbers import check_count
from lrdmp_jax._methods.choice import MethodLike

if TYPE_CHECKING:
    import diffrax


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """The options as the user gave them. `solve` describes each."""

    method: MethodLike | None = None
    closure: str | None = None
    memory: int = 1
    chance: bool | None = None
    survivors: bool = False
    incidence: bool = False
    prevalence_only: bool = False
    rtol: Any = None
    atol: Any = None
    max_step: Any = None
    max_steps: int | None = None
    solver: "diffrax.AbstractSolver | None" = None
    checkpoints: int | None = None

    def __post_init__(self) -> None:
        for name in ("max_steps", "checkpoints"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))
        for name in ("chance", "survivors", "incidence"):
            value = getattr(self, name)
            if not (isinstance(value, bool | np.bool_) or (name == "chance" and value is None)):
                raise ValueError(f"{name} must be True or False, not {value!r:.60}.")
        if self.survivors and self.chance is not None and not self.chance:
            raise ValueError(
                "survivors=True averages the outbreaks that do not die out by chance, so it cannot go with "
                "chance=False: leave one of them out."
            )

    @property
    def allows_for_chance(self) -> bool:
        return bool(self.chance or self.survivors)
