"""Fit rates to observations."""

from lrdmp_jax._fitting.cases import Cases
from lrdmp_jax._fitting.fit import fit
from lrdmp_jax._fitting.misfit import misfit
from lrdmp_jax._fitting.result import Fit

__all__ = ["Cases", "Fit", "fit", "misfit"]
