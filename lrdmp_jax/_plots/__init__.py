"""Pictures. Each function draws on the axes it is given, or on new ones, and returns them."""

from lrdmp_jax._plots.course import plot_errors, plot_incidence, plot_prevalence
from lrdmp_jax._plots.fits import plot_fit
from lrdmp_jax._plots.heat_map import plot_heat_map
from lrdmp_jax._plots.network import plot_network
from lrdmp_jax._plots.sizes import plot_outbreak_sizes
from lrdmp_jax._plots.thresholds import plot_phase_diagram, plot_susceptibility

__all__ = [
    "plot_errors",
    "plot_fit",
    "plot_heat_map",
    "plot_incidence",
    "plot_network",
    "plot_outbreak_sizes",
    "plot_phase_diagram",
    "plot_prevalence",
    "plot_susceptibility",
]
