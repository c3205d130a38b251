"""Checks of single numbers."""

import numbers
import secrets
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._models.units import read_moments
from lrdmp_jax._tracing.arrays import as_floats, is_traced


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def positive_number(name: str, value: Any) -> Float[Array, ""]:
    """Refuse anything but one number above 0."""
    if read_moments(value, name) is not None:
        raise ValueError(f"{name} must be a plain number here, not a date or a time span.")
    number = as_floats(value, name)
    if number.shape != () or not (is_traced(number) or np.asarray(number) > 0):
        raise ValueError(f"{name} must be one positive number, not {value!r:.60}.")
    return number


def read_seed(seed: Any) -> int:
    """A random seed. None draws a fresh one."""
    if seed is None:
        return secrets.randbits(32)
    check_count("seed", seed, least=0)
    return int(seed)
