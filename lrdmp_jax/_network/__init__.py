"""The labelled, simple, undirected network that every solver starts from."""

from lrdmp_jax._network.network import Network

__all__ = ["Network"]
