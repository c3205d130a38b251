"""Ground truth: stochastic simulation and the exact chain. They share no mathematics with the solvers."""

from lrdmp_jax._simulation.simulate import Simulation, simulate

__all__ = ["Simulation", "simulate"]
