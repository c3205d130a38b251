"""The result of a solve."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._results.marginals import Trajectory
from lrdmp_jax._results.method_name import Tagged
from lrdmp_jax._tracing.status import explain


class Solution(Trajectory, Tagged):
    """What `solve` and `sweep` return.

    Attributes:
        status: 0 where the solve succeeded. Elsewhere the marginals are NaN, and `failures` says why.
        n_steps: The number of steps tried.
        survival: With `chance=True`, the probability at each time that the outbreak has not died out by
            chance. Otherwise None.
    """

    status: Int[Array, "..."]
    n_steps: Int[Array, "..."]
    survival: Float[Array, "... times"] | None = eqx.field(default=None, kw_only=True)

    @property
    def converged(self) -> Bool[Array, "..."]:
        """Whether the solve, or each member of a batch, succeeded."""
        return self.status == 0

    @property
    def failures(self) -> dict[tuple[int, ...], str]:
        """The reason for each failure, by the member's index."""
        return {index: explain(code) for index, code in np.ndenumerate(np.asarray(self.status)) if code}
