"""Compartmental models and their rates. They know nothing of the methods that solve them."""

from lrdmp_jax._models.catalogue import MODELS, SEIR, SEIRS, SEIS, SI, SIR, SIRS, SIS
from lrdmp_jax._models.model import Model, Move
from lrdmp_jax._models.rates import Feedback, Rate, RateLike, Schedule, TimeFunction
from lrdmp_jax._models.stages import importations, infected_compartments, infections, with_stages

__all__ = [
    "MODELS",
    "SEIR",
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
    "importations",
    "infected_compartments",
    "infections",
    "with_stages",
]
