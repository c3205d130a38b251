"""What `threshold` returns."""

from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._results.marginals import Labels, node_names
from lrdmp_jax._results.method_name import Tagged
from lrdmp_jax._results.study import caution_lines, study_of
from lrdmp_jax._tracing.arrays import is_traced, ratio
from lrdmp_jax._tracing.status import blanked

if TYPE_CHECKING:
    import pandas as pd


class Threshold(Tagged):
    """What `threshold` returns. It also has the `method` that made it, and its `cautions`.

    Attributes:
        value: The critical β/γ, or the critical factor on `beta` if a model was given. Infinite if no rate
            sustains an epidemic.
        eigenvalue: `1 / value`, which for the message methods is the spectral radius of their matrix.
        centrality: How much each node is infected just above the threshold, scaled to unit length. Zero
            where there is no threshold. It carries no derivative.
        mode_size: The number of nodes that this mode covers, in effect: (Σ centrality³)⁻².
        converged: False, with NaN values, only after `throw=False`.
        iterations: The matrix-vector products of the search for the eigenvalue; 0 for `birth_death`.
        labels: The nodes' labels, or None if the graph was passed compiled.
    """

    value: Float[Array, ""]
    eigenvalue: Float[Array, ""]
    centrality: Float[Array, " nodes"]
    mode_size: Float[Array, ""]
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]
    labels: Labels = eqx.field(static=True, repr=False, default=None)

    def to_frame(self) -> "pd.DataFrame":
        """A table of each node's centrality."""
        import pandas as pd

        centrality = np.asarray(self.centrality)
        return pd.DataFrame({"node": node_names(self.labels, len(centrality)), "centrality": centrality})

    def __repr__(self) -> str:
        study = study_of(self)
        # A copy, such as `jax.tree.map` makes, no longer knows whether a model was given.
        plain_sis = self._study.method is not None and study.model is None
        title = ": ".join(filter(None, ["Threshold", "SIS, " * plain_sis + study.describe()]))
        if is_traced(self) or not isinstance(self.value, Array | np.ndarray) or self.value.ndim:
            return f"{title}\n  value = {eqx.tree_pformat(self.value)}"
        value = float(self.value)
        if not self.converged:
            meaning = "the search failed"
        elif value == np.inf:
            meaning = "no rate sustains an epidemic"
        elif study.model is None:
            meaning = "the critical beta/gamma" if plain_sis else "the critical factor on beta"
        else:
            meaning = f"the critical factor on beta, so this epidemic {'grows' if value < 1 else 'dies out'}"
        return "\n".join([title, f"  value = {value:.6g}: {meaning}", *caution_lines(self)])


class Found(NamedTuple):
    """A threshold as it leaves a compiled program: NaN unless `status` is 0, and with any padding."""

    value: Float[Array, ""]
    eigenvalue: Float[Array, ""]
    centrality: Float[Array, " nodes"]
    mode_size: Float[Array, ""]
    status: Int[Array, ""]
    products: Int[Array, ""]

    @staticmethod
    def of(
        value: Float[Array, ""],
        eigenvalue: Float[Array, ""],
        centrality: Float[Array, " nodes"],
        status: Int[Array, ""],
        products: Int[Array, ""],
    ) -> "Found":
        mode_size = ratio(jnp.ones_like(value), jnp.sum(centrality**3) ** 2)
        value, eigenvalue, centrality, mode_size = blanked((value, eigenvalue, centrality, mode_size), status)
        return Found(value, eigenvalue, centrality, mode_size, status, products)
