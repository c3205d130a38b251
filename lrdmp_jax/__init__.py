"""Differentiable epidemics on networks: message passing, thresholds and exact simulation."""

import lazy_loader

__version__ = "0.1.0"

# The names in __init__.pyi load on first use, so that `lrdmp --help` and the readers do not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
