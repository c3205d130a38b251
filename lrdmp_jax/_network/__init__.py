"""The labelled, simple, undirected network that every solver starts from."""

from lrdmp_jax._network.network import Network
from lrdmp_jax._network.sources import as_network

__all__ = ["Network", "as_network"]
