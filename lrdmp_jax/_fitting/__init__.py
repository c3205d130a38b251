"""Fit rates to observations."""

from lrdmp_jax._fitting.fit import Fit, fit
from lrdmp_jax._fitting.observations import misfit

__all__ = ["Fit", "fit", "misfit"]
