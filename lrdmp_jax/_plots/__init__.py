"""Pictures. Each function draws on the axes it is given, or on new ones, and returns them."""

from lrdmp_jax._plots.curves import plot_errors, plot_phase_diagram, plot_prevalence, plot_susceptibility
from lrdmp_jax._plots.network import plot_network

__all__ = ["plot_errors", "plot_network", "plot_phase_diagram", "plot_prevalence", "plot_susceptibility"]
