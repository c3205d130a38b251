"""Compartmental models and their rates. They know nothing of the methods that solve them."""

from lrdmp_jax._models.catalogue import MODELS, SEIRS, SEIS, SI, SIR, SIRS, SIS
from lrdmp_jax._models.model import Model, Move
from lrdmp_jax._models.rates import Feedback, Rate, RateLike, Schedule, TimeFunction

__all__ = [
    "MODELS",
    "SEIRS",
    "SEIS",
    "SI",
    "SIR",
    "SIRS",
    "SIS",
    "Feedback",
    "Model",
    "Move",
    "Rate",
    "RateLike",
    "Schedule",
    "TimeFunction",
]
