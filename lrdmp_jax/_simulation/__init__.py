"""Ground truth: stochastic simulation and the exact chain. They share no mathematics with the solvers."""

from lrdmp_jax._simulation.exact import ExactSolution, solve_exact
from lrdmp_jax._simulation.outbreaks import Outbreaks, sample_outbreaks
from lrdmp_jax._simulation.simulate import Simulation, simulate
from lrdmp_jax._simulation.threshold import SimulatedThreshold, simulated_threshold

__all__ = [
    "ExactSolution",
    "Outbreaks",
    "SimulatedThreshold",
    "Simulation",
    "sample_outbreaks",
    "simulate",
    "simulated_threshold",
    "solve_exact",
]
