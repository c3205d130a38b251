"""How much memory a method's equations need, and the refusal before it is allocated."""

import functools
from typing import Any

import jax
import jraph
import numpy as np

from lrdmp_jax._graph.layout import lay_out
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.scheme import Scheme
from lrdmp_jax._models import Model
from lrdmp_jax._models.stages import with_stages
from lrdmp_jax._reporting.errors import MemoryLimitError
from lrdmp_jax._reporting.memory import check_fits

# No step, of a solve or towards a steady state, holds fewer copies of the state than this.
_LEAST_COPIES = 12
# The equations are written out move by move, and the compiler's time grows faster than their number.
_MOST_COMPARTMENTS = 64
# If a joint distribution on every row of every table has no more numbers, the exact size is not worked out.
_SURELY_FITS = 2**21


def state_bytes(graph: jraph.GraphsTuple, model: Model, method: AbstractMethod, dtype: np.dtype) -> int:
    """The size of one state. The graph holds just the method's own tables."""
    leaves, structure = jax.tree.flatten(graph)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    return _state_size(structure, shapes, Scheme.of(with_stages(model)[0]), method) * dtype.itemsize


def check_state_fits(graph: jraph.GraphsTuple, model: Model, method: AbstractMethod) -> None:
    """Refuse equations that the system would kill the process over, or that would never compile."""
    n_compartments = sum(model.stages) + getattr(method, "memory", 1) - 1
    if n_compartments > _MOST_COMPARTMENTS:
        raise MemoryLimitError(
            f"With `stages` and `memory`, this model has {n_compartments} compartments, and the equations "
            f"of more than {_MOST_COMPARTMENTS} are too large to compile: use fewer. Beyond ten, they "
            "change little."
        )
    # An accelerator has memory of its own, and reports a shortage itself.
    n_rows = len(graph.nodes["real"]) + sum(len(table) for table in graph.globals.values())
    if jax.default_backend() == "cpu" and n_rows * n_compartments**3 > _SURELY_FITS:
        dtype = np.dtype(jax.dtypes.canonicalize_dtype(np.float64))
        check_fits(
            _LEAST_COPIES * state_bytes(graph, model, method, dtype),
            f"On this network, {method.name!r}",
            "use a lighter method, a lower `memory`, or float32",
        )


# Finding the size traces the method, which takes longer than a whole solve on a small network.
@functools.lru_cache(maxsize=256)
def _state_size(
    structure: Any, shapes: tuple[jax.ShapeDtypeStruct, ...], scheme: Scheme, method: AbstractMethod
) -> int:
    return method.state_size(jax.eval_shape(lay_out, structure.unflatten(shapes)), scheme)
