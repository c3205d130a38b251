"""Differentiable epidemics on networks: message passing, thresholds and exact simulation."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `lrdmp --help` and the readers do not wait for JAX.
_EXPORTS = {
    "_errors": ("ConvergenceError", "MemoryLimitError", "NetworkWarning"),
    "_network": ("Network",),
    "_graph.compile": ("compile_graph", "pad_graph"),
    "_dynamics.solve": ("Solution", "solve"),
    "_dynamics.sweep": ("sweep",),
    "_dynamics.steady": ("SteadyState", "steady_state"),
    "_thresholds.threshold": ("Threshold", "threshold"),
    "_diagnose": ("Diagnosis", "diagnose"),
    "_readers": ("read_network",),
    "_compare": ("Comparison", "compare"),
    "_plots": ("plot_errors", "plot_network", "plot_phase_diagram", "plot_prevalence", "plot_susceptibility"),
    "_interventions": ("maximize_influence", "immunize", "cut_edges", "Seeds", "Immunization", "EdgeCut"),
    "_interventions.objectives": ("outbreak_size", "remaining_eigenvalue"),
    "_fitting": ("Fit", "fit", "misfit"),
    "_models": ("SEIRS", "SEIS", "SI", "SIR", "SIRS", "SIS", "Feedback", "Model", "Schedule"),
    "_simulation": (
        "ExactSolution",
        "SimulatedThreshold",
        "Simulation",
        "simulate",
        "simulated_threshold",
        "solve_exact",
    ),
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)

if TYPE_CHECKING:
    pass


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return list(__all__)
