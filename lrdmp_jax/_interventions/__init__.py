"""Choose seeds, nodes to immunize and edges to cut, by gradient."""

from lrdmp_jax._interventions.influence import maximize_influence
from lrdmp_jax._interventions.objectives import outbreak_size, remaining_eigenvalue
from lrdmp_jax._interventions.removal import cut_edges, immunize
from lrdmp_jax._interventions.results import EdgeCut, Immunization, Seeds

__all__ = [
    "EdgeCut",
    "Immunization",
    "Seeds",
    "cut_edges",
    "immunize",
    "maximize_influence",
    "outbreak_size",
    "remaining_eigenvalue",
]
